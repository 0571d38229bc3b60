function varargout = stabilize(varargin)
%STABILIZE  Find a stabilizing feedback and prove it, or prove that there is none.
%   r = verifstab.stabilize(sys, 'Q', Q, 'R', R) gives r.K for u = -Kx, as lqr does.
%   r = verifstab.stabilize(A, B, 'input_noise', 0.3*B)
%   r = verifstab.stabilize(sys, 'order', 'auto') gives r.controller for u = -Cy,
%   and so does a transfer function.
%
%   The plant is given as for verifstab.certify. Options are those of the
%   command "verifstab stabilize", by name and value.
%
%   r.verdict is 'stable', 'unstabilizable' or 'inconclusive', and r.feedback
%   says how to close the loop. With no output argument, the summary is printed.
%
%   See also verifstab.certify, verifstab.check.
  varargout = verifstab.internal.call('stabilize', varargin, nargout);
end
