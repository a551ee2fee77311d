"""The best of all causal linear filters for a plant without multiplicative noise.

For a fixed ``q``, the central H-infinity filter maximises ``ln det(I - q Lambda)``. So the search
over ``q`` that finds a norm also finds the optimal filter, and its lower bound holds for all.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from ..._guards import guarded
from ...errors import SolverError
from ...numerics.algebraic import is_stable, riccati
from ...numerics.covariances import square_root
from ...systems.checks import Array
from ..norm.search import Optimum, Search
from .problem import Problem
from .unobserved import unseen_gain

BACK_OFF = 2e-7
"""How far ``q`` stays, relatively, from the H-infinity limit, at which the gains may diverge."""
_RETREATS = (BACK_OFF, 2e-6, 2e-5, 2e-4, 1e-2)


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
        self._step_limit = min(3e4, 2e8 / self._plant.size**1.5)
        self._settled: dict[float, tuple[Array, Array]] = {}  # by q: the root of P, and the gains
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
        known = root and mean > 0 and alpha > 8 and not self._from_rest
        ceiling = self._smoother_limit if known else math.inf
        known = known and ceiling * mean < 1
        search = Search(lambda q: self._cost(q) / size, mean, ceiling, known=known, root=root)
        return search.minimize(alpha, max(tolerance, 2 * BACK_OFF if root and alpha > 15 else 0))

    def filter(self, q: float) -> Array:
        """The observer for a feasible `q`."""
        problem = self._problem
        if problem.N is None:
            found = q in self._settled or self._cost(q) < math.inf
            gains = self._settled[q if found else 0.0][1]
        else:
            gains = np.empty((problem.count, problem.n + problem.nz, problem.ny))
            found = self._sweep(problem.count, q, np.zeros((problem.n,) * 2), gains) < math.inf
        if not found:
            raise SolverError("The central filter lies too near the H-infinity limit.")
        return observer(self._plant, problem.n, gains)

    @cached_property
    def _smoother_limit(self) -> float:
        """A ``q`` from which on none is feasible."""
        n, gain = self._problem.n, 0.0
        with suppress(SolverError):
            gain = unseen_gain(self._plant[0], n, self._problem.ny, self._settled[0.0][1][0, :n])
        return 1 / gain**2 if gain > 1e-150 else math.inf

    def _cost(self, q: float) -> float:
        """The entropy, or at 0 the error energy; infinity if `q` is infeasible, NaN if unsure."""
        self._advance()
        problem, n = self._problem, self._problem.n
        if problem.N is not None:
            return self._sweep(problem.count, q, np.zeros((n, n)))
        gains = np.empty((1, n + problem.nz, problem.ny))
        if self._from_rest:
            return self._iterate(q, np.zeros((n, n)), gains)[0]
        with suppress(SolverError):
            P = self._covariance(q)
            root = np.ascontiguousarray(square_root(P))
            # Were q feasible, the one stabilising solution would be a covariance, and pass a step.
            shortfall = np.linalg.eigvalsh(P).min(initial=0) * np.eye(n)
            is_covariance = self._agree(P - shortfall, P, 1e-3)
            cost = self._sweep(1, q, root, gains) if is_covariance else math.inf
            if q and math.isinf(cost) and problem.ny <= self._plant.shape[2] - n:
                return math.inf  # with more sensors than noises, there may be other solutions
            fixed = cost < math.inf and self._agree(root @ root.T, P, 1e-7)
            if fixed and self._stabilize(root, gains):
                self._settled[q] = root, gains
                return cost
        # The equation is singular, or too near its limit for the solver. P grows with q, so from
        # the P of a smaller q the recursion rises to the solution, and breaks down only if there
        # is none. From rest it may miss the stabilising one, if the noise path has unstable zeros.
        below = [self._settled[max(p for p in self._settled if p < q)][0].copy()] if q else []
        if q and self._is_far_past_the_limit(q, below[0].copy()):
            return math.inf
        for root in below or [np.zeros((n, n)), np.eye(n)]:
            cost, settled = self._iterate(q, root, gains)
            if settled and self._stabilize(root, gains):
                self._settled[q] = root, gains
                return cost
        return cost if math.isinf(cost) else math.nan

    def _stabilize(self, root: Array, gains: Array) -> bool:
        """Whether the observer is stable, after mending it in place if need be.

        A combination of the sensors that is predicted exactly has a gain that costs nothing. The
        recursion leaves that gain at zero, though it may be all that can move an unstable pole.
        """
        n, sensors = self._problem.n, self._plant[0, -self._problem.ny :]
        F = observer(self._plant, n, gains)[0, :n, :n]
        if is_stable(F, True):
            return True
        C, D = sensors[:, :n], sensors[:, n:]
        sizes = np.hstack([np.abs(C) @ np.abs(root), np.abs(D)]).max(axis=1, keepdims=True)
        sizes = np.where(sizes > 0, sizes, 1)
        with suppress(SolverError), guarded("for a stable observer"):
            combinations, values, _ = np.linalg.svd(np.hstack([C @ root, D]) / sizes)
            exact = (combinations / sizes).T[np.count_nonzero(values > 1e-11) :]
            exact = np.linalg.qr(exact.T)[0].T
            weights = np.eye(n), np.eye(len(exact)), np.zeros((n, len(exact)))
            gains[0, :n] += riccati(F.T, (exact @ C).T, *weights, True)[1].T @ exact
            return True
        return False

    def _is_far_past_the_limit(self, q: float, root: Array) -> bool:
        """Whether a few steps, or failing that the smoother's limit, prove `q` infeasible."""
        steps = int(min(128, self._step_limit))
        return math.isinf(self._sweep(steps, q, root)) or q >= self._smoother_limit

    def _sweep(self, count: int, q: float, root: Array, gains: Array | None = None) -> float:
        from .central_kernel import central_sweep

        gains = np.empty((0, 0, 0)) if gains is None else gains
        delayed = self._problem.form == "delayed"
        return central_sweep(self._plant, count, self._problem.ny, delayed, q, root, gains)

    def _iterate(self, q: float, root: Array, gains: Array) -> tuple[float, bool]:
        """The cost of a late step of the recursion from `root`, and whether it has settled."""
        steps, P = 16, root @ root.T
        while self._sweep(steps, q, root) < math.inf:
            cost, before = self._sweep(1, q, root, gains), P
            if not (cost < math.inf and np.abs(root).max(initial=0) < 1e150):
                return cost, False
            P = root @ root.T
            # For q > 0 the recursion only rises, so a fall means that only rounding is left.
            fell = q > 0 and np.trace(P) < np.trace(before)
            settled = self._agree(P, before, 1e-4 if fell else 1e-9)
            if settled or steps > self._step_limit:
                return cost, settled
            steps *= 2
        return math.inf, False

    def _agree(self, P: Array, other: Array, tolerance: float) -> bool:
        n = self._problem.n
        floor = 1e-6 * np.abs(self._plant[0, :n, n:]).max(initial=0) ** 2
        size = tolerance * (np.abs(P).max(initial=0) + floor)
        return bool(size < math.inf and np.abs(P - other).max(initial=0) <= size)

    def _covariance(self, q: float) -> Array:
        """The stationary ``P``: Kalman's, with ``z`` measured in noise of variance -1/q."""
        n, nz = self._problem.n, self._problem.nz
        # Dead and repeated sensors would make the equation singular.
        _, values, sensors = np.linalg.svd(self._plant[0, n + nz :], full_matrices=False)
        S = np.vstack([self._plant[0, : n + nz], sensors[values > 1e-13 * values[0]]])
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


