"""The best of all causal linear filters for a plant without multiplicative noise.

For a fixed ``q``, the central H-infinity filter maximises ``ln det(I - q Lambda)``. So the search
over ``q`` that finds a norm also finds the optimal filter, and its lower bound holds for all.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from ....errors import SolverError
from ....numerics.algebraic import is_stable
from ....numerics.covariances import is_singular
from ....numerics.tolerances import TINY
from ....numerics.warmup import use_kernels
from ....systems.checks import Array
from ...norm.search import Optimum, Search
from ..problem import Problem
from .equations import central_sweep
from .steady import Settled, Steady, discounted, stabilizing_gain
from .unobserved import unseen_gain

BACK_OFF = 2e-7
"""How far ``q`` stays, relatively, from the H-infinity limit, at which the gains may diverge."""
_RETREATS = (BACK_OFF, 2e-6, 2e-5, 2e-4, 1e-2)


def backed_off(optimum: Optimum) -> list[float]:
    """The values of ``q`` to try: the optimal one, then ones ever further from the limit."""
    return sorted({min(optimum.q, optimum.ceiling * (1 - r)) for r in _RETREATS}, reverse=True)


class Central:
    """The central filters of the problem's mean plant, one for each ``q``.

    `extra` is a stack of further columns of ``[B; Dz; Dy]``, which do not count as inputs. On the
    infinite horizon the plant is `discounted` by `decay`, and `previous` is for a nearby `decay`.
    """

    def __init__(
        self,
        problem: Problem,
        extra: Array | None = None,
        *,
        decay: float = 0.0,
        previous: "Central | None" = None,
        advance: Callable[[], object] = lambda: None,
    ) -> None:
        self._problem, self._decay, self._advance = problem, decay, advance
        self._plant = np.ascontiguousarray(_beside(problem.blocks[:, 0], extra))
        self._limit: float | None = previous._limit if previous and decay < 0 else None
        if problem.N is None:
            start = previous._steady.gain if previous else None
            plant = discounted(self._plant[0], problem.n, decay)
            self._steady: Steady = Steady(
                plant, problem.n, problem.ny, problem.form == "delayed", start
            )
            if decay < 0 and not self._steady.is_accurate():
                raise SolverError("Rounding would decide the lower bound at so slow a rate.")
        self._settled: dict[float, Settled] = {}
        self.mean = self._cost(0.0) / problem.size
        if not self.mean < math.inf:
            raise SolverError(
                "The Kalman filter's error cannot be computed: it overflows, or its Riccati "
                "equation is singular. Shorten N, or add noise to the sensors."
            )

    def optimum(self, alpha: float, tolerance: float = 1e-8) -> Optimum:
        """The least squared norm, and its ``q``."""
        size, root = self._problem.size, self._problem.N is None and self._problem.n > 0
        mean = self.mean if self.mean > 1e-28 else 0.0  # the plant is scaled to a size near 1
        # Near the H-infinity end, the smoother's limit is often the very edge.
        limited = root and mean > 0 and (alpha > 8 or (alpha > 0 and self._decay != 0))
        ceiling = self._smoother_limit() if limited else math.inf
        known = ceiling * mean < 1
        search = Search(lambda q: self._cost(q) / size, mean, ceiling, known=known, root=root)
        tolerance = max(tolerance, 2 * BACK_OFF if root and alpha > 15 else 0)
        found = search.minimize(alpha, tolerance)
        if found.q and found.lower < found.upper * (1 - 2 * tolerance):
            # Rounding hid the very edge, but an infeasible q just past it bounds the loss.
            beyond = (found.ceiling * (1 + retreat) for retreat in _RETREATS)
            edge = next((q for q in beyond if self._cost(q) == math.inf), math.inf)
            lower = found.upper * (1 - tolerance) + math.expm1(-alpha) * (1 / found.q - 1 / edge)
            return replace(found, lower=max(found.lower, lower))
        return found

    def filter(self, q: float) -> Array:
        """The observer for a feasible `q`."""
        problem, n = self._problem, self._problem.n
        if problem.N is not None:
            gains = np.empty((problem.count, n + problem.nz, problem.ny))
            cost = self._sweep(q, gains)
        else:
            cost, gains = self._cost(q), self._settled[q].gains[None].copy()
            gains[:, :n] /= 1 + self._decay
        if not cost < math.inf:
            raise SolverError("The central filter lies too near the H-infinity limit.")
        return observer(self._plant, n, gains)

    def filters(self, optimum: Optimum) -> Iterator[tuple[Array, float]]:
        """The optimal filter and its ``q``, then ones ever further from the H-infinity limit."""
        n = self._problem.n
        for q in backed_off(optimum):
            with suppress(SolverError):
                K = self.filter(q)
                if self._problem.N is not None or is_stable(K[0, :n, :n], True):
                    yield K, q

    def _smoother_limit(self) -> float:
        """A ``q`` from which on no stable filter is feasible."""
        if self._limit is None:
            H = None if self._decay else self._steady.gain
            plant = discounted(self._plant[0], self._problem.n, max(self._decay, 0))
            gain = _peak(self._problem, plant, H)
            self._limit = 1 / gain**2 if gain > TINY else math.inf
        return self._limit

    def _cost(self, q: float) -> float:
        """The entropy, or at 0 the error energy; infinity if `q` is infeasible, NaN if unsure."""
        self._advance()
        if self._problem.N is not None:
            return self._sweep(q, np.empty((0, 0, 0)))
        if q not in self._settled:
            self._settled[q] = self._steady.at(q)
        return self._settled[q].cost

    def _sweep(self, q: float, gains: Array) -> float:
        """The cost of the whole horizon, in pieces between which Ctrl-C can act."""
        problem, plant, sweep = self._problem, self._plant, central_sweep
        if use_kernels("central", 1e-4 * problem.count):
            from .kernel import central_sweep as sweep
        root, total = np.zeros((problem.n, problem.n)), 0.0
        length = 1 + int(2e8 / (plant[0].size + 100) ** 1.5)
        for first in range(0, problem.count, length):
            piece, count = slice(first, first + length), min(length, problem.count - first)
            steps = plant[piece] if len(plant) > 1 else plant
            total += sweep(
                steps, count, problem.ny, problem.form == "delayed", q, root, gains[piece]
            )
            if not total < math.inf:
                return math.inf
        return total


def observer(plant: Array, n: int, gains: Array) -> Array:
    """``[A - H Cy, H; Cz - G Cy, G]`` for the stack ``gains = [H; G]``."""
    ny = gains.shape[2]
    return np.concatenate([plant[:, :-ny, :n] - gains @ plant[:, -ny:, :n], gains], axis=2)


def added_noises(problem: Problem) -> Iterator[Array | None]:
    """None, and for exact sensors then `extra` columns of ever more noise everywhere.

    With exact sensors the optimum may need an inverse that floating point cannot carry out.
    """
    yield None
    sensors = problem.blocks[:, 0, -problem.ny :, problem.n :]
    if is_singular(sensors) or np.abs(sensors).max(axis=2).min() < 1e-4:
        rows = problem.blocks.shape[2]
        unit = np.delete(np.eye(rows), range(problem.n, rows - problem.ny), axis=1)
        yield from (noise * unit[None] for noise in (1e-6, 1e-4, 1e-2))


def _peak(problem: Problem, plant: Array, H: Array | None = None) -> float:
    """`unseen_gain`, or zero if it cannot be computed."""
    n, ny = problem.n, problem.ny
    with suppress(SolverError):
        return unseen_gain(plant, n, ny, stabilizing_gain(plant, n, ny) if H is None else H)
    return 0.0


def smoother_bound(problem: Problem) -> float:
    """A squared norm that no stationary filter beats, found without the Kalman filter.

    However narrow a peak is, a disturbance can put ``1 - exp(-alpha)`` of its power there.
    """
    return -math.expm1(-problem.alpha) * _peak(problem, problem.blocks[0, 0]) ** 2


def least_norm(problem: Problem, extra: Array | None = None) -> float:
    """A squared norm that no filter of the mean plant beats."""
    for decay in (0.0, -1e-6, -1e-4) if problem.N is None else (0.0,):
        with suppress(SolverError):
            central = Central(problem, extra, decay=decay)
            return central.optimum(problem.alpha, 1e-5 if decay else 1e-8).lower
    raise SolverError("No lower bound on the norm could be computed.")


def central_filters(
    problem: Problem,
    extra: Array | None = None,
    advance: Callable[[], object] = lambda: None,
    tolerance: float = 1e-8,
) -> Iterator[tuple[Array, Optimum, bool]]:
    """The optimal filter, then ever safer ones: ``(K, what it promises, whether that is exact)``.

    The safer ones serve where the optimum is not attained. They have a prescribed rate of decay,
    or are for a plant with a little more noise.
    """
    decays = (0.0, 1e-5, 1e-7) if problem.N is None else (0.0,)
    for decay, noise in product(decays, added_noises(problem)):
        with suppress(SolverError):
            central = Central(
                problem,
                noise if extra is None else _beside(extra, noise),
                decay=decay,
                advance=advance,
            )
            optimum = central.optimum(problem.alpha, tolerance)
            for K, _ in central.filters(optimum):
                yield K, optimum, decay == 0 and noise is None


def _beside(left: Array, right: Array | None) -> Array:
    """Two stacks side by side, either of which may be constant."""
    if right is None or not right.any():
        return left
    steps = max(len(left), len(right))
    return np.concatenate([np.repeat(part, steps // len(part), 0) for part in (left, right)], 2)
