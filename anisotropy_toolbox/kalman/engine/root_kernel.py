"""What a step does to the covariance, compiled: `equations.correct` and `equations.predict`.

The unknowns of a step are ``z = [e; x; copies]``: unit white noise, the state, and past states
with the newest first. Their covariance is ``U'U`` with ``U`` upper triangular. Because the noise
is among the unknowns, a measurement is an exact linear equation in ``z``, and correlated or
singular noise needs no case of its own. In this order ``U`` stays banded below its diagonal when
a copy is added, so a step costs the square of the number of copies and not the cube.

``system[j, i]`` is the coefficient of argument ``j`` in equation ``i``, and ``place[j]`` is the
position of that argument in ``z``, or -1 if it is left out. Positions start at ``place[0]``, which
is chosen to put ``x`` at a multiple of the vector width. ``unmeasured`` is the range of the noises
that enter no measurement, so that a correction can skip them; it ends where ``x`` starts.
"""

import math

from ...numerics.algebraic import Array
from ...numerics.simd_kernel import WIDTH, full, inlined, load, short_loops, store, tail, unsigned
from ...numerics.tolerances import CANCELLATION

UNDERFLOW = 1e-290  # a variance that counts as zero
_ROUNDING = 1e-15  # a single sum that is this small beside its terms is zero


@inlined
def column_norm(U: Array, column: int, top: int, end: int) -> float:
    short_loops()
    total = 0.0
    for c in range(top, end):
        total += U[c, column] ** 2
    return math.sqrt(total)


@inlined
def _uncancelled(U: Array, system: Array, row: int, place: Array) -> float:
    """The standard deviation that an equation would have if none of its terms cancelled."""
    short_loops()
    total = 0.0
    for j in range(len(place)):
        total += abs(system[j, row]) * column_norm(U, place[j], place[0], place[j] + 1)
    return total


@inlined
def find_rotations(
    U: Array,
    size: int,
    unmeasured: tuple[int, int],
    system: Array,
    row: int,
    place: Array,
    exact: bool,
    work: Array,
    index: Array,
) -> tuple[int, float]:
    """The number of Givens rotations that one measurement needs, and its standard deviation.

    The cosines and sines go to ``work[1:3]``, and the rows of `U` that they act on to ``index[1]``.
    A measurement that repeats what is known exactly needs none.
    """
    short_loops()
    terms = 0
    for j in range(len(place)):
        if system[j, unsigned(row)] != 0 and place[j] >= 0:
            work[0, unsigned(terms)], index[0, unsigned(terms)] = system[j, unsigned(row)], place[j]
            terms += 1
    variance, deviation, count = 0.0, 0.0, 0
    for c in range(size - 1, place[0] - 1, -1):
        if unmeasured[0] <= c < unmeasured[1]:
            continue
        entry = bound = 0.0
        for j in range(terms):
            term = work[0, j] * U[unsigned(c), unsigned(index[0, j])]
            entry, bound = entry + term, bound + abs(term)
        if not (entry * entry < UNDERFLOW or abs(entry) < _ROUNDING * bound):
            variance += entry * entry
            before, deviation, at = deviation, math.sqrt(variance), unsigned(count)
            work[1, at], work[2, at], index[1, at] = before / deviation, entry / deviation, c
            count += 1
    if exact and deviation <= CANCELLATION * _uncancelled(U, system, row, place):
        count = 0
    return count, deviation


@inlined
def rotate(
    U: Array, size: int, upper: bool, count: int, work: Array, index: Array, gain: Array, line: int
) -> None:
    """Apply the rotations to `U`, which may be `upper` triangular, and fill ``gain[line]``."""
    short_loops()
    first = count if upper else 0
    for i in range(0, size, WIDTH):
        while first and index[1, unsigned(first - 1)] < i + WIDTH:
            first -= 1
        total = full(0.0)
        for j in range(unsigned(first), unsigned(count)):
            cosine, sine, entry = work[1, j], work[2, j], load(U, index[1, j], i)
            store(U, index[1, j], i, cosine * entry - sine * total)
            total = cosine * total + sine * entry
        store(gain, line, i, total)