def smoother_bound(problem: Problem) -> float:
    """A squared norm that no stationary filter beats, also where the Kalman error vanishes.

    However narrow a peak is, a disturbance can put ``1 - exp(-alpha)`` of its power there.
    """
    n = problem.n
    H = Central(problem, _everywhere(problem)[None]).filter(0.0)[0, :n, n:]
    return -math.expm1(-problem.alpha) * unseen_gain(problem.blocks[0, 0], n, problem.ny, H) ** 2


def _everywhere(problem: Problem) -> Array:
    """Columns that put unit noise on each state and each sensor."""
    rows = problem.blocks.shape[2]
    return np.delete(np.eye(rows), range(problem.n, rows - problem.ny), axis=1)


def central_filters(
    problem: Problem,
    extra: Array | None = None,
    advance: Callable[[], object] = lambda: None,
    tolerance: float = 1e-8,
) -> Iterator[tuple[Array, Optimum, bool]]:
    """The optimal filter, then ever safer ones: ``(K, what it promises, whether that is exact)``.

    The safer ones are for a plant with a little more noise everywhere. They serve where the
    optimum is not attained, such as with a mode on the unit circle that no noise excites.
    """
    rows = problem.blocks.shape[2]
    extra = np.zeros((1, rows, 0)) if extra is None else extra
    unit = _everywhere(problem)
    for noise in (0.0, 1e-6, 1e-4, 1e-2):
        more = [np.broadcast_to(noise * unit, (len(extra), *unit.shape))] if noise else []
        with suppress(SolverError):
            central = Central(problem, np.concatenate([extra, *more], axis=2), advance=advance)
            optimum = central.optimum(problem.alpha, tolerance)
            for q in sorted({min(optimum.q, optimum.ceiling * (1 - r)) for r in _RETREATS})[::-1]:
                with suppress(SolverError):
                    K = central.filter(q)
                    if problem.N is not None or is_stable(K[0, : problem.n, : problem.n], True):
                        yield K, optimum, noise == 0
