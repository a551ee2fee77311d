"""The signals that an estimator reads, and the one check of a record or a sample of them."""

from typing import Any, NamedTuple

import numpy as np
from control import ControlArgument

from ..systems import checks
from ..systems.checks import Array
from ..systems.signals import by_name, known_inputs, known_sample, signal, times

HOLE = 10
"""An interval this many times as long as the usual one is a hole in a continuous record."""

JITTER = 0.25
"""How far one interval of a discrete log may be from the sample time, relatively."""

DRIFT = 0.01
"""The same for the whole record."""


class Signals(NamedTuple):
    """An estimator's time base, and the names of what it reads.

    `dt` is 0 in continuous time. `y` names the measurements, `u` the known inputs, and `samples`
    the measurements that arrive at instants of their own.
    """

    dt: float | bool
    y: tuple[str, ...]
    u: tuple[str, ...]
    samples: tuple[str, ...] = ()


def check_record(
    signals: Signals, t: Any, y: Any, u: Any, *, functions: bool = False
) -> tuple[Array, Any, Any]:
    """The instants, the measurements and the known inputs of a record, with time first.

    In discrete time, ``t=None`` counts from 0. Dates become seconds from the first. An estimator
    with no `y` gets a record with no columns. If `functions` is set, `y` and `u` may be functions
    of time, which are passed on.
    """
    t = None if t is None and signals.dt else times(t, dt=signals.dt)
    if t is not None:
        check_spacing(t, signals.dt)
    if not _expects_y(signals, y):
        y = np.zeros((len(t), 0))
    elif not (functions and callable(y)):
        y = signal(y, "y", signals.y, None if t is None else len(t), missing=True).T
        if not signals.dt:
            warn_of_holes(t, y)
    if t is None:
        t = np.arange(len(y)) * float(signals.dt)
    if not (functions and callable(u) and signals.u):
        u = known_inputs(u, signals.u, len(t)).T
    return t, y, u


def check_spacing(t: Array, dt: float | bool) -> None:
    """Refuse times that are not a discrete plant's steps, but for a logger's jitter and drift.

    With ``dt=True`` any even spacing will do.
    """
    if not dt or len(t) < 2:
        return
    intervals = np.diff(t)
    period = float(np.median(intervals)) if dt is True else float(dt)
    allowed = JITTER * period + 4 * np.spacing(max(abs(t[0]), abs(t[-1])))
    if intervals.max() - period > allowed or period - intervals.min() > allowed:
        k = np.argmax(np.abs(intervals - period) > allowed)
        found = f"{t[k]:.15g} is followed by {t[k + 1]:.15g}"
    elif dt is not True and abs(intervals.mean() - period) > DRIFT * period + allowed / len(t):
        found = f"it advances by {intervals.mean():.6g} on average"
    else:
        return
    raise ControlArgument(
        f"t must advance by dt = {period:g} at each step; {found}. Give each lost sample a row of "
        "NaN, pass t=None to take the rows as successive steps, or use a continuous plant for "
        "irregular times."
    )


def warn_of_holes(t: Array, y: Array) -> None:
    """Warn where a continuous `y`, with time first, would be made up over a long interval."""
    intervals = np.diff(t)
    if len(intervals) < 5:
        return
    # A high quantile lets random sampling pass, and the neighbours a grid that widens by degrees.
    usual = np.quantile(intervals, 0.9, method="lower")
    neighbour = np.minimum(np.r_[np.inf, intervals[:-1]], np.r_[intervals[1:], np.inf])
    present = np.count_nonzero(~np.isnan(y.reshape(len(t), -1)), axis=1) > 0
    is_long = intervals > HOLE * np.maximum(usual, neighbour)
    holes = np.flatnonzero(is_long & (present[:-1] | present[1:]))
    if holes.size:
        k = holes[intervals[holes].argmax()]
        others = f", the longest of {holes.size} such holes" if holes.size > 1 else ""
        warn_of_hole(t[k], t[k + 1], usual, others)


def warn_of_hole(start: float, end: float, usual: float, others: str = "") -> None:
    """Say that `y` has no sample between two times that are many `usual` intervals apart."""
    checks.warn(
        f"y has no sample from t = {start:.15g} to {end:.15g}, which is "
        f"{(end - start) / usual:.0f} sample intervals{others}. A continuous filter bridges a "
        "hole with a straight line and trusts that as data. Add a row of NaN just inside each "
        "end of the hole, or give the measurements to kalmem as sampled=Sensor(...)."
    )


def check_sample(signals: Signals, y: Any, u: Any) -> tuple[Array, Array]:
    """The measurements and the known inputs of one instant."""
    if not _expects_y(signals, y):
        return np.zeros(0), known_sample(u, signals.u)
    y = checks.vector(by_name(y, signals.y), "y", len(signals.y), missing=True)
    return y, known_sample(u, signals.u)


def _expects_y(signals: Signals, y: Any) -> bool:
    """Whether the estimator reads `y`, after checking that the argument agrees."""
    if signals.y and y is None:
        raise ControlArgument("y is required; got None. Mark missing measurements with NaN.")
    if not signals.y and y is not None:
        raise ControlArgument(
            "y must be None, because RN=None leaves only the sampled channel. Pass its values "
            "as samples."
        )
    return y is not None
