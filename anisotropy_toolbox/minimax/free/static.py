"""The best static gain ``zhat = M y``, which an observer cannot be and can lose to."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import SolverError
from ...systems.checks import Array
from ..equations import any_term
from ..problem import Problem
from ..risk.horizon import Horizon
from .stages import KalmanFilter, chain, is_averaged
from .tail import diffuse_tail, is_stable_plant, kalman_tail
from .weights import best_weights


def static_risk(problem: Problem) -> float:
    """Its risk in the problem's class; infinite if it has none, or it cannot be computed."""
    if is_averaged(problem).all():
        return math.inf
    with suppress(SolverError):
        P, unstable = _state_covariance(problem)
        stages = chain(problem, np.zeros(1))
        if problem.noise == "any":
            response = best_weights(problem, stages, P, 1e-6, lambda: None).response
            error = any_term(response.H, problem.d)
        else:
            response = KalmanFilter(stages, problem.d[None], P).response(problem.L)
            error = (response.H[0] ** 2).sum(axis=1) @ problem.d
        rest = response.adjoints[0]
        risk = float(np.vdot(rest @ P, rest) + error)
        if np.vdot(rest @ unstable, rest) <= 1e-6 * risk:
            return risk
    return math.inf


def _state_covariance(problem: Problem) -> tuple[Array, Array]:
    """That of the plant's state, and the very large part that stands for its unstable modes."""
    if problem.T is not None:
        alone = Horizon(replace(problem, noise="bias"), np.zeros(1))
        P = alone.assess(np.zeros((1, problem.n, problem.p)), "bias").P
        return P, 0 * P
    if is_stable_plant(problem):
        P = kalman_tail(problem, 1.0, np.zeros(problem.p, bool), 1.0).prior
        return P, 0 * P
    tail = diffuse_tail(problem, 1.0)
    return tail.prior, tail.prior - tail.white
