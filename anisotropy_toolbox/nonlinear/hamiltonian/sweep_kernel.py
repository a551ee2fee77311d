"""Sweeps that solve a linearised Hamiltonian boundary-value problem, interval by interval.

An affine map ``s -> A s + b`` is stored as ``[A b]``. With ``z = (x, p)``, ``transfer[i]`` takes
`z` across interval `i`. The Riccati solution ``graph[i] = [K m]`` says that ``x = K p + m`` at the
interval's end. Interval 0 has no width, and its graph is the left boundary condition.

A `discrete` step may have no inverse, so there ``transfer[i]`` takes `x` at the start and `p` at
the end, and gives `x` at the end and `p` at the start.
"""

import numpy as np

from ...numerics.algebraic import Array
from ...numerics.compiled import compiled
from ...numerics.elimination_kernel import solve
from ..discrete.kernel import triangularise


@compiled
def compose(outer: Array, inner: Array, out: Array) -> None:
    """The affine map `outer` after `inner`. A point is a map with no arguments."""
    size, width = inner.shape
    for i in range(len(out)):
        for j in range(width):
            total = outer[i, size] if j == width - 1 else 0.0
            for k in range(size):
                total += outer[i, k] * inner[k, j]
            out[i, j] = total


@compiled
def _lift(graph: Array) -> Array:
    """The map from `p` to `z`."""
    n = len(graph)
    lifted = np.zeros((2 * n, n + 1))
    for i in range(n):
        lifted[n + i, i] = 1
        for j in range(n + 1):
            lifted[i, j] = graph[i, j]
    return lifted


@compiled
def _carry(transfer: Array, lifted: Array, unit: Array, back: Array, graph: Array) -> None:
    """Solve (2.9) and (2.10) across one interval, as ``K = X_x p_x^-1``."""
    n = len(graph)
    image = np.empty((len(transfer), n + 1))
    compose(transfer, lifted, image)
    system = np.zeros((n, 2 * n + 1))
    for i in range(n):
        for j in range(n):
            system[i, j] = image[n + i, j]
        system[i, n + i] = 1
        system[i, 2 * n] = -image[n + i, n]
    solve(system, unit)
    for i in range(n):
        for j in range(n + 1):
            back[i, j] = system[i, n + j]
    compose(image, back, graph)


@compiled
def _carry_step(step: Array, before: Array, unit: Array, back: Array, graph: Array) -> None:
    """The same across a discrete step: Kalman's correction and prediction, with (2.16)'s term."""
    n = len(graph)
    system, arguments = np.zeros((n, 2 * n + 1)), np.zeros((2 * n, n + 1))
    for i in range(n):
        system[i, i] = arguments[n + i, i] = 1
        for j in range(n + 1):
            system[i, n + j] = step[n + i, n + j]
        for k in range(n):
            system[i, 2 * n] += step[n + i, k] * before[k, n]
            for j in range(n):
                system[i, j] -= step[n + i, k] * before[k, j]
    solve(system, unit)
    for i in range(n):
        for j in range(n + 1):
            back[i, j] = system[i, n + j]
    compose(before, back, arguments[:n])
    compose(step, arguments, graph)


@compiled
def forward(
    transfer: Array,
    graph: Array,
    back: Array,
    origin: Array,
    unit: Array,
    discrete: bool,
    first: int,
    stop: int,
) -> None:
    """Fill `graph`, and the maps from `p` at each interval's end to the solution before it.

    `back` gives `p` at the interval's start, and `origin` gives `z` at the start of the record.
    `unit` is the size of each component of `p`.
    """
    for i in range(max(first, 1), stop):
        if discrete:
            _carry_step(transfer[i], graph[i - 1], unit, back[i], graph[i])
        else:
            _carry(transfer[i], _lift(graph[i - 1]), unit, back[i], graph[i])
        compose(origin[i - 1], back[i], origin[i])


