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


def warn_of_wraps(y: Array, angles: Sequence[int], labels: Sequence[str]) -> None:
    """Warn of a channel of a record (time first) that wraps in a way that the filter does not know.

    Such a channel fills one turn, and jumps by a whole turn to within its usual change.
    """
    for channel, values in enumerate(y.T if len(y) > 9 else ()):
        span = np.fmax.reduce(values) - np.fmin.reduce(values)
        turn = TURN if span < 100 else 360
        if not 0.9 * turn < span < 1.02 * turn or (turn == TURN and channel in angles):
            continue
        changes = np.abs(np.diff(values[~np.isnan(values)]))
        jumps, others = changes[changes > turn / 2], changes[changes <= turn / 2]
        if 0 < len(jumps) < len(others) and turn - jumps.min() <= 2 * others.max() < turn / 4:
            advice = ["convert it and its model to radians"] * (turn == 360)
            advice += ["list it in angles"] * (channel not in angles)
            checks.warn(
                f"{labels[channel]} jumps by {'2 pi' if turn == TURN else 360} like an angle that "
                "wraps, and the filter takes that for motion. If it is an angle, "
                f"{' and '.join(advice)}."
            )
