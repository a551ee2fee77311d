"""A user's function of ``(t, x, u, params)``, checked at every call."""

import math
from collections.abc import Callable
from itertools import repeat
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension

from ..._guards import raise_interrupt
from ...systems import checks
from ...systems.checks import Array
from .batching import evaluate_batch
from .substitution import substituted

_GOLDEN = (math.sqrt(5) - 1) / 2
_SMALLEST_BATCH = 16  # fewer points are evaluated faster one by one


class UserFunction:
    """Evaluates in batches for as long as the batches agree with single calls."""

    substitute = False
    """Whether a batch needs the substitutes for `math` and the like."""

    def __init__(
        self, function: Callable[..., Any], name: str, params: dict[str, Any], size: int | None
    ) -> None:
        self.function, self.name, self.params, self.size = function, name, params, size
        self.batched = True
        self.batches = 0
        self.complaint = ""
        """What the function last raised outside its domain, for an error message."""

    def once(self, t: float, x: Array, u: Array, *, trial: bool = True) -> Array:
        """One call, which may overwrite `x` and `u`. A `trial` outside the domain gives NaN."""
        try:
            result = self.function(t, x, u, self.params)
        except Exception as error:
            raise_interrupt(error)
            complaint = f"{self.name} raised {type(error).__name__}: {error}"
            if not (trial and isinstance(error, ArithmeticError | ValueError)):
                raise ControlArgument(
                    f"At t = {t:g}, {complaint}. It must take (t, x, u, params), with "
                    f"{len(x)} states and {len(u)} inputs, and return an array."
                ) from error
            self.complaint = complaint
            return np.full(self.size or 0, np.nan)
        try:
            values = np.array(result)
        except ValueError:
            values = np.array(None)
        if values.dtype.kind == "c":
            values = np.where(values.imag == 0, values.real, np.nan)
        if values.dtype.kind not in "biuf":
            values = checks.real_array(result, f"At t = {t:g}, the result of {self.name}")
        if self.size is not None and values.size != self.size:
            raise ControlDimension(
                f"{self.name} must return {self.size} values; at t = {t:g} it returned shape "
                f"{values.shape}."
            )
        return values

    def __call__(self, t: Array, x: Array, u: Array) -> Array:
        """The results, in columns, at the columns of `x` and `u`."""
        assert self.size is not None
        while self.batched and len(t) >= _SMALLEST_BATCH:
            try:
                function = substituted(self.function) if self.substitute else self.function
            except ValueError:  # A closure has a variable that is not yet assigned.
                function = self.function
            values = evaluate_batch(function, self.size, t, x, u, self.params)
            if values is not None and self._agrees(values, t, x, u):
                return values
            self.batched, self.substitute, self.batches = not self.substitute, True, 0
        return self.each(t.tolist(), x.T, u.T).T.copy()

    def each(self, t: list[float], x: Array, u: Array) -> Array:
        """The results, in rows, of one call at each row of `x` and `u`."""
        function, params = self.function, repeat(self.params)
        try:
            # Each result is copied at once, since the function may reuse its buffer.
            values = np.array(list(map(np.array, map(function, t, x.copy(), u.copy(), params))))
            if values.dtype == float:
                return values.reshape(len(t), self.size or 0)
        except Exception as error:  # The checked calls below say what is wrong.
            raise_interrupt(error)
        results = map(self.once, t, x.copy(), u.copy())
        return np.array([result.ravel() for result in results], dtype=float)

    def _agrees(self, values: Array, t: Array, x: Array, u: Array) -> bool:
        """Compare the first batches at many points, and each later one at one point that varies."""
        self.batches += 1
        for turn in range(self.batches, self.batches + (16 if self.batches <= 4 else 1)):
            j = int(turn * _GOLDEN % 1 * len(t))
            single = self.once(float(t[j]), x[:, j].copy(), u[:, j].copy()).ravel()
            if single.tolist() == values[:, j].tolist():
                continue
            finite = np.isfinite(values)
            slack = 1e-12 * np.abs(values).max(axis=1, where=finite, initial=0)
            agree = np.where(
                finite[:, j], abs(single - values[:, j]) <= slack, ~np.isfinite(single)
            )
            if not agree.all():
                return False
        return True
