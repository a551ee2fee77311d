"""The optimal filter of a plant without multiplicative noise, checked against its lower bound."""

import math
from collections.abc import Callable
from contextlib import suppress

from ...errors import SolverError
from ...systems.checks import Array
from .central import Central, central_filters, least_norm, smoother_bound
from .problem import Problem


def exact_filter(
    problem: Problem, norm: Callable[[Array], float], advance: Callable[[], object]
) -> tuple[Array, float, float | None, bool]:
    """The filter, its norm, a squared lower bound, and whether noise had to be added."""
    regularized = False
    best, gamma, lower = None, math.inf, None
    for K, optimum, exact in central_filters(problem, advance=advance):
        if gamma <= math.sqrt(optimum.upper) * (1 + 1e-4) and not exact:
            break
        achieved = norm(K)
        lower = optimum.lower if exact else lower
        if gamma <= achieved < math.inf and gamma <= math.sqrt(optimum.upper) * (1 + 1e-4):
            break  # backing off has begun to cost more than it saves
        if achieved < gamma:
            best, gamma, regularized = K, achieved, not exact
        if gamma <= math.sqrt(optimum.upper) * (1 + (1e-6 if exact else 1e-4)) + 1e-12:
            break
    if best is None:
        raise SolverError(
            "No filter with a finite, checkable error was found: the plant is barely detectable, "
            "or its error overflows on this horizon. Shorten N, or add or improve a sensor."
        )
    if lower is None:
        with suppress(SolverError):
            lower = least_norm(problem)
    if problem.N is None and (lower or 0) < gamma**2 * (1 - 1e-4):
        with suppress(SolverError):
            lower = max(lower or 0, smoother_bound(problem))
        with suppress(SolverError):
            lower = max(lower or 0, Central(problem, from_rest=True).optimum(problem.alpha).lower)
    return best, gamma, lower, regularized
