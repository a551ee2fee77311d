"""Let a model that is written with `math`, `float` or ``np.zeros`` be evaluated in batches.

Those need true floats. So a copy of the function is made in which their names stand for versions
that also take a `Batch`. The user's function and its module are left as they are.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial, reduce
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .batching import Batch, NotBatchable, values_of

_DEPTH = 4  # how far calls of the user's other functions are followed
_LIBRARIES = ("numpy", "scipy", "control", "pandas")
_UFUNCS = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "hypot", "degrees", "radians"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "sqrt", "cbrt", "pow"),
    *("exp", "expm1", "log", "log1p", "log2", "log10", "fabs", "copysign", "fmod", "floor", "ceil"),
)


def _elementwise(original: Callable[..., Any], ufunc: np.ufunc, *arguments: Any) -> Any:
    if Batch not in map(type, arguments):
        return original(*arguments)
    values = [values_of(argument) for argument in arguments]
    if len(values) != ufunc.nin and ufunc is not np.hypot:
        raise NotBatchable
    result = ufunc(*values) if len(values) == 1 else reduce(ufunc, values)
    if not math.isfinite(result.sum()):  # Here `math` raises, and the model may catch that.
        raise NotBatchable
    return Batch(result)


def _float(value: Any) -> Any:
    return value if type(value) is Batch else float(value)


def _filled(original: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """A new array of floats as an array of objects, so that a `Batch` can be stored in it."""
    array = original(*arguments, **options)
    return array.astype(object) if array.dtype == float else array


class _Module:
    """A module whose attributes are replaced by their substitutes."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._module, name)
        return vars(self).setdefault(name, _SUBSTITUTES.get(id(value), value))


_SUBSTITUTES: dict[int, Any] = {id(math): _Module(math), id(np): _Module(np)}
for _name in _UFUNCS:
    _original = getattr(math, _name)
    _SUBSTITUTES[id(_original)] = partial(_elementwise, _original, getattr(np, _name))
for _original in (np.zeros, np.ones, np.empty, np.eye):
    _SUBSTITUTES[id(_original)] = partial(_filled, _original)


def substituted(value: Any, depth: int = _DEPTH) -> Any:
    """The substitute of a module or a function, or the `value` itself if it needs none."""
    if id(value) in _SUBSTITUTES:
        return _SUBSTITUTES[id(value)]
    if isinstance(value, MethodType):
        return MethodType(substituted(value.__func__, depth), value.__self__)
    if isinstance(value, partial):
        return partial(substituted(value.func, depth), *value.args, **value.keywords)
    if not (isinstance(value, FunctionType) and depth):
        return value
    scope, depth = value.__globals__, depth - 1
    if scope.get("__name__", "").partition(".")[0] in _LIBRARIES:
        return value
    names = {
        name: substituted(scope[name], depth) for name in _names(value.__code__) if name in scope
    }
    cells = tuple(
        CellType(substituted(cell.cell_contents, depth)) for cell in value.__closure__ or ()
    )
    defaults = tuple(substituted(default, depth) for default in value.__defaults__ or ())
    copy = FunctionType(value.__code__, {"float": _float, **names}, None, defaults, cells)
    copy.__kwdefaults__ = value.__kwdefaults__
    return copy


@lru_cache
def _names(code: CodeType) -> frozenset[str]:
    """The global names that the code may read, those in its comprehensions included."""
    nested: Iterator[CodeType] = (part for part in code.co_consts if isinstance(part, CodeType))
    return frozenset(code.co_names).union(*map(_names, nested))
