"""Descent on the anisotropic norm, or on the largest of several, over any parameters.

A design describes each norm as an `Objective` and calls `descend`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....errors import SolverError
from ....systems.checks import Array
from ...norm.stationary import UnstableError
from .objective import Objective, Point, evaluate
from .quasinewton import InverseHessian, Scaling, iterates

__all__ = ["Objective", "Point", "descend", "evaluate"]

_LEVELS = (1.0, 3.0, 5.5, 8.0)
"""Values of ``2 a / l`` on the way to a large one, at which the norm is nearly nonsmooth."""
_ROUGH = 1e-4
"""The tolerance for a problem whose solution is only the start for the next."""
_BARRIER_WEIGHTS = (3e-2, 1e-3, 1e-4, 1e-6)
"""A weak barrier from the start lets the parameters run into it and stall the descent."""
_MARGINS = (1e-3, 1e-5)
"""How far inside a limit the descent aims, relatively, before and after it first converges.

A step along a curved limit ends a little outside it."""
_NEGLIGIBLE = 1e-28
"""A squared norm this small is rounding, for a system whose size is near 1."""


Barrier = Callable[[Array], tuple[float, Array]]
"""A function of ``theta`` and its gradient. It raises `UnstableError` where it is infinite."""


def descend(
    objectives: Sequence[Objective],
    theta: Array,
    evaluations: int,
    *,
    scaling: Callable[[Point], Scaling] | None = None,
    barrier: Barrier | None = None,
    floor: float = 0.0,
    tolerance: float = 1e-7,
    advance: Callable[[], object] = lambda: None,
) -> Point:
    """Minimise the largest norm from `theta`; the result is never worse than that start.

    Parameters
    ----------
    objectives : list of Objective
        If their limits cannot all be met, the result has the least `Point.excess` found.
    theta : ndarray
        The start. If a norm is infinite there, the start is returned.
    evaluations : int
        About how often the norms may be evaluated.
    scaling : callable, optional
        From a point to a preconditioner, which multiplies a flattened gradient by an estimate of
        the inverse Hessian of ``ln(norm^2)``. Without it, the parameters should be of size 1.
    barrier : callable, optional
        Added with a falling weight, to keep the parameters inside a region.
    floor : float, optional
        A norm that is good enough, such as a lower bound; the descent stops there.
    tolerance : float, optional
        The descent stops when ten steps together lower ``ln(norm^2)`` by less than this.
    advance : callable, optional
        Called at each evaluation.
    """
    best = latest = evaluate(objectives, theta)
    if math.isinf(best.value) or not theta.size:
        return best
    stages, is_limited = _stages(best), any(o.limit is not None for o in objectives)
    for done, stage in enumerate(stages):
        # A squared norm at the last level is within exp(-level) of the H-infinity limit.
        if done == len(_LEVELS) and not is_limited and math.exp(-_LEVELS[-1]) < 10 * tolerance:
            break
        is_rough = done + 1 < min(len(stages), len(_LEVELS))
        enough = max(tolerance, _ROUGH) if is_rough else tolerance
        descent = _Descent(stage, scaling, barrier, max(floor**2, _NEGLIGIBLE), enough, advance)
        start = latest if stage is latest.objectives else evaluate(stage, latest.theta)
        latest = descent.run(start, evaluations // (len(stages) - done))
        evaluations -= descent.used
        reached = latest if stage is objectives else evaluate(objectives, latest.theta)
        best = min(best, reached, key=lambda point: point.rank)
    return best


def _stages(start: Point) -> list[Sequence[Objective]]:
    """The objectives at rising levels of anisotropy, which end with the given ones."""
    pairs = list(zip(start.objectives, start.grams, strict=True))
    highest = max(2 * objective.a / gram.size for objective, gram in pairs)
    stages: list[Sequence[Objective]] = [
        [replace(objective, a=min(objective.a, level * gram.size / 2)) for objective, gram in pairs]
        for level in _LEVELS
        if level < 0.7 * highest
    ]
    return [*stages, start.objectives]


@dataclass(frozen=True)
class _Sample:
    """The functions that the quasi-Newton method sees: ``mixing @ ln(values) + offsets``."""

    point: Point
    mixing: Array
    offsets: Array
    barrier_slope: Array | float

    @property
    def theta(self) -> Array:
        return self.point.theta

    @cached_property
    def costs(self) -> Array:
        return self.mixing @ np.log(self.point.values + _NEGLIGIBLE) + self.offsets

    @cached_property
    def slopes(self) -> Array | None:
        point = self.point
        try:
            pairs = zip(point.objectives, point.responses, strict=True)
            rows = np.array([o.gradient(point.theta, response).ravel() for o, response in pairs])
        except (SolverError, UnstableError):
            return None
        slopes = self.mixing / (point.values + _NEGLIGIBLE) @ rows + self.barrier_slope
        return slopes if np.isfinite(slopes).all() else None


@dataclass
class _Descent:
    """The descent at one level of anisotropy.

    A limit enters as an exact penalty: beside each ``ln(norm^2)`` stands the same plus
    ``penalty * ln(limited^2 / limit^2)``, and the largest of them all is minimised.
    """

    objectives: Sequence[Objective]
    scaling: Callable[[Point], Scaling] | None
    barrier: Barrier | None
    floor: float
    tolerance: float
    advance: Callable[[], object]
    used: int = 0
    weight: float = 0.0
    penalty: float = 0.05
    margin: float = _MARGINS[0]

    def run(self, start: Point, evaluations: int) -> Point:
        self._best = self._latest = start
        if math.isinf(start.value):
            return start
        inverse = InverseHessian(start.theta.size, lambda slope: 0.1 * slope)
        weights = _BARRIER_WEIGHTS if self.barrier else (0.0,)
        for done, self.weight in enumerate(weights, 2):
            self._meet_limits(inverse, evaluations * done // (len(weights) + 1))
            if self.weight <= 10 * self.tolerance:  # The barrier costs less than its weight.
                break
        return self._best

    def _meet_limits(self, inverse: InverseHessian, until: int) -> None:
        """Raise the penalty only as far as needed: a large one allows only tiny steps."""
        if all(objective.limit is None for objective in self.objectives):
            self._converge(inverse, until)
            return
        while not self._is_over(until) and self.penalty < 1e5:
            converged = self._converge(inverse, min(self.used + 30, until))
            is_late = converged or self.used > 0.8 * until
            if self._latest.excess > (1 if is_late else 1.01):
                self.penalty *= 3
            elif converged and self.margin == _MARGINS[1]:
                return
            elif converged:
                self.margin = _MARGINS[1]

    def _converge(self, inverse: InverseHessian, until: int) -> bool:
        """Descend from the latest point; False if the evaluations ran out first."""
        first = self._sample(self._latest.theta, self._latest)
        if first is None or first.slopes is None or self._is_over(until):
            return True
        if self.scaling:
            inverse.scaling = self.scaling(first.point)
        costs, enough = [first.costs.max()], max(self.tolerance, self.weight / 10)
        for sample in iterates(self._sample, first, inverse, min(self.tolerance / 10, 1e-8)):
            self._latest = sample.point
            costs.append(sample.costs.max())
            if self._is_over(until):
                return False
            if len(costs) > 10 and costs[-11] - costs[-1] < enough:
                break
            if self.scaling and len(costs) % 5 == 0:
                inverse.scaling = self.scaling(sample.point)
        return True

    def _is_over(self, until: int) -> bool:
        return self.used >= until or self._best.rank <= (1, self.floor)

    def _sample(self, theta: Array, point: Point | None = None) -> _Sample | None:
        self.used += point is None
        self.advance()
        try:
            height, slope = self.barrier(theta) if self.barrier else (0.0, np.zeros(1))
        except (SolverError, UnstableError):
            return None
        point = point or evaluate(
            self.objectives, theta, self._latest, max(self.tolerance / 100, 1e-8)
        )
        if math.isinf(point.value):
            return None
        self._best = min(self._best, point, key=lambda point: point.rank)
        limits = [objective.limit for objective in self.objectives]
        unit = np.eye(len(limits))
        free = unit[[limit is None for limit in limits]]
        mixing, offsets = [free], [np.zeros(len(free))]
        for row, limit in zip(unit, limits, strict=True):
            if limit is not None:
                mixing.append(free + self.penalty * row)
                offsets.append(offsets[0] - 2 * self.penalty * (math.log(limit) - self.margin))
        heights = np.concatenate(offsets) + self.weight * height
        return _Sample(point, np.vstack(mixing), heights, self.weight * slope.ravel())
