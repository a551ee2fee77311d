"""All of the user's own code and data that a study can reach, variable by variable.

The cache uses this to notice edits, and the workers to check that they see what the caller sees.
"""

import sys
from collections.abc import Iterable
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

from .fingerprint import Walk, closure_of, contents, is_users, is_users_module, loads, pickled_parts

Variable = tuple[str, str]
"""The name of a module, and of one of its variables."""

# Code that uses one of these may read any variable of a module that it can reach.
_REFLECTION = frozenset({"getattr", "attrgetter", "methodcaller", "vars", "__dict__", "eval"})


class Dependencies(Walk):
    """The digest of a value, and of each variable of the user's modules that it can reach.

    A function's own digest leaves out its global variables, which are listed in `values` and
    `digests` instead. `modules` are those that are used as objects or imported in a function's
    body. `names` are those that the code mentions, starting from the given ones.
    """

    def __init__(self, value: Any, names: Iterable[str] = (), *, follow: bool = True) -> None:
        super().__init__()
        self.names, self.modules = set(names), dict[str, ModuleType]()
        self.values: dict[Variable, Any] = {}
        self.digests: dict[Variable, bytes] = {}
        self.has_code = False
        self.own = self.digest(value)
        while follow and (pending := sorted(self._reached() - self.digests.keys())):
            for variable in pending:
                self._functions.clear()  # Within a cycle, a digest depends on where it began.
                self.digests[variable] = self.digest(self.values[variable])

    @property
    def total(self) -> str:
        """One digest of everything. It does not depend on what the modules are called."""
        named = sorted((name, digest) for (_, name), digest in self.digests.items())
        return self.digest((self.own, named)).hex()

    def _reached(self) -> set[Variable]:
        reflects = not self.names.isdisjoint(_REFLECTION)
        for title, module in self.modules.items():
            for name, value in vars(module).items():
                if (name in self.names or reflects) and not name.startswith("__"):
                    self.values[title, name] = value
        return set(self.values)

    def contents(self, value: Any) -> Any:
        self.has_code |= isinstance(value, ModuleType | CodeType | partial)
        if isinstance(value, ModuleType):
            if is_users(value):
                self.modules[value.__name__] = value
        elif isinstance(value, FunctionType | type):
            variable = value.__module__, value.__qualname__
            home = sys.modules.get(value.__module__)
            if is_users_module(home) and vars(home).get(value.__qualname__) is value:
                self.values[variable] = value
            if isinstance(value, FunctionType):
                return self._function(value)
        elif isinstance(value, classmethod):
            return value.__func__
        elif isinstance(value, partial) or is_users(sys.modules.get(type(value).__module__)):
            return pickled_parts(value)  # A wrapper has settings beside the function that it wraps.
        return contents(value)

    def _function(self, function: FunctionType) -> Any:
        space = function.__globals__
        home = space.get("__name__", "")
        if not is_users(sys.modules.get(home)):
            return contents(function), vars(function)
        for name, is_global in loads(function.__code__):
            self.names.add(name)
            if is_global and name in space:
                self.values[home, name] = space[name]
            elif name != "__main__" and is_users_module(sys.modules.get(name)):
                self.modules[name] = sys.modules[name]  # The function may import it in its body.
        return *settings_of(function), closure_of(function)


def settings_of(function: FunctionType) -> tuple[Any, ...]:
    """The parts of a function that can be replaced after it is defined."""
    return function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)
