"""The compiled filter for many records at once, with one record in each entry of a vector.

It takes steps with no past states, exact measurements, angles or gate. The records may have
different gaps, and otherwise share one covariance recursion. ``M`` is the array of
`equations.condition`, transposed: it has a row for each noise and each row of ``U``, and a column
for each equation and then each state. Column ``j`` of a matrix is stored from ``WIDTH * j`` on.
"""

import math
from typing import Any

import numpy as np

from ...numerics.algebraic import Array
from ...numerics.compiled import compiled
from ...numerics.simd_kernel import WIDTH, aligned, full, inlined, load, sqrt, store, unless_nan
from ..equations import LOG_TWO_PI
from ..recursion import Belief, Outcome, Steps
from .root_kernel import UNDERFLOW


@inlined
def _eliminate(
    M: Array, pivot: int, end: int, present: Any, work: Array, result: Array, line: int, shift: int
) -> Any:
    """Rotate column `pivot` of `M`, where `present` is 1, into a row; return the column's norm.

    The row goes to ``result[line]``, `shift` columns to the left. It stops before column `end`.
    """
    variance = full(UNDERFLOW)
    deviation = sqrt(variance)
    for c in range(len(M)):
        entry = present * load(M, c, WIDTH * pivot)
        variance = variance + entry * entry
        before, deviation = deviation, sqrt(variance)
        store(work, c, 0, before / deviation)
        store(work, c, WIDTH, entry / deviation)
    for j in range(pivot, end):
        total = full(0.0)
        for c in range(len(M)):
            cosine, sine, entry = load(work, c, 0), load(work, c, WIDTH), load(M, c, WIDTH * j)
            store(M, c, WIDTH * j, cosine * entry - sine * total)
            total = cosine * total + sine * entry
        store(result, line, WIDTH * (j - shift), total)
    return deviation


@inlined
def _fill(M: Array, system: Array, U: Array, top: int, n: int) -> None:
    equations, noises = len(system), len(M) - n
    for i in range(equations):
        for c in range(noises):
            store(M, c, WIDTH * i, full(system[i, c]))
        for c in range(n):
            total = full(0.0)
            for j in range(c, n):
                total = total + system[i, noises + j] * load(U, top + c, WIDTH * j)
            store(M, noises + c, WIDTH * i, total)
    for j in range(n):
        for c in range(len(M)):
            entry = load(U, top + c - noises, WIDTH * j) if c >= noises else full(0.0)
            store(M, c, WIDTH * (equations + j), entry)


@compiled
def _sweep(steps: Any, early: int, starts: Array, belief: Any, outcome: Any, spare: Any) -> None:
    systems, which, targets, drives = steps
    (U, z, loglik), (values, P), (M, gains, deviations, means, work) = belief, outcome, spare
    rows, n, (_, equations, arguments) = targets.shape[1], drives.shape[1], systems.shape
    shown, last, shared = P.shape[1], values.shape[1] - 2 * early, P.shape[3] == 1
    for k in range(len(which)):
        system, target, value = systems[which[k]], targets[k], values[k]
        for block, start in enumerate(starts):
            if block == 0 or not shared:
                _fill(M, system, U, n * block, n)
                for row in range(rows + 1):
                    for i in range(shown if row == early else 0):
                        for j in range(shown):
                            total = full(0.0)
                            for c in range(len(M)):
                                left = load(M, c, WIDTH * (equations + i))
                                total = total + left * load(M, c, WIDTH * (equations + j))
                            store(work, 0, 0, total)
                            for r in range(1 if shared else WIDTH):
                                P[k, i, j, start + r] = work[0, r]
                    if row < rows:
                        present = unless_nan(load(target, row, start), full(1.0))
                        size = _eliminate(M, row, equations + n, present, work, gains, row, 0)
                        store(deviations, row, 0, size)
                for i in range(n):
                    _eliminate(M, rows + i, rows + n, full(1.0), work, U, n * block + i, rows)
                for row in range(early):
                    for r in range(WIDTH):
                        deviations[row, WIDTH + r] = math.log(deviations[row, r]) + LOG_TWO_PI / 2

            for i in range(equations):
                total = full(0.0)
                for j in range(n):
                    total = total + system[i, arguments - n + j] * load(z, block, WIDTH * j)
                store(means, i, 0, total)
            for j in range(n):
                store(means, equations + j, 0, load(z, block, WIDTH * j))
            for row in range(early):
                store(value, last + row, start, load(target, row, start) - load(means, row, 0))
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


def sweep(belief: Belief, steps: Steps, outcome: Outcome) -> Belief:
    """Fill `outcome`, and return the belief after the steps, for at least `WIDTH` records."""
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
    shapes = (height, width), (rows, width), (rows, 2), (width, 1), (height, 2)
    spare = tuple(aligned(lines, WIDTH * columns) for lines, columns in shapes)
    arrays = tuple(map(np.ascontiguousarray, steps[:4]))
    _sweep(arrays, steps.early, starts, (U, z, loglik), tuple(outcome[:2]), spare)
    after = Belief(*(np.empty_like(part) for part in belief[:2]), *belief[2:4], np.empty(records))
    after.mean[:, blocks], after.loglik[blocks] = np.moveaxis(z_view, 0, 1), loglik
    after.U[..., roots] = np.moveaxis(U_view, 0, 2)
    return after
