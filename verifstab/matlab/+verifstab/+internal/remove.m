function remove(folder)
%REMOVE  Remove a temporary folder, without a question.
  if exist('OCTAVE_VERSION', 'builtin')
    confirm_recursive_rmdir(false, 'local');
  end
  [~] = rmdir(folder, 's');
end
