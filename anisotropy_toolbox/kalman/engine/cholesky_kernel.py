"""The compiled filter for well-conditioned steps with no past states, angles or gate.

The triangle in `equations.condition` is also the Cholesky factor of the joint covariance ``J`` of
the measurements and the next state, which takes half the work of orthogonal transformations.
But each pivot loses as many digits as cancel in it. So this kernel stops at the first step where
more than three would be lost, and leaves that step to the general kernel.

The columns of ``J`` are the measurements and the next state, and then, from a multiple of the
vector width, the state and the outputs.
"""

import math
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
    short_loops,
    store,
    tail,
    unsigned,
)
from ..equations import LOG_TWO_PI
from ..recursion import Belief, Outcome, Steps

_LEAST_PIVOT = 1e-3  # beside the variance that it is left of
_SMALLEST = 1e-250  # of a variance, well clear of underflow


@inlined
def _gram(
    M: Array, n: int, J: Array, row: int, start: int, end: int, noise: Array, top: int
) -> None:
    """Fill part of a row of ``J = M'M + noise``."""
    short_loops()
    for i in range(start, end, WIDTH):
        total = load(noise, top + row, i)
        for c in range(unsigned(n)):
            total = total + M[c, unsigned(row)] * load(M, c, i)
        store(J, row, i, total)


@inlined
def _subtract(J: Array, pivot: int, first: int, last: int, start: int, end: int) -> None:
    """Take the outer product of row `pivot` from the rows from `first` to `last`."""
    short_loops()
    for i in range(start, end, WIDTH):
        gain = load(J, pivot, i)
        for row in range(unsigned(first), unsigned(last)):
            store(J, row, i, load(J, row, i) - J[unsigned(pivot), row] * gain)


@lean
def _sweep(steps: Any, early: int, belief: Any, outcome: Any, spare: Any) -> int:
    """`sweep` on padded arrays, in place. Returns how many steps were taken."""
    short_loops()
    tables, noise, which, targets, drives = steps
    (U, z, loglik), (values, P), (M, J, mean, least, scales) = belief, outcome, spare
    (_, rows, records), n, shown = targets.shape, drives.shape[1], P.shape[1]
    pivots, width, last = rows + n, tables.shape[1], values.shape[1] - 2 * early
    state = pivots + -pivots % WIDTH
    for k in range(len(which)):
        table, top = n * which[k], (state + n) * which[k]
        for i in range(0, width, WIDTH):
            for c in range(n):
                total = full(0.0)
                for j in range(unsigned(c), unsigned(n)):
                    total = total + U[c, j] * load(tables, table + j, i)
                store(M, c, i, total)
        for row in range(pivots):
            _gram(M, n, J, row, row - row % WIDTH, width if row < early else state, noise, top)
            least[row] = _LEAST_PIVOT * J[row, row] + _SMALLEST
        for row in range(state, state + shown):
            _gram(M, n, J, row, state, state + shown, noise, top)
            least[unsigned(row)] = _LEAST_PIVOT * J[unsigned(row), unsigned(row)]
        constant = 0.0
        for row in range(pivots):
            if row < rows and math.isnan(targets[k, row, 0]):
                continue
            if not J[row, row] > least[row]:
                return k
            scale = scales[row] = 1 / math.sqrt(J[row, row])
            start = row - row % WIDTH
            for i in range(start, width if row < early else state, WIDTH):
                store(J, row, i, scale * load(J, row, i))
            _subtract(J, row, row + 1, pivots, start, state)
            if row < early:
                _subtract(J, row, row + 1, early, state, width)
                _subtract(J, row, state, state + shown, state, state + shown)
                constant += math.log(scale) - LOG_TWO_PI / 2
        for c in range(shown):
            at = unsigned(state + c)
            if J[at, at] < least[at]:
                return k
            for j in range(shown):
                P[k, c, j] = J[at, unsigned(state + j)]
        for c in range(n):
            for i in range(0, n, WIDTH):
                store(U, c, i, tail(load(J, rows + c, rows + i), c - i))

        for r in range(records):
            for i in range(0, width, WIDTH):
                total = full(0.0)
                for j in range(n):
                    total = total + z[j, r] * load(tables, table + j, i)
                store(mean, 0, i, total)
            for row in range(early):
                values[k, unsigned(last + row), r] = targets[k, row, r] - mean[0, row]
            density = constant
            for row in range(rows):
                white = (targets[k, row, r] - mean[0, row]) * scales[row]
                if row < early:
                    values[k, unsigned(last + early + row), r] = white
                if not math.isnan(targets[k, row, r]):
                    density -= white * white / 2 if row < early else 0.0
                    for i in range(row - row % WIDTH, width if row < early else state, WIDTH):
                        store(mean, 0, i, load(mean, 0, i) + white * load(J, row, i))
            loglik[r] += density
            for i in range(last):
                values[k, i, r] = mean[0, unsigned(state + i)]
            for j in range(n):
                z[j, r] = mean[0, unsigned(rows + j)] + (drives[k, j, r] if len(drives) else 0)
    return len(which)


def sweep(belief: Belief, steps: Steps, outcome: Outcome) -> tuple[Belief, int]:
    """Fill the start of `outcome`, and return the belief after those steps and their number."""
    n, noises, rows = steps.n, steps.noises, steps.targets.shape[1]
    (count, equations, arguments), pivots = steps.systems.shape, rows + n
    state = pivots + -pivots % WIDTH
    used = state + n + equations - pivots
    width = used + -used % WIDTH
    columns = np.zeros((count, arguments, width))
    columns[..., :pivots] = steps.systems[:, :pivots].mT
    columns[:, noises:, state : state + n] = np.eye(n)
    columns[..., state + n : used] = steps.systems[:, pivots:].mT
    tables, noise = aligned(count * n, width), aligned(count * (state + n), width)
    tables.reshape(count, n, width)[:], N = columns[:, noises:], columns[:, :noises]
    np.matmul(N[..., : state + n].mT, N, noise.reshape(count, -1, width))

    U, z, loglik = aligned(n, n + -n % WIDTH), belief.mean.copy(), belief.loglik.copy()
    U[:, :n], P = belief.U[..., 0], outcome.P.reshape(outcome.P.shape[:3])
    spare = aligned(n, width), aligned(width, width), aligned(1, width), *np.ones((2, width))
    arrays = tables, noise, *map(np.ascontiguousarray, steps[1:4])
    done = _sweep(arrays, steps.early, (U, z, loglik), (outcome.values, P), spare)
    return Belief(z, U[:, :n, None], belief.copies, belief.outliers, loglik), done
