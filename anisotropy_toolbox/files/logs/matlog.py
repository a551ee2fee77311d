"""A log from the variables of a MAT-file."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from control import ControlArgument, ControlDimension
from scipy.sparse import issparse

from ...systems import checks
from ...systems.checks import Array
from ...systems.model import numbered
from ..mat.decode import CLASS, UNREADABLE
from ..mat.matfile import check_readable, is_cell, listing, strings
from .heading import column_labels

if TYPE_CHECKING:
    import pandas


def log_frame(variables: Mapping[str, Any], name: Any) -> "pandas.DataFrame":
    """The table, or the arrays of one length, in the variables that `name` lists (None: all)."""
    import pandas

    found = {key: value for item in variables.items() for key, value in _signals(*item)}
    wanted = [name] if isinstance(name, str) or not np.iterable(name) else list(name)
    if name is not None:
        found = {key: value for item in wanted for key, value in _named(found, item).items()}
    if not found:
        raise ControlArgument(
            "The file must hold a table, or vectors or matrices of samples; it holds "
            f"{listing(variables, 20)}."
        )
    check_readable(found)
    for key, value in found.items():
        if isinstance(value, Mapping):
            raise ControlArgument(
                f"{key} is a {value[CLASS]} object, which cannot be read. Save its times and "
                "data as arrays or a table, or pass name= to pick other variables."
            )
    if any(isinstance(value, pandas.DataFrame) for value in found.values()):
        if len(found) > 1:
            raise ControlArgument(f"Pass name= one table, or a list of arrays: {listing(found)}.")
        return _from_table(*found.values())
    # The fields of a single struct go by their own names.
    roots = {key.partition(".")[0] for key in found}
    if len(roots) == 1:
        found = {key.partition(".")[2] or key: value for key, value in found.items()}
    frame = pandas.DataFrame(_columns(found))
    frame.attrs = {"title": "", "units": {}}
    lost = [key for item in variables.items() for key in _lost(*item, len(frame))]
    if lost and name is None:
        checks.warn(
            f"Samples in cell arrays or struct arrays are not read, so {listing(lost)} was left "
            "out. Save each signal as a vector, or pass name= the variables that you want."
        )
    return frame


def _named(found: Mapping[str, Any], name: Any) -> dict[str, Any]:
    chosen = {key: value for key, value in found.items() if f"{key}.".startswith(f"{name}.")}
    if not chosen:
        raise ControlArgument(f"name must be among: {listing(found)}; got {checks.describe(name)}.")
    return chosen


def _signals(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """What may be a record. Single numbers, text, cells and models are settings, not samples."""
    if isinstance(value, Mapping) and CLASS in value:
        if "timeseries" in value[CLASS] or value[CLASS].startswith(("Simulink.", UNREADABLE)):
            yield name, value
    elif isinstance(value, Mapping):
        if rasters := _dspace(value):
            yield from ((f"{name}{key}", table) for key, table in rasters.items())
            return
        for key, item in _simulink(value).items():
            yield from _signals(f"{name}.{key}", item)
    elif hasattr(value, "shape") and not is_cell(value) and np.prod(value.shape) > 1:
        yield name, value


def _simulink(struct: Mapping[str, Any]) -> Mapping[str, Any]:
    """Simulink's "structure with time" as a struct of its signals; any other struct as it is."""
    signals: Any = struct.get("signals")
    signals = list(signals.flat) if is_cell(signals) else [signals]
    if not all(isinstance(signal, Mapping) and "values" in signal for signal in signals):
        return struct
    fields = {"time": struct.get("time")}
    for signal, default in zip(signals, numbered("signal", len(signals)), strict=True):
        label = signal.get("label")
        is_usable = isinstance(label, str) and label and label not in fields
        fields[label if is_usable else default] = signal["values"]
    return fields


