"""Signs that the gain grows without bound along a path of optima for less and less white noise."""

from itertools import pairwise

import numpy as np

from ...systems.checks import Array
from .descent import Found


class RunawayError(Exception):
    """The risk falls towards `infimum` as the gain grows without bound."""

    def __init__(self, infimum: float, singular: bool) -> None:
        self.infimum, self.singular = infimum, singular


def gain_growth(before: Found, after: Found) -> Array:
    """By what factor each sensor's gain grew; a sensor that is all but switched off did not."""
    old, new = (np.abs(found.K).max(axis=(0, 1)) for found in (before, after))
    floor = 1e-3 * min(new.max(), 1) + 1e-9
    return (new + floor) / (old + floor)


def has_drifted(K: Array, L: Array) -> bool:
    """Whether `K`, in units of the Kalman gain's size, is large where `L` hardly sees it."""
    unseen = np.linalg.norm(L @ K) < 0.1 * np.linalg.norm(L, 2) * np.linalg.norm(K)
    return bool(unseen and np.abs(K).max() > 20)


def runs_away(path: list[Found], factor: float) -> bool:
    """Whether some sensor's gain grew in both of the last two stages, lately by `factor`."""
    if len(path) < 3:
        return False
    return bool(((gain_growth(*path[-3:-1]) > 1.5) & (gain_growth(*path[-2:]) > factor)).any())


def never_rests(path: list[Found], size: float) -> bool:
    """Whether a gain far past the Kalman gain's `size` failed to settle as the noise was cut.

    A finite optimum moves less at each cut. A runaway leaps at the last one, or, where rounding
    has halted it, stops dead while the risk still falls.
    """
    if np.abs(path[-1].K).max() < 100 * size:
        return False
    return np.abs(path[-1].K).max() > 2 * np.abs(path[-2].K).max() or any(
        np.abs(gain_growth(before, after) - 1).max() < 1e-4 < 1 - after.risk / before.risk
        for before, after in pairwise(path)
    )


def risk_limit(risks: list[float]) -> float:
    """Aitken's extrapolation of risks that fall geometrically."""
    first, second = risks[-3] - risks[-2], risks[-2] - risks[-1]
    return max(risks[-1] - (second**2 / (first - second) if 0 < second < first else 0), 0)
