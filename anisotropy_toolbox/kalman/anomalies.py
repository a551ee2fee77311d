"""Split measurements into the part that anomalies cannot reach and the part that reveals them.

By Theorem 3 of the continuous-discrete paper, the gain ``K (I - C Y)`` of equation (44) gives
the Kalman filter for the first part alone. That form needs no intensity for the anomaly.
"""

from typing import NamedTuple

import numpy as np

from ..systems.checks import Array


class Separation(NamedTuple):
    """For each pattern of missing channels, with ``C`` the directions that the others show.

    The rows of `T` that are `kept` span all combinations with ``T C = 0``; the rest are zero.
    ``Y C = I``, but for a row of NaN where an anomaly cannot be told from the channels left.
    `pattern` gives the pattern of each sample.
    """

    T: Array
    kept: Array
    Y: Array
    pattern: Array

    def clean(self, y: Array) -> Array:
        """``T y`` for each sample (time first), with NaN in the rows that are not kept."""
        return np.where(self.kept[self.pattern], apply(self.T[self.pattern], filled(y)), np.nan)

    def anomaly(self, residual: Array) -> Array:
        """The anomalies, from what is left of each sample after state and noise are estimated."""
        return apply(self.Y[self.pattern], filled(residual))


def separate(directions: Array, observed: Array) -> Separation:
    """The separation for samples whose `observed` channels are given, time first."""
    if len(observed) == 1 or observed.all():
        first, pattern = np.zeros(1, dtype=int), np.zeros(len(observed), dtype=int)
    else:
        packed = np.ascontiguousarray(np.packbits(observed, axis=1))
        keys = packed.view(f"V{packed.shape[1]}")[:, 0]
        _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
    tables = zip(*(eliminate(directions, observed[k]) for k in first), strict=True)
    T, kept, Y = map(np.array, tables)
    return Separation(T, kept, Y, pattern)


def eliminate(directions: Array, observed: Array | None = None) -> tuple[Array, Array, Array]:
    """`T`, `kept` and `Y` for one pattern, by Gauss-Jordan elimination.

    An orthogonal projection would mix channels of different units, and would let rounding leak
    a huge anomaly into the sound channels. Elimination drops an anomalous channel exactly.
    """
    p, r = directions.shape
    kept = np.ones(p, dtype=bool) if observed is None else observed.copy()
    table = np.hstack([directions, np.eye(p)]) * kept[:, None]
    pivots = {}
    for column in range(r):
        sizes = np.abs(table[:, column]) * kept
        if sizes.any():
            pivots[column] = row = sizes.argmax()
            leading = table[row] / table[row, column]
            reduced = table - np.outer(table[:, column], leading)
            table = np.where(np.abs(reduced) <= 1e-12 * np.abs(table), 0, reduced)
            table[row], kept[row] = leading, False
    Y = np.full((r, p), np.nan)
    for column, row in pivots.items():
        if np.count_nonzero(table[row, :r]) == 1:
            Y[column] = table[row, r:]
    return table[:, r:] * kept[:, None], kept, Y


def apply(matrices: Array, vectors: Array) -> Array:
    """Each matrix of a stack times its vector; a stack of one serves them all."""
    if vectors.shape[1] == 0:
        return np.zeros((len(vectors), matrices.shape[1]))
    if len(matrices) == 1:
        return vectors @ matrices[0].T
    return np.einsum("kij,kj->ki", matrices, vectors)


def filled(y: Array) -> Array:
    """Zeros in place of NaN."""
    return np.where(np.isnan(y), 0, y)
