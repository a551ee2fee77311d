"""The compiled recursions behind the anisotropic norm on a finite horizon.

`blocks` is a stack of ``S_i = [A_i B_i; C_i D_i]``, shape (1 or steps, terms, n + p, n + m),
and ``T_i = [A_i B_i]``. ``R`` here is Belov's ``R_2`` over ``q``, so it scales as ``Q`` does and
no rescaling of the output is needed. An output stack of length zero is not filled.
"""

import math

import numpy as np

from ...numerics.algebraic import Array
from ...numerics.compiled import compiled


@compiled
def reach_sweep(blocks: Array, variances: Array) -> int:
    """The variances of ``x(k + 1)`` under white noise; returns how many it filled.

    They serve an estimate of rounding, so it stops once their order of magnitude has settled.
    """
    count, n = variances.shape
    columns = blocks.shape[3]
    Z, TZ = np.eye(columns), np.empty((n, columns))
    P, moved = np.zeros((n, n)), np.empty((n, n))
    for k in range(count):
        S = blocks[k % len(blocks)]
        _copy(P, Z)
        for term in range(len(S)):
            np.dot(S[term, :n], Z, TZ)
            np.dot(TZ, S[term, :n].T, moved if term else P)
            for i in range(n if term else 0):
                for j in range(n):
                    P[i, j] += moved[i, j]
        settled, huge = len(blocks) == 1, False
        for i in range(n):
            variances[k, i] = P[i, i]
            settled = settled and (P[i, i] - Z[i, i]) * (count - k) <= 2 * P[i, i]
            huge = huge or not P[i, i] < 1e300
        if settled or huge:
            return k + 1
    return count


@compiled
def energy_sweep(
    blocks: Array, count: int, variances: Array, weights: Array, Qs: Array
) -> tuple[int, float, float]:
    """The part that does not depend on ``q``: ``Q = sum Ai' Q+ Ai + Ci' Ci``, backwards.

    Fills `weights` with ``[M Delta]``, last step first, and stops early once a time-invariant
    ``Q`` is stationary. Returns the number filled, the trace of the Gram matrix, and
    ``sum Q+[i, i] var(x+[i])``, which times the rounding unit is the error of that trace.
    """
    _, terms, rows, columns = blocks.shape
    m = weights.shape[1]
    n = columns - m
    Q, W = np.zeros((n, n)), np.empty((columns, columns))
    Y = np.empty((terms * rows, columns))
    trace = gross = 0.0
    for back in range(count):
        k = count - 1 - back
        S = blocks[k % len(blocks)].reshape(terms * rows, columns)
        if len(Qs):
            _copy(Q, Qs[k])
        for term in range(terms):
            top = term * rows
            np.dot(Q, S[top : top + n], Y[top : top + n])
            if back == 0 or len(blocks) > 1:
                _copy(S[top + n : top + rows], Y[top + n : top + rows])
        np.dot(S.T, Y, W)
        step_trace = step_gross = 0.0
        for i in range(m):
            for j in range(columns):
                weights[back, i, j] = W[n + i, j]
            step_trace += W[n + i, n + i]
        settled = len(blocks) == 1 and len(Qs) == 0
        for i in range(n):
            settled = settled and abs(W[i, i] - Q[i, i]) <= 2e-16 * Q[i, i]
            if len(variances) and Q[i, i] != 0:
                step_gross += abs(Q[i, i] * variances[min(k, len(variances) - 1), i])
            for j in range(n):
                Q[i, j] = W[i, j]
        repeats = count - back if settled else 1
        trace, gross = trace + repeats * step_trace, gross + repeats * step_gross
        if settled or not math.isfinite(trace):
            return back + 1, trace, gross
    return count, trace, gross


@compiled
def steady_energy(blocks: Array, count: int, weights: Array) -> Array:
    """The matrix ``E`` for which a constant input ``w`` gives the output energy ``w' E w``."""
    m, columns = weights.shape[1:]
    n = columns - m
    point, moved, E = np.zeros((columns, m)), np.empty((n, m)), np.zeros((m, m))
    step = np.empty((m, m))
    for i in range(m):
        point[n + i, i] = 0.5  # [x; w / 2], so that E is twice the symmetric part of the sum
    for k in range(count):
        np.dot(weights[min(count - 1 - k, len(weights) - 1)], point, step)
        T = blocks[k % len(blocks), 0, :n]
        np.dot(T, point, moved)
        for j in range(m):
            for i in range(m):
                E[i, j] += step[i, j] + step[j, i]
            for i in range(n):
                point[i, j] = moved[i, j] + T[i, n + j] / 2
    return E


