"""Find the columns of a log that hold its times, and read those that are not plain numbers."""

import re
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np
from control import ControlArgument

from .cells import DATE, SAMPLE

if TYPE_CHECKING:
    import pandas

_SECONDS = r"(?i:s|secs?|seconds?)"
_NAME = re.compile(rf"(t|(?i:time(_?stamp)?))(([ _,/]+|\s*[(\[]){_SECONDS}[)\]]?)?")
_AXIS = re.compile(r"x(-axis)?", re.IGNORECASE)  # as oscilloscopes name it
_LIKE_TIME = re.compile(r"time|date|stamp|zeit|temps|время", re.IGNORECASE)
_LIKE_COUNT = re.compile(r"[tk](\b|_)|step|sample", re.IGNORECASE)
_OTHER_UNIT = re.compile(
    r"(?:^|[ _,/(\[])(ms|msec|us|[µμ]s|ns|min|h|hr|hours?|minutes?|(?:milli|micro|nano)seconds?"
    r"|мс|мкс|мин)[)\]]?$",
    re.IGNORECASE,
)
_TIME_OF_DAY = r"^(?:(.*\d)[ T]+)?(\d+):(\d\d):(\d\d(?:[.,]\d*)?)$"
CALENDAR = ("year", "month", "day", "hour", "minute", "second")


class Evidence(IntEnum):
    """How sure it is that a column holds the times of the samples."""

    NONE = 0
    POSSIBLE = 1  # its name suggests it, or its values never fall
    LIKELY = 2  # it holds dates, or it rises evenly or under such a name
    CERTAIN = 3  # it is named as the time


def time_evidence(log: "pandas.DataFrame", index: int) -> Evidence:
    """The evidence that the column at `index` holds the times."""
    column, name = log.iloc[:, index], str(log.columns[index])
    is_axis = _AXIS.fullmatch(name) and re.fullmatch(_SECONDS, _unit(log, index))
    if _NAME.fullmatch(name) or is_axis:
        return Evidence.CERTAIN
    if column.dtype.kind in "iuf":
        steps = np.diff(column.to_numpy())
        is_even = len(steps) > 1 and np.allclose(steps, steps[0], atol=0)
        if (steps > 0).all() and (is_even or _LIKE_TIME.search(name) or _LIKE_COUNT.match(name)):
            return Evidence.LIKELY
        if (steps >= 0).all() and np.count_nonzero(steps) + 1 > max(2, len(column) / 2):
            return Evidence.POSSIBLE
    elif column.dtype.kind == "M" or any(DATE.search(str(cell)) for cell in column[:SAMPLE]):
        return Evidence.LIKELY
    return Evidence.POSSIBLE if _LIKE_TIME.search(name) else Evidence.NONE


def time_columns(log: "pandas.DataFrame", among: list[int]) -> list[int]:
    """Those of the columns `among` that give the times beyond doubt, if any do.

    That is one column, a date and a time of day, or the year, the month, the day and so on.
    """
    named = {str(log.columns[index]).lower(): index for index in among}
    if set(CALENDAR[:3]) <= set(named) and "time" not in named and "t" not in named:
        return [named[part] for part in CALENDAR if part in named]
    certain = [index for index in among if time_evidence(log, index) == Evidence.CERTAIN]
    # A logger's own time goes before a time stamp that was added to it.
    certain = [k for k in certain if "stamp" not in str(log.columns[k]).lower()] or certain
    if len(certain) != 1:
        return []
    is_text = log.dtypes.iloc[certain[0]].kind not in "iufM"
    return [named["date"], *certain] if is_text and "date" in named else certain


def other_unit(log: "pandas.DataFrame", index: int) -> str | None:
    """The unit of time other than seconds that the log states for a column."""
    found = _OTHER_UNIT.search(_unit(log, index)) or _OTHER_UNIT.search(str(log.columns[index]))
    return found[1] if found else None


def _unit(log: "pandas.DataFrame", index: int) -> str:
    return log.attrs.get("units", {}).get(log.columns[index], "")


def join_times(parts: "pandas.DataFrame") -> "pandas.Series":
    """Dates, or times since midnight, from columns such as `time_columns` finds."""
    import pandas

    first, last, kinds = parts.iloc[:, 0], parts.iloc[:, -1], [d.kind for d in parts.dtypes]
    if kinds == ["M"]:
        return first
    if set(kinds) <= set("iuf") and 3 <= len(kinds) <= len(CALENDAR):
        names = [str(name).lower() for name in parts]
        names = names if set(names) <= set(CALENDAR) else list(CALENDAR[: len(names)])
        return pandas.to_datetime(parts.set_axis(names, axis=1), errors="coerce")
    day, *clock = (part for _, part in last.astype(str).str.extract(_TIME_OF_DAY).items())
    hours, minutes, seconds = (part.str.replace(",", ".").astype(float) for part in clock)
    since_midnight = pandas.to_timedelta(3600 * hours + 60 * minutes + seconds, "s").dt.round("ns")
    if len(kinds) == 2 and kinds[0] == "M":
        return first + since_midnight
    # The order of day and month does not matter while the date stays the same.
    if len(kinds) > 2 or (first if len(kinds) == 2 else day).nunique() > 1:
        raise ControlArgument(
            f"The order of day and month in {first.iloc[0]!r} is unclear. Write dates with the "
            "year first, as in 2024-05-31 or 2024/05/31."
        )
    return since_midnight
