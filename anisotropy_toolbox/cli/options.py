"""The options of each command."""

import argparse
from collections.abc import Callable
from typing import Any

from ..anisotropic.filters.problem import FORMS


def _numbers(text: str) -> list[float]:
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected numbers separated by commas; got {text!r}"
        ) from None


def _link(text: str) -> tuple[float, float | None, str]:
    numbers, _, measurements = text.partition(":")
    if numbers.count(",") > 1:
        raise argparse.ArgumentTypeError(f"expected P, or P,BURST, as in 0.9,3; got {text!r}")
    p, *burst = _numbers(numbers)
    return p, burst[0] if burst else None, measurements


def _model(parser: argparse.ArgumentParser) -> None:
    option = parser.add_argument
    option("model", metavar="MODEL.mat", help="an ss, tf, zpk or idss object, or A, B, C, D, Ts")
    option("--name", help="which system, if the file holds several")
    option("--dt", type=float, help="Ts, if the file has none (0: continuous, -1: unnamed)")


def _horizon(option: Callable[..., Any]) -> None:
    option("-N", type=int, help="the last step of a finite horizon 0..N")


def norm(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-a",
        type=_numbers,
        action="extend",
        metavar="A[,A...]",
        help="anisotropy levels; by default 0 (the scaled H2 norm) and inf (H-infinity)",
    )
    _model(parser)
    _horizon(parser.add_argument)


def design(parser: argparse.ArgumentParser) -> None:
    _model(parser)
    option = parser.add_argument
    option("-o", "--output", required=True, metavar="DESIGN.mat", help="the file to write")
    option("-a", type=float, required=True, help="the anisotropy: 0 is Kalman, inf is H-infinity")
    option("--known", metavar="INPUTS", help="inputs the filter reads: names, or positions from 1")
    option(
        "--link",
        type=_link,
        action="append",
        metavar="P[,BURST][:MEASUREMENTS]",
        help="a link that delivers the share P of the samples and marks the rest as lost, in runs "
        "of mean length BURST; may be repeated",
    )
    option("--depth", type=int, help="with --link, how many losses in a row get their own gains")

    option = _noise(parser, "a filter for a model with noise covariances (anikalman)", False)
    option("--NN", metavar="MATRIX", help="the covariance of the process with the sensor noise")
    option("--Cz", metavar="MATRIX", help="the guarantee is for Cz x; by default for every state")

    option = parser.add_argument_group("a filter for a generalised plant (anifilt)").add_argument
    option("--nmeas", type=int, help="how many of the last outputs are measured")
    _horizon(option)
    option("--form", choices=FORMS, help="default: current")
    option(
        "--varying",
        action=argparse.BooleanOptionalAction,
        help="whether the filter's matrices change with the step; by default, if the plant's do",
    )
    option("--longrun", type=float, metavar="NORM", help="with -N, a bound on the long-run norm")
    option(
        "--availability",
        type=float,
        metavar="P",
        help="sensors work with this probability, and otherwise give zero with no mark",
    )
    option("--independent", action="store_true", default=None, help="they fail one by one")
    option("--gamma", type=float, help="a norm that the design must meet")
    option("--method", choices=("auto", "lmi"), help="default: auto")
    option("--solver", help="for the LMIs: cvxopt, mosek or qics")
    option("--maxiter", type=int, help="about how many evaluations a descent may use")

    shared = "It needs --nmeas, and takes --availability, --independent, --gamma and --maxiter."
    option = parser.add_argument_group("a controller (anisyn)", shared).add_argument
    option("--ncon", type=int, help="how many of the last inputs are controls")
    option("--order", type=int, help="0 for a static gain; by default the plant's order")
    option("--K0", metavar="MATRIX", help="a gain to start from, or a .mat file with a controller")


