"""The compiled backward pass of the smoother. See `smoothing` for the method."""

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
    tail,
    unsigned,
)
from ..recursion import Outcome, Steps, Tape
from .root_kernel import triangularise


@inlined
def multiply(
    left: Array,
    rows: int,
    inner: int,
    right: Array,
    top: int,
    start: int,
    columns: int,
    result: Array,
) -> None:
    """``result = left[:rows, :inner] @ right[top : top + inner, start : start + columns]``."""
    short_loops()
    for c in range(rows):
        for i in range(0, columns, WIDTH):
            total = full(0.0)
            for j in range(inner):
                total = total + left[c, j] * load(right, top + j, start + i)
            store(result, c, i, total)


@lean
def _backward(
    systems: Array, which: Array, flags: Any, tape: Any, outcome: Any, later: Any, spare: Any
) -> None:
    short_loops()
    rotations, loadings, priors, whitened, sizes = tape
    (values, P), (means, W), (V, X, work) = outcome, later, spare
    all_noises, noises, states, outputs = flags
    (_, records, rows), (_, equations, arguments), shown = whitened.shape, systems.shape, P.shape[1]
    for k in range(len(which) - 1, -1, -1):
        rotation, loading, size, width = rotations[k], loadings[k], sizes[k, 0], sizes[k, 1]
        height, skipped = all_noises + size, all_noises - noises
        width = min(width, height)  # any further ones have no variance
        for r in range(records):
            for i in range(0, noises + size, WIDTH):
                total = full(0.0)
                for j in range(rows):
                    total = total + whitened[k, r, j] * load(rotation, j, i)
                for j in range(width):
                    total = total + means[r, j] * load(rotation, rows + j, i)
                store(work, 1, i, total)
            for j in range(size):
                means[r, j] = work[1, unsigned(noises + j)]
            for i in range(0, arguments - all_noises, WIDTH):
                total = full(0.0)
                for j in range(size):
                    total = total + means[r, j] * load(loading, j, i)
                store(work, 1, noises + i, total)
            for j in range(arguments - all_noises):
                work[1, unsigned(noises + j)] += priors[k, r, j]
            for j in range(states):
                values[k, j, r] = work[1, unsigned(noises + j)]
            for i in range(outputs):
                value = 0.0
                equation = systems[which[k], equations - outputs + i, skipped:]
                for j in range(len(equation)):
                    value += equation[j] * work[1, j]
                values[k, states + i, r] = value
        if shown == 0:
            continue
        multiply(W, width, width, rotation, rows, noises, size, V)
        for c in range(width, height):
            for i in range(0, size, WIDTH):
                store(V, c, i, load(rotation, rows + c, noises + i))
        triangularise(V, height, size, size, height, work)
        for c in range(size):
            for i in range(0, size, WIDTH):
                store(W, c, i, tail(load(V, c, i), c - i))
        multiply(W, size, size, loading, 0, 0, shown, X)
        for i in range(shown):
            for j in range(0, shown, WIDTH):
                total = full(0.0)
                for c in range(size):
                    total = total + X[c, i] * load(X, c, j)
                store(work, 0, j, total)
            for j in range(shown):
                P[k, i, j] = work[0, j]


def backward(steps: Steps, tape: Tape, outcome: Outcome, means: Array, W: Array) -> Any:
    """Replace the estimates in `outcome` by the smoothed ones.

    `means` (a row for each record) and ``W'W`` are the smoothed mean and covariance of the whitened
    error after these steps. The result is the same pair before them.
    """
    rows, (_, equations, arguments) = steps.targets.shape[1], steps.systems.shape
    side = padded(max(tape.rotations.shape[1], arguments))
    later = aligned(len(means), side), aligned(side, side)
    later[0][:, : len(W)], later[1][: len(W), : len(W)] = means, W
    _backward(
        np.ascontiguousarray(steps.systems),
        np.ascontiguousarray(steps.which),
        (steps.noises, tape.noises, steps.states, equations - rows - steps.n),
        tape[:-1],
        (outcome.values, outcome.P.reshape(outcome.P.shape[:3])),
        later,
        (aligned(side, side), aligned(side, side), aligned(2, side)),
    )
    size = tape.sizes[0, 0]
    return later[0][:, :size], later[1][:size, :size]
