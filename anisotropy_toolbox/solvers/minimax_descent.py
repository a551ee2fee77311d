"""BFGS for a positive function that has kinks and is infinite outside an open set.

SciPy's line searches ask for the strong Wolfe conditions, which fail at a kink, and interpolate
through infinite values. Bisection on the weak conditions copes with both.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtrs

from .algebraic import Array

Objective = Callable[[Array], tuple[float, Array]]

_WINDOW = 20  # iterations over which progress is judged


class Point(NamedTuple):
    x: Array
    value: float
    gradient: Array


def descend(
    objective: Objective, x: Array, iterations: int, tolerance: float
) -> tuple[Point, bool]:
    """The best point reached, and whether the value had stopped falling by then."""
    point = Point(x, *objective(x))
    S, Y = np.empty((2, iterations, len(x)))
    products = np.zeros((iterations, iterations))  # the upper triangle of S Y'
    values, k = [point.value], 0
    for _ in range(iterations):
        direction = -_inverse_hessian(S[:k], Y[:k], products[:k, :k], point.gradient)
        if not -direction @ point.gradient > 1e-6 * tolerance * point.value:
            return point, True
        reached = _line_search(objective, point, direction)
        if reached is point:
            return point, True
        S[k], Y[k] = reached.x - point.x, reached.gradient - point.gradient
        if S[k] @ Y[k] > 0:
            products[: k + 1, k] = S[: k + 1] @ Y[k]
            k += 1
        point = reached
        values.append(point.value)
        if len(values) > _WINDOW and values[-_WINDOW] - point.value <= tolerance * point.value:
            return point, True
    return point, False


def _inverse_hessian(S: Array, Y: Array, products: Array, vector: Array) -> Array:
    """The two-loop recursion from the identity, with each loop as one triangular solve."""
    if len(S) == 0:
        return vector
    first = dtrtrs(products, S @ vector)[0]
    rest = vector - first @ Y
    return rest + dtrtrs(products, np.diag(products) * first - Y @ rest, trans=1)[0] @ S


def _line_search(objective: Objective, start: Point, direction: Array) -> Point:
    """A point that meets the weak Wolfe conditions, else the last lower one, else `start`."""
    slope = float(start.gradient @ direction)
    low, high, step, best = 0.0, math.inf, 1.0, start
    for _ in range(40):
        x = start.x + step * direction
        trial = Point(x, *objective(x))
        if not trial.value < start.value + 1e-4 * step * slope:
            high = step
        elif trial.gradient @ direction < 0.9 * slope:
            low, best = step, trial
        else:
            return trial
        if -slope * (high - low) < 1e-15 * start.value:
            break
        step = 3 * low if high == math.inf else (low + high) / 2 if low else high / 4
    return best
