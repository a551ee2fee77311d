"""Checks for recorded signals and their times."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension

from . import checks, clocks
from .checks import Array


def signal(
    value: Any,
    name: str,
    labels: Sequence[str] | None = None,
    length: int | None = None,
    *,
    missing: bool = False,
) -> Array:
    """A record as a ``(signal, time)`` array with one row for each label (None: any number).

    A ``(time, signal)`` array is transposed where only that reading fits. A DataFrame has time
    down its rows, and its columns are picked by name if it has all the labels.
    """
    pandas = sys.modules.get("pandas")
    is_frame = pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)
    array = _from_frame(value, name, labels) if is_frame else checks.real_array(value, name)
    given = array.shape
    array = np.atleast_2d(checks.finite(array, name, missing=missing))
    count = None if labels is None else len(labels)
    readings = [array] if is_frame or len(given) < 2 else [array, array.T]
    for reading in readings if array.ndim == 2 else []:
        if count in (None, len(reading)) and length in (None, reading.shape[1]):
            if reading.shape[1] == 0:
                raise ControlDimension(f"{name} must have at least one sample; got none.")
            return np.ascontiguousarray(reading)
    wanted = f"({'signals' if count is None else count}, {'time' if length is None else length})"
    raise ControlDimension(
        f"{name} must have shape {wanted}, with one row for each signal; got shape {given}."
    )


def matching_name(label: str, names: Iterable[Any]) -> str | None:
    """`label` if it is among `names`, or else the only one that differs from it in letter case.

    A column ``t`` holds the times, so it never stands for a signal ``T``.
    """
    alike = [name for name in names if str(name).casefold() == label.casefold()]
    return label if label in alike else alike[0] if len(alike) == 1 and alike != ["t"] else None


def by_name(table: Any, labels: Sequence[str] | None) -> Any:
    """The columns of a DataFrame, or the entries of one of its rows, that have these labels.

    Anything else, or a table that lacks one of the labels, is returned as it is.
    """
    pandas = sys.modules.get("pandas")
    if pandas is None or not labels or not isinstance(table, pandas.DataFrame | pandas.Series):
        return table
    names = [matching_name(label, table.keys()) for label in labels]
    return table[names] if None not in names and len(set(names)) == len(names) else table


def _from_frame(frame: Any, name: str, labels: Sequence[str] | None) -> Array:
    frame = by_name(frame, labels) if frame.ndim == 2 else frame
    if any(dtype.kind in "cmM" for dtype in np.atleast_1d(frame.dtypes)):
        raise ControlArgument(f"{name} must hold real numbers; drop its time or complex columns.")
    try:
        return np.array(frame.to_numpy(dtype=float, na_value=np.nan).T, order="C")
    except (TypeError, ValueError):
        raise ControlArgument(f"{name} must hold real numbers; drop its text columns.") from None


def is_zero(value: Any) -> bool:
    """Whether this is the scalar 0, which stands for zeros of any shape."""
    return isinstance(value, int | float | np.number) and bool(value == 0)


def initial_state(value: Any, size: int) -> Array:
    """The vector `x0`, for which None and the scalar 0 stand for zeros."""
    return np.zeros(size) if value is None or is_zero(value) else checks.vector(value, "x0", size)


def known_inputs(value: Any, labels: Sequence[str], length: int) -> Array:
    """The record `u` of the known inputs, which is required exactly when there are some.

    The scalar 0 switches them all off, as in `control.forced_response`.
    """
    if is_zero(value):
        return np.zeros((len(labels), length))
    if value is None and labels:
        raise ControlArgument(
            f"u is required: the known inputs are {', '.join(labels)}. Pass u=0 if they are off."
        )
    if labels:
        return signal(value, "u", labels, length)
    if value is not None and checks.real_array(value, "u").size:
        raise ControlArgument("u was given, but the model has no known inputs. Leave u out.")
    return np.zeros((0, length))


def known_sample(value: Any, labels: Sequence[str]) -> Array:
    """One sample of the known inputs, for a stream."""
    if value is not None and labels and not is_zero(value):
        return checks.vector(by_name(value, labels), "u", len(labels))
    return known_inputs(value, labels, 1)[:, 0]


def times(
    value: Any, name: str = "t", *, dt: float | bool = 0, record: Any = None, ordered: bool = True
) -> Array:
    """At least one instant, strictly increasing if `ordered`.

    Dates and Unix time become seconds from the first instant of `record`, the times that the user
    gave for the whole record; see `clocks.as_numbers`. `dt` is the model's sample time.
    """
    t = clocks.as_numbers(value, name, record, dt)
    if t.size == 0:
        raise ControlDimension(f"{name} must have at least one instant; got none.")
    stalled = np.flatnonzero(np.diff(t) <= 0)
    if ordered and stalled.size:
        k = stalled[0]
        raise ControlArgument(
            f"{name} must increase strictly; {name}[{k}] = {t[k]:.16g} is followed by "
            f"{t[k + 1]:.16g}."
        )
    return t
