"""Refine and lengthen the stages until the filter's risk meets the lower bound."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ...errors import SolverError
from ...systems.checks import Array
from ..equations import any_term
from ..problem import Problem
from .bound import Motion, lower_bound
from .stages import Response, Stages, chain
from .tail import Tail, diffuse_tail, is_stable_plant, kalman_tail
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
    older = math.sqrt(abs(np.vdot(adjoints[-1] @ tail.bounded, adjoints[-1])))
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
        widths, duration, lower, dual = np.zeros(1), 1e3, 0.0, 0.0
        if problem.d.any():
            widths = self._lengthened(widths)
        best: tuple[Weighted, Filter] | None = None
        for _ in range(40):
            span = max(widths.sum(), 16)
            tail = kalman_tail(problem, duration * span, used, span)
            point = self._solve(chain(problem, widths), tail, TOLERANCE / 20)
            found, bound = assess(point, tail), lower_bound(point, tail, motion, TOLERANCE)
            if best is None or found.risk < best[1].risk:
                best = point, found
            lower, dual = max(lower, bound.lower), max(dual, bound.dual)
            # The tail's measurements are not among the weighted ones, so they must count little.
            adjoint = point.response.adjoints[-1]
            leaned = np.vdot(adjoint @ (tail.prior - tail.white), adjoint) / point.risk
            if leaned > TOLERANCE / 4 and duration < 1e12 and problem.d.any():
                duration *= 30
                continue
            if point.risk <= dual * (1 + TOLERANCE) or not (bound.short or bound.coarse.any()):
                best = point, found
                break
            pieces = np.where(bound.coarse & (widths > 1e-7), 4, 1)
            finer = np.repeat(widths / pieces, pieces)
            finer = self._lengthened(finer) if bound.short else finer
            if not len(widths) < len(finer) <= self._most_stages():
                break
            widths = finer
        assert best is not None
        return self._thinned(*best), lower, dual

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
                    thin = self._solve(stages, tail, 1e-9)
                    if not (result := assess(thin, tail)).risk <= found.risk * (1 + TOLERANCE / 10):
                        break
                    best = result
            if best is not found:
                return best
        return found


def _weighty(point: Weighted, cut: float) -> Array:
    """The usable measurements, less the lightest ones whose weights add up to `cut`."""
    order, kept = np.argsort(point.w), np.ones(len(point.w), dtype=bool)
    kept[order[point.w[order].cumsum() < cut]] = False
    usable = point.stages.usable.copy()
    usable[point.bounded] = kept
    return usable
