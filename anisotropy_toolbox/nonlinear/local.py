"""The locally optimal filter (3.2)-(3.3). For a linear plant, the closed equations after (2.20).

It is (2.9)-(2.10) with the Hamiltonian linearised at the filter's own estimate and ``p = 0``.
That point is found by iteration, on several intervals at once.
"""

from collections.abc import Callable

import numpy as np

from ..errors import SolverError
from ..systems.checks import Array
from .hamiltonian.core import TOO_ROUGH, Core
from .hamiltonian.discrete import DiscreteCore
from .hamiltonian.mesh import Mesh
from .record import Record
from .result import Track

_ITERATIONS, _INITIAL_ITERATIONS = 10, 60
_ATTEMPTS = 100
_ESCAPES = (
    "the local filter does not converge: its estimate or gain escapes to infinity, or the model "
    "is not smooth there. If the output is nonlinear, try curvature=False or a smaller P0."
)


class _StallTest:
    """Stops the step-size control when its steps stay too small to reach the next sample."""

    def __init__(self, mesh: Mesh, row: int) -> None:
        self.mesh, self.attempts = mesh, 0
        self.position, self.covered = float(mesh.sample[row]), 0.0

    def check(self, row: int) -> None:
        """Count an attempt at this row."""
        self.attempts += 1
        if self.attempts % _ATTEMPTS:
            return
        position = self.mesh.sample[row] + self.mesh.offset[row]
        covered, left = position - self.position, 1 - self.mesh.offset[row]
        if covered < left / 100 and covered <= 2 * self.covered and self.attempts > _ATTEMPTS:
            raise SolverError(
                f"At t = {self.mesh.t[row, 0]:.6g} the filter stalls: the model chatters, or "
                "changes far faster than it is sampled. Smooth it, or add instants to t."
            )
        self.position, self.covered = position, covered


def start(record: Record, resume: tuple[Array, ...] | None = None) -> Core:
    """The core at the first instant, where `x` is the prior and `v` maximises the Hamiltonian."""
    core = DiscreteCore(record) if record.problem.plant.dt else Core(record, resume)
    if resume is not None:
        return core
    mesh, row = core.mesh, np.arange(1)
    point, damping, previous = mesh.stages[:1].copy(), 1.0, np.inf
    for _ in range(_INITIAL_ITERATIONS):
        if core.linearise(row, point, curved=False) is not None:
            break
        core.filter(0, 1)
        moved = core.movement(0, 1, 1)[0]
        if moved <= core.problem.tol:
            core.rescale(0, 1)
            core.keep_range()
            mesh.converged[0] = mesh.stages[0]
            return core
        damping, previous = damping / 2 if moved > 0.9 * previous else damping, moved
        point += damping * (mesh.stages[:1] - point)
    trouble = core.trouble or "no unknown input fits the first measurement. Give a better v0."
    raise SolverError(f"At t = {mesh.t[0, 0]:.6g}, {trouble}")


def _iterate(core: Core, first: int, stop: int, iteration_tol: float, curved: bool) -> int:
    """Iterate on these rows, and return the first that has not converged."""
    mesh = core.mesh
    rows = np.arange(first, stop)
    for _ in range(_ITERATIONS):
        failed = core.linearise(rows, mesh.stages[rows], curved)
        stop = stop if failed is None else failed
        if stop == first:
            break
        core.filter(first, stop)
        if not np.isfinite(mesh.stages[first].sum() + mesh.graph[first].sum()):
            break
        core.rescale(first, first + 1)
        moved = core.movement(first, stop, 1)
        if moved.max() == np.inf:
            moved = moved[: moved.argmax()]
            stop = first + len(moved)
        rows = first + np.flatnonzero(moved > iteration_tol)
        first = int(rows[0]) if rows.size else stop
        if first == stop:
            break
    return first


def integrate(core: Core, samples: int, iteration_tol: float, tol: float, curved: bool) -> None:
    """Extend the filter by some samples, halving each step until its error is below `tol`."""
    if isinstance(core, DiscreteCore):
        return core.predict(samples)
    mesh = core.mesh
    done = guessed = mesh.count
    mesh.extend(samples)
    widest = 1024 if core.problem.is_quadratic else 64 if core.plant.is_batched else 2
    batch, stall = widest, _StallTest(mesh, done)
    while done < mesh.count:
        stall.check(done)
        stop = min(done + batch, mesh.count)
        mesh.stages[guessed:stop] = mesh.stages[guessed - 1, -1]
        core.trouble = ""
        reached = _iterate(core, done, stop, iteration_tol, curved)
        if reached > done:
            definite = core.is_definite(mesh.graph[done:reached, :, :-1])
            reached = reached if definite.all() else done + int(definite.argmin())
        if reached == done:
            core.rescale(done - 1, done)
            if stop == done + 1:
                mesh.split(
                    np.array([done]),
                    core.trouble
                    or (_ESCAPES if curved and not core.problem.is_quadratic else TOO_ROUGH),
                )
            batch, guessed = 1, done
        else:
            batch = min(widest, 2 * (reached - done))
            if stop > done + 1:  # For a single row, the iteration has set the scales.
                core.rescale(done, reached)
            count = mesh.count
            fresh = core.refine(done, reached, tol)
            guessed = reached + mesh.count - count
            reached = int(fresh[0]) if fresh.size else reached
            if reached > done:
                if fresh.size:
                    core.rescale(done, reached)
                core.keep_range()
            done = reached


def chunks(core: Core) -> list[int]:
    """The numbers of samples to take at a time, to the end of the record."""
    size, mesh = 256 if core.problem.is_quadratic else 32, core.mesh
    whole, rest = divmod(len(mesh.record.t) - 1 - int(mesh.sample[mesh.count - 1]), size)
    return [size] * whole + [rest] * (rest > 0)


def track_at(core: Core, rows: Array) -> Track:
    """The filter's estimates at the samples of these rows."""
    values, P = core.mesh.values(rows)[:, -1], core.filtered_covariances(rows)
    return Track(values, P, core.boundary.initial_state(rows))


def local_filter(core: Core, curved: bool, advance: Callable[[int], object]) -> list[Track]:
    """The estimates at the samples that follow the mesh. Only the latest intervals are kept."""
    mesh, tol, tracks = core.mesh, core.problem.tol, []
    for samples in chunks(core):
        mesh.discard_history()
        integrate(core, samples, tol, tol, curved)
        rows = mesh.ends()[-samples:]
        tracks.append(track_at(core, rows))
        if core.is_discrete:
            tracks[-1].predictions = mesh.graph[rows - 1]
        advance(samples)
    return tracks
