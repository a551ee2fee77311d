"""The sweeps of the module `sweeps`, compiled for small systems, with the same arguments.

``T`` stands for ``[A B]``.
"""

import math

import numpy as np

from ....numerics.algebraic import Array
from ....numerics.compiled import compiled
from ....numerics.simd_kernel import add_scaled, load, store, zeros
from ..product_kernel import add_row, copy, multiply, padded


@compiled
def variance_sweep(blocks: Array, start: int, stop: int, P: Array, variances: Array) -> int:
    (count, n), (_, terms, _, columns) = variances.shape, blocks.shape
    Tt, ZTt = padded(terms * columns, n), padded(terms * columns, n)
    Z, moved = np.eye(columns), padded(n, n)
    for k in range(start, stop):
        if k == start or k < len(blocks):
            _stack_transposes(blocks[min(k, len(blocks) - 1)], n, Tt)
        copy(P, Z, n, n)
        _covariance_step(Tt, terms, Z, ZTt, moved, P)
        settled, huge = k >= len(blocks) - 1, False
        for i in range(n):
            variances[k, i] = P[i, i]
            settled = settled and (P[i, i] - Z[i, i]) * (count - k) <= 2 * P[i, i]
            huge = huge or not P[i, i] < 1e300
        if settled or huge:
            return k + 1
    return stop


@compiled
def energy_sweep(
    blocks: Array, start: int, stop: int, Q: Array, weights: Array, diagonals: Array, Qs: Array
) -> int:
    (count, m, columns), (steps, terms, rows, _) = weights.shape, blocks.shape
    n = columns - m
    S, QS = padded(terms * rows, columns), padded(terms * rows, columns)
    W = padded(columns, columns)
    copy(Q, W, n, n)
    for back in range(start, stop):
        k = count - 1 - back
        if back == start or k < steps:
            for term in range(terms):
                copy(blocks[min(k, steps - 1), term], S[term * rows :], rows, columns)
            copy(S, QS, terms * rows, columns)
        if len(Qs):
            copy(W, Qs[back], n, n)
        for i in range(n):
            diagonals[back, i] = W[i, i]
        for term in range(terms):
            multiply(W, S[term * rows :], QS[term * rows :], 0, n, n, columns)
        multiply(S, QS, W, 0, n, terms * rows, n)
        multiply(S, QS, W, n, columns, terms * rows, columns)
        copy(W[n:], weights[back], m, columns)
        settled = steps == 1
        for i in range(n):
            settled = settled and abs(W[i, i] - diagonals[back, i]) <= 2e-16 * diagonals[back, i]
        if settled or not math.isfinite(W[columns - 1, columns - 1]):
            stop = back + 1
            break
    copy(W, Q, n, n)
    return stop


@compiled
def constant_input_sweep(
    blocks: Array, start: int, stop: int, count: int, weights: Array, X: Array, E: Array
) -> None:
    n, m = X.shape
    Tt, point, moved = padded(n + m, n), padded(n + m, m), padded(n + m, m)
    total = padded(m, m)
    copy(X, point, n, m)
    for i in range(m):
        point[n + i, i] = moved[n + i, i] = 1.0
    for k in range(start, stop):
        if k == start or k < len(blocks):
            _stack_transposes(blocks[min(k, len(blocks) - 1), :1], n, Tt)
        stored = min(count - 1 - k, len(weights) - 1)
        for column in range(0, m, 8):
            for i in range(m):
                row = zeros()
                for j in range(n + m):
                    weight = weights[stored, i, j] * (2.0 if j < n else 1.0)
                    row = add_scaled(row, weight, load(point, j, column))
                store(total, i, column, add_scaled(row, 1.0, load(total, i, column)))
        multiply(Tt, point, moved, 0, n, n + m, m)
        point, moved = moved, point
    copy(point, X, n, m)
    for i in range(m):
        for j in range(m):
            E[i, j] += total[i, j]


