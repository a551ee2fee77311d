"""The design of a filter by descent on the exact norm of its error."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....numerics.covariances import spectral_factor, standard_deviations
from ....numerics.tolerances import TINY
from ....systems.checks import Array
from ..problem import Problem
from .barrier import pole_barrier
from .engine import Point, descend, evaluate
from .family import ErrorSystem, Family
from .quasinewton import Scaling

_MODEL_DAMPING = 1e-3
"""While the damping is above this, steps in the filter's model are shortened by the ratio.

The Kronecker product takes what the filter reads for white. The innovation nearly is, but the
estimate changes slowly, so that an error in the model adds up over many steps.
"""


def refine(
    family: Family,
    starts: Sequence[Array],
    longrun: float | None,
    maxiter: int | None,
    advance: Callable[[], object],
) -> list[Point]:
    """The result of a descent from the best of the filters `starts`, then those, best first.

    `longrun` limits the norm on the infinite horizon. Filters with no finite norm are left out.
    """
    problem, errors = family.problem, family.errors
    objectives = [error.objective() for error in errors]
    if longrun is not None:
        lasting = [family.error_system(plant.stationary) for plant in problem.plants]
        objectives += [error.objective(longrun) for error in lasting]
        errors = [*errors, *lasting]
    thetas = [family.parameters(K) for K in starts]
    points = [
        evaluate(objectives, theta)
        for theta in thetas
        if problem.varying or family.pole_radius(theta) < 1
    ]
    points = sorted((p for p in points if p.value < math.inf), key=lambda point: point.rank)
    if not points:
        return []
    theta, barrier = points[0].theta, None
    if problem.N is not None and not problem.varying and problem.order and longrun is None:
        radius = (1 + max(family.pole_radius(theta), 1 - 1 / problem.count)) / 2
        barrier = partial(pole_barrier, family, radius)
    work = (150 if problem.N is None else problem.count) * (errors[0].base.shape[3] + 6) ** 3
    budget = _affordable(problem, work) if maxiter is None else maxiter
    # Digits past the fourth are sought only where they come cheaply, or are asked for.
    tolerance = 1e-4 if maxiter is None and work * problem.blocks.shape[1] > 3e6 else 1e-6
    best = descend(
        objectives,
        theta,
        budget,
        scaling=GaussNewton(errors),
        barrier=barrier,
        tolerance=tolerance,
        advance=advance,
    )
    return [best, *points]


def _affordable(problem: Problem, work: int) -> int:
    """A budget that depends on the sizes alone, so that a design does not depend on the clock."""
    count = int(min(2400 if problem.varying else 400, 1.2e10 / work))
    return count if count >= 10 else 0  # Fewer would go on the first line search.


@dataclass
class GaussNewton:
    """The inverse of the Gauss-Newton matrix of ``ln(norm^2)``, as a Kronecker product.

    It makes the descent independent of the signals' units. The model holds only near the optimum,
    so its `damping` falls with each use, as in the method of Levenberg and Marquardt.
    """

    errors: Sequence[ErrorSystem]
    damping: float = 0.3

    def __call__(self, point: Point) -> Scaling:
        problem = self.errors[0].problem
        costs, reads = [], []
        for error, response in zip(self.errors, point.responses, strict=False):
            cost, read = error.curvature(response)
            costs.append(cost if problem.varying else cost.mean(axis=0, keepdims=True))
            reads.append(read if problem.varying else read.sum(axis=0, keepdims=True))
        left = self._root(np.mean(costs, axis=0))
        right = self._root(np.mean(reads, axis=0) / (point.value + TINY))
        right[:, : -problem.ny] *= math.sqrt(min(_MODEL_DAMPING / self.damping, 1))
        left, right = 0.1 * left @ left.mT, right @ right.mT
        self.damping = max(0.7 * self.damping, 1e-4)
        return lambda slope: (left @ slope.reshape(point.theta.shape) @ right).ravel()

    def _root(self, stack: Array) -> Array:
        """``F`` with ``F F'`` near the inverse of each matrix."""
        stack = stack + 1e-3 * stack.mean(axis=0)  # The first steps alone are singular.
        spread = standard_deviations(stack)
        # A direction that the norm ignores must not get huge steps: the barrier depends on it.
        spread = np.where(spread > 1e-8 * spread.max(), spread, spread.max() or 1.0)
        damping = self.damping
        return spectral_factor(stack, spread, lambda v: np.sqrt(abs(v) + damping), inverse=True)[0]
