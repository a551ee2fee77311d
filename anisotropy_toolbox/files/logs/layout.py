"""Turn the rows of a text log or a sheet into a table."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from control import ControlArgument, ControlDimension

from ...systems.checks import Array
from .cells import SAMPLE, Options, Row, convert
from .clock import Evidence, time_evidence
from .heading import HEADER_ADVICE, Heading, column_labels, find_heading, is_comment
from .instruments import instrument_heading

if TYPE_CHECKING:
    import pandas

CELL_LIMIT = 10**8


class Table(NamedTuple):
    """The samples of a log, and how they were written.

    `positions` gives the place of each column in a row, `first_line` is the line of the first
    sample, and `marks` holds the decimal marks that the numbers prove.
    """

    samples: "pandas.DataFrame"
    heading: Heading
    delimiter: str
    positions: list[int]
    first_line: int
    marks: set[str]


def read_table(rows: Iterable[Row], delimiter: str, options: Options) -> Table:
    """Read rows cell by cell. The delimiter is empty for a sheet."""
    import pandas

    rows = iter(rows)
    top = [(line, [cell.strip() for cell in cells]) for line, cells in islice(rows, SAMPLE)]
    heading = instrument_heading(top) if options.header is None else None
    heading = heading or find_heading(top, options.gaps, options.header, delimiter)
    grid, lines, lengths = _grid(chain(top[heading.start :], rows), heading.is_one_column)
    filled = grid != ""
    present, names = filled.any(axis=1), heading.names
    kept = heading.columns or _columns(filled, names)
    _check_lengths(lengths[present], lines[present], filled[present], names, kept[-1] + 1)
    taken = slice(None) if present.all() else present
    cells = dict(zip(column_labels(names, kept), (grid[taken, k] for k in kept), strict=True))
    columns, marks = convert(cells, lines[taken], delimiter, options)
    samples = _with_empty_rows(pandas.DataFrame(columns), present, lines, options.empty_rows)
    return Table(samples, heading, delimiter, kept, int(lines[0]), marks)


def finish(table: Table) -> "pandas.DataFrame":
    """The log, with its title, its units, and the times that its heading implies."""
    log, heading = table.samples, table.heading
    places = zip(log, table.positions, strict=True)
    units = {label: heading.units[k] for label, k in places if any(heading.units[k : k + 1])}
    if heading.clock:
        start, interval, counter = heading.clock
        steps = np.arange(len(log)) if counter is None else log.pop(counter)
        log.insert(0, "time", start + interval * steps)
        units = {"time": "s"} | {label: unit for label, unit in units.items() if label != counter}
    log.attrs = {"title": heading.title, "units": units}
    return log


def _with_empty_rows(
    frame: "pandas.DataFrame", present: Array, lines: Array, empty_rows: str | None
) -> "pandas.DataFrame":
    positions = np.flatnonzero(present)
    if empty_rows == "missing":
        return frame.set_axis(positions).reindex(range(len(present)))
    if empty_rows is None and positions[-1] >= len(positions) and not _has_clock(frame):
        raise ControlArgument(
            f"Line {lines[present.argmin()]} is empty, and with no time column it is unclear "
            "whether a sample is missing there. Pass empty_rows='missing' or empty_rows='skip'."
        )
    return frame


def _grid(rows: Iterator[Row], keep_blank: bool) -> tuple[Array, Array, Array]:
    """The cells as one array of text, padded to the longest row; each row's line and length."""
    text = np.dtypes.StringDType()
    blocks, lines, lengths, width = [], [], [], 1
    while block := list(islice(rows, 1000)):
        block = [row for row in block if (row[1] or keep_blank) and not is_comment(row[1])]
        sizes = [len(cells) for _, cells in block]
        lines += [line for line, _ in block]
        lengths += sizes
        width = max([width, *sizes])
        if len(lines) * width > CELL_LIMIT:
            raise ControlArgument(f"The log has more than {CELL_LIMIT:,} cells. Split it.")
        padded = [cells + [""] * (width - len(cells)) for _, cells in block]
        blocks.append(np.strings.strip(np.array(padded, dtype=text).reshape(-1, width)))
    grid = np.zeros((len(lines), width), dtype=text)
    done = 0
    while blocks:
        part = blocks.pop(0)
        grid[done : done + len(part), : part.shape[1]] = part
        done += len(part)
    return grid, np.array(lines), np.array(lengths)


def _columns(filled: Array, names: list[str]) -> list[int]:
    """The columns with a name or a value. Without names, position counts, so inner ones stay."""
    used = {*np.flatnonzero(filled.any(axis=0)).tolist(), *(k for k, n in enumerate(names) if n)}
    return sorted(used) if names else list(range(min(used), max(used) + 1))


def _check_lengths(
    lengths: Array, lines: Array, filled: Array, names: list[str], width: int
) -> None:
    """Refuse rows whose cells may have slid into the wrong columns."""
    usual = len(names) or int(np.bincount(lengths).argmax())
    wrong = filled[:, usual:].any(axis=1) | (lengths < min(usual, width))
    if wrong.any():
        k = int(wrong.argmax())
        source = f"the header has {usual} names" if names else f"most lines have {usual}"
        advice = (
            f"Put names that hold the delimiter in quotes. {HEADER_ADVICE}"
            if names and wrong.all()
            else "It may be cut short, or have a stray delimiter. Correct or remove it."
        )
        raise ControlDimension(f"Line {lines[k]} has {lengths[k]} cells, but {source}. {advice}")


def _has_clock(frame: "pandas.DataFrame") -> bool:
    """Whether the samples carry their own times, so that dropping a row moves none of them."""
    is_alone = frame.shape[1] == 1 and frame.dtypes.iloc[0].kind in "fi"
    evidence = (time_evidence(frame, index) for index in range(frame.shape[1]))
    return not is_alone and any(grade >= Evidence.LIKELY for grade in evidence)
