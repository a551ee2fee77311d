"""Digests of values and functions that are the same in every run of a script.

A pickle's bytes are not: they depend on object identities, line numbers, the order of sets and
python-control's counter of systems. The digests name the files of a cache and seed the points,
so they must stay as they were released. `dependencies` looks further than they do.
"""

import copyreg
import dataclasses
import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import control
import numpy as np

from .._released import released_module

_LIBRARIES = (Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1])
_PACKAGE = __name__.partition(".")[0]

# The released fields that have defaults. They count in a digest whatever they hold.
_RELEASED_DEFAULTS = {
    "BoundTest": ("q", "certificate"),
    "Estimate": ("z", "P", "memory", "anomaly", "v", "cost", "residual", "missing"),
    "Noise": ("sources", "factors"),
    "Schedule": ("steps",),
    "Sensor": ("memory", "delays", "anomalous"),
}


def is_users(module: ModuleType | None) -> bool:
    """Whether a module is the user's own work, which may be edited, and not an installed one."""
    if module is None or module.__name__ == "__main__":
        return True
    file = vars(module).get("__file__")
    if not isinstance(file, str) or "site-packages" in file or "dist-packages" in file:
        return False
    return not any(Path(file).is_relative_to(folder) for folder in _LIBRARIES)


def fingerprint(value: Any) -> str:
    """32 hexadecimal digits. A user's function counts with all the code and data it refers to."""
    return Walk().digest(value).hex()


class Walk:
    def __init__(self) -> None:
        self._open: set[int] = set()
        self._functions: dict[FunctionType, bytes] = {}

    def digest(self, value: Any) -> bytes:
        if id(value) in self._open:
            return b"cycle"
        if isinstance(value, FunctionType) and value in self._functions:
            return self._functions[value]
        self._open.add(id(value))
        total = hashlib.sha256()
        for part in self._parts(value):
            total.update(len(part).to_bytes(8, "little") + part)
        self._open.remove(id(value))
        if isinstance(value, FunctionType):
            self._functions[value] = total.digest()[:16]
        return total.digest()[:16]

    def _parts(self, value: Any) -> Iterator[bytes]:
        if isinstance(value, np.number | np.bool_ | np.str_) and value.dtype.char not in "gGm":
            value = value.item()  # np.arange(3) is the same grid as [0, 1, 2]
        kind = type(value)
        if value is None or kind in (bool, int, float, complex, str, bytes):
            yield repr(value).encode()
        elif kind is np.ndarray and not value.dtype.hasobject:
            yield from (f"array {value.dtype.str} {value.shape}".encode(), value.tobytes())
        elif kind in (set, frozenset):
            yield from (b"set", *sorted(map(self.digest, value)))
        elif kind in (list, tuple, dict):
            yield kind.__name__.encode()
            yield from map(self.digest, value.items() if kind is dict else value)
        else:
            yield from (b"object", self.digest(self.contents(value)))

    def contents(self, value: Any) -> Any:
        return contents(value)


def contents(value: Any) -> Any:
    """What an object is made of, as far as it can affect a result."""
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, FunctionType):
        return _function(value)
    if isinstance(value, CodeType):
        arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
        return value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, arguments
    if isinstance(value, type):
        return _class(value)
    if isinstance(value, property):
        return value.fget
    if type(value) in (control.StateSpace, control.TransferFunction):
        is_ss = isinstance(value, control.StateSpace)
        data = (value.A, value.B, value.C, value.D) if is_ss else (value.num_list, value.den_list)
        return data, value.dt, value.input_labels, value.output_labels, value.state_labels
    if isinstance(value, control.InputOutputSystem):
        return type(value), {key: part for key, part in vars(value).items() if key != "name"}
    if callable(value) and hasattr(value, "__wrapped__"):  # lru_cache, numba, staticmethod
        return value.__wrapped__
    return pickled_parts(value)


def pickled_parts(value: Any) -> Any:
    """What a pickle would build the object from."""
    try:
        reducer: Any = copyreg.dispatch_table.get(type(value))
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:  # a lock or an open file has no contents that a result should depend on
        return type(value)
    if isinstance(recipe, str):
        return recipe
    parts: list[Any] = [list(part) if isinstance(part, Iterator) else part for part in recipe]
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith(_PACKAGE):
        parts[2] = _released_fields(value, parts[2])
    return parts


def _released_fields(value: Any, state: dict[str, Any]) -> dict[str, Any]:
    """The state of one of our dataclasses, less the later fields that hold their defaults."""
    released = _RELEASED_DEFAULTS.get(type(value).__name__, ())
    defaulted = [
        field.name
        for field in dataclasses.fields(value)
        if field.name not in released
        and type(state.get(field.name)) is type(field.default)
        and state.get(field.name) == field.default
    ]
    return {name: part for name, part in state.items() if name not in defaulted}


def closure_of(function: FunctionType) -> list[Any]:
    """The values that a function has captured."""
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable is not yet assigned.
            values.append(cell.cell_contents)
    return values


def _function(function: FunctionType) -> Any:
    closure = closure_of(function)
    if not is_users(sys.modules.get(function.__globals__.get("__name__", ""))):
        # A decorator's wrapper holds the user's function in its closure.
        name = function.__qualname__
        return released_module(function.__module__, name.partition(".")[0]), name, closure
    loaded, space = sorted(set(loads(function.__code__))), function.__globals__
    names = [name for name, _ in loaded]
    used = {name: space[name] for name, is_global in loaded if is_global and name in space}
    modules = [part for part in (*used.values(), *closure) if is_users_module(part)]
    for module in modules:  # helpers.design(...) refers to `design` by the same list of names
        members = {name: vars(module)[name] for name in names if name in vars(module)}
        used |= {f"{module.__name__}.{name}": member for name, member in members.items()}
        modules += [m for m in members.values() if is_users_module(m) and m not in modules]
    return function.__code__, function.__defaults__, function.__kwdefaults__, closure, used


def is_users_module(value: Any) -> bool:
    return isinstance(value, ModuleType) and is_users(value)


def loads(code: CodeType) -> Iterator[tuple[str, bool]]:
    """The names that the code uses, and whether as a global variable and not as an attribute."""
    for instruction in dis.get_instructions(code):
        if instruction.opcode in dis.hasname:
            yield instruction.argval, instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from loads(inner)


def _class(kind: type) -> Any:
    if not is_users(sys.modules.get(kind.__module__)):
        return kind.__module__.partition(".")[0], kind.__qualname__
    members = {
        name: member
        for name, member in sorted(vars(kind).items())
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc"))
    }
    return kind.__qualname__, kind.__bases__, members
