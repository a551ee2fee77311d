"""A gain that varies with time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..systems import checks
from ..systems.checks import Array


@dataclass(frozen=True, eq=False, repr=False)
class Gain:
    """A gain ``K(t)``, linear between its knots and constant outside them.

    Attributes
    ----------
    time : ndarray
        The knots.
    values : ndarray, shape (states, sensors, knots)

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> K = at.minimaxfilt((-1, 1, 1, 0), 1, 1, r=0.1, T=2, varying=True).K
    >>> K(0.5).shape, K([0, 1, 2]).shape
    ((1, 1), (1, 1, 3))
    """

    time: Array
    values: Array

    def __call__(self, t: Any) -> Array:
        """The gain at one time, or at several along the last axis."""
        instants = checks.finite(checks.real_array(t, "t"), "t")
        gains = np.tensordot(self.values, hats(self.time, instants.ravel()), (2, 1))
        return gains.reshape(*self.values.shape[:2], *instants.shape)

    def __repr__(self) -> str:
        rows, columns, knots = self.values.shape
        return f"<Gain K(t), {rows} x {columns}, at {knots} knots on [0, {self.time[-1]:g}]>"


def hats(knots: Array, instants: Array) -> Array:
    """The weight of each knot in linear interpolation, shape (instants, knots)."""
    position = np.interp(instants, knots, np.arange(len(knots)))
    return np.maximum(1 - np.abs(position[:, None] - np.arange(len(knots))), 0)
