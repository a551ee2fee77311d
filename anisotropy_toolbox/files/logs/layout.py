"""Turn the rows of a text log or a sheet into a table."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np
from control import ControlArgument, ControlDimension

from ...systems.checks import Array
from .cells import DATE, GAPS, SAMPLE, Row, convert
from .heading import HEADER_ADVICE, column_labels, first_sample, heading, is_comment
from .text import lines_of

if TYPE_CHECKING:
    import pandas

CELL_LIMIT = 10**8

_CLOCK = re.compile(r"[tk](\b|_)|time|step|sample|zeit|temps|время", re.IGNORECASE)


def table(
    rows: Iterable[Row],
    text: str,
    *,
    header: int | bool | None,
    missing: list[str],
    decimal: str | None,
    delimiter: str,
    empty_rows: str | None,
) -> "pandas.DataFrame":
    """The log in these rows, which were split from `text` (empty for a sheet)."""
    import pandas

    rows, gaps = iter(rows), (*GAPS, *missing)
    top = [(line, [cell.strip() for cell in cells]) for line, cells in islice(rows, SAMPLE)]
    start, used = first_sample(top, gaps, header or 0)
    title, names, units = heading(top[:start], used, header, delimiter)
    while names and not any(top[start - 1][1]):  # the first sample may be an empty row
        start -= 1
    # With semicolons, 1.234 needs a closer look.
    may_be_plain = text and not missing and decimal != "," and delimiter != ";"
    values = _plain_numbers(text, top[start][0], delimiter) if may_be_plain else None
    if values is not None and (not names or (len(names) == values.shape[1])):
        kept = list(range(values.shape[1]))
        frame = pandas.DataFrame(values, columns=column_labels(names, kept))
    else:
        samples = chain(top[start:], rows)
        grid, lines, lengths = _grid(samples, keep_blank=used == [0] and len(names) <= 1)
        filled = grid != ""
        present = filled.any(axis=1)
        kept = _columns(filled, names)
        _check_lengths(lengths[present], lines[present], filled[present], names, kept[-1] + 1)
        taken = slice(None) if present.all() else present
        columns = dict(zip(column_labels(names, kept), (grid[taken, k] for k in kept), strict=True))
        frame = pandas.DataFrame(convert(columns, lines[taken], gaps, decimal, delimiter))
        frame = _with_empty_rows(frame, present, lines, empty_rows)
    given = {label: units[k] for label, k in zip(frame, kept, strict=True) if k < len(units)}
    frame.attrs = {"title": title, "units": {key: unit for key, unit in given.items() if unit}}
    return frame


def _plain_numbers(text: str, first_line: int, delimiter: str) -> Array | None:
    """The samples, read several times faster, if they are a full rectangle of ordinary numbers."""
    lines = islice(lines_of(text), first_line - 1, None)
    try:
        values = np.loadtxt(
            lines, delimiter=None if delimiter == " " else delimiter, comments=None, ndmin=2
        )
    except ValueError:
        return None
    # A blank line in a single column may be a sample, and a float may round a long integer.
    return values if values.shape[1] > 1 and not (np.abs(values) >= 2**53).any() else None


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
    first = frame.iloc[:, 0]
    if first.dtype.kind not in "fi":
        return first.dtype.kind == "M" or bool(DATE.match(str(first.iloc[0])))
    steps = np.diff(first)
    is_even = len(steps) > 1 and np.allclose(steps, steps[0], atol=0)
    is_named = _CLOCK.match(str(first.name)) is not None
    return frame.shape[1] > 1 and bool((steps > 0).all()) and (is_named or is_even)
