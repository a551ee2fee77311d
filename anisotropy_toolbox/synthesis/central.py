"""The best of all causal linear filters for a plant without multiplicative noise.

For a fixed ``q``, the central H-infinity filter maximises ``ln det(I - q Lambda)``. So the search
over ``q`` that finds a norm also finds the optimal filter, and its lower bound holds for all.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from ..errors import SolverError
from ..solvers.algebraic import is_stable, riccati
from ..solvers.realizations import square_root
from ..solvers.search import Optimum, Search
from ..systems.checks import Array
from .problem import Problem

BACK_OFF = 2e-7
"""How far ``q`` stays, relatively, from the H-infinity limit, at which the gains may diverge."""


class Central:
    """The central filters of the problem's mean plant, one for each ``q``.

    `extra` is a stack of further columns of ``[B; Dz; Dy]``, which do not count as inputs.
    On the infinite horizon, `from_rest` takes a late step of the recursion for the stationary
    one, settled or not. That still bounds the norm from below, but its filter need not be stable.
    """

    def __init__(
        self,
        problem: Problem,
        extra: Array | None = None,
        *,
        from_rest: bool = False,
        advance: Callable[[], object] = lambda: None,
    ) -> None:
        self._problem, self._from_rest, self._advance = problem, from_rest, advance
        self._plant = np.ascontiguousarray(problem.blocks[:, 0])
        if extra is not None and extra.any():
            steps = max(len(extra), len(self._plant))
            parts = [np.repeat(part, steps // len(part), axis=0) for part in (self._plant, extra)]
            self._plant = np.concatenate(parts, axis=2)
        self.mean = self._cost(0.0) / problem.size
        if not self.mean < math.inf:
            raise SolverError(
                "The Kalman filter's error cannot be computed: it overflows, or its Riccati "
                "equation is singular. Shorten N, or add noise to the sensors."
            )

    def optimum(self, alpha: float) -> Optimum:
        """The least squared norm, and its ``q``."""
        size, root = self._problem.size, self._problem.N is None and self._problem.n > 0
        mean = self.mean if self.mean > 1e-28 else 0.0  # the plant is scaled to a size near 1
        return Search(lambda q: self._cost(q) / size, mean, root=root).minimize(alpha)

    def filter(self, q: float) -> Array:
        """The observer for a feasible `q`."""
        problem = self._problem
        gains = np.empty((problem.count, problem.n + problem.nz, problem.ny))
        if math.isinf(self._cost(q, gains)):
            raise SolverError("The central filter lies too near the H-infinity limit.")
        return observer(self._plant, problem.n, gains)

    def _cost(self, q: float, gains: Array | None = None) -> float:
        self._advance()
        problem, n = self._problem, self._problem.n
        if problem.N is not None:
            return self._sweep(problem.count, q, np.zeros((n, n)), gains)
        gains = np.empty((1, n + problem.nz, problem.ny)) if gains is None else gains
        if not self._from_rest:
            with suppress(SolverError):
                P = self._covariance(q)
                root = np.ascontiguousarray(square_root(P))
                cost = self._sweep(1, q, root, gains)
                # An indefinite solution, which means that q is infeasible, is no fixed point.
                if cost < math.inf and self._agree(root @ root.T, P, 1e-7):
                    return cost
        # The equation is singular, too near its limit for the solver, or q is infeasible.
        cost, settled = self._iterate(q, gains)
        if self._from_rest:
            return cost
        settled = settled and is_stable(observer(self._plant, n, gains)[0, :n, :n], True)
        return cost if settled else math.inf

    def _sweep(self, count: int, q: float, root: Array, gains: Array | None = None) -> float:
        from ..solvers.central import central_sweep

        gains = np.empty((0, 0, 0)) if gains is None else gains
        delayed = self._problem.form == "delayed"
        return central_sweep(self._plant, count, self._problem.ny, delayed, q, root, gains)

    def _iterate(self, q: float, gains: Array) -> tuple[float, bool]:
        """The cost of a late step of the recursion from rest, and whether it has settled."""
        n, steps = self._problem.n, 16
        root, P = np.zeros((n, n)), np.zeros((n, n))
        while self._sweep(steps, q, root) < math.inf:
            cost, before = self._sweep(1, q, root, gains), P
            P = root @ root.T if np.abs(root).max(initial=0) < 1e150 else before + math.inf
            settled = cost < math.inf and self._agree(P, before, 1e-9)
            if settled or steps > min(3e4, 2e8 / self._plant.size**1.5):
                return cost, settled
            steps *= 2
        return math.inf, False

    def _agree(self, P: Array, other: Array, tolerance: float) -> bool:
        n = self._problem.n
        floor = 1e-13 * np.abs(self._plant[0, :n, n:]).max(initial=0) ** 2
        size = tolerance * np.abs(P).max(initial=0) + floor
        return bool(size < math.inf and np.abs(P - other).max(initial=0) <= size)

    def _covariance(self, q: float) -> Array:
        """The stationary ``P``: Kalman's, with ``z`` measured in noise of variance -1/q."""
        n, nz = self._problem.n, self._problem.nz
        S = self._plant[0].copy()
        S[n : n + nz] *= math.sqrt(q)
        A, B, C, D = S[:n, :n], S[:n, n:], S[n:, :n], S[n:, n:]
        R = D @ D.T - np.diag(np.arange(len(D)) < nz)
        return riccati(A.T, C.T, B @ B.T, R, B @ D.T, True)[0]


def observer(plant: Array, n: int, gains: Array) -> Array:
    """``[A - H Cy, H; Cz - G Cy, G]`` for the stack ``gains = [H; G]``."""
    ny = gains.shape[2]
    return np.concatenate([plant[:, :-ny, :n] - gains @ plant[:, -ny:, :n], gains], axis=2)


def least_norm(problem: Problem, extra: Array | None = None) -> float:
    """A squared norm that no filter of the mean plant beats."""
    with suppress(SolverError):
        return Central(problem, extra).optimum(problem.alpha).lower
    return Central(problem, extra, from_rest=True).optimum(problem.alpha).lower


def central_filters(
    problem: Problem, extra: Array | None = None, advance: Callable[[], object] = lambda: None
) -> Iterator[tuple[Array, Optimum, bool]]:
    """The optimal filter, then ever safer ones: ``(K, what it promises, whether that is exact)``.

    The safer ones are for a plant with a little more noise everywhere. They serve where the
    optimum is not attained, such as with a mode on the unit circle that no noise excites.
    """
    rows = problem.blocks.shape[2]
    extra = np.zeros((1, rows, 0)) if extra is None else extra
    unit = np.delete(np.eye(rows), range(problem.n, rows - problem.ny), axis=1)
    for noise in (0.0, 1e-6, 1e-4, 1e-2):
        more = [np.broadcast_to(noise * unit, (len(extra), *unit.shape))] if noise else []
        with suppress(SolverError):
            central = Central(problem, np.concatenate([extra, *more], axis=2), advance=advance)
            optimum = central.optimum(problem.alpha)
            for back_off in (BACK_OFF, 1e-4):
                K = central.filter(min(optimum.q, optimum.ceiling * (1 - back_off)))
                if problem.N is not None or is_stable(K[0, : problem.n, : problem.n], True):
                    yield K, optimum, noise == 0
