"""The steps of `kalman.equations` and the unscented transform, compiled for use at every sample.

They write into arrays that they are given, since returning one takes longer than a small step.
"""

import math

import numpy as np

from ...numerics.algebraic import Array
from ...numerics.compiled import compiled


@compiled
def triangularise(F: Array, rows: int) -> None:
    """Rotate the columns of `F` until its first `rows` are lower triangular. ``F F'`` stays."""
    for i in range(rows):
        for j in range(i + 1, F.shape[1]):
            if F[i, j] != 0 or F[i, i] < 0:
                length = math.hypot(F[i, i], F[i, j])
                cosine, sine = F[i, i] / length, F[i, j] / length
                for k in range(i, len(F)):
                    left, right = F[k, i], F[k, j]
                    F[k, i], F[k, j] = cosine * left + sine * right, cosine * right - sine * left
                F[i, j] = 0


@compiled
def _place(block: Array, into: Array, row: int, column: int) -> None:
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            into[row + i, column + j] = block[i, j]


@compiled
def predict(X: Array, G: Array, V: Array, S: Array) -> None:
    """Make `S` the triangular root of the block diagonal of ``X X' + G G'`` and ``V V'``."""
    n, size, width = len(X), len(X) + len(V), X.shape[1]
    F = np.zeros((size, width + size))
    _place(X, F, 0, 0)
    _place(G, F, 0, width)
    _place(V, F, n, width + n)
    triangularise(F, size)
    for i in range(size):
        for j in range(size):
            S[i, j] = F[i, j]


@compiled
def correct(x: Array, S: Array, Y: Array, F: Array, innovations: Array) -> None:
    """Correct `x` and `S` in place, as `kalman.equations.condition` does.

    The error of `x` is ``[S 0 0] e`` and the innovation is ``[Y F] e``. The innovation is the first
    row of `innovations`, whose other two rows receive its whitened values and its deviations.
    """
    n, m, width = len(x), len(Y), Y.shape[1]
    joint = np.zeros((m + n, width + 2 * m))
    _place(Y, joint, 0, 0)
    _place(F, joint, 0, width)
    _place(S, joint, m, 0)
    for i in range(m):
        if math.isnan(innovations[0, i]):  # A missing channel measures a noise of its own.
            for j in range(width + 2 * m):
                joint[i, j] = 1.0 * (j == width + m + i)
    triangularise(joint, m + n)
    for i in range(m):
        if not math.isnan(innovations[0, i]):
            rest = innovations[0, i]
            for j in range(i):
                rest -= 0.0 if math.isnan(innovations[0, j]) else joint[i, j] * innovations[1, j]
            innovations[1, i], innovations[2, i] = rest / joint[i, i], joint[i, i]
            for k in range(n):
                x[k] += joint[m + k, i] * innovations[1, i]
    for i in range(n):
        for j in range(n):
            S[i, j] = joint[m + i, m + j]


@compiled
def sigma_points(x: Array, S: Array, radius: float, points: Array) -> None:
    """Fill `points` with `x`, then ``x + radius S[:, j]`` and ``x - radius S[:, j]`` for each j."""
    for i in range(len(x)):
        points[0, i] = x[i]
        for j in range(len(x)):
            points[2 * j + 1, i] = x[i] + radius * S[i, j]
            points[2 * j + 2, i] = x[i] - radius * S[i, j]


@compiled
def unscented_transform(values: Array, radius: float, excess: float, mean: Array, Y: Array) -> bool:
    """Fill in a function's `mean` and a root `Y` of its covariance, from `values` at sigma points.

    The first half of the root's columns are the first differences, which stand where ``C S`` does
    in a linear filter. The rest come from the second differences, so that no weight is negative.
    `excess` is ``beta - alpha**2``. Returns whether the second differences dwarf the first.
    """
    n, m = len(values) // 2, values.shape[1]
    common = (math.sqrt(max(radius**2 + excess * n, 0.0)) - radius) / n
    is_bent = False
    for i in range(m):
        shift = slope = 0.0
        for j in range(n):
            up, down = values[2 * j + 1, i] - values[0, i], values[2 * j + 2, i] - values[0, i]
            Y[i, j], Y[i, n + j] = (up - down) / (2 * radius), (up + down) / (2 * radius)
            shift, slope = shift + Y[i, n + j] / radius, slope + abs(Y[i, j])
        mean[i] = values[0, i] + shift
        is_bent = is_bent or abs(shift) > 10 * slope + 1e-6 * abs(values[0, i])
        for j in range(n):
            Y[i, n + j] += common * shift
    return is_bent
