function file = program()
%PROGRAM  The command: VERIFSTAB_COMMAND, else that of the installation that holds this file, else that on the PATH.
  file = getenv('VERIFSTAB_COMMAND');
  if ~isempty(file)
    return
  end
  packages = above(mfilename('fullpath'), 5);
  if ispc()  % PREFIX\Lib\site-packages, or a user's PREFIX\site-packages
    command = fullfile('Scripts', 'verifstab.exe');
    prefixes = {above(packages, 2), above(packages, 1)};
  else  % PREFIX/lib/python3.X/site-packages
    command = fullfile('bin', 'verifstab');
    prefixes = {above(packages, 3)};
  end
  [~, name] = fileparts(packages);
  if ~any(strcmp(name, {'site-packages', 'dist-packages'}))  % a checkout, or pip's --target
    prefixes = {fullfile(packages, '.venv'), packages};
  end
  for prefix = prefixes
    file = fullfile(prefix{1}, command);
    if exist(file, 'file') == 2
      return
    end
  end
  file = 'verifstab';
end

function folder = above(folder, levels)
  for level = 1:levels
    folder = fileparts(folder);
  end
end
