function varargout = certify(varargin)
%CERTIFY  Prove that a feedback stabilizes a plant, or that it does not.
%   r = verifstab.certify(G, C) is about u = -Cy, as feedback(G*C, 1) is.
%   r = verifstab.certify(sys, K) and verifstab.certify(A, B, K) are about u = -Kx.
%   r = verifstab.certify(G, C, 'period', 0.01, 'latency', 0.004, 'out', 'audit')
%
%   A plant or a controller is an ss, dss, tf, zpk or pid model, a struct with
%   A, B, C, D, E and Ts, or a transfer function as text, such as 'k/(s*(s+1))'
%   with 'vary', struct('k', [1 9]). C and D are outputs. Noise is given as
%   'state_noise' and 'input_noise'.
%
%   Options are those of the command "verifstab certify", by name and value.
%   A range is [low high]. An unknown name is an error that lists them all.
%
%   r.verdict is 'stable', 'unstable' or 'inconclusive', and r.reason says why.
%   With no output argument, the summary is printed.
%
%   See also verifstab.stabilize, verifstab.check.
  varargout = verifstab.internal.call('certify', varargin, nargout);
end
