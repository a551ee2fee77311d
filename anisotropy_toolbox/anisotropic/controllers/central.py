"""The central H-infinity controllers, among which lies the best for any anisotropy.

For a fixed ``q`` the central controller maximises ``ln det(I - q Lambda)``. So the search over
``q`` that finds a norm also finds the optimal controller, and its lower bound holds for all.
Control with full information is the filtering of the transposed plant, so both Riccati equations
are those of a central filter.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._guards import guarded
from ...errors import SolverError
from ...numerics.algebraic import is_stable
from ...numerics.tolerances import TINY
from ...numerics.warmup import use_kernels
from ...systems.checks import Array
from ..filters.exact.central import BACK_OFF
from ..filters.exact.equations import central_step
from ..filters.exact.steady import Settled, Steady, discounted, stabilizing_gain
from ..filters.exact.unobserved import unseen_gain
from ..norm.search import Optimum, Search, squared_bound
from .equations import (
    Estimation,
    coupled_root,
    estimation_problem,
    least_step_gain,
    observer_controller,
)
from .problem import Problem

_SMALL = 48
"""Past this many states, NumPy's overhead does not matter."""


class Controller(NamedTuple):
    """``K = [Ak Bk; Ck Dk]``, and the matrix that predicts ``y`` from the controller's state."""

    K: Array
    predictor: Array


