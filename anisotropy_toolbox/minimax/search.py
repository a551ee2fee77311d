"""The search for the best gain, and the test of whether a finite one exists."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import SolverError
from ..solvers.algebraic import guarded, is_stable
from ..solvers.minimax_descent import descend
from ..systems.checks import Array
from . import kalman
from .gain import hats
from .horizon import Horizon
from .problem import Problem
from .steady import Steady

Risk = Steady | Horizon

_SCOUTING, _ITERATIONS, _ROUNDS = 40, 250, 8


class Found(NamedTuple):
    """Gains at the knots, their risk, and whether the search came to rest."""

    knots: Array
    K: Array
    risk: float
    converged: bool = False


class RunawayError(Exception):
    """The risk falls towards `infimum` as the gain grows without bound."""

    def __init__(self, infimum: float, singular: bool) -> None:
        self.infimum, self.singular = infimum, singular


def risk_function(problem: Problem, knots: Array) -> Risk:
    """The risk in steady state or on the horizon, as a function of the gains at the knots."""
    return Steady(problem) if problem.T is None else Horizon(problem, knots)


def evaluate(risk: Risk, K: Array) -> tuple[float, Array]:
    """The risk and its gradient, or infinity for a gain that is too wild to evaluate."""
    with suppress(SolverError, np.linalg.LinAlgError):
        value, gradient = risk(K)
        if 0 <= value < math.inf and np.isfinite(gradient).all():
            return value, gradient
    return math.inf, np.zeros(K.shape)


@dataclass(frozen=True)
class Search:
    """BFGS from several Kalman gains. `knots` None means a constant gain; empty, chosen ones."""

    knots: Array | None = None
    advance: Callable[[], object] = lambda: None
    evaluate: Callable[[Risk, Array], tuple[float, Array]] = evaluate

    def best(self, problem: Problem) -> Found:
        """The best gain found, or `RunawayError`.

        Without white noise on the sensors the optimum may lie at infinity. So some is added and
        then taken away in steps: a finite optimum settles, while a runaway grows as a power of
        the intensity.
        """
        least, varying = kalman.least_intensity(problem), self.knots is not None
        extras = [1e-2, 1e-4, 1e-6] if varying else [1e-4, 1e-6, 1e-8, 1e-10]
        path: list[Found] = []
        for extra in [extra for extra in extras if extra > 100 * least]:
            path.append(self._stage(replace(problem, extra=extra), path, rounds=2))
        if least > 0 or not _grows(path[-2], path[-1]):
            path.append(self._stage(problem, path, rounds=_ROUNDS))
        if least == 0 and _grows(path[-2], path[-1]):
            raise RunawayError(_limit([found.risk for found in path[: len(extras)]]), True)
        return path[-1]

    def _stage(self, problem: Problem, path: list[Found], rounds: int) -> Found:
        knots = np.zeros(1) if self.knots is None else self.knots
        if len(knots) == 0:
            knots = graded_knots(problem) if problem.extra or not path else path[-1].knots
        risk = risk_function(problem, knots)
        if path:
            starts = [np.tensordot(hats(path[-1].knots, knots), path[-1].K, 1)]
        elif self.knots is None:
            starts = self._constant_starts(risk)
        else:
            starts = self._varying_starts(risk)
        scouted = []
        for K in starts:
            with suppress(SolverError):
                scouted.append(self._descend(risk, K, _SCOUTING if len(starts) > 1 else 1))
        found = min(scouted, key=lambda found: found.risk, default=None)
        if found is None or found.risk == math.inf:
            raise SolverError(
                "No starting gain has a risk that can be computed: sys is too close to "
                "undetectable, too lightly damped or too unstable. Give a shorter T, or reduce sys."
            )
        for _ in range(rounds):
            previous, found = found, self._descend(risk, found.K, _ITERATIONS)
            if previous.risk - found.risk <= (1e-8 if self.knots is None else 1e-6) * found.risk:
                return found._replace(converged=True)
        return found

    def _constant_starts(self, risk: Risk) -> list[Array]:
        """The best of a range of Kalman gains, a faster one, a slower one, and no gain at all."""
        problem = risk.problem
        gains = _attempts(
            lambda duration: kalman.constant_gain(problem, duration)[None],
            [0, *np.logspace(-2, 6, 9)],
        )
        values = [self.evaluate(risk, K)[0] for K in gains]
        best = int(np.argmin(values)) if gains else 0
        starts = [gains[k] for k in (best, best - 2, best + 2) if 0 <= k < len(gains)]
        if problem.T is not None or is_stable(problem.final[0], discrete=False):
            starts.append(np.zeros((1, problem.n, problem.p)))
        return starts

    def _varying_starts(self, risk: Risk) -> list[Array]:
        """The best constant gain, and Kalman-Bucy gains."""
        problem, knots = risk.problem, risk.knots
        constant = replace(self, knots=None)._stage(problem, [], _ROUNDS).K
        durations = [0, 1, problem.T]
        varying = _attempts(lambda value: kalman.varying_gain(problem, value, knots), durations)
        return [constant.repeat(len(knots), axis=0), *varying]

    def _descend(self, risk: Risk, K: Array, iterations: int) -> Found:
        """One run of BFGS, in variables for which the Hessian is roughly the identity."""
        problem, X = risk.problem, risk.settle(K)
        value = self.evaluate(risk, K)[0]
        if not 0 < value < math.inf:
            return Found(risk.knots, K, value, True)
        # For white noise alone the Hessian is 2 X (x) R; a bounded error acts as white noise
        # whose correlation time is the filter's memory.
        sizes = np.trace(X, axis1=1, axis2=2)
        memory = sizes.sum() / np.vdot(problem.L, problem.L)
        R = problem.final[2][problem.n :, problem.n :] + np.diag(problem.d * memory + 1e-12)
        floors = 1e-4 * sizes / problem.n + 1e-7 * sizes.max()
        left = _inverse_root(X + floors[:, None, None] * np.eye(problem.n))
        right = _inverse_root(2 * R / value)

        def objective(x: Array) -> tuple[float, Array]:
            self.advance()
            trial, gradient = self.evaluate(risk, K + left @ x.reshape(K.shape) @ right)
            return trial / value, (left @ gradient @ right).ravel() / value

        tolerance = 1e-9 if len(K) == 1 else 1e-7
        point, rested = descend(objective, np.zeros(K.size), iterations, tolerance)
        moved = K + left @ point.x.reshape(K.shape) @ right
        return Found(risk.knots, moved, point.value * value, rested)


def _attempts(gain: Callable[[float], Array], durations: Iterable) -> list[Array]:
    gains = []
    for duration in durations:
        with suppress(SolverError), guarded("for a starting gain"):
            gains.append(gain(duration))
    return gains


def _inverse_root(X: Array) -> Array:
    sizes, axes = np.linalg.eigh(X)
    return axes / np.sqrt(np.maximum(sizes, 1e-15 * sizes[..., -1:]))[..., None, :] @ axes.mT


def _grows(before: Found, after: Found) -> bool:
    return bool(np.abs(after.K).max() > max(1.5 * np.abs(before.K).max(), 1))


def _limit(risks: list[float]) -> float:
    """Aitken's extrapolation of risks that fall geometrically."""
    first, second = risks[-3] - risks[-2], risks[-2] - risks[-1]
    return max(risks[-1] - (second**2 / (first - second) if 0 < second < first else 0), 0)


def graded_knots(problem: Problem) -> Array:
    """Knots that crowd towards both ends of the horizon, where the best gain changes fastest."""
    T, n, halves = float(problem.T or 0), problem.n, []
    for instant in (0.0, T):
        _, C, W = problem.at(np.array(instant))
        inverse = np.linalg.pinv(W[n:, n:])
        rate = max(1, abs(np.trace(inverse @ C @ W[:n, :n] @ C.T)) ** 0.5)
        if instant == 0:
            rate = max(rate, np.trace(inverse @ C @ problem.P0 @ C.T))
        first = max(min(0.15 / rate, T / 50), 1e-9 * T)
        steps = np.geomspace(first, T / 16, min(20, math.ceil(math.log(T / 16 / first, 1.4)) + 1))
        steps = np.r_[steps, np.full(max(0, round(8 - 16 * steps.sum() / T)), T / 16)]
        halves.append(steps * (T / 2 / steps.sum()))
    return np.r_[0, np.r_[halves[0], halves[1][::-1]].cumsum()[:-1], T]
