"""The compiled derivatives of the innovations. See `likelihood` for the method."""

from typing import Any

import numpy as np

from ...numerics.algebraic import Array
from ...numerics.simd_kernel import (
    WIDTH,
    aligned,
    full,
    inlined,
    lean,
    load,
    padded,
    short_loops,
    store,
)
from ..recursion import Tape


@inlined
def _combine(
    X: Array, line: int, weights: Array, row: int, count: int, M: Array, top: int, size: int
) -> None:
    """``X[line, :size] = weights[row, :count] @ M[top : top + count, :size]``."""
    short_loops()
    for i in range(0, size, WIDTH):
        total = full(0.0)
        for j in range(count):
            total = total + weights[row, j] * load(M, top + j, i)
        store(X, line, i, total)


@lean
def _differentiate(tape: Any, which: Array, K: Array, state: Any, found: Any, spare: Any) -> None:
    short_loops()
    rotations, loadings, priors, whitened, sizes = tape
    (D, m), (changes, shifts), (T, W, X, Y, means) = state, found, spare
    (_, records, rows), (_, parameters, noises, arguments) = whitened.shape, K.shape
    side = D.shape[1]
    for k in range(len(which)):
        rotation, size, width = rotations[k], sizes[k, 0], sizes[k, 1]
        height = noises + size
        new = rows + min(width, height)
        for a in range(new):  # T is the rotation transposed, and W its effect on the arguments
            for c in range(height):
                T[c, a] = rotation[a, c]
        for i in range(0, new, WIDTH):
            for j in range(arguments):
                total = load(T, j, i) if j < noises else full(0.0)
                for c in range(0 if j < noises else size):
                    total = total + loadings[k, c, j - noises] * load(T, noises + c, i)
                store(W, j, i, total)
        for p in range(parameters):
            gain = K[which[k], p]
            for c in range(noises):
                _combine(X, c, gain, c, arguments, W, 0, new)
            for c in range(size):
                _combine(X, noises + c, D, side * p + c, size, T, noises, new)
            for a in range(new):
                _combine(Y, a, rotation, a, height, X, 0, new)
            for r in range(records):
                for c in range(noises):
                    shift = 0.0
                    for j in range(arguments - noises):
                        shift += gain[c, noises + j] * priors[k, r, j]
                    means[0, c] = shift
                for c in range(size):
                    means[0, noises + c] = m[p, r, c]
                _combine(means, 1, means, 0, height, T, 0, new)
                for a in range(rows):
                    shifts[k, r, a, p] = means[1, a]
                for a in range(rows, new):
                    mean = means[1, a]
                    for b in range(rows):
                        mean += (Y[a, b] + Y[b, a]) * whitened[k, r, b]
                    m[p, r, a - rows] = mean
            for a in range(rows):
                for b in range(rows):
                    changes[k, a, b, p] = Y[a, b] + Y[b, a]
            for a in range(new - rows):
                for i in range(0, new - rows, WIDTH):
                    store(D, side * p + a, i, load(Y, rows + a, rows + i))
            for a in range(width if width > height else 0):  # the further ones have no variance
                D[side * p + a, (height if a < height else 0) : width] = 0.0
                m[p, :, height:width] = 0.0
            for a in range(new - rows):
                for b in range(a):
                    mean = (Y[rows + a, rows + b] + Y[rows + b, rows + a]) / 2
                    D[side * p + a, b] = D[side * p + b, a] = mean


def differentiate(tape: Tape, which: Array, K: Array, D: Array, m: Array) -> tuple[Array, ...]:
    """The derivatives of the whitened innovations' covariance and mean, and the next `D` and `m`.

    The first two have the step first and the parameter last. `K` has the table and the parameter
    first, and `D` and `m` the parameter.
    """
    (count, records, rows), (parameters, size, _) = tape.whitened.shape, D.shape
    side = padded(max(tape.rotations.shape[1], K.shape[3]))
    half, means = aligned(parameters * side, side), np.zeros((parameters, records, side))
    view = half.reshape(parameters, side, side)
    view[:, :size, :size], means[..., :size] = D / 2, m
    found = np.empty((count, rows, rows, parameters)), np.empty((count, records, rows, parameters))
    spare = tuple(aligned(side, side) for _ in range(5))
    _differentiate(tape[:-1], which, np.ascontiguousarray(K), (half, means), found, spare)
    size = tape.sizes[-1, 1]
    return *found, 2 * view[:, :size, :size], means[..., :size]
