"""The commands, and the parser that chooses among them."""

import argparse
from importlib import metadata
from typing import Any, NoReturn

from . import commands, options
from .apply import apply
from .console import PROGRAM, UsageError
from .design import design
from .fit import fit

_STATUSES = """exit status:
  0 done, 1 bad file or value, 2 bad command line, 3 no design can do what is asked,
  4 numerical failure, 70 bug, 130 interrupted, 141 closed pipe"""

_COMMANDS = {
    fit: (
        options.fit,
        "fit a model's noise to a log, and save the Kalman filter",
        ["model.mat log.csv --QN 1 --RN 0.01 -o filter.mat"],
    ),
    design: (
        options.design,
        "design the filter or controller with the least anisotropic norm",
        [
            "model.mat --QN 1 --RN 0.01 --sample-time 0.02 -a 0.2 -o filter.mat",
            "plant.mat --nmeas 2 -a 0.5 -o filter.mat",
            "plant.mat --nmeas 2 --ncon 1 -a 0.5 -o controller.mat",
        ],
    ),
    apply: (
        options.apply,
        "run a saved filter on a log",
        ["filter.mat log.csv --y V,h -o out.csv"],
    ),
    commands.export: (options.export, "write a saved design as C", ["filter.mat -o filter.h"]),
    commands.norm: (
        options.norm,
        "compute a system's anisotropic norm",
        ["model.mat -a 0,0.5,inf"],
    ),
    commands.demo: (options.demo, "design and compare filters for the Tu-154", ["-o tu154.png"]),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **settings)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message.rstrip('.')}. See '{self.prog} --help'.")


def build_parser() -> argparse.ArgumentParser:
    """A parser whose result holds the function to call, as ``command``."""
    parser = _Parser(
        prog=PROGRAM,
        description="Filters, controllers and anisotropic norms for models in MAT-files.",
        epilog=_STATUSES,
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {_version()}")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    for command, (add_options, summary, examples) in _COMMANDS.items():
        name = command.__name__
        sub = subparsers.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog="\n  ".join(["example:", *(f"{PROGRAM} {name} {line}" for line in examples)]),
        )
        sub.set_defaults(command=command)
        sub.add_argument(
            "--json", action="store_true", default=argparse.SUPPRESS, help="print JSON"
        )
        add_options(sub)
    return parser


def _version() -> str:
    try:
        return metadata.version("anisotropy_toolbox")
    except metadata.PackageNotFoundError:
        return "(not installed)"
