"""The command ``apply``: run a saved design on a log."""

import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from control import ControlArgument

from ..estimation.estimate import Estimate
from ..estimation.protocol import Estimator
from ..files.designs.api import loaddesign
from ..files.logs.api import print_csv, write_csv
from ..files.mat.matfile import write_variables
from ..systems.checks import Array
from .console import Report
from .outputs import output_path
from .record import read_record

if TYPE_CHECKING:
    import pandas

_REFUSALS = {
    "hold": "--hold applies to a continuous filter; this one is discrete.",
    "x0": "--x0 does not apply to a Kalman filter, whose x0 and P0 are part of the design.",
    "smooth": "--smooth needs a design of kalmem or anikalman, or one from the command fit.",
}


def apply(arguments: Namespace) -> Report:
    """Read the design and the log, run the one on the other, and write the estimates."""
    output = _output(arguments)
    design = loaddesign(arguments.design)
    if not isinstance(design, Estimator):
        raise ControlArgument(
            f"{arguments.design} holds a controller, which works in a closed loop and cannot be "
            "applied to a log. The command export writes it as C, and loadsys reads it as a system."
        )
    options = _options(arguments, design)
    record = read_record(arguments, design._signals)
    estimate = design._run_table(record.t, record.data, **options)
    if not (design._state_is_estimate or arguments.states):
        # Such a state lags the estimate by a measurement, and is easily taken for it.
        estimate = replace(estimate, x=estimate.x[:0], labels={"z": estimate.labels["z"]})
    table = estimate.to_pandas().astype(float)  # a mark, such as that of an outlier, is 1 or 0
    if record.stamps is not None:  # the log's own times, by which the two tables can be joined
        table = table.set_axis(record.stamps).rename_axis("time")
    names = ["time", *table.columns]
    summary = {"output": output, "kind": design._kind, **record.summary, "columns": names}
    if output is None and arguments.json:
        time = table.index if table.index.dtype.kind in "iuf" else table.index.astype(str)
        return Report("", summary | {"time": time.tolist(), "values": table.to_numpy()})
    if output is None:
        print_csv(sys.stdout, table)
        return Report("", summary)
    if output.suffix.lower() == ".mat":
        _write_mat(output, estimate, table, record.t)
    else:
        write_csv(output, table)
    return Report(f"{record}\nWrote {output}: {', '.join(names)}", summary)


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


def _write_mat(path: Path, estimate: Estimate, table: "pandas.DataFrame", t: Array) -> None:
    """Time runs down the rows, as in the results of MATLAB's ``lsim``."""
    parts = {name: getattr(estimate, name) for name in ("z", "x", "anomaly")}
    variables: dict[str, Any] = {
        "time": table.index.to_numpy() if table.index.dtype.kind in "iuf" else t,
        **{name: part.T for name, part in parts.items() if part is not None and len(part)},
        **({} if estimate.P is None else {"P": estimate.P}),
        "values": table.to_numpy(),
        "names": list(table.columns),
    }
    write_variables(path, variables)
