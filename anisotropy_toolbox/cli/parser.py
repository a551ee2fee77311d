"""The commands and their options."""

import argparse
from collections.abc import Callable
from importlib import metadata
from typing import Any, NoReturn

from ..anisotropic.filters.problem import FORMS
from . import commands
from .apply import apply
from .console import PROGRAM

_STATUSES = """exit status:
  0 done, 1 bad file or value, 2 bad command line, 3 no filter can do what is asked,
  4 numerical failure, 70 bug, 130 interrupted, 141 closed pipe"""


class UsageError(Exception):
    """The command line cannot be parsed."""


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
        description="Anisotropic norms and filters for models in MAT-files.",
        epilog=_STATUSES,
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {_version()}")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(command: Callable[..., Any], summary: str, example: str) -> argparse.ArgumentParser:
        name = command.__name__
        sub = subparsers.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"example:\n  {PROGRAM} {name} {example}",
        )
        sub.set_defaults(command=command)
        sub.add_argument(
            "--json", action="store_true", default=argparse.SUPPRESS, help="print JSON"
        )
        return sub

    _norm(add(commands.norm, "compute a system's anisotropic norm", "model.mat -a 0,0.5,inf"))
    example = "model.mat --nmeas 2 -a 0.5 -o filter.mat"
    _design(add(commands.design, "design the filter with the least anisotropic norm", example))
    _apply(add(apply, "run a saved design on a log", "filter.mat log.csv --y V,h -o out.csv"))
    demo = add(commands.demo, "design and compare filters for the Tu-154", "-o tu154.png")
    demo.add_argument(
        "-o", "--output", default="tu154_demo.png", metavar="PICTURE", help="default: %(default)s"
    )
    return parser


def _version() -> str:
    try:
        return metadata.version("anisotropy_toolbox")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _numbers(text: str) -> list[float]:
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected numbers separated by commas; got {text!r}"
        ) from None


def _model(parser: argparse.ArgumentParser) -> None:
    option = parser.add_argument
    option("model", metavar="MODEL.mat", help="an ss, tf or zpk object, or A, B, C, D, Ts")
    option("--name", help="which system, if the file holds several")
    option("--dt", type=float, help="the sample time, if the file has none (-1: unnamed)")
    option("-N", type=int, help="the last step of a finite horizon 0..N")


def _norm(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-a",
        type=_numbers,
        action="extend",
        metavar="A[,A...]",
        help="anisotropy levels; by default 0 (the scaled H2 norm) and inf (H-infinity)",
    )
    _model(parser)


def _design(parser: argparse.ArgumentParser) -> None:
    option = parser.add_argument
    option("-o", "--output", required=True, metavar="FILTER.mat", help="the file to write")
    option("--nmeas", type=int, required=True, help="how many of the last outputs are measured")
    option("-a", type=float, required=True, help="the anisotropy: 0 is Kalman, inf is H-infinity")
    _model(parser)
    option("--form", choices=FORMS, default="current", help="default: %(default)s")
    option(
        "--varying",
        action=argparse.BooleanOptionalAction,
        help="whether the filter's matrices change with the step; by default, if the plant's do",
    )
    option("--known", metavar="INPUTS", help="inputs the filter reads: names, or positions from 1")
    option("--availability", type=float, metavar="P", help="the probability that sensors work")
    option("--independent", action="store_true", help="the sensors fail one by one, not together")
    option("--gamma", type=float, help="a norm that the filter must meet")
    option("--method", choices=("auto", "lmi"), default="auto", help="default: %(default)s")
    option("--solver", help="for the LMIs: cvxopt, mosek or qics")
    option("--maxiter", type=int, help="about how many evaluations a descent may use")


def _apply(parser: argparse.ArgumentParser) -> None:
    option = parser.add_argument
    option("design", metavar="FILTER.mat", help="from the design command, or from savedesign")
    option("log", metavar="LOG", help="CSV, TSV, text, .xlsx or .mat; an empty cell is a gap")
    option("-o", "--output", metavar="OUT", help="a .csv or .mat file; by default CSV is printed")
    option("--smooth", action="store_true", help="estimate each instant from the whole log")
    option("--states", action="store_true", help="also write an anisotropic filter's state")
    option("--x0", type=_numbers, metavar="X[,X...]", help="the first state, as in --x0=-1,0")
    option("--hold", action="store_true", help="a continuous filter holds inputs between rows")

    columns = parser.add_argument_group(
        "columns",
        "Give names or positions from 1, separated by commas.\n"
        "By default a signal is read from the column with its name.",
    )
    columns.add_argument("--y", metavar="COLUMNS", help="the measurements")
    columns.add_argument("--u", metavar="COLUMNS", help="the known inputs")
    columns.add_argument("--samples", metavar="COLUMNS", help="a Kalman filter's sampled channel")
    clock = columns.add_mutually_exclusive_group()
    clock.add_argument("--time", metavar="COLUMN", help="by default the one named time or t")
    clock.add_argument("--no-time", action="store_true", help="take the rows as successive steps")
    columns.add_argument(
        "--time-scale", type=float, metavar="FACTOR", help="to the model's unit: 0.001 for ms to s"
    )

    reading = parser.add_argument_group("reading the log", "Needed only where an error asks.")
    heading = reading.add_mutually_exclusive_group()
    heading.add_argument("--header", type=int, metavar="LINE", help="the line with the names")
    heading.add_argument(
        "--no-header", dest="header", action="store_const", const=False, help="there are no names"
    )
    option = reading.add_argument
    option(
        "--name",
        dest="log_name",
        metavar="NAME",
        action="append",
        help="a sheet, or a variable of a MAT-file; may be repeated",
    )
    option("--delimiter", metavar="CHARACTER", help="between cells; also 'tab' or 'space'")
    option("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ','")
    option("--encoding", help="such as cp1251")
    option("--missing", action="append", metavar="MARK", help="such as -999; may be repeated")
    option("--empty-rows", choices=("skip", "missing"), help="what a row of empty cells is")
