"""Make a worker's copies of the user's modules agree with the caller's.

A worker imports a module from its file, and so misses what the running program has changed in
it, such as ``config.GAIN = 300``. Each task therefore carries digests of the variables that it can
reach. A worker that finds a difference hands the task back, and gets it again with the values.
"""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib import import_module
from types import FunctionType
from typing import Any
from uuid import uuid4

from control import ControlArgument

from .dependencies import Dependencies, Variable, settings_of
from .packing import pack, unpack

_INTERPRETER = uuid4().hex
_agreed: list[str] = []  # The study with which this process has last been found to agree.


@dataclass(frozen=True)
class Expectation:
    """The variables as the caller has them: their digests, and the pickles of those `sent`."""

    caller: tuple[str, int]
    study: str
    modules: tuple[str, ...]
    digests: dict[Variable, bytes]
    sent: dict[Variable, bytes | None] = field(default_factory=dict)


class Caller:
    """The caller's side, for a study that reaches these `dependencies`."""

    def __init__(self, dependencies: Iterable[Dependencies]) -> None:
        self._values: dict[Variable, Any] = {}
        modules, digests = set[str](), dict[Variable, bytes]()
        for found in dependencies:
            self._values |= found.values
            modules |= found.modules.keys() - {"__main__"}
            # What a script defines travels by value, with the function.
            digests |= {
                key: digest for key, digest in found.digests.items() if key[0] != "__main__"
            }
        self.expectation = Expectation(_process(), uuid4().hex, tuple(sorted(modules)), digests)

    def resend(self, tried: Expectation, differing: tuple[Variable, ...]) -> Expectation:
        """Add the variables in which a worker differed, unless sending them has already failed."""
        if set(differing) <= tried.sent.keys():
            module, name = differing[0]
            raise ControlArgument(
                f"The workers cannot see what this program sees: {module}.{name} differs from what "
                f"importing the module {module} gives, and cannot be copied to them. Save the "
                "change in its file and reload it, pass the value as a parameter, or use n_jobs=1."
            )
        sent = dict(self.expectation.sent)
        for variable in set(differing) - sent.keys():
            value, sent[variable] = self._values[variable], None
            with suppress(Exception):
                sent[variable] = pack(
                    (value, isinstance(value, FunctionType) and settings_of(value))
                )
        self.expectation = replace(self.expectation, sent=sent)
        return self.expectation


def agree(expected: Expectation) -> tuple[Variable, ...]:
    """Take over the variables that were sent, and return those that still differ."""
    if expected.caller == _process() or expected.study in _agreed:
        return ()
    _agreed.clear()
    for name in expected.modules:
        with suppress(ImportError):
            import_module(name)
    # A module that is not loaded here has had its functions sent by value.
    loaded = [variable for variable in expected.digests if variable[0] in sys.modules]
    copied = {variable for variable in loaded if _install(variable, expected.sent.get(variable))}
    differing = tuple(
        variable
        for variable in loaded
        if variable not in copied and _digest(variable) != expected.digests[variable]
    )
    _agreed.extend([] if differing else [expected.study])
    return differing


def _install(variable: Variable, data: bytes | None) -> bool:
    """Set a variable, and say whether it is data, which a pickle has copied whole."""
    if data is None:
        return False
    try:
        value, settings = unpack(data)
    except Exception:  # Its class may exist only in the caller's version of the module.
        return False
    if settings:  # A module's function is pickled by name, so this is still the worker's own.
        with suppress(ValueError):
            value.__code__, value.__defaults__, value.__kwdefaults__, value.__dict__ = settings
    setattr(sys.modules[variable[0]], variable[1], value)
    return not isinstance(value, FunctionType | type)


def _digest(variable: Variable) -> bytes | None:
    space = vars(sys.modules[variable[0]])
    return Dependencies(space[variable[1]], follow=False).own if variable[1] in space else None


def _process() -> tuple[str, int]:
    return _INTERPRETER, os.getpid()
