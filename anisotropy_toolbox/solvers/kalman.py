"""The compiled square-root Kalman recursion, for a state followed by copies of its past values.

The unknowns of a step are ``z = [e; x; copies]``: unit white noise, the state, and past states
with the newest first. Their covariance is ``U'U`` with ``U`` upper triangular. Because the noise
is among the unknowns, a measurement is an exact linear equation in ``z``, and correlated or
singular noise needs no case of its own. In this order ``U`` stays banded below its diagonal when
a copy is added, so a step costs the square of the number of copies and not the cube.
"""

import math

import numpy as np

from .algebraic import Array
from .compiled import compiled

_UNDERFLOW = 1e-290  # a variance that counts as zero
_ROUNDING = 1e-15  # the share of its terms to which a sum that should be zero cancels
_RESIDUE = 1e-13  # the same, for errors that have built up over steps


@compiled
def _deviation(U: Array, column: int) -> float:
    total = 0.0
    for c in range(column + 1):
        total += U[c, column] ** 2
    return math.sqrt(total)


@compiled
def _uncancelled(U: Array, system: Array, row: int, place: Array) -> float:
    """The standard deviation that a row of the system would have if no terms cancelled."""
    total = 0.0
    for j in range(len(place)):
        if place[j] >= 0:
            total += abs(system[j, row]) * _deviation(U, place[j])
    return total


@compiled
def _measure(
    U: Array,
    z: Array,
    size: int,
    system: Array,
    row: int,
    place: Array,
    target: float,
    exact: bool,
    work: Array,
) -> None:
    """Condition on one row of the system, by rotations that keep `U` triangular."""
    for c in range(size):
        work[0, c] = work[1, c] = work[2, c] = 0.0
    innovation = target
    for j in range(len(place)):
        weight, column = system[j, row], place[j]
        if weight != 0 and column >= 0:
            innovation -= weight * z[column]
            for c in range(column + 1):
                term = weight * U[c, column]
                work[0, c] += term
                work[1, c] += abs(term)
    if exact:
        variance = 0.0
        for c in range(size):
            variance += work[0, c] ** 2
        if math.sqrt(variance) <= _RESIDUE * _uncancelled(U, system, row, place):
            return  # the measurement repeats what is known exactly
    variance = deviation = 0.0
    for c in range(size - 1, -1, -1):
        share = work[0, c]
        if share * share < _UNDERFLOW or abs(share) < _ROUNDING * work[1, c]:
            continue
        variance += share * share
        before, deviation = deviation, math.sqrt(variance)
        cosine, sine = before / deviation, share / deviation
        for i in range(np.uint64(c), np.uint64(size)):  # unsigned indices let loops vectorise
            entry, gain = U[c, i], work[2, i]
            U[c, i] = cosine * entry - sine * gain
            work[2, i] = cosine * gain + sine * entry
    if deviation == 0:
        return
    for i in range(size):
        z[i] += work[2, i] * (innovation / deviation)
        if exact and _deviation(U, i) <= _RESIDUE * abs(work[2, i]):
            for c in range(i + 1):
                U[c, i] = 0.0


@compiled
def _triangularise(V: Array, rows: int, columns: int, work: Array) -> None:
    """Householder's QR in place, over the rows that are not zero already."""
    for i in range(min(rows, columns)):
        end, largest, variance, peak = i, i, 0.0, 0.0
        for c in range(i, rows):
            entry = abs(V[c, i])
            if entry != 0:
                end = c + 1
                variance += entry * entry
                if entry > peak:
                    largest, peak = c, entry
        if variance < _UNDERFLOW:
            V[i, i] = 0.0
            continue
        if end == i + 1:
            continue
        first, last = np.uint64(i + 1), np.uint64(columns)
        # The largest row leads, or a diffuse prior would swamp the small rows in rounding.
        V[i, i], V[largest, i] = V[largest, i], V[i, i]
        for j in range(first, last):
            V[i, j], V[largest, j] = V[largest, j], V[i, j]
            work[0, j] = 0.0
        diagonal = -math.copysign(math.sqrt(variance), V[i, i])
        V[i, i] -= diagonal
        scale = 1 / (diagonal * V[i, i])
        for c in range(i, end):
            entry = V[c, i] * scale
            for j in range(first, last):
                work[0, j] += entry * V[c, j]
        for c in range(i, end):
            entry = V[c, i]
            for j in range(first, last):
                V[c, j] += entry * work[0, j]
        V[i, i] = diagonal


