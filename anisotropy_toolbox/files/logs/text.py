"""Decode a text log and split it into cells."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator

from control import ControlArgument

from ...systems import checks
from .cells import COMMENT, GAPS, SAMPLE, Row, is_number, is_value

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = (
    "path must name a log in text, .xlsx or .mat form; this file is of another kind. "
    "Unpack it, or export it as CSV."
)


def decode_text(data: bytes, encoding: str | None) -> str:
    """The text, with plain line ends."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ControlArgument(
            f"Line {line} is not valid {encoding}: the file is damaged, or in another "
            "encoding. Pass encoding=, or save it as UTF-8."
        ) from None
    except (LookupError, TypeError, ValueError):
        raise ControlArgument(
            f"encoding must be a name such as 'cp1251'; got {checks.describe(encoding)}."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\0\x1a")  # loggers pad the last block; DOS marks the end
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ControlArgument(f"Line {line} holds a NUL byte: the file is damaged, or is not text.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_encoding(data: bytes) -> str:
    start = data[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    if re.search(rb"[\x01-\x08\x0e-\x19]", start):
        raise ControlArgument(_NOT_TEXT)
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # UTF-8 with a stray byte is to be reported as that, not read as a code page.
        wide = re.findall("[^\0-\x7f]", data[: 2**20].decode("utf-8", "replace"))
        if 2 * wide.count("\ufffd") >= len(wide):
            return _code_page(data)
    return "utf-8"


def _code_page(data: bytes) -> str:
    """Windows-1251 or -1252, if the words make sense in just one or read the same in both."""
    lines = [line for line in data.splitlines() if not line.isascii()][:1000]
    words = set(re.findall(rb"[A-Za-z\x80-\xff]+", b" ".join(lines)))
    readings = {
        page: sorted(word.decode(page, "replace") for word in words if not word.isascii())
        for page in ("cp1251", "cp1252")
    }
    cyrillic, western = readings.values()
    if cyrillic == western:
        return "cp1252"
    # Russian has whole words of such bytes. Western languages have one or two among ASCII letters.
    russian = re.findall("[\u0410-\u044f\u0401\u0451]{3,}", " ".join(cyrillic))
    if russian:
        strange = re.search(
            "[\u0402\u0403\u0405\u0408-\u040f\u0452\u0453\ufffd]", "".join(cyrillic)
        )
        if not strange and any(word.islower() or word.istitle() for word in russian):
            return "cp1251"
    elif all(_is_western(word) for word in western):
        return "cp1252"
    sample = next(word for word in sorted(words, key=lambda w: (-len(w), w)) if not word.isascii())
    number = data.count(b"\n", 0, data.index(sample)) + 1
    options = " and ".join(f"{sample.decode(page, 'replace')!r} in {page}" for page in readings)
    raise ControlArgument(
        f"The file is not UTF-8, and its code page is unclear: line {number} has {options}. "
        "Pass encoding=, or save it as UTF-8."
    )


def _is_western(word: str) -> bool:
    accented = len(re.findall("[\xc0-\xd6\xd8-\xf6\xf8-\xff]", word))
    plain = len(re.findall("[A-Za-z]", word))
    # One plain letter is no evidence: it may be a Latin symbol with a Russian subscript.
    return "\ufffd" not in word and (accented == 0 or plain >= max(2, accented))


def split_text(text: str, delimiter: str | None, decimal: str | None) -> tuple[Iterator[Row], str]:
    """The rows, each with its line number, and the delimiter. A blank line has no cells."""
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # Excel's hint
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    delimiter = delimiter or _delimiter(text, decimal)
    return _rows(text, delimiter), delimiter


def cut_line(text: str, delimiter: str) -> str:
    """The last line, if it has no line end and is less than a sample, as when a capture stops.

    It is less if it has fewer cells than the lines before it, or if it stops inside a number.
    """
    *before, last = text[-(2**18) :].split("\n")[-21:]
    if not last.strip() or COMMENT.match(last) or "\n" not in text[-(2**18) :]:
        return ""
    *rows, cells = (_cells(line, delimiter) for line in [*before, last])
    samples = [row for row in rows if row and 2 * sum(map(is_value, row)) >= sum(map(bool, row))]
    samples = [row for row in samples if len(row) == len(samples[-1]) and any(row)]
    if not samples:
        return ""
    width = max(k for row in samples for k, cell in enumerate(row, start=1) if cell)
    if len(cells) < width:
        return last
    above = [row[len(cells) - 1] for row in samples if len(row) >= len(cells)]
    return last if _stops_early(cells[-1], above) else ""


def _stops_early(cell: str, above: list[str]) -> bool:
    """Whether a cell is only the start of a number like those `above` it."""
    if cell in GAPS or not (above and all(map(is_number, above))):
        return False
    if not is_number(cell):
        return is_number(f"{cell}0")

    def form(number: str) -> str:
        return re.sub(r"\d", "0", number.lstrip("+-0123456789")).replace("-", "+")

    # Only numbers that are padded with zeros are sure to have a fixed number of decimals.
    is_padded = len(above) >= 10 and any(re.search(r"\d0$|0[eE]", number) for number in above)
    usual, *others = set(map(form, above))
    return is_padded and not others and usual != form(cell) and usual.startswith(form(cell))


def _cells(line: str, delimiter: str) -> list[str]:
    line = re.sub('"[^"]*"', lambda quoted: quoted[0][1:-1].replace(delimiter, ""), line)
    return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]


def without_cut_line(text: str, delimiter: str) -> str:
    """The text without a last line that was cut off, with a warning if there is one."""
    if not (line := cut_line(text, delimiter)):
        return text
    number = text.count("\n") + 1
    checks.warn(f"Line {number}, the last, was cut off and is left out: {line[:40]!r}.")
    return text.removesuffix(line)


def lines_of(text: str) -> Iterator[str]:
    """The lines with their ends, without a copy of the whole text."""
    return (match[0] for match in re.finditer(".*\n|.+", text))


def _delimiter(text: str, decimal: str | None) -> str:
    start = text[: 2**22].split("\n", 4 * SAMPLE)
    lines = [line for line in start[: 4 * SAMPLE] if line.strip() and not COMMENT.match(line)]
    bare = [re.sub('"[^"]*"', "q", line) for line in lines[:SAMPLE]]
    # The later half is clear of titles and headers.
    data = bare[len(bare) // 2 :]

    def mostly(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in data) >= max(len(data), 1)

    for mark in "\t;|":
        if mostly(r"[^,;|\s] *\t|^\t+$" if mark == "\t" else re.escape(mark)):
            return mark
    if not mostly(","):
        return "\t" if mostly("\t") and bare and re.search(r"\S\t", bare[0]) else " "
    if all(map(_is_spaced, data)) or (decimal == "," and all(is_number(x.strip()) for x in data)):
        return " "
    if decimal is None and all(
        re.fullmatch(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*", x) for x in data
    ):
        names = [line for line in bare if not is_number(line.strip())]
        if not any(re.fullmatch(r"[^,]*,[^, ][^,]*", line) for line in names):
            raise ControlArgument(
                f"{data[-1].strip()!r} may be two columns, or one with a decimal comma. "
                "Pass delimiter=',' or decimal=','."
            )
    return ","


def _is_spaced(line: str) -> bool:
    """Whether a line is like ``0,5 1,25``: blanks between its cells, commas inside numbers."""
    words = line.split()
    values = sum(is_number(word) or word in GAPS for word in words)
    return values > 1 and all(is_number(word) and word[-1] != "," for word in words if "," in word)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    width = len(text[-(2**16) :].rstrip().rpartition("\n")[2].split())
    taken: list[tuple[int, str]] = []  # the lines of the row in hand; quoted text may span several

    def lines() -> Iterator[str]:
        for number, line in enumerate(lines_of(text), start=1):
            if delimiter == " ":
                line = line.strip().replace("\t", " ") + "\n"
            taken.append((number, line))
            # A stray quote in a comment must not swallow the lines after it.
            yield line.replace('"', "") if len(taken) == 1 and COMMENT.match(line) else line

    try:
        for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
            number, line = taken[0]
            if len(taken) > 1 and _swallowed_rows(cells, delimiter):
                raise csv.Error("a quote is not closed")
            taken.clear()
            if delimiter == " " and (line[0].isalpha() or COMMENT.match(line)):
                aligned = re.split(" {2,}", line.strip())  # names with single blanks inside
                is_aligned = 1 < len(aligned) == width < len(cells) and line[0].isalpha()
                cells = aligned if is_aligned and '"' not in line else _rejoin_units(cells)
            yield number, cells if len(cells) > 1 or line.strip() else []
    except csv.Error as error:
        raise ControlArgument(
            f"Line {taken[0][0]} cannot be split into cells ({error}). Check its quotes."
        ) from None


def _swallowed_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds what looks like rows of data."""
    later = (line for cell in cells for line in cell.split("\n")[1:])
    counts = Counter(is_number(word.strip()) for line in later for word in line.split(delimiter))
    return counts[True] > 1 and counts[True] >= counts[False] - 1


def _rejoin_units(words: list[str]) -> list[str]:
    """``time (s) speed [m/s]`` is two names."""
    names: list[str] = []
    for word in words:
        if names and re.fullmatch(r"[(\[].*[)\]]", word) and re.search(r"\w$", names[-1]):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
