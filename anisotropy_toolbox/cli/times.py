"""Read a log's times, and hold them against the design's sample time."""

import re
from argparse import Namespace
from typing import TYPE_CHECKING

import numpy as np
from control import ControlArgument

from ..estimation.record import DRIFT, JITTER
from ..files.logs.clock import join_times, other_unit, time_columns, time_evidence
from ..files.mat.matfile import listing
from ..systems import checks, clocks
from ..systems.checks import Array
from . import console
from .columns import Columns, positions

if TYPE_CHECKING:
    import pandas

_SPELLINGS = {"milliseconds": "ms|milli|мс", "microseconds": "[uµμ]s|micro|мкс", "nanoseconds": "n"}


def find_time(columns: Columns, arguments: Namespace, dt: float) -> list[int]:
    """The columns of the times, or none if the rows are to be taken as successive steps."""
    free = [] if arguments.no_time else columns.free()
    if arguments.time is None:
        found = time_columns(columns.log, free)
    else:
        found = positions(arguments.time, "--time", columns.names)
    if found:
        roles = ["time"] if len(found) == 1 else list(map(columns.label, found))
        return columns.claim(found, roles, "--time")
    # A clock that is overlooked would hide lost rows and a wrong rate.
    suspects = [index for index in free if time_evidence(columns.log, index)]
    if suspects or not dt:
        among = f", which may be {listing(map(columns.label, suspects))}" if suspects else ""
        otherwise = ", or --no-time to take the rows as successive steps"
        raise ControlArgument(
            f"Pass --time with the column of times{among}"
            f"{otherwise if dt else ': a continuous filter needs them'}."
        )
    if arguments.time_scale is not None:
        raise ControlArgument("--time-scale needs a column of times. Pass --time.")
    return []


def read_time(
    columns: Columns, found: list[int], scale: float | None, dt: float | bool
) -> tuple[Array, "pandas.Series", str | None]:
    """The times in the model's unit, the log's own, and the unit if those are Unix time.

    Dates, and Unix time in a unit finer than seconds, count in seconds from the first.
    """
    parts, name = columns.log.iloc[:, found], listing(map(columns.label, found))
    stamps, unit = parts.iloc[:, -1], None
    if len(found) == 1 and stamps.dtype.kind in "iuf":
        t = columns.numbers(found[0], gaps=False)
        if scale is None and (unit := _unix_unit(columns, found[0], dt)) in _SPELLINGS:
            t = clocks.elapsed(stamps.to_numpy(), stamps.iloc[0]) / clocks.TICKS[str(unit)]
    else:
        dates = join_times(parts)
        if dates.hasnans:
            k = int(dates.isna().argmax())
            raise ControlArgument(
                f"Column {name} must hold numbers, dates with the year first, or times of day; "
                f"got {listing(map(str, parts.iloc[k]))} in sample {k + 1}."
            )
        t = (dates - dates.iloc[0]).dt.total_seconds().to_numpy()
        stamps = dates if dates.dtype.kind == "M" else stamps
    t = t * checks.scalar(1 if scale is None else scale, "--time-scale", 0, strict=True)
    if not (rising := np.diff(t) > 0).all():
        k = int(rising.argmin())
        raise ControlArgument(
            f"The times in column {name} must increase; sample {k + 1} has {stamps.iloc[k]} and "
            f"the next has {stamps.iloc[k + 1]}. Sort the log, and remove repeated rows."
        )
    return t, stamps, unit


def _unix_unit(columns: Columns, index: int, dt: float | bool) -> str | None:
    """The unit of a column of Unix time, or None for the model's unit. In doubt, ask."""
    t, name = columns.log.iloc[:, index].to_numpy(), columns.label(index)
    unix, stated = clocks.unix_time(t, dt), other_unit(columns.log, index)
    advice = "Pass --time-scale with the factor to the model's unit of time"
    if stated and not (unix and re.match(_SPELLINGS.get(unix.unit, "$"), stated.lower())):
        raise ControlArgument(
            f"Column {name} is in {stated}. {advice}: 0.001 from milliseconds to seconds, or 1 if "
            "they agree."
        )
    if unix is None:
        return None
    if unix.is_doubtful and not stated:
        raise ControlArgument(
            f"Column {name} starts at {t[0]:.19g}, which may be Unix time in {unix.unit} or a "
            f"count of a finer unit. {advice}: {1 / clocks.TICKS[unix.unit]:g} from {unix.unit} "
            "to seconds."
        )
    start = np.datetime64(int(t[0] // clocks.TICKS[unix.unit]), "s")
    note = f"Column {name} is taken as Unix time in {unix.unit}, from {start} UTC."
    console.complain("note", note)
    return unix.unit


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
            f"The rows must be {period:.9g} apart in time; sample {k + 1} at {t[k]:.15g} is "
            f"followed by {t[k + 1]:.15g}. Give each lost sample a row with empty measurements, "
            f"{advice}."
        )
    if wrong.any() or (dt is not True and abs(t[-1] - t[0] - span) > DRIFT * span + period / 10):
        raise ControlArgument(
            f"The rows must be {period:.9g} apart in time; they are {intervals.min():.9g} to "
            f"{intervals.max():.9g} apart. Pass --time-scale if the unit differs, or design for "
            f"the log's rate, {advice}."
        )
    # With no sample time the model counts in steps, and so does a column that rises by one.
    return (t[0] if period == dt else 0) + steps * float(dt)
