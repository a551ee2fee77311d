function [lmis, gamma2] = analysis_lmis(sys, a, N, exact)
% Bound the anisotropic norm of sys over steps 0..N, or for an empty N the infinite horizon.
%
% sys.A(:, :, 1) is the mean of A and the further pages multiply the noises; so for B, C and D.
% With exact, this is Theorem 3 of Belov's thesis (2021): Q stands for eta R_1 and P for
% eta (R_1 + R_2), and the noise terms are weighted by Q alone. Without, it is Theorem 4,
% which weights them by P.

[n, ~, terms] = size(sys.A);
count = 1;
if ~isempty(N)
    count = N + 1;
end
P = cell(1, count);
Q = cell(1, count);
for k = 1:count
    P{k} = sdpvar(n);
    Q{k} = P{k};
    if exact
        Q{k} = sdpvar(n);
    end
end

lmis = [];
steps = cell(1, count);
for k = 1:count
    next = k + ~isempty(N);
    weight = [];
    mapped = [];
    gramian = zeros(n);
    for i = 1:terms
        [A, B, C, D] = deal(sys.A(:, :, i), sys.B(:, :, i), sys.C(:, :, i), sys.D(:, :, i));
        if next <= count  % P(N + 1) = Q(N + 1) = 0
            X = Q{next};
            if i == 1
                X = P{next};
            end
            weight = blkdiag(weight, X);
            mapped = [mapped; X * [A, B]];
            gramian = gramian + A' * Q{next} * A;
        end
        weight = blkdiag(weight, eye(size(C, 1)));
        mapped = [mapped; [C, D]];
        gramian = gramian + C' * C;
    end
    steps{k}.P = P{k};
    steps{k}.weight = weight;
    steps{k}.mapped = mapped;
    if exact  % (2.41) as an inequality
        lmis = [lmis, Q{k} - (gramian + gramian') / 2 >= 0, Q{k} >= 0];
    end
end
[bound, gamma2] = norm_lmis(steps, a);
lmis = [lmis, bound];
end
