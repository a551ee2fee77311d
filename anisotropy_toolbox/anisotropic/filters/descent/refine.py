"""Descent on the exact norm of the error, with gradients from an adjoint pass."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ...._guards import guarded
from ....errors import SolverError
from ....numerics.covariances import spectral_factor, standard_deviations
from ....systems.checks import Array
from ...norm.stationary import UnstableError
from .family import Family

_BARRIER_WEIGHTS = (3e-2, 1e-2, 1e-3, 1e-4, 1e-6)
"""By round. A weak barrier from the start lets the poles run into it and stall the descent."""
_SMOOTHING = (1.0, 3.0, 5.5, 8.0)
"""Values of ``2 a / l`` on the way to a large one, at which the norm is nearly nonsmooth."""


@dataclass
class Point:
    """A filter's parameters, its squared norm, and the ``q`` of its worst case."""

    theta: Array
    value: float
    q: float = 0.0


def evaluate(family: Family, theta: Array, a: float) -> Point:
    """The squared norm, or infinity if it has none that can be computed."""
    try:
        optimum = family.gram(theta).optimum(a)
    except (SolverError, UnstableError):
        return Point(theta, math.inf)
    return Point(theta, optimum.upper, optimum.q)


def pole_radius(family: Family, theta: Array) -> float:
    """The spectral radius of a constant filter."""
    order = family.problem.order
    return float(np.abs(np.linalg.eigvals(family.filter(theta)[0, :order, :order])).max(initial=0))


def affordable_evaluations(family: Family) -> int:
    """A budget that depends on the sizes alone, so that a design does not depend on the clock."""
    problem = family.problem
    steps = 150 if problem.N is None else problem.count
    work = steps * (family.base.shape[3] + 6) ** 3
    count = int(min(2400 if problem.varying else 400 if problem.N is None else 320, 1.2e10 / work))
    return count if count >= 10 else 0  # fewer go on the first line search


