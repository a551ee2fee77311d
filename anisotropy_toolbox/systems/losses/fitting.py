"""The statistics of the losses in a record."""

import math
import warnings
from itertools import combinations
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension

from .. import checks
from ..checks import Array
from ..model import numbered


def loss_patterns(y: Any, outputs: Any) -> dict[tuple[int, ...] | None, Array]:
    """When each link is lost, by the rows of `y` that it carries; None stands for all rows."""
    lost = _lost(y)
    groups: dict[bytes, list[int]] = {}
    if outputs is not None:
        groups[b""] = list(checks.indices(outputs, "outputs", numbered("y", len(lost))))
    else:
        for row in np.flatnonzero(lost.any(axis=1)).tolist():
            groups.setdefault(lost[row].tobytes(), []).append(row)
    patterns = {tuple(rows): lost[rows].max(axis=0) for rows in groups.values()}
    for rows, pattern in patterns.items():
        name = "y" if len(rows) == len(lost) else f"The rows {list(rows)} of y"
        if pattern.all():
            raise ControlArgument(f"{name}: no sample arrives, so there is no link to fit.")
        if period := _period(pattern):
            raise ControlArgument(
                f"{name}: the gaps are periodic, repeating about every {period} samples, but a "
                "Link loses samples at random. Use anikalman without a link: its run takes any "
                "pattern of NaN."
            )
    if all(len(rows) == len(lost) for rows in patterns):
        return {None: lost.max(axis=0)}
    _warn_of_dependence(patterns)
    return dict(patterns.items())


def loss_statistics(lost: Array) -> tuple[float, float | None]:
    """The share of arrivals, and the mean length of a run of losses if there is one."""
    losses, p = int(lost.sum()), 1 - float(lost.mean())
    if not losses:
        return 1.0, None
    # A record that starts and ends with losses has one run more than its arrivals can separate.
    return p, losses / min(len(_run_starts(lost)), len(lost) - losses)


def longest_run(lost: Array) -> int:
    """The most losses in a row."""
    return int(np.diff(np.flatnonzero(~lost), prepend=-1, append=len(lost)).max()) - 1


def _lost(y: Any) -> Array:
    values = np.atleast_2d(checks.real_array(y, "y"))
    if values.ndim == 2 and (values.shape[1] == 1 or hasattr(y, "columns")):
        values = values.T
    if values.ndim != 2 or values.shape[1] < max(len(values), 2) or not len(values):
        raise ControlDimension(
            f"y must have the shape (measurements, time), with at least 2 samples and more "
            f"samples than measurements; got {np.shape(y)}. Transpose a record with time first."
        )
    are_flags = np.isin(values, (0, 1)).all() and values.any()
    return values == 0 if are_flags else np.isnan(values)


def _run_starts(lost: Array) -> Array:
    return np.flatnonzero(np.diff(lost.astype(int), prepend=0) > 0)


def _period(lost: Array) -> int | None:
    """The period of losses that are far more regular than a Markov chain's, if they are."""
    starts, count = _run_starts(lost), len(lost)
    if len(starts) < 4:
        return None
    down, up = lost.sum() / len(starts), (count - lost.sum()) / len(starts)
    cycles = np.diff(starts[int(lost[0]) :])
    # A chain's runs are geometric, so a run of mean length m has the variance m (m - 1).
    chain_variance = down * (down - 1) + up * (up - 1)
    if len(cycles) >= 8 and cycles.var() <= 0.05 * max(chain_variance, 0):
        return round(cycles.mean())
    lags = np.arange(1, count // 3 + 1)
    spectrum = np.abs(np.fft.rfft(lost - lost.mean(), 2 * count)) ** 2
    correlation = np.fft.irfft(spectrum)[lags] / (count - lags) / lost.var()
    pole = np.clip(1 - 1 / down - 1 / up, -0.999, 0.999)  # the chain's correlation at lag 1
    excess = correlation - pole**lags
    # Losses that merely cluster are correlated too, but their correlation falls with the lag.
    excess = np.minimum(excess, correlation - np.minimum.accumulate(correlation))
    scatter = math.sqrt((1 + pole**2) / (1 - pole**2) / count)  # Bartlett's formula
    peaks = lags[excess > np.clip(max(3 / math.sqrt(len(starts)), 6 * scatter), 0.5, 0.95)]
    return int(peaks[0]) if len(peaks) else None


def _warn_of_dependence(patterns: dict[tuple[int, ...], Array]) -> None:
    for first, second in combinations(patterns, 2):
        runs = min(len(_run_starts(patterns[rows])) for rows in (first, second))
        correlation = np.corrcoef(patterns[first], patterns[second])[0, 1]
        if correlation > max(0.2, 3 / math.sqrt(runs)):
            warnings.warn(
                f"The rows {list(first)} and {list(second)} of y tend to be lost together "
                f"(correlation {correlation:.2f}), but separate links are independent. To treat "
                f"them as one packet, fit with outputs={sorted(first + second)}.",
                stacklevel=4,
            )
            return
