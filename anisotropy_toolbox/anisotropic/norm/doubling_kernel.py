"""The stationary Riccati equation of a small system by doubling, compiled.

At twenty states SLICOT's solver takes milliseconds, and this some hundredths of one. The method
is the structure-preserving doubling algorithm.
"""

import math

from ...numerics.algebraic import Array
from ...numerics.compiled import compiled
from ...numerics.simd_kernel import add_scaled, inlined, load, store, zeros
from .product_kernel import add_row, copy, multiply, padded


@compiled
def doubled_entropy(T: Array, weights: Array, q: float, solution: Array) -> float:
    """``-ln det V`` for ``T = [A B]`` and ``weights = [C D]'[C D]``; `solution` gets ``Q + R``.

    Infinity if `q` is infeasible; NaN if the iteration cannot tell, or fails its residual test.
    Each pass doubles the horizon of the Riccati recursion, whose ``X`` can only grow while ``q``
    is feasible. Its transition ``A`` dies away when the limit is the stabilising solution.
    """
    n, columns = T.shape
    W = padded(columns + n, columns + n)  # for (x, costate, w)
    for i in range(columns):
        row = i if i < n else i + n
        for j in range(columns):
            W[row, j if j < n else j + n] = weights[i, j]
        for j in range(n):
            W[row, n + j] = W[n + j, row] = T[j, i]
    if math.isinf(_eliminate(W, 2 * n, q)):
        return math.inf
    X, G, A, At = padded(n, n), padded(n, n), padded(n, n), padded(n, n)
    for i in range(n):
        for j in range(n):
            X[i, j], G[i, j] = W[i, j], W[n + i, n + j]
            A[i, j] = At[j, i] = W[n + i, j]
    system, WA, WG = padded(n, n), padded(n, n), padded(n, n)
    half, step = padded(n, n), padded(n, n)
    for _ in range(45):
        multiply(G, X, system, 0, n, n, n)
        if not _solve_complement(system, A, G, WA, WG):
            return math.inf
        multiply(WG, At, half, 0, n, n, n)
        multiply(At, half, step, 0, n, n, n)
        _accumulate(G, step)  # G + A (I - G X)^-1 G A'
        multiply(X, WA, half, 0, n, n, n)
        multiply(A, half, step, 0, n, n, n)
        if not _accumulate(X, step):  # X + A' X (I - G X)^-1 A
            return math.inf
        multiply(At, WA, A, 0, n, n, n)  # A (I - G X)^-1 A
        squares = 0.0
        for i in range(n):
            for j in range(n):
                At[j, i] = A[i, j]
                squares += A[i, j] * A[i, j]
        if squares < 1e-16:
            copy(X, solution, n, n)
            return _checked_entropy(T, weights, q, X)
    return math.nan


@compiled
def _checked_entropy(T: Array, weights: Array, q: float, X: Array) -> float:
    n, columns = T.shape
    AB, half, W = padded(n, columns), padded(n, columns), padded(columns, columns)
    copy(T, AB, n, columns)
    multiply(X, AB, half, 0, n, n, columns)
    multiply(AB, half, W, 0, columns, n, columns)
    _accumulate(W, weights)
    entropy, bound = _eliminate(W, n, q), 0.0
    for i in range(n):
        bound = max(bound, 1e-12 * abs(X[i, i]))
    for i in range(n):
        for j in range(n):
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
        weight = q / (1 - excess)
        for i in range(w):
            add_row(W, w, weight * W[w, i], W, i)
    return entropy


@compiled
def _solve_complement(M: Array, A: Array, G: Array, WA: Array, WG: Array) -> bool:
    """``[WA WG] = (I - M)^-1 [A G]``, which destroys `M`; whether the determinant is positive.

    This is Gauss-Jordan elimination on padded rows, and several times faster at these sizes
    than the general one in `numerics`.
    """
    (n, width), positive = M.shape, True
    for i in range(n):
        for j in range(0, width, 8):
            store(M, i, j, add_scaled(zeros(), -1.0, load(M, i, j)))
            store(WA, i, j, load(A, i, j))
            store(WG, i, j, load(G, i, j))
        M[i, i] += 1
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            best = i if abs(M[i, k]) > abs(M[best, k]) else best
        weight = 1 / M[best, k]
        positive = positive == ((weight > 0) == (best == k))
        for j in range(0, width, 8):
            _raise_pivot(M, best, k, j, weight)
            _raise_pivot(WA, best, k, j, weight)
            _raise_pivot(WG, best, k, j, weight)
        for i in range(n):
            factor = -M[i, k]
            for j in range(0, width if i != k else 0, 8):
                store(M, i, j, add_scaled(load(M, i, j), factor, load(M, k, j)))
                store(WA, i, j, add_scaled(load(WA, i, j), factor, load(WA, k, j)))
                store(WG, i, j, add_scaled(load(WG, i, j), factor, load(WG, k, j)))
    return positive


@inlined
def _raise_pivot(M: Array, best: int, k: int, column: int, weight: float) -> None:
    """Swap eight entries of the rows `best` and `k`, and scale those that arrive in row `k`."""
    pivot = add_scaled(zeros(), weight, load(M, best, column))
    store(M, best, column, load(M, k, column))
    store(M, k, column, pivot)


@compiled
def _accumulate(X: Array, step: Array) -> bool:
    """Add the symmetric part of `step`; whether the trace did not fall."""
    growth = trace = 0.0
    for i in range(len(X)):
        growth, trace = growth + step[i, i], trace + X[i, i]
        for j in range(i + 1):
            X[i, j] = X[j, i] = X[i, j] + (step[i, j] + step[j, i]) / 2
    return growth >= -1e-9 * trace
