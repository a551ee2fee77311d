"""Anisotropic norms as functions of a design's parameters.

The gradient of a squared norm is that of the squared gain under the worst disturbance, held fixed
(Danskin's theorem), so it costs one adjoint pass however many parameters there are.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ....errors import SolverError
from ....systems.checks import Array
from ...norm.gram import Gram
from ...norm.horizon import gram_of
from ...norm.stationary import UnstableError


@dataclass(frozen=True)
class Objective:
    """One norm as a function of the parameters ``theta``, an array of any shape.

    Attributes
    ----------
    gram : callable
        From ``theta`` to the system's Gram operator. It may raise `UnstableError` or `SolverError`.
    gradient : callable
        From ``theta`` and ``gram(theta).response(q)`` to the gradient of the squared norm.
    a : float
        The anisotropy level.
    limit : float, optional
        If given, this norm is not minimised, but kept at or below `limit`.
    """

    gram: Callable[[Array], Gram]
    gradient: Callable[[Array, Any], Array]
    a: float
    limit: float | None = None

    @classmethod
    def of_blocks(
        cls,
        blocks: Callable[[Array], Array],
        adjoint: Callable[[Array, Array], Array],
        nstates: int,
        a: float,
        N: int | None = None,
    ) -> "Objective":
        """The norm of the system ``blocks(theta)``, of shape (1 or steps, terms, n + p, n + m).

        ``adjoint(theta, G)`` is the gradient of ``sum(G * blocks(theta))``. The first axis of
        ``G`` has ``N + 1`` entries, or one on the infinite horizon.
        """
        return cls(
            lambda theta: gram_of(blocks(theta), nstates, N, condition=False),
            lambda theta, response: adjoint(theta, response.gradient()),
            a,
        )


@dataclass(frozen=True)
class Point:
    """Parameters, and each objective's squared norm there with the ``q`` of its worst case."""

    theta: Array
    objectives: Sequence[Objective]
    values: Array
    qs: Sequence[float] = ()
    grams: Sequence[Gram] = ()

    @property
    def value(self) -> float:
        """The largest squared norm of those to be minimised; infinity if one has none."""
        pairs = zip(self.objectives, self.values, strict=True)
        return float(max(value for objective, value in pairs if objective.limit is None))

    @property
    def excess(self) -> float:
        """The largest ratio of a norm to its limit, or 1 if every limit is met."""
        pairs = zip(self.objectives, self.values, strict=True)
        return max([1.0, *(math.sqrt(v) / o.limit for o, v in pairs if o.limit is not None)])

    @property
    def rank(self) -> tuple[float, float]:
        """A key that sorts better points first."""
        return self.excess, self.value

    @cached_property
    def responses(self) -> list[Any]:
        """Each system's response to its worst disturbance."""
        return [gram.response(q) for gram, q in zip(self.grams, self.qs, strict=True)]


def evaluate(
    objectives: Sequence[Objective],
    theta: Array,
    near: Point | None = None,
    tolerance: float = 1e-8,
) -> Point:
    """The squared norms at `theta`, all infinite if one cannot be computed.

    They may be too high by the relative `tolerance`. A point `near` shortens their search.
    """
    guesses = near.qs if near is not None else [0.0] * len(objectives)
    try:
        grams = [objective.gram(theta) for objective in objectives]
        optima = [
            gram.optimum(objective.a, tolerance, guess)
            for gram, objective, guess in zip(grams, objectives, guesses, strict=True)
        ]
    except (SolverError, UnstableError):
        return Point(theta, objectives, np.full(len(objectives), math.inf))
    values = np.array([optimum.upper for optimum in optima])
    return Point(theta, objectives, values, [optimum.q for optimum in optima], grams)
