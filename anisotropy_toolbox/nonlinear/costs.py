"""Running costs (2.2) of the whitened measurement error, other than half its square."""

from collections.abc import Callable
from typing import Any

import numpy as np
from control import ControlArgument

from .._guards import raise_interrupt
from ..systems import checks
from ..systems.checks import Array
from .models.derivatives import Expansion, differentiate
from .models.functions import UserFunction

HUBER = 1.345
"""Where Huber's cost turns linear. It then keeps 95 % efficiency under Gaussian noise."""


class Cost:
    """A convex function of the vector of whitened errors."""

    def expand(self, errors: Array, curved: bool) -> Expansion:
        """The cost, its gradient and its Hessian at each row of `errors`.

        Unless `curved`, the Hessian is raised to the weights of reweighted least squares, with
        which a step cannot overshoot where the cost is flat.
        """
        found = self._derivatives(errors)
        if not curved:
            lacking = found.slope - (found.curvature @ errors[..., None])[..., 0]
            weights = np.maximum(lacking * errors, 0) / np.maximum(errors**2, 1e-2)
            found.curvature[...] += weights[..., None] * np.eye(errors.shape[1])
        return found

    def _derivatives(self, errors: Array) -> Expansion:
        raise NotImplementedError


class Huber(Cost):
    """``e^2 / 2`` for each channel up to the `corner`, and a straight line from there on."""

    def __init__(self, corner: float, tol: float) -> None:
        self.corner, self.tol = corner, tol

    def _derivatives(self, errors: Array) -> Expansion:
        slope, margin = np.clip(errors, -self.corner, self.corner), self.corner - np.abs(errors)
        value = (slope * (errors - slope / 2)).sum(axis=1)
        curvature = (margin > 0)[..., None] * np.eye(errors.shape[1])
        # The expansion is exact up to the corner, and a step of reach * sqrt(tol / 10) is accepted.
        return Expansion(value, slope, curvature, np.abs(margin) / np.sqrt(self.tol))


class UserCost(Cost):
    """A function that takes the vector of errors or a single one. Its results are summed."""

    def __init__(self, function: Callable[[Any], Any], size: int) -> None:
        self.function = function
        self.total = UserFunction(self._sum, "cost", {}, 1)
        try:
            self.is_scalar = size == 1 and _takes(function, 0.5)
            self.is_scalar = self.is_scalar or not _takes(function, np.full(size, 0.5))
            value = self._sum(0, np.full(size, 0.5), None, None)
        except Exception as error:
            raise_interrupt(error)
            raise ControlArgument(
                f"cost raised {type(error).__name__}: {error}. It must take the whitened "
                "measurement error and return a number."
            ) from error
        checks.scalar(value, "The result of cost")

    def _sum(self, t: float, errors: Array, u: Any, params: Any) -> Any:
        if self.is_scalar:
            return sum(self.function(error) for error in errors)
        return np.asarray(self.function(errors)).sum()

    def _derivatives(self, errors: Array) -> Expansion:
        def evaluate(rows: Array, points: Array) -> Array:
            flat = points.reshape(len(points), -1)
            values = self.total(np.zeros(flat.shape[1]), flat, flat[:0])
            return values.reshape(1, *points.shape[1:])

        found = differentiate(evaluate, errors, np.ones(errors.shape[1]), True, False)
        value, slope, curvature = (part[:, 0] for part in found[:3])
        broken = np.isfinite(errors).all(axis=1) & ~np.isfinite(value + slope.sum(axis=1))
        if broken.any():
            raise ControlArgument(
                f"cost must be finite; it is not at the whitened error {errors[broken][0]}. "
                f"{self.total.complaint}".strip()
            )
        least = np.linalg.eigvalsh(np.nan_to_num(curvature))[:, 0]
        scale = np.abs(curvature).max(axis=(1, 2)) + (np.abs(slope) / (1 + np.abs(errors))).max(1)
        concave = np.flatnonzero(least < -1e-3 * scale)
        if concave.size:
            raise ControlArgument(
                f"cost must be convex, but at the whitened error {errors[concave[0]]} its "
                f"curvature is {least[concave[0]]:.3g}. For outliers, use cost='huber'."
            )
        return Expansion(value, slope, curvature, np.minimum(found.reach, 1 + np.abs(errors)))


def _takes(function: Callable[[Any], Any], argument: Any) -> bool:
    try:
        function(argument)
    except (TypeError, ValueError, IndexError, AttributeError):
        return False
    return True


def check_cost(cost: Any, size: int, discrete: bool, tol: float) -> Cost | None:
    """The cost for `size` measurements that the argument ``cost=`` asks for."""
    if callable(cost):
        return UserCost(cost, size)
    if cost is not None and not (isinstance(cost, str) and cost == "huber"):
        raise ControlArgument(
            "cost must be 'huber' or a convex function of the whitened measurement error; "
            f"got {checks.describe(cost)}."
        )
    # Joined by lines, an outlier spoils two intervals. Half the corner gives it the same pull.
    return None if cost is None else Huber(HUBER if discrete else HUBER / 2, tol)
