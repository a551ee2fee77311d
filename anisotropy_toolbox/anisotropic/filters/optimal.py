"""The best design the toolbox can make: exact where theory allows, refined elsewhere."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InfeasibleError, SolverError
from ...numerics.observability import hidden_modes
from ...numerics.tolerances import UNIT_CIRCLE
from ...systems.checks import Array
from .descent.family import Family, family_of
from .descent.objective import Point
from .descent.refine import refine
from .descent.surrogate import lower_bound, starts
from .exact.design import exact_design
from .problem import Problem, Units

Norm = Callable[[Array], float]
"""The norm of a filter's error as `anorm` finds it; infinity if it has none."""

LIMIT_SLACK = 1e-7
"""A norm may pass `longrun` by this share, which is the accuracy of two norms together."""


@dataclass(frozen=True)
class Solution:
    """A filter and what is known about it."""

    K: Array
    gamma: float
    method: str
    solver: str
    lower: float | None = None
    bound: float | None = None
    regularized: bool = False  # Whether the design had to add noise to the plant.
    q: float | None = None  # The parameter of a central filter.
    needs_copy: bool = False  # Whether the known inputs need a copy of the plant beside `K`.


def require_detectable(problem: Problem, name: str = "plant") -> None:
    """A constant filter of a time-invariant plant must see every unstable mode."""
    if problem.varying or len(problem.blocks) > 1 or problem.form == "static":
        return
    mean, n = problem.blocks[0, 0], problem.n
    if np.abs(np.linalg.eigvals(mean[:n, :n])).max(initial=0) < 1 - UNIT_CIRCLE:
        return
    modes = hidden_modes(mean[:n, :n], mean[-problem.ny :, :n])
    if np.abs(modes).max(initial=0) >= 1 - UNIT_CIRCLE:
        worst = np.real_if_close(modes[np.abs(modes).argmax()]).item()
        raise InfeasibleError(
            f"{name} is not detectable: the measurements do not see its mode at {worst:.6g}, which "
            "is not stable. Measure that mode, remove it, or give N with varying=True."
        )


def best_filter(
    problem: Problem,
    units: Units,
    norm: Norm,
    maxiter: int | None,
    advance: Callable[[], object],
    longrun: float | None = None,
) -> Solution:
    """Choose the method that the normalised problem allows; the result is in the user's units."""

    def scaled_norm(K: Array) -> float:
        return norm(units.restore(K, problem)) / units.z

    squared: float | None
    unrestricted = problem.form != "static" and (problem.varying or problem.N is None)
    if unrestricted and not problem.is_noisy and not problem.others:
        K, gamma, squared, regularized, q = exact_design(problem, scaled_norm, advance)
        solution = Solution(
            K, gamma, "riccati", "riccati", regularized=regularized, q=q / units.z**2
        )
    else:
        family = family_of(problem)
        points = _descended(family, longrun, units.z, maxiter, advance)
        point, gamma = _first_confirmed(family, points, scaled_norm)
        K, squared = family.filter(point.theta), lower_bound(family, point)
        needs_copy = problem.observer and problem.can_copy and not family.is_observer
        solution = Solution(K, gamma, "refined", "l-bfgs", needs_copy=needs_copy)
    lower = None if squared is None else math.sqrt(squared)
    if lower is not None:
        # A bound above the norm that was achieved comes from rounding, and proves nothing.
        lower = units.z * min(lower, gamma) if lower <= gamma * (1 + 1e-6) else 0.0
    return replace(solution, K=units.restore(K, problem), gamma=units.z * gamma, lower=lower)


def _descended(
    family: Family,
    longrun: float | None,
    unit: float,
    maxiter: int | None,
    advance: Callable[[], object],
) -> list[Point]:
    """Filters that meet `longrun`, best first. The error's `unit` is that of the user's norms."""
    problem, limit = family.problem, None if longrun is None else longrun / unit
    filters = list(starts(family))
    points = refine(family, filters, limit, maxiter, advance)
    if not points:
        raise _no_finite_error(problem, longrun)
    if longrun is not None and points[0].excess > 1:
        # The filter for the infinite horizon meets any limit that can be met.
        filters.append(family.filter(points[0].theta))
        lasting = family_of(problem.stationary)
        best = refine(lasting, filters, None, maxiter, advance)[0]
        if (least := unit * math.sqrt(best.value)) > longrun * (1 + LIMIT_SLACK):
            raise InfeasibleError(
                f"longrun = {longrun:.7g} cannot be met: the least norm found on the infinite "
                f"horizon is {least:.7g}. Raise longrun, or leave out N to get that filter."
            )
        points = refine(family, [lasting.filter(best.theta)], limit, maxiter, advance)
    return [point for point in points if point.excess <= 1 + LIMIT_SLACK]


def _first_confirmed(family: Family, points: list[Point], norm: Norm) -> tuple[Point, float]:
    for point in points:
        gamma = norm(family.filter(point.theta))
        if gamma <= math.sqrt(point.value) * (1 + 1e-4) + 1e-7:
            return point, gamma
    raise SolverError(
        "The designed filter's norm could not be confirmed: the plant is too unstable for this "
        "horizon. Shorten N."
    )


def _no_finite_error(problem: Problem, longrun: float | None) -> Exception:
    if problem.N is not None and longrun is None:
        return SolverError(
            f"Every filter that was tried has an error that overflows within N = {problem.N} "
            "steps: the plant is unstable. Shorten N."
        )
    cause = "its multiplicative noise or dropouts grow with its state"
    if problem.form == "static":
        cause = "a static filter cannot follow its state"
    elif problem.others:
        cause = f"either the listed plants differ in their unstable modes, or {cause}"
    remedy = "Give a finite horizon N." if longrun is None else "Leave out longrun."
    return InfeasibleError(
        f"plant is not mean-square stable and {cause}, so the error has no finite norm on the "
        f"infinite horizon. {remedy}"
    )
