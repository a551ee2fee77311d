"""The Gram matrix on the horizon ``k = 0..N``."""

import math
from functools import cached_property

import numpy as np

from ...errors import SolverError
from ...numerics.realizations import connected, input_normal, rescaled
from ...systems import checks
from ...systems.checks import Array
from .gram import MAX_ROUNDING, Gram, Response
from .search import Search

_NONE = np.empty((0, 0, 0))


class FiniteGram(Gram):
    """By the compiled sweeps. With `condition`, it may move to better state coordinates."""

    def __init__(self, blocks: Array, n: int, N: int, *, condition: bool = True) -> None:
        from . import riccati_kernel as sweeps

        if condition:  # an unstable mode that plays no part would still overflow
            blocks, n = connected(blocks, n)
        self._sweeps, self._n, self._count, self._condition = sweeps, n, N + 1, condition
        self._m = blocks.shape[3] - n
        self.blocks, self.size = np.ascontiguousarray(blocks), self._m * self._count
        self._reserve(self._m * blocks.shape[3] + n)
        variances = np.empty((self._count if condition else 0, n))
        if condition:
            variances = variances[: sweeps.reach_sweep(self.blocks, variances)]
        trace, gross = self._sweep_energy(variances)
        if gross > 1e7 * trace:
            trace = self._recondition(gross)
        self.mean = max(trace, 0.0) / self.size

    def _reserve(self, floats_per_step: int) -> None:
        checks.memory(
            self._count * floats_per_step,
            f"The horizon N = {self._count - 1}",
            "Shorten it, or leave N out for a time-invariant system.",
        )

    def _sweep_energy(self, variances: Array, Q: Array = _NONE) -> tuple[float, float]:
        weights = np.empty((self._count, self._m, self._n + self._m))
        filled, trace, gross = self._sweeps.energy_sweep(
            self.blocks, self._count, variances, weights, Q
        )
        if not abs(trace) < 1e305:
            raise SolverError(
                f"The output energy overflows on the horizon N = {self._count - 1}, after about "
                f"{filled} steps: the system is unstable or badly scaled. Shorten N."
            )
        self._weights = weights[:filled]
        return trace, gross

    def _recondition(self, gross: float) -> float:
        self._reserve(self.blocks[0].size)
        plain_size = self.size * max(1.0, float(np.abs(self.blocks).max())) ** 4
        given = self.blocks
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
        return self._sweep_energy(np.empty((0, self._n)))[0]

    def entropy(self, q: float) -> float:
        sweep = self._sweeps.riccati_sweep
        return sweep(self.blocks, self._count, self._weights, q, _NONE, _NONE) / self.size

    @cached_property
    def search(self) -> Search:
        # The gain of any one input bounds q: an impulse, or a constant, which is often near worst.
        gain = float(np.einsum("kii->ki", self._weights[:, :, self._n :]).max())
        if self._condition:
            steady = self._sweeps.steady_energy(self.blocks, self._count, self._weights)
            if np.isfinite(steady).all():
                gain = max(gain, (1 - 1e-6) * np.linalg.eigvalsh(steady)[-1] / self._count)
        return Search(self.entropy, self.mean, 1 / float(gain))

    def response(self, q: float) -> Response:
        count, n, m = self._count, self._n, self._m
        self._reserve(5 * (n + m) ** 2 + self.blocks[0].size)
        Q, R, gains = np.empty((count, n, n)), np.empty((count, n, n)), np.empty((count, m, n + m))
        means, totals = np.empty((2, count, n + m, n + m))
        self._sweep_energy(np.empty((0, n)), Q)
        if math.isinf(self._sweeps.riccati_sweep(self.blocks, count, self._weights, q, R, gains)):
            raise SolverError("The worst-case disturbance lies too near the H-infinity limit.")
        self._sweeps.shaping_gains(gains, q)
        self._sweeps.moment_sweep(self.blocks, gains, means, totals)
        return Response(self.blocks, q, Q, R, gains, means, totals)
