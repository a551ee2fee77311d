"""Read measurement logs, and write tables as CSV."""

import csv
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np
from control import ControlArgument

from ...systems import checks
from ..mat import label, matfile
from ..paths import atomic, check_size, reading
from . import bulk
from .cells import GAPS, Options, escape, is_number
from .labview import SIGNATURE, labview_frame
from .layout import finish, read_table
from .matlog import log_frame
from .text import decode_text, split_text, without_cut_line
from .workbook import sheet_rows

if TYPE_CHECKING:
    import pandas

SIZE_LIMIT = 2**29
"""Bytes in a text log, or in a workbook once it is decompressed."""


def readlog(
    path: Any,
    name: Any = None,
    *,
    header: int | bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Any = (),
    empty_rows: str | None = None,
) -> "pandas.DataFrame":
    """Read a measurement log: CSV, TSV, text split by blanks, .xlsx or .mat.

    The form is worked out from the content, which includes the exports of LabVIEW, dSPACE, ROS,
    Campbell loggers, and Tektronix, Rigol and Keysight oscilloscopes. Where a file can be read in
    two ways, the error names the line and the option that settles it, so the options are seldom
    needed. A last line that was cut off is left out with a warning.

    Parameters
    ----------
    path : str or path
        A text log or a workbook of up to 512 MiB, or a MAT-file of up to 2 GiB.
    name : str or list of str, optional
        The sheet of a workbook, or the variables of a MAT-file.
    header : int or False, optional
        The line with the column names, counted from 1 as an editor does; False if there is none.
    delimiter : str, optional
        The character between cells; " " stands for any run of blanks.
    decimal : {".", ","}, optional
    encoding : str, optional
        For a file without a byte-order mark, such as "cp1251".
    missing : str, number or list of them, optional
        What marks a missing value, besides an empty cell, "NaN", "NA" and the like.
    empty_rows : {"skip", "missing"}, optional
        Whether a row of empty cells is layout, or a sample with every value missing.

    Returns
    -------
    DataFrame
        One row for each sample; a time column stays a column. Numbers are floats, with NaN where
        one is missing. Dates with the year first become datetimes. Without a header the columns
        are numbered from 0. ``attrs["units"]`` and ``attrs["title"]`` keep a row of units and the
        lines above the header.

    See Also
    --------
    loadsys

    Examples
    --------
    >>> import pathlib, tempfile, anisotropy_toolbox as at
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "flight.csv")
    ...     _ = path.write_text("Flight 12\\ntime;speed\\ns;m/s\\n0;71,5\\n0,01;\\n")
    ...     log = at.readlog(path)
    >>> log
       time  speed
    0  0.00   71.5
    1  0.01    NaN
    >>> log.attrs["units"]
    {'time': 's', 'speed': 'm/s'}
    """
    if header is not None and header is not False:
        header = checks.integer(header, "header (a line counted from 1, or False)", 1)
    if decimal is not None:
        checks.choice(decimal, "decimal", (".", ","))
    if empty_rows is not None:
        checks.choice(empty_rows, "empty_rows", ("skip", "missing"))
    if delimiter is not None and not (
        isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\r\n'
    ):
        raise ControlArgument(f"delimiter must be one character; got {checks.describe(delimiter)}.")
    words, numbers = _markers(missing)
    options = Options(header, delimiter, decimal, encoding, (*GAPS, *words), empty_rows)
    with reading(path) as file:
        with file.open("rb") as stream:
            start = stream.read(24)
        if matfile.version(file) or start.startswith((b"MATLAB 5.0 MAT", b"# Created by Octave")):
            frame = log_frame(label.unwrap(matfile.read_variables(file))[1], name)
        else:
            frame = _read_rows(file, start, name, options)
    return frame.mask(frame.isin(numbers)) if numbers else frame


def _read_rows(file: Path, start: bytes, name: Any, options: Options) -> "pandas.DataFrame":
    """The log in a workbook or a text file, whose first bytes are `start`."""
    check_size(file.stat().st_size, SIZE_LIMIT, "The log")
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ControlArgument(
            "This is an old .xls workbook, or one with a password. Save it as .xlsx or CSV."
        )
    if start.startswith(b"PK\3\4"):
        return finish(read_table(sheet_rows(file, name, SIZE_LIMIT), "", options))
    if name is not None:
        raise ControlArgument("name picks a sheet or a variable; a text log has neither.")
    if SIGNATURE.encode() not in start and (log := bulk.from_file(file, options)) is not None:
        return log
    text = decode_text(file.read_bytes(), options.encoding)
    if text.startswith(SIGNATURE) and options.header is None:
        return labview_frame(text, options.gaps)
    delimiter = split_text(text, options.delimiter, options.decimal)[1]
    text = without_cut_line(text, delimiter)
    if (log := bulk.from_text(text, options._replace(delimiter=delimiter))) is not None:
        return log
    return finish(read_table(*split_text(text, delimiter, options.decimal), options))


def _markers(missing: Any) -> tuple[list[str], list[float]]:
    """The words and the numbers that mark a gap. The word -999 also stands for -999.0."""
    items = [missing] if isinstance(missing, str) or not np.iterable(missing) else list(missing)
    numbers = [item for item in items if not isinstance(item, str)]
    words = [item.strip() for item in items if isinstance(item, str)]
    for word in words:
        with suppress(ValueError):
            numbers.append(float(word))
    return words, checks.real_array(numbers, "missing").ravel().tolist()


def write_csv(path: Any, frame: "pandas.DataFrame") -> None:
    """Write a table atomically, so that `readlog` reads back the same names and numbers.

    An index with a name becomes the first column. No name or text is left as a formula, and a
    run of white space in a name becomes one blank.
    """
    # Excel needs the mark to see UTF-8, but it trips other readers, so plain text goes without.
    is_plain = all(str(name).isascii() for name in (*frame.index.names, *frame.columns))
    encoding = "utf-8" if is_plain else "utf-8-sig"
    with atomic(path) as scratch, scratch.open("w", encoding=encoding, newline="") as stream:
        print_csv(stream, frame)


def print_csv(stream: TextIO, frame: "pandas.DataFrame") -> None:
    """Write a table to an open stream, as `write_csv` does to a file."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [_name(str(name)) for name in frame.columns]
    frame = frame.copy(deep=False)
    for index, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufM":
            cells = frame.iloc[:, index].astype(object)
            frame.isetitem(index, cells.map(_cell, na_action="ignore"))
    csv.writer(stream, quoting=csv.QUOTE_ALL, lineterminator="\n").writerow(names)
    frame.to_csv(stream, header=False, index=False, na_rep="NaN", lineterminator="\n")


def _cell(value: Any) -> Any:
    return value if isinstance(value, int | float | np.number) else escape(str(value))


def _name(name: str) -> str:
    """A name that is no formula, and that cannot be taken for a number, a gap or a comment."""
    text = escape(" ".join(name.split()))
    is_plain = text[:1].isalpha() and text not in GAPS and not is_number(text)
    return text if is_plain or text[:1] in ("'", "") else f"'{text}"
