"""The compiled filter, for records that share their covariance. `plain.sweep` does the same.

`root_kernel` describes the unknowns and their positions. Row ``r`` of ``z`` holds their mean in
record ``r``.
"""

import math
from typing import Any

import numpy as np

from ...estimation.angles import TURN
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
    unsigned,
)
from ...numerics.tolerances import CANCELLATION
from ..equations import LOG_TWO_PI
from ..recursion import RUNAWAY, Belief, Outcome, Steps, Tape, most_copies
from .gate import PATIENCE
from .root_kernel import (
    column_norm,
    covariance,
    find_rotations,
    propagate,
    renew,
    rotate,
    triangularise,
)


@inlined
def _evaluate(
    system: Array, first: int, count: int, place: Array, z: Array, r: int, work: Array
) -> None:
    """Put in ``work[0]`` the means of `count` equations in record `r`."""
    short_loops()
    for i in range(0, count, WIDTH):
        total = full(0.0)
        for j in range(len(place)):
            if place[j] >= 0:
                total = total + z[r, unsigned(place[j])] * load(system, j, first + i)
        store(work, 0, i, total)


@inlined
def _copy(source: Array, target: Array, rows: int, columns: int) -> None:
    short_loops()
    for c in range(rows):
        for i in range(0, columns, WIDTH):
            store(target, c, i, load(source, c, i))


@inlined
def _identity(T: Array, top: int, size: int, tracked: int) -> None:
    """Start the rotation of a step, of which only the last `tracked` columns are wanted."""
    short_loops()
    for c in range(top, size):
        for i in range(0, tracked, WIDTH):
            store(T, c, i, full(0.0))
    for i in range(tracked):
        T[unsigned(size - tracked + i), i] = 1.0


@inlined
def _locate(
    place: Array, sources: Array, k: int, now: float, copies: Array, held: int, n: int
) -> None:
    """Point each past state among the arguments at the copy that is nearest to it in time."""
    short_loops()
    first = len(place) - n * sources.shape[1]
    for term in range(sources.shape[1]):
        source, block = sources[k, term], 0
        distance = abs(now - source)
        for slot in range(held):
            if abs(copies[slot, 0] - source) <= distance:
                block, distance = slot + 1, abs(copies[slot, 0] - source)
        for i in range(n):
            position = place[first - n] + n * block + i
            place[first + n * term + i] = -1 if math.isnan(source) else position


@inlined
def _retain(
    copies: Array, held: int, now: float, needed: float, base: int, n: int, kept: Array
) -> int:
    """Add a copy of the state if it is `needed` later, drop the expired ones, and count them."""
    short_loops()
    expiry = -math.inf if math.isnan(needed) else now
    born, count = now, 0
    if held and copies[0, 0] == now:
        needed = math.nan
    for block in range(held + 1):
        following = copies[block, 0], copies[block, 1]
        if needed > expiry:
            copies[count, 0], copies[count, 1], kept[count] = born, needed, base + n * block
            count += 1
        born, needed = following
    return count


