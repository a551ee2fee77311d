"""Refine and lengthen the stages until the filter's risk meets the lower bound."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ...errors import SolverError
from ...numerics.tolerances import TINY
from ...systems.checks import Array
from ..equations import any_term
from ..problem import Problem
from .bound import Bound, Motion, lower_bound
from .modes import bounded_in_the_past
from .stages import Response, Stages, chain
from .tail import Tail, diffuse_tail, is_stable_plant, kalman_tail, older_error
from .weights import Weighted, best_weights

TOLERANCE = 2e-4
"""The relative gap that the search aims at."""


class Filter(NamedTuple):
    """A filter and its risk.

    `white` is the covariance of its error in ``L x`` from the white noises. `older` bounds the
    root-mean-square error from the bounded errors before the last stage.
    """

    stages: Stages
    response: Response
    tail: Tail
    white: Array
    older: float
    risk: float


def assess(point: Weighted, tail: Tail) -> Filter:
    """The risk of a filter from its coefficients, whatever weights led to them."""
    problem, (H, adjoints) = point.problem, point.response
    white = point.stages.white_covariance(problem.L, point.response, tail.white)
    older = older_error(problem, tail, adjoints[-1])
    root = math.sqrt(any_term(H, problem.d)) + older
    risk = float(np.trace(white) + root**2)
    return Filter(point.stages, point.response, tail, white, older, risk)


@dataclass(frozen=True)
class Search:
    """The search on a scaled problem. `advance` is called at each iteration."""

    problem: Problem
    advance: Callable[[], object]

    def best(self) -> tuple[Filter, float, float]:
        """The filter, the lower bound on the worst case, and that on the formula for the risk."""
        problem, motion = self.problem, Motion(self.problem)
        used = (problem.d == 0) | (not is_stable_plant(problem))
        widths, duration = np.zeros(1), 1e3
        if problem.d.any():
            widths = self._lengthened(widths)
        exact = self._bounds_without_drift()
        tried: list[tuple[Weighted, Filter, Bound]] = []
        for _ in range(80):
            span = max(widths.sum(), 16)
            tail = kalman_tail(problem, duration * span, used, span)
            point = self._solve(chain(problem, widths), tail, TOLERANCE / 20)
            found, bound = assess(point, tail), lower_bound(point, tail, motion, TOLERANCE)
            if exact is not None:
                is_short = point.risk > exact[1] * (1 + 3 * TOLERANCE)
                bound = Bound(*exact, bound.coarse & is_short, is_short)
            tried.append((point, found, bound))
            # The tail's measurements are not among the weighted ones, so they must count little.
            # A heavy reliance on them shows that the stages are too few to observe the state.
            reliance = _reliance(point, found) * problem.d.any()
            if TOLERANCE / 4 < reliance < (0.05 if bound.short else math.inf) and duration < 1e12:
                duration *= 30
                continue
            finer = self._refined(widths, bound, point.risk)
            is_done = point.risk <= bound.dual * (1 + TOLERANCE)
            if is_done or not len(widths) < len(finer) <= self._most_stages():
                break
            widths = finer
        least = min(tried, key=lambda each: each[1].risk)
        if not found.risk <= least[1].risk * (1 + TOLERANCE):
            point, found, _ = least
        bounds = [bound, *(each for *_, each in tried if not each.coarse.any())]
        lower, dual = max(each.lower for each in bounds), max(each.dual for each in bounds)
        return self._thinned(point, found), lower, dual

    def _bounds_without_drift(self) -> tuple[float, float] | None:
        """The two bounds for a plant with undriven drifts; None for any other.

        The tail gives such modes some noise, which would let a motion stop that cannot. So the
        bounds are those of the rest of the plant, and a longer filter comes ever nearer to them.
        """
        V = bounded_in_the_past(self.problem)
        if V is None:
            return None
        if V.size == 0 or V.shape[1] == self.problem.n:
            return 0.0, 0.0
        rest = self.problem.mapped(V.T, V, np.ones(self.problem.p))
        return Search(rest, self.advance).best()[1:]

    def _refined(self, widths: Array, bound: Bound, risk: float) -> Array:
        """The stages that the bound asks for."""
        if bound.short and bound.dual < 0.02 * risk:  # Refining can wait until the end is near.
            longer = self._lengthened(widths)
            return self._lengthened(longer) if len(longer) < 200 else longer
        pieces = np.where(bound.coarse & (widths > 1e-7), 4, 1)
        widths = np.repeat(widths / pieces, pieces)
        return self._lengthened(widths) if bound.short else widths

    def _solve(self, stages: Stages, tail: Tail, tolerance: float) -> Weighted:
        return best_weights(self.problem, stages, tail.prior, tolerance, self.advance)

    def _most_stages(self) -> int:
        """As many as keep one iteration to a fraction of a second."""
        size, rows = self.problem.n + self.problem.p, len(self.problem.L)
        sampling = 0 if self.problem.discrete else 5000 + 500 * rows * self.problem.p
        return 100 + int(2e8 / (size**2 * (size + 20 * (rows - 1)) + 1000 + sampling))

    def _lengthened(self, widths: Array) -> Array:
        """The stages, and more that double the longest lag or, at first, reach 16."""
        span = widths.sum()
        if self.problem.discrete:
            return np.r_[widths, np.ones(max(16, int(span)))]
        poles = np.linalg.eigvals(self.problem.final[0])
        # A stage must not hold too many periods of a lasting mode, nor too much growth.
        lasting = np.abs(poles[np.abs(poles.imag) > -10 * poles.real])
        speed = max(lasting.max(initial=0) / 32, poles.real.max() / 2, 1e-300)
        widest = 2.0 ** math.floor(-math.log2(speed))
        if span:
            widest = min(widest, 2 * widths[widths.cumsum() > span / 2].max())
        wanted = np.full(4, span / 4) if span else 2.0 ** np.r_[-2, -2:2].repeat(4)
        pieces = np.clip(wanted / widest, 1, self._most_stages()).astype(int)
        return np.r_[widths, np.repeat(wanted / pieces, pieces)]

    def _thinned(self, point: Weighted, found: Filter) -> Filter:
        """A filter all but as good, without the measurements that have hardly any weight."""
        replaceable = found.tail.K.any() and self.problem.d.any()
        cuts = 1e-2, 1e-3, 1e-4, 1e-6
        for diffuse, cut in product([True, False] if replaceable else [False], cuts):
            thin, tail, best = point, found.tail, found
            with suppress(SolverError):
                for each in (cut, 1e-6):
                    stages = thin.stages.only(_weighty(thin, each))
                    if diffuse:
                        tail = diffuse_tail(self.problem, max(stages.widths.sum(), 1))
                    thin = self._solve(stages, tail, 1e-9 if len(stages.widths) < 500 else 1e-6)
                    if not (result := assess(thin, tail)).risk <= found.risk * (1 + TOLERANCE / 10):
                        break
                    best = result
            if best is not found:
                return best
        return found


def _reliance(point: Weighted, found: Filter) -> float:
    """The relative part of the risk that is due to the tail's measurements."""
    adjoint, tail = point.response.adjoints[-1], found.tail
    assumed = np.vdot(adjoint @ (tail.prior - tail.white), adjoint)
    return float(max(assumed, (found.risk - point.risk) / 4) / max(point.risk, TINY))


def _weighty(point: Weighted, cut: float) -> Array:
    """The usable measurements, less the lightest ones whose weights add up to `cut`."""
    order, kept = np.argsort(point.w), np.ones(len(point.w), dtype=bool)
    kept[order[point.w[order].cumsum() < cut]] = False
    usable = point.stages.usable.copy()
    usable[point.bounded] = kept
    return usable
