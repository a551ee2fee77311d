"""The plant as a chain of stages that leads back from the present.

In discrete time a stage is one step. In continuous time it is an interval of lags, in which a
sensor with white noise gives its mean, and any other sensor its value at the old end. Stage 0 has
no width and holds the present sample.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...numerics.algebraic import symmetric
from ...numerics.exponentials import noise_integral
from ...systems.checks import Array
from ..problem import Problem


class Response(NamedTuple):
    """The estimate ``sum_j H_j' y_j + adjoints[-1] xhat``, with ``xhat`` at the oldest lag.

    ``adjoints[j] x`` is what the stages up to `j` leave of ``L x`` at the old end of that stage.
    """

    H: Array  # (stage, sensor, row of L)
    adjoints: Array  # (stage, row of L, state)


@dataclass(frozen=True, eq=False)
class Stages:
    """``[x at the young end; y] = M x at the old end + noise``; `W` is the noise's covariance.

    Stages of one width share an entry of the stacks `M` and `W`, which `kinds` points to.
    """

    widths: Array
    kinds: Array
    M: Array
    W: Array
    usable: Array  # (stage, sensor)

    def only(self, usable: Array) -> "Stages":
        """With only these measurements, and without the stages after the last of them."""
        count = 1 + np.flatnonzero(usable.any(axis=1)).max(initial=0)
        return replace(
            self, widths=self.widths[:count], kinds=self.kinds[:count], usable=usable[:count]
        )

    def white_covariance(self, L: Array, response: Response, P: Array) -> Array:
        """That of the error in ``L x`` from the white noises, with the covariance `P` before."""
        H, adjoints = response
        joint = np.concatenate([np.concatenate([L[None], adjoints[:-1]]), -H.mT], axis=2)
        total = adjoints[-1] @ P @ adjoints[-1].T
        for kind, W in enumerate(self.W):
            rows = joint[self.kinds == kind]
            total += np.tensordot(rows @ W, rows, ((0, 2), (0, 2)))
        return symmetric(total)


class KalmanFilter:
    """The Kalman filter over the stages, for further white errors with these `variances`."""

    def __init__(self, stages: Stages, variances: Array, prior: Array, keep: bool = False) -> None:
        from .kernel import kalman_gains

        self._stages, n = stages, len(prior)
        self.covariances = np.empty((len(variances) * keep, n, n))
        variances, prior = np.where(stages.usable, variances, np.inf), np.array(prior, order="C")
        self._gains, self._precisions, self.P = kalman_gains(
            stages.M, stages.W, stages.kinds, variances, prior, self.covariances
        )

    def response(self, L: Array) -> Response:
        """The estimate of ``L x``."""
        H = np.zeros((*self._precisions.shape, len(L)))
        return self._pull_back(L, H, np.empty((len(H), *L.shape)))

    def solve(self, y: Array) -> Array:
        """The inverse of the covariance of all the measurements, times each record of `y`."""
        from .kernel import innovations

        H = innovations(self._stages.M, self._stages.kinds, self._gains, np.ascontiguousarray(y))
        H *= self._precisions[:, :, None]
        return self._pull_back(np.zeros((H.shape[2], len(self.P))), H, np.empty((0, 0, 0))).H

    def _pull_back(self, L: Array, H: Array, adjoints: Array) -> Response:
        from .kernel import coefficients

        stages = self._stages
        coefficients(stages.M, stages.kinds, self._gains, np.array(L, order="C"), H, adjoints)
        return Response(H, adjoints)


def is_averaged(problem: Problem) -> Array:
    """For each sensor, whether continuous white noise makes its single values useless."""
    return (np.diag(problem.final[2])[problem.n :] > 0) & (not problem.discrete)


def with_integrals(A: Array, C: Array) -> Array:
    """The dynamics of the state and of the integrals of the measurements."""
    return np.hstack([np.vstack([A, C]), np.zeros((len(A) + len(C), len(C)))])


def chain(problem: Problem, widths: Array) -> Stages:
    """The stages of these `widths`, of which the first is zero."""
    distinct, kinds = np.unique(widths, return_inverse=True)
    M, W = (np.array(part) for part in zip(*(_stage(problem, w) for w in distinct), strict=True))
    return Stages(widths, kinds, M, W, (widths > 0)[:, None] | ~is_averaged(problem))


def _stage(problem: Problem, width: float) -> tuple[Array, Array]:
    (A, C, W), n = problem.final, problem.n
    if width == 0:
        sensors = np.arange(len(W)) >= n
        return np.vstack([np.eye(n), C]), W * np.outer(sensors, sensors)
    if problem.discrete:
        return np.vstack([A, C]), W
    averaged = is_averaged(problem)
    transition, added = noise_integral(with_integrals(A, C), W, width)
    factors = np.r_[np.ones(n), averaged / width]
    M = transition[:, :n] * factors[:, None]
    M[n:][~averaged] = C[~averaged]
    return M, added * np.outer(factors, factors)
