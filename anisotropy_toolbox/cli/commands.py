"""The commands ``norm``, ``export`` and ``demo``."""

import math
from argparse import Namespace
from typing import Any

from ..anisotropic.norm.api import anorm
from ..files.c.api import exportc
from ..files.designs.api import loaddesign
from ..files.mat import label
from ..files.mat.api import read_system
from ..files.mat.matfile import read_variables
from ..files.paths import reading
from ..systems import checks
from .console import Report
from .outputs import output_path


def read_model(arguments: Namespace) -> Any:
    """The system in the file that a command was given."""
    # In a design's file the filter is seldom the system that is meant.
    return read_system(arguments.model, arguments.name, arguments.dt, assume_filter=False)


def norm(arguments: Namespace) -> Report:
    """The norm at each level."""
    system, levels, N = read_model(arguments), arguments.a or [0.0, math.inf], arguments.N
    norms = anorm(system, levels, N)
    if N is None and (steps := getattr(system, "steps", None)):
        N = steps - 1
    meaning = "infinite horizon, a per step" if N is None else f"steps 0..{N}, a of the record"
    rows = [f"{a:<12g} {value:.7g}" for a, value in zip(levels, norms, strict=True)]
    text = "\n".join([f"{'a':<12} norm ({meaning})", *rows])
    return Report(text, {"a": levels, "norm": norms, "N": N})


def export(arguments: Namespace) -> Report:
    """Write a saved design, or a discrete system, as a C header."""
    output = output_path(arguments.output, arguments.model)
    with reading(arguments.model) as file:
        is_design = label.unwrap(read_variables(file))[0] not in (None, "system")
    is_whole = is_design and arguments.name is None
    source = loaddesign(arguments.model) if is_whole else read_model(arguments)
    exportc(output, source, name=arguments.prefix, dtype=arguments.dtype)
    return Report(f"Wrote {output}", {"output": output, "dtype": arguments.dtype})


def demo(arguments: Namespace) -> Report:
    """The Tu-154 study, and its picture."""
    from .._demo import run

    picture = output_path(arguments.output)
    checks.choice(picture.suffix.lower(), "The ending of -o", (".png", ".pdf", ".svg", ".jpg"))
    result = run(picture)
    return Report(str(result), result.as_dict())
