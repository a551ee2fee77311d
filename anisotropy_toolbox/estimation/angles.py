"""Measurements that are angles in radians, and so are known only up to whole turns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..systems import checks
from ..systems.checks import Array

TURN = 2 * np.pi


def check_angles(angles: Any, labels: Sequence[str], name: str = "angles") -> tuple[int, ...]:
    """The channels that the argument ``angles=`` lists by index or by name, in order."""
    return tuple(sorted(checks.indices(() if angles is None else angles, name, labels)))


def wrap(differences: Array, angles: Sequence[int]) -> Array:
    """A copy with the channels `angles` of the last axis moved by whole turns into [-pi, pi]."""
    result, chosen = np.array(differences, dtype=float), list(angles)
    result[..., chosen] -= TURN * np.rint(result[..., chosen] / TURN)
    return result


def unwrap(y: Array, angles: Sequence[int]) -> Array:
    """A copy of a record (time first) whose `angles` take the short way between samples.

    Samples can then be joined by lines. NaN stays, and is stepped over.
    """
    result = np.array(y, dtype=float)
    for channel in angles:
        seen = ~np.isnan(result[:, channel])
        result[seen, channel] = np.unwrap(result[seen, channel])
    return result
