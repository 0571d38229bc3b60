function varargout = check(varargin)
%CHECK  Check a proof again, in exact arithmetic.
%   c = verifstab.check(r) checks what certify or stabilize returned.
%   c = verifstab.check('audit/report.pdf') checks a report, a result or a certificate.
%   c = verifstab.check(r, G, C, 'period', 0.01, 'expect', 'stable') accepts only
%   that claim, about exactly that loop, which is given as for verifstab.certify.
%
%   c.valid says whether the proof holds, and c.claim what it proves. c.compared
%   and c.not_checked list what was tied to your own loop, and what was not.
%   With no output argument, the summary is printed.
%
%   See also verifstab.certify, verifstab.stabilize.
  varargout = verifstab.internal.call('check', varargin, nargout);
end
