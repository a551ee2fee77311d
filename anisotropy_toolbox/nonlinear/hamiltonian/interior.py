"""A primal-dual interior-point method, which finds the bounds that are active at the optimum.

Newton's method changes the active set all at once, and can cycle when the inputs' prior is weak.
A logarithmic barrier only changes the weight and the centre of that prior, so the same sweeps solve
each of its steps. Arrays of slacks and multipliers have the lower bounds first, then the upper.
"""

from collections.abc import Callable

import numpy as np

from ...systems.checks import Array
from .core import Core

_ITERATIONS = 80
_SIGNS = np.array([1.0, -1]).reshape(2, 1, 1, 1)


def find_active_bounds(core: Core, first: int, sweep: Callable[[int], int], gap: float) -> None:
    """Solve for the rows from `first` on, until the barrier has fallen by the factor `gap`.

    `sweep` solves the linearised problem. The result is left in ``mesh.stages``, with each input
    whose bound is active just beyond that bound.
    """
    mesh, z = core.mesh, 2 * core.n
    rows, limits = np.arange(first, mesh.count), np.array(core.problem.bounds).reshape(2, 1, 1, -1)
    exists = np.isfinite(limits) & (limits[0] < limits[1])
    margin = 0.1 * np.fmin(limits[1] - limits[0], core.size[core.n :])
    point, S, v0 = mesh.converged[rows], mesh.S[rows], mesh.v0[rows]
    v = point[..., z:]
    v[:] = np.clip(v, limits[0] + margin, limits[1] - margin)
    slack = np.where(exists, _SIGNS * (v - limits), 1)
    barrier = start = 1.0 if core.is_discrete else 1 / np.median(np.diff(mesh.record.t))
    dual, active, length = exists * barrier / slack, np.zeros(slack.shape, dtype=bool), np.inf
    try:
        for _ in range(_ITERATIONS):
            weight = S + (dual / slack).sum(axis=0)[..., None] * np.eye(v.shape[2])
            slope = (
                S @ (v - v0)[..., None] - (_SIGNS * exists * barrier / slack).sum(axis=0)[..., None]
            )
            mesh.S[rows], mesh.v0[rows] = weight, v - np.linalg.solve(weight, slope)[..., 0]
            if core.linearise(rows, point, curved=length < 3e-2) is not None:
                break
            sweep(first)
            step = mesh.stages[rows] - point
            step[..., z:] *= limits[0] < limits[1]
            length = np.abs(step[..., : core.n] / core.size[: core.n]).max()
            if not length < np.inf:
                break
            slack_step = exists * _SIGNS * step[..., z:]
            dual_step = exists * (barrier - dual * slack_step) / slack - dual
            forward = min(_longest(slack, slack_step), 0.5 / length)
            active = exists & (slack_step * dual < dual_step * slack) & (slack_step < -0.3 * slack)
            point += forward * step
            slack, dual = slack + forward * slack_step, dual + _longest(dual, dual_step) * dual_step
            if barrier < gap * start and forward > 0.9:
                break
            barrier = max(0.1, (1 - forward) ** 2) * (dual * slack).mean(where=exists)
    finally:
        mesh.S[rows], mesh.v0[rows] = S, v0
    for side in range(2):
        v[:] = np.where(active[side], limits[side] - _SIGNS[side] * margin, v)
    mesh.stages[rows] = point


def _longest(positive: Array, step: Array) -> float:
    """The largest fraction of a step, up to 1, that keeps the numbers well above zero."""
    return float(1 / max(1, (-step / positive).max(where=step < 0, initial=0) / 0.99))