def refine(family: Family, start: Point, evaluations: int, advance: Callable[[], object]) -> Point:
    """The best filter met in at most about `evaluations`; never worse than `start`."""
    problem = family.problem
    alphas = [alpha for alpha in _SMOOTHING if alpha < 0.7 * problem.alpha]
    if problem.alpha <= _SMOOTHING[-1] / 0.7:
        alphas.append(problem.alpha)
    radius = math.inf
    if problem.N is not None and not problem.varying and problem.order:
        # A short horizon does not punish a slowly diverging filter, so a barrier must.
        radius = (1 + max(pole_radius(family, start.theta), 1 - 1 / problem.count)) / 2
    best, theta = start, start.theta
    for alpha in alphas if evaluations > 0 else []:
        descent = _Descent(family, theta, alpha * problem.size / 2, radius, advance)
        theta = descent.run(evaluations // len(alphas))
        best = min(best, evaluate(family, theta, problem.a), key=lambda point: point.value)
    return best


class _Descent:
    """L-BFGS on the logarithm of the squared norm, restarted with a fresh preconditioner."""

    def __init__(
        self, family: Family, theta: Array, a: float, radius: float, advance: Callable[[], object]
    ) -> None:
        self._family, self._a, self._radius, self._advance = family, a, radius, advance
        self._best = evaluate(family, theta, a)
        self._cost, self._used, self._weight = math.inf, 0, 0.0

    def run(self, evaluations: int) -> Array:
        batch, weights = 60, list(_BARRIER_WEIGHTS) if self._radius < math.inf else []
        while self._used < evaluations and 1e-28 < self._best.value < math.inf:
            if weights:
                self._weight, self._cost = weights.pop(0), math.inf
            before = self._cost
            try:
                self._round(min(batch, evaluations - self._used))
            except (SolverError, UnstableError):
                break
            if not before - self._cost > 1e-8:
                break
            batch = min(2 * batch, 240)
        return self._best.theta

    def _round(self, evaluations: int) -> None:
        family, origin = self._family, self._best
        cost, read = family.curvature(family.gram(origin.theta).response(origin.q))
        left = _inverse_root(cost, family.problem.varying)
        right = _inverse_root(read / origin.value, family.problem.varying)
        # L-BFGS-B's first step has length 1; this makes that a step that changes the cost by 1 %.
        left *= 0.1 if family.problem.varying else 0.1 / math.sqrt(family.problem.count)

        def objective(step: Array) -> tuple[float, Array]:
            theta = origin.theta + left @ step.reshape(origin.theta.shape) @ right.swapaxes(1, 2)
            value, gradient = self._evaluate(theta)
            return value, (left.swapaxes(1, 2) @ gradient @ right).ravel()

        memory = 60 if origin.theta.size <= 500 else 20
        options = {
            "maxfun": evaluations,
            "maxcor": memory,
            "ftol": 1e-11,
            "gtol": 1e-9,
            "maxls": 25,
        }
        start = np.zeros(origin.theta.size)
        minimize(objective, start, jac=True, method="L-BFGS-B", options=options)

    def _evaluate(self, theta: Array) -> tuple[float, Array]:
        self._used += 1
        self._advance()
        family = self._family
        try:
            penalty, push = self._barrier(theta)
            gram = family.gram(theta)
            optimum = gram.optimum(self._a, guess=self._best.q)
            value = max(optimum.upper, 1e-300)
            gradient = family.gradient(gram.response(optimum.q)) / value + push
        except (SolverError, UnstableError):
            # A plateau just above the best cost makes the line search back away.
            return math.log(self._best.value) + 0.5, np.zeros_like(theta)
        cost = math.log(value) + penalty
        if cost < self._cost:
            self._cost, self._best = cost, Point(theta, value, optimum.q)
        return cost, gradient

    def _barrier(self, theta: Array) -> tuple[float, Array | float]:
        """``-ln det(I - F (x) F)`` for ``F = Af / radius``: smooth even where poles collide."""
        if math.isinf(self._radius):
            return 0.0, 0.0
        order = self._family.problem.order
        F = self._family.filter(theta)[0, :order, :order] / self._radius
        poles = np.linalg.eigvals(F)
        if np.abs(poles).max() >= 1:
            raise UnstableError
        weight, by_F = self._weight / order, 2 * _resolvent_sum(F.T, poles)
        push = np.zeros_like(theta)
        push[0, :order] = weight / self._radius * by_F @ self._family.lift[0, :, :order].T
        return -weight * float(np.log(np.abs(1 - np.outer(poles, poles))).sum()), push


def _resolvent_sum(F: Array, poles: Array) -> Array:
    """``sum p (I - p F)^-1`` over the `poles` of `F`."""
    if len(F) <= 30:  # this costs order^4, but stays accurate where poles collide
        scaled = poles[:, None, None]
        return (scaled * np.linalg.inv(np.eye(len(F)) - scaled * F)).sum(axis=0).real
    with guarded("for the stability barrier"):
        values, vectors = np.linalg.eig(F)
        sums = (poles / (1 - np.outer(values, poles))).sum(axis=1)
        return np.linalg.lstsq(vectors.T, (vectors * sums).T, rcond=1e-12)[0].T.real


def _inverse_root(stack: Array, per_step: bool) -> Array:
    """``F`` with ``F F'`` near the inverse of each matrix, or of their mean; damped if singular."""
    mean = stack.mean(axis=0, keepdims=True)
    stack = stack + 1e-3 * mean if per_step else mean
    spread = standard_deviations(stack)
    # A direction that the norm ignores must not get huge steps: the barrier still depends on it.
    spread = np.where(spread > 1e-8 * spread.max(), spread, spread.max() or 1.0)
    return spectral_factor(stack, spread, lambda v: np.sqrt(np.abs(v) + 1e-4), inverse=True)[0]
