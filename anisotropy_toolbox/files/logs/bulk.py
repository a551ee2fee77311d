"""Read a long text log with the compiled parser of pandas.

The first lines are read cell by cell, as a short log is, which settles the layout. Whatever pandas
might read in another way ends the attempt, and the caller then reads the whole log cell by cell.
So this module decides how fast a log is read, and never what it holds.
"""

import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from control import ControlArgument, ControlDimension

from ..._guards import warnings_as
from .cells import SAMPLE, Options, as_dates, is_mostly_numbers, unescape
from .heading import is_comment
from .layout import Table, finish, read_table
from .text import cut_line, lines_of, split_text

if TYPE_CHECKING:
    import pandas

HEAD = SAMPLE + 100
"""Lines that are read cell by cell."""

_BLOCK = 2**18


class _Irregular(Exception):
    """The log has to be read in a slower way."""


def from_file(file: Path, options: Options) -> "pandas.DataFrame | None":
    """A log in UTF-8 that needs no cleaning, read in place; None if it is not one, or is short."""
    with file.open("rb") as stream:
        lines = list(islice(iter(lambda: stream.readline(_BLOCK), b""), HEAD + 1))
        stream.seek(max(file.stat().st_size - _BLOCK, 0))
        tail = stream.read().decode(errors="replace").replace("\r\n", "\n")
    start = b"".join(lines[:HEAD]).replace(b"\r\n", b"\n")
    if len(lines) <= HEAD or options.encoding or b"\r" in start or b"\0" in start:
        return None
    try:
        head = _head(start.decode("utf-8-sig"), options)
    except UnicodeDecodeError:
        return None
    if head is None or cut_line(tail, head.delimiter):
        return None
    with file.open("rb") as stream:
        return _read(str(file.resolve()), stream, head, options)


def from_text(text: str, options: Options) -> "pandas.DataFrame | None":
    """The same for a log that has been decoded, and that may have comments among its samples."""
    lines = list(islice(lines_of(text), HEAD + 1))
    head = _head("".join(lines[:HEAD]), options) if len(lines) > HEAD else None
    if head is None:
        return None

    def uncommented(line: re.Match[str]) -> str:
        return "" if is_comment(line[0][1:].split(head.delimiter)) else line[0]

    samples = text[sum(map(len, lines[: head.first_line - 1])) :]
    stream = io.BytesIO(re.sub(r"\n *[#%/].*", uncommented, samples).encode())
    return _read(stream, stream, head._replace(first_line=1), options)


def _head(text: str, options: Options) -> Table | None:
    try:
        return read_table(*split_text(text, options.delimiter, options.decimal), options)
    except (ControlArgument, ControlDimension):
        return None


def _read(
    source: Any, stream: BinaryIO, head: Table, options: Options
) -> "pandas.DataFrame | None":
    """The log in `source`, which `stream` also reads, given its first samples in `head`."""
    import pandas

    try:
        parsed = _parse(source, head, options)
        _check_rows(stream, parsed, head, options)
        columns = {
            label: _column(parsed.pop(position), known, options.gaps)
            for position, (label, known) in zip(head.positions, head.samples.items(), strict=True)
        }
        if head.heading.columns is None and parsed.notna().any(axis=None):
            raise _Irregular
    except (_Irregular, LookupError, OverflowError, TypeError, ValueError):
        return None
    return finish(head._replace(samples=pandas.DataFrame(columns, copy=False)))


def _parse(source: Any, head: Table, options: Options) -> "pandas.DataFrame":
    import pandas

    # Before version 3.1, the default conversion of pandas may be wrong in the last bit.
    is_exact = tuple(map(int, pandas.__version__.split(".")[:2])) >= (3, 1)
    # As a category, a column of a few words can be checked without a pass over its cells.
    known = zip(head.positions, head.samples.items(), strict=True)
    few = [k for k, (_, x) in known if x.dtype.kind == "O" and 10 * x.nunique() <= len(x)]
    with warnings_as("ignore", pandas.errors.DtypeWarning):  # `_column` looks at the types
        return pandas.read_csv(
            source,
            compression=None,
            sep=r"\s+" if head.delimiter == " " else head.delimiter,
            header=None,
            skiprows=head.first_line - 1,
            skipinitialspace=True,
            skip_blank_lines=head.positions != [0],
            decimal=options.decimal or ("," if head.marks == {","} else "."),
            dtype=dict.fromkeys(few, "category") or None,
            keep_default_na=False,
            na_values=list(options.gaps),
            **({} if is_exact else {"float_precision": "round_trip"}),
        )


