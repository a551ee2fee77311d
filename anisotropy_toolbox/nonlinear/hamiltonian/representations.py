"""Theorems 1 to 4: four other ways to solve the linearised problem.

Each rests on a basic problem with `n` free parameters, whose system in variations (2.8) gives
the equation for those parameters. Each takes the maps of ``z = (x, p)`` across the intervals,
and returns `z` at every node. Affine maps are stored as ``[A b]``.
"""

from collections.abc import Callable

import numpy as np

from ...numerics.elimination_kernel import solve
from ...systems.checks import Array
from . import sweep_kernel as sweeps
from .core import Core


def _root(condition: Array) -> Array:
    """The argument at which an affine map vanishes, with a 1 appended; NaN if there is none."""
    system = condition.copy()
    solve(system, np.abs(condition[:, :-1]).max(axis=1))
    return np.append(-system[:, -1], 1)


def _reversed(core: Core) -> Array:
    """The maps from the end of each interval to its start, last interval first."""
    transfer = core.mesh.transfer[1 : core.mesh.count][::-1]
    unit = core.unit
    inverse = np.linalg.inv(transfer[..., :-1] * unit / unit[:, None]) / unit * unit[:, None]
    return np.concatenate([inverse, -inverse @ transfer[..., -1:]], axis=2)


def _left_condition(core: Core, z: Array) -> Array:
    """``x - x0 - P0 p``, for `z` as an affine map: (2.5), in a form that lets `P0` be singular."""
    prior = core.mesh.graph[0]
    condition = z[: core.n] - prior[:, :-1] @ z[core.n :]
    condition[:, -1] -= prior[:, -1]
    return condition


def shooting(core: Core) -> Array:
    """Theorem 1: the Cauchy problem (2.6) from the left end, and ``p(t) = 0``."""
    mesh, n = core.mesh, core.n
    start = np.vstack([mesh.graph[0], np.eye(n, n + 1)])
    z = sweeps.chain(mesh.transfer[1 : mesh.count], start)
    return z @ _root(z[-1, n:])


def riccati(core: Core) -> Array:
    """Theorem 2: the estimate from (2.9)-(2.10), then (2.4) backwards from it."""
    mesh, n = core.mesh, core.n
    end = np.vstack([mesh.graph[mesh.count - 1, :, n:], np.zeros((n, 1))])
    return sweeps.chain(_reversed(core), end)[::-1, :, 0]


def backward(core: Core) -> Array:
    """Theorem 3: the Cauchy problem (4.4) from the right end, and condition (4.1)."""
    n = core.n
    z = sweeps.chain(_reversed(core), np.vstack([np.eye(n, n + 1), np.zeros((n, n + 1))]))[::-1]
    return z @ _root(_left_condition(core, z[0]))


def _future(core: Core) -> tuple[Array, Array]:
    """Sweep (4.7) from the right: `p` as a map of `x` at each node, last first, and `back`."""
    n, count = core.n, core.mesh.count
    swap = np.r_[n : 2 * n, :n]
    transfer = np.zeros((count, 2 * n, 2 * n + 1))
    transfer[1:] = _reversed(core)[:, swap][:, :, np.append(swap, 2 * n)]
    graph, back = np.zeros((2, count, n, n + 1))
    sweeps.forward(
        transfer, graph, back, np.zeros((count, 0, n + 1)), core.unit[:n], False, 1, count
    )
    return graph, back


def mixed(core: Core) -> Array:
    """Theorem 4: the boundary-value problem (4.7) for a given ``X(t0)``, and condition (2.5)."""
    n, count = core.n, core.mesh.count
    graph, back = _future(core)
    first = np.vstack([np.eye(n, n + 1), graph[-1]])
    root = _root(_left_condition(core, first))
    swapped = np.zeros((count, 2 * n, 1))
    sweeps.backward(graph, back, swapped, root[:n, None].copy(), np.zeros(n), False, 0, count)
    return np.vstack([first @ root, np.roll(swapped[:0:-1, :, 0], n, axis=1)])


REPRESENTATIONS: dict[str, Callable[[Core], Array]] = {
    "shooting": shooting,
    "riccati": riccati,
    "backward": backward,
    "mixed": mixed,
}
