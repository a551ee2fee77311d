"""The command ``apply``: run a saved design on a log."""

import sys
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from control import ControlArgument

from ..estimation.estimate import Estimate
from ..estimation.protocol import Estimator
from ..estimation.record import Signals
from ..files.designs.api import loaddesign
from ..files.logs.api import print_csv, readlog, write_csv
from ..files.mat.matfile import write_variables
from ..files.paths import about
from ..systems.checks import Array
from .clock import as_steps, find_time, read_time
from .columns import Columns
from .console import Report
from .outputs import output_path

if TYPE_CHECKING:
    import pandas

_REFUSALS = {
    "hold": "--hold applies to a continuous filter; this one is discrete.",
    "x0": "--x0 does not apply to a Kalman filter, whose x0 and P0 are part of the design.",
}


def apply(arguments: Namespace) -> Report:
    """Read the design and the log, run the one on the other, and write the estimates."""
    output = _output(arguments)
    design: Estimator = loaddesign(arguments.design)
    dt, options = design._signals.dt, _options(arguments, design)
    columns = Columns(_log(arguments))
    with about(arguments.log):
        data = _signals(columns, design._signals, arguments)
        clock, t = find_time(columns, arguments, dt), np.arange(len(columns.log)) * float(dt)
        if clock is not None:
            t = read_time(columns, clock, arguments.time_scale)
            t = as_steps(t, dt) if dt else t
    estimate = design._run_table(t, data, **options)
    if not (design._state_is_estimate or arguments.states):
        # Such a state lags the estimate by a measurement, and is easily taken for it.
        estimate = replace(estimate, x=estimate.x[:0], labels={"z": estimate.labels["z"]})
    table = estimate.to_pandas()
    if clock is not None:  # the log's own times, by which the two tables can be joined
        table = table.set_axis(columns.log.iloc[:, clock]).rename_axis("time")
    summary = {
        "output": output,
        "kind": design._kind,
        "samples": len(t),
        "missing": int(np.isnan(data["y"]).sum()) if "y" in data else 0,
        "read": {signal: columns.label(index) for index, signal in columns.taken.items()},
        "columns": ["time", *table.columns],
    }
    if output is None and arguments.json:
        time = table.index.astype(str) if table.index.dtype.kind == "M" else table.index
        return Report("", summary | {"time": time.tolist(), "values": table.to_numpy()})
    if output is None:
        print_csv(sys.stdout, table)
        return Report("", summary)
    if output.suffix.lower() == ".mat":
        _write_mat(output, estimate, table, t)
    else:
        write_csv(output, table)
    return Report(_describe(summary), summary)


def _output(arguments: Namespace) -> Path | None:
    if arguments.output is None:
        return None
    output = output_path(arguments.output, arguments.design, arguments.log)
    if output.suffix.lower() in (".xls", ".xlsx", ".ods", ".tsv", ".json"):
        raise ControlArgument(f"-o writes CSV or a MAT-file, not {output.suffix}. End it in .csv.")
    return output


def _options(arguments: Namespace, design: Estimator) -> dict[str, Any]:
    """The options of the run that were given, after checking that the design takes them."""
    values = {name: getattr(arguments, name) for name in _REFUSALS}
    given = {name: value for name, value in values.items() if value}
    for name in given:
        if name not in design._options:
            raise ControlArgument(_REFUSALS[name])
    return given


def _log(arguments: Namespace) -> "pandas.DataFrame":
    names, markers = arguments.name, list(arguments.missing or ())
    for marker in arguments.missing or ():
        with suppress(ValueError):  # -999 also stands for -999.0
            markers.append(float(marker))
    spelled = {"tab": "\t", "\\t": "\t", "space": " "}
    return readlog(
        arguments.log,
        names[0] if names and len(names) == 1 else names,
        delimiter=spelled.get(arguments.delimiter, arguments.delimiter),
        missing=markers,
        **{key: getattr(arguments, key) for key in ("header", "decimal", "encoding", "empty_rows")},
    )


def _signals(columns: Columns, signals: Signals, arguments: Namespace) -> dict[str, Array]:
    """The ``(signal, time)`` record for each of "y", "u" and "samples" that the design takes."""
    data = {}
    for role in ("y", "u", "samples"):
        if found := columns.take(getattr(signals, role), getattr(arguments, role), f"--{role}"):
            data[role] = np.array([columns.numbers(index, gaps=role != "u") for index in found])
    return data


def _write_mat(path: Path, estimate: Estimate, table: "pandas.DataFrame", t: Array) -> None:
    """Time runs down the rows, as in the results of MATLAB's ``lsim``."""
    parts = {name: getattr(estimate, name) for name in ("z", "x", "anomaly")}
    variables: dict[str, Any] = {
        "time": t if table.index.dtype.kind == "M" else table.index.to_numpy(),
        **{name: part.T for name, part in parts.items() if part is not None and len(part)},
        **({} if estimate.P is None else {"P": estimate.P}),
        "values": table.to_numpy(),
        "names": list(table.columns),
    }
    write_variables(path, variables)


def _describe(summary: dict[str, Any]) -> str:
    sources = (
        signal if signal == column else f"{signal} from {column}"
        for signal, column in summary["read"].items()
    )
    return (
        f"Read {', '.join(sources)}: {summary['samples']} samples, "
        f"{summary['missing']} measurements missing\n"
        f"Wrote {summary['output']}: {', '.join(summary['columns'])}"
    )