@inlined
def triangularise(V: Array, rows: int, columns: int, end: int, band: int, work: Array) -> None:
    """Householder's QR in place, where column ``i`` has no entry past row ``i + band``.

    Only the upper triangle of the result has meaning. The further columns up to `end` undergo
    the same reflections.
    """
    short_loops()
    for i in range(min(rows, columns)):
        last, largest, variance, peak = min(rows, i + band + 1), i, 0.0, 0.0
        for c in range(i, last):
            entry = work[0, unsigned(c)] = V[unsigned(c), i]
            variance += entry * entry
            largest = c if abs(entry) > peak else largest
            peak = max(peak, abs(entry))
        if variance < UNDERFLOW:
            V[i, i] = 0.0
            continue
        # Reflect onto the largest row, or a diffuse prior would swamp the small rows in rounding.
        diagonal = -math.copysign(math.sqrt(variance), work[0, unsigned(largest)])
        lead = work[0, unsigned(largest)] - diagonal
        scale = 1 / (diagonal * lead)
        for j in range(i - i % WIDTH, end, WIDTH):
            total, leading = full(0.0), load(V, largest, j)
            for c in range(i, last):
                total = total + work[0, unsigned(c)] * load(V, c, j)
            total = scale * (total - diagonal * leading)
            for c in range(i, last):
                store(V, c, j, load(V, c, j) + work[0, unsigned(c)] * total)
            store(V, largest, j, load(V, i, j))
            store(V, i, j, leading + lead * total)


@inlined
def propagate(
    U: Array,
    size: int,
    unmeasured: tuple[int, int],
    system: Array,
    first: int,
    n: int,
    place: Array,
    kept: Array,
    count: int,
    exact: bool,
    V: Array,
) -> int:
    """Put in `V` a root for the next state and `count` copies, and return its lower bandwidth.

    The next state is the `n` equations from `first` on. The copies start at the positions `kept`.
    """
    short_loops()
    top, base = place[0], unmeasured[1]
    noises, rows = base - top, size - top
    reach = noises + n  # the next state depends on the arguments before this one
    for j in range(noises + n, len(place)):
        for i in range(n if place[j] >= 0 else 0):
            reach = j + 1 if system[j, first + i] != 0 else reach
    band = noises + n - 1 if reach == noises + n else rows
    if count:
        band = max(band, kept[count - 1] - top - n * count)
    for c in range(rows):
        for i in range(0, n, WIDTH):
            total = full(0.0)
            stop = c + 1 if unmeasured[0] <= top + c < base else reach
            for j in range(unsigned(min(c, noises + n)), unsigned(stop)):
                entry = U[unsigned(top + c), unsigned(place[j])] if place[j] >= 0 else 0.0
                total = total + entry * load(system, j, first + i)
            store(V, c, i, total)
        for block in range(max(0, (c - band) // n - 1) if count else 0, count):  # within the band
            for i in range(0, n, WIDTH):
                store(V, c, n + n * block + i, load(U, top + c, kept[block] + i))
    for i in range(n if exact else 0):
        if column_norm(V, i, 0, rows) <= CANCELLATION * _uncancelled(U, system, first + i, place):
            for c in range(rows):
                V[c, i] = 0.0
    return band


@inlined
def renew(U: Array, top: int, base: int, V: Array, rows: int, width: int) -> None:
    """Make `U` the root for fresh noise, followed by the triangle in `V`."""
    short_loops()
    for i in range(0, base + width, WIDTH):
        for c in range(top, base):
            store(U, c, i, full(0.0))
    for c in range(top, base):
        U[unsigned(c), unsigned(c)] = 1.0
    for c in range(width):
        for i in range(c - c % WIDTH, width, WIDTH):
            store(U, base + c, base + i, tail(load(V, c, i), c - i) if c < rows else full(0.0))


@inlined
def covariance(
    U: Array, unmeasured: tuple[int, int], n: int, place: Array, P: Array, k: int, work: Array
) -> None:
    """Put in ``P[k]`` the covariance of the first states among the arguments."""
    short_loops()
    top, base, shown = place[0], unmeasured[1], P.shape[1]
    for i in range(shown):
        column = place[unsigned(base - top + i)]
        for block in range(0, shown, n):
            start = max(place[unsigned(base - top + block)], 0)
            for j in range(0, n, WIDTH):
                total = full(0.0)
                for c in range(top, unmeasured[0] if column >= 0 else top):
                    total = total + U[unsigned(c), unsigned(column)] * load(U, c, start + j)
                for c in range(base, column + 1):
                    total = total + U[unsigned(c), unsigned(column)] * load(U, c, start + j)
                store(work, 0, block + j, total)
        for j in range(shown):
            P[k, i, j] = work[0, j]
