"""Descent from one gain to a local optimum."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...errors import SolverError
from ...numerics.covariances import spectral_factor
from ...systems.checks import Array
from ..problem import Problem
from ..risk.horizon import Horizon
from ..risk.steady import Steady
from .bfgs import descend

Risk = Steady | Horizon
Evaluator = Callable[[Risk, Array, float], tuple[float, Array]]

_ITERATIONS = 250


class Found(NamedTuple):
    """Gains at the knots, their risk, and whether the search came to rest."""

    knots: Array
    K: Array
    risk: float
    converged: bool = False


def risk_function(problem: Problem, knots: Array) -> Risk:
    """The risk in steady state or on the horizon, as a function of the gains at the knots."""
    return Steady(problem) if problem.T is None else Horizon(problem, knots)


def evaluate(risk: Risk, K: Array, smoothing: float) -> tuple[float, Array]:
    """The risk and its gradient, or infinity for a gain that is too wild to evaluate."""
    with suppress(SolverError, np.linalg.LinAlgError):
        value, gradient = risk(K, smoothing)
        if 0 <= value < math.inf and np.isfinite(gradient).all():
            return value, gradient
    return math.inf, np.zeros(K.shape)


def short_descent(evaluator: Evaluator, risk: Risk, K: Array) -> Found:
    """A short descent, enough to rank a start."""
    return _run(evaluator, risk, K, 40, smoothing=1e-2 * (risk.problem.noise == "any"))


def local_optimum(evaluator: Evaluator, risk: Risk, K: Array, rounds: int, fresh: bool) -> Found:
    """Restart the descent, each time with a fresh scaling, until it gains nothing.

    `fresh` says that `K` is not yet close to an optimum.
    """
    best = Found(risk.knots, K, evaluator(risk, K, 0.0)[0])
    # The optimum often switches a sensor off, for good or for a while, and so lies on the kink
    # of |h|. Rounding that off at first keeps the descent from sticking to it too soon.
    for smoothing in (1e-2, 1e-4) if fresh and risk.problem.noise == "any" else ():
        found = _run(evaluator, risk, K, _ITERATIONS, smoothing)
        K, best = found.K, found if found.risk < best.risk else best
    for _ in range(rounds):
        found = _run(evaluator, risk, best.K, _ITERATIONS)
        gained, best = (
            best.risk - found.risk,
            found if found.risk <= best.risk * (1 + 1e-11) else best,
        )
        if gained <= (1e-7 if len(K) == 1 else 1e-5) * best.risk:
            return best._replace(converged=True)
    return best


def _run(
    evaluator: Evaluator, risk: Risk, K: Array, iterations: int, smoothing: float = 0.0
) -> Found:
    """One run of BFGS, in variables for which the Hessian is roughly the identity."""
    problem, value = risk.problem, evaluator(risk, K, 0.0)[0]
    if not 0 < value < math.inf:
        return Found(risk.knots, K, value)
    # For white noise alone the Hessian is 2 X (x) R. A bounded error acts as white noise whose
    # correlation time is the filter's memory.
    X = risk.prepare(K)
    sizes, energy = np.trace(X, axis1=1, axis2=2), (K * (X @ K)).sum(axis=(0, 1))
    longest = sizes.sum() / np.vdot(problem.L, problem.L)
    memory = np.fmin(energy / ((problem.L @ K[-1]) ** 2).sum(axis=0), longest)
    R = problem.final[2][problem.n :, problem.n :] + np.diag(problem.d * memory + 1e-12)
    floors = 1e-4 * sizes / problem.n + 1e-7 * sizes.max()
    left = _inverse_root(X + floors[:, None, None] * np.eye(problem.n))
    right = _inverse_root(2 * R / value)
    rounding = smoothing * math.sqrt(max(energy.max(), 0) / longest)

    def gain(x: Array) -> Array:
        return K + left @ x.reshape(K.shape) @ right

    def objective(x: Array) -> tuple[float, Array]:
        trial, gradient = evaluator(risk, gain(x), rounding)
        return trial / value, (left @ gradient @ right).ravel() / value

    # BFGS learns a kink as it nears it, but cannot leave one that it starts on.
    start = np.zeros(K.size)
    if problem.noise != "bias" and smoothing == 0:
        aside = -1e-4 * _unit(objective(start)[1])
        start = aside if objective(aside)[0] < 1.01 else start
    tolerance = max(1e-9 if len(K) == 1 else 1e-7, 1e-3 * smoothing)
    moved = gain(descend(objective, start, iterations, tolerance).x)
    return Found(risk.knots, moved, evaluator(risk, moved, 0.0)[0])


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) or 1)


def _inverse_root(X: Array) -> Array:
    factor, _, axes = spectral_factor(
        X, np.ones(1), lambda v: np.sqrt(np.maximum(v, 1e-15 * v[..., -1:])), inverse=True
    )
    return factor @ axes.mT
