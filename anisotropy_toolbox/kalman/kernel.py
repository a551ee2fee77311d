"""The compiled square-root Kalman recursion, for a state followed by copies of its past values.

The unknowns of a step are ``z = [e; x; copies]``: unit white noise, the state, and past states
with the newest first. Their covariance is ``U'U`` with ``U`` upper triangular. Because the noise
is among the unknowns, a measurement is an exact linear equation in ``z``, and correlated or
singular noise needs no case of its own. In this order ``U`` stays banded below its diagonal when
a copy is added, so a step costs the square of the number of copies and not the cube.

``place[j]`` is the position in ``z`` of a system's argument ``j``, or -1 if it is left out.
Positions start at ``place[0]``, which puts ``x`` at a multiple of `LANES`; rows end in spare
columns, so that whole lanes can be read and written. ``z`` is stored as a matrix of one row.
``idle`` is the range of the last noises, which no measurement involves: their rows stay unit.
"""

import math
from typing import Any

import numba
import numpy as np

from ..numerics.algebraic import Array
from ..numerics.compiled import compiled
from .simd_kernel import LANES, add_scaled, load, store, tail, zeros

_UNDERFLOW = 1e-290  # a variance that counts as zero
_ROUNDING = 1e-15  # the share of its terms to which a sum that should be zero cancels
_RESIDUE = 1e-13  # the same, for errors that have built up over steps
_RUNAWAY = 1e12  # how much larger a correction may be than the estimate and its deviation

# Parts of one compiled function. They allocate nothing, so they need not count references.
_OPTIONS: dict[str, Any] = {"forceinline": True, "_nrt": False, "fastmath": {"contract"}}
_inlined = numba.njit(error_model="numpy", **_OPTIONS)
_at = np.uint64  # an unsigned index spares the test for a negative one


@_inlined
def _deviation(U: Array, column: int, top: int, end: int) -> float:
    total = 0.0
    for c in range(top, end):
        total += U[c, column] ** 2
    return math.sqrt(total)


@_inlined
def _uncancelled(U: Array, system: Array, row: int, place: Array) -> float:
    """The standard deviation that a row of the system would have if no terms cancelled."""
    total = 0.0
    for j in range(len(place)):
        total += abs(system[j, row]) * _deviation(U, place[j], place[0], place[j] + 1)
    return total


@_inlined
def _measure(
    U: Array,
    z: Array,
    size: int,
    idle: tuple[int, int],
    system: Array,
    row: int,
    place: Array,
    target: float,
    exact: bool,
    work: Array,
    index: Array,
) -> None:
    """Condition on one row of the system, by rotations that keep `U` triangular."""
    innovation, terms, top = target, 0, place[0]
    for j in range(len(place)):
        if system[j, _at(row)] != 0 and place[j] >= 0:
            work[0, terms], index[0, terms] = system[j, _at(row)], place[j]
            innovation -= work[0, terms] * z[0, _at(place[j])]
            terms += 1
    variance, deviation, turns = 0.0, 0.0, 0
    for c in range(size - 1, top - 1, -1):
        if idle[0] <= c < idle[1]:
            continue
        share = bound = 0.0
        for j in range(terms):
            term = work[0, j] * U[_at(c), _at(index[0, j])]
            share, bound = share + term, bound + abs(term)
        if not (share * share < _UNDERFLOW or abs(share) < _ROUNDING * bound):
            variance += share * share
            before, deviation = deviation, math.sqrt(variance)
            work[1, turns], work[2, turns] = before / deviation, share / deviation
            index[1, turns] = c
            turns += 1
    if turns == 0 or (exact and deviation <= _RESIDUE * _uncancelled(U, system, row, place)):
        return  # the measurement repeats what is known exactly
    first = turns
    for i in range(0, size, LANES):
        while first and index[1, _at(first - 1)] < i + LANES:
            first -= 1
        gain = zeros()
        for turn in range(_at(first), _at(turns)):
            cosine, sine, entry = work[1, turn], work[2, turn], load(U, index[1, turn], i)
            store(U, index[1, turn], i, add_scaled(add_scaled(zeros(), cosine, entry), -sine, gain))
            gain = add_scaled(add_scaled(zeros(), sine, entry), cosine, gain)
        store(z, 0, i, add_scaled(load(z, 0, i), innovation / deviation, gain))
        store(work, 0, i, gain)
    for i in range(top, size if exact or abs(target) < 1e-10 * abs(innovation) else 0):
        left, moved = _deviation(U, i, top, i + 1), abs(work[0, i] * innovation / deviation)
        if exact and left <= _RESIDUE * abs(work[0, i]):
            for c in range(top, i + 1):
                U[c, i] = 0.0
        elif left > 0 and moved > _RUNAWAY * (left + abs(z[0, i])):
            z[0, i] = math.nan  # what remains of the prediction is its rounding error


