"""Arrays that are constant, stored step by step, or computed from the step or the time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension
from scipy.sparse import issparse

from . import checks
from .checks import Array, Shape


@dataclass(frozen=True, eq=False)
class Schedule:
    """An array of a fixed `shape` for each instant.

    `source` is a stack with time first, or a function from a list of instants to such a stack.
    `steps` is how many steps exist, or None for no end; a stack with no end is one constant.
    """

    source: Array | Callable[[Any], Array]
    shape: tuple[int, ...]
    steps: int | None = None

    @classmethod
    def constant(cls, array: Array) -> "Schedule":
        return cls(np.ascontiguousarray(array, dtype=float)[None], array.shape)

    @classmethod
    def stored(cls, stack: Array) -> "Schedule":
        return cls(np.ascontiguousarray(stack, dtype=float), stack.shape[1:], len(stack))

    @property
    def is_constant(self) -> bool:
        return self.steps is None and not callable(self.source)

    def over(self, instants: Any) -> Array:
        """The stack for these instants; a constant gives a stack of one. Do not write to it."""
        if callable(self.source):
            return self.source(instants)
        if self.steps is None:
            return self.source
        if isinstance(instants, range):
            return self.source[instants.start : instants.stop]
        return self.source[instants]

    def at(self, instant: float) -> Array:
        """The array at one step or time."""
        return self.over([instant])[0]

    def first(self, count: int, name: str) -> Array:
        """The stack for steps ``0..count - 1``, after checking that they exist and fit."""
        if self.steps is not None and count > self.steps:
            raise ControlDimension(
                f"{name} stores {self.steps} steps (N up to {self.steps - 1}), but {count} are "
                f"needed (N = {count - 1}). Shorten the horizon or store more steps."
            )
        if callable(self.source):
            size = count * math.prod(self.shape)
            checks.memory(size, f"{name} over N = {count - 1} steps", "Shorten the horizon.")
        return self.over(range(count))


def combine(function: Callable[..., Array], *parts: Schedule, start: float = 0) -> Schedule:
    """The schedule of ``function(*stacks)``, where the stacks all have one length.

    It ends with the shortest part. It is lazy if a part is, and pickles if `function` does.
    """
    steps = min((part.steps for part in parts if part.steps is not None), default=None)
    compute = partial(_apply, function, parts)
    if any(callable(part.source) for part in parts):
        return Schedule(compute, compute([start]).shape[1:], steps)
    stack = compute(range(steps or 1))
    return Schedule(stack, stack.shape[1:], steps)


def _apply(function: Callable[..., Array], parts: tuple[Schedule, ...], instants: Any) -> Array:
    stacks = [np.broadcast_to(part.over(instants), (len(instants), *part.shape)) for part in parts]
    return np.ascontiguousarray(function(*stacks), dtype=float)


def schedule(
    value: Any,
    name: str,
    shape: Shape = (None, None),
    *,
    continuous: bool = False,
    check: Callable[[Array, str], Array] | None = None,
    start: float = 0,
) -> Schedule:
    """Check a matrix that may vary: a list of matrices, an array with time last, or a function.

    `check(matrix, name)` is a further test of every value, such as `checks.covariance`.
    A function is first called at `start`, to learn its shape.
    """
    if hasattr(value, "ninputs"):
        raise ControlArgument(f"{name} must be a matrix; got a system, {checks.describe(value)}.")
    if callable(value):
        rows, columns = _evaluate(value, name, shape, check, [start]).shape[1:]
        return Schedule(partial(_evaluate, value, name, (rows, columns), check), (rows, columns))
    stack = _as_stack(value, name, shape)
    if stack is None:
        array = checks.matrix(value, name, shape)
        return Schedule.constant(check(array, name) if check else array)
    if continuous:
        raise ControlArgument(
            f"{name} has stored steps, but the system is continuous. Give a function of time."
        )
    if check:
        stack = np.array([check(array, f"{name}({k})") for k, array in enumerate(stack)])
    return Schedule.stored(stack)


def _as_stack(value: Any, name: str, shape: Shape) -> Array | None:
    """Stored steps with time first, or None for a single matrix."""
    listed = isinstance(value, list | tuple)
    if listed and any(issparse(item) for item in value):
        value = [checks.matrix(item, f"{name}({k})", shape) for k, item in enumerate(value)]
    array = checks.real_array(value, name)
    if array.ndim != 3:
        return None
    stack = checks.finite(array, name) if listed else np.moveaxis(checks.finite(array, name), 2, 0)
    if len(stack) == 0:
        raise ControlDimension(f"{name} must store at least one step; got shape {array.shape}.")
    checks.matrix(stack[0], name if listed else f"{name}[:, :, k] (time is the last axis)", shape)
    return stack


def _evaluate(
    function: Callable[[Any], Any],
    name: str,
    shape: Shape,
    check: Callable[[Array, str], Array] | None,
    instants: Any,
) -> Array:
    values = []
    for instant in instants:
        label = f"{name}({instant:g})"
        try:
            value = function(instant)
        except Exception as error:
            raise ControlArgument(
                f"{label} raised {type(error).__name__}: {error}. "
                f"{name} must take one step or time and return a matrix."
            ) from error
        if type(value) is np.ndarray and value.shape == shape and value.dtype == float:
            value = value.copy()  # the function may reuse its buffer
        else:
            value = checks.matrix(value, label, shape)
        values.append(check(checks.finite(value, label), label) if check else value)
    stack = np.array(values)
    if not np.isfinite(stack).all():
        for instant, value in zip(instants, values, strict=True):
            checks.finite(value, f"{name}({instant:g})")
    return stack
