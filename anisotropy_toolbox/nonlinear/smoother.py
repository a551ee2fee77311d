"""The optimal trajectory over a whole record, with its cost and covariance."""

from collections.abc import Callable

import numpy as np

from ..errors import SolverError
from ..estimation.angles import wrap
from ..numerics.covariances import square_root
from ..systems.checks import Array
from .hamiltonian.collocation_kernel import WEIGHTS
from .hamiltonian.core import Core
from .local import chunks, integrate, start
from .optimal import Solver, optimal_filter
from .record import Record
from .result import Track, require_determined

_STRIDE = 128


def _follow(solver: Solver, advance: Callable[[int], object]) -> None:
    """Follow the minimum to the end of the record, in strides that the local filter predicts.

    Left to itself that filter can diverge, and lead the search to a poor local minimum. So the
    stride grows only while the corrections are small beside the standard deviations.
    """
    core, mesh = solver.core, solver.mesh
    # Without a prior, a minimum for fewer samples than states can lie anywhere.
    left, stride = mesh.record.intervals, 1 + 2 * len(core.problem.diffuse)
    while left:
        first, stride = mesh.count, min(stride, left)
        integrate(core, stride, 1e-2, 1e-4, curved=False)
        predicted = mesh.stages[mesh.count - 1, -1, : core.n].copy()
        solver.converge(first)
        left -= stride
        advance(stride)
        correction = np.abs(mesh.stages[mesh.count - 1, -1, : core.n] - predicted)
        deviation = np.sqrt(np.abs(mesh.graph[mesh.count - 1].diagonal()))
        if (correction > 0.3 * deviation + 1e-3 * core.size[: core.n]).any():
            stride = max(1, stride // 2)
        else:  # where corrections reach far back, longer strides keep the work linear
            reached = mesh.sample[mesh.count - 1] - mesh.sample[solver.touched]
            stride = min(2 * stride, max(_STRIDE, reached // 4))


def smoother(
    record: Record, stepwise: bool, advance: Callable[[int], object]
) -> tuple[Track, float, float]:
    """The estimate at each sample, the cost and the residual."""
    core = start(record)
    mesh, solver = core.mesh, Solver(core)
    mesh.reserve(len(record.t))
    if record.problem.is_quadratic and not record.problem.diffuse:
        for samples in chunks(core):
            integrate(core, samples, 1e-2, 1e-4, curved=False)
            advance(samples)
    elif stepwise:
        optimal_filter(core, "optimal", advance)
    else:
        _follow(solver, advance)
    core.boundary.close()
    solver.converge(0, final=True)
    residual = max(core.movement(0, mesh.count, 2).max(), core.errors(0, mesh.count).max())
    ends = mesh.ends()
    return Track(mesh.values(ends)[:, -1], _covariance(core, ends)), _cost(core), float(residual)


def _covariance(core: Core, rows: Array) -> Array:
    """The covariance at the samples of these rows, from the data before and after each."""
    nodes = rows - core.is_discrete  # A discrete row has its sample at its start.
    P = core.boundary.covariances(nodes, core.boundary.future_conditions()[nodes])
    require_determined(core.mesh.record, P)
    # The rounding errors are in proportion to the filter's covariance, which can be far larger.
    filtered = np.abs(core.mesh.graph[nodes, :, :-1]) * np.eye(core.n)
    definite = core.is_definite(P + 1e-12 * filtered)
    if not definite.all():
        raise SolverError(
            f"At t = {core.mesh.t[rows[definite.argmin()], -1]:.6g} the trajectory found is not "
            "a minimum, or P0 is too large to tell. Give a better x0, or a smaller P0."
        )
    rounded = ~core.is_definite(P) | (P.diagonal(axis1=1, axis2=2) < 0).any(axis=1)
    roots = square_root(P[rounded])
    P[rounded] = roots @ roots.mT
    return P


def _cost(core: Core) -> float:
    """(1.4), in which ``x(t0) - x0 = P0 p(t0)``, ``xT - x(T) = PT p(T)`` and ``G w = W p``."""
    mesh, problem, n, rows = core.mesh, core.problem, core.n, np.arange(core.mesh.count)
    point, t, u, y, v0, W, Q, S = mesh.flat(
        rows, "stages", mesh.clock_name, "u", "y", "v0", "W", "Q", "S"
    )
    p, values = point[:, n : 2 * n], mesh.feasible(point)[:, mesh.variables]
    error = wrap(y - core.plant.output(t, values, u), core.plant.angles)
    frozen = core.frozen(rows)
    if frozen is not None:
        W[frozen] = 0

    def half_square(e: Array, weight: Array) -> Array:
        return np.einsum("si,sij,sj->s", e, weight, e) / 2

    rate = half_square(values[:, n:] - v0, S) + half_square(p, W)
    if problem.cost:
        whitener, interval = mesh.flat(rows, "whitener", "interval")
        rate += problem.cost.expand((whitener @ error[..., None])[..., 0], True).value / interval
    else:
        rate += half_square(error, Q)
    integral = mesh.width[rows] @ (
        rate if core.is_discrete else rate.reshape(len(rows), -1) @ WEIGHTS
    )
    ends = p[0] @ problem.P0 @ p[0] + (
        p[-1] @ problem.terminal.P @ p[-1] if problem.terminal else 0
    )
    return float(integral + ends / 2)
