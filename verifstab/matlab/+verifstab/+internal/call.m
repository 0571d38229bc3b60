function outputs = call(name, given, wanted)
%CALL  Hand a call's arguments to the command, through a temporary folder, and return its reply in a cell.
%   Where no output is wanted, the cell is empty and the summary is printed.
  request = verifstab.internal.encoded(struct('version', 1, 'command', name, 'given', {given}));
  folder = tempname();
  [made, why] = mkdir(folder);
  if ~made
    error('verifstab:files', 'cannot make the temporary folder %s: %s', folder, why);
  end
  cleanup = onCleanup(@() verifstab.internal.remove(folder));
  write(fullfile(folder, 'request.json'), request);

  % Paths go by the environment, whose values the shell does not read as commands.
  program = verifstab.internal.program();
  setenv('VERIFSTAB_MATLAB_PROGRAM', program);
  setenv('VERIFSTAB_MATLAB_FOLDER', folder);
  if ispc()  % cmd.exe would strip a quote that came first
    [status, output] = system('@"%VERIFSTAB_MATLAB_PROGRAM%" matlab-call 2>&1');
  else  % through sh, since MATLAB's shell is the user's, and may have another syntax
    [status, output] = system('/bin/sh -c ''exec "$VERIFSTAB_MATLAB_PROGRAM" matlab-call 2>&1''');
  end

  file = fullfile(folder, 'reply.mat');
  if status ~= 0 || ~exist(file, 'file')
    error('verifstab:command', ['the command %s ended with code %d and no answer:\n%s\n' ...
      'To use another, give its full path with setenv(''VERIFSTAB_COMMAND'', path).'], program, status, output);
  end
  stored = load(file);
  reply = decoded(stored.reply);
  if isfield(reply, 'error')
    error('verifstab:input', '%s', reply.error);
  end
  if isfield(reply, 'controller') && isstruct(reply.controller) && exist('ss') ~= 0
    reply.controller = model(reply.controller);
  end
  outputs = {reply};
  if wanted == 0
    fprintf('%s\n', reply.summary);
    outputs = {};
  end
end

function write(file, text)
  if ~exist('OCTAVE_VERSION', 'builtin')  % whose text is UTF-8 already
    text = unicode2native(text, 'UTF-8');
  end
  stream = fopen(file, 'w');
  if stream < 0
    error('verifstab:files', 'cannot write %s', file);
  end
  written = fwrite(stream, uint8(text));
  if fclose(stream) ~= 0 || written < numel(text)
    error('verifstab:files', 'cannot write all of %s', file);
  end
end

function value = decoded(value)
% Text comes as bytes, and a truth value as int8: the two languages read those alike.
  if isstruct(value)
    for name = fieldnames(value)'
      value.(name{1}) = decoded(value.(name{1}));
    end
  elseif iscell(value)
    value = cellfun(@decoded, value, 'UniformOutput', false);
  elseif isa(value, 'int8')
    value = logical(value);
  elseif isa(value, 'uint8') && exist('OCTAVE_VERSION', 'builtin')
    value = char(value);
  elseif isa(value, 'uint8')
    value = native2unicode(value, 'UTF-8');
  end
end

function C = model(parts)
  C = ss(parts.A, parts.B, parts.C, parts.D, parts.Ts);
  if isfield(parts, 'Kd')  % an ideal PID has no state-space form
    C = tf(C) + tf([parts.Kd, 0], 1);
  elseif parts.Ts ~= 0  % Octave drops the period of a model that has no state
    C.Ts = parts.Ts;
  end
end
