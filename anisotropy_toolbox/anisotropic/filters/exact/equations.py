"""The central H-infinity filter in plain NumPy. The compiled kernel is tested against it.

The rows of an array ``M`` give the errors in ``(x+, z, y)`` as combinations of independent unit
noises, so ``M M'`` is their covariance. Working on ``M`` lets a measurement have no noise.

The recursion is the Kalman filter that also measures ``z`` in noise of variance ``-1 / q``.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from ....numerics.algebraic import Array
from ....numerics.tolerances import TINY

UNINFORMATIVE = 1e-24
"""An innovation whose variance is this small beside its terms is rounding error."""
KNOWN = 1e-29
"""Likewise for a state. What rounding leaves of an exactly known state would otherwise grow."""

_triangle = lru_cache(maxsize=8)(np.tri)


def errors(plant: Array, root: Array) -> tuple[Array, Array]:
    """``M = plant blkdiag(root, I)``, and each row's variance had none of its terms cancelled."""
    n = len(root)
    left, right = plant[:, :n], plant[:, n:]
    return np.hstack([left @ root, right]), left**2 @ (root**2).sum(axis=1) + (right**2).sum(axis=1)


def measure(M: Array, floors: Array, ny: int, informed: int) -> Array:
    """Regress the first `informed` rows on the last `ny`, in place, and return the gains.

    The sensors are taken in turn, and one whose innovation has no more variance than its entry of
    `floors` is passed over. The last rows of the result are the combinations of the sensors that
    have independent unit innovations.
    """
    rows = np.arange(len(M))
    gains = -np.eye(len(M), ny, ny - len(M))
    for y in rows[-ny:]:
        covariance = M @ M[y]
        variance = covariance[y]
        if variance > floors[y]:
            factors = np.where((rows < informed) | (rows > y), covariance / variance, 0)[:, None]
            M -= factors * M[y]
            gains -= factors * gains[y]
            gains[y] /= math.sqrt(variance)
        else:
            gains[y] = 0
    return gains


def inflate(M: Array, z: slice, q: float) -> float:
    """``M <- M (I - q Z'Z)^(-1/2)`` for the rows ``Z = M[z]``; return ``-ln det(I - q Z Z')``.

    For ``q = 0`` the result is the variance of ``z``, and for an infeasible `q` infinity.
    """
    Z = M[z]
    if q == 0 or not np.isfinite(Z).all():
        return float(np.sum(Z * Z))
    _, deviations, directions = np.linalg.svd(Z, full_matrices=False)
    loads = q * deviations**2
    if not loads[0] < 1:
        return math.inf
    M += (M @ directions.T * (1 / np.sqrt(1 - loads) - 1)) @ directions
    return -float(np.log1p(-loads).sum())


def compress(L: Array) -> Array:
    """A triangular factor of ``L L'``, with no more columns than rows."""
    if not L.size:
        return L[:, :0]
    factor = lapack.dgeqrf(L.T)[0][: len(L)].T
    return factor * _triangle(*factor.shape)


def central_step(
    plant: Array, root: Array, ny: int, delayed: bool, q: float, floor: float = UNINFORMATIVE
) -> tuple[float, Array, Array]:
    """One step: its cost as in `inflate`, the next `root`, and the gains ``[H; G]``.

    `plant` is ``[A B; Cz Dz; Cy Dy]``, and ``root root'`` is the state error's covariance.
    """
    n = len(root)
    (M, sizes), z = errors(plant, root), slice(n, len(plant) - ny)
    if delayed:
        cost, gains = inflate(M, z, q), measure(M, floor * sizes, ny, n)
    else:
        gains, cost = measure(M, floor * sizes, ny, z.stop), inflate(M, z, q)
    root = compress(M[:n])
    known = np.flatnonzero(np.diag(root) ** 2 <= KNOWN * sizes[:n])
    root[known, known] = 0
    return cost, root, gains[:-ny]


def central_sweep(
    plant: Array, count: int, ny: int, delayed: bool, q: float, root: Array, gains: Array
) -> float:
    """The cost of `count` steps of a stack of plants, which advance the square `root` in place.

    The stack `gains`, unless it is empty, receives each step's gains.
    """
    total = 0.0
    with np.errstate(all="ignore"):
        for k in range(count):
            cost, root[:], gain = central_step(plant[k % len(plant)], root, ny, delayed, q)
            total += cost
            if not total < math.inf:
                return math.inf
            if len(gains):
                gains[k] = gain
    return total


def doubling(A: Array, L: Array, G: Array | None = None) -> tuple[Array, float] | None:
    """A root of the limit of ``X+ = L L' + A X (I + G X)^-1 A'``, and its rough time constant.

    Each pass doubles the number of steps from ``X = 0``. The time constant is infinite if there is
    no limit. `G` may be indefinite; the result is None if ``X`` then ceases to be a growing
    covariance. Without `G` this solves a Lyapunov equation.
    """
    for passes in range(48):
        size = np.abs(A).max(initial=TINY)
        if not 1e-9 < size < 1e100:
            return L, 2**passes / -math.log(size) if size < 1 else math.inf
        if G is None:
            added, A = A @ L, A @ A
        else:
            factor, failed = lapack.dpotrf(np.eye(L.shape[1]) + L.T @ G @ L)
            if failed:
                return None
            K = lapack.dtrtrs(factor, L.T, trans=1)[0].T  # K K' = X (I + G X)^-1
            added, GK = A @ K, G @ K
            A, G = (A - added @ GK.T) @ A, G + A.T @ (G - GK @ GK.T) @ A
        L = np.concatenate([L, added], axis=1)
        if L.shape[1] > max(len(L), 16):
            L = compress(L)
    return L, math.inf