@compiled
def riccati_sweep(
    blocks: Array,
    start: int,
    stop: int,
    count: int,
    weights: Array,
    q: float,
    R: Array,
    Rs: Array,
    gains: Array,
) -> float:
    """It eliminates one input at a time from ``[U, Delta + B' R B]``, the last rows of `right`.

    The next ``R`` is then the one product ``left' right``, of ``[T; q U / pivots]`` and
    ``[R T; U]``.
    """
    _, m, columns = weights.shape
    n, entropy = columns - m, 0.0
    left, right, W = padded(columns, columns), padded(columns, columns), padded(columns, columns)
    pivots = np.empty(m)
    copy(R, W, n, n)
    lost = 0.0  # 1 less the product of the pivots near 1, which share one logarithm
    for back in range(start, stop):
        k, stored = count - 1 - back, min(back, len(weights) - 1)
        if back == start or k < len(blocks):
            copy(blocks[min(k, len(blocks) - 1), 0], left, n, columns)
        multiply(W, left, right, 0, n, n, columns)
        multiply(left, right, W, n, columns, n, columns)
        for i in range(m):
            row = np.uintp(n + i)
            for j in range(columns):
                right[row, j] = W[row, j] + weights[stored, i, j]
        for i in range(n, columns):
            excess = (
                q * right[i, i]
            )  # The pivot's distance from 1, which a small q would round off.
            if not excess < 1:
                return math.inf
            if max(excess, lost) < 0.5:
                lost += excess * (1 - lost)
            else:
                entropy, lost = entropy - math.log1p(-excess) - math.log1p(-lost), 0.0
            pivots[i - n], weight = 1 - excess, q / (1 - excess)
            for j in range(0, columns, 8):
                store(left, i, j, add_scaled(zeros(), weight, load(right, i, j)))
            for j in range(i + 1, columns):
                add_row(left, i, right[i, j], right, j)
        if len(Rs):
            copy(W, Rs[k], n, n)
            _shaping_gains(left, pivots, gains[k])
        multiply(left, right, W, 0, n, columns, n)
    copy(W, R, n, n)
    return entropy - math.log1p(-lost)


@compiled
def _shaping_gains(eliminated: Array, pivots: Array, gains: Array) -> None:
    """``[L, S^(1/2)]`` by back substitution."""
    m, columns = gains.shape
    n = columns - m
    for i in range(m - 1, -1, -1):
        for c in range(columns):
            gains[i, c] = eliminated[n + i, c] if c < n else 0.0
        gains[i, n + i] = 1 / math.sqrt(pivots[i])
        for j in range(i + 1, m):
            weight = eliminated[n + i, n + j]
            for c in range(columns):
                gains[i, c] += weight * gains[j, c]


@compiled
def moment_sweep(
    blocks: Array, start: int, stop: int, gains: Array, P: Array, means: Array, totals: Array
) -> None:
    (_, m, columns), terms = gains.shape, blocks.shape[1]
    n = columns - m
    Tt, ZTt, moved = padded(terms * columns, n), padded(terms * columns, n), padded(n, n)
    inner, lift = np.eye(columns), padded(columns, columns)
    half, Z = padded(columns, columns), padded(columns, columns)
    for i in range(n):
        lift[i, i] = 1.0
    for k in range(start, stop):
        if k == start or k < len(blocks):
            _stack_transposes(blocks[min(k, len(blocks) - 1)], n, Tt)
        for i in range(m):
            for j in range(columns):
                lift[j, n + i] = gains[k, i, j]
        copy(P[0], inner, n, n)
        multiply(inner, lift, half, 0, columns, columns, columns)
        multiply(lift, half, Z, 0, columns, columns, columns)
        copy(Z, means[k], columns, columns)
        copy(Z, totals[k], columns, columns)
        copy(P[1], totals[k], n, n)
        _covariance_step(Tt, 1, means[k], ZTt, moved, P[0])
        if terms > 1:
            _covariance_step(Tt, terms, totals[k], ZTt, moved, P[1])
        else:
            copy(P[0], P[1], n, n)


@compiled
def _stack_transposes(S: Array, n: int, Tt: Array) -> None:
    terms, _, columns = S.shape
    for term in range(terms):
        for i in range(n):
            for j in range(columns):
                Tt[term * columns + j, i] = S[term, i, j]


@compiled
def _covariance_step(Tt: Array, terms: int, Z: Array, ZTt: Array, moved: Array, P: Array) -> None:
    """``P = sum T Z T'`` over the first `terms`; `ZTt` and `moved` are work arrays."""
    n, columns = len(P), len(Z)
    for term in range(terms):
        multiply(Z, Tt[term * columns :], ZTt[term * columns :], 0, columns, columns, n)
    multiply(Tt, ZTt, moved, 0, n, terms * columns, n)
    for i in range(n):
        for j in range(i + 1):
            P[i, j] = P[j, i] = (moved[i, j] + moved[j, i]) / 2