@_inlined
def _triangularise(V: Array, rows: int, columns: int, band: int, work: Array) -> None:
    """Householder's QR in place, where column ``i`` has no entry past row ``i + band``.

    Only the upper triangle of the result has meaning.
    """
    for i in range(min(rows, columns)):
        end, largest, variance, peak = min(rows, i + band + 1), i, 0.0, 0.0
        for c in range(i, end):
            entry = work[0, _at(c)] = V[_at(c), i]
            variance += entry * entry
            largest = c if abs(entry) > peak else largest
            peak = max(peak, abs(entry))
        if variance < _UNDERFLOW:
            V[i, i] = 0.0
            continue
        # Reflect onto the largest row, or a diffuse prior would swamp the small rows in rounding.
        diagonal = -math.copysign(math.sqrt(variance), work[0, _at(largest)])
        lead = work[0, _at(largest)] - diagonal
        scale = 1 / (diagonal * lead)
        for j in range(i - i % LANES, columns, LANES):
            total, leading = zeros(), load(V, largest, j)
            for c in range(i, end):
                total = add_scaled(total, work[0, _at(c)], load(V, c, j))
            total = add_scaled(zeros(), scale, add_scaled(total, -diagonal, leading))
            for c in range(i, end):
                store(V, c, j, add_scaled(load(V, c, j), work[0, _at(c)], total))
            store(V, largest, j, load(V, i, j))
            store(V, i, j, add_scaled(leading, lead, total))


