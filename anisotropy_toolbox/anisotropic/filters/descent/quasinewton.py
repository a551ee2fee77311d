"""A quasi-Newton method for the largest of several functions, which may be infinite in places.

Each step minimises the largest of the functions' tangents plus a BFGS model of their curvature.
The line search asks only for the weak Wolfe conditions, so it passes kinks such as those of the
H-infinity norm, and it backs away from infinite values.
"""

import math
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import numpy as np
from scipy.linalg.blas import dtrsv

from ....systems.checks import Array

Scaling = Callable[[Array], Array]
"""Multiplies a gradient by an estimate of the inverse Hessian."""


class Sample(Protocol):
    """The functions at one point."""

    @property
    def theta(self) -> Array: ...

    @property
    def costs(self) -> Array:
        """One value for each function."""

    @property
    def slopes(self) -> Array | None:
        """One flattened gradient in each row, or None if they cannot be computed."""


S = TypeVar("S", bound=Sample)


class InverseHessian:
    """The limited-memory BFGS matrix, in its compact form.

    Its initial matrix, `scaling`, may be replaced at any time without loss of the updates.
    """

    def __init__(self, size: int, scaling: Scaling) -> None:
        self.scaling, self._factor = scaling, 1.0
        self._memory = int(np.clip(2e5 / size, 20, 200))
        self._steps, self._changes = np.empty((2, 0, size))
        self._products = np.empty((0, 0))

    def __call__(self, gradient: Array) -> Array:
        steps, changes, products = self._steps, self._changes, self._products
        if not len(steps):
            return self._factor * self.scaling(gradient)
        first = dtrsv(products, steps @ gradient)
        result = self._factor * self.scaling(gradient - first @ changes)
        second = dtrsv(products, products.diagonal() * first - changes @ result, trans=1)
        return result + second @ steps

    def update(self, step: Array, change: Array) -> None:
        """Learn that the gradient changed by `change` over `step`."""
        curvature = step @ change
        if not curvature > 0:
            return
        self._factor = curvature / (change @ self.scaling(change))
        kept = slice(1 - self._memory, None)
        self._steps = np.vstack([self._steps[kept], step])
        self._changes = np.vstack([self._changes[kept], change])
        products = np.zeros((len(self._steps),) * 2, order="F")
        products[:-1, :-1], products[:, -1] = self._products[kept, kept], self._steps @ change
        self._products = products

    def forget(self) -> bool:
        """Drop the updates, and say whether there were any."""
        had_updates = len(self._steps) > 0
        self._steps, self._changes = self._steps[:0], self._changes[:0]
        self._products, self._factor = np.empty((0, 0)), 1.0
        return had_updates


def iterates(
    sample: Callable[[Array], S | None], start: S, inverse: InverseHessian, tolerance: float
) -> Iterator[S]:
    """Points at which the largest function is ever smaller; `sample` is None where it is infinite.

    They end when a step promises less than `tolerance`, or finds nothing, even without updates.
    """
    point, restarted = start, False
    while (slopes := point.slopes) is not None:
        scaled = np.array([inverse(slope) for slope in slopes])
        weights = simplex_weights(slopes @ scaled.T, point.costs)
        direction = -weights @ scaled
        promise = point.costs.max() - (point.costs + slopes @ direction).max()
        found = _line_search(sample, point, direction, weights) if promise > tolerance else None
        if found is None or found.slopes is None:
            if restarted or not inverse.forget():
                return
            restarted = True
            continue
        restarted &= point.costs.max() - found.costs.max() <= 10 * tolerance
        step, change = (found.theta - point.theta).ravel(), weights @ (found.slopes - slopes)
        if np.count_nonzero(weights) > 1:
            length = step @ direction / (direction @ direction)
            change = _damped(step, change, -length * weights @ slopes)
        inverse.update(step, change)
        yield (point := found)


def _damped(step: Array, change: Array, expected: Array) -> Array:
    """The gradient's change, moved towards the `expected` one if it shows little curvature.

    Where functions tie, their weighted sum need not be convex, and the line search cannot mend
    that.
    """
    found, modelled = step @ change, step @ expected
    if not found < 0.2 * modelled or modelled <= 0:
        return change
    return expected + 0.8 * modelled / (modelled - found) * (change - expected)


def simplex_weights(G: Array, costs: Array) -> Array:
    """Minimise ``w' G w / 2 - costs' w`` over weights ``w >= 0`` of sum 1, a pair at a time."""
    weights = np.eye(len(costs))[costs.argmax()]
    for _ in range(100 * (len(costs) - 1)):
        tangents = costs - G @ weights
        up, down = tangents.argmax(), np.where(weights > 0, tangents, np.inf).argmin()
        gap = tangents[up] - tangents[down]
        if not gap > 1e-14 + 1e-6 * (costs.max() - tangents[up]):
            break
        curvature = G[up, up] + G[down, down] - 2 * G[up, down]
        moved = weights[down] if gap >= weights[down] * curvature else gap / curvature
        weights[up] += moved
        weights[down] -= moved
    return weights


def _line_search(
    sample: Callable[[Array], S | None], point: S, direction: Array, weights: Array
) -> S | None:
    """The best point met along `direction`, if one lowers the largest function enough."""
    assert point.slopes is not None
    cost, rates = point.costs.max(), point.slopes @ direction
    promise = cost - (point.costs + rates).max()
    low, high, length, found, least = 0.0, math.inf, 1.0, None, 0.0
    for _ in range(25):
        trial = sample(point.theta + length * direction.reshape(point.theta.shape))
        rise = math.inf if trial is None else trial.costs.max() - cost
        if trial is None or not rise < min(-1e-4 * promise * length, least) or trial.slopes is None:
            high = length
            if found is None:  # Go to the minimum of a parabola.
                length *= max(promise * length / (2 * (rise + promise * length)), 0.1)
                continue
        else:
            low, found, least = length, trial, rise
            is_flatter = weights @ trial.slopes @ direction >= 0.9 * weights @ rates
            if is_flatter or high - low < 0.1 * low:
                break
        length = 3 * low if math.isinf(high) else (low + high) / 2
    return found