@compiled
def _advance(
    U: Array,
    z: Array,
    size: int,
    system: Array,
    place: Array,
    drive: Array,
    kept: Array,
    count: int,
    noises: int,
    exact: bool,
    V: Array,
    work: Array,
) -> None:
    """Replace the unknowns by fresh noise, the next state and the first `count` of `kept`."""
    n = len(drive)
    first = system.shape[1] - n
    for i in range(n):
        work[1, i] = drive[i]
    for c in range(size):
        for i in range(n):
            V[c, i] = 0.0
        for i in range(count):
            V[c, n + i] = U[c, kept[i]]
    for j in range(len(place)):
        column = place[j]
        if column >= 0:
            for i in range(n):
                work[1, i] += system[j, np.uint64(first + i)] * z[column]
            for c in range(column + 1):
                entry = U[c, column]
                if entry != 0:
                    for i in range(n):
                        V[c, i] += entry * system[j, np.uint64(first + i)]
    for i in range(n if exact else 0):
        variance = 0.0
        for c in range(size):
            variance += V[c, i] ** 2
        if math.sqrt(variance) <= _RESIDUE * _uncancelled(U, system, first + i, place):
            for c in range(size):
                V[c, i] = 0.0
    for i in range(count):
        work[1, n + i] = z[kept[i]]
    _triangularise(V, size, n + count, work)
    for c in range(noises):
        z[c] = 0.0
        for i in range(noises + n + count):
            U[c, i] = 0.0
        U[c, c] = 1.0
    for c in range(n + count):
        z[noises + c] = work[1, c]
        for i in range(np.uint64(noises + c), np.uint64(noises + n + count)):
            U[noises + c, i] = V[c, i - np.uint64(noises)] if c < size else 0.0


@compiled
def _report(U: Array, z: Array, place: Array, noises: int, mean: Array, P: Array) -> None:
    for j in range(len(place)):
        mean[j] = z[place[j]] if place[j] >= 0 else 0.0
    for i in range(len(P)):
        for j in range(i + 1):
            left, right = place[noises + i], place[noises + j]
            total = 0.0
            for c in range(min(left, right) + 1):
                total += U[c, np.uint64(left)] * U[c, np.uint64(right)]
            P[i, j] = P[j, i] = total


@compiled
def sweep(
    systems: Array,
    which: Array,
    targets: Array,
    drives: Array,
    clock: Array,
    sources: Array,
    early: int,
    exact: bool,
    U: Array,
    z: Array,
    copies: Array,
    held: int,
    means: Array,
    covariances: Array,
) -> int:
    """Run the steps, updating `U`, `z` and `copies` in place; return how many copies are held.

    ``systems[which[k]].T`` maps ``[e; x; x(sources[k])]`` to ``[targets[k]; x+ - drives[k]]``.
    A NaN target or source is left out. The first `early` targets are used before the step's
    mean and covariance are reported. `clock` has each step's instant and the last instant at
    which its state is needed; `copies` has the same pair for each of the `held` copies.
    `exact` says that some measurement has no noise.
    """
    n, rows = drives.shape[1], targets.shape[1]
    noises = systems.shape[1] - n * (1 + sources.shape[1])
    V, work = np.zeros((len(z), len(z))), np.zeros((3, len(z)))
    place, kept = np.arange(systems.shape[1]), np.arange(len(z))
    for k in range(len(which)):
        system, now, size = systems[which[k]], clock[k, 0], noises + n * (1 + held)
        for term in range(sources.shape[1]):
            source, block = sources[k, term], 0
            distance = abs(now - source)
            for slot in range(held):
                if abs(copies[slot, 0] - source) <= distance:
                    block, distance = slot + 1, abs(copies[slot, 0] - source)
            for i in range(n):
                place[noises + n * (1 + term) + i] = (
                    -1 if math.isnan(source) else noises + n * block + i
                )
        for row in range(rows + 1):
            if row == early:
                _report(U, z, place, noises, means[k], covariances[k])
            if row < rows and not math.isnan(targets[k, row]):
                _measure(U, z, size, system, row, place, targets[k, row], exact, work)
        # Move the copies down by one, past the state itself, and drop those that have expired.
        born, needed, count = now, clock[k, 1], 0
        if held and copies[0, 0] == now:
            needed = now
        for block in range(held + 1):
            following = copies[block, 0], copies[block, 1]
            if needed > now:
                copies[count, 0], copies[count, 1] = born, needed
                for i in range(n):
                    kept[n * count + i] = noises + n * block + i
                count += 1
            born, needed = following
        held = count
        _advance(U, z, size, system, place, drives[k], kept, n * held, noises, exact, V, work)
    return held
