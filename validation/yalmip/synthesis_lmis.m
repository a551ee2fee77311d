function [lmis, gamma2] = synthesis_lmis(plant, nmeas, a, N, form)
% Bound the anisotropic norm of the error of a constant filter, whose matrices are unknowns.
%
%   xhat(k+1) = W xhat + H y,   zhat = F xhat + G y
%
% After Belov's thesis (2021): Theorem 5 for 'current', Theorem 6 (G = 0, F = Cz) for 'delayed'
% and (3.52) for 'static'. The last nmeas outputs of plant are y; see analysis_lmis for its pages.

[n, ~, terms] = size(plant.A);
nz = size(plant.C, 1) - nmeas;
z = 1:nz;
y = nz + (1:nmeas);
if ~isempty(N)
    a = a / (N + 1);  % constant unknowns repeat the same inequalities at every step
end

% The state is [x; x - xhat]. P is block diagonal, so that Y = P2 [W H] can be undone, (3.48).
P1 = sdpvar(n);
P2 = sdpvar(n);
YW = sdpvar(n, n, 'full');
YH = sdpvar(n, nmeas, 'full');
F = sdpvar(nz, n, 'full');
G = sdpvar(nz, nmeas, 'full');
P = blkdiag(P1, P2);
if strcmp(form, 'delayed')
    F = plant.C(z, :, 1);
    G = zeros(nz, nmeas);
elseif strcmp(form, 'static')
    P = P1;
end

weight = [];
mapped = [];
for i = 1:terms
    [A, B] = deal(plant.A(:, :, i), plant.B(:, :, i));
    [Cz, Dz] = deal(plant.C(z, :, i), plant.D(z, :, i));
    [Cy, Dy] = deal(plant.C(y, :, i), plant.D(y, :, i));
    if strcmp(form, 'static')  % (3.51)
        rows = [[P1 * A, P1 * B]; [Cz - G * Cy, Dz - G * Dy]];
    else  % (3.37)-(3.41); the filter's own matrices enter the mean term only
        own = double(i == 1);
        rows = [[P1 * A, zeros(n), P1 * B]
                [P2 * A - own * YW - YH * Cy, own * YW, P2 * B - YH * Dy]
                [Cz - own * F - G * Cy, own * F, Dz - G * Dy]];
    end
    weight = blkdiag(weight, P, eye(nz));
    mapped = [mapped; rows];
end
step.P = P;
step.weight = weight;
step.mapped = mapped;
[lmis, gamma2] = norm_lmis({step}, a);
end
