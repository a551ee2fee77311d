"""The plant and the criterion expanded at the stages of a mesh, as linear Hamilton's equations."""

from typing import NamedTuple

import numpy as np

from ...estimation.angles import wrap
from ...systems.checks import Array
from ..models.derivatives import Expansion
from . import collocation_kernel as collocation
from .mesh import Mesh

_FLAT = np.zeros((0, 0, 0, 0))


class Linearisation(NamedTuple):
    """What is known at each stage of some rows, along the first axis."""

    field: Array
    """``(x', p', v)`` as affine maps of ``(x, p)``."""
    plant: Expansion
    regime: Array | None
    """Numbers that jump where a bound becomes active or the cost turns a corner."""


def linearise(
    mesh: Mesh, rows: Array, span: Array, curved: bool, frozen: Array | None
) -> Linearisation:
    """Linearise these rows about ``mesh.point``. The state stands still in the `frozen` rows."""
    problem, plant, n = mesh.problem, mesh.problem.plant, mesh.problem.plant.n
    point, t, u, y, Q, v0, W, S = mesh.flat(
        rows, "point", mesh.clock_name, "u", "y", "Q", "v0", "W", "S"
    )
    bounded, regime = np.zeros(v0.shape, dtype=bool), None
    if problem.bounds:
        regime = bounded = mesh.is_bounded(point[:, 2 * n :], span[n:])
        point = mesh.feasible(point)
    found = plant.expand(t, point.take(mesh.variables, axis=1), u, span, curved)
    if frozen is not None:
        found.value[frozen, :n], found.slope[frozen, :n] = point[frozen, :n], np.eye(n, len(span))
        W[frozen] = 0
        if len(found.curvature):
            found.curvature[frozen, :n] = 0
    error = y - found.value[:, n:]
    if plant.angles:
        error = wrap(error, plant.angles)
    if problem.cost:
        whitener, interval = mesh.flat(rows, "whitener", "interval")
        cost = problem.cost.expand((whitener @ error[..., None])[..., 0], curved)
        weight = whitener.mT / interval[:, None, None]
        influence, Q = weight @ cost.slope[..., None], weight @ cost.curvature @ whitener
        reach = cost.reach[..., None] / np.abs(whitener @ found.slope[:, n:])
        found = found._replace(reach=np.fmin(found.reach, np.fmin.reduce(reach, axis=1)))
        regime = np.hstack([bounded, cost.curvature.diagonal(axis1=1, axis2=2)])
    else:
        influence = Q @ error[..., None]
    curvature = found.curvature if curved else _FLAT
    field = collocation.hamiltonian(
        point, found.value, found.slope, curvature, influence.reshape(y.shape), Q, v0, W, S, bounded
    )
    return Linearisation(field, found, regime)
