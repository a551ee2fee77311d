"""Argument checks. Each returns a clean copy, or raises an error that names the argument."""

import math
import numbers
import sys
import warnings
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension
from numpy.typing import NDArray
from scipy.sparse import issparse

Array = NDArray[Any]
Shape = tuple[int | None, int | None]

MEMORY_LIMIT = 4 * 2**30
"""Bytes of working arrays past which a call is refused before it starts."""


def describe(value: Any) -> str:
    """A value as an error message quotes it: short, and on one line."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 40 else f"a {type(value).__name__}"


def warn(message: str) -> None:
    """Warn, and point at the line of the user's program that called the toolbox."""
    package, frame, level = __name__.partition(".")[0], sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith((package, "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def real_array(value: Any, name: str) -> Array:
    """A new array of floats. Masked entries become NaN; NaN and infinity are let through."""
    if issparse(value):
        memory(math.prod(value.shape), f"the sparse matrix {name}", "Reduce the model.")
        value = value.toarray()
    try:
        array = np.asanyarray(_masks_as_nan(value))
        if array.dtype.kind == "O" and all(isinstance(v, numbers.Real) for v in array.flat):
            array = array.astype(float)
    except (ValueError, TypeError, OverflowError):
        raise ControlDimension(
            f"{name} must be a rectangular array of numbers; got {describe(value)}. "
            "Give every row the same length."
        ) from None
    if array.dtype.kind == "c":
        if np.any(array.imag != 0):
            raise ControlArgument(f"{name} must be real; got complex entries.")
        array = array.real
    if array.dtype.kind not in "biuf":
        raise ControlArgument(f"{name} must hold real numbers; got {describe(value)}.")
    return np.array(array, dtype=float, order="C")


def _masks_as_nan(value: Any, depth: int = 0) -> Any:
    """Nested lists with NaN for the masked entries of the arrays in them, which NumPy unmasks."""
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "biufcO":
        return np.where(np.ma.getmaskarray(value), np.nan, value.data)
    is_object_array = isinstance(value, np.ndarray) and value.dtype == object and value.ndim > 0
    if not (is_object_array or isinstance(value, list | tuple | deque)) or depth > 8:
        return value
    if set(map(type, value)) <= {float, int}:
        return value
    return [_masks_as_nan(item, depth + 1) for item in value]


def finite(array: Array, name: str, *, missing: bool = False) -> Array:
    """The array itself, if it has no infinity, and no NaN unless `missing` allows gaps."""
    bad = np.isinf(array) if missing else ~np.isfinite(array)
    if bad.any():
        index = tuple(int(i) for i in np.argwhere(bad)[0])
        where = f" at index {list(index)}" if array.size > 1 else ""
        advice = " Mark a missing measurement with NaN." if missing else ""
        raise ControlArgument(f"{name} must be finite; got {array[index]}{where}.{advice}")
    return array


def scalar(
    value: Any,
    name: str,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    infinite: bool = False,
    strict: bool = False,
) -> float:
    """One real number from `low` (excluded if `strict`) to `high`."""
    array = real_array(value, name)
    if array.size != 1:
        raise ControlDimension(f"{name} must be one number; got shape {array.shape}.")
    number = float(array.item())
    if math.isnan(number) or (math.isinf(number) and not infinite):
        kind = "a number" if infinite else "finite"
        raise ControlArgument(f"{name} must be {kind}; got {number}.")
    if number < low or number > high or (strict and number == low):
        limits = f"{'greater than' if strict else 'at least'} {low:g}"
        if high < math.inf:
            limits += f" and at most {high:g}"
        raise ControlArgument(f"{name} must be {limits}; got {number:g}.")
    return number


def integer(value: Any, name: str, low: int = 0, high: float = math.inf) -> int:
    """A whole number; 200.0, as MATLAB stores it, is one."""
    number = scalar(value, name, low, high)
    if isinstance(value, bool | np.bool_) or not number.is_integer():
        raise ControlArgument(f"{name} must be a whole number; got {describe(value)}.")
    return int(number)


def flag(value: Any, name: str) -> bool:
    """True or False, also as MATLAB's 1 or 0."""
    if isinstance(value, numbers.Real | np.bool_) and value in (0, 1):
        return bool(value)
    raise ControlArgument(f"{name} must be True or False; got {describe(value)}.")


def choice(value: Any, name: str, options: Sequence[str]) -> str:
    """One of the named options."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ControlArgument(f"{name} must be one of {listed}; got {describe(value)}.")
    return value


def matrix(value: Any, name: str, shape: Shape = (None, None)) -> Array:
    """A finite matrix of the given shape, in which None stands for any size.

    A 1-D array is a row, or a column where only that fits. The scalar 0 and an empty array fill
    the shape; nothing else is broadcast.
    """
    array = finite(real_array(value, name), name)
    rows, columns = shape
    if array.size == 0 and 0 in shape and (array.ndim < 2 or None not in shape):
        return np.zeros((rows or 0, columns or 0))
    if array.ndim == 0 and array == 0 and rows is not None and columns is not None:
        return np.zeros((rows, columns))
    given = array.shape
    if array.ndim < 2:
        array = array.reshape(1, -1) if array.size else array.reshape(0, 0)
        if not _fits(array.shape, shape):
            array = array.T.copy()
    if array.ndim != 2 or not _fits(array.shape, shape):
        wanted = " x ".join("any" if size is None else str(size) for size in shape)
        got = f"shape {given}" if given else "a scalar"
        raise ControlDimension(f"{name} must be a matrix of size {wanted}; got {got}.")
    return array


def _fits(actual: tuple[int, ...], shape: Shape) -> bool:
    return all(wanted in (None, size) for size, wanted in zip(actual, shape, strict=True))


def square(value: Any, name: str, size: int | None = None) -> Array:
    """A finite square matrix."""
    array = matrix(value, name, (size, size))
    if array.shape[0] != array.shape[1]:
        raise ControlDimension(f"{name} must be square; got shape {array.shape}.")
    return array


def vector(value: Any, name: str, size: int | None = None, *, missing: bool = False) -> Array:
    """A 1-D array, from a list, a row or a column; with NaN only if `missing`."""
    array = finite(real_array(value, name), name, missing=missing)
    if sum(length > 1 for length in array.shape) > 1 or size not in (None, array.size):
        wanted = "" if size is None else f" of length {size}"
        raise ControlDimension(f"{name} must be a vector{wanted}; got shape {array.shape}.")
    return array.reshape(-1)


def covariance(value: Any, name: str, size: int | None = None, *, definite: bool = False) -> Array:
    """A symmetric positive semidefinite (or `definite`) matrix, forgiving rounding errors.

    The tests are on the correlation matrix, so the units of the channels do not matter. Entries
    that are all single-precision numbers are forgiven the rounding errors of that precision.
    """
    array = square(value, name, size)
    if array.size == 0:
        return array
    spread = np.sqrt(np.abs(np.diag(array)))
    # A variance that is zero up to rounding has no scale of its own.
    spread[np.diag(array) <= 0] = 1e-2 * spread.max() or 1e-150
    with np.errstate(over="ignore"):
        scaled = np.clip(array / spread[:, None] / spread, -1e100, 1e100)
        is_single = (array == array.astype(np.float32)).all()
    rounding = 8 * len(array) * float(np.finfo(np.float32).eps) if is_single else 0
    if np.abs(scaled - scaled.T).max() > max(1e-8, rounding):
        raise ControlArgument(
            f"{name} must be a symmetric covariance matrix; it differs from its transpose by "
            f"{np.abs(array - array.T).max():.3g}."
        )
    array = array / 2 + array.T / 2
    scaled = (scaled + scaled.T) / 2
    least = np.linalg.eigvalsh(scaled)[0]
    if -rounding <= least < -1e-10 and not definite:
        # The nearest semidefinite matrix passes every later test in double precision.
        values, vectors = np.linalg.eigh(scaled)
        factor = (spread * (np.diag(array) > 0))[:, None] * vectors * np.sqrt(values.clip(0))
        return factor @ factor.T
    if least < -1e-10 or (definite and least <= 1e-14):
        kind = "definite" if definite else "semidefinite"
        raise ControlArgument(
            f"{name} must be a positive {kind} covariance matrix; its least eigenvalue is "
            f"{np.linalg.eigvalsh(array)[0]:.3g}."
        )
    return array


def indices(value: Any, name: str, labels: Sequence[str]) -> tuple[int, ...]:
    """Distinct positions among `labels`, from indices (negative ones too) or signal names."""
    if isinstance(value, slice):
        return tuple(range(len(labels))[value])
    items = value.ravel() if isinstance(value, np.ndarray) else value
    if isinstance(items, str) or not isinstance(items, Iterable):
        items = [items]
    count, found = len(labels), []
    for item in items:
        if isinstance(item, str):
            found.append(list(labels).index(choice(item, name, labels)))
            continue
        index = integer(item, name, -(2**62))
        if not -count <= index < count:
            raise ControlArgument(
                f"{name} must list indices below {count}, counted from 0; got {index}."
            )
        found.append(index % count)
    if len(set(found)) < len(found):
        raise ControlArgument(f"{name} must list each signal once; got {describe(value)}.")
    return tuple(found)


def generator(rng: Any) -> np.random.Generator:
    """A random generator from None, a seed or a generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ControlArgument(
            f"rng must be None, a seed (a whole number from 0) or a numpy Generator; "
            f"got {describe(rng)}."
        ) from None


def memory(floats: float, what: str, advice: str) -> None:
    """Refuse work that would hold more than `MEMORY_LIMIT` in arrays."""
    if 8 * floats > MEMORY_LIMIT:
        raise ControlArgument(
            f"{what} needs {8 * floats / 2**30:.3g} GiB of memory, past the limit of "
            f"{MEMORY_LIMIT / 2**30:g} GiB. {advice}"
        )