def _dspace(struct: Mapping[str, Any]) -> dict[str, "pandas.DataFrame"]:
    """For an export of dSPACE ControlDesk, a table of the signals `Y` on each time axis `X`."""
    import pandas

    fields: list[Any] = [struct.get("X"), struct.get("Y")]
    axes, signals = (list(field.flat) if is_cell(field) else [field] for field in fields)
    if not all(isinstance(item, Mapping) and "Data" in item for item in [*axes, *signals]):
        return {}
    tables = {}
    for number, axis in enumerate(axes, start=1):
        own = [
            y
            for y in signals
            if checks.integer(y.get("XIndex", 1), "XIndex", 1, len(axes)) == number
        ]
        names = ["time", *("".join(strings(y.get("Name", ""), "Name")) for y in own)]
        labels = column_labels(names, list(range(len(names))))
        parts = dict(zip(labels, [axis, *own], strict=True))
        table = pandas.DataFrame(_columns({label: part["Data"] for label, part in parts.items()}))
        units = {key: "".join(strings(x.get("Unit", ""), "Unit")) for key, x in parts.items()}
        table.attrs = {"units": [units.get(label, "") for label in table]}
        tables[f".X{number}" if len(axes) > 1 else ""] = table
    return tables


def _lost(name: str, value: Any, length: int) -> Iterator[str]:
    """The cell arrays and struct arrays that seem to hold samples of a log of this length."""
    if is_cell(value) and _has_length(value, length):
        yield name
    elif isinstance(value, Mapping) and CLASS not in value:
        for key, item in _simulink(value).items():
            yield from _lost(f"{name}.{key}", item, length)


def _has_length(value: Any, length: int) -> bool:
    if isinstance(value, Mapping):
        return CLASS not in value and any(_has_length(item, length) for item in value.values())
    if is_cell(value):
        is_text = all(isinstance(item, str) for item in value.flat)
        is_samples = length in value.shape and not is_text
        return is_samples or any(_has_length(item, length) for item in value.flat)
    return length in getattr(value, "shape", ())


def _from_table(table: "pandas.DataFrame") -> "pandas.DataFrame":
    given = table.attrs.get("units") or []
    units = dict(zip(table.columns, given, strict=True)) if len(given) == table.shape[1] else {}
    frame = table.reset_index(drop=table.index.dtype.kind == "i", allow_duplicates=True)
    for index, dtype in enumerate(frame.dtypes):
        column = frame.iloc[:, index]
        if dtype.kind in "mbiuf":
            seconds = dtype.kind == "m"
            frame.isetitem(
                index, column.dt.total_seconds() if seconds else _real(column.values, "")
            )
    frame.attrs = {"title": "", "units": {key: unit for key, unit in units.items() if unit}}
    return frame


def _real(array: Any, name: str) -> Array:
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s")
    is_long = array.dtype.kind in "iu" and not issparse(array) and (abs(array) > 2**53).any()
    checks.memory(np.prod(array.shape, dtype=float), f"{name}, as doubles,", "Save a part of it.")
    return array if is_long or array.dtype.kind == "M" else checks.real_array(array, name)


def _columns(found: Mapping[str, Any]) -> dict[str, Array]:
    arrays = {name: _real(value, name).squeeze() for name, value in found.items()}
    lengths = Counter(length for array in arrays.values() for length in set(array.shape))
    shared = sorted(length for length, count in lengths.items() if count == len(arrays))
    sizes = listing(f"{name} ({'x'.join(map(str, value.shape))})" for name, value in found.items())
    if not shared or any(array.ndim > 2 for array in arrays.values()):
        raise ControlDimension(
            f"A log must be vectors or matrices with the same number of samples; got {sizes}. "
            "Pass name= a list of those that make the log."
        )
    length = shared[-1]
    # Matrices alone do not say which way time runs. MATLAB has it down the rows.
    if (
        len(shared) > 1
        and length < 5 * shared[0]
        and any(len(a) != length for a in arrays.values())
    ):
        raise ControlDimension(
            f"It is unclear whether time runs along the rows or the columns of {sizes}. "
            "Save a vector of the times with it."
        )
    columns = {}
    for name, array in arrays.items():
        if array.ndim == 1:
            columns[name] = array
        else:
            signals = array.T if len(array) == length else array
            columns.update(zip(numbered(name, len(signals)), signals, strict=True))
    return columns
