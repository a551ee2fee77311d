"""The headings of instruments whose exports do not look like an ordinary table."""

import re

from .cells import Row, is_number, is_value
from .heading import Heading


def instrument_heading(top: list[Row]) -> Heading | None:
    """The heading in the first rows of a log, if an instrument that is known here wrote them."""
    filled = [index for index, (_, cells) in enumerate(top) if any(cells)]
    for first in range(min(len(filled) - 1, 10)):  # a title may have been typed above it
        rows = [top[index][1] for index in filled[first:]]
        for instrument in (_campbell, _keysight, _rigol, _tektronix):
            if (found := instrument(rows)) and found.start < len(rows):
                typed = [" ".join(filter(None, top[index][1])) for index in filled[:first]]
                title = "\n".join(filter(None, [*typed, found.title]))
                return found._replace(start=filled[first + found.start], title=title)
    return None


def _campbell(rows: list[list[str]]) -> Heading | None:
    """Campbell Scientific's TOA5: the logger, the names, the units, and how each was sampled."""
    if rows[0][0] != "TOA5" or len(rows) < 4:
        return None
    start = 3 if any(map(is_value, rows[3])) else 4  # the fourth line may be empty
    return Heading(start, " ".join(filter(None, rows[0])), rows[1], rows[2])


def _keysight(rows: list[list[str]]) -> Heading | None:
    """Keysight's oscilloscopes name their channels with bare numbers."""
    if rows[0][0].lower() != "x-axis" or is_number(rows[1][0]):
        return None
    return Heading(2, "", rows[0], rows[1])


def _rigol(rows: list[list[str]]) -> Heading | None:
    """Rigol's oscilloscopes give the first time and the interval beside the units."""
    names, units = [name.lower() for name in rows[0]], rows[1]
    count = names.index("start") if "start" in names else 0
    clock = units[count : count + 2]
    if not count or names[count + 1 : count + 2] != ["increment"] or len(clock) < 2:
        return None
    if is_number(units[0]) or not all(map(is_number, clock)):
        return None
    start, interval = (float(cell.replace(",", ".").replace("\u2212", "-")) for cell in clock)
    counter = rows[0][0] if names[0] == "x" else None
    return Heading(2, "", rows[0][:count], units[:count], clock=(start, interval, counter))


def _tektronix(rows: list[list[str]]) -> Heading | None:
    """Tektronix's oscilloscopes give a channel three columns of settings, its times and values."""
    starts = [k for k, cell in enumerate(rows[0]) if re.fullmatch("(?i)record length", cell)]
    if starts[:1] != [0] or len(rows[0]) < starts[-1] + 5 or not is_number(rows[0][3]):
        return None
    names, units = [""] * len(rows[0]), [""] * len(rows[0])
    title, columns = [], []
    for channel, k in enumerate(starts, start=1):
        whole = [row for row in rows if len(row) > k + 4]
        settings = {row[k]: row[k + 1] for row in whole if row[k]}
        title += [f"{key} {value}".strip() for key, value in settings.items()]
        names[k + 3 : k + 5] = "time", settings.get("Source") or f"CH{channel}"
        units[k + 3 : k + 5] = (settings.get(f"{x} Units", "") for x in ("Horizontal", "Vertical"))
        has_own_times = k == 0 or any(row[k + 3] != row[3] for row in whole)
        columns += [k + 3, k + 4] if has_own_times else [k + 4]
    return Heading(0, "\n".join(title), names, units, columns)
