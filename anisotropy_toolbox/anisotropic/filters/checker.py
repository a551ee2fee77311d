"""The norms of a filter's errors as a user would measure them: `anorm` of `errorsys`."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import SolverError
from ...systems.checks import Array
from ...systems.model import Model
from ..norm.gram import Gram
from ..norm.horizon import gram_of
from ..norm.stationary import UnstableError
from .assembly import schedule_of
from .error import error_model
from .problem import Problem


@dataclass(frozen=True)
class Errors:
    """The filter `K`, and for each plant its error system, Gram operator and norm."""

    K: Array
    models: list[Model]
    grams: list[Gram]
    gammas: tuple[float, ...]

    @property
    def worst(self) -> int:
        """The index of the plant with the largest norm."""
        return int(np.argmax(self.gammas))


class Checker:
    """Measures the filters that a design proposes, and keeps the result for the best of them.

    `plants` are the problem's plants without their known inputs.
    """

    def __init__(self, problem: Problem, plants: list[Model]) -> None:
        self._problem, self._plants = problem, plants
        self._best: Errors | None = None

    def errors(self, K: Array) -> Errors:
        """The errors of the filter ``K = [Af Bf; Cf Df]``."""
        if self._best is not None and np.array_equal(K, self._best.K):
            return self._best
        problem = self._problem
        models = [error_model(plant, problem.ny, schedule_of(problem, K)) for plant in self._plants]
        grams = [_gram(problem, model) for model in models]
        gammas = tuple(math.sqrt(gram.optimum(problem.a).upper) for gram in grams)
        errors = Errors(K, models, grams, gammas)
        if self._best is None or max(gammas) < max(self._best.gammas):
            self._best = errors
        return errors

    def norm(self, K: Array) -> float:
        """The largest norm, or infinity if one cannot be computed."""
        try:
            return max(self.errors(K).gammas)
        except (SolverError, UnstableError):
            return math.inf

    def longrun(self, K: Array) -> float | None:
        """The largest norm on the infinite horizon, for a constant filter with a finite one.

        It is None where it has no meaning, or rounding would decide it.
        """
        if self._problem.N is None or not self._problem.is_time_invariant:
            return None
        problem = self._problem.stationary
        try:
            grams = [_gram(problem, model) for model in self.errors(K).models]
            return math.sqrt(max(gram.optimum(problem.a).upper for gram in grams))
        except UnstableError:
            return math.inf
        except SolverError:
            return None


def _gram(problem: Problem, error: Model) -> Gram:
    return gram_of(error.blocks.first(problem.count, "plant"), error.nstates, problem.N)
