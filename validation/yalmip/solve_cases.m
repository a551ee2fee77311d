function solve_cases(source, target)
% Solve the cases that the Python driver saved in source, and save the least bounds in target.

job = load(source);
addpath(genpath(job.yalmip), genpath(job.solver));
addpath(job.solver);
versions.yalmip = yalmip('version');
versions.solver = job.solver_name;
if strcmp(job.solver_name, 'sedumi') && exist('sedumi_version', 'file')
    versions.solver = ['sedumi ', sedumi_version()];
end
versions.interpreter = ['MATLAB ', version()];
if exist('OCTAVE_VERSION', 'builtin')
    versions.interpreter = ['Octave ', version()];
    warning('off', 'Octave:shadowed-function');
    addpath(fullfile(fileparts(mfilename('fullpath')), 'octave'));
end
options = sdpsettings('solver', job.solver_name, 'verbose', 0, 'cachesolvers', 1, ...
                      'sedumi.eps', 1e-8);

count = numel(job.cases);
[bounds, seconds, residuals, codes] = deal(zeros(1, count));
for k = [1, 1:count]  % the first solution loads the code, so it is repeated for its time
    c = job.cases{k};
    yalmip('clear');
    start = tic();
    if strcmp(c.task, 'synthesis')
        [lmis, gamma2] = synthesis_lmis(c.plant, c.nmeas, c.a, c.N, c.variant);
    else
        [lmis, gamma2] = analysis_lmis(c.plant, c.a, c.N, strcmp(c.variant, 'lmi'));
    end
    outcome = optimize(lmis, gamma2, options);
    seconds(k) = toc(start);
    % 4 is "numerical problems": the point is usually good, and the driver sees its residual.
    if ~any(outcome.problem == [0, 4])
        error('Case %d: %s', k, outcome.info);
    end
    bounds(k) = sqrt(value(gamma2));
    residuals(k) = max(0, -min(check(lmis)));
    codes(k) = outcome.problem;
end
save(target, 'bounds', 'seconds', 'residuals', 'codes', 'versions', '-v7');
end
