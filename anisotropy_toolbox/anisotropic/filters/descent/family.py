"""The filters that a refinement may choose from; the error system is affine in them."""

from dataclasses import dataclass

import numpy as np

from ....numerics.algebraic import is_stable
from ....systems.checks import Array
from ...norm.gram import Gram, Response
from ...norm.horizon import gram_of
from ..interconnection import close, error_parts, unstable_subspaces
from ..problem import Problem

_LARGEST_FREE_ORDER = 60
"""Past this order, doubling the error system's states costs more than the freedom gains."""


@dataclass(frozen=True)
class Family:
    """The filters ``K = fixed + theta lift``, where `theta` fills the first `rows` rows.

    The error system has the states ``V'x`` and ``x - xf``.
    """

    problem: Problem
    fixed: Array
    lift: Array
    rows: int
    V: Array
    base: Array
    feed: Array

    @property
    def nstates(self) -> int:
        return self.V.shape[1] + self.problem.order

    def parameters(self, K: Array) -> Array:
        return K[:, : self.rows, -self.lift.shape[1] :].copy()

    def filter(self, theta: Array) -> Array:
        K = np.repeat(self.fixed, len(theta) // len(self.fixed), axis=0)
        K[:, : self.rows] += theta @ self.lift
        return K

    def gram(self, theta: Array) -> Gram:
        padded = np.zeros((len(theta), self.fixed.shape[1], theta.shape[2]))
        padded[:, : self.rows] = theta
        blocks = close(self.base, self.feed, padded)
        return gram_of(blocks, self.nstates, self.problem.N, condition=False)

    def gradient(self, response: Response) -> Array:
        """Of the squared norm by `theta`."""
        first = self.V.shape[1]
        by_blocks = response.gradient()[:, :, first : first + self.rows]
        steps = -(by_blocks @ self.feed.swapaxes(2, 3)).sum(axis=1)
        return steps if self.problem.varying else steps.sum(axis=0, keepdims=True)

    def curvature(self, response: Response) -> tuple[Array, Array]:
        """Stacks whose Kronecker product approximates the Hessian at each step (Gauss-Newton).

        They are the cost of an error in what the filter writes, and the covariance of what it
        reads.
        """
        first, order = self.V.shape[1], self.problem.order
        cost = np.tile(np.eye(self.rows), (len(response.Q), 1, 1))
        cost[:, :order, :order] = (response.Q + response.R)[:, first:, first:]
        read = (self.feed @ response.totals[:, None] @ self.feed.swapaxes(2, 3)).sum(axis=1)
        return cost, read / response.power

    def plant_moments(self, response: Response) -> Array:
        """The covariance of ``(x, w)``, as far as the multiplicative noise sees ``x``."""
        (n, kept), m = self.V.shape, response.gains.shape[1]
        pick = np.zeros((n + m, self.nstates + m))
        pick[:n, :kept], pick[n:, self.nstates :] = self.V, np.eye(m)
        return pick @ response.totals @ pick.T


def family_of(problem: Problem) -> Family:
    """All filters of the form; or only observers, where the plant is unstable, large or driven."""
    n, ny, order = problem.n, problem.ny, problem.order
    mean = problem.blocks[:, 0]
    unstable = len(mean) == 1 and not is_stable(mean[0, :n, :n], True, 1e-10)
    can_copy = order > 0 and (problem.varying or len(mean) == 1)
    if not problem.varying:
        mean = mean.mean(axis=0, keepdims=True)
    rows = order if problem.form == "delayed" else order + problem.nz
    fixed, V = np.zeros((len(mean), order + problem.nz, order + ny)), np.eye(n)
    if can_copy and (problem.observer or unstable or n > _LARGEST_FREE_ORDER):
        fixed[:, :, :n] = mean[:, :-ny, :n]
        lift = np.concatenate([-mean[:, -ny:, :n], np.tile(np.eye(ny), (len(mean), 1, 1))], axis=2)
        V = _seen_by_noise(problem.blocks, n)
    else:
        fixed[:, rows:, :order] = mean[:, n + rows - order : -ny, :order]
        lift = np.eye(order + ny)[None]
    base, feed = error_parts(problem.blocks, ny, np.eye(order, n), V)
    return Family(problem, fixed, lift, rows, V, close(base, feed, fixed), lift[:, None] @ feed)


def _seen_by_noise(blocks: Array, n: int) -> Array:
    """The part of ``x`` that an observer's error depends on: what multiplicative noise reads."""
    reads = blocks[:, 1:, :, :n]
    if not reads.any():
        return np.zeros((n, 0))
    for U, V in unstable_subspaces(blocks, n) if len(blocks) == 1 else ():
        if np.abs(reads @ U).max() <= 1e-13 * np.abs(reads).max():
            return V
    return np.eye(n)
