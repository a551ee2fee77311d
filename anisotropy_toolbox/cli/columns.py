"""Which column of a log is which signal. Nothing is taken by position unless the user says so."""

import re
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from control import ControlArgument, ControlDimension

from ..files.mat.matfile import listing
from ..systems.checks import Array
from ..systems.signals import matching_name

if TYPE_CHECKING:
    import pandas


def positions(text: str, option: str, names: Sequence[str]) -> list[int]:
    """The indices for an option's list of names, of matrices' names, or of positions from 1."""
    items = [text] if text in names else [item.strip() for item in text.split(",")]
    return [index for item in items for index in _find(item, option, list(names))]


def _find(item: str, option: str, names: list[str]) -> list[int]:
    number = re.fullmatch(r"#?([0-9]{1,9})", item)
    position = int(number[1]) - 1 if number and 1 <= int(number[1]) <= len(names) else None
    if item and item in names:
        index = names.index(item)
        if position not in (None, index) or names.count(item) > 1 or f"{item}.1" in names:
            raise ControlArgument(
                f"{option}: {item!r} could mean more than one of: {_numbered(names)}. Give its "
                f"position from 1, as in '#{index + 1}'."
            )
        return [index]
    if position is not None:
        return [position]
    pattern = re.compile(rf"{re.escape(item)}\[[0-9]+\]")
    if item and (alike := matching_name(item, names)):
        return _find(alike, option, names)
    if members := [index for index, name in enumerate(names) if pattern.fullmatch(name)]:
        return members
    raise ControlArgument(
        f"{option} must list names, or positions counted from 1, among: {_numbered(names)}; "
        f"got {item!r}."
    )


def _numbered(names: Sequence[str]) -> str:
    return listing((f"{index} {name}".strip() for index, name in enumerate(names, start=1)), 30)


class Columns:
    """The columns of a log, each of which may be taken once."""

    def __init__(self, log: "pandas.DataFrame") -> None:
        self.log = log
        # `readlog` numbers nameless columns from 0, which would clash with positions from 1.
        self.names = [name if isinstance(name, str) else "" for name in log.columns]
        self.taken: dict[int, str] = {}

    def label(self, index: int) -> str:
        return self.names[index] or f"#{index + 1}"

    def free(self) -> list[int]:
        return [index for index in range(len(self.names)) if index not in self.taken]

    def take(self, signals: Sequence[str], given: str | None, option: str) -> list[int]:
        """The columns that the option lists, or else those named as the `signals`."""
        if given is not None:
            found = positions(given, option, self.names)
        elif absent := [name for name in signals if not matching_name(name, self.names)]:
            raise ControlArgument(
                f"No column is named {listing(absent)}. Pass {option} with the names or "
                f"positions of the columns for {listing(signals)}, in that order, among: "
                f"{_numbered(self.names)}."
            )
        else:
            found = [index for name in signals for index in _find(name, option, self.names)]
        if len(found) != len(signals):
            raise ControlDimension(
                f"{option} must list {len(signals)} columns, since this design takes "
                f"{listing(signals)} there; got {len(found)}."
            )
        return self.claim(found, signals, option)

    def claim(self, found: list[int], signals: Sequence[str], option: str) -> list[int]:
        """Mark the columns `found` as those of the `signals`, and return them."""
        for index, signal in zip(found, signals, strict=True):
            if index in self.taken:
                raise ControlArgument(
                    f"Column {self.label(index)} cannot be both {self.taken[index]} and {signal}. "
                    f"Pass {option} with other columns."
                )
            self.taken[index] = signal
        return found

    def numbers(self, index: int, *, gaps: bool) -> Array:
        """A column as floats, with NaN only if `gaps` are allowed."""
        column = self.log.iloc[:, index]
        name = f"Column {self.label(index)}, read as {self.taken[index]},"
        if column.dtype.kind not in "biuf":
            words = [str(cell) for cell in column.dropna()[:3]]
            raise ControlArgument(f"{name} must hold numbers; it starts with {listing(words)}.")
        values = column.to_numpy(dtype=float, na_value=np.nan)
        bad = np.isinf(values) if gaps else ~np.isfinite(values)
        if bad.any():
            need = "be finite, or empty where it is missing" if gaps else "have a value in each row"
            raise ControlArgument(
                f"{name} must {need}; got {values[bad][0]} in sample {bad.argmax() + 1}."
            )
        if np.isnan(values).all():
            warnings.warn(f"{name} is empty, so the filter runs without it.", stacklevel=1)
        return values
