"""A log from a LabVIEW measurement file (.lvm), which the package ``lvm_read`` parses."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
from control import ControlArgument

from ..mat.decode import reason
from .cells import is_number
from .heading import column_labels
from .text import without_cut_line

if TYPE_CHECKING:
    import pandas

SIGNATURE = "LabVIEW Measurement"


def labview_frame(text: str, gaps: tuple[str, ...]) -> "pandas.DataFrame":
    """The samples of all segments, one after another, with a column of times."""
    import lvm_read
    import pandas

    separator = found[1] if (found := re.search(r"(?m)^Separator([\t,;])", text)) else "\t"
    head, end, rest = without_cut_line(text, separator).partition("***End_of_Header***")
    # A spreadsheet pads every line with separators, which the parser does not expect.
    head = "\n".join(line.rstrip(separator) for line in head.split("\n"))
    rest = re.sub(rf"\n[{separator}\n]*\n", "\n\n", rest).rstrip("\n")
    try:
        # Unlike `lvm_read.read`, this neither loads nor writes a pickle beside the file.
        content = lvm_read.read_str(f"{head}{end}{rest}\n", separator)
        frames = [_segment(content[k], content) for k in range(content["Segments"])]
    except (ArithmeticError, LookupError, SyntaxError, TypeError, ValueError) as error:
        raise ControlArgument(
            f"This LabVIEW file is damaged or edited ({reason(error)}). Export it again."
        ) from None
    if any(list(frame) != list(frames[0]) for frame in frames):
        raise ControlArgument(
            "The segments of this LabVIEW file hold different channels. Split it."
        )
    log = pandas.concat(frames, ignore_index=True)
    if log.select_dtypes("number").isna().any(axis=None):
        width = len(frames[0].select_dtypes("number").columns)
        _check_gaps(text, separator, content["Decimal_Separator"], width, gaps)
    log.attrs = frames[0].attrs
    return log


def _segment(segment: dict[str, Any], content: dict[Any, Any]) -> "pandas.DataFrame":
    import pandas

    names = [name for name in segment.get("Channel names", []) if name not in ("Comment", "")]
    if not 0 < segment.get("Channels", 0) <= len(names):
        raise ValueError("an empty line is not followed by the heading of a segment")
    data = np.full((len(segment["data"]), len(names)), np.nan)
    data[:, : segment["data"].shape[1]] = segment["data"][:, : len(names)]
    units = ["", *segment.get("Y_Unit_Label", [])]
    if content.get("X_Columns") == "No":
        intervals = {value for value in segment["Delta_X"] if not np.isnan(value)}
        if len(intervals) > 1:
            raise ValueError("its channels have different rates, and no columns of times")
        times = segment.get("X0", [0])[0] + intervals.pop() * np.arange(len(data))
        names, data = ["X_Value", *names], np.column_stack([times, data])
    axis = (segment.get("X_Dimension") or ["Time"])[0].lower()
    labels = column_labels([axis if x == "X_Value" else x for x in names], list(range(len(names))))
    frame = pandas.DataFrame(data, columns=labels)
    if any(segment.get("comments", ())):
        frame["Comment"] = [comment or np.nan for comment in segment["comments"]]
    given = dict(zip(labels, units, strict=False))
    frame.attrs = {"title": SIGNATURE, "units": {key: unit for key, unit in given.items() if unit}}
    return frame


def _check_gaps(text: str, separator: str, mark: str, width: int, gaps: tuple[str, ...]) -> None:
    """Refuse a cell that is no number and no gap, since the parser reads any such cell as NaN."""
    is_sample = False
    for number, line in enumerate(text.split("\n"), start=1):
        for cell in line.split(separator)[:width] if is_sample else ():
            try:
                float("nan" if cell.strip() in gaps else cell.replace(mark, "."))
            except ValueError:
                wanted = f" with the decimal mark {mark!r}" if is_number(cell) else ""
                raise ControlArgument(
                    f"Line {number}: expected a number{wanted}; got {cell[:40]!r}. Correct or "
                    f"remove the line, or pass missing=[{cell[:40]!r}] to read it as NaN."
                ) from None
        is_sample = line.startswith("X_Value") or (is_sample and bool(line.strip(separator)))
