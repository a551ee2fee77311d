"""The central controller's entropy for a small plant with regular ``D12`` and ``D21``, compiled.

It takes a thirtieth of the time of the plain steps, but it cannot tell an infeasible ``q`` from a
failure of its own. So it only guides the search, whose result the plain steps confirm.
"""

import math

import numpy as np

from ...numerics.algebraic import Array
from ...numerics.compiled import compiled
from ...numerics.elimination_kernel import solve


@compiled
def central_entropy(plant: Array, n: int, ny: int, nu: int, q: float) -> float:
    """The least ``-ln det(I - q Lambda)`` of any controller, or infinity if none is found.

    It is the entropy of one step from a state of covariance ``Y`` to the cost ``X``, less that of
    no step. In the step, ``u`` answers the part of ``[x; w]`` that ``y`` shows.
    """
    rows, columns = plant.shape
    X_root, Y_root = np.zeros((n, n)), np.zeros((n, n))
    if not _riccati_root(plant[: rows - ny].copy(), nu, q, X_root):
        return math.inf
    if not _riccati_root(plant[:, : columns - nu].T.copy(), ny, q, Y_root):
        return math.inf
    left, right = np.eye(rows), np.eye(columns)
    for i in range(n):
        for j in range(n):
            left[i, j], right[i, j] = X_root[j, i], Y_root[i, j]
    M = np.dot(left, np.dot(plant, right))
    Z = np.zeros((rows, ny + columns))  # by the innovations of y, by u, and by what y misses
    for i in range(rows):
        for j in range(columns):
            Z[i, ny + (j + nu) % columns] = M[i, j]
    for y in range(ny):
        seen = Z[rows - ny + y, ny + nu :].copy()
        variance = np.dot(seen, seen)
        for i in range(rows):
            factor = np.dot(Z[i, ny + nu :], seen) / variance
            Z[i, y] = factor * math.sqrt(variance)
            for j in range(len(seen)):
                Z[i, ny + nu + j] -= factor * seen[j]
    step = _eliminate(_gram(Z[: rows - ny]), 0, ny, ny + nu, q)
    entropy = step - _eliminate(_gram(np.dot(X_root.T.copy(), Y_root)), 0, 0, 0, q)
    return entropy if math.isfinite(entropy) else math.inf


@compiled
def _gram(Z: Array) -> Array:
    return np.dot(Z.T.copy(), Z)


@compiled
def _eliminate(W: Array, kept: int, first: int, stop: int, q: float) -> float:
    """Take the saddle of a quadratic form over its variables from `kept` on, the last one first.

    Those from `first` to `stop` minimise it, and the others maximise it at the price ``1 / q``.
    The result is the entropy of the latter, or infinity if there is no saddle.
    """
    entropy = 0.0
    for k in range(len(W) - 1, kept - 1, -1):
        minimises = first <= k < stop
        if not (W[k, k] > 0 if minimises else q * W[k, k] < 1):
            return math.inf
        entropy -= 0 if minimises else math.log1p(-q * W[k, k])
        weight = -1 / W[k, k] if minimises else q / (1 - q * W[k, k])
        for i in range(k):
            for j in range(k):
                W[i, j] += weight * W[k, i] * W[k, j]
    return entropy


@compiled
def _riccati_root(S: Array, nu: int, q: float, root: Array) -> bool:
    """Whether doubling finds a stabilising ``X >= 0`` for ``S = [A B1 B2; C1 D11 D12]``."""
    n, columns = len(root), S.shape[1]
    weights, W = _gram(S[n:]), np.zeros((n + columns, n + columns))  # for (costate, x, w, u)
    for i in range(columns):
        for j in range(columns):
            W[n + i, n + j] = weights[i, j]
        for j in range(n):
            W[j, n + i] = W[n + i, j] = S[j, i]
    if math.isinf(_eliminate(W, 2 * n, len(W) - nu, len(W), q)):
        return False
    G, A, X = W[:n, :n].copy(), W[:n, n : 2 * n].copy(), W[n : 2 * n, n : 2 * n].copy()
    system, unit = np.empty((n, 3 * n)), np.ones(1)
    for _ in range(32):
        GX, size = np.dot(G, X), 0.0
        for i in range(n):
            for j in range(n):
                system[i, j] = (i == j) - GX[i, j]
                system[i, n + j], system[i, 2 * n + j] = A[i, j], G[i, j]
                size += abs(A[i, j])
        if not 1e-9 < size < 1e50:
            return size < 1 and _cholesky(X, root)
        solve(system, unit)
        WA, WG, At = system[:, n : 2 * n].copy(), system[:, 2 * n :].copy(), A.T.copy()
        _add_symmetric(G, np.dot(A, np.dot(WG, At)))
        _add_symmetric(X, np.dot(At, np.dot(X, WA)))
        A = np.dot(A, WA)
    return False


@compiled
def _add_symmetric(X: Array, step: Array) -> None:
    for i in range(len(X)):
        for j in range(len(X)):
            X[i, j] += (step[i, j] + step[j, i]) / 2


@compiled
def _cholesky(X: Array, root: Array) -> bool:
    """Whether `X` is positive semidefinite up to rounding; its factor goes into the zero `root`."""
    for j in range(len(X)):
        pivot = X[j, j] - np.dot(root[j], root[j])
        if not pivot >= -1e-8 * abs(X[j, j]):
            return False
        for i in range(len(X) - 1, j - 1, -1):
            if pivot > 1e-15 * X[j, j]:
                root[i, j] = (X[i, j] - np.dot(root[i], root[j])) / math.sqrt(pivot)
    return True
