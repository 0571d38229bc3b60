function stated = parts(model)
%PARTS  All that a model says about the loop. The command uses each part, or refuses the model.
  if numel(size(model)) > 2
    error('verifstab:input', 'this is an array of models; give one at a time, as in sys(:, :, 1)');
  end
  stated = struct('Ts', model.Ts);
  if isa(model, 'ss')
    [stated.A, stated.B, stated.C, stated.D, stated.E] = dssdata(model);
  elseif any(size(model) ~= 1)
    error('verifstab:input', ['this transfer function has several inputs or outputs, and its realization decides ' ...
      'which hidden modes there are; give a state-space model, as from ss(G)']);
  elseif isa(model, 'zpk')
    [stated.zeros, stated.poles, stated.gain] = zpkdata(model, 'v');
  else
    [stated.num, stated.den] = tfdata(model, 'v');
  end
  % Octave's models have none of these, and older MATLAB has ioDelay for IODelay.
  for name = {'InputDelay', 'OutputDelay', 'IODelay', 'ioDelay', 'InternalDelay', 'TimeUnit'}
    if isprop(model, name{1})
      stated.(strrep(name{1}, 'ioDelay', 'IODelay')) = model.(name{1});
    end
  end
end
