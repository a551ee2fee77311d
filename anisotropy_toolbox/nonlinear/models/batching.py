"""Run a function that was written for one point on many points at once.

Handing it a matrix of states is unsafe: ``norm(x)``, ``x.sum()`` or ``weights * x`` then mix the
points up without an error. So it gets a vector of the usual shape, and each entry is a `Batch`: a
scalar that holds one value for each point, and whose extra axis no array operation can see.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._guards import raise_interrupt
from ...systems.checks import Array

_BRANCH_LIMIT = 32
_ELEMENTWISE = {np.where: 3, np.clip: 3, np.interp: 1, np.sinc: 1, np.round: 1}
"""Functions that are elementwise in their leading arguments, and the number of those."""


class _Branch(BaseException):
    """The points disagree on a condition. The user's ``except Exception`` must not catch it."""


class NotBatchable(BaseException):
    """The function has to be called point by point. The user's code must not catch this either."""


def values_of(value: Any) -> Any:
    """The array inside a `Batch`; any other value stays as it is."""
    return value.values if type(value) is Batch else value


def _is_scalar(value: Any) -> bool:
    return isinstance(value, _NUMBERS) or np.ndim(value) == 0


class Batch:
    """An immutable scalar with a value for each point. It refuses to become a float."""

    __slots__ = ("values",)

    def __init__(self, values: Array) -> None:
        self.values = values

    def __bool__(self) -> bool:
        taken = self.values != 0
        if taken.any() != taken.all():
            raise _Branch(taken)
        return bool(taken[0])

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.nout != 1 or ufunc.signature:
            return NotImplemented
        if all(map(_is_scalar, inputs)):
            return Batch(ufunc(*map(values_of, inputs)))
        return np.frompyfunc(ufunc, ufunc.nin, 1)(*(np.array(part, object) for part in inputs))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        count = _ELEMENTWISE.get(function)
        if count and all(map(_is_scalar, args[:count])):
            return Batch(function(*map(values_of, args[:count]), *args[count:], **options))
        return function.__wrapped__(*args, **options)


_NUMBERS = (Batch, float, int)


def _operator(function: Callable[..., Any], reflected: bool = False) -> Callable[..., Any]:
    def method(self: Batch, other: Any = None) -> Any:
        if other is None:
            return Batch(function(self.values))
        if not _is_scalar(other):
            return NotImplemented
        pair = self.values, values_of(other)
        if function is operator.add and self.values.dtype.kind == "b" == np.result_type(*pair).kind:
            return NotImplemented  # True + True is 2 in Python, but True in NumPy
        return Batch(function(*(pair[::-1] if reflected else pair)))

    return method


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or"):
    setattr(Batch, f"__r{_name}__", _operator(getattr(operator, f"__{_name}__"), reflected=True))
    setattr(Batch, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs", "invert"):
    setattr(Batch, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
for _name, _ufunc in vars(np).items():
    if isinstance(
        _ufunc, np.ufunc
    ):  # On an array of objects, np.sin calls each entry's method sin.
        setattr(Batch, _name, lambda self, *others, ufunc=_ufunc: ufunc(self, *others))


def _vector(rows: Array) -> Array:
    vector = np.empty(len(rows), dtype=object)
    for index in range(len(rows)):
        vector[index] = Batch(rows[index])
    return vector


def evaluate_batch(
    function: Callable[..., Any], size: int, t: Array, x: Array, u: Array, params: Any
) -> Array | None:
    """The `size` results at each column of `x` and `u`, or None if the function cannot do it.

    Points that take different branches of an ``if`` are run as separate batches.
    """
    out = np.empty((size, len(t)))
    pending: list[Any] = [slice(None)]
    for _ in range(_BRANCH_LIMIT):
        part = pending.pop()
        try:
            result = function(Batch(t[part]), _vector(x[:, part]), _vector(u[:, part]), params)
            for row, entry in zip(out, np.asarray(result, dtype=object).flat, strict=True):
                values = np.asarray(values_of(entry))
                if values.dtype.kind not in "biuf" or (values.ndim and type(entry) is not Batch):
                    return None
                row[part] = values
        except _Branch as branch:
            points = np.arange(len(t))[part]
            pending += [points[branch.args[0]], points[~branch.args[0]]]
        except (Exception, NotBatchable) as error:  # A real fault shows again point by point.
            raise_interrupt(error)
            return None
        if not pending:
            return out
    return None
