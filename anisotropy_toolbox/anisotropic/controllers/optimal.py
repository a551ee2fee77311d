"""The best controller of full order, and a bound on all controllers, also for singular plants."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Protocol

from ...errors import SolverError
from ...systems.checks import Array
from ..filters.exact.central import backed_off
from ..norm.search import Optimum
from .central import Central, Controller, unavoidable_limit
from .problem import Problem


class Norm(Protocol):
    """The norm of the loop under a controller as `anorm` finds it; infinity if it has none."""

    def __call__(self, K: Array, expected: Optimum | None = None) -> float:
        """`expected` has a lower bound on the squared norm, and a ``q`` that should attain it."""


ZERO = 1e-11
"""A norm this small is rounding error, for a plant that is scaled to a size near 1."""
_ATTEMPTS = (
    (0.0, 0.0),
    *((decay, 0.0) for decay in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)),
    *((0.0, noise) for noise in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)),
    *((decay, 0.0) for decay in (1e-3, 1e-2)),
)
"""Decays and noises. The largest that costs next to nothing is taken, as it damps best."""
_CLOSE_ENOUGH = 1e-4
"""The relative gap at which no further attempt is made."""


class Best(NamedTuple):
    """A controller and its norm, if one was found, and a norm that no controller beats."""

    controller: Controller | None = None
    gamma: float = math.inf
    lower: float = 0.0
    regularized: bool = False  # Whether a decay or added noise was needed.

    @property
    def is_tight(self) -> bool:
        return self.gamma <= self.lower * (1 + _CLOSE_ENOUGH) + ZERO


def best_controller(problem: Problem, norm: Norm, advance: Callable[[], object]) -> Best:
    """The central controller at the best ``q``, for the mean plant.

    A zero on the unit circle, such as an integrator that no noise drives, leaves the optimum
    unattained. Discounted plants then close in on it from both sides. Where exact sensors or free
    controls defeat that too, the controller is designed for a little more noise and weight.
    """
    best, limit = Best(), math.inf
    for decay, noise in _ATTEMPTS:
        with suppress(SolverError):
            central = Central(problem, advance, decay, noise)
            optimum = central.optimum()
            if decay == noise == 0:
                best = Best(lower=math.sqrt(optimum.lower))
            controller, gamma = _confirmed(central, replace(optimum, lower=best.lower**2), norm)
            if gamma < best.gamma:
                best = Best(controller, gamma, best.lower, bool(decay or noise))
        if decay and not best.is_tight:
            limit = unavoidable_limit(problem) if math.isinf(limit) else limit
            # However narrow a peak is, a disturbance can put 1 - exp(-2 a / l) of its power there.
            lower = -math.expm1(-2 * problem.a / problem.nw) / limit
            with suppress(SolverError):
                lower = max(lower, Central(problem, advance, -decay).optimum(limit).lower)
            best = best._replace(lower=max(best.lower, math.sqrt(lower)))
        if best.is_tight:
            break
    return best


def _confirmed(central: Central, optimum: Optimum, norm: Norm) -> tuple[Controller | None, float]:
    """The optimal controller and its norm, backing away from the H-infinity limit if that helps."""
    best, gamma, promised = None, math.inf, math.sqrt(optimum.upper)
    for q in backed_off(optimum):
        with suppress(SolverError):
            controller = central.controller(q)
            achieved = norm(controller.K, replace(optimum, q=q))
            if gamma <= achieved and gamma <= promised * (1 + _CLOSE_ENOUGH):
                break  # backing off has begun to cost more than it saves
            if achieved < gamma:
                best, gamma = controller, achieved
        if gamma <= promised * (1 + 1e-6) + ZERO:
            break
    return best, gamma
