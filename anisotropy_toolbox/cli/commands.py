"""The commands ``norm``, ``design`` and ``demo``."""

import math
from argparse import Namespace
from typing import Any

from control import ControlArgument

from ..anisotropic.filters.api import anifilt
from ..anisotropic.filters.problem import partition
from ..anisotropic.norm.api import anorm
from ..files.designs.api import savedesign
from ..files.mat.api import read_system
from ..systems import checks
from ..systems.convert import as_model
from ..systems.multiplicative import dropout
from .columns import positions
from .console import Report
from .outputs import output_path


def _system(arguments: Namespace) -> Any:
    # In a design's file the filter is seldom the system that is meant.
    return read_system(arguments.model, arguments.name, arguments.dt, assume_filter=False)


def norm(arguments: Namespace) -> Report:
    """The norm at each level."""
    system, levels, N = _system(arguments), arguments.a or [0.0, math.inf], arguments.N
    norms = anorm(system, levels, N)
    if N is None and (steps := getattr(system, "steps", None)):
        N = steps - 1
    meaning = "infinite horizon, a per step" if N is None else f"steps 0..{N}, a of the record"
    rows = [f"{a:<12g} {value:.7g}" for a, value in zip(levels, norms, strict=True)]
    text = "\n".join([f"{'a':<12} norm ({meaning})", *rows])
    return Report(text, {"a": levels, "norm": norms, "N": N})


def design(arguments: Namespace) -> Report:
    """Design an anisotropic filter and save it."""
    output, plant = output_path(arguments.output, arguments.model), _system(arguments)
    model = as_model(plant, "plant")
    if arguments.availability is not None:
        p = checks.scalar(arguments.availability, "--availability", 0, 1)
        sensors = range(-partition(model, arguments.nmeas, ())[0], 0)
        plant = dropout(plant, p, sensors, arguments.independent)
    elif arguments.independent:
        raise ControlArgument("--independent describes dropouts. Give --availability too.")
    known = [] if arguments.known is None else positions(arguments.known, "--known", model.inputs)
    names = ("form", "varying", "gamma", "method", "solver", "maxiter")
    options = {name: getattr(arguments, name) for name in names}
    result = anifilt(plant, arguments.nmeas, arguments.a, arguments.N, known=known, **options)
    savedesign(output, result)
    filt = result._filter
    lines = [
        repr(result),
        f"  reads        {', '.join(filt.inputs)}",
        f"  estimates    {', '.join(filt.outputs)}",
        f"Wrote {output}",
    ]
    data = {
        "output": output,
        **{name: getattr(result, name) for name in ("gamma", "a", "N", "form")},
        **{name: getattr(result.info, name) for name in ("bound", "lower", "method", "solver")},
        "varying": not filt.is_constant,
        "order": filt.nstates,
        "inputs": filt.inputs,
        "outputs": filt.outputs,
    }
    return Report("\n".join(lines), data)


def demo(arguments: Namespace) -> Report:
    """The Tu-154 study, and its picture."""
    from .._demo import run

    picture = output_path(arguments.output)
    checks.choice(picture.suffix.lower(), "The ending of -o", (".png", ".pdf", ".svg", ".jpg"))
    result = run(picture)
    return Report(str(result), result.as_dict())
