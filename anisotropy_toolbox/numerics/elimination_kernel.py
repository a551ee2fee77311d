"""Gauss-Jordan elimination for the small linear systems inside compiled loops."""

from .algebraic import Array
from .compiled import compiled


@compiled
def solve(system: Array, unit: Array) -> None:
    """Solve ``A X = B`` with partial pivoting, leaving ``X`` in the place of ``B`` in ``[A B]``.

    Row ``i`` is first divided by ``unit[i % len(unit)]``, so that units do not choose the pivots.
    """
    size, width = system.shape
    for i in range(size):
        weight = 1 / unit[i % len(unit)]
        for j in range(width):
            system[i, j] *= weight
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(system[i, k]) > abs(system[best, k]):
                best = i
        weight = 1 / system[best, k]
        for j in range(k, width):
            entry = system[best, j] * weight
            system[best, j] = system[k, j]
            system[k, j] = entry
        pivot = system[k, k + 1 :]
        for i in range(size):
            factor = system[i, k]
            if i != k and factor != 0:
                row = system[i, k + 1 :]
                for j in range(len(row)):
                    row[j] -= factor * pivot[j]
