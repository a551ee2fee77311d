"""The best design the toolbox can make: exact where theory allows, refined elsewhere."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...errors import InfeasibleError, SolverError
from ...numerics.observability import hidden_modes
from ...systems.checks import Array
from .descent.family import family_of
from .descent.refine import affordable_evaluations, evaluate, pole_radius, refine
from .descent.surrogate import lower_bound, starts
from .exact import exact_filter
from .problem import Problem, Units

Norm = Callable[[Array], float]
"""The norm of a filter's error as `anorm` finds it; infinity if it has none."""


@dataclass(frozen=True)
class Solution:
    """A filter and what is known about it."""

    K: Array
    gamma: float
    method: str
    solver: str
    lower: float | None = None
    bound: float | None = None
    regularized: bool = False  # whether the design had to add noise to the plant


def require_detectable(problem: Problem) -> None:
    """A constant filter of a time-invariant plant must see every unstable mode."""
    if problem.varying or len(problem.blocks) > 1 or problem.form == "static":
        return
    mean, n = problem.blocks[0, 0], problem.n
    if np.abs(np.linalg.eigvals(mean[:n, :n])).max(initial=0) < 1 - 1e-10:
        return
    modes = hidden_modes(mean[:n, :n], mean[-problem.ny :, :n])
    if np.abs(modes).max(initial=0) >= 1 - 1e-10:
        worst = np.real_if_close(modes[np.abs(modes).argmax()]).item()
        raise InfeasibleError(
            f"plant is not detectable: the measurements do not see its mode at {worst:.6g}, which "
            "is not stable. Measure that mode, remove it, or give N with varying=True."
        )


def best_filter(
    problem: Problem, units: Units, norm: Norm, maxiter: int | None, advance: Callable[[], object]
) -> Solution:
    """Choose the method that the normalised problem allows; the result is in the user's units."""

    def scaled_norm(K: Array) -> float:
        return norm(units.restore(K, problem)) / units.z

    unrestricted = problem.form != "static" and (problem.varying or problem.N is None)
    if unrestricted and not problem.is_noisy:
        K, gamma, squared, regularized = exact_filter(problem, scaled_norm, advance)
        names = ("riccati", "riccati")
    else:
        K, gamma, squared = _refined(problem, scaled_norm, maxiter, advance)
        names, regularized = ("refined", "l-bfgs"), False
    lower = None if squared is None else math.sqrt(squared)
    if lower is not None:
        # A bound above the norm that was achieved is a casualty of rounding, and proves nothing.
        lower = units.z * min(lower, gamma) if lower <= gamma * (1 + 1e-6) else 0.0
    return Solution(
        units.restore(K, problem), units.z * gamma, *names, lower=lower, regularized=regularized
    )


def _refined(
    problem: Problem, norm: Norm, maxiter: int | None, advance: Callable[[], object]
) -> tuple[Array, float, float | None]:
    family = family_of(problem)
    points = [
        evaluate(family, theta, problem.a)
        for theta in starts(family)
        if problem.varying or pole_radius(family, theta) < 1
    ]
    points = sorted((p for p in points if p.value < math.inf), key=lambda point: point.value)
    if not points:
        raise _no_finite_error(problem)
    budget = affordable_evaluations(family) if maxiter is None else maxiter
    refined = refine(family, points[0], budget if family.rows else 0, advance)
    for point in (refined, *points):
        K = family.filter(point.theta)
        gamma = norm(K)
        if gamma <= math.sqrt(point.value) * (1 + 1e-4) + 1e-7:
            return K, gamma, lower_bound(family, point)
    raise SolverError(
        "The designed filter's norm could not be confirmed: the plant is too unstable for this "
        "horizon. Shorten N."
    )


def _no_finite_error(problem: Problem) -> Exception:
    if problem.N is not None:
        return SolverError(
            f"Every filter that was tried has an error that overflows within N = {problem.N} "
            "steps: the plant is unstable. Shorten N."
        )
    cause = "a static filter cannot follow its state"
    if problem.form != "static":
        cause = "its multiplicative noise or dropouts grow with its state"
    return InfeasibleError(
        f"plant is not mean-square stable and {cause}, so the error has no finite norm on the "
        "infinite horizon. Give a finite horizon N."
    )
