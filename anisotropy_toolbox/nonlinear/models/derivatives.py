"""Derivatives of a user's model, with a step that suits each point and variable."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from control import ControlArgument

from ...systems.checks import Array
from .differences_kernel import FAR, differences, stencil

_STEP = 1e-3
_SMOOTH = 1e-5  # the roughness at which a slope of order 4 is good to about 1e-9
_ROUNDS = 9

Function = Callable[[Array, Array], Array]


class Expansion(NamedTuple):
    """A function and its derivatives at several points, which run along the first axis."""

    value: Array
    slope: Array
    curvature: Array
    reach: Array
    """For each variable, the distance over which the function is nearly linear."""
    kinked: bool = False
    """Whether any point lies on a kink."""
    jump: int | None = None
    """A point next to which the function is discontinuous."""


def differentiate(
    function: Function, centre: Array, span: Array, mixed: bool, jumps: bool
) -> Expansion:
    """Expand about the rows of `centre`, where `span` is the size of each variable.

    ``function(rows, points)`` gives the outputs at `points` (variable, row, offset). Without
    `mixed` there are no curvatures. A step shrinks until the function is smooth across it, so a
    large angle, a kink or the edge of the domain does no harm. `jumps` asks to look for those.
    """
    offsets = stencil(centre.shape[1], mixed)[:, None]

    def attempt(rows: Array, steps: Array) -> tuple[Array, ...]:
        here = centre[rows]
        steps = (here + steps) - here
        values = function(rows, here.T[:, :, None] + steps.T[:, :, None] * offsets)
        return values[:, :, 0].T.copy(), *differences(values, here, steps)

    steps = _STEP * np.maximum(span, np.abs(centre))
    value, slope, curvature, roughness, excess = attempt(np.arange(len(centre)), steps)
    if roughness.max() <= _SMOOTH:
        return Expansion(value, slope, curvature, steps / _STEP)

    first_steps, first_excess, lasting = steps.copy(), excess, np.zeros(excess.shape, dtype=int)
    rough = (roughness > _SMOOTH) & np.isfinite(value).all(axis=1, keepdims=True)
    stuck = np.zeros_like(rough)
    for _ in range(_ROUNDS):
        rows = np.flatnonzero(rough.any(axis=1))
        if not rows.size:
            break
        trial = np.where(rough[rows], steps[rows] / 10, steps[rows])
        *_, found, left = attempt(rows, trial)
        # Noise grows as the step shrinks, so a step that was nearly good enough is kept.
        noisy = (found > roughness[rows]) & (roughness[rows] < 1e-2)
        shrunk = rough[rows] & ~noisy
        lasting[rows] += shrunk[..., None] & (left > first_excess[rows] / 4) & (left > 0)
        steps[rows] = np.where(shrunk, trial, steps[rows])
        roughness[rows] = np.where(shrunk, found, roughness[rows])
        rough[rows] = shrunk & (found > _SMOOTH)
        stuck |= rough & (steps < 1e-9 * np.abs(centre))
        rough &= ~stuck
    # On a kink itself no step is smooth: take the mean slope, and no curvature.
    kink = (rough | stuck) & np.isfinite(roughness)
    steps[kink] = np.minimum(first_steps, 1e4 * steps)[kink]
    rows = np.flatnonzero((steps != first_steps).any(axis=1))
    if rows.size:
        _, slope[rows], bends, _, _ = attempt(rows, steps[rows])
        if len(curvature):
            curvature[rows] = bends
    if len(curvature):
        curvature *= ~(kink[:, None, :, None] | kink[:, None, None, :])
    reach = np.where(kink, first_steps, steps) / _STEP
    for row, variable, output in np.argwhere(lasting >= 2)[: 8 if jumps else 0]:
        if _jumps(function, centre, row, variable, output, FAR * first_steps[row, variable] / 100):
            return Expansion(value, slope, curvature, reach, bool(kink.any()), int(row))
    return Expansion(value, slope, curvature, reach, bool(kink.any()))


def _jumps(
    function: Function, centre: Array, row: int, variable: int, output: int, radius: float
) -> bool:
    """Zoom in on the steepest change. A jump keeps its size; a slope shrinks and a pole grows."""
    points = np.tile(centre[row, :, None, None], 65)
    low, high = centre[row, variable] + np.array([-radius, radius])
    changes = []
    for _ in range(6):
        points[variable, 0] = np.linspace(low, high, 65)
        change = np.abs(np.diff(function(np.array([row]), points)[output, 0]))
        cell = change.argmax()
        low, high = points[variable, 0, cell : cell + 2]
        changes.append(change[cell])
    return bool(changes[0] / 2 < changes[-1] < 2 * changes[0])


def check_jacobian(name: str, slope: Array, plain: Expansion, t: float) -> None:
    """Refuse a Jacobian that differs from the function's own differences."""
    reach, expected = plain.reach[0], plain.slope[0]
    scale = np.abs(expected) @ reach + np.abs(slope) @ reach + 1e-4 * np.abs(plain.value[0])
    wrong = np.argwhere(np.abs(slope - expected) * reach > 1e-4 * scale[:, None])
    if wrong.size:
        i, j = wrong[0]
        raise ControlArgument(
            f"{name} must be the Jacobian of its function; at t = {t:g} row {i} has "
            f"{slope[i, j]:.6g} where differences give {expected[i, j]:.6g}. Correct it, or "
            "leave it out."
        )
