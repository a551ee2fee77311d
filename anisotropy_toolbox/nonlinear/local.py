"""The locally optimal filter (3.2)-(3.3). For a linear plant, the closed equations after (2.20).

It is (2.9)-(2.10) with the Hamiltonian linearised at the filter's own estimate and ``p = 0``.
That point is found by iteration, on several intervals at once.
"""

from collections.abc import Callable

import numpy as np

from ..errors import SolverError
from ..systems.checks import Array
from .hamiltonian import sweep_kernel as sweeps
from .hamiltonian.core import TOO_ROUGH, Core
from .hamiltonian.mesh import Mesh

_ITERATIONS, _INITIAL_ITERATIONS = 10, 60
_PATIENCE = 100
_ESCAPES = (
    "the local filter does not converge: its estimate or gain escapes to infinity, or the model "
    "is not smooth there. If the output is nonlinear, try curvature=False or a smaller P0."
)


class _Pace:
    """Ends a march that creeps towards its next sample and is not gathering speed."""

    def __init__(self, mesh: Mesh, row: int) -> None:
        self.mesh, self.attempts = mesh, 0
        self.position, self.covered = float(mesh.sample[row]), 0.0

    def check(self, row: int) -> None:
        """Count an attempt at this row."""
        self.attempts += 1
        if self.attempts % _PATIENCE:
            return
        position = self.mesh.sample[row] + self.mesh.offset[row]
        covered, left = position - self.position, 1 - self.mesh.offset[row]
        if covered < left / 100 and covered <= 2 * self.covered and self.attempts > _PATIENCE:
            raise SolverError(
                f"At t = {self.mesh.t[row, 0]:.6g} the filter stalls: the model chatters, or "
                "changes far faster than it is sampled. Smooth it, or add instants to t."
            )
        self.position, self.covered = position, covered


def start(core: Core) -> None:
    """Solve the maximum condition for `v` at the first instant, where `x` is the prior."""
    mesh, row = core.mesh, np.arange(1)
    point, damping, previous = mesh.stages[:1].copy(), 1.0, np.inf
    for _ in range(_INITIAL_ITERATIONS):
        if core.linearise(row, point, curved=False) is not None:
            break
        _solve(core, 0, 1)
        moved = core.movement(0, 1, 1)[0]
        if moved <= core.problem.tol:
            core.rescale(0, 1, keep=True)
            mesh.settled[0] = mesh.stages[0]
            return
        damping, previous = damping / 2 if moved > 0.9 * previous else damping, moved
        point += damping * (mesh.stages[:1] - point)
    trouble = core.trouble or "no unknown input fits the first measurement. Give a better v0."
    raise SolverError(f"At t = {mesh.t[0, 0]:.6g}, {trouble}")


def _solve(core: Core, first: int, stop: int) -> None:
    mesh = core.mesh
    core.forward(first, stop)
    unit = core.unit[core.n :]
    sweeps.fill_causal(mesh.maps, mesh.graph, mesh.starts, mesh.stages, unit, first, stop)


def _iterate(core: Core, first: int, stop: int, slack: float, curved: bool) -> int:
    """Iterate on these rows, and return the first that has not converged."""
    mesh = core.mesh
    rows = np.arange(first, stop)
    for _ in range(_ITERATIONS):
        failed = core.linearise(rows, mesh.stages[rows], curved)
        stop = stop if failed is None else failed
        if stop == first:
            break
        _solve(core, first, stop)
        if not np.isfinite(mesh.stages[first].sum() + mesh.graph[first].sum()):
            break
        core.rescale(first, first + 1)
        moved = core.movement(first, stop, 1)
        if moved.max() == np.inf:
            moved = moved[: moved.argmax()]
            stop = first + len(moved)
        rows = first + np.flatnonzero(moved > slack)
        first = int(rows[0]) if rows.size else stop
        if first == stop:
            break
    return first


def march(core: Core, samples: int, slack: float, tol: float, curved: bool) -> None:
    """Extend the filter by some samples. `slack` bounds the iteration's error, `tol` the mesh's."""
    mesh = core.mesh
    done = guessed = mesh.count
    mesh.extend(samples)
    widest = 1024 if core.plant.is_linear else 64 if core.plant.is_batched else 2
    batch, pace = widest, _Pace(mesh, done)
    while done < mesh.count:
        pace.check(done)
        stop = min(done + batch, mesh.count)
        mesh.stages[guessed:stop] = mesh.stages[guessed - 1, -1]
        core.trouble = ""
        reached = _iterate(core, done, stop, slack, curved)
        if reached > done:
            definite = core.is_definite(mesh.graph[done:reached, :, :-1])
            reached = reached if definite.all() else done + int(definite.argmin())
        if reached == done:
            core.rescale(done - 1, done)
            if stop == done + 1:
                mesh.split(
                    np.array([done]),
                    core.trouble
                    or (_ESCAPES if curved and not core.plant.is_linear else TOO_ROUGH),
                )
            batch, guessed = 1, done
        else:
            batch = min(widest, 2 * (reached - done))
            core.rescale(done, reached)
            count = mesh.count
            fresh = core.refine(done, reached, tol)
            guessed = reached + mesh.count - count
            reached = int(fresh[0]) if fresh.size else reached
            if reached > done:
                core.rescale(done, reached, keep=True)
            done = reached


def chunks(core: Core) -> list[int]:
    """The numbers of samples to take at a time, to the end of the record."""
    size = 256 if core.plant.is_linear else 32
    whole, rest = divmod(len(core.mesh.record.t) - 1, size)
    return [size] * whole + [rest] * (rest > 0)


def local_filter(core: Core, curved: bool, advance: Callable[[int], object]) -> tuple[Array, Array]:
    """``(x, p, v)`` and `K` at each sample. Only the latest intervals are kept."""
    mesh, tol = core.mesh, core.problem.tol
    points, gains = [mesh.stages[:1, -1].copy()], [mesh.graph[:1, :, :-1].copy()]
    for samples in chunks(core):
        march(core, samples, tol, tol, curved)
        ends = mesh.ends()[1:]
        points.append(mesh.stages[ends, -1])
        gains.append(mesh.graph[ends, :, :-1])
        mesh.forget()
        advance(samples)
    return np.concatenate(points), np.concatenate(gains)
