"""The Kalman recursion, with the plant linearised by its Jacobians or by sigma points.

The unknown inputs of each sample join the state, so the vector that is corrected is ``(x, v)``.
"""

import math
from collections.abc import Callable

import numpy as np

from ...errors import SolverError
from ...estimation.angles import wrap
from ...kalman.equations import lower_root
from ...numerics.covariances import root, square_root
from ...systems import checks
from ...systems.checks import Array
from ..costs import Cost
from ..models.plant import OUTPUT, UPDATE, NonlinearPlant, Plant
from ..record import Record, whitener
from ..result import Track
from . import kernel

_REWEIGHTINGS = 1000


class _Extended:
    """A function's mean and the root of its covariance, from its tangent at the mean."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.magnitude = plant, np.zeros(len(plant.columns))

    def __call__(self, part: int, t: float, x: Array, S: Array, u: Array) -> tuple[Array, Array]:
        self.magnitude = np.maximum(self.magnitude, np.abs(x))
        span = np.maximum(self.magnitude, np.abs(S).max(axis=1))
        found = self.plant.tangent(part, np.array([t]), x[None], u[None], span + (span == 0))
        return found.value[0].copy(), found.slope[0] @ S


class _Unscented:
    """The same from the scaled sigma points of Wan and van der Merwe. It reuses its arrays."""

    def __init__(self, plant: NonlinearPlant, alpha: float, beta: float, kappa: float) -> None:
        size = len(plant.columns)
        self.plant, self.radius = plant, alpha * math.sqrt(size + kappa)
        self.excess, self.warned = beta - alpha**2, False
        self.points, self.inputs = (np.empty((2 * size + 1, k)) for k in (size, len(plant.inputs)))
        self.states = self.points[:, : plant.n]
        self.results = [
            (np.empty(k), np.empty((k, 2 * size))) for k in (plant.n, len(plant.outputs))
        ]

    def __call__(self, part: int, t: float, x: Array, S: Array, u: Array) -> tuple[Array, Array]:
        values, (mean, Y) = self._values(part, t, x, S, u, self.radius), self.results[part]
        if (
            kernel.unscented_transform(values, self.radius, self.excess, mean, Y)
            and not self.warned
        ):
            # Close points magnify a kink by 1 / alpha, which points a deviation apart expose.
            spread = np.ptp(self._values(part, t, x, S, u, math.sqrt(len(x))), axis=0)
            self.warned = bool((np.abs(mean - values[0]) > 10 * spread + 1e-6 * np.abs(mean)).any())
            if self.warned:
                checks.warn(
                    f"At t = {t:.6g}, sys has a kink or a jump between the sigma points, which "
                    "throws the unscented mean far off. Pass sigma_points=(1, 2, 0), list an "
                    "output that wraps in angles, or replace a huge variance in P0 by inf."
                )
        return mean, Y

    def _values(self, part: int, t: float, x: Array, S: Array, u: Array, radius: float) -> Array:
        plant, points, inputs = self.plant, self.points, self.inputs
        kernel.sigma_points(x, S, radius, points)
        if plant.unknown:
            inputs[:, plant.known], inputs[:, plant.unknown] = u, points[:, plant.n :]
        else:
            inputs[:] = u
        values = plant.functions[part].each([t] * len(points), self.states, inputs)
        if plant.angles and part == OUTPUT:
            return values[0] + wrap(values - values[0], plant.angles)
        return values


def kalman_filter(
    record: Record,
    prediction: Array,
    first: int,
    sigma_points: tuple[float, float, float] | None,
    advance: Callable[[int], object],
) -> tuple[Track, Array]:
    """Filter the samples from `first` on, and predict the one after the record.

    A prediction is ``[P x]``. Without `sigma_points` this is the extended filter.
    """
    problem, plant, n = record.problem, record.problem.plant, record.problem.plant.n
    count, size = len(record.t) - first, len(plant.columns)
    y, u, v0 = (record.sampled(name)[first:] for name in ("y", "u", "v0"))
    RN, W, SN = (part.over(record.steps[first:]) for part in (problem.RN, problem.W, problem.SN))
    F, G, V = (_roots(stack, count) for stack in (RN, W, SN))
    moments: _Extended | _Unscented = _Extended(plant)
    if sigma_points and isinstance(plant, NonlinearPlant):
        moments = _Unscented(plant, *sigma_points)
    means, roots = np.empty((count, size)), np.empty((count, size, size))
    means[:, n:] = np.clip(v0, *problem.bounds) if problem.bounds else v0
    if record.first_step + first == 0:
        plant.check(record.t, np.append(prediction[:, n], means[0, n:])[None], u[:1])
    innovations = np.full((count, 3, y.shape[1]), np.nan)
    measured = (np.isfinite(y).sum(axis=1) > 0).tolist()

    def evaluate(part: int, k: int, t: float, x: Array, S: Array) -> tuple[Array, Array]:
        value, deviations = moments(part, t, x, S, u[k])
        if not math.isfinite(sum(value.tolist())):
            raise SolverError(f"At t = {record.t[first + k]:.6g}, {plant.undefined_at(x[:n])}")
        return value, deviations

    predicted, X, noise = prediction[:, n], square_root(prediction[:, :n]), np.zeros((n, n))
    for k, t in enumerate(record.clock[first:].tolist()):
        x, S, innovation = means[k], roots[k], innovations[k]
        x[:n] = predicted
        kernel.predict(X, noise, V[k], S)
        if measured[k]:
            expected, Y = evaluate(OUTPUT, k, t, x, S)
            difference = y[k] - expected
            innovation[0] = wrap(difference, plant.angles) if plant.angles else difference
            if problem.cost:
                kernel.correct(x.copy(), S.copy(), Y, F[k], innovation)
                R = F[k] @ F[k].T
                _correct_robustly(problem.cost, x, S, Y, R, innovation[0], record.t[first + k])
            else:
                kernel.correct(x, S, Y, F[k], innovation)
            if problem.bounds:
                x[n:] = np.clip(x[n:], *problem.bounds)
        (predicted, X), noise = evaluate(UPDATE, k, t, x, S), G[k]
        advance(1)
    track = Track(means, roots[:, :n] @ roots[:, :n].mT, innovations=innovations)
    return track, np.column_stack([X @ X.T + noise @ noise.T, predicted])


def _roots(covariances: Array, count: int) -> list[Array]:
    found = np.ascontiguousarray(root(covariances)[0]) if covariances.size else covariances
    return list(found) if len(found) == count else [found[0]] * count


def _correct_robustly(
    cost: Cost, x: Array, S: Array, Y: Array, R: Array, innovation: Array, t: float
) -> None:
    """Minimise ``|e|^2 / 2`` plus the cost of ``innovation - Y e``, by reweighted least squares."""
    weights = whitener(R, ~np.isnan(innovation))
    Z, target, e = weights @ Y, weights @ np.nan_to_num(innovation), np.zeros(Y.shape[1])
    for _ in range(_REWEIGHTINGS):
        found = cost.expand((target - Z @ e)[None], curved=False)
        hessian = np.eye(len(e)) + Z.T @ found.curvature[0] @ Z
        step = np.linalg.solve(hessian, Z.T @ found.slope[0] - e)
        e += step
        if step @ hessian @ step < 1e-14 * (1 + e @ e):
            x += S @ e[: len(x)]
            S[:] = lower_root(S @ np.linalg.inv(np.linalg.cholesky(hessian)).T[: len(x)])
            return
    raise SolverError(f"At t = {t:.6g} the correction does not converge. Round off cost's corners.")
