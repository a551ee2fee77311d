"""`equations.central_sweep`, compiled."""

import math

import numpy as np

from ....numerics.algebraic import Array
from ....numerics.compiled import compiled
from .equations import KNOWN, UNINFORMATIVE


@compiled
def central_sweep(
    plant: Array, count: int, ny: int, delayed: bool, q: float, root: Array, gains: Array
) -> float:
    """The least ``-ln det(I - q Lambda)`` of any filter, or infinity if `q` is infeasible.

    For ``q = 0``, the Kalman filter's error energy instead. `plant` is a stack of
    ``[A B; Cz Dz; Cy Dy]``. `root` is a square root of the state error's covariance, and is
    advanced in place. `gains`, unless empty, receives ``[H; G]`` for each step.
    """
    _, rows, columns = plant.shape
    n, first_y = len(root), rows - ny
    M, sizes, gain = np.empty((rows, columns)), np.empty(rows), np.empty((rows, ny))
    total = 0.0
    for k in range(count):
        _errors(plant[k % len(plant)], root, M, sizes)
        if delayed:
            total += _inflate(M, n, first_y, q)
        _measure(M, sizes, n if delayed else first_y, gain)
        if not delayed:
            total += _inflate(M, n, first_y, q)
        if not total < math.inf:
            return math.inf
        _compress(M, sizes, root)
        for i in range(first_y if len(gains) else 0):
            for j in range(ny):
                gains[k, i, j] = gain[i, j]
    return total


@compiled
def _dot(M: Array, i: int, j: int) -> float:
    total = 0.0
    for c in range(M.shape[1]):
        total += M[i, c] * M[j, c]
    return total


@compiled
def _add(M: Array, i: int, factor: float, j: int) -> None:
    for c in range(M.shape[1]):
        M[i, c] += factor * M[j, c]


@compiled
def _errors(S: Array, root: Array, M: Array, sizes: Array) -> None:
    """``M = S blkdiag(root, I)``, and the size of each row had nothing in it cancelled."""
    n = len(root)
    for i in range(len(S)):
        sizes[i] = 0.0
        for c in range(S.shape[1]):
            M[i, c] = 0.0 if c < n else S[i, c]
            sizes[i] += M[i, c] ** 2
    for j in range(n):
        variance = _dot(root, j, j)
        for i in range(len(S)):
            entry = S[i, j]
            if entry != 0:
                sizes[i] += entry * entry * variance
                for c in range(n):
                    M[i, c] += entry * root[j, c]


@compiled
def _measure(M: Array, sizes: Array, informed: int, gain: Array) -> None:
    """Regress the first `informed` rows on the measurements, skipping any that tell nothing new."""
    rows, ny = gain.shape
    for i in range(rows):
        for j in range(ny):
            gain[i, j] = -1.0 if i == rows - ny + j else 0.0
    for y in range(rows - ny, rows):
        variance = _dot(M, y, y)
        if variance > UNINFORMATIVE * sizes[y]:
            for i in range(rows):
                if i < informed or i > y:
                    factor = -_dot(M, i, y) / variance
                    _add(M, i, factor, y)
                    _add(gain, i, factor, y)


@compiled
def _inflate(M: Array, first: int, stop: int, q: float) -> float:
    """``M <- M (I - q Z'Z)^(-1/2)`` for the rows ``Z`` of z, one by one; returns the entropy."""
    total = 0.0
    for z in range(first, stop):
        variance = _dot(M, z, z)
        if not q * variance < 1:
            return math.inf
        total += -math.log1p(-q * variance) if q else variance
        rest = math.sqrt(1 - q * variance)
        for i in range(len(M) if q else 0):
            if i < first or i > z:
                _add(M, i, q / (rest * (1 + rest)) * _dot(M, i, z), z)
    return total


@compiled
def _compress(M: Array, sizes: Array, root: Array) -> None:
    """Compress the rows of ``x+`` to a triangle by modified Gram-Schmidt."""
    n = len(root)
    for j in range(n):
        variance = _dot(M, j, j)
        length = math.sqrt(variance) if not variance <= KNOWN * sizes[j] else 0.0
        for i in range(n):
            root[i, j] = length if i == j else 0.0
            if i > j and length != 0:
                root[i, j] = _dot(M, i, j) / length
                _add(M, i, -root[i, j] / length, j)
