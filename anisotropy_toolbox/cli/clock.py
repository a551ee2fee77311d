"""Find a log's time column, and hold it against the design's sample time."""

import re
from argparse import Namespace

import numpy as np
from control import ControlArgument

from ..files.mat.matfile import listing
from ..systems import checks
from ..systems.checks import Array
from .columns import Columns

_TIME = re.compile(r"t|(?i:time)|(?:t|(?i:time))(?:[ _,/]+|\s*[(\[])(?i:s|secs?|seconds?)[)\]]?")
_LIKE_TIME = re.compile(r"time|date|stamp|zeit|temps|время", re.IGNORECASE)
_UNIT = re.compile(
    r"(?:^|[ _,/(\[])(ms|msec|us|[µμ]s|ns|min|h|hr|hours?|minutes?|(?:milli|micro|nano)seconds?"
    r"|мс|мкс|мин)[)\]]?$",
    re.IGNORECASE,
)

JITTER = 0.25
"""How far one interval of a discrete log may be from the sample time, relatively."""

DRIFT = 0.01
"""The same for the whole record."""


def find_time(columns: Columns, arguments: Namespace, dt: float) -> int | None:
    """The time column, or None if the rows are to be taken as successive steps."""
    if arguments.time is not None:
        return columns.take(["time"], arguments.time, "--time")[0]
    free = [] if arguments.no_time else columns.free()
    named = [index for index in free if _TIME.fullmatch(columns.names[index])]
    if len(named) == 1:
        return columns.take(["time"], columns.names[named[0]], "--time")[0]
    # A clock that is overlooked would hide lost rows and a wrong rate.
    suspects = named or [index for index in free if _may_be_time(columns, index)]
    if suspects or not dt:
        among = f", which may be {listing(map(columns.label, suspects))}" if suspects else ""
        otherwise = ", or --no-time to take the rows as successive steps"
        raise ControlArgument(
            f"Pass --time with the column of times{among}"
            f"{otherwise if dt else ': a continuous filter needs them'}."
        )
    if arguments.time_scale is not None:
        raise ControlArgument("--time-scale needs a column of times. Pass --time.")
    return None


def _may_be_time(columns: Columns, index: int) -> bool:
    column = columns.log.iloc[:, index]
    if column.dtype.kind == "M" or _LIKE_TIME.search(columns.names[index]):
        return True
    if column.dtype.kind not in "iuf":
        return bool(column.astype(str).str.contains(r"\d:\d\d").any())
    return column.is_monotonic_increasing and column.nunique() > max(2, len(column) / 2)


def read_time(columns: Columns, index: int, scale: float | None) -> Array:
    """The times in the model's unit; dates become seconds from the first."""
    column, name = columns.log.iloc[:, index], columns.label(index)
    if column.dtype.kind == "M":
        t = (column - column.iloc[0]).dt.total_seconds().to_numpy()
    else:
        t = columns.numbers(index, gaps=False)
    stated = columns.log.attrs.get("units", {}).get(name, "")
    if scale is None and (unit := _UNIT.search(stated) or _UNIT.search(name)):
        raise ControlArgument(
            f"Column {name} is in {unit[1]}. Pass --time-scale with the factor to the model's unit "
            "of time: 0.001 from milliseconds to seconds, or 1 if they agree."
        )
    t = t * checks.scalar(1 if scale is None else scale, "--time-scale", 0, strict=True)
    if not (rising := np.diff(t) > 0).all():
        k = int(rising.argmin())
        raise ControlArgument(
            f"The times in column {name} must increase; sample {k + 1} has {column.iloc[k]} and "
            f"the next has {column.iloc[k + 1]}. Sort the log, and remove repeated rows."
        )
    return t


def as_steps(t: Array, dt: float | bool) -> Array:
    """Times exactly `dt` apart, after checking that the log's are so but for jitter."""
    intervals, steps = np.diff(t), np.arange(len(t))
    period = float(np.median(intervals)) if dt is True and len(t) > 1 else float(dt)
    advice = "or pass --no-time to take the rows as successive steps"
    wrong = np.abs(intervals - period) > JITTER * period
    span = period * len(intervals)
    if wrong.any() and wrong.mean() <= 0.5:
        k = int(wrong.argmax())
        raise ControlArgument(
            f"The rows must be {period:g} apart in time; sample {k + 1} at {t[k]:.12g} is followed "
            f"by {t[k + 1]:.12g}. Give each lost sample a row with empty measurements, {advice}."
        )
    if wrong.any() or (dt is not True and abs(t[-1] - t[0] - span) > DRIFT * span + period / 10):
        raise ControlArgument(
            f"The rows must be {period:g} apart in time; they are {intervals.min():g} to "
            f"{intervals.max():g} apart. Pass --time-scale if the unit differs, or design for "
            f"the log's rate, {advice}."
        )
    # With no sample time the model counts in steps, and so does a column that rises by one.
    return (t[0] if period == dt else 0) + steps * float(dt)
