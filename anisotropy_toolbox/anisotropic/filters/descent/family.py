"""The filters that a descent may choose from. The error system is affine in their parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....numerics.algebraic import is_stable
from ....numerics.tolerances import CANCELLATION, UNIT_CIRCLE
from ....systems.checks import Array
from ...norm.gram import Gram, Response
from ...norm.horizon import gram_of
from ..interconnection import close, error_parts, unstable_subspaces
from ..problem import Problem
from .objective import Objective

_LARGEST_FREE_ORDER = 60
"""Past this order, doubling the error system's states costs more than the freedom gains."""


@dataclass(frozen=True)
class Family:
    """The filters ``[xhat+; zhat] = [A; Cz] xhat + theta [V' xhat; y - Cy xhat]``.

    The last columns of ``theta`` are an observer's gains. Its first columns let the filter depart
    from the plant's model; a family of observers has none. The error system has the states
    ``V' x`` and ``x - xhat``.

    Attributes
    ----------
    model : ndarray
        A stack of ``[A 0; Cz 0]``, the filter ``[Af Bf; Cf Df]`` for ``theta = 0``.
    regressor : ndarray
        A stack of the maps from ``[xhat; y]`` to the vector that ``theta`` multiplies.
    rows : int
        The rows of ``theta``. The delayed form has none for ``zhat``.
    V : ndarray
        An orthonormal basis of the part of the plant's state that can reach the error.
    """

    problem: Problem
    model: Array
    regressor: Array
    rows: int
    V: Array

    @property
    def is_observer(self) -> bool:
        return self.regressor.shape[1] == self.problem.ny

    def parameters(self, K: Array) -> Array:
        """The ``theta`` of a filter; of one with the same gains, if it is not in the family."""
        order, ny = self.problem.order, self.problem.ny
        change = (K - self.model)[:, : self.rows]
        gains = change[:, :, order:]
        departure = change[:, :, :order] - gains @ self.regressor[:, -ny:, :order]
        return np.concatenate([departure @ self.regressor[:, :-ny, :order].mT, gains], axis=2)

    def filter(self, theta: Array) -> Array:
        """The stack of ``[Af Bf; Cf Df]``."""
        K = np.repeat(self.model, len(theta) // len(self.model), axis=0)
        K[:, : self.rows] += theta @ self.regressor
        return K

    def pole_radius(self, theta: Array) -> float:
        """The spectral radius of a constant filter."""
        order = self.problem.order
        return float(
            np.abs(np.linalg.eigvals(self.filter(theta)[0, :order, :order])).max(initial=0)
        )

    def error_system(self, plant: Problem) -> "ErrorSystem":
        """The error of these filters with one plant, at that plant's level and horizon."""
        base, feed = error_parts(plant.blocks, plant.ny, np.eye(plant.order, plant.n), self.V)
        return ErrorSystem(
            self, plant, close(base, feed, self.model), self.regressor[:, None] @ feed
        )

    @cached_property
    def errors(self) -> list["ErrorSystem"]:
        """The error system with each of the problem's plants."""
        return [self.error_system(plant) for plant in self.problem.plants]


@dataclass(frozen=True)
class ErrorSystem:
    """The blocks `base`, less ``theta feed`` in the rows that the filter writes."""

    family: Family
    problem: Problem
    base: Array
    feed: Array

    def objective(self, limit: float | None = None) -> Objective:
        return Objective(self.gram, self.gradient, self.problem.a, limit)

    def gram(self, theta: Array) -> Gram:
        first, problem = self.family.V.shape[1], self.problem
        correction = theta[:, None] @ self.feed
        blocks = np.repeat(self.base, len(correction) // len(self.base), axis=0)
        blocks[:, :, first : first + self.family.rows] -= correction
        return gram_of(blocks, first + problem.order, problem.N, condition=False)

    def gradient(self, theta: Array, response: Response) -> Array:
        """The gradient of the squared norm by `theta`: the written rows of `Response.gradient`."""
        first, order = self.family.V.shape[1], self.problem.order
        terms, size, columns = self.feed.shape[1:]
        # With the noise terms side by side, each sum over them is one product.
        feed = self.feed.swapaxes(1, 2).reshape(-1, size * terms, columns)
        blocks = response.blocks.mT.reshape(len(response.blocks), terms * columns, -1)
        moved = (feed @ response.totals).reshape(-1, size, terms * columns) @ blocks
        states, written = first + order, slice(first, first + order)
        moved_mean = self.feed[:, 0] @ response.means @ blocks[:, :columns, :states]
        moved[:, :, written] = (
            moved[:, :, :states] @ response.Q[:, :, written]
            + moved_mean @ response.R[:, :, written]
        )
        steps = -2 / response.power * moved[:, :, first : first + self.family.rows].mT
        return steps if self.problem.varying else steps.sum(axis=0, keepdims=True)

    def curvature(self, response: Response) -> tuple[Array, Array]:
        """Stacks whose Kronecker product approximates half the Hessian at each step (Gauss-Newton).

        They are the cost of an error in what the filter writes, and the covariance of what it
        reads.
        """
        first, order = self.family.V.shape[1], self.problem.order
        cost = np.tile(np.eye(self.family.rows), (len(response.Q), 1, 1))
        cost[:, :order, :order] = response.Q[:, first:, first:] + response.R[:, first:, first:]
        read = (self.feed @ response.totals[:, None] @ self.feed.mT).sum(axis=1)
        return cost, read / response.power

    def plant_moments(self, response: Response) -> Array:
        """The covariance of ``(x, w)``, as far as the multiplicative noise sees ``x``."""
        (n, kept), (m, columns) = self.family.V.shape, response.gains.shape[1:]
        pick = np.zeros((n + m, columns))
        pick[:n, :kept], pick[n:, -m:] = self.family.V, np.eye(m)
        return pick @ response.totals @ pick.T


def family_of(problem: Problem) -> Family:
    """The widest family that suits the problem.

    A filter must copy the plant's unstable modes to follow them. It also copies the plant where
    that is enough to keep known inputs out of the error, and where the plant is large.
    """
    n, ny, order = problem.n, problem.ny, problem.order
    mean = problem.blocks[:, 0]
    unstable = len(mean) == 1 and not is_stable(mean[0, :n, :n], True, UNIT_CIRCLE)
    V, observers = np.eye(n), False
    if problem.can_copy and (problem.observer or unstable or n > _LARGEST_FREE_ORDER):
        V = _reaching_the_error(problem)
        would_drift = problem.observer or (V.shape[1] == n and not problem.others)
        observers = n > _LARGEST_FREE_ORDER or (unstable and would_drift and not problem.varying)
    if not problem.varying:
        mean = mean.mean(axis=0, keepdims=True)
    free = 0 if observers or not order else V.shape[1]
    regressor = np.zeros((len(mean), free + ny, order + ny))
    regressor[:, :free, :order] = V.T[:free, :order]
    regressor[:, free:, :order], regressor[:, free:, order:] = -mean[:, -ny:, :order], np.eye(ny)
    model = np.pad(mean[:, n - order : -ny, :order], ((0, 0), (0, 0), (0, ny)))
    rows = order if problem.form == "delayed" else order + problem.nz
    return Family(problem, model, regressor, rows, V)


def _reaching_the_error(problem: Problem) -> Array:
    """The part of ``x`` that an observer's error depends on.

    It is what the multiplicative noise reads, and what the plants treat differently.
    """
    n, first = problem.n, problem.blocks
    parts = [plant.blocks[:, 1:] for plant in problem.plants]
    parts += [blocks[:, :1] - first[:, :1] for blocks in problem.others]
    reads = np.concatenate([np.concatenate(part[..., :n]) for part in parts])
    if not reads.any():
        return np.zeros((n, 0))
    for U, V in unstable_subspaces(first, n) if len(first) == 1 else ():
        if np.abs(reads @ U).max() <= CANCELLATION * np.abs(reads).max():
            return V
    return np.eye(n)
