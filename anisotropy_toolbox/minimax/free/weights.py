"""The best weights of the measurements, by a primal-dual interior-point method.

With white errors of variance ``d / w``, the Kalman filter's risk ``J(w)`` is convex. Its gradient
is ``-|psi|^2``, where ``psi = H sqrt(d) / w`` is the covariance of the estimation error with a
measurement, over ``sqrt(d)``. At the optimum, ``|psi|`` is largest wherever ``w > 0``.
"""

from collections.abc import Callable

import numpy as np

from ...systems.checks import Array
from ..problem import Problem
from .stages import KalmanFilter, Stages


class Weighted:
    """The Kalman filter for the weights `w` of the measurements that have a bounded error."""

    def __init__(self, problem: Problem, stages: Stages, prior: Array, w: Array | None) -> None:
        self.problem, self.stages, self.prior = problem, stages, prior
        self.bounded = stages.usable & (problem.d > 0)
        self._roots = np.broadcast_to(np.sqrt(problem.d), self.bounded.shape)[self.bounded, None]
        w = np.ones(len(self._roots)) if w is None else w
        self.w = w / w.sum()
        self._filter = self.filter(self.w)
        self.risk = float(np.vdot(problem.L @ self._filter.P, problem.L))
        self.response = self._filter.response(problem.L)
        self.psi = self.response.H[self.bounded] * self._roots / self.w[:, None]
        self.slopes = (self.psi**2).sum(axis=1)

    @property
    def gap(self) -> float:
        """No weights have a risk that is less by more than this."""
        return float(self.slopes.max(initial=0) - self.slopes @ self.w)

    def filter(self, w: Array, keep: bool = False) -> KalmanFilter:
        """The Kalman filter for any weights; `keep` stores its covariances."""
        variances = np.zeros(self.bounded.shape)
        variances[self.bounded] = self._roots[:, 0] ** 2 / w
        return KalmanFilter(self.stages, variances, self.prior, keep)

    def newton_step(self, diagonal: Array, target: Array) -> Array:
        """Solve ``(Hessian + diagonal) step = target + constant`` for a step whose sum is zero.

        The Hessian is ``2 sum diag(psi) M diag(psi)`` over the rows of L, with the posterior
        covariance ``M`` of the measurements. For one row a second Kalman filter inverts the
        system exactly. For more rows that inverse is the preconditioner of conjugate gradients.
        """
        psi, w = self.psi, self.w[:, None]
        inverse = self._one_row_inverse(diagonal)
        correction = inverse(np.ones(len(w)))

        def projected(residual: Array) -> tuple[Array, Array]:
            direction = inverse(residual)
            constant = direction.sum() / correction.sum()
            return residual - constant, direction - constant * correction

        residual, direction = projected(target - target @ self.w)
        if psi.shape[1] == 1:
            return direction
        step, size = np.zeros(len(w)), residual @ direction
        enough = 1e-3 * size
        for _ in range(25):
            if not size > enough:
                break
            data = psi * direction[:, None] / w
            image = 2 * (psi * (data - self._solve(self._filter, data) / w)).sum(axis=1)
            image += diagonal * direction
            length = size / (direction @ image)
            step += length * direction
            residual, preconditioned = projected(residual - length * image)
            size, previous = residual @ preconditioned, size
            direction = preconditioned + size / previous * direction
        return step

    def _one_row_inverse(self, diagonal: Array) -> Callable[[Array], Array]:
        main = np.linalg.eigh(self.psi.T @ (self.w[:, None] * self.psi))[1][:, -1]
        psi = np.copysign(np.sqrt(self.slopes), self.psi @ main)
        total = self.w + 2 * self.slopes / diagonal
        second, factor = self.filter(total), psi / diagonal / total

        def inverse(vector: Array) -> Array:
            solved = self._solve(second, (factor * vector)[:, None])[:, 0]
            return vector * self.w / total / diagonal + 2 * factor * solved

        return inverse

    def _solve(self, kalman: KalmanFilter, data: Array) -> Array:
        y = np.zeros((*self.bounded.shape, data.shape[1]))
        y[self.bounded] = data * self._roots
        return kalman.solve(y)[self.bounded] * self._roots


def best_weights(
    problem: Problem, stages: Stages, prior: Array, tolerance: float, advance: Callable[[], object]
) -> Weighted:
    """Weights whose risk is within a relative `tolerance` of the least, or as near as can be."""
    best = point = Weighted(problem, stages, prior, None)
    count = len(point.w)
    barrier = point.slopes @ point.w / max(count, 1)
    slack = barrier / point.w
    for _ in range(80):
        if not best.gap > tolerance * best.risk:
            break
        advance()
        w = point.w
        barrier = min(barrier, 0.15 * max(point.gap, slack @ w) / count)
        target = point.slopes + barrier / w
        step = point.newton_step(slack / w, target)
        merit = point.risk - barrier * np.log(w).sum()
        for length in 0.3 ** np.arange(6):
            point = Weighted(problem, stages, prior, np.maximum(w + length * step, w / 20))
            if point.risk - barrier * np.log(point.w).sum() <= merit + 1e-12 * point.risk:
                break
        else:
            break
        slack = (barrier - slack * (point.w - w)) / w
        slack = np.clip(slack, barrier / point.w / 10, barrier / point.w * 30)
        best = point if point.gap < best.gap or point.risk < best.risk - point.gap else best
    return best