class Central:
    """The central controllers of the problem's mean plant, one for each ``q``.

    The plant is `discounted` by `decay`. If that is positive, the true loop dies out at least at
    that rate. If it is negative, every loop's norm falls, so the optimum is a lower bound.
    With `noise` the plant is `_perturbed`; the further noises do not count as inputs.
    """

    def __init__(
        self, problem: Problem, advance: Callable[[], object], decay: float = 0, noise: float = 0
    ) -> None:
        self._problem, self._decay, self._advance = problem, decay, advance
        plant = _perturbed(problem, noise) if noise else problem.blocks[0]
        self._plant = discounted(plant, problem.n, decay)
        self._control, self._sensing = (Steady(*side) for side in _sides(problem, self._plant))
        if decay < 0 and not (self._control.is_accurate() and self._sensing.is_accurate()):
            raise SolverError("Rounding would decide the lower bound at so slow a rate.")
        self._solved: dict[float, tuple[Estimation, Array]] = {}
        self.mean = self._cost(0.0) / problem.nw
        if not self.mean < math.inf:
            raise SolverError("The LQG controller's Riccati equations have no accurate solution.")

    def optimum(self, limit: float = math.inf) -> Optimum:
        """The least squared norm, and its ``q``; `limit` is likely to be the H-infinity limit."""
        problem = self._problem
        alpha = 2 * problem.a / problem.nw
        mean = self.mean if self.mean > 1e-28 else 0.0  # the plant is scaled to a size near 1
        tolerance = 2 * BACK_OFF if alpha > 15 or self._decay else 1e-8

        def search(cost: Callable[[float], float], limit: float) -> Optimum:
            ceiling = min(limit, self._ceiling)
            options = {"known": ceiling == limit, "root": problem.n > 0}
            found = Search(lambda q: cost(q) / problem.nw, mean, ceiling, **options)
            return found.minimize(alpha, tolerance)

        if alpha and mean and 0 < problem.n <= _SMALL and use_kernels("anisyn", 0.03):
            from .kernel import central_entropy

            quick = partial(central_entropy, self._plant, problem.n, problem.ny, problem.nu)
            with suppress(SolverError):
                if self._agrees(found := search(quick, limit), alpha, tolerance):
                    return found
        if alpha > 8 and mean:
            limit = min(limit, self._coupling_limit())
        return search(self._cost, limit)

    def _coupling_limit(self) -> float:
        """The ``q`` that equals its own `_room`, by the secant method.

        That is the H-infinity limit, unless a Riccati equation breaks down first. The result is
        then infinite.
        """
        before, q = (0.0, self._ceiling), self._ceiling / 2
        for _ in range(12):
            X, Y = self._riccati(q)
            if not Y.cost < math.inf:
                break
            excess = self._room(X, Y) - q
            if abs(excess) < BACK_OFF / 4 * q:
                return q + max(excess, 0)
            # The room falls as q grows, so the slope of the excess is at most -1.
            slope = min((excess - before[1]) / (q - before[0]), -1)
            before, q = (q, excess), q - excess / slope
        return math.inf

    def _room(self, X: Settled, Y: Settled) -> float:
        """What ``q`` must stay below, given its Riccati solutions."""
        sizes = self._problem.ny, self._problem.nu
        with guarded("for the central controller"):
            return 1 / (least_step_gain(self._plant, *sizes, X.root, Y.root) + TINY)

    def _riccati(self, q: float) -> tuple[Settled, Settled]:
        """``X`` and ``Y``; the cost of ``Y`` is finite only if both exist."""
        self._advance()
        X = self._control.at(q)
        return X, self._sensing.at(q) if X.cost < math.inf else X

    def _agrees(self, found: Optimum, alpha: float, tolerance: float) -> bool:
        """Whether the plain steps confirm the least bound, and that the ceiling is infeasible."""
        q = min(found.q, found.ceiling * (1 - BACK_OFF))
        bound = squared_bound(self._cost(q) / self._problem.nw, q, alpha) if q else math.nan
        if not (q in self._solved and abs(bound / found.upper - 1) <= tolerance):
            return False
        return found.ceiling >= self._ceiling or self._cost(found.ceiling) == math.inf

    def controller(self, q: float) -> Controller:
        """The controller for a feasible `q`."""
        if q not in self._solved and not self._cost(q) < math.inf:
            raise SolverError("The central controller lies too near the H-infinity limit.")
        n, ny, nu = self._problem.n, self._problem.ny, self._problem.nu
        estimation, gains = self._solved[q]
        transition, predictor = estimation.plant[:n, :n], estimation.plant[-ny:, :n]
        if not is_stable(transition - gains[:n] @ predictor, True):
            # A sensor that is predicted exactly got no gain, though only it may move a pole.
            cost, _, gains = Steady(estimation.plant, n, ny).at(q)
            if not cost < math.inf:
                raise SolverError("The central controller's observer is not stable.")
        with guarded("for the central controller"):
            K = observer_controller(self._plant[:n, -nu:], ny, estimation, gains)
        K[:n] /= 1 + self._decay
        return Controller(K, predictor)

    def _cost(self, q: float) -> float:
        """The entropy, or at 0 the energy of z; infinity if `q` is infeasible, NaN if unsure."""
        X, Y = self._riccati(q)
        if not Y.cost < math.inf:
            return Y.cost
        if q == 0:  # X and Y grow with q, so the room at 0 limits every q.
            self._ceiling = self._room(X, Y)
        with guarded("for the central controller"):
            root = coupled_root(X.root, Y.root, q)
            if root is None:
                return math.inf
            estimation = estimation_problem(self._plant, self._problem.ny, X.root, X.gains, q)
            cost, _, gains = central_step(estimation.plant, root, self._problem.ny, False, q)
        if cost < math.inf:
            self._solved[q] = estimation, gains
        return X.cost + cost


def _perturbed(problem: Problem, size: float) -> Array:
    """With noise of this size on each state and sensor, and weight on each state and control."""
    n, ny, nu, plant = problem.n, problem.ny, problem.nu, problem.blocks[0]
    noise = size * np.eye(len(plant))[:, np.r_[:n, -ny:0]]
    plant = np.hstack([plant[:, :-nu], noise, plant[:, -nu:]])
    weights = size * np.eye(plant.shape[1])[np.r_[:n, -nu:0]]
    return np.vstack([plant[:-ny], weights, plant[-ny:]])


def _sides(problem: Problem, plant: Array) -> list[tuple[Array, int, int]]:
    """The filtering problems of full information and of estimation, as ``(plant, n, sensors)``."""
    n, ny, nu = problem.n, problem.ny, problem.nu
    return [(plant[:-ny].T, n, nu), (plant[:, :-nu], n, ny)]


def unavoidable_limit(problem: Problem) -> float:
    """A ``q`` that is infeasible, by a sinusoid that the sensors miss or no control can offset."""
    gain = 0.0
    for side in _sides(problem, problem.blocks[0]):
        with suppress(SolverError):
            gain = max(gain, unseen_gain(*side, stabilizing_gain(*side)))
    return 1 / gain**2 if gain > TINY else math.inf
