"""The stationary entropy of a small system by doubling, compiled.

At twenty states SLICOT's Riccati solver spends milliseconds where this spends a tenth of one.
"""

import math

import numpy as np

from ...numerics.algebraic import Array
from ...numerics.compiled import compiled


@compiled
def doubled_entropy(T: Array, weights: Array, q: float) -> float:
    """``-ln det V`` for ``T = [A B]`` and ``weights = [C D]'[C D]``.

    Infinity if `q` is infeasible; NaN if the iteration cannot tell, or fails its residual test.
    Each pass doubles the horizon of the Riccati recursion, whose ``X`` can only grow while ``q``
    is feasible. Its transition ``A`` dies away when the limit is the stabilising solution.
    """
    n, columns = T.shape
    W = np.zeros((columns + n, columns + n))  # for (x, costate, w)
    for i in range(columns):
        row = i if i < n else i + n
        for j in range(columns):
            W[row, j if j < n else j + n] = weights[i, j]
        for j in range(n):
            W[row, n + j] = W[n + j, row] = T[j, i]
    if math.isinf(_eliminate(W, 2 * n, q)):
        return math.inf
    X, A, G = W[:n, :n].copy(), W[n : 2 * n, :n].copy(), W[n : 2 * n, n : 2 * n].copy()
    inverse, left, right, step = X.copy(), X.copy(), X.copy(), X.copy()
    for _ in range(45):
        np.dot(G, X, inverse)
        if not _invert_complement(inverse):
            return math.inf
        np.dot(A, inverse, left)
        np.dot(left, G, right)
        np.dot(right, A.T, step)
        _accumulate(G, step)
        np.dot(inverse, A, right)
        np.dot(X, right, inverse)
        np.dot(A.T, inverse, step)
        if not _accumulate(X, step):
            return math.inf
        np.dot(left, A, step)
        A, step = step, A
        if _largest(A) < 1e-8:
            return _checked_entropy(T, weights, q, X)
    return math.nan


@compiled
def _checked_entropy(T: Array, weights: Array, q: float, X: Array) -> float:
    W = np.dot(T.T, np.dot(X, T))
    _accumulate(W, weights)
    entropy = _eliminate(W, len(X), q)
    bound = 1e-12 * _largest(X)
    for i in range(len(X)):
        for j in range(len(X)):
            if not abs(W[i, j] - X[i, j]) <= bound:
                return math.nan
    return entropy


@compiled
def _eliminate(W: Array, kept: int, q: float) -> float:
    """Maximise the quadratic form ``W - |w|^2 / q`` over its last variables ``w``, in place."""
    entropy = 0.0
    for w in range(len(W) - 1, kept - 1, -1):
        excess = q * W[w, w]
        if not excess < 1:
            return math.inf
        entropy -= math.log1p(-excess)
        for i in range(w):
            factor = q * W[w, i] / (1 - excess)
            for j in range(w):
                W[i, j] += factor * W[w, j]
    return entropy


@compiled
def _invert_complement(M: Array) -> bool:
    """``M <- (I - M)^-1`` by Gauss-Jordan with pivoting; whether the determinant is positive."""
    n = len(M)
    swaps, positive = np.empty(n, np.int64), True
    # BLAS and one long loop are much faster than a short loop for each row.
    column, row, outer = np.empty((n, 1)), np.empty((1, n)), np.empty((n, n))
    entries, updates = M.reshape(n * n), outer.reshape(n * n)
    for i in range(n):
        for j in range(n):
            M[i, j] = -M[i, j]
        M[i, i] += 1
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            best = i if abs(M[i, k]) > abs(M[best, k]) else best
        pivot, swaps[k] = M[best, k], best
        positive = positive == ((pivot > 0) == (best == k))
        M[best, k] = 1.0
        for j in range(n):
            row[0, j], M[best, j] = M[best, j] / pivot, M[k, j]
        for i in range(n):
            column[i, 0], M[i, k] = M[i, k], 0.0
        np.dot(column, row, outer)
        for i in range(n * n):
            entries[i] -= updates[i]
        for j in range(n):
            M[k, j] = row[0, j]
    for k in range(n - 1, -1, -1):
        for i in range(n if swaps[k] != k else 0):
            M[i, k], M[i, swaps[k]] = M[i, swaps[k]], M[i, k]
    return positive


@compiled
def _accumulate(X: Array, step: Array) -> bool:
    """Add the symmetric part of `step`; whether the trace did not fall."""
    growth = trace = 0.0
    for i in range(len(X)):
        growth, trace = growth + step[i, i], trace + X[i, i]
        for j in range(len(X)):
            X[i, j] += (step[i, j] + step[j, i]) / 2
    return growth >= -1e-9 * trace


@compiled
def _largest(M: Array) -> float:
    size = 0.0
    for i in range(M.shape[0]):
        for j in range(M.shape[1]):
            size = size if abs(M[i, j]) <= size else abs(M[i, j])
    return size
