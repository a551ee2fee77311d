"""Fisher's method of scoring, with bounded and damped steps, and secant updates near the maximum.

A step changes each variance by a fraction of itself. The likelihood is close to quadratic in those
terms even far from its maximum, and a variance that belongs at zero gets there in a few steps.
"""

from collections.abc import Callable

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
_NEGLIGIBLE, _PATIENCE = 1e-3, 20  # the search ends if it gains this little in so many steps
_ITERATIONS = 500

COLOUR_LIMIT = 9.0
"""It stands for a reflection coefficient of 1 - 3e-8, or a pole 1e4 times from its start."""


def maximise(
    evaluate: Callable[[Array], Score], parameters: Parameters, vector: Array, moving: Array
) -> tuple[Array, Score, bool]:
    """The best vector whose `moving` entries are free, its score, and whether it is a maximum."""
    is_variance, best, radius = parameters.is_variance, evaluate(vector), 4.0
    secants: list[tuple[Array, Array]] = []
    history, damping = [best.loglik], 0.0
    for _ in range(_ITERATIONS):
        model = best.gradient, _corrected(best.information, secants), moving
        step, gain = _step(*model, _bounds(parameters, vector, best, radius), 0)
        if gain < _TOLERANCE:
            small = np.abs(step) < 1e-2  # a larger step is along a ridge, where nothing changes
            return _moved(vector, step * small.all(), is_variance), best, True
        refusal = None
        for _ in range(14):
            if damping:
                step, _ = _step(*model, _bounds(parameters, vector, best, radius), damping)
            trial = _moved(vector, step, is_variance)
            try:
                found = evaluate(trial)
                sound = np.isfinite(found.information).all()
                if sound and found.loglik > best.loglik - 1e-14 * abs(best.loglik):
                    radius, damping = min(2 * radius, 10), damping / 5 * (damping > 1e-9)
                    break
            except ControlArgument as error:
                refusal = error
            except (SolverError, np.linalg.LinAlgError):
                pass  # the trial overflows
            radius, damping = max(radius / 3, 0.3), max(10 * damping, 1e-5)
        else:
            found = best
        history.append(found.loglik)
        is_stalled = len(history) > _PATIENCE and history[-1] - history[-_PATIENCE] < _NEGLIGIBLE
        if found is best or is_stalled:
            if refusal:
                raise ControlArgument(f"The fit ends at a noise that is not allowed. {refusal}")
            return vector, best, is_stalled or gain < _NEGLIGIBLE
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
    low[colour] = np.maximum(-radius / 6, -COLOUR_LIMIT - vector[colour])
    high[colour] = np.minimum(radius / 6, COLOUR_LIMIT - vector[colour])
    return low, high


def _corrected(information: Array, secants: list[tuple[Array, Array]]) -> Array:
    """The information after a BFGS update for each step and the fall of the gradient over it."""
    B = information
    for s, y in secants:
        if 0.05 * (s @ B @ s) < s @ y < 20 * (s @ B @ s):
            B = B - np.outer(B @ s, B @ s) / (s @ B @ s) + np.outer(y, y) / (s @ y)
    return B


def _step(
    gradient: Array, curvature: Array, moving: Array, bounds: tuple[Array, Array], damping: float
) -> tuple[Array, float]:
    """The step to the maximum of the quadratic model within the bounds, and what it should gain."""
    from scipy.optimize import lsq_linear

    scale, step = np.sqrt(np.abs(np.diag(curvature))), np.zeros(len(gradient))
    free = moving & (scale > NO_EFFECT)
    if free.any():
        scale = scale[free]
        values, vectors = np.linalg.eigh(curvature[np.ix_(free, free)] / np.outer(scale, scale))
        roots = np.sqrt(np.maximum(values, 1e-10) + damping)
        target = vectors.T @ (gradient[free] / scale) / roots
        low, high = (bound[free] for bound in bounds)
        limits = low * scale, high * scale
        found = lsq_linear(roots[:, None] * vectors.T, target, limits, "bvls", tol=1e-15)
        step[free] = np.clip(found.x / scale, low, high)
    return step, float(gradient @ step - step @ curvature @ step / 2)
