"""The compiled filter for many records at once, with one record in each entry of a vector.

It takes steps with no past states, exact measurements, angles or gate. The records may have
different gaps, and otherwise share one covariance recursion. ``M`` is the array of
`equations.condition`, transposed: it has a row for each row of ``U`` and each noise, and a column
for each equation and then each state. Column ``j`` of a matrix is stored from ``WIDTH * j`` on.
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
    sqrt,
    store,
    unless_nan,
)
from ..equations import LOG_TWO_PI
from ..recursion import RUNAWAY, Belief, Outcome, Steps
from .root_kernel import UNDERFLOW


@inlined
def _eliminate(
    M: Array,
    height: int,
    pivot: int,
    end: int,
    present: Any,
    work: Array,
    result: Array,
    line: int,
    shift: int,
) -> Any:
    """Rotate column `pivot` of `M`, where `present` is 1, into a row; return the column's norm.

    The row goes to ``result[line]``, `shift` columns to the left. It stops before column `end`.
    The column is zero past the first `height` rows.
    """
    short_loops()
    variance = full(UNDERFLOW)
    deviation = sqrt(variance)
    for c in range(height):
        entry = present * load(M, c, WIDTH * pivot)
        variance = variance + entry * entry
        before, deviation = deviation, sqrt(variance)
        inverse = 1.0 / deviation
        store(work, c, 0, before * inverse)
        store(work, c, WIDTH, entry * inverse)
    for j in range(pivot, end):
        total = full(0.0)
        for c in range(height):
            cosine, sine, entry = load(work, c, 0), load(work, c, WIDTH), load(M, c, WIDTH * j)
            store(M, c, WIDTH * j, cosine * entry - sine * total)
            total = cosine * total + sine * entry
        store(result, line, WIDTH * (j - shift), total)
    return deviation


@inlined
def _fill(M: Array, system: Array, U: Array, top: int, n: int) -> None:
    short_loops()
    equations, noises = len(system), len(M) - n
    for i in range(equations):
        for c in range(noises):
            store(M, n + c, WIDTH * i, full(system[i, c]))
        for c in range(n):
            total = full(0.0)
            for j in range(c, n):
                total = total + system[i, noises + j] * load(U, top + c, WIDTH * j)
            store(M, c, WIDTH * i, total)
    for j in range(n):
        for c in range(len(M)):
            entry = load(U, top + c, WIDTH * j) if c < n else full(0.0)
            store(M, c, WIDTH * (equations + j), entry)


@inlined
def _predict(table: Array, equations: int, z: Array, block: int, means: Array) -> None:
    """The mean of each column of ``M``, before the measurements."""
    short_loops()
    for i in range(0, equations, 4):  # four at a time share the overhead of the inner loop
        a = b = c = d = full(0.0)
        for j in range(len(table)):
            x, weights = load(z, block, WIDTH * j), table[j, i:]
            a, b = a + weights[0] * x, b + weights[1] * x
            c, d = c + weights[2] * x, d + weights[3] * x
        store(means, i, 0, a)
        store(means, i + 1, 0, b)
        store(means, i + 2, 0, c)
        store(means, i + 3, 0, d)
    for j in range(len(table)):
        store(means, equations + j, 0, load(z, block, WIDTH * j))


@lean
def _sweep(steps: Any, early: int, starts: Array, belief: Any, outcome: Any, spare: Any) -> None:
    short_loops()
    systems, which, targets, drives, heights, tables = steps
    (U, z, loglik), (values, P), (M, gains, deviations, means, work) = belief, outcome, spare
    rows, n, equations = targets.shape[1], drives.shape[1], systems.shape[1]
    shown, last, shared = P.shape[1], values.shape[1] - 2 * early, P.shape[3] == 1
    squares = full(0.0)
    for k in range(len(which)):
        system, table, target, value = systems[which[k]], tables[which[k]], targets[k], values[k]
        for block, start in enumerate(starts):
            if block == 0 or not shared:
                _fill(M, system, U, n * block, n)
                for row in range(rows + 1):
                    for i in range(shown if row == early else 0):
                        for j in range(i + 1):
                            total = full(0.0)
                            for c in range(heights[early - 1] if early else n):
                                left = load(M, c, WIDTH * (equations + i))
                                total = total + left * load(M, c, WIDTH * (equations + j))
                            if shared:
                                store(work, 0, 0, total)
                                P[k, i, j, 0] = P[k, j, i, 0] = work[0, 0]
                            else:
                                store(P[k, i], j, start, total)
                                store(P[k, j], i, start, total)
                    if row < rows:
                        present = unless_nan(load(target, row, start), full(1.0))
                        end = equations + n
                        size = _eliminate(M, heights[row], row, end, present, work, gains, row, 0)
                        store(deviations, row, 0, size)
                for i in range(n):
                    row, line = rows + i, n * block + i
                    _eliminate(M, heights[row], row, rows + n, full(1.0), work, U, line, rows)
                for row in range(early):
                    for r in range(WIDTH):
                        deviations[row, WIDTH + r] = math.log(deviations[row, r]) + LOG_TWO_PI / 2

            _predict(table, equations, z, block, means)
            for row in range(early):
                innovation = load(target, row, start) - load(means, row, 0)
                store(value, last + row, start, innovation)
                squares = squares + unless_nan(innovation, innovation * innovation)
            for row in range(rows + 1):
                for i in range(last if row == early else 0):
                    store(value, i, start, load(means, equations + i if i < n else rows + i, 0))
                if row == rows:
                    break
                measured = load(target, row, start)
                white = (measured - load(means, row, 0)) / load(deviations, row, 0)
                if row < early:
                    store(value, last + early + row, start, white)
                    loss = load(deviations, row, WIDTH) + 0.5 * white * white
                    store(loglik, block, 0, load(loglik, block, 0) - unless_nan(measured, loss))
                white = unless_nan(measured, white)
                for i in range(row + 1, equations + n):
                    store(means, i, 0, load(means, i, 0) + white * load(gains, row, WIDTH * i))
            for j in range(n):
                drive = load(drives[k], j, start) if len(drives) else full(0.0)
                store(z, block, WIDTH * j, load(means, rows + j, 0) + drive)
    store(work, 0, 0, squares)


def sweep(belief: Belief, steps: Steps, outcome: Outcome) -> Belief | None:
    """Fill `outcome`, and return the belief after the steps, for at least `WIDTH` records.

    None says that a prediction was so far off that the general kernel must check what is left.
    """
    n, (_, rows, records), shared = steps.n, steps.targets.shape, belief.U.shape[2] == 1
    starts = np.minimum(np.arange(0, records, WIDTH), records - WIDTH)  # the last may overlap
    blocks = starts[:, None] + np.arange(WIDTH)
    roots = 0 * blocks[:1] if shared else blocks
    z, U = aligned(len(blocks), n * WIDTH), aligned(len(roots) * n, n * WIDTH)
    z_view, U_view = z.reshape(-1, n, WIDTH), U.reshape(-1, n, n, WIDTH)
    z_view[:] = np.moveaxis(belief.mean[:, blocks], 1, 0)
    U_view[:] = np.moveaxis(belief.U[..., roots], 2, 0)
    loglik = belief.loglik[blocks]
    height, width = steps.noises + n, steps.systems.shape[1] + n
    shapes = (height, width), (rows, width), (rows, 2), (width + 4, 1), (height, 2)
    spare = tuple(aligned(lines, WIDTH * columns) for lines, columns in shapes)
    tables = np.zeros((len(steps.systems), n, width + 4))
    tables[..., : width - n] = steps.systems[..., steps.noises :].mT
    enters = steps.systems[..., : steps.noises].any(axis=0) * np.arange(1, steps.noises + 1)
    heights = n + np.maximum.accumulate(enters.max(axis=1, initial=0))
    arrays = *map(np.ascontiguousarray, steps[:4]), heights, tables
    _sweep(arrays, steps.early, starts, (U, z, loglik), tuple(outcome[:2]), spare)
    noise = np.linalg.norm(steps.systems[:, : steps.early, : steps.noises], axis=2)
    if math.sqrt(spare[-1][0, :WIDTH].max()) > RUNAWAY / 100 * noise[noise > 0].min(initial=np.inf):
        return None
    mean, roots_after = np.empty_like(belief.mean), np.empty_like(belief.U)
    after = belief._replace(mean=mean, U=roots_after, loglik=np.empty(records))
    after.mean[:, blocks], after.loglik[blocks] = np.moveaxis(z_view, 0, 1), loglik
    after.U[..., roots] = np.moveaxis(U_view, 0, 2)
    return after
