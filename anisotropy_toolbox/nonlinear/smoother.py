"""The optimal trajectory over a whole record, with its cost and covariance."""

from collections.abc import Callable

import numpy as np

from ..errors import SolverError
from ..systems.checks import Array
from .hamiltonian.collocation_kernel import STAGES, WEIGHTS
from .hamiltonian.core import Core
from .local import chunks, march
from .optimal import Solver, optimal_filter
from .representations import future

_STRIDE = 128


def _follow(solver: Solver, advance: Callable[[int], object]) -> None:
    """Follow the minimum to the end of the record, in strides that the local filter predicts.

    Left to itself that filter can diverge, and lead the search to a poor local minimum. So the
    stride grows only while the corrections are small beside the standard deviations.
    """
    core, mesh = solver.core, solver.mesh
    left, stride = len(mesh.record.t) - 1, 1
    while left:
        first, stride = mesh.count, min(stride, left)
        march(core, stride, 1e-2, 1e-4, curved=False)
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
    core: Core, stepwise: bool, advance: Callable[[int], object]
) -> tuple[Array, Array, float, float]:
    """``(x, p, v)`` and the covariance at each sample, the cost and the residual."""
    mesh, solver = core.mesh, Solver(core)
    mesh.reserve(len(mesh.record.t))
    if core.plant.is_linear:
        for samples in chunks(core):
            march(core, samples, 1e-2, 1e-4, curved=False)
            advance(samples)
    elif stepwise:
        optimal_filter(core, "optimal", advance)
    else:
        _follow(solver, advance)
    solver.converge(0)
    residual = max(core.movement(0, mesh.count, 2).max(), core.errors(0, mesh.count).max())
    ends = mesh.ends()
    return mesh.stages[ends, -1], _covariance(core, ends), _cost(core), float(residual)


def _covariance(core: Core, rows: Array) -> Array:
    """The past gives ``x = K p + m`` and the future ``p = q - Pi x``: ``P = (K^-1 + Pi)^-1``."""
    n = core.n
    unit = np.outer(core.unit[:n], core.unit[:n])
    K, Pi = core.mesh.graph[rows, :, :n] / unit, -future(core)[0][::-1][rows, :, :n] * unit
    P = np.linalg.solve(np.eye(n) + K @ Pi, K) * unit
    definite = core.is_definite(P)
    if not definite.all():
        raise SolverError(
            f"At t = {core.mesh.t[rows[definite.argmin()], -1]:.6g} the trajectory found is not "
            "a minimum, or P0 is too large to tell. Give a better x0, or a smaller P0."
        )
    return P


def _cost(core: Core) -> float:
    """(1.4), in which ``x(t0) - x0 = P0 p(t0)`` and ``G w = W p``."""
    mesh, n = core.mesh, core.n
    point, t, u, y, v0, W, Q, S = (
        column[: mesh.count].reshape(mesh.count * STAGES, *column.shape[2:])
        for column in (mesh.stages, mesh.t, mesh.u, mesh.y, mesh.v0, mesh.W, mesh.Q, mesh.S)
    )
    p, misfit = point[:, n : 2 * n], y - core.plant.output(t, point[:, core.variables], u)
    terms = (misfit, Q), (point[:, 2 * n :] - v0, S), (p, W)
    rate = np.sum([np.einsum("si,sij,sj->s", e, weight, e) for e, weight in terms], axis=0)
    integral = mesh.width[: mesh.count] @ rate.reshape(-1, STAGES) @ WEIGHTS
    return float(p[0] @ core.problem.P0 @ p[0] + integral) / 2
