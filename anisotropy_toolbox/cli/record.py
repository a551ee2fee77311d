"""The record that a command reads from a log: the estimator's signals, and their times."""

from argparse import Namespace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..estimation.record import Signals
from ..files.logs.api import readlog
from ..files.paths import about
from ..systems.checks import Array
from .columns import Columns
from .times import as_steps, find_time, read_time

if TYPE_CHECKING:
    import pandas


class Record(NamedTuple):
    """The times in the model's unit, and a ``(signal, time)`` array for "y", "u" and "samples".

    `stamps` holds the times as the log has them, if it has any. `summary` is for the report.
    """

    t: Array
    data: dict[str, Array]
    stamps: "pandas.Series | None"
    summary: dict[str, Any]

    def __str__(self) -> str:
        sources = (
            signal if signal == column else f"{signal} from {column}"
            for signal, column in self.summary["read"].items()
        )
        return (
            f"Read {', '.join(sources)}: {self.summary['samples']} samples, "
            f"{self.summary['missing']} measurements missing"
        )


def read_record(arguments: Namespace, signals: Signals) -> Record:
    """Read the log of a command, for an estimator that takes these `signals`."""
    columns, dt, data = Columns(_log(arguments)), signals.dt, {}
    with about(arguments.log):
        for role in ("y", "u", "samples"):
            given = getattr(arguments, role, None)
            if found := columns.take(getattr(signals, role), given, f"--{role}"):
                data[role] = np.array([columns.numbers(k, gaps=role != "u") for k in found])
        t, stamps, unit = np.arange(len(columns.log)) * float(dt), None, None
        if clock := find_time(columns, arguments, dt):
            t, stamps, unit = read_time(columns, clock, arguments.time_scale, dt)
            t = as_steps(t, dt) if dt else t
    summary = {
        "samples": len(t),
        "missing": int(np.isnan(data["y"]).sum()) if "y" in data else 0,
        "read": {signal: columns.label(index) for index, signal in columns.taken.items()},
        "unix_time": unit,
    }
    return Record(t, data, stamps, summary)


def _log(arguments: Namespace) -> "pandas.DataFrame":
    names, spelled = arguments.log_name, {"tab": "\t", "\\t": "\t", "space": " "}
    return readlog(
        arguments.log,
        names[0] if names and len(names) == 1 else names,
        delimiter=spelled.get(arguments.delimiter, arguments.delimiter),
        missing=arguments.missing or (),
        **{key: getattr(arguments, key) for key in ("header", "decimal", "encoding", "empty_rows")},
    )
