"""Compiled Kalman recursions over the lags. Stage 0 is the present, and the last is the oldest.

Stage ``j`` has ``[x at its young end; y_j] = M x at its old end + noise``, where `M` and the
noise's covariance `W` are entry ``kinds[j]`` of their stacks.
"""

import numpy as np

from ...numerics.algebraic import Array
from ...numerics.compiled import compiled


@compiled
def kalman_gains(
    M: Array, W: Array, kinds: Array, variances: Array, P: Array, covariances: Array
) -> tuple[Array, Array, Array]:
    """Filter from the covariance `P` at the oldest lag, taking the sensors one at a time.

    Gives the gains, the innovations' inverse variances and the present covariance. If
    `covariances` is not empty, it receives the covariance at the old end of each stage.
    """
    stages, p = variances.shape
    n, P = len(P), P.copy()
    gains, precisions = np.zeros((stages, p, n + p)), np.zeros((stages, p))
    MP, S, column = np.empty((n + p, n)), np.empty((n + p, n + p)), np.empty(n + p)
    for j in range(stages - 1, -1, -1):
        kind = kinds[j]
        if len(covariances):
            for a in range(n):
                for b in range(n):
                    covariances[j, a, b] = P[a, b]
        for a in range(n + p):
            for b in range(n):
                total = 0.0
                for c in range(n):
                    total += M[kind, a, c] * P[b, c]
                MP[a, b] = total
            for b in range(a + 1):
                total = W[kind, a, b]
                for c in range(n):
                    total += MP[a, c] * M[kind, b, c]
                S[a, b] = S[b, a] = total
        for i in range(p):
            precisions[j, i] = S[n + i, n + i]
        for i in range(p):
            variance = max(S[n + i, n + i], 0.0) + variances[j, i]
            # An exact sensor that repeats the ones before it has only rounding errors to add.
            usable = 1e-14 * precisions[j, i] < variance < np.inf and variance > 0
            precisions[j, i] = 1 / variance if usable else 0.0
            if usable:
                for a in range(n + p):
                    column[a] = S[n + i, a]
                    gains[j, i, a] = column[a] / variance
                for a in range(n + p):
                    for b in range(n + p):
                        S[a, b] -= gains[j, i, a] * column[b]
        for a in range(n):
            for b in range(n):
                P[a, b] = (S[a, b] + S[b, a]) / 2
    return gains, precisions, P


@compiled
def innovations(M: Array, kinds: Array, gains: Array, y: Array) -> Array:
    """The innovations of the records `y`, whose axes are (stage, sensor, record)."""
    stages, p, records = y.shape
    n, result = M.shape[2], np.empty(y.shape)
    x, joint = np.zeros((records, n)), np.empty(n + p)
    for j in range(stages - 1, -1, -1):
        for k in range(records):
            for a in range(n + p):
                total = 0.0
                for b in range(n):
                    total += M[kinds[j], a, b] * x[k, b]
                joint[a] = total
            for i in range(p):
                result[j, i, k] = innovation = y[j, i, k] - joint[n + i]
                for a in range(n + p):
                    joint[a] += gains[j, i, a] * innovation
            for a in range(n):
                x[k, a] = joint[a]
    return result


@compiled
def coefficients(M: Array, kinds: Array, gains: Array, L: Array, H: Array, adjoints: Array) -> None:
    """Add to `H` the coefficient of each measurement in ``L xhat + sum H innovation``.

    If `adjoints` is not empty, it receives the coefficient of the estimate at each stage's old end.
    """
    stages, p, rows = H.shape
    n, L = M.shape[2], L.copy()
    joint = np.empty(n + p)
    for j in range(stages):
        for k in range(rows):
            for a in range(n + p):
                joint[a] = L[k, a] if a < n else 0.0
            for i in range(p - 1, -1, -1):
                total = H[j, i, k]
                for a in range(n + p):
                    total += joint[a] * gains[j, i, a]
                H[j, i, k], joint[n + i] = total, -total
            for b in range(n):
                L[k, b] = 0.0
            for a in range(n + p):
                for b in range(n):
                    L[k, b] += joint[a] * M[kinds[j], a, b]
            if len(adjoints):
                for b in range(n):
                    adjoints[j, k, b] = L[k, b]


@compiled
def observe(A: Array, C: Array, K: Array, Bu: Array, y: Array, states: Array) -> None:
    """Fill `states` after its first row: ``x+ = A x + Bu + K (y - C x)``, skipping any NaN."""
    p, n = C.shape
    for k in range(len(y)):
        for a in range(n):
            total = Bu[k, a]
            for b in range(n):
                total += A[a, b] * states[k, b]
            states[k + 1, a] = total
        for i in range(p):
            if not np.isnan(y[k, i]):
                innovation = y[k, i]
                for b in range(n):
                    innovation -= C[i, b] * states[k, b]
                for a in range(n):
                    states[k + 1, a] += K[a, i] * innovation


@compiled
def markov_variance(H: Array, widths: Array, averaged: bool, rate: float) -> float:
    """The variance that one sensor's unit error with the correlation ``exp(-rate |s|)`` adds."""
    total, carried = 0.0, np.zeros(H.shape[1])
    for j in range(len(H)):
        x = rate * widths[j]
        decay = np.exp(-x)
        entering, own, leaving = decay, 1.0, 1.0
        if averaged and x > 0:
            entering = leaving = -np.expm1(-x) / x
            own = 2 * (1 - entering) / x if x > 1e-5 else 1 - x / 3
        for k in range(len(carried)):
            total += H[j, k] * (own * H[j, k] + 2 * entering * carried[k])
            carried[k] = decay * carried[k] + leaving * H[j, k]
    return total