@compiled
def backward(
    graph: Array,
    back: Array,
    starts: Array,
    end: Array,
    negligible: Array,
    discrete: bool,
    first: int,
    stop: int,
) -> int:
    """Fill `starts`, the argument of each `transfer`, from ``p = end`` at the end of the last.

    Before interval `first` the sweep ends where `x` changes by less than `negligible`. Returns
    the earliest interval reached.
    """
    n = graph.shape[1]
    p, earlier, x = end.copy(), np.empty((n, 1)), np.empty((n, 1))
    for i in range(stop - 1, -1, -1):
        later = p
        if i > 0:
            compose(back[i], p, earlier)
            p, earlier = earlier, p
        compose(graph[max(i - 1, 0)], p, x)
        still = i < first
        for j in range(n):
            still = still and abs(x[j, 0] - starts[i, j, 0]) < negligible[j]
            starts[i, j, 0], starts[i, n + j, 0] = x[j, 0], later[j, 0] if discrete else p[j, 0]
        if still:
            return i
    return 0


@compiled
def fill(maps: Array, starts: Array, stages: Array) -> None:
    """The solution ``(x, p, v)`` at every stage, from the `starts` of the intervals."""
    point = np.empty((maps.shape[2], 1))
    for i in range(len(maps)):
        for stage in range(maps.shape[1]):
            compose(maps[i, stage], starts[i], point)
            for j in range(len(point)):
                stages[i, stage, j] = point[j, 0]


@compiled
def fill_causal(
    maps: Array, graph: Array, starts: Array, stages: Array, unit: Array, first: int, stop: int
) -> None:
    """The solution at every stage of the problem that ends there, with ``p = 0``."""
    n = graph.shape[1]
    back, unused = np.empty((n, n + 1)), np.empty((n, n + 1))
    p, point = np.empty((n, 1)), np.empty((maps.shape[2], 1))
    for i in range(first, stop):
        lifted = _lift(graph[max(i - 1, 0)])
        for stage in range(maps.shape[1]):
            _carry(maps[i, stage], lifted, unit, back, unused)
            for j in range(n):
                p[j, 0] = back[j, n]
            compose(lifted, p, starts[i])
            compose(maps[i, stage], starts[i], point)
            for j in range(len(point)):
                stages[i, stage, j] = 0.0 if n <= j < 2 * n else point[j, 0]


@compiled
def future_conditions(transfer: Array, end: Array, discrete: bool) -> Array:
    """Carry the right boundary condition ``end z = 0`` back to the end of every interval.

    The rows of each condition are kept orthonormal. Solved for `p`, as in a Riccati equation, they
    would grow without bound wherever a growing mode has no noise.
    """
    count, n = len(transfer), len(end)
    found = np.empty((count, n, 2 * n))
    # Each column is an equation in p at the end of a discrete step, and in x and p at its start.
    equations = np.empty((3 * n, 2 * n))
    for i in range(count - 1, -1, -1):
        R = found[i]
        for e in range(n):
            for a in range(2 * n):
                R[e, a] = end[e, a] if i == count - 1 else equations[n + a, n + e]
            for other in range(e + 1):  # Gram-Schmidt
                product = 0.0
                for a in range(2 * n):
                    product += R[e, a] * R[other, a]
                for a in range(2 * n):
                    R[e, a] = (
                        R[e, a] - product * R[other, a] if other < e else R[e, a] / product**0.5
                    )
        for e in range(n):
            for b in range(2 * n):
                total = R[e, b] if discrete and b >= n else 0.0
                for a in range(n if discrete else 2 * n):
                    total += R[e, a] * transfer[i, a, b]
                row = b - n if discrete and b >= n else n + b
                equations[row, n + e], equations[row, e] = total, transfer[i, n + e, b]
            for b in range(n if discrete else 0):
                equations[2 * n + b, n + e], equations[2 * n + b, e] = 0.0, -1.0 * (b == e)
        if discrete:
            triangularise(equations, n)
    return found


@compiled
def chain(transfer: Array, start: Array) -> Array:
    """Solve a Cauchy problem: the map `start`, and its images after each interval."""
    images = np.empty((len(transfer) + 1, start.shape[0], start.shape[1]))
    for i in range(start.shape[0]):
        for j in range(start.shape[1]):
            images[0, i, j] = start[i, j]
    for i in range(len(transfer)):
        compose(transfer[i], images[i], images[i + 1])
    return images
