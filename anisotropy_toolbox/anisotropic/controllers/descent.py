"""Controllers of a given order, by descent on the exact norm of the loop."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...errors import SolverError
from ...numerics.algebraic import eigenvalues, symmetric
from ...numerics.stochastic import moment_solver
from ...systems.checks import Array
from ..filters.descent.engine import Objective, Point, descend
from ..filters.descent.quasinewton import Scaling
from ..norm.gram import Gram, Response
from ..norm.horizon import gram_of
from .loop import Loop
from .problem import Problem

_STABLE = 1 - 1e-9
"""A start must have a smaller spectral radius than this, or its norm is mostly rounding."""


@dataclass(frozen=True)
class Family:
    """The closed loops of one plant under all controllers ``[Ak Bk; Ck Dk]`` of one order."""

    problem: Problem
    loop: Loop
    base: Array
    write: Array
    read: Array
    advance: Callable[[], object]

    @classmethod
    def of(cls, problem: Problem, order: int, advance: Callable[[], object]) -> "Family":
        sizes = (problem.n, order, problem.ny, problem.nu)
        loop = Loop.of(problem.blocks, problem.noise, *sizes)
        return cls(problem, loop, *loop.parts(problem.blocks[None]), advance)

    @property
    def nstates(self) -> int:
        return self.loop.n + self.loop.order

    def blocks(self, K: Array) -> Array:
        return self.loop.close(self.base, self.write, self.read, K[None])

    def descend(self, K: Array, evaluations: int, floor: float) -> Point:
        """The best controller met from a stabilising `K`, stopping at the norm `floor`."""

        def gram(K: Array) -> Gram:
            found = gram_of(self.blocks(K), self.nstates, None, condition=False)
            if floor and not found.mean:
                raise SolverError("A pole that nearly cancels has left the norm to rounding.")
            return found

        def gradient(K: Array, response: Response) -> Array:
            return self.loop.adjoint(self.write, self.read, response.gradient())

        objectives = [Objective(gram, gradient, self.problem.a)]
        return descend(
            objectives, K, evaluations, scaling=self._scaling, floor=floor, advance=self.advance
        )

    def stabilize(self, K: Array, rounds: int) -> tuple[Array, float]:
        """The most stable controller met on the way from `K`, and its loop's spectral radius.

        Each round divides the loop's ``A`` by a number a little above its radius, and lowers the
        H2 norm of that stable system. This pushes the outermost poles inwards, and unlike the
        radius itself it is smooth.
        """
        radius = self.radius(K)
        best, divisor = (K, radius), radius + max(radius - 1, 1e-3) / 2
        for _ in range(rounds):
            if radius < _STABLE or not divisor - radius > 1e-9 * radius:
                break
            objective = self._discounted(divisor)
            K = descend([objective], K, 20, scaling=self._scaling, advance=self.advance).theta
            radius = self.radius(K)
            best = min(best, (K, radius), key=lambda pair: pair[1])
            divisor = radius + (divisor - radius) / 3
        return best

    def radius(self, K: Array) -> float:
        """The factor by which the state's RMS grows in a step, in the long run."""
        As = self.blocks(K)[0, :, : self.nstates, : self.nstates]
        low = float(np.abs(eigenvalues(As[0])).max(initial=0))
        if low == math.inf or not As[1:].any():
            return low
        high = float(np.linalg.norm(As))
        while high - low > max(1e-3 * abs(high - 1), 1e-10) * max(high, 1) / max(high - 1, 1):
            middle, is_above = (low + high) / 2, False
            with suppress(SolverError):
                is_above = moment_solver(As / middle) is not None
            low, high = (low, middle) if is_above else (middle, high)
        return high

    def _discounted(self, divisor: float) -> Objective:
        """The H2 norm with ``A / divisor``, and with noise and weight on every state."""
        n, (_, terms, rows, columns) = self.nstates, self.base.shape
        scales = np.where(np.arange(rows) < n, 1 / divisor, 1)[:, None]
        frame = np.zeros((1, terms, rows + n, columns + n))
        frame[0, 0, :n, columns:] = frame[0, 0, rows:, :n] = np.eye(n)

        def blocks(K: Array) -> Array:
            framed = frame.copy()
            framed[..., :rows, :columns] = scales * self.blocks(K)
            return framed

        def adjoint(K: Array, G: Array) -> Array:
            return self.loop.adjoint(self.write, self.read, scales * G[..., :rows, :columns])

        return Objective.of_blocks(blocks, adjoint, n, 0.0)

    def _scaling(self, point: Point) -> Scaling:
        """Gauss-Newton: the cost of what the controller writes, and the covariance of its reads."""
        response, n = point.responses[0], self.nstates
        write, read = self.write[0], self.read[0]
        cost, columns = np.eye(write.shape[1]), read.shape[2]
        cost[:n, :n] = response.Q[0] + response.R[0]
        covariance = response.totals[0, :columns, :columns] / (response.power * point.value)
        left = _damped_inverse((write.swapaxes(1, 2) @ cost @ write).sum(axis=0))
        right = _damped_inverse((read @ covariance @ read.swapaxes(1, 2)).sum(axis=0))
        return lambda slope: (left @ slope.reshape(point.theta.shape) @ right).ravel() / 2


def _damped_inverse(X: Array) -> Array:
    """The inverse of a positive semidefinite matrix, kept moderate where that is singular."""
    diagonal = np.abs(X.diagonal())
    diagonal = np.where(diagonal > 1e-16 * diagonal.max(), diagonal, diagonal.max() or 1.0)
    sizes = np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
    values, vectors = np.linalg.eigh(symmetric(X) / sizes)
    return vectors / (np.abs(values) + 1e-4) @ vectors.T / sizes