@lean
def _sweep(
    steps: Any, screen: Any, flags: Any, belief: Any, held: int, outcome: Any, tape: Any, spare: Any
) -> int:
    """`sweep` on padded arrays, in place. Returns how many copies are held at the end."""
    short_loops()
    systems, which, targets, drives, clock, sources = steps
    sensors, limits, angles = screen
    early, states, exact, unmeasured, taped_noises = flags
    U, z, copies, outliers, loglik = belief
    values, P, rejected = outcome
    rotations, loadings, priors, whitened, sizes = tape
    V, T, U_before, z_before, work, index, place, kept, squares = spare
    (_, rows, records), n, taping = targets.shape, drives.shape[1], len(sizes) > 0
    top, base = place[0], unmeasured[1]
    noises, last = base - top, values.shape[1] - 2 * early
    for k in range(len(which)):
        system, now, size = systems[which[k]], clock[k, 0], base + n * (1 + held)
        sensor, tracked = sensors[k], taped_noises + size - base
        _locate(place, sources, k, now, copies, held, n)
        if taping:
            _identity(T, top, size, tracked)
            sizes[k, 0] = size - base
            for j in range(len(place) - noises):
                position = place[noises + j]
                for c in range(base, position + 1):
                    loadings[k, unsigned(c - base), j] = U[unsigned(c), unsigned(position)]
                for r in range(records if position >= 0 else 0):
                    priors[k, r, j] = z[r, unsigned(position)]
        gated = limits[sensor, early] < math.inf
        if gated:
            _copy(U, U_before, size, size)
            _copy(z, z_before, records, size)
        for r in range(records):
            _evaluate(system, 0, early, place, z, r, work)
            squares[r] = 0.0
            for row in range(early):
                values[k, last + row, r] = targets[k, row, r] - work[0, row]
                values[k, last + early + row, r] = math.nan
        used, logs = 0, 0.0
        for row in range(rows + 1):  # the correction, and the report after the early rows
            if row == early:
                if gated and used:  # as in `gate.judge`
                    outside = squares[0] > limits[sensor, used]
                    count = outliers[sensor] + (1 if outside else -1)
                    outliers[sensor] = min(max(count, 0), 2 * PATIENCE)
                    rejected[k] = outside and count <= PATIENCE
                if gated and rejected[k]:
                    _copy(U_before, U, size, size)
                    _copy(z_before, z, records, size)
                    if taping:
                        _identity(T, top, size, tracked)
                        for i in range(early):
                            whitened[k, 0, i] = 0.0
                            for j in range(tracked):
                                rotations[k, i, j] = 0.0
                else:
                    for r in range(records):
                        loglik[r] -= logs + (squares[r] + used * LOG_TWO_PI) / 2
                covariance(U, unmeasured, n, place, P, k, work)
                for r in range(records):
                    _evaluate(system, rows + n, last - states, place, z, r, work)
                    for i in range(states):
                        position = place[unsigned(noises + i)]
                        values[k, i, r] = z[r, unsigned(position)] if position >= 0 else 0.0
                    for i in range(last - states):
                        values[k, unsigned(states + i), r] = work[0, i]
            if row == rows or math.isnan(targets[k, row, 0]):
                continue
            count, deviation = find_rotations(
                U, size, unmeasured, system, row, place, exact, work, index
            )
            if count:
                rotate(U, size, True, count, work, index, work, 3)
                if taping:
                    rotate(T, tracked, False, count, work, index, rotations[k], row)
                used, logs = used + 1, logs + math.log(deviation)
            for r in range(records):
                innovation = targets[k, row, r]
                for j in range(len(place)):
                    if place[j] >= 0:
                        innovation -= system[j, row] * z[r, unsigned(place[j])]
                if row < early and angles[sensor, row]:
                    turns = TURN * np.rint(innovation / TURN)
                    innovation -= turns
                    targets[k, row, r] -= turns
                    values[k, last + row, r] -= turns
                if count == 0:
                    continue
                white = innovation / deviation
                for i in range(0, size, WIDTH):
                    store(z, r, i, load(z, r, i) + white * load(work, 3, i))
                squares[r] += white * white
                if row < early:
                    values[k, last + early + row, r] = white
                if taping:
                    whitened[k, r, row] = white
                suspect = exact or abs(targets[k, row, r]) < 1e-10 * abs(innovation)
                for i in range(top, size if suspect else 0):
                    left = column_norm(U, i, top, i + 1)
                    if exact and left <= CANCELLATION * abs(work[3, i]):
                        for c in range(top, i + 1):
                            U[c, i] = 0.0
                    elif left > 0 and abs(work[3, i] * white) > RUNAWAY * (left + abs(z[r, i])):
                        z[r, i] = math.nan  # what remains of the prediction is its rounding error

        # The prediction.
        held = _retain(copies, held, now, clock[k, 1], base, n, kept)
        height, width = size - top, n * (1 + held)
        for r in range(records):
            _evaluate(system, rows, n, place, z, r, work)
            for i in range(n if len(drives) else 0):
                work[0, i] += drives[k, i, r]
            for block in range(held):
                for i in range(n):
                    work[0, n + n * block + i] = z[r, kept[block] + i]
            for i in range(0, base + width, WIDTH):
                store(z, r, i, full(0.0) if i < base else load(work, 0, i - base))
        band = propagate(U, size, unmeasured, system, rows, n, place, kept, held, exact, V)
        offset = width + -width % WIDTH
        for c in range(height if taping else 0):
            for i in range(0, tracked, WIDTH):
                store(V, c, offset + i, load(T, top + c, i))
        triangularise(V, height, width, offset + tracked if taping else width, band, work)
        renew(U, top, base, V, height, width)
        if taping:
            sizes[k, 1] = width
            for c in range(height):
                for i in range(0, tracked, WIDTH):
                    store(rotations[k], rows + c, i, load(V, c, offset + i))
    return held


