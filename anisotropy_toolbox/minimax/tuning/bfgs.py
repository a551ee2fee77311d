"""BFGS for a positive function that has kinks and is infinite outside an open set.

SciPy's line searches ask for the strong Wolfe conditions, which fail at a kink, and interpolate
through infinite values. Bisection on the weak conditions copes with both.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtrs

from ...numerics.algebraic import Array

Objective = Callable[[Array], tuple[float, Array]]

_WINDOW = 20  # iterations over which progress is judged


class Point(NamedTuple):
    x: Array
    value: float
    gradient: Array


def descend(objective: Objective, x: Array, iterations: int, tolerance: float) -> Point:
    """The point at which the value stops falling by more than a relative `tolerance`."""
    point = Point(x, *objective(x))
    S, Y = np.empty((2, iterations, len(x)))
    products = np.zeros((iterations, iterations))  # the upper triangle of S Y'
    values, k, step = [point.value], 0, 1.0
    for _ in range(iterations):
        direction = -_inverse_hessian(S[:k], Y[:k], products[:k, :k], point.gradient)
        if not -direction @ point.gradient > 1e-28 * point.value:
            break
        reached, step = _line_search(objective, point, direction, min(1, 2 * step))
        if reached is point:
            break
        S[k], Y[k] = reached.x - point.x, reached.gradient - point.gradient
        if S[k] @ Y[k] > 0:
            products[: k + 1, k] = S[: k + 1] @ Y[k]
            k += 1
        point = reached
        values.append(point.value)
        if len(values) > _WINDOW and values[-_WINDOW] - point.value <= tolerance * point.value:
            break
    return point


def _inverse_hessian(S: Array, Y: Array, products: Array, vector: Array) -> Array:
    """The two-loop recursion from the identity, with each loop as one triangular solve."""
    if len(S) == 0:
        return vector
    first = dtrtrs(products, S @ vector)[0]
    rest = vector - first @ Y
    return rest + dtrtrs(products, np.diag(products) * first - Y @ rest, trans=1)[0] @ S


def _line_search(
    objective: Objective, start: Point, direction: Array, step: float
) -> tuple[Point, float]:
    """A point that meets the weak Wolfe conditions, else the last lower one, else `start`.

    Also gives the step. Where rounding hides the change of the value, the slope alone judges it.
    """
    slope = float(start.gradient @ direction)
    low, high, best = 0.0, math.inf, start
    for _ in range(30):
        x = start.x + step * direction
        trial = Point(x, *objective(x))
        change, later = trial.value - start.value, trial.gradient @ direction
        if not (
            later < -slope if abs(change) < 1e-11 * start.value else change < 1e-4 * step * slope
        ):
            high = step
        elif later < 0.9 * slope:
            low, best = step, trial
        else:
            return trial, step
        if high < 1.1 * low:
            break
        step = 4 * low if high == math.inf else (low + high) / 2 if low else high / 4
    return best, low
