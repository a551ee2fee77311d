function [lmis, gamma2] = norm_lmis(steps, a)
% The conditions under which the anisotropic norm is at most sqrt(gamma2).
%
% After Belov's thesis (2021), (3.33)-(3.35), with the noise terms of B and D put back into the
% first inequality and the determinant condition in the new variables.
%
% steps{k} has the fields
%   P        the matrix P(k);
%   weight   blkdiag of P(k+1) for each noise term and of I for the outputs;
%   mapped   weight * [A_0 B_0; A_1 B_1; ...; C_0 D_0; C_1 D_1; ...], linear in the unknowns.
% a bounds the anisotropy of these steps together; one step with P(k+1) = P(k) is stationary.

n = size(steps{1}.P, 1);
m = size(steps{1}.mapped, 2) - n;
gamma2 = sdpvar(1);
if isinf(a)
    eta = gamma2;
elseif a > 0
    eta = sdpvar(1);
end
lmis = [];
Psi = cell(size(steps));
power = 0;
for k = 1:numel(steps)
    s = steps{k};
    states = s.mapped(:, 1:n);
    inputs = s.mapped(:, n + 1:end);
    if a == 0
        % eta tends to infinity, which leaves the H2 norm over the root of the inputs' number.
        Z = sdpvar(m);
        lmis = [lmis, schur_lmi(s.P, states, s.weight), schur_lmi(Z, inputs, s.weight)];
        power = power + trace(Z);
        continue
    end
    lmis = [lmis, schur_lmi(blkdiag(s.P, eta * eye(m)), s.mapped, s.weight)];
    if ~isinf(a)
        Psi{k} = sdpvar(m);
        lmis = [lmis, schur_lmi(eta * eye(m) - Psi{k}, inputs, s.weight), Psi{k} >= 0];
    end
end
l = m * numel(steps);
if a == 0
    lmis = [lmis, power <= l * gamma2];
elseif ~isinf(a)
    % geomean of a symmetric matrix is the l-th root of its determinant.
    lmis = [lmis, geomean(blkdiag(Psi{:})) >= exp(2 * a / l) * (eta - gamma2)];
end
end

function lmi = schur_lmi(corner, mapped, weight)
% corner >= mapped' * inv(weight) * mapped
lmi = [[corner, mapped']; [mapped, weight]] >= 0;
end
