"""A barrier that keeps a constant filter stable, which a short horizon does not ask of it."""

import numpy as np

from ...._guards import guarded
from ....systems.checks import Array
from ...norm.stationary import UnstableError
from .family import Family


def pole_barrier(family: Family, radius: float, theta: Array) -> tuple[float, Array]:
    """``-ln det(I - F (x) F) / order`` for ``F = Af / radius``, and its gradient by `theta`.

    Unlike the spectral radius, it is smooth where poles collide.
    """
    order = family.problem.order
    F = family.filter(theta)[0, :order, :order] / radius
    poles = np.linalg.eigvals(F)
    if np.abs(poles).max() >= 1:
        raise UnstableError
    slope = np.zeros_like(theta)
    slope[0, :order] = 2 / radius * _resolvent_sum(F.T, poles) @ family.regressor[0, :, :order].T
    return -float(np.log(np.abs(1 - np.outer(poles, poles))).sum()) / order, slope / order


def _resolvent_sum(F: Array, poles: Array) -> Array:
    """``sum p (I - p F)^-1`` over the `poles` of `F`."""
    if len(F) <= 30:  # this costs order^4, but stays accurate where poles collide
        scaled = poles[:, None, None]
        return (scaled * np.linalg.inv(np.eye(len(F)) - scaled * F)).sum(axis=0).real
    with guarded("for the stability barrier"):
        values, vectors = np.linalg.eig(F)
        sums = (poles / (1 - np.outer(values, poles))).sum(axis=1)
        return np.linalg.lstsq(vectors.T, (vectors * sums).T, rcond=1e-12)[0].T.real
