"""What a command prints: text that any console can show, strict JSON, and one-line complaints."""

import io
import json
import math
import os
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

PROGRAM = "anisotropy-toolbox"

_KEYWORD = re.compile(
    r"(?<= )(name|dt|header|delimiter|decimal|encoding|missing|empty_rows|method|form|solver"
    r"|free|longrun|link|depth|order)="
    r"""(?:\[?('[^']*'|"[^"]*"|\w+)\]?)?"""
)
_PHRASES = {
    "header=False": "--no-header",
    "varying=True": "--varying",
    "Give N": "Give -N",
    "P0 is required": "--P0 is required",
    "Sample the plant with control.c2d, and design the filter for that": (
        "Fit or design it with --sample-time"
    ),
    "(or True)": "(or -1)",
    "Leave dt out; to sample a continuous system, use control.c2d on the result": (
        "Leave --dt out; fit and design sample a continuous model with --sample-time"
    ),
    "control.c2d(sys, dt), or set dt": "c2d(sys, Ts), or save another Ts",
}


class UsageError(Exception):
    """The command line cannot be parsed."""


class Report(NamedTuple):
    """The result of a command, for people and for ``--json``."""

    text: str
    data: dict[str, Any]


def tolerate_any_text() -> None:
    """Have a console escape the letters that its encoding lacks, rather than fail on them."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def complain(level: str, message: str) -> None:
    """Write an error or a warning as one line of standard error."""
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in " ".join(message.split()))
    if sys.stderr is not None:
        with suppress(OSError):
            print(f"{PROGRAM}: {level}: {line}", file=sys.stderr)


def flush(*, quietly: bool = False) -> None:
    """Deliver standard output now, while a failure can still be reported."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        abandon_output()
        if not quietly:
            raise


def abandon_output() -> None:
    """Keep Python from failing again as it flushes a dead standard output at exit."""
    with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def in_options(message: str) -> str:
    """A message of the library, with its advice on keywords turned into options."""
    for phrase, option in _PHRASES.items():
        message = message.replace(phrase, option)
    return _KEYWORD.sub(lambda m: f"--{m[1].replace('_', '-')} {m[2] or ''}".rstrip(), message)


def strict_json(data: Mapping[str, Any]) -> str:
    """One line of ASCII. JSON has no infinity or NaN: they become "inf", "-inf" and null."""
    return json.dumps(_plain(data), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value
