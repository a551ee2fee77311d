"""The signals that an estimator reads, and the one check of a record or a sample of them."""

from typing import Any, NamedTuple

import numpy as np
from control import ControlArgument

from ..systems import checks
from ..systems.checks import Array
from ..systems.signals import known_inputs, known_sample, signal, times

HOLE = 10
"""An interval this many times as long as the usual one is a hole in a continuous record."""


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
        checks.warn(
            f"y has no sample from t = {t[k]:.15g} to {t[k + 1]:.15g}, which is "
            f"{intervals[k] / usual:.0f} sample intervals{others}. A continuous filter bridges a "
            "hole with a straight line and trusts that as data. Add a row of NaN just inside each "
            "end of the hole, or give the measurements to kalmem as sampled=Sensor(...)."
        )


def check_sample(signals: Signals, y: Any, u: Any) -> tuple[Array, Array]:
    """The measurements and the known inputs of one instant."""
    y = checks.vector(y, "y", len(signals.y), missing=True) if _expects_y(signals, y) else []
    return np.asarray(y), known_sample(u, signals.u)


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
