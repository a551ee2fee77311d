"""Tell the title, the names and the units of a log from its samples."""

import re
from collections import Counter
from typing import Any, NamedTuple

from control import ControlArgument

from .cells import COMMENT, SAMPLE, Row, is_value, unescape

_UNIT = (
    r"[pnuµμmcdhkMG]?(s|m|g|N|Pa|Hz|V|A|W|J|K|T|l|L|rad|bar|Nm|Ohm|\u03a9)|sec|min|h|deg|degC|"
    r"°[CF\u0421]?|C|%|rpm|dB|ft|kts?|psi|lbf?|mph|1|-+|"
    r"(?i:second|meter|metre|degree|volt|ampere|count)s?|"
    "[\u043c\u043a\u041c]?(\u0441|\u043c|\u0433|\u041d|\u0412|\u0410|\u041f\u0430|\u0413\u0446)|"
    "\u0440\u0430\u0434|\u0433\u0440\u0430\u0434|\u0441\u0435\u043a|\u043c\u0438\u043d|\u0447"
)
_UNITS = re.compile(rf"[(\[].*[)\]]|({_UNIT})(\^?-?[\d²³])?([*/·. ]({_UNIT})(\^?-?[\d²³])?)*")
HEADER_ADVICE = (
    "Pass header= the number of the line with the names, or header=False if there is none."
)


class Heading(NamedTuple):
    """What a log says before its samples, which begin with the row at the index `start`.

    An instrument may also say which `columns` hold the samples, or give a `clock`: the first time,
    the interval, and the name of the column that counts the samples, if there is one.
    """

    start: int
    title: str
    names: list[str]
    units: list[str]
    columns: list[int] | None = None
    clock: tuple[float, float, str | None] | None = None
    is_one_column: bool = False


def find_heading(
    top: list[Row], gaps: tuple[str, ...], header: int | bool | None, delimiter: str
) -> Heading:
    """The heading in the first rows of an ordinary table."""
    start, used = _first_sample(top, gaps, header or 0)
    title, names, units = _above_samples(top[:start], used, len(top[start][1]), header, delimiter)
    while names and not any(top[start - 1][1]):  # the first sample may be an empty row
        start -= 1
    return Heading(start, title, names, units, is_one_column=used == [0] and len(names) <= 1)


def is_comment(cells: list[str]) -> bool:
    """Whether a row is a remark. ``####`` before numbers is a cell that was too narrow."""
    if not cells or not COMMENT.match(cells[0]):
        return False
    return not (re.fullmatch("#{3,}", cells[0]) and len(cells) > 1 and is_value(cells[1]))


