"""The search for the best gain, and the test of whether a finite one exists."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._guards import guarded
from ...errors import SolverError
from ...numerics.algebraic import is_stable
from ...systems.checks import Array
from ..gain import hats
from ..problem import Problem
from . import kalman
from .descent import Evaluator, Found, Risk, evaluate, local_optimum, risk_function, short_descent
from .runaway import RunawayError, gain_growth, has_drifted, never_rests, risk_limit, runs_away
from .starts import explore

Gains = dict[float, Array]  # Kalman gains, by the correlation time that they assume

_ROUNDS = 6


@dataclass(frozen=True)
class Search:
    """Descent from several gains. `knots` None means a constant gain; empty, chosen ones."""

    knots: Array | None = None
    evaluator: Evaluator = evaluate

    def best(self, problem: Problem) -> Found:
        """The best gain found, or `RunawayError`.

        The risk has local minima. So while it is far above the lower bound, the search goes on
        from random gains. A finite gain is preferred to another valley's runaway.
        """
        A, _, W = problem.final
        if problem.T is None and not W[: problem.n].any() and is_stable(A, discrete=False):
            return Found(np.zeros(1), np.zeros((1, problem.n, problem.p)), 0.0, converged=True)
        gains, duration = self._kalman_gains(problem)
        try:
            found = self._followed(problem, gains, duration, None)
        except (RunawayError, SolverError) as failure:
            level = failure.infimum if isinstance(failure, RunawayError) else math.inf
            if (other := self._elsewhere(problem, gains, duration, level)) is None:
                raise
            return other
        return self._elsewhere(problem, gains, duration, found.risk) or found

    def _elsewhere(
        self, problem: Problem, gains: Gains, duration: float, risk: float
    ) -> Found | None:
        """A local optimum that is clearly better than `risk`, if random starts lead to one."""
        if self.knots is not None or not gains:
            return None
        lower = kalman.lower_bound(problem, np.zeros(problem.p), risk) or 0
        if risk < 1.005 * lower:
            return None
        noisy = replace(problem, extra=1e-4 * kalman.is_singular(problem))
        ends = explore(self.evaluator, noisy, gains[duration][0], lower)
        for start in ends[:4]:
            with suppress(RunawayError, SolverError):
                if start.risk < 0.999 * risk:
                    found = self._followed(problem, gains, duration, start.K)
                    return found if found.risk < 0.999 * risk else None
        return None

    def _followed(self, problem: Problem, gains: Gains, duration: float, K: Array | None) -> Found:
        """The local optimum near `K`, or near the best Kalman gain; or `RunawayError`.

        Without white noise on the sensors the optimum may lie at infinity. So some is added and
        then cut a hundredfold at a time: a finite optimum settles, while a runaway grows as a
        power of the intensity, the square root as a rule and the cube root in the border case.
        """
        least, memory = kalman.least_intensity(problem), max(duration, 1)
        extras = [1e-4, 1e-6, 1e-8, 1e-10] if self.knots is None else [1e-2, 1e-4, 1e-6]
        stages = [extra * memory for extra in extras if extra * memory > 100 * least]
        path: list[Found] = []
        for extra in stages:
            if len(path) >= 2 and np.abs(gain_growth(*path[-2:]) - 1).max() < 0.01:
                break
            path.append(self._stage(replace(problem, extra=extra), path, 1, K))
            if least == 0 and runs_away(path, 1.5 if extra == stages[-1] else 4):
                raise RunawayError(risk_limit([found.risk for found in path]), singular=True)
        path.append(self._stage(problem, path, _ROUNDS, K))
        found = path[-1]
        start = gains.get(duration, found.K)
        size = max(1, np.abs(start).max())
        unsettled = least == 0 and (runs_away(path, 1.5) or never_rests(path, size))
        # States that L ignores let the gain drift or run away even with noise on every sensor.
        if not unsettled and self.knots is None and has_drifted(found.K / size, problem.L):
            settled = self._smaller(problem, found, start, size)
            found, unsettled = settled or found, settled is None
        usual = max([1, *(np.abs(K).max() for K in gains.values())])
        if unsettled or (self.knots is None and np.abs(found.K).max() > 1e4 * usual):
            with suppress(SolverError):
                exact = risk_function(problem, found.knots).assess(found.K, problem.noise)
                found = found._replace(risk=exact.risk)
            raise RunawayError(found.risk, singular=least == 0)
        if self.knots is None:  # A descent can end where only rounding makes the risk look small.
            risk_function(problem, found.knots).assess(found.K, problem.noise)
        return found

    def _smaller(self, problem: Problem, large: Found, start: Array, size: float) -> Found | None:
        """A gain no larger than the `large` one, with a risk at most 0.1 % more; or None."""
        # Near a mode that cancels a bias, descent cannot leave the large gain: start afresh.
        for K in (large.K, start) if problem.noise == "any" else (start, large.K):
            best: Found | None = None
            for found in self._penalised(problem, K, large.risk / size**2):
                too_large = np.abs(found.K).max() > 1.5 * np.abs(large.K).max()
                if too_large or (best and found.risk > best.risk):
                    break
                previous, best = best, found
                if previous and previous.risk < 1.001 * found.risk < 1.002 * large.risk:
                    break
            if best and best.risk < 1.001 * large.risk:
                return best
        return None

    def _penalised(self, problem: Problem, K: Array, unit: float) -> Iterator[Found]:
        """The optima under a penalty on the gain's size that is cut a hundredfold at a time."""
        risk = risk_function(problem, np.zeros(1))

        def penalised(weight: float, risk: Risk, K: Array, smoothing: float) -> tuple[float, Array]:
            value, gradient = self.evaluator(risk, K, smoothing)
            return value + weight * float(np.vdot(K, K)), gradient + 2 * weight * K

        for step, weight in enumerate((1e-5, 1e-7, 1e-9, 1e-11)):
            found = local_optimum(partial(penalised, weight * unit), risk, K, 2, fresh=step == 0)
            if step == 0 and np.array_equal(found.K, K):
                return  # The descent is stuck, since a penalty must shrink a gain.
            K = found.K
            yield found._replace(risk=self.evaluator(risk, K, 0.0)[0])

    def _stage(
        self, problem: Problem, path: list[Found], rounds: int, first: Array | None = None
    ) -> Found:
        knots = np.zeros(1) if self.knots is None else self.knots
        if len(knots) == 0:
            knots = graded_knots(problem) if problem.extra or not path else path[-1].knots
        risk = risk_function(problem, knots)
        if path:
            last = np.tensordot(hats(path[-1].knots, knots), path[-1].K, 1)
            # Descent is slow along the valley of a runaway, so try extrapolated gains too.
            guesses = [last, 3 * last, 10 * last]
            if len(path) > 1 and self.knots is None:
                guesses += [last + factor * (last - path[-2].K) for factor in (3, 10)]
            start = min(guesses, key=lambda K: self.evaluator(risk, K, 0.0)[0])
            return local_optimum(self.evaluator, risk, start, rounds, fresh=len(knots) > 1)
        if first is not None:
            return local_optimum(self.evaluator, risk, first, rounds, fresh=True)
        ends = []
        for K in (
            self._constant_starts(problem) if self.knots is None else self._varying_starts(risk)
        ):
            ends.append(Found(knots, K, self.evaluator(risk, K, 0.0)[0]))
            with suppress(SolverError):
                ends.append(short_descent(self.evaluator, risk, K))
        found = min(ends, key=lambda found: found.risk, default=None)
        if found is None or found.risk == math.inf:
            raise SolverError(
                "No starting gain has a risk that can be computed: sys is too close to "
                "undetectable, too lightly damped or too unstable. Give a shorter T, or reduce sys."
            )
        return local_optimum(self.evaluator, risk, found.K, rounds, fresh=True)

    def _kalman_gains(self, problem: Problem) -> tuple[dict[float, Array], float]:
        """Kalman gains by the correlation time that they assume, and the time of the best."""
        risk = risk_function(problem, np.zeros(1))
        durations = [0, *10.0 ** np.arange(-2, 7)]
        gains = _attempts(lambda duration: kalman.constant_gain(problem, duration)[None], durations)
        values = {duration: self.evaluator(risk, K, 0.0)[0] for duration, K in gains.items()}
        least = min(values.values(), default=0)
        return gains, next((key for key, value in values.items() if value <= 1.001 * least), 0)

    def _constant_starts(self, problem: Problem) -> list[Array]:
        """The best of a range of Kalman gains, and no gain at all."""
        gains, best = self._kalman_gains(problem)
        starts = [gains[best]] if gains else []
        if problem.T is not None or is_stable(problem.final[0], discrete=False):
            starts.append(np.zeros((1, problem.n, problem.p)))
        return starts

    def _varying_starts(self, risk: Risk) -> list[Array]:
        """The best constant gain, and Kalman-Bucy gains."""
        problem, knots = risk.problem, risk.knots
        constant = replace(self, knots=None)._stage(problem, [], _ROUNDS).K
        durations = [0, 1, problem.T]
        varying = _attempts(lambda value: kalman.varying_gain(problem, value, knots), durations)
        return [constant.repeat(len(knots), axis=0), *varying.values()]


def _attempts(gain: Callable[[float], Array], durations: Iterable) -> dict[float, Array]:
    gains = {}
    for duration in durations:
        with suppress(SolverError), guarded("for a starting gain"):
            gains[duration] = gain(duration)
    return gains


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