@compiled
def riccati_sweep(
    blocks: Array, count: int, weights: Array, q: float, Rs: Array, factors: Array
) -> float:
    """``-ln det(I - q Lambda)``, or infinity where that matrix is not positive definite.

    With ``V = I - q (Delta + B' R+ B) = J J'`` and ``U = M + B' R+ A``, a step is
    ``R = A' R+ A + Y' Y`` for ``Y = sqrt(q) J^-1 U``. `factors` receives ``[Y J]``.
    """
    m, columns = weights.shape[1:]
    n = columns - m
    R, W, RT = np.zeros((n, n)), np.empty((columns, columns)), np.empty((n, columns))
    Y, J = np.empty((m, n)), np.zeros((m, m))
    root, entropy = math.sqrt(q), 0.0
    T = blocks[0, 0, :n]
    Tt, Yt = T.T, Y.T
    for back in range(count):
        k, stored = count - 1 - back, min(back, len(weights) - 1)
        if len(blocks) > 1:
            T = blocks[k, 0, :n]
            Tt = T.T
        np.dot(R, T, RT)
        np.dot(Tt, RT, W)
        lost = 0.0  # 1 less the product of the pivots near 1, which share one logarithm
        for i in range(m):
            # The pivot is kept as its distance from 1, which small q would round away.
            excess = q * (W[n + i, n + i] + weights[stored, i, n + i])
            for c in range(n):
                Y[i, c] = root * (W[n + i, c] + weights[stored, i, c])
            for j in range(i):
                entry = -q * (W[n + i, n + j] + weights[stored, i, n + j])
                for c in range(j):
                    entry -= J[i, c] * J[j, c]
                entry /= J[j, j]
                J[i, j] = entry
                excess += entry * entry
                for c in range(n):
                    Y[i, c] -= entry * Y[j, c]
            if not excess < 1:
                return math.inf
            if max(excess, lost) < 0.5:
                lost += excess * (1 - lost)
            else:
                entropy -= math.log1p(-excess)
            J[i, i] = math.sqrt(1 - excess)
            inverse = 1 / J[i, i]
            for c in range(n):
                Y[i, c] *= inverse
        entropy -= math.log1p(-lost)
        if len(Rs):
            _copy(R, Rs[k])
            for i in range(m):
                for c in range(columns):
                    factors[k, i, c] = Y[i, c] if c < n else J[i, c - n]
        np.dot(Yt, Y, R)
        for i in range(n):
            for j in range(n):
                R[i, j] += W[i, j]
    return entropy


@compiled
def shaping_gains(factors: Array, q: float) -> None:
    """Turn each ``[Y J]`` into ``[L, S^(1/2)] = J'^-1 [sqrt(q) Y, I]``, in place."""
    count, m, columns = factors.shape
    n, J = columns - m, np.empty((m, m))
    for k in range(count):
        for i in range(m):
            for c in range(n):
                factors[k, i, c] *= math.sqrt(q)
            for j in range(m):
                J[i, j] = factors[k, i, n + j]
                factors[k, i, n + j] = 1.0 if i == j else 0.0
        for i in range(m - 1, -1, -1):
            for j in range(i + 1, m):
                for c in range(columns):
                    factors[k, i, c] -= J[j, i] * factors[k, j, c]
            for c in range(columns):
                factors[k, i, c] /= J[i, i]


@compiled
def moment_sweep(blocks: Array, gains: Array, means: Array, totals: Array) -> None:
    """Covariances of ``(x, w)``, forwards, under ``w = gains [xbar; v]`` with white ``v``.

    ``xbar`` is the state of the mean system. `means` is for ``(xbar, w)``, `totals` for ``(x, w)``.
    """
    count, m, columns = gains.shape
    n = columns - m
    inner, lift = np.eye(columns), np.eye(columns)  # cov(xbar, v), and (xbar, v) -> (xbar, w)
    half, TZ = np.empty((columns, columns)), np.empty((n, columns))
    moved, deviation = np.empty((n, n)), np.zeros((n, n))
    for i in range(n):
        inner[i, i] = 0.0
    for k in range(count):
        _copy(gains[k], lift[n:])
        np.dot(lift, inner, half)
        np.dot(half, lift.T, means[k])
        _copy(means[k], totals[k])
        S = blocks[k % len(blocks)]
        np.dot(S[0, :n], means[k], TZ)
        np.dot(TZ, S[0, :n].T, moved)
        for i in range(n):
            for j in range(n):
                totals[k, i, j] += deviation[i, j]
                inner[i, j] = (moved[i, j] + moved[j, i]) / 2
                deviation[i, j] = -inner[i, j] if len(S) > 1 else 0.0
        for term in range(len(S) if len(S) > 1 else 0):
            np.dot(S[term, :n], totals[k], TZ)
            np.dot(TZ, S[term, :n].T, moved)
            for i in range(n):
                for j in range(n):
                    deviation[i, j] += (moved[i, j] + moved[j, i]) / 2


@compiled
def _copy(source: Array, target: Array) -> None:
    # A slice assignment would compile broadcasting code, which takes seconds.
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]
