function text = encoded(value)
%ENCODED  A value as JSON, with its shape and all of its bits, neither of which jsonencode keeps.
  if isa(value, 'string') && isscalar(value)
    value = char(value);
  elseif isa(value, 'string')
    value = cellstr(value);
  end
  if ischar(value) && (isrow(value) || isempty(value))
    text = quoted(value);
  elseif any(strcmp(class(value), {'ss', 'tf', 'zpk', 'pid', 'pidstd'}))
    text = ['{"model":' members(verifstab.internal.parts(value)) '}'];
  elseif isobject(value)
    error('verifstab:input', ['an object of class %s cannot be passed. Give ss, tf, zpk or pid models, or numbers. ' ...
      'For uncertain parameters, write the plant as text or as a struct of expressions, and give ''vary''.'], ...
      class(value));
  elseif isnumeric(value) || islogical(value)
    if isinteger(value) && any(abs(value(:)) > flintmax())
      error('verifstab:input', 'an integer is too large for a double to hold it exactly');
    end
    entries = full(double(value(:)));
    text = ['{"size":' numbers(size(value)) ',"real":' numbers(real(entries))];
    if any(imag(entries) ~= 0)
      text = [text ',"imag":' numbers(imag(entries))];
    end
    text = [text '}'];
  elseif iscell(value)
    items = cellfun(@verifstab.internal.encoded, reshape(value, 1, []), 'UniformOutput', false);
    text = ['{"size":' numbers(size(value)) ',"cell":[' strjoin(items, ',') ']}'];
  elseif isstruct(value) && isscalar(value)
    text = ['{"struct":' members(value) '}'];
  else
    error('verifstab:input', 'a %s of size %s cannot be passed', class(value), mat2str(size(value)));
  end
end

function text = members(value)
  items = fieldnames(value)';
  for k = 1:numel(items)
    items{k} = [quoted(items{k}) ':' verifstab.internal.encoded(value.(items{k}))];
  end
  text = ['{' strjoin(items, ',') '}'];
end

function text = numbers(values)
  text = strrep(sprintf('%.17g ', values), 'Inf', 'Infinity');
  text = regexprep(text, 'NA ', 'NaN ');  % Octave's missing value
  text = ['[' strrep(strtrim(text), ' ', ',') ']'];
end

function text = quoted(text)
  text = ['"' strrep(strrep(text, '\', '\\'), '"', '\"') '"'];
end
