"""A SIMD vector type for compiled code: eight neighbouring entries of a matrix row as one value.

The rows of a small matrix are too short for the compiler to vectorise loops over them. These
operations do so explicitly; LLVM maps them to whatever vector instructions the processor has.
Vectors and floats combine with ``+``, ``-``, ``*`` and ``/``, entry by entry. Nothing checks
bounds: a matrix must be C-contiguous, with `WIDTH` entries from the column on.
"""

import operator
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .algebraic import Array
from .compiled import Function, compiled

WIDTH = 8

_OPTIONS: dict[str, Any] = {"forceinline": True, "_nrt": False, "fastmath": {"contract"}}
inlined = numba.njit(error_model="numpy", **_OPTIONS)
"""Marks a part of a compiled function. It allocates nothing, so it need not count references."""

unsigned = np.uint64
"""An unsigned index spares the test for a negative one."""

_operation: Any = intrinsic  # numba's stub does not know that callers leave `typer` out
_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Vector(types.Type):
    """The numba type of the value."""


_VECTOR = _Vector("SimdVector")
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LLVM_VECTOR))


def lean(function: Function) -> Function:
    """`compiled`, for a function that allocates nothing, and so need not count references."""
    dispatcher: Any = compiled(function)
    dispatcher.targetoptions["_nrt"] = False
    return cast(Function, dispatcher)


def aligned(rows: int, columns: int) -> Array:
    """A matrix of zeros whose vectors do not straddle cache lines."""
    spare = np.zeros(rows * columns + WIDTH)
    first = -spare.__array_interface__["data"][0] // 8 % WIDTH
    return spare[first : first + rows * columns].reshape(rows, columns)


def padded(count: int) -> int:
    """A row length that lets a vector start at any of `count` columns."""
    return WIDTH * (2 + count // WIDTH)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
    offset = builder.mul(arguments[1], builder.extract_value(matrix.shape, 1))
    entry = builder.gep(matrix.data, [builder.add(offset, arguments[2])])
    return builder.bitcast(entry, _LLVM_VECTOR.as_pointer())


def _repeated(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    vector = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    for index in range(WIDTH):
        vector = builder.insert_element(vector, value, ir.IntType(32)(index))
    return vector


def _define(operation: Any, instruction: str) -> None:
    pairs = (_VECTOR, _VECTOR), (_VECTOR, types.float64), (types.float64, _VECTOR)

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = (_repeated(builder, value) for value in arguments)
        return getattr(builder, instruction)(left, right, flags=["contract"])

    type_callable(operation)(lambda _: lambda a, b: _VECTOR if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(operation, *pair)(code)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@_operation
def short_loops(typer: Any) -> Any:
    """Keep the compiler from unrolling the calling function's loops, which run only a few times.

    Unrolled loops take longer to enter than these take to run, and far longer to compile.
    """

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), code


@_operation
def full(typer: Any, value: Any) -> Any:
    """A vector with `value` in each entry."""
    return _VECTOR(types.float64), lambda _, builder, __, values: _repeated(builder, values[0])


@inlined
def zeros() -> Any:
    """A vector of zeros."""
    return full(0.0)


@inlined
def add_scaled(total: Any, weight: float, value: Any) -> Any:
    """``total + weight * value``."""
    return total + weight * value


@_operation
def load(typer: Any, matrix: Any, row: Any, column: Any) -> Any:
    """``matrix[row, column : column + WIDTH]``."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _VECTOR(matrix, types.intp, types.intp), code


@_operation
def store(typer: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    """``matrix[row, column : column + WIDTH] = value``."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)

    return types.void(matrix, types.intp, types.intp, _VECTOR), code


@_operation
def sqrt(typer: Any, value: Any) -> Any:
    """The square root of each entry."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64")
        return builder.call(root, arguments)

    return _VECTOR(_VECTOR), code


@_operation
def unless_nan(typer: Any, test: Any, value: Any) -> Any:
    """`value`, with zeros where `test` is NaN."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kept = builder.fcmp_ordered("ord", arguments[0], arguments[0])
        return builder.select(kept, arguments[1], ir.Constant(_LLVM_VECTOR, None))

    return _VECTOR(_VECTOR, _VECTOR), code


@_operation
def tail(typer: Any, value: Any, first: Any) -> Any:
    """`value` with zeros in the entries before `first`."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _repeated(builder, arguments[1])
        kept = builder.icmp_signed(">=", ir.Constant(first.type, list(range(WIDTH))), first)
        return builder.select(kept, arguments[0], ir.Constant(_LLVM_VECTOR, None))

    return _VECTOR(_VECTOR, types.intp), code
