"""Eight neighbouring entries of a matrix row as one value, for compiled code.

The rows of a small filter are too short for the compiler to vectorise loops over them. These
operations do so explicitly; LLVM maps them to whatever vector instructions the processor has.
Nothing checks bounds: a matrix must be C-contiguous, with `LANES` entries from the column on.
Numba's cache does not see changes to this file: after one, touch `kalman.py`.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 8
_operation: Any = intrinsic  # numba's stub does not know that callers leave `typer` out
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    """The numba type of the value."""


_LANES = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
    offset = builder.mul(arguments[1], builder.extract_value(matrix.shape, 1))
    entry = builder.gep(matrix.data, [builder.add(offset, arguments[2])])
    return builder.bitcast(entry, _VECTOR.as_pointer())


def _repeated(builder: Any, scalar: Any) -> Any:
    vector = ir.Constant(ir.VectorType(scalar.type, LANES), None)
    for lane in range(LANES):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(lane))
    return vector


@_operation
def zeros(typer: Any) -> Any:
    """Eight zeros."""
    return _LANES(), lambda *_: ir.Constant(_VECTOR, None)


@_operation
def load(typer: Any, matrix: Any, row: Any, column: Any) -> Any:
    """``matrix[row, column : column + LANES]``."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(matrix, types.intp, types.intp), code


@_operation
def store(typer: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    """``matrix[row, column : column + LANES] = value``."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)

    return types.void(matrix, types.intp, types.intp, _LANES), code


@_operation
def add_scaled(typer: Any, total: Any, weight: Any, value: Any) -> Any:
    """``total + weight * value``, for a scalar `weight`."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        scaled = builder.fmul(_repeated(builder, arguments[1]), arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], scaled, flags=["contract"])

    return _LANES(_LANES, types.float64, _LANES), code


@_operation
def tail(typer: Any, value: Any, first: Any) -> Any:
    """`value` with zeros in the lanes before `first`."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _repeated(builder, arguments[1])
        kept = builder.icmp_signed(">=", ir.Constant(first.type, list(range(LANES))), first)
        return builder.select(kept, arguments[0], ir.Constant(_VECTOR, None))

    return _LANES(_LANES, types.intp), code
