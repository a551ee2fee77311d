"""The optimal filter of a plant without multiplicative noise, checked against its lower bound."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....errors import SolverError
from ....numerics.algebraic import is_stable
from ....systems.checks import Array
from ...norm.search import Optimum
from ..problem import Problem
from .central import Central, added_noises, smoother_bound

NEGLIGIBLE = 1e-9
"""A norm this small, for a plant that is scaled to a size near 1, is zero but for rounding."""
_GAP = 1e-4
"""A filter that is relatively this near its lower bound is good enough."""
_TOLERANCE = 4e-5
"""Of the search for a squared norm that is itself only an approximation."""
_SLOW, _SLOW_GAP = 1e-6, 8e-4
"""A rate of decay below which a wider gap is accepted, for the sake of a faster filter."""
_SLOWEST = 5e-10
"""The least rate of decay that is prescribed; poles nearer the unit circle count as lying on it."""


class Exact(NamedTuple):
    """A central filter and its norm, in the units of the normalised problem."""

    K: Array
    gamma: float
    lower: float  # a squared norm that no filter beats
    regularized: bool  # whether noise had to be added to the plant
    q: float


def exact_design(
    problem: Problem, norm: Callable[[Array], float], advance: Callable[[], object]
) -> Exact:
    """The optimal filter, or where no stable filter attains the optimum, one that comes near it.

    `norm` measures a filter afresh, and is infinite if it cannot.
    """
    trials = _Trials(problem, norm, advance)
    trials.design(0.0)
    if problem.N is None and not trials.is_closed():
        trials.approach()
        if not (trials.is_closed() or _is_near(trials.least, trials.lower, 1e-2)):
            trials.iterate()
    if not trials.found:
        raise SolverError(
            "No filter with a finite, checkable error was found: the plant is barely detectable, "
            "or its error overflows on this horizon. Shorten N, or add or improve a sensor."
        )
    # The earlier filters are the exact one, and then those that forget their start sooner.
    goal = max(math.sqrt(trials.lower) * (1 + trials.gap), trials.least * (1 + _GAP / 4)) + 1e-12
    return next(found for found in trials.found if found.gamma <= goal)._replace(lower=trials.lower)


def _is_near(gamma: float, squared: float, gap: float = _GAP) -> bool:
    return gamma <= math.sqrt(squared) * (1 + gap) + 1e-12


class _Trials:
    """The filters and the lower bounds that have been found for one problem."""

    def __init__(
        self, problem: Problem, norm: Callable[[Array], float], advance: Callable[[], object]
    ) -> None:
        self._problem, self._norm, self._advance = problem, norm, advance
        self._bounds: list[float] = []
        self._previous: dict[bool, Central] = {}  # by the sign of the decay
        self.found: list[Exact] = []
        self.gap = _GAP

    @property
    def least(self) -> float:
        return min((found.gamma for found in self.found), default=math.inf)

    @property
    def lower(self) -> float:
        """The best bound. One above a norm that was achieved comes from rounding."""
        limit = self.least**2 * (1 + 2e-6)
        return max((bound for bound in self._bounds if bound <= limit), default=0.0)

    def is_closed(self) -> bool:
        return _is_near(self.least, self.lower, self.gap) or self.least < NEGLIGIBLE

    def approach(self) -> None:
        """Close in on the optimum from both sides, with ever smaller rates of decay."""
        self._bounds.append(smoother_bound(self._problem) if self._problem.alpha else 0.0)
        decay, slowest, reached, excess = 1e-4, _SLOWEST, None, math.inf
        while not self.is_closed():
            designed = self.design(decay)
            if not self.is_closed():
                self.bound(decay)
            if designed:
                last, excess = excess, self.least**2 / (self.lower or NEGLIGIBLE**2) - 1
                reached = decay
                if self.is_closed() or excess > last * (1 - 1e-3):
                    return
            elif reached:
                slowest = 3 * decay  # Rounding defeats a filter so slow.
            if reached:  # As a rule the excess is proportional to the rate.
                self.gap = _SLOW_GAP if reached * _GAP / excess < _SLOW else self.gap
                decay = max(reached * min(max(1.3 * self.gap / excess, 1e-3), 0.3), slowest)
            else:
                decay /= 10
            if decay < slowest or (reached and decay > reached / 2):
                return

    def iterate(self) -> None:
        """Try the last step of a long horizon. Unlike doubling, that can carry huge gains.

        The optimum from rest is also a lower bound on the stationary one.
        """
        problem = self._problem
        count = int(np.clip(2e8 / problem.blocks.size**1.5, 20, 500))
        horizon = replace(problem, N=count - 1, a=problem.a * count, varying=True)
        for noise in added_noises(problem):
            with suppress(SolverError):
                central = Central(horizon, noise, advance=self._advance)
                optimum = central.optimum(horizon.alpha, _TOLERANCE)
                self._bounds += [optimum.lower] if noise is None else []
                for K, q in central.filters(optimum):
                    if is_stable(K[-1, : problem.n, : problem.n], True):
                        gamma = self._norm(K[-1:])
                        found = Exact(K[-1:], gamma, 0.0, noise is not None, q)
                        self.found += [found] if gamma < self.least else []

    def bound(self, decay: float) -> None:
        with suppress(SolverError):
            self._bounds.append(
                self._central(-decay).optimum(self._problem.alpha, _TOLERANCE).lower
            )

    def design(self, decay: float) -> bool:
        """Whether a filter was found, with as little added noise as exact sensors need."""
        count = len(self.found)
        for noise in added_noises(self._problem):
            with suppress(SolverError):
                central = self._central(decay, noise)
                exact = decay == 0 and noise is None
                optimum = central.optimum(self._problem.alpha, 1e-8 if exact else _TOLERANCE)
                self._bounds += [optimum.lower] if exact else []
                if best := self._confirmed(central, optimum, 1e-6 if exact else _GAP):
                    regularized = decay > 0 or not (exact or best.gamma < NEGLIGIBLE)
                    self.found.append(best._replace(regularized=regularized))
                if _is_near(self.least, optimum.upper):
                    break
        return len(self.found) > count

    def _confirmed(self, central: Central, optimum: Optimum, gap: float) -> Exact | None:
        """Retreat from the H-infinity limit until a filter's norm confirms what it promises."""
        best = None
        for K, q in central.filters(optimum):
            gamma = self._norm(K)
            if best and best.gamma <= gamma < math.inf and _is_near(best.gamma, optimum.upper):
                break  # The retreat has begun to cost more than it saves.
            if gamma < (best.gamma if best else math.inf):
                best = Exact(K, gamma, 0.0, False, q)
            if best and _is_near(best.gamma, optimum.upper, gap):
                break
        return best

    def _central(self, decay: float, noise: Array | None = None) -> Central:
        previous = self._previous.get(decay > 0) if noise is None else None
        central = Central(
            self._problem, noise, decay=decay, previous=previous, advance=self._advance
        )
        if noise is None:
            self._previous[decay > 0] = central
        return central
