"""Split measurements into the part that anomalies cannot reach and the part that reveals them.

By Theorem 3 of the continuous-discrete paper, the gain ``K (I - C Y)`` of equation (44) gives
the Kalman filter for the first part alone. That form needs no intensity for the anomaly.
Data have time first and the record last.
"""

from typing import NamedTuple

import numpy as np

from ..estimation.angles import TURN
from ..numerics.covariances import product
from ..systems.checks import Array
from .problem import Channel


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
        """``T y`` for each sample, with NaN in the rows that are not kept."""
        kept = self.kept[self.pattern][..., None]
        return np.where(kept, apply(self.T[self.pattern], filled(y)), np.nan)

    def anomaly(self, residual: Array) -> Array:
        """The anomalies, from what is left of each sample after state and noise are estimated."""
        return apply(self.Y[self.pattern], filled(residual))


class Measurement(NamedTuple):
    """Sample ``k`` says that ``rows[which[k]] z = targets[k]``.

    Its anomalies are ``anomaly[which[k]] z + offsets[k]``.
    """

    rows: Array
    which: Array
    targets: Array
    anomaly: Array
    offsets: Array


def measurement(channel: Channel, rows: Array, y: Array) -> Measurement:
    """Remove the anomalies from ``y = rows z + E f``, where `rows` may be a stack of one."""
    which = np.arange(len(y)) if len(rows) > 1 else np.zeros(len(y), dtype=int)
    if not channel.directions.size:
        return Measurement(rows, which, y.copy() if channel.angles else y, rows[:, :0], y[:, :0])
    parts = separate(channel.directions, ~np.isnan(y[..., 0]))
    table, which = (parts.pattern, which) if len(rows) > 1 else (slice(None), parts.pattern)
    sound, anomaly = product(parts.T[table], rows), -filled(parts.Y[table]) @ rows
    return Measurement(sound, which, parts.clean(y), anomaly, parts.anomaly(y))


def wrap_anomalies(channel: Channel, anomaly: Array) -> None:
    """Take whole turns out of the anomalies of angles, in place."""
    for row in channel.angles:
        for column in np.flatnonzero(channel.directions[row]):
            turn = TURN / channel.directions[row, column]
            anomaly[:, column] -= turn * np.rint(anomaly[:, column] / turn)


def regular_noise(parts: Separation, F: Array, innovation: Array) -> Array:
    """The noise in every channel that the sound ones imply. Removing it gives (23) with (46)."""
    TF = parts.T[parts.pattern] @ F
    R = TF @ TF.mT + np.eye(TF.shape[1]) * ~parts.kept[parts.pattern][:, None]
    return F @ TF.mT @ np.linalg.solve(R, filled(parts.clean(innovation)))


def patterns(observed: Array) -> tuple[Array, Array]:
    """The first row of `observed` with each distinct pattern, and the pattern of each row."""
    if len(observed) == 1 or observed.all():
        return np.zeros(1, dtype=int), np.zeros(len(observed), dtype=int)
    packed = np.ascontiguousarray(np.packbits(observed, axis=1))
    keys = packed.view(f"V{packed.shape[1]}")[:, 0]
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def separate(directions: Array, observed: Array) -> Separation:
    """The separation for samples whose `observed` channels are given."""
    first, pattern = patterns(observed)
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


def apply(matrices: Array, vectors: Array, out: Array | None = None) -> Array:
    """Each matrix of a stack times its vectors; a stack of one serves them all."""
    if len(matrices) == 1 and vectors.shape[2] == 1:  # as one product, which is much faster
        result = np.matmul(vectors[..., 0], matrices[0].T, None if out is None else out[..., 0])
        return result[..., None]
    return np.matmul(matrices, vectors, out)


def filled(y: Array) -> Array:
    """Zeros in place of NaN."""
    return np.where(np.isnan(y), 0, y)