def sweep(belief: Belief, steps: Steps, outcome: Outcome, tape: Tape | None = None) -> Belief:
    """Fill `outcome` and `tape`, and return the belief after the steps."""
    n, noises, (_, rows, records) = steps.n, steps.noises, steps.targets.shape
    held, capacity = len(belief.copies), most_copies(belief, steps.clock)
    base = noises + -noises % WIDTH
    side = padded(base + n * (1 + capacity))
    U, z, copies = aligned(side, side), aligned(records, side), np.zeros((capacity + 1, 2))
    U[:base, :base] = np.eye(base)
    used = slice(base, base + n * (1 + held))
    z[:, used], U[used, used], copies[:held] = belief.mean.T, belief.U[..., 0], belief.copies
    outliers, loglik = belief.outliers.copy(), belief.loglik.copy()

    _, equations, arguments = steps.systems.shape
    measured = np.flatnonzero(steps.systems[:, :rows, :noises].any(axis=(0, 1)))
    unmeasured = base - noises + int(measured.max(initial=-1)) + 1, base
    longest = padded(max(side, equations))
    spare = (
        aligned(side, 2 * side if tape else side),
        aligned(side if tape else 0, side),
        np.empty_like(U),
        np.empty_like(z),
        aligned(4, padded(max(longest, arguments))),
        np.zeros((2, max(side, arguments)), np.int64),
        np.arange(base - noises, base - noises + arguments),
        np.zeros(capacity + 1, np.int64),
        np.zeros(records),
    )
    held = _sweep(
        (_transposed(steps.systems), *map(np.ascontiguousarray, steps[1:6])),
        tuple(steps.screen),
        (steps.early, steps.states, steps.exact, unmeasured, tape.noises if tape else 0),
        (U, z, copies, outliers, loglik),
        held,
        (outcome.values, outcome.P.reshape(outcome.P.shape[:3]), outcome.rejected),
        tape[:-1] if tape else _NO_TAPE,
        spare,
    )
    used = slice(base, base + n * (1 + held))
    return Belief(z[:, used].T, U[used, used, None], copies[:held], outliers, loglik)


def record_tape(belief: Belief, steps: Steps, outcome: Outcome, noises: int) -> tuple[Belief, Tape]:
    """`sweep`, with the tape of its rotations. `noises` is 0, or the number of noises."""
    count, rows, records = steps.targets.shape
    size = steps.n * (1 + most_copies(belief, steps.clock))
    height, arguments = steps.noises + size, steps.systems.shape[2] - steps.noises
    tape = Tape(
        np.zeros((count, rows + height, noises + size + -size % WIDTH + -noises % WIDTH)),
        np.zeros((count, size, arguments + -arguments % WIDTH)),
        np.zeros((count, records, arguments)),
        np.zeros((count, records, rows)),
        np.zeros((count, 2), np.int64),
        noises,
    )
    return sweep(belief, steps, outcome, tape), tape


def _transposed(systems: Array) -> Array:
    """The systems with a row for each argument, and spare columns for whole vectors."""
    tables, equations, arguments = systems.shape
    result = np.zeros((tables, arguments, equations + WIDTH))
    result[..., :equations] = systems.mT
    return result


_NO_TAPE = (*np.zeros((4, 0, 0, 0)), np.zeros((0, 2), np.int64))
