"""What the text in a cell means: a number in either convention, a gap, a date or a word."""

import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from control import ControlArgument

from ..._guards import warnings_as
from ...systems.checks import Array

if TYPE_CHECKING:
    import pandas

Row = tuple[int, list[str]]
"""A line number and the cells on that line."""

SAMPLE = 400
"""Rows from which the layout of a log is worked out."""

# Excel's errors, such as #DIV/0! and #N/A, start as a comment does.
COMMENT = re.compile(r"\s*(#(?![\w/]+[!?]|\w/\w|NV\b)|%|//)")
GAPS = (
    *("", "-", "--", "---", "\u2013", "\u2014", "<NA>", "<missing>", "NULL", "null", "None"),
    *("NaN", "nan", "NAN", "-nan", "-nan(ind)", "NaT", "NA", "na", "N/A", "n/a"),
    *("#N/A", "#NV", "#\u041d/\u0414"),  # Excel's, in English, German and Russian
)
DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}|\d\d?:\d\d")

_YEAR_FIRST = re.compile(r"\d{4}(([-/])\d\d?\2\d\d?|\.\d\d\.\d\d)(?!\d)")
_ZONE = re.compile(r":\d\d.*(Z|[-+]\d\d(:?\d\d)?)$")
_BLANKS = " '\u2019\xa0\u2009\u202f"
_TRUTH = {"true": "1", "false": "0"}
_SPECIAL = re.compile(r"[-+]?(inf|infinity|nan)|true|false", re.IGNORECASE)
_SPELLING = {
    mark: re.compile(
        rf"[-+\u2212]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other}{_BLANKS}])\d{{3}}(\2\d{{3}})*)"
        rf"([{mark}]\d*)?([eEdD][-+\u2212]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {
    mark: str.maketrans(
        {mark: ".", "\u2212": "-", "d": "e", "D": "e"} | dict.fromkeys(other + _BLANKS)
    )
    for mark, other in (".,", ",.")
}


class Options(NamedTuple):
    """What the user has said about a log; see `readlog`. `gaps` includes the usual `GAPS`."""

    header: int | bool | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    gaps: tuple[str, ...]
    empty_rows: str | None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with a decimal point or a decimal comma."""
    return _fits(cell, ".") or _fits(cell, ",")


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time of day."""
    return is_number(cell) or bool(DATE.match(cell))


def is_mostly_numbers(cells: Array) -> bool:
    """Whether a column, without its gaps, is one of numbers."""
    sample = cells[:: max(1, len(cells) // SAMPLE)]
    return 2 * sum(map(is_number, sample)) >= len(sample)


def _fits(cell: str, mark: str) -> bool:
    return bool(_SPELLING[mark].fullmatch(cell) or _SPECIAL.fullmatch(cell))


def _evidence(cells: Array) -> set[str]:
    """The decimal marks that some cell proves: ``0,5`` and ``1.25`` do, ``1,234`` does not."""
    found = set()
    for mark, other in (".,", ",."):
        candidates = cells[np.strings.find(cells, mark) >= 0]
        if any(_fits(cell, mark) and not _fits(cell, other) for cell in candidates):
            found.add(mark)
    return found


def convert(
    columns: dict[Any, Array], lines: Array, delimiter: str, options: Options
) -> tuple[dict[Any, Any], set[str]]:
    """Each column of text as floats, dates or text, and the decimal marks that the cells prove."""
    filled = {name: ~np.isin(cells, options.gaps) for name, cells in columns.items()}
    marks = {name: _evidence(cells) for name, cells in columns.items()}
    in_file = set().union(*marks.values())
    converted = {}
    for name, column in columns.items():
        cells, where = column[filled[name]], lines[filled[name]]
        if not is_mostly_numbers(cells):
            converted[name] = _words(column, filled[name])
            continue
        mark = options.decimal or _decimal_mark(name, cells, where, marks[name], in_file, delimiter)
        values = np.full(len(column), np.nan)
        values[filled[name]] = _floats(name, cells, where, mark)
        converted[name] = _exact(column, values)
    return converted, in_file


def _decimal_mark(
    name: Any, cells: Array, lines: Array, own: set[str], in_file: set[str], delimiter: str
) -> str:
    if len(own) == 1:
        return next(iter(own))
    marked = {mark: np.flatnonzero(np.strings.find(cells, mark) >= 0) for mark in ".,"}
    if own:
        point, comma = (
            next(k for k in marked[a] if not _fits(cells[k], b)) for a, b in (".,", ",.")
        )
        raise ControlArgument(
            f"Column {name!r} mixes decimal marks: {cells[point]!r} on line {lines[point]}, and "
            f"{cells[comma]!r} on line {lines[comma]}. Use one of them throughout."
        )
    doubtful = [k for mark in ".," for k in marked[mark][:SAMPLE] if is_number(cells[k])]
    if not doubtful or (delimiter == "," and "," not in in_file and "." in in_file):
        return "."
    written = {mark for mark in ".," if len(marked[mark])}
    if written == (in_file or ({"."} if delimiter != ";" else set())) and len(written) == 1:
        return next(iter(written))
    raise ControlArgument(
        f"Line {lines[doubtful[0]]}, column {name!r}: the mark in {cells[doubtful[0]]!r} may set "
        "off decimals or thousands. Pass decimal='.' or decimal=','."
    )


def _floats(name: Any, cells: Array, lines: Array, mark: str) -> Array:
    # Python reads 1_000 as a number, and would read the 1.000 of a German file as 1.
    if not any((np.strings.find(cells, odd) >= 0).any() for odd in ("_", *"." * (mark == ","))):
        try:
            return (np.strings.replace(cells, ",", ".") if mark == "," else cells).astype(float)
        except ValueError:
            pass
    values = []
    for cell, line in zip(cells, lines, strict=True):
        if not _fits(cell, mark):
            raise ControlArgument(
                f"Line {line}, column {name!r}: expected a number with the decimal mark {mark!r}; "
                f"got {cell[:40]!r}. Correct or remove the line, or pass missing=[{cell[:40]!r}] "
                "to read it as NaN."
            )
        values.append(float(_TRUTH.get(cell.lower()) or cell.translate(_PLAIN[mark])))
    return np.array(values)


def _exact(cells: Array, values: Array) -> Array:
    """Whole numbers that a float would round, such as times in nanoseconds, stay integers."""
    if (
        (np.abs(values) > 2**53).any()
        and (values < 2**63).all()
        and np.strings.isdigit(cells).all()
    ):
        return cells.astype(np.int64)
    return values


def _words(cells: Array, filled: Array) -> Any:
    import pandas

    words = np.where(filled, cells.astype(object), np.nan)
    if (dates := as_dates(pandas.Series(words))) is not None:
        return dates
    return np.array([unescape(word) if isinstance(word, str) else word for word in words], object)


def as_dates(words: "pandas.Series") -> "pandas.Series | None":
    """Dates that have the year first, in UTC if they have a zone. 01/02/2024 is not certain."""
    import pandas

    first = next((word for word in words if isinstance(word, str)), "")
    if not _YEAR_FIRST.match(first):
        return None
    is_zoned = bool(_ZONE.search(first))
    if is_zoned and not all(map(_ZONE.search, words.dropna())):
        return None
    try:
        with warnings_as("error", FutureWarning):  # pandas 2 only warns of mixed zones
            return pandas.to_datetime(words, format="ISO8601", utc=is_zoned, cache=False)
    except (FutureWarning, TypeError, ValueError):
        return None


# A spreadsheet set for semicolons or tabs starts a new cell at one, even inside our quotes.
_START = r"(^|[;\t\r\n])"
_RISKY = r"(?=[\s\"]*[-=+@'#%/])"


def escape(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would run, or a log skip as a comment."""
    return re.sub(_START + _RISKY, r"\1'", text)


def unescape(text: str) -> str:
    """Undo `escape`."""
    return re.sub(f"{_START}'{_RISKY}", r"\1", text) if "'" in text else text
