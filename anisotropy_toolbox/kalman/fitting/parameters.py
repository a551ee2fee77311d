"""The free entries of the covariances and of the colour, as one unconstrained vector.

A variance is held as its logarithm. The vector of zeros stands for the user's start.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from control import ControlArgument

from ...systems import checks
from ...systems.checks import Array
from ...systems.schedule import Schedule, combine
from ..problem import Problem
from .colour import coloured

KINDS = ("scale", "diagonal", "full")


class Covariance(NamedTuple):
    """One covariance, whose parameters are the `variances` and then the `couplings`.

    The couplings of a full matrix ``L D L'`` are the changes in the unit lower triangle ``L``.
    `kind` is None for a matrix that is fixed.
    """

    name: str
    start: Schedule
    kind: str | None
    variances: tuple[int, ...]
    couplings: int = 0

    @classmethod
    def of(cls, name: str, start: Schedule, kind: str | None, values: Array) -> "Covariance":
        """`values` is the stack of the matrix over the record."""
        present, size = np.flatnonzero(values.any(axis=(0, 1))), start.shape[0]
        if kind is None or size == 0:
            return cls(name, start, None, ())
        if present.size == 0:
            raise ControlArgument(
                f"{name} must not be zero, because the fit scales its start. Give it a rough size, "
                "or leave it out of free."
            )
        if kind == "scale" or size == 1:
            return cls(name, start, "scale", (0,))
        if kind == "diagonal":
            return cls(name, start, kind, tuple(present.tolist()))
        if not start.is_constant:
            raise ControlArgument(f"free='full' needs a constant {name}. Use 'diagonal' for it.")
        checks.covariance(values[0], f"For free='full', {name}", definite=True)
        return cls(name, start, kind, tuple(range(size)), size * (size - 1) // 2)

    @property
    def labels(self) -> list[str]:
        if self.kind == "scale":
            return [self.name]
        pairs = zip(*np.tril_indices(self.start.shape[0] if self.couplings else 0, -1), strict=True)
        return [f"{self.name}[{i}, {j}]" for i, j in [*((i, i) for i in self.variances), *pairs]]

    def factors(self, parameters: Array) -> Array:
        """What multiplies each entry of the start, or for a full matrix the entries themselves."""
        size, count = self.start.shape[0], len(self.variances)
        spread = np.ones(size)
        spread[slice(None) if self.kind == "scale" else list(self.variances)] = np.exp(
            parameters[:count] / 2
        )
        if self.kind != "full":
            return np.outer(spread, spread)
        L, (i, j) = np.linalg.cholesky(self.start.at(0)), np.tril_indices(size, -1)
        L[i, j] += parameters[count:] * np.diag(L)[i]
        return (L * spread) @ (L * spread).T

    def scaled(self, factors: Array, start: float, absolute: bool = False) -> Schedule:
        """The matrix with these `factors`; `start` is an instant at which it exists."""
        if self.kind == "full":
            return Schedule.constant(factors)
        return combine(partial(_scaled, factors, absolute), self.start, start=start)


def _scaled(factors: Array, absolute: bool, stack: Array) -> Array:
    return np.abs(stack) * np.where(stack == 0, 0, factors) if absolute else stack * factors


class Parameters:
    """Maps a vector to a problem. `is_variance` and `is_colour` mark its entries."""

    def __init__(
        self, problem: Problem, free: Any, order: int, t: Array, times: list[Array]
    ) -> None:
        """`t` has the record's instants, and `times` those of each sensor's samples."""
        kinds, discrete = _read_free(free, problem), problem.model.is_discrete
        instants = range(len(t)) if discrete else t.tolist()
        self.problem, self.start, self.order = problem, instants[0], order
        found = [("QN", problem.QN, kinds["QN"], instants)]
        if problem.channel:
            found.append(("RN", problem.channel.RN, kinds["RN"], instants))
        for index, ((channel, _), own) in enumerate(zip(problem.sensors, times, strict=True)):
            name = f"sampled[{index}].RN" if problem.further else "sampled.RN"
            when = range(len(own)) if channel.RN.steps else own.tolist() or instants[:1]
            found.append((name, channel.RN, kinds["sampled"], when))
        self.covariances = [Covariance.of(*item[:3], item[1].over(item[3])) for item in found]

        self.labels = [label for part in self.covariances for label in part.labels]
        self.edges = np.cumsum([len(part.labels) for part in self.covariances])
        noises = range(problem.QN.shape[0])
        self.labels += [f"colour[{i}, {lag}]" for i in noises for lag in range(order)]
        if not self.labels:
            raise ControlArgument("free must name a covariance to fit, or colour must be above 0.")
        marks = [
            k < len(part.variances) for part in self.covariances for k in range(len(part.labels))
        ]
        self.is_colour = np.arange(len(self.labels)) >= len(marks)
        self.is_variance = np.append(marks, np.zeros(self.is_colour.sum())).astype(bool)
        events = np.unique(np.concatenate([t if problem.channel else [], *times]))
        self.rate = (
            0.0 if discrete else 0.3 / float(np.median(np.diff(events)) if len(events) > 1 else 1)
        )

        # Where the covariance of the steps is linear in a variance, one difference is exact.
        correlated = any(np.tril(item[1].over(item[3]), -1).any() for item in found)
        if problem.channel and not discrete:
            equations = problem.equations(instants)
            correlated = correlated or bool((equations.G @ equations.F.mT).any())
        self.is_linear = self.is_variance & (not correlated)

    def factors(self, vector: Array) -> list[Array]:
        """The factors of each covariance, and then the colour's parameters."""
        *parts, colour = np.split(vector, self.edges)
        factors = [one.factors(part) for one, part in zip(self.covariances, parts, strict=True)]
        return [*factors, colour.reshape(self.problem.QN.shape[0], self.order)]

    def at(self, vector: Array) -> Problem:
        """The problem with this noise."""
        problem, (*factors, colour) = self.problem, self.factors(vector)
        pairs = zip(self.covariances, factors, strict=True)
        matrices = (one.scaled(part, self.start) for one, part in pairs)
        QN = next(matrices)
        channel = problem.channel and replace(problem.channel, RN=next(matrices))
        sensors = [(replace(one, RN=next(matrices)), C) for one, C in problem.sensors]
        problem = replace(problem.with_sensors(sensors), QN=QN, channel=channel)
        return coloured(problem, colour, self.rate, self.start) if colour.size else problem


def _read_free(free: Any, problem: Problem) -> dict[str, str | None]:
    """The kind of freedom of "QN", "RN" and "sampled"."""
    names = ["QN", *["RN"] * bool(problem.channel), *["sampled"] * bool(problem.sensors)]
    if not isinstance(free, Mapping):
        return dict.fromkeys(names, checks.choice(free, "free", KINDS))
    kinds: dict[str, str | None] = dict.fromkeys(names)
    for name, kind in free.items():
        checks.choice(name, "Each key of free", names)
        kinds[name] = None if kind is None else checks.choice(kind, f"free[{name!r}]", KINDS)
    return kinds