def _noise(parser: argparse.ArgumentParser, title: str, required: bool) -> Callable[..., Any]:
    """Add a group of the options that describe a model's noise. Return what adds more to it."""
    option = parser.add_argument_group(
        title,
        "A MATRIX is numbers as in '1,0;0,2', or the name of a variable in MODEL.mat.\n"
        "As a covariance, one number stands for each channel, and a list for the diagonal.",
    ).add_argument
    option("--QN", required=required, metavar="MATRIX", help="the covariance of the process noise")
    option("--RN", required=required, metavar="MATRIX", help="the covariance of the sensor noise")
    option(
        "--sample-time",
        type=float,
        metavar="TS",
        help="the filter's, for a continuous model, whose QN and RN are intensities",
    )
    option("--noise", metavar="INPUTS", help="where the noise enters; by default the last inputs")
    option("--measured", metavar="OUTPUTS", help="the outputs that are measured; by default all")
    option("--x0", metavar="MATRIX", help="the mean of the first state, as in --x0=-1,0")
    option("--P0", metavar="MATRIX", help="its covariance; required if the model is not stable")
    option("--angles", metavar="OUTPUTS", help="the measurements that wrap at 2 pi")
    option("--gate", type=float, metavar="P", help="reject outliers past this quantile, as 0.999")
    return option


def fit(parser: argparse.ArgumentParser) -> None:
    _model(parser)
    option = parser.add_argument
    option("log", metavar="LOG", help="CSV, TSV, text, .xlsx or .mat; an empty cell is a gap")
    option("-o", "--output", required=True, metavar="FILTER.mat", help="the file to write")
    option("--known", metavar="INPUTS", help="inputs the filter reads: names, or positions from 1")
    option(
        "--free",
        choices=("scale", "diagonal", "full"),
        default="diagonal",
        help="what is fitted in QN and RN; default: %(default)s",
    )
    option("--fixed", choices=("QN", "RN"), help="a covariance to leave as it is")
    option("--colour", type=int, default=0, metavar="ORDER", help="fit autoregressive noises")
    option("-a", type=float, help="save the anisotropic filter for the fitted noise instead")
    _noise(parser, "the noise, and where the fit starts", True)
    _log(parser, "--log-name")


def export(parser: argparse.ArgumentParser) -> None:
    option = parser.add_argument
    option("model", metavar="DESIGN.mat", help="a saved design, or a discrete system")
    option("-o", "--output", required=True, metavar="HEADER.h", help="the file to write")
    option("--prefix", help="the start of each identifier; by default the header's name")
    option("--dtype", choices=("double", "float"), default="double", help="default: %(default)s")
    option("--name", help="which system, if the file holds several")
    option("--dt", type=float, help="a system's sample time, if the file has none")


def demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", default="tu154_demo.png", metavar="PICTURE", help="default: %(default)s"
    )


def apply(parser: argparse.ArgumentParser) -> None:
    option = parser.add_argument
    option("design", metavar="FILTER.mat", help="from the design command, or from savedesign")
    option("log", metavar="LOG", help="CSV, TSV, text, .xlsx or .mat; an empty cell is a gap")
    option("-o", "--output", metavar="OUT", help="a .csv or .mat file; by default CSV is printed")
    option("--smooth", action="store_true", help="estimate each instant from the whole log")
    option("--states", action="store_true", help="also write an anisotropic filter's state")
    option("--x0", type=_numbers, metavar="X[,X...]", help="the first state, as in --x0=-1,0")
    option("--hold", action="store_true", help="a continuous filter holds inputs between rows")
    columns = _log(parser, "--name")
    columns("--samples", metavar="COLUMNS", help="the channels of a Kalman filter's Sensors")


def _log(parser: argparse.ArgumentParser, sheet_option: str) -> Callable[..., Any]:
    """Add the options that say how to read a log. Return what adds more that name columns."""
    columns = parser.add_argument_group(
        "columns",
        "Give names or positions from 1, separated by commas.\n"
        "By default a signal is read from the column with its name.",
    )
    columns.add_argument("--y", metavar="COLUMNS", help="the measurements")
    columns.add_argument("--u", metavar="COLUMNS", help="the known inputs")
    clock = columns.add_mutually_exclusive_group()
    clock.add_argument("--time", metavar="COLUMNS", help="by default the one named time or t")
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
        sheet_option,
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
    return columns.add_argument
