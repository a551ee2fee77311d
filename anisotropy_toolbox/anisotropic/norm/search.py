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
    believed to be the very edge, `root` that the spectrum is continuous. The search runs on
    ``x = q * mean``, which lies in (0, 1).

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
    ) -> None:
        self._entropy, self._mean = entropy, mean
        self._known, self._root = known, root
        self._ceiling = min(1.0, ceiling * mean) if mean > 0 else 1.0
        self._infeasible = self._ceiling
        self._x: list[float] = []
        self._phi: list[float] = []

    def minimize(self, alpha: float, tolerance: float = 1e-8, guess: float = 0.0) -> Optimum:
        """Bracket the least ``g`` within a relative `tolerance`; `guess` is a likely ``q``."""
        mean = self._mean
        if alpha < 1e-24 or mean <= 0:
            return Optimum(0.0, max(mean, 0.0), max(mean, 0.0), 1 / mean if mean > 0 else math.inf)
        self._start(alpha, tolerance, guess * mean)
        if guess and len(self._x) == 1 and self._x[0] < 0.9 * self._ceiling:
            self._visit(0.99 * self._x[0])  # one point says nothing of how near the edge it is
        caution, gaps = 0.01 if guess else 0.1, []
        for _ in range(200):
            g = [squared_bound(phi, x, alpha) for x, phi in zip(self._x, self._phi, strict=True)]
            best = g.index(min(g))
            below, above = self._gaps(g, best, alpha, self._ceiling)
            gaps.append(min(max(below, above), g[best] - 1))
            if gaps[-1] <= tolerance * g[best]:
                break
            stalled = len(gaps) > 3 and gaps[-1] > gaps[-4] / 2
            x = self._propose(best, alpha, tolerance * g[best], above > below, caution, stalled)
            if x is None:
                break
            caution = max(caution**1.6, 1e-4) if self._visit(x) else 0.5
        if not gaps[-1] <= max(tolerance, 1e-6) * g[best]:
            raise SolverError(
                f"The search for the norm stalled at a relative gap of {gaps[-1] / g[best]:.1e}. "
                "The realisation is ill-conditioned: reduce or rescale it."
            )
        gap = max(*self._gaps(g, best, alpha, self._infeasible), 0)
        upper, lower = max(g[best], 1.0), max(g[best] - gap, 1.0)
        return Optimum(self._x[best] / mean, upper * mean, lower * mean, self._ceiling / mean)

    def _visit(self, x: float) -> bool:
        phi = self._entropy(x / self._mean)
        place = bisect.bisect(self._x, x)
        if math.isfinite(phi):
            self._x.insert(place, x)
            self._phi.insert(place, phi)
            return True
        del self._x[place:], self._phi[place:]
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
        elif self._x:
            return
        x = guess if 0 < guess < self._ceiling else min(self._ceiling / 2, math.sqrt(alpha))
        retreat = 3 * tolerance if self._known else 0.02 if guess else 3.0
        while not (self._x and self._x[-1] >= x):
            if x < 1e-30:
                raise SolverError(
                    "No feasible q was found for the norm. The realisation is ill-conditioned: "
                    "reduce or rescale it."
                )
            phi = self._entropy(x / self._mean)
            if math.isfinite(phi):
                self._x.append(x)
                self._phi.append(phi)
            else:
                self._refuse(x, phi)
                x, retreat = x / (1 + retreat), retreat * (8 if retreat < 1 else 2)

    def _gaps(self, g: list[float], best: int, alpha: float, ceiling: float) -> tuple[float, float]:
        """How far ``g`` could fall below its best value, at smaller and at larger ``x``."""
        eta = [1 / x for x in self._x]
        last, steepest = len(g) - 1, -math.expm1(-alpha)

        def slope(i: int) -> float:
            """Of the chord from point i to i + 1, in 1 / x; no slope exceeds `steepest`."""
            if i < 0 or i >= last:
                return steepest if i < 0 else -math.inf
            return (g[i] - g[i + 1]) / (eta[i] - eta[i + 1])

        def dip(i: int) -> float:
            """Between points i and i + 1, g lies above the two neighbouring chords."""
            rise, fall = slope(i - 1), slope(i + 1)
            if i == last:
                return g[i] - max(rise, 0) * (eta[i] - 1 / ceiling)
            width = eta[i] - eta[i + 1]
            if fall == -math.inf or not fall < 0 < rise:
                return g[i + 1] if fall >= 0 else g[i] - max(rise, 0) * width
            meet = (g[i + 1] - g[i] + rise * width) / (rise - fall)
            return g[i + 1] + fall * min(max(meet, 0), width)

        if best > 0:
            below = dip(best - 1)
        else:  # the geometric mean of the eigenvalues is at most their mean
            below = g[0] if slope(0) >= 0 else 1 + steepest * (eta[0] - 1)
        return g[best] - below, g[best] - dip(best)

    def _propose(
        self, best: int, alpha: float, slack: float, upward: bool, caution: float, stalled: bool
    ) -> float | None:
        """The next point: the model's minimum, or a neighbour that proves it, or a bisection."""
        from .search_kernel import predict

        x, here, is_last = self._x, self._x[best], best == len(self._x) - 1
        left = x[best - 1] if best else 0.0
        right = self._ceiling if is_last else x[best + 1]
        points = [(0.0, 1.0), *((v, phi / v) for v, phi in zip(x, self._phi, strict=True))]
        nearest = sorted(sorted(points, key=lambda point: abs(point[0] - here))[:4])
        nodes, ratios = np.array(nearest).T.copy()
        edge, target, curvature = predict(
            nodes, ratios, self._ceiling, self._known, self._root, float(alpha)
        )
        touch = 0.4 * slack * here**2 / -math.expm1(-alpha)  # a step that cannot move g by more
        if is_last and not self._known:
            doubt = 0.4 if edge > self._ceiling - 1e-6 * (self._ceiling - here) else caution
            target = min(target, edge - doubt * (edge - here))
        target = min(target, edge - touch)
        reach = here * math.sqrt(slack / curvature) if curvature > 0 else math.inf
        reach = max(touch, min(reach, (edge - here) / 2))
        if abs(target - here) < 0.7 * reach or (is_last and edge - here < 2 * touch):
            # A chord far shorter than the room it is to rule out would have rounding's slope.
            step = max(reach, 2 * touch, 1e-4 * (right - here if upward else here - left))
            target = here + step if upward else here - step
        if stalled or not left + touch / 2 < target < right - (0 if is_last else touch / 2):
            target = math.sqrt(here * (right if upward else max(left, here / 100)))
        return target if left < target < right and target != here else None
