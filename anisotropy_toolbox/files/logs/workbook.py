"""The cells of an .xlsx sheet, as text."""

import datetime
import io
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from control import ControlArgument

from ..._guards import warnings_as
from ...systems import checks
from ..mat.decode import reason
from ..mat.matfile import listing
from ..paths import check_size
from .cells import Row

CELL_LIMIT = 2 * 10**7


def sheet_rows(file: Path, name: Any, size_limit: int) -> list[Row]:
    """The rows of the sheet `name`, or of the only sheet with numbers on it."""
    data = file.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        check_size(size, size_limit, "Decompressed, the workbook")
        with warnings_as("ignore"):  # about styles and extensions, which a log does not need
            return _read(data, name)
    except ControlArgument:
        raise
    except Exception as error:
        raise ControlArgument(
            f"The file is a damaged .xlsx workbook, or another kind of archive ({reason(error)}). "
            "Save it again as .xlsx or CSV."
        ) from None


def _read(data: bytes, name: Any) -> list[Row]:
    import openpyxl

    with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True)) as book:
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state a wrong size, which would cut the log
        titles = [sheet.title for sheet in book.worksheets]
        if name is None:
            filled = [sheet.title for sheet in book.worksheets if _has_digits(sheet)] or titles[:1]
            if len(filled) > 1:
                raise ControlArgument(
                    f"The workbook has {len(filled)} sheets. Pass name= one of: {listing(filled)}."
                )
            name = filled[0]
        rows, formulas = _cells(book[checks.choice(name, "name", titles)])
    if formulas:
        stream = io.BytesIO(data)
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            book[name].reset_dimensions()
            _fill_results(book[name], rows, formulas)
    while rows and not any(rows[-1]):
        rows.pop()
    width = max(map(len, rows), default=0)
    _limit(width * len(rows))
    return [(line, row + [""] * (width - len(row))) for line, row in enumerate(rows, start=1)]


def _limit(cells: int) -> None:
    if cells > CELL_LIMIT:
        raise ControlArgument(f"The sheet has more than {CELL_LIMIT:,} cells. Save it as CSV.")


def _has_digits(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=1000, values_only=True)
    return any(_text(value).lstrip("-+ ")[:1].isdigit() for row in rows for value in row)


def _cells(sheet: Any) -> tuple[list[list[str]], set[tuple[int, int]]]:
    rows, formulas, count = [], set(), 0
    for i, row in enumerate(sheet.iter_rows()):
        _limit(count := count + len(row) + 1)
        rows.append([_text(cell.value) for cell in row])
        formulas |= {(i, j) for j, cell in enumerate(row) if cell.data_type == "f"}
    return rows, formulas


def _fill_results(sheet: Any, rows: list[list[str]], formulas: set[tuple[int, int]]) -> None:
    for i, row in enumerate(sheet.iter_rows()):
        for j, cell in enumerate(row):
            if (i, j) not in formulas:
                continue
            if cell.value is None and cell.data_type == "n":
                raise ControlArgument(
                    f"Cell {cell.coordinate} holds a formula that was never calculated. Open the "
                    "workbook in a spreadsheet and save it."
                )
            rows[i][j] = _text(cell.value)


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    text = "" if value is None else str(value)
    # With an exponent, the point in 1.234 cannot be taken to set off thousands.
    return f"{text}e0" if isinstance(value, float) and text[-4:-3] == "." else text
