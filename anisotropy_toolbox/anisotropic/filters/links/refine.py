"""Descent on the error's norm over the gains of every mode."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ....errors import SolverError
from ....systems.checks import Array
from ....systems.losses.chain import LossChain, sum_by
from ...norm.gram import Gram, Response
from ...norm.horizon import gram_of
from ...norm.stationary import UnstableError
from ...norm.switched import covariance_equations, energy_equations, equivalent, sensitivities
from ..descent.engine import Objective, Point, descend, evaluate
from ..descent.quasinewton import Scaling
from ..exact.central import central_filters
from ..exact.steady import discounted
from ..problem import Problem
from .equations import error_matrices, pseudoinverse
from .riccati import least_squares_gains


@dataclass(frozen=True)
class Gains:
    """The error's norm as a function of the stack of gains ``[H; G]``, one for each mode."""

    problem: Problem
    chain: LossChain

    @property
    def plant(self) -> Array:
        return self.problem.blocks[0, 0]

    @property
    def free(self) -> Array:
        """Which entries of the gains may be other than zero."""
        n, rows = self.problem.n, np.arange(self.problem.n + self.problem.nz)
        return (
            self.chain.received[:, None] & ((rows < n) | (self.problem.form != "delayed"))[:, None]
        )

    def gram(self, gains: Array, *, condition: bool = False) -> Gram:
        modes, N = error_matrices(self.plant, gains)[None], self.problem.N
        return gram_of(*equivalent(self.chain, modes, self.problem.n, N), N, condition=condition)

    def _sensitivities(self, gains: Array, response: Response) -> tuple[Array, Array, Array]:
        modes = error_matrices(self.plant, gains)[None]
        return sensitivities(self.chain, modes, self.problem.n, self.problem.N, response)

    def gradient(self, gains: Array, response: Response) -> Array:
        """Of the squared norm."""
        by_modes = self._sensitivities(gains, response)[0]
        return -by_modes @ self.plant[-self.problem.ny :].T * self.free

    def scaling(self, point: Point) -> Scaling:
        """The Gauss-Newton step: each mode's least squares against the present disturbance."""
        n, gains, free = self.problem.n, point.theta, self.free
        _, cost, moments = self._sensitivities(gains, point.responses[0])
        left = np.tile(np.eye(gains.shape[1]), (len(gains), 1, 1))
        left[:, :n, :n] = _damped_inverse(cost)
        sensors = self.plant[-self.problem.ny :] * self.chain.received[:, :, None]
        right = _damped_inverse(sensors @ moments @ sensors.mT) * (point.value / 4)
        return lambda slope: (left @ slope.reshape(gains.shape) @ right * free).ravel()

    def barrier(self, gains: Array) -> tuple[float, Array]:
        """The logarithm of the error's variance under unit noise on each state, and its gradient.

        It grows without bound as the error nears the limit of mean-square stability.
        """
        n, steps, modes = self.problem.n, self.chain.transitions, self.chain.modes[-1]
        A = error_matrices(self.plant, gains[modes])[:, :n, :n]
        P, Q = covariance_equations(steps, A).unit, energy_equations(steps, A).unit
        variance = float(np.einsum("c,cii->", steps.stationary, P))
        by_A = 2 * steps.weight[:, None, None] * Q[steps.target] @ A @ P[steps.source]
        slope = np.zeros_like(gains)
        slope[:, :n] = -sum_by(modes, by_A, len(gains)) @ self.plant[-self.problem.ny :, :n].T
        return math.log(variance), slope * self.free / variance

    def slowed(self, start: Array) -> Array:
        """`start`, or least-squares gains with a prescribed rate of decay if those are better.

        Where no noise drives a mode on the unit circle, the norm falls with that rate, further than
        a descent can follow. The rate is lowered for as long as that pays.
        """
        problem, n = self.problem, self.problem.n
        objectives = [Objective(self.gram, self.gradient, problem.a)]
        best, least, last = start, evaluate(objectives, start).value, math.inf
        for decay in np.logspace(-4, -9, 6):
            plant = discounted(self.plant, n, decay)
            found = least_squares_gains(plant, n, self.chain, problem.form == "delayed")
            if found is None:
                break
            gains = found[0]
            gains[:, :n] /= 1 + decay
            value = evaluate(objectives, gains).value
            if value < least:
                best, least = gains, value
            if not value < last * (1 - 2e-3):
                break
            last = value
        return best

    def refined(
        self, start: Array, evaluations: int | None, guarded: bool, advance: Callable[[], object]
    ) -> Array:
        """The best gains found from `start`, or from the lossless design if that is better.

        If `guarded`, a barrier keeps them from the limit of stability.
        """
        objectives = [Objective(self.gram, self.gradient, self.problem.a)]
        return descend(
            objectives,
            min([start, *self._lossless()], key=lambda gains: evaluate(objectives, gains).value),
            self._affordable_evaluations() if evaluations is None else evaluations,
            scaling=self.scaling,
            barrier=self.barrier if guarded and self.problem.n else None,
            tolerance=2e-5 if guarded and self.problem.N is None else 1e-7,
            advance=advance,
        ).theta

    def _lossless(self) -> Iterator[Array]:
        """The optimal gains without losses in every mode, if the links leave them stable."""
        problem, n = self.problem, self.problem.n
        stationary = replace(problem, a=problem.a / problem.count, N=None)
        for K, _, _ in islice(central_filters(stationary, tolerance=1e-5), 1):
            gains = K[0, :, n:] * self.free
            A = error_matrices(self.plant, gains[self.chain.modes[-1]])[:, :n, :n]
            with suppress(UnstableError, SolverError):
                covariance_equations(self.chain.transitions, A)
                yield gains

    def _affordable_evaluations(self) -> int:
        """A budget from the sizes alone, so that a design does not depend on the clock."""
        steps, problem = self.chain.transitions, self.problem
        order = problem.n * len(steps.stationary) + self.plant.shape[1] - problem.n
        products = (
            300 if problem.N is None else problem.count * (20 + 4 * np.bincount(steps.target).max())
        )
        return int(np.clip(3e10 / (products * (order + 8) ** 3), 12, 600))


def _damped_inverse(X: Array) -> Array:
    return pseudoinverse(X * (1 + 1e-6 * np.eye(X.shape[1])))
