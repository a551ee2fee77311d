"""The Gram matrix on the horizon ``k = 0..N``."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ....errors import SolverError
from ....numerics.algebraic import symmetric
from ....numerics.realizations import connected, input_normal, rescaled
from ....numerics.warmup import use_kernels
from ....systems import checks
from ....systems.checks import Array
from ..gram import KERNEL_ORDER, MAX_ROUNDING, Gram, Response
from ..search import Search
from . import sweeps

_NONE = np.empty((0, 0, 0))
_WORK_PER_CALL = 3e8
"""The multiplications in one call of a sweep. Ctrl-C takes effect between the calls."""


class FiniteGram(Gram):
    """By sweeps of the recursions. With `condition`, it may move to better state coordinates.

    If `blocks` has fewer than ``N + 1`` steps, its last one holds to the horizon.
    """

    def __init__(self, blocks: Array, n: int, N: int, *, condition: bool = True) -> None:
        if condition:  # an unstable mode that plays no part would still overflow
            blocks, n = connected(blocks, n)
        self._n, self._count, self._condition = n, N + 1, condition
        _, terms, rows, columns = blocks.shape
        self._m = columns - n
        self.blocks, self.size = np.ascontiguousarray(blocks), self._m * self._count
        self._reserve(self._m * columns + 2 * n)
        self._sweeps: Any = sweeps
        # A norm takes about a dozen sweeps, and a plain step about 30 microseconds.
        if columns <= KERNEL_ORDER and use_kernels("norm", 4e-4 * self._count):
            from . import kernel

            self._sweeps = kernel
        length = max(1, int(_WORK_PER_CALL / (terms * (rows + 8) * (columns + 8) ** 2)))
        self._spans = [(k, min(k + length, N + 1)) for k in range(0, N + 1, length)]
        # A descent goes on to ask for the response, which needs every Q.
        trace = self._sweep_energy(keep=not condition and self._count * n * n < 1e7)
        if condition and (gross := self._gross_energy()) > 1e7 * trace:
            trace = self._recondition(gross)
        self.mean = max(trace, 0.0) / self.size

    def _reserve(self, floats_per_step: int) -> None:
        checks.memory(
            self._count * floats_per_step,
            f"The horizon N = {self._count - 1}",
            "Shorten it, or leave N out for a time-invariant system.",
        )

    def _until_settled(self, sweep: Any, *arguments: Array) -> int:
        """Run a sweep that may stop early, and return the number of steps that it took."""
        for start, stop in self._spans:
            if (reached := sweep(self.blocks, start, stop, *arguments)) < stop:
                break
        return reached

    def _sweep_energy(self, keep: bool = False) -> float:
        """Find the weights, and with `keep` each ``Q``; return the trace of the Gram matrix."""
        count, n, m = self._count, self._n, self._m
        stacks = np.empty((count, m, n + m)), np.empty((count, n)), np.empty((count * keep, n, n))
        filled = self._until_settled(self._sweeps.energy_sweep, np.zeros((n, n)), *stacks)
        self._weights, self._diagonals, self._Qs = (stack[:filled] for stack in stacks)
        traces = np.einsum("kii->k", self._weights[:, :, n:])
        with np.errstate(all="ignore"):
            trace = float(traces.sum() + (count - filled) * traces[-1])
        if not abs(trace) < 1e305:
            raise SolverError(
                f"The output energy overflows on the horizon N = {count - 1}, after about "
                f"{filled} steps: the system is unstable or badly scaled. Shorten N."
            )
        return trace

    def _gross_energy(self) -> float:
        """``sum Q+[i, i] var(x+[i])``, which times the rounding unit is the error of the trace."""
        count, n = self._count, self._n
        variances = np.empty((count, n))
        filled = self._until_settled(self._sweeps.variance_sweep, np.zeros((n, n)), variances)
        variances = np.fmin(variances[:filled], 1e300)
        # The variances hold after their sweep settled, and Q holds before the step `first`.
        sizes = np.abs(self._diagonals, out=self._diagonals)[::-1]
        first = count - len(sizes)
        both = variances[first:]
        with np.errstate(all="ignore"):
            early = variances[:first].sum(axis=0) + max(first - filled, 0) * variances[-1]
            late = np.einsum("ki->i", sizes[len(both) :]) @ variances[-1]
            return float(early @ sizes[0] + np.einsum("ki,ki->", both, sizes[: len(both)]) + late)

    def _recondition(self, gross: float) -> float:
        self._reserve(self.blocks[0].size)
        plain_size = self.size * max(1.0, float(np.abs(self.blocks).max())) ** 4
        given = self._every_step()
        trace = self._move_to_input_normal(given)
        vanishes = trace < 1e-20 * gross < 1e-8 * plain_size  # such as G - G
        if gross > 1e18 * trace and not vanishes:
            # States in other units round differently, which shows what rounding does.
            kept = self.blocks, self._weights
            again = self._move_to_input_normal(rescaled(given, np.linspace(1.1, 1.9, self._n)))
            self.blocks, self._weights = kept
            self.rounding = abs(again - trace) / max(trace, 1e-300)
        if not self.rounding <= MAX_ROUNDING:
            raise SolverError(
                f"On the horizon N = {self._count - 1} the output is a difference of far larger "
                "terms, and rounding would decide its norm. Remove the modes that cancel "
                "(errorsys does so for an observer), use a balanced realisation, or shorten N."
            )
        return trace

    def _move_to_input_normal(self, blocks: Array) -> float:
        with np.errstate(all="ignore"):
            self.blocks = input_normal(blocks, self._n, self._count)
        return self._sweep_energy()

    def _every_step(self) -> Array:
        """The blocks as a stack of one step or of all."""
        is_whole = len(self.blocks) in (1, self._count)
        return self.blocks if is_whole else self.blocks.take(range(self._count), 0, mode="clip")

    def entropy(self, q: float) -> float:
        return self._sweep_riccati(q, _NONE, _NONE) / self.size

    def _sweep_riccati(self, q: float, Rs: Array, gains: Array) -> float:
        total, R = 0.0, np.zeros((self._n, self._n))
        arguments = self._count, self._weights, q, R, Rs, gains
        for start, stop in self._spans:
            total += self._sweeps.riccati_sweep(self.blocks, start, stop, *arguments)
            if total == math.inf:
                break
        return total

    def constant_input_energy(self) -> Array:
        """The matrix ``E`` for which a constant input ``w`` gives the output energy ``w' E w``."""
        X, E = np.zeros((self._n, self._m)), np.zeros((self._m, self._m))
        with np.errstate(all="ignore"):
            for span in self._spans:
                self._sweeps.constant_input_sweep(
                    self.blocks, *span, self._count, self._weights, X, E
                )
            return symmetric(E)

    @cached_property
    def search(self) -> Search:
        # The gain of any one input bounds q: an impulse, or a constant, which is often near worst.
        impulse, constant = float(np.einsum("kii->ki", self._weights[:, :, self._n :]).max()), 0.0
        if self._condition and np.isfinite(E := self.constant_input_energy()).all():
            constant = (1 - 1e-6) * float(np.linalg.eigvalsh(E)[-1]) / self._count
        is_lowpass = constant > 2 * impulse
        return Search(self.entropy, self.mean, 1 / max(impulse, constant), near=is_lowpass)

    def response(self, q: float) -> Response:
        count, n, m = self._count, self._n, self._m
        self._reserve(5 * (n + m) ** 2 + self.blocks[0].size)
        if not len(self._Qs):
            self._sweep_energy(keep=True)
        R, gains = np.empty((count, n, n)), np.empty((count, m, n + m))
        if math.isinf(self._sweep_riccati(q, R, gains)):
            raise SolverError("The worst-case disturbance lies too near the H-infinity limit.")
        P, (means, totals) = np.zeros((2, n, n)), np.empty((2, count, n + m, n + m))
        for start, stop in self._spans:
            self._sweeps.moment_sweep(self.blocks, start, stop, gains, P, means, totals)
        Q = self._Qs.take(np.arange(count)[::-1], 0, mode="clip")
        return Response(self._every_step(), q, Q, R, gains, means, totals)
