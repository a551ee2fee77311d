"""The ``anisotropy-toolbox`` command. See docs/cli.md."""

import os
import sys
import warnings
from collections.abc import Sequence

from control import ControlArgument, ControlDimension

from ..errors import InfeasibleError, SolverError
from . import console
from .console import UsageError
from .parser import build_parser

__all__ = ["main"]

_STATUS = (
    (UsageError, 2),
    (ControlArgument | ControlDimension | OSError | MemoryError, 1),
    (InfeasibleError, 3),
    (SolverError, 4),
)
_BUG, _INTERRUPTED, _CLOSED_PIPE = 70, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, by default the one in ``sys.argv``, and return its exit status.

    Examples
    --------
    >>> from anisotropy_toolbox.cli import main
    >>> main(["--version"])
    anisotropy-toolbox ...
    0
    """
    console.tolerate_any_text()
    try:
        status = _run(argv)
        console.flush()
    except BrokenPipeError:
        console.abandon_output()
        return _CLOSED_PIPE
    except (Exception, KeyboardInterrupt) as error:
        return _failure(error)
    return status


def _run(argv: Sequence[str] | None) -> int:
    try:
        arguments = build_parser().parse_args(argv)
    except SystemExit:  # after --help or --version
        return 0
    notes: list[str] = []

    def note(message: Warning | str, *_: object, **__: object) -> None:
        notes.append(console.in_options(str(message)))
        console.complain("warning", notes[-1])

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = note
        report = arguments.command(arguments)
    if arguments.json:
        print(console.strict_json({**report.data, "warnings": notes}))
    elif report.text:
        print(report.text)
    return 0


def _failure(error: BaseException) -> int:
    """Say what went wrong on one line, and choose the exit status."""
    # Compiled code reports Ctrl-C as the cause of another error.
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, KeyboardInterrupt):
            console.complain("error", "Interrupted.")
            return _INTERRUPTED
        cause = cause.__cause__ or cause.__context__
    if os.environ.get("ANISOTROPY_TRACEBACK"):
        sys.excepthook(type(error), error, error.__traceback__)
    for kinds, status in _STATUS:
        if isinstance(error, kinds):
            console.complain("error", console.in_options(str(error) or "Out of memory."))
            console.flush(quietly=True)
            return status
    console.complain(
        "error",
        f"A bug in the toolbox raised {type(error).__name__}: {error}. Set the environment "
        "variable ANISOTROPY_TRACEBACK=1 to see where.",
    )
    return _BUG
