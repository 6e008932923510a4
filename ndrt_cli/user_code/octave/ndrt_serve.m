function ndrt_serve()
  % Call one solver again and again for session.py, until the requests end.
  %
  % A request is a JSON header, then A and y as raw doubles. A reply is a line that starts with a
  % mark, so that whatever a solver prints can be told from it. Each function here starts with
  % ndrt_, since it would hide a solver of the same name.
  crash_dumps_octave_core(false);
  sigterm_dumps_octave_core(false);
  settings = jsondecode(getenv("NDRT_SETTINGS"));
  home = pwd();
  if ~isempty(settings.callers_folder)
    addpath(settings.callers_folder, "-end");  % for data files that are named from there
  end
  reply = struct("is_ready", true);
  while true
    printf("\n%s%s\n", settings.mark, jsonencode(reply));
    fflush(stdout);
    [request, A, y] = ndrt_read_request(settings.requests);
    if isempty(request)
      return
    end
    if ~strcmp(pwd(), home)  % the solver has moved
      cd(home);
    end
    reply = ndrt_answer(request, A, y, home);
  end
end

function [request, A, y] = ndrt_read_request(path)
  % The pipe is opened for each request, since a solver may close all files.
  [request, A, y] = deal([]);
  pipe = stdin;
  if ~isempty(path)
    pipe = fopen(path, "r");
  end
  size_of_header = fread(pipe, 1, "double");
  if isempty(size_of_header)
    return
  end
  request = jsondecode(fread(pipe, [1, size_of_header], "char=>char"));
  if request.nonzeros < 0
    A = fread(pipe, [request.m, request.n], "double");
  else
    entries = reshape(fread(pipe, 3 * request.nonzeros, "double"), [], 3);
    A = sparse(entries(:, 1), entries(:, 2), entries(:, 3), request.m, request.n);
  end
  y = fread(pipe, [request.m, 1], "double");
  if ~isempty(path)
    fclose(pipe);
  end
end

function reply = ndrt_answer(request, A, y, home)
  try
    options = eval(["(@(varargin) varargin)(" request.arguments ")"]);
    for generator = {@rand, @randn, @rande, @randg, @randp}
      generator{1}("state", request.seed);
    end
    % Without a terminal the built-in one never returns. A solver may have cleared ours.
    eval('function keyboard(varargin), error("keyboard: nobody can type here"); end');
    results = cell(1, request.results);
    began = cputime();
    [results{:}] = feval(request.name, A, y, request.k, options{:});
    reply.seconds = cputime() - began;

    x = results{1};
    if ~((isnumeric(x) || islogical(x)) && isreal(x))
      error("it returned %s values, not real numbers", merge(iscomplex(x), "complex", class(x)));
    end
    reply.shape = size(x);
    reply.x = sprintf("%.17g ", full(double(x)));
    second = results{end};
    if request.results == 2 && isnumeric(second) && isreal(second) && isscalar(second)
      reply.second = full(double(second));
    end
  catch failure
    reply = struct("error", failure.message);
    for frame = failure.stack(:)'
      if strncmp(frame.file, home, numel(home))
        [~, file] = fileparts(frame.file);
        reply.error = sprintf("%s (%s.m, line %d)", failure.message, file, frame.line);
        break
      end
    end
  end
end
