% Design an anisotropic filter from MATLAB or Octave, and use it there.
%
% The toolbox is called through its command line. If that is not on MATLAB's path, name it first:
%     setenv('ANISOTROPY_TOOLBOX', '"/path/to/python" -m anisotropy_toolbox')
% The script writes plant.mat, filter.mat, log.mat and estimate.mat in the current folder.

toolbox = getenv('ANISOTROPY_TOOLBOX');
if isempty(toolbox)
    toolbox = 'anisotropy-toolbox';
end

% A damped mass, pushed by w(1). Estimate its speed from its position, measured with noise w(2).
% What is estimated comes first among the outputs, and what is measured last.
Ts = 0.1;
A = [1 Ts; -0.2 0.9];
B = [0 0; Ts 0];
C = [0 1; 1 0];
D = [0 0; 0 0.02];
OutputName = {'speed'; 'position'};
save('plant.mat', 'A', 'B', 'C', 'D', 'Ts', 'OutputName', '-v7');

[status, output] = system([toolbox ' design plant.mat --nmeas 1 -a 0.5 -o filter.mat']);
assert(status == 0, 'The design failed: %s', output);
f = load('filter.mat');  % with the Control System Toolbox: ss(f.A, f.B, f.C, f.D, f.Ts)
fprintf('Anisotropic norm of the error: %.6f\n', f.gamma);

% Run the plant and the filter side by side, under a disturbance that is far from white.
time = Ts * (0:499)';
w = [sin(0.7 * time), cos(23 * time)];
x = zeros(2, 1);
xf = zeros(size(f.A, 1), 1);
[speed, position, estimate] = deal(zeros(size(time)));
for k = 1:numel(time)
    outputs = C * x + D * w(k, :)';
    speed(k) = outputs(1);
    position(k) = outputs(2);
    estimate(k) = f.C * xf + f.D * position(k);
    xf = f.A * xf + f.B * position(k);
    x = A * x + B * w(k, :)';
end
fprintf('RMS of the speed: %.4f, and of its error: %.4f\n', ...
        sqrt(mean(speed .^ 2)), sqrt(mean((speed - estimate) .^ 2)));

% The command line runs the same filter on a log, whose columns it finds by name.
save('log.mat', 'time', 'position', '-v7');
[status, output] = system([toolbox ' apply filter.mat log.mat -o estimate.mat']);
assert(status == 0, 'The filter failed: %s', output);
result = load('estimate.mat');
fprintf('Largest difference between the two runs: %.1e\n', max(abs(result.z - estimate)));
