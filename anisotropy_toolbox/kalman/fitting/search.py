"""Fisher's method of scoring, with bounded steps and a secant correction near the maximum.

A step changes each variance by a fraction of itself. The likelihood is close to quadratic in those
terms even far from its maximum, and a variance that belongs at zero gets there in a few steps.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from control import ControlArgument

from ...errors import SolverError
from ...numerics.tolerances import TINY
from ...systems.checks import Array
from .likelihood import Score
from .parameters import Parameters

NO_EFFECT = 1e-11
"""A parameter whose information has a root below this changes nothing but rounding errors."""

_TOLERANCE = 1e-8  # of the log-likelihood; it leaves 1e-4 standard errors before the last step
_ITERATIONS = 300
_COLOUR_LIMIT = 9.0  # a reflection coefficient of 1 - 3e-8, or a pole 1e4 times from the start


def maximise(
    evaluate: Callable[[Array], Score], parameters: Parameters, vector: Array, moving: Array
) -> tuple[Array, Score, bool]:
    """The best vector whose `moving` entries are free, its score, and whether it is a maximum."""
    is_variance, best, radius = parameters.is_variance, evaluate(vector), 4.0
    secants: list[tuple[Array, Array]] = []
    for _ in range(_ITERATIONS):
        curvature = _corrected(best.information, secants)
        step = _step(best.gradient, curvature, *_bounds(parameters, vector, best, radius), moving)
        gain = best.gradient @ step - step @ curvature @ step / 2
        if gain < _TOLERANCE:
            small = np.abs(step) < 1e-2  # the rest are steps along which nothing changes
            return _moved(vector, step * small.all(), is_variance), best, True
        for halvings in range(12):
            trial = _moved(vector, step, is_variance)
            # A trial may be too large for NN, or may overflow.
            with suppress(ControlArgument, SolverError, np.linalg.LinAlgError):
                found = evaluate(trial)
                sound = np.isfinite(found.information).all()
                if sound and found.loglik > best.loglik - 1e-14 * abs(best.loglik):
                    radius = max(radius / 2, 0.5) if halvings else min(2 * radius, 10)
                    break
            step = step / 3
        else:
            return vector, best, bool(gain < 1e-4)  # rounding errors hide a gain this small
        growth = np.where(is_variance, 1 + step, 1)
        secants = [*secants[-4:], (step, best.gradient - found.gradient / growth)]
        secants = [(s / growth, y * growth) for s, y in secants] if gain < 1 else []
        vector, best = trial, found
    return vector, best, False


def _moved(vector: Array, step: Array, is_variance: Array) -> Array:
    return vector + np.where(is_variance, np.log1p(step * is_variance), step)


def _bounds(
    parameters: Parameters, vector: Array, best: Score, radius: float
) -> tuple[Array, Array]:
    """The least and the largest step of each parameter."""
    low, high = np.full(len(vector), -np.inf), np.full(len(vector), np.inf)
    variance, colour = parameters.is_variance, parameters.is_colour
    low[variance], high[variance] = np.expm1(-radius), np.expm1(radius)
    # A variance that has no say any more stays where it can still be brought back.
    least = np.minimum(0, 1e-9 / np.sqrt(np.diag(best.information) + TINY) - 1) * (vector > -150)
    low[variance] = np.maximum(low, least)[variance]
    low[colour] = np.maximum(-radius / 6, -_COLOUR_LIMIT - vector[colour])
    high[colour] = np.minimum(radius / 6, _COLOUR_LIMIT - vector[colour])
    return low, high


def _corrected(information: Array, secants: list[tuple[Array, Array]]) -> Array:
    """The information after a BFGS update for each step and the fall of the gradient over it."""
    B = information
    for s, y in secants:
        if 0.05 * (s @ B @ s) < s @ y < 20 * (s @ B @ s):
            B = B - np.outer(B @ s, B @ s) / (s @ B @ s) + np.outer(y, y) / (s @ y)
    return B


def _step(gradient: Array, curvature: Array, low: Array, high: Array, moving: Array) -> Array:
    """The maximum of the quadratic model within the bounds."""
    from scipy.optimize import lsq_linear

    scale, step = np.sqrt(np.abs(np.diag(curvature))), np.zeros(len(gradient))
    free = moving & (scale > NO_EFFECT)
    if free.any():
        scale = scale[free]
        values, vectors = np.linalg.eigh(curvature[np.ix_(free, free)] / np.outer(scale, scale))
        roots = np.sqrt(np.maximum(values, 1e-10))
        target = vectors.T @ (gradient[free] / scale) / roots
        bounds = low[free] * scale, high[free] * scale
        found = lsq_linear(roots[:, None] * vectors.T, target, bounds, "bvls", tol=1e-15)
        step[free] = np.clip(found.x / scale, low[free], high[free])
    return step