def _first_sample(top: list[Row], gaps: tuple[str, ...], after: int) -> tuple[int, list[int]]:
    """Where the samples start, and which columns they fill."""
    candidates = {
        index: cells
        for index, (line, cells) in enumerate(top)
        if line > after and not is_comment(cells) and any(map(is_value, cells))
    }
    if not candidates:
        where = f"below line {after}" if after else f"in its first {SAMPLE} rows"
        raise ControlArgument(
            f"The log must hold rows of numbers; there are none {where}. If it has some, pass "
            "delimiter= the character between them."
        )
    later = list(candidates.values())[len(candidates) // 2 :]
    values = Counter(k for cells in later for k, cell in enumerate(cells) if is_value(cell))
    words = Counter(k for cells in later for k, cell in enumerate(cells) if cell not in gaps)
    numeric = {k for k in values if 2 * values[k] >= words[k]}

    def is_sample(cells: list[str]) -> bool:
        return all(is_value(cells[k]) or cells[k] in gaps for k in numeric if k < len(cells))

    start = next((k for k, cells in candidates.items() if is_sample(cells)), min(candidates))
    # Gaps in every column are a sample too, if they are spelled out.
    while start and top[start - 1][0] > after and _is_spelled_gap(top[start - 1][1], gaps):
        start -= 1
    return start, sorted({*values, *words})


def _is_spelled_gap(cells: list[str], gaps: tuple[str, ...]) -> bool:
    return set(cells) <= set(gaps) and any(cell.strip("-") for cell in cells)


def _is_units(cells: list[str]) -> bool:
    given = [cell for cell in cells if cell]
    known = sum(bool(_UNITS.fullmatch(cell)) for cell in given)
    if any(map(is_value, given)):  # 1 is a unit, but only in unmistakable company
        return known == len(given) and set(given) != {"1"}
    return 2 * known >= len(given) > 0


def _above_samples(
    above: list[Row], used: list[int], width: int, header: int | bool | None, delimiter: str
) -> tuple[str, list[str], list[str]]:
    """The title, the names and the units in the rows above samples of `width` cells."""
    rows = [
        (line, cells) for line, cells in above if not re.fullmatch("(-{3,}|=*)*", "".join(cells))
    ]
    remarks = {line for line, cells in rows if is_comment(cells)}
    bare = [(line, _uncommented(cells, delimiter, len(used))) for line, cells in rows]
    is_stated = header is not None
    if header is None:
        header = _header_line(bare, remarks, used, width)
    elif header is not False and header not in dict(bare):
        raise ControlArgument(f"header must be a line with names, counted from 1; got {header}.")
    below = [row for row in bare if row[0] > header and row[0] not in remarks]
    is_units = _may_be_units if is_stated else _is_units
    units = below.pop(0)[1] if header and below and is_units(below[0][1]) else []
    if header and not units:
        units = next((row for line, row in bare if line > header and _is_units(row)), [])
    for line, cells in below:
        has_values = any(map(is_value, cells))
        if header and not is_stated and not has_values:
            raise ControlArgument(
                f"Line {line}, under the names, holds neither units nor numbers. {HEADER_ADVICE}"
            )
        if has_values and (header or _spans(cells, used)):
            word = next((cell for cell in cells if cell and not is_value(cell)), "")
            raise ControlArgument(
                f"Line {line} has {word[:40]!r} where the other samples have numbers. Correct or "
                f"remove the line, or pass missing=[{word[:40]!r}] to read it as NaN."
            )
    title = [" ".join(filter(None, cells)) for line, cells in rows if not header or line < header]
    return "\n".join(title), dict(bare).get(header, []), units


def _may_be_units(cells: list[str]) -> bool:
    return _is_units(cells) or not any(map(is_value, cells))


def _uncommented(cells: list[str], delimiter: str, count: int) -> list[str]:
    """``# t y``, as NumPy writes a header, without its mark."""
    if is_comment(cells) and (cells[0].strip("#%/") or (delimiter == " " and len(cells) > count)):
        first = cells[0].lstrip("#%/ ")
        cells = [first, *cells[1:]] if first else cells[1:]
    return [" ".join(cells)] if delimiter == " " and count == 1 else cells


def _spans(cells: list[str], used: list[int]) -> bool:
    """Whether a row has text over most columns, as a title has not."""
    count = sum(bool(cells[k]) for k in used if k < len(cells))
    first_only = count == 1 and len(used) > 1 and len(cells) > used[0] and bool(cells[used[0]])
    return 2 * count >= len(used) and not first_only


def _header_line(rows: list[Row], remarks: set[int], used: list[int], width: int) -> int | bool:
    def fits(cells: list[str]) -> bool:
        return _spans(cells, used) and len(cells) > used[-1]

    plain = [row for row in rows if row[0] not in remarks]
    if not any(_spans(cells, used) for _, cells in plain):
        last = [row for row in rows[-2:] if fits(row[1]) and not any(row[1][width:])]
        last = [row for row in last if not any(map(is_value, row[1]))]
        if not last or last[-1] != rows[-1]:
            return False
        return last[0][0] if _is_units(last[-1][1]) else last[-1][0]
    # A row with numbers under a row of names is a spoiled sample, which the caller reports.
    wordy = [row for row in plain if fits(row[1]) and _may_be_units(row[1])]
    if not wordy:
        line, cells = [row for row in plain if _spans(row[1], used)][-1]
        if fits(cells):
            word = next((cell for cell in cells if cell and not is_value(cell)), "")
            raise ControlArgument(
                f"Line {line} has {word[:40]!r} among numbers, so it may be a header or a spoiled "
                f"sample. {HEADER_ADVICE}"
            )
        return line
    if len(wordy) > 1 and wordy[-2][0] == wordy[-1][0] - 1:
        (upper, names), (lower, cells) = wordy[-2:]
        if _is_units(cells) and len(names) == len(cells):
            return upper
        if len(names) == len(cells) and len(used) > 1 and all(names[k] for k in used[1:]):
            raise ControlArgument(
                f"Lines {upper} and {lower} both look like names. {HEADER_ADVICE}"
            )
    return wordy[-1][0]


def column_labels(names: list[str], kept: list[int]) -> list[Any]:
    """Distinct labels for the `kept` columns; their positions if there are no names."""
    if not names:
        return list(range(len(kept)))
    given = [names[k] for k in kept]
    if all(re.fullmatch(r"'[A-Za-z][^']*'", name) for name in given):
        given = [name[1:-1] for name in given]
    labels: list[str] = []
    for index, name in zip(kept, given, strict=True):
        # A name that looks like a number is written behind an apostrophe, as in a spreadsheet.
        bare = name[1:] if re.match(r"'[^-=+@'#%/\s]", name) else name
        label = stem = unescape(bare) or f"Unnamed: {index}"
        for copy in range(1, len(labels) + 1):
            if label not in labels:
                break
            label = f"{stem}.{copy}"
        labels.append(label)
    return labels