@_inlined
def _advance(
    U: Array,
    z: Array,
    size: int,
    idle: tuple[int, int],
    system: Array,
    first: int,
    place: Array,
    drive: Array,
    kept: Array,
    count: int,
    exact: bool,
    V: Array,
    work: Array,
) -> None:
    """Replace the unknowns by fresh noise, the next state and `count` copies.

    The next state is the system's rows from `first` on. The copies start at the positions `kept`.
    """
    n, top = len(drive), place[0]
    base, noises = idle[1], idle[1] - top
    rows, width = size - top, n * (1 + count)
    for i in range(0, n, LANES):
        total = zeros()
        for j in range(len(place)):
            if place[j] >= 0:
                total = add_scaled(total, z[0, _at(place[j])], load(system, j, first + i))
        store(work, 1, i, total)
    reach = noises + n  # the next state depends on the arguments before this one
    for j in range(noises + n, len(place)):
        for i in range(n if place[j] >= 0 else 0):
            reach = j + 1 if system[j, first + i] != 0 else reach
    band = noises + n - 1 if reach == noises + n else rows
    if count:
        band = max(band, kept[count - 1] - top - n * count)
    for c in range(rows):
        for i in range(0, n, LANES):
            total = zeros()
            stop = c + 1 if idle[0] <= top + c < base else reach
            for j in range(_at(min(c, noises + n)), _at(stop)):
                entry = U[_at(top + c), _at(place[j])] if place[j] >= 0 else 0.0
                total = add_scaled(total, entry, load(system, j, first + i))
            store(V, c, i, total)
        for block in range(max(0, (c - band) // n - 1) if count else 0, count):  # within the band
            for i in range(0, n, LANES):
                store(V, c, n + n * block + i, load(U, top + c, kept[block] + i))
    for i in range(n if exact else 0):
        if _deviation(V, i, 0, rows) <= _RESIDUE * _uncancelled(U, system, first + i, place):
            for c in range(rows):
                V[c, i] = 0.0
    for block in range(count):
        for i in range(n):
            work[1, n + n * block + i] = z[0, kept[block] + i]
    _triangularise(V, rows, width, band, work)
    for i in range(0, base + width, LANES):
        store(z, 0, i, zeros() if i < base else load(work, 1, i - base))
        for c in range(top, base):
            store(U, c, i, zeros())
    for c in range(top, base):
        U[_at(c), _at(c)] = 1.0
    for i in range(n):
        z[0, _at(base + i)] += drive[i]
    for c in range(width):
        for i in range(c - c % LANES, width, LANES):
            store(U, base + c, base + i, tail(load(V, c, i), c - i) if c < rows else zeros())


@_inlined
def _report(
    U: Array, z: Array, place: Array, noises: int, n: int, mean: Array, P: Array, work: Array
) -> None:
    for j in range(len(place)):
        mean[j] = z[0, _at(place[j])] if place[j] >= 0 else 0.0
    for i in range(len(P)):
        column = place[_at(noises + i)]
        for block in range(0, len(P), n):
            start = max(place[_at(noises + block)], 0)
            for j in range(0, n, LANES):
                total = zeros()
                for c in range(place[0], column + 1):
                    total = add_scaled(total, U[_at(c), _at(column)], load(U, c, start + j))
                store(work, 0, block + j, total)
        for j in range(len(P)):
            P[i, j] = work[0, j]


@compiled
def _sweep(
    systems: Array,
    which: Array,
    targets: Array,
    drives: Array,
    clock: Array,
    sources: Array,
    early: int,
    exact: bool,
    idle: tuple[int, int],
    U: Array,
    V: Array,
    z: Array,
    copies: Array,
    held: int,
    means: Array,
    covariances: Array,
) -> int:
    """`sweep` on padded arrays, in place. Returns how many copies are held at the end."""
    n, rows, arguments = drives.shape[1], targets.shape[1], systems.shape[1]
    noises = arguments - n * (1 + sources.shape[1])
    top, base = idle[1] - noises, idle[1]
    longest = max(len(U), arguments + LANES)
    work, index = np.zeros((3, longest)), np.zeros((2, longest), np.int64)
    place, kept = np.arange(top, top + arguments), np.arange(0, len(copies))
    for k in range(len(which)):
        system, now, size = systems[which[k]], clock[k, 0], base + n * (1 + held)
        for term in range(sources.shape[1]):
            source, block = sources[k, term], 0
            distance = abs(now - source)
            for slot in range(held):
                if abs(copies[slot, 0] - source) <= distance:
                    block, distance = slot + 1, abs(copies[slot, 0] - source)
            for i in range(n):
                position = -1 if math.isnan(source) else base + n * block + i
                place[noises + n * (1 + term) + i] = position
        for row in range(rows + 1):
            if row == early:
                _report(U, z, place, noises, n, means[k], covariances[k], work)
            if row < rows and not math.isnan(targets[k, row]):
                _measure(U, z, size, idle, system, row, place, targets[k, row], exact, work, index)
        # Move the copies down by one, past the state itself, and drop those that have expired.
        born, needed, count = now, clock[k, 1], 0
        if held and copies[0, 0] == now:
            needed = now
        for block in range(held + 1):
            following = copies[block, 0], copies[block, 1]
            if needed > now:
                copies[count, 0], copies[count, 1], kept[count] = born, needed, base + n * block
                count += 1
            born, needed = following
        held = count
        _advance(U, z, size, idle, system, rows, place, drives[k], kept, held, exact, V, work)
    return held


def sweep(
    belief: tuple[Array, Array, Array], steps: tuple[Any, ...], capacity: int, shown: int
) -> tuple[tuple[Array, Array, Array], Array, Array]:
    """The belief after the steps, each step's mean arguments, and `shown` rows of covariance.

    `belief` and `steps` are as in `kalman.recursion`. At most `capacity` copies are held at once.
    """
    systems, (early, exact) = steps[0], steps[6:]
    which, targets, drives, clock, sources = map(np.ascontiguousarray, steps[1:6])
    (count, n), (tables, rows, arguments) = drives.shape, systems.shape
    noises, held = arguments - n * (1 + sources.shape[1]), len(belief[2])
    base = noises + -noises % LANES
    side = base + LANES * (2 + n * (1 + capacity) // LANES)
    U, V, z = _aligned(side, side), _aligned(side, side), _aligned(1, side)
    copies = np.zeros((capacity + 1, 2))
    U[:base, :base] = np.eye(base)
    used = slice(base, base + n * (1 + held))
    z[0, used], U[used, used], copies[:held] = belief
    padded = np.zeros((tables, arguments, rows + LANES))
    padded[..., :rows] = systems.mT
    means, P = np.empty((count, arguments)), np.empty((count, shown, shown))
    measured = np.flatnonzero(systems[:, : rows - n, :noises].any(axis=(0, 1)))
    idle = base - noises + int(measured.max(initial=-1)) + 1, base
    inputs = padded, which, targets, drives, clock, sources, early, exact, idle
    held = _sweep(*inputs, U, V, z, copies, held, means, P)
    used = slice(base, base + n * (1 + held))
    return (z[0, used], U[used, used], copies[:held]), means, P


def _aligned(rows: int, columns: int) -> Array:
    """Zeros whose lanes do not straddle cache lines."""
    spare = np.zeros(rows * columns + LANES)
    first = -spare.ctypes.data // 8 % LANES
    return spare[first : first + rows * columns].reshape(rows, columns)
