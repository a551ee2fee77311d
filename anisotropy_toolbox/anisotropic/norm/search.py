"""The search over ``q`` that the norm and the optimal design share.

With ``phi(q) = -ln det(I - q Lambda) / l`` and ``alpha = 2 a / l``, the squared norm is the least
``g(q) = (1 - exp(-phi(q) - alpha)) / q``. Every feasible ``q`` gives an upper bound, and ``g`` is
convex in ``1 / q``, so secants give a lower bound. A model of ``phi`` proposes the points, but
only these two bounds end the search.
"""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...errors import SolverError
from ...numerics.warmup import use_kernels
from . import search_steps

_QUIET = np.errstate(all="ignore")
_PLAIN_STEPS = _QUIET(search_steps.assess), _QUIET(search_steps.propose)


@dataclass(frozen=True)
class Optimum:
    """The squared norm lies in ``[lower, upper]``, and ``upper = g(q)``."""

    q: float
    upper: float
    lower: float
    ceiling: float  # the least q that was not found feasible


def squared_bound(phi: float, q: float, alpha: float) -> float:
    """``g(q)``."""
    return -math.expm1(-phi - alpha) / q


class Search:
    """Minimises ``g`` for one entropy function, keeping its values from one `alpha` to the next.

    `entropy` returns infinity where ``q`` is infeasible, `mean` is its slope at zero (the squared
    scaled H2 norm), and no ``q`` from `ceiling` on is feasible. `known` says that `ceiling` is
    believed to be the very edge, `near` that it is probably not far past it, and `root` that the
    spectrum is continuous. The search runs on ``x = q * mean``, which lies in (0, 1).

    Where `entropy` cannot tell, it returns NaN. The search then keeps below that ``q``, but its
    lower bound allows for the optimum lying past it.
    """

    def __init__(
        self,
        entropy: Callable[[float], float],
        mean: float,
        ceiling: float = math.inf,
        *,
        known: bool = False,
        root: bool = False,
        near: bool = False,
    ) -> None:
        self._entropy, self._mean = entropy, mean
        self._known, self._root = bool(known), bool(root)
        self._ceiling = min(1.0, float(ceiling * mean)) if mean > 0 else 1.0
        self._infeasible, self._first = self._ceiling, 0.85 if near else 0.5
        self._points: list[tuple[float, float]] = []  # the feasible (x, phi), by increasing x

    def minimize(self, alpha: float, tolerance: float = 1e-8, guess: float = 0.0) -> Optimum:
        """Bracket the least ``g`` within a relative `tolerance`; `guess` is a likely ``q``."""
        mean = self._mean
        if alpha < 1e-24 or mean <= 0:
            return Optimum(0.0, max(mean, 0.0), max(mean, 0.0), 1 / mean if mean > 0 else math.inf)
        self._start(alpha, tolerance, guess * mean)
        if guess and len(self._points) == 1 and self._points[0][0] < 0.9 * self._ceiling:
            self._visit(0.99 * self._points[0][0])  # One point does not show how near the edge is.
        assess, propose = _PLAIN_STEPS
        if use_kernels("norm", 3e-3):
            from .search_kernel import assess, propose
        caution, gaps, alpha = 0.01 if guess else 0.1, [], float(alpha)
        for _ in range(200):
            points = np.array(self._points)
            best, g, below, above = assess(points, alpha, self._ceiling)
            gaps.append(min(max(below, above), g - 1))
            if gaps[-1] <= tolerance * g:
                break
            stalled = len(gaps) > 3 and gaps[-1] > gaps[-4] / 2
            model = self._ceiling, self._known, self._root
            x = propose(points, best, alpha, *model, tolerance * g, above > below, caution, stalled)
            if math.isnan(x):
                break
            caution = max(caution**1.6, 1e-4) if self._visit(x) else 0.5
        if not gaps[-1] <= max(tolerance, 1e-6) * g:
            raise SolverError(
                f"The search for the norm stalled at a relative gap of {gaps[-1] / g:.1e}. "
                "The realisation is ill-conditioned: reduce or rescale it."
            )
        gap = max(*assess(points, alpha, self._infeasible)[2:], 0)
        upper, lower, x = max(g, 1.0), max(g - gap, 1.0), float(points[best, 0])
        return Optimum(x / mean, upper * mean, lower * mean, self._ceiling / mean)

    def _visit(self, x: float) -> bool:
        phi = self._entropy(x / self._mean)
        place = bisect.bisect(self._points, (x, math.inf))
        if math.isfinite(phi):
            self._points.insert(place, (x, phi))
            return True
        del self._points[place:]
        self._refuse(x, phi)
        self._start(math.inf, 0.0, 0.0)
        return False

    def _refuse(self, x: float, phi: float) -> None:
        self._ceiling, self._known = x, False
        if not math.isnan(phi):
            self._infeasible = x

    def _start(self, alpha: float, tolerance: float, guess: float) -> None:
        """Find a feasible point, backing away from the ceiling ever faster."""
        if self._known and alpha > 15:
            guess = self._ceiling * (1 - tolerance / 2)
        elif self._points:
            return
        first = min(self._first * self._ceiling, math.sqrt(alpha))
        x = guess if 0 < guess < self._ceiling else first
        retreat = 3 * tolerance if self._known else 0.02 if guess else 3.0
        while not (self._points and self._points[-1][0] >= x):
            if x < 1e-30:
                raise SolverError(
                    "No feasible q was found for the norm. The realisation is ill-conditioned: "
                    "reduce or rescale it."
                )
            phi = self._entropy(x / self._mean)
            if math.isfinite(phi):
                self._points.append((x, phi))
            else:
                self._refuse(x, phi)
                x, retreat = x / (1 + retreat), retreat * (8 if retreat < 1 else 2)
