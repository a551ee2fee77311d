"""Times as loggers write them: dates, durations, and Unix time in any unit."""

import datetime
import math
from typing import Any, NamedTuple

import numpy as np
from control import ControlArgument

from . import checks
from .checks import Array

TICKS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
"""How many of each unit make a second."""

_UNIX_RANGE = (5e8, 4.3e9)  # in seconds: the years 1985 to 2106

# A count of nanoseconds since a computer started passes through the ranges of the coarser units.
# Read in one of those, its samples would be more than this many seconds apart.
_LONGEST_INTERVAL = {"milliseconds": 60.0, "microseconds": 2.0}


class UnixTime(NamedTuple):
    """The unit in which some times are dates of our era, and whether another is as likely."""

    unit: str
    is_doubtful: bool


def unix_time(t: Array, dt: float | bool = 0) -> UnixTime | None:
    """How the numbers `t` read as time since 1970, if they do.

    A sample time `dt` that the intervals match settles the unit, as that of the model if they
    match it as they are.
    """
    for unit, ticks in TICKS.items():
        if t.size and _UNIX_RANGE[0] * ticks <= t[0] and t.max() <= _UNIX_RANGE[1] * ticks:
            interval = float(np.median(np.abs(np.diff(t.astype(float))))) if t.size > 1 else 0.0
            if dt is not True and dt and math.isclose(interval / ticks, dt, rel_tol=0.25):
                return UnixTime(unit, False)
            if dt and math.isclose(interval, dt, rel_tol=0.25):
                return None
            return UnixTime(unit, interval / ticks > _LONGEST_INTERVAL.get(unit, math.inf))
    return None


def elapsed(t: Array, start: Any) -> Array:
    """``t - start`` as floats. Integers are subtracted first, since a float would round them."""
    if t.dtype.kind in "iu" and np.asarray(start).dtype.kind in "iu":
        return (t.astype(np.int64) - np.int64(start)).astype(float)
    return t.astype(float) - float(start)


def as_numbers(value: Any, name: str, record: Any = None, dt: float | bool = 0) -> Array:
    """Times as a vector of floats.

    Durations become seconds. Dates, and Unix time in a unit finer than seconds, become seconds
    from the first instant of `record`, which by default is `value` itself.
    """
    t = _read(value, name)
    clock = t if record is None else _read(record, "t")
    if t.dtype.kind == "M":
        if clock.dtype.kind != "M":
            raise ControlArgument(f"{name} holds dates, but t does not. Give both in one form.")
        t = t - clock[:1]
    if t.dtype.kind == "m":
        return checks.finite(t / np.timedelta64(1, "s"), name)
    unix = unix_time(clock, dt) if clock.dtype.kind in "iuf" else None
    if unix is None or unix.unit == "seconds":
        return t.astype(float)
    if unix.is_doubtful:
        raise ControlArgument(
            f"{name} starts at {clock[0]:.19g}, which may be Unix time in {unix.unit} or a count "
            f"of a finer unit. Pass ({name} - {name}[0]) in the model's unit of time."
        )
    if record is None:
        checks.warn(
            f"{name} was taken as Unix time in {unix.unit}, and is counted in seconds from its "
            f"first instant. To choose for yourself, pass ({name} - {name}[0]) in the model's unit."
        )
    return elapsed(t, clock[0]) / TICKS[unix.unit]


def _read(value: Any, name: str) -> Array:
    """A vector of datetime64 (in UTC if there is a zone), timedelta64, integers or floats."""
    kind = getattr(getattr(value, "dtype", None), "kind", "O")
    if kind == "O":
        first = value
        if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
            first = next(iter(value), None)
        if isinstance(first, datetime.date | np.datetime64):
            kind = "M"
        elif isinstance(first, datetime.timedelta | np.timedelta64):
            kind = "m"
    if kind not in "mM":
        t = checks.vector(value, name)
        exact = np.asarray(value).reshape(-1) if np.abs(t).max(initial=0) > 2**53 else t
        return exact if exact.dtype.kind in "iu" else t
    import pandas

    items = value if np.ndim(value) == 1 else np.ravel(value)
    try:
        if kind == "m":
            return pandas.TimedeltaIndex(items).to_numpy()
        return pandas.DatetimeIndex(pandas.to_datetime(items, utc=True)).tz_convert(None).to_numpy()
    except (TypeError, ValueError):
        raise ControlArgument(
            f"{name} must hold numbers, dates or durations, and only one of these kinds."
        ) from None