def _check_rows(
    stream: BinaryIO, parsed: "pandas.DataFrame", head: Table, options: Options
) -> None:
    """Look in the text for what pandas passes over: NUL bytes, short rows and empty rows."""
    delimiter, (rows, width) = head.delimiter.encode(), parsed.shape
    # Between semicolons, 1.234 may be a thousand, unless another number has shown the mark.
    is_mark_unknown = delimiter == b";" and not options.decimal and not head.marks
    # pandas pads a short row with NaN.
    padded = parsed.iloc[np.flatnonzero(parsed[head.positions[-1]].isna())]
    may_be_short, may_be_empty = len(padded) > 0, padded.isna().all(axis=1).any()
    empty_row = re.compile(rb"\n[%s\t \r\"]*\n" % re.escape(delimiter))
    count = 0
    for block in _blocks(stream, head.first_line, whole_lines=may_be_short):
        if b"\0" in block or (is_mark_unknown and b"." in block):
            raise _Irregular
        if may_be_empty and empty_row.search(b"\n%s\n" % block.removesuffix(b"\n")):
            raise _Irregular
        count += _separators(block, delimiter) if may_be_short else 0
    if may_be_short and count != rows * (width if delimiter == b" " else width - 1):
        raise _Irregular


def _blocks(stream: BinaryIO, first_line: int, whole_lines: bool) -> Iterator[bytes]:
    stream.seek(0)
    for _ in range(first_line - 1):
        stream.readline()
    return iter(lambda: stream.read(_BLOCK) + stream.readline(-1 if whole_lines else 0), b"")


def _separators(block: bytes, delimiter: bytes) -> int:
    """How many delimiters lie outside quotes; for blanks, how many cells there are."""
    if b'"' in block:
        block = b"q".join(block.split(b'"')[::2])
    codes = np.frombuffer(block, np.uint8)
    if delimiter != b" ":
        return int(np.count_nonzero(codes == delimiter[0]))
    is_filled = codes > ord(" ")
    return int(np.count_nonzero(is_filled[1:] > is_filled[:-1]) + is_filled[0])


def _column(
    column: "pandas.Series", known: "pandas.Series", gaps: tuple[str, ...]
) -> "pandas.Series":
    """A column in its final type, after checking that it starts as the `known` samples do."""
    if column.dtype.kind in "iu" and column.max() > 2**53 and column.min() >= 0:
        column = column.astype(np.int64 if column.max() < 2**63 else float)
    elif column.dtype.kind in "biuf":
        column = column.astype(float)
    else:
        column = _text(column, gaps)
    start = column[: len(known)]
    if len(start) < len(known) or not ((start == known) | (start.isna() & known.isna())).all():
        raise _Irregular
    return column


def _text(column: "pandas.Series", gaps: tuple[str, ...]) -> "pandas.Series":
    """A column that pandas did not read as numbers, as dates or as text."""
    if column.dtype != "category" and (dates := as_dates(column)) is not None:
        return dates
    words = np.asarray(column.unique(), object)
    if column.dtype == "category":
        column = column.astype(column.cat.categories.dtype)
    # This raises TypeError if pandas read numbers in some parts of the column.
    joined = "\0".join(["", *words[words == words], ""])
    has_comment = column.name == 0 and re.search(r"\0\s*[#%/]", joined)
    if has_comment or "\n" in joined or "\r" in joined:  # the last two follow a stray quote
        raise _Irregular
    if re.search(r"\0(\s|(?<=\s\0))", joined):  # white space at either end of a word
        column = column.str.strip()
        return _text(column.mask(column.isin(gaps)), gaps)
    sample = column[:: max(1, len(column) // SAMPLE)].dropna()
    if is_mostly_numbers((sample if 2 * len(sample) > SAMPLE else column.dropna()).to_numpy()):
        raise _Irregular
    return column.map(unescape, na_action="ignore") if "'" in joined else column
