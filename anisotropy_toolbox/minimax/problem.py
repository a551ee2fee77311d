"""The filtering problem on plain arrays, in units that make its numbers near one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from control import ControlArgument

from ..numerics.algebraic import state_scales
from ..systems.checks import Array

CLASSES = ("bias", "markov", "any")
Matrices = tuple[Array, Array, Array]


@dataclass(frozen=True, eq=False)
class Problem:
    """``dx/dt = A x + w``, ``y = C x + v + e``; ``[w; v]`` is white with intensity ``W``.

    `sample` gives stacks of ``(A, C, W)`` for a list of times, of length one if `constant`.
    `extra` is the intensity of further white noise on each sensor. If `discrete`, the left side is
    the next state and ``W`` is a covariance.
    """

    sample: Callable[[Array], Matrices]
    constant: bool
    d: Array
    L: Array
    T: float | None
    P0: Array
    noise: str
    discrete: bool = False
    extra: float = 0.0
    _cache: dict[float, Array] = field(default_factory=dict)

    @property
    def n(self) -> int:
        return self.L.shape[1]

    @property
    def p(self) -> int:
        return len(self.d)

    def at(self, times: Array) -> Matrices:
        """``(A, C, W)``, with the axes of `times` in front unless they are constant."""
        if self.constant:
            return self.final
        # A search asks for the same instants again and again, and the user's functions are slow.
        instants, n = times.ravel().tolist(), self.n
        if len(self._cache) * (n + self.p) ** 2 > 1e7:
            self._cache.clear()
        if new := sorted({t for t in instants if t not in self._cache}):
            A, C, W = self.sample(np.array(new))
            self._cache.update(zip(new, np.block([np.block([[A], [C]]), W]), strict=True))
        rows = np.array([self._cache[t] for t in instants]).reshape(*times.shape, n + self.p, -1)
        return rows[..., :n, :n], rows[..., n:, :n], rows[..., n:] + self._extra()

    @cached_property
    def final(self) -> Matrices:
        """``(A, C, W)`` at the end of the horizon."""
        A, C, W = self.sample(np.array([self.T or 0.0]))
        return A[0], C[0], W[0] + self._extra()

    def probes(self) -> Matrices:
        """Stacks of ``(A, C, W)`` across the horizon."""
        return self.sample(np.linspace(0, self.T or 0, 1 if self.constant else 14))

    def _extra(self) -> Array:
        return np.diag(np.r_[np.zeros(self.n), np.full(self.p, self.extra)])

    def mapped(self, U: Array, V: Array, sensors: Array, rate: float = 1.0) -> "Problem":
        """The problem for the states ``U x``, the outputs ``y / sensors`` and the time ``rate t``.

        `V` leads back to the states: ``U V = I``.
        """
        J = np.zeros((len(U) + self.p, self.n + self.p))
        J[: len(U), : self.n] = U / math.sqrt(rate)
        J[len(U) :, self.n :] = np.diag(math.sqrt(rate) / sensors)

        def sample(times: Array) -> Matrices:
            A, C, W = self.sample(times / rate)
            return U @ A @ V / rate, C @ V / sensors[:, None], J @ W @ J.T

        T = None if self.T is None else self.T * rate
        d, L, P0 = self.d / sensors**2, self.L @ V, U @ self.P0 @ U.T
        return Problem(sample, self.constant, d, L, T, P0, self.noise, self.discrete)


@dataclass(frozen=True, eq=False)
class Units:
    """What leads from a scaled problem back to the user's."""

    U: Array
    V: Array
    sensors: Array
    rate: float
    risk: float

    def gain_in(self, K: Array) -> Array:
        return self.U @ K * (self.sensors / self.rate)

    def gain_out(self, K: Array) -> Array:
        return self.V @ K * (self.rate / self.sensors)


def normalise(problem: Problem, U: Array, V: Array) -> tuple[Problem, Units]:
    """The problem in the states ``U x``, balanced by powers of two."""
    part = problem.mapped(U, V, np.ones(problem.p))
    (A, C, W), n = part.probes(), part.n
    variances = np.einsum("kii->ki", W).max(axis=0)
    rates = (_rate(*each, part) for each in zip(A, C, W, strict=True))
    rate = _power_of_two(1 if problem.discrete else max(rates))
    if problem.T is not None and not rate * problem.T < 1e300:
        raise ControlArgument(
            f"T = {problem.T:g} and the time scale of sys are too far apart for floating point. "
            "Change the unit of time, or leave T out for the steady state."
        )
    A, C = np.abs(A).max(axis=0) / rate, np.abs(C).max(axis=0)
    drive = np.sqrt(np.abs(variances[:n] / rate + np.diag(part.P0)))[:, None]
    spread = np.sqrt(part.d + variances[n:] * rate)
    seen = C[spread > 0] / spread[spread > 0, None]
    scales = state_scales(A, drive, seen)
    # A state that no sensor sees is scaled by its weight in the risk.
    weights = (
        part.L / (np.abs(part.L * scales).max() or 1) * (np.abs(seen * scales).max(initial=0) or 1)
    )
    scales = state_scales(A, drive, np.vstack([seen, weights]))
    # With poor sensors, balancing alone would leave the states' variances far below one.
    scales = scales * min(1, _power_of_two((drive[:, 0] / scales).max()))
    sensors = _power_of_two(np.where(spread > 0, spread, (C * scales).max(axis=1)))
    U, V = U / scales[:, None], V * scales
    scaled = problem.mapped(U, V, sensors, float(rate))
    size = float(_power_of_two(np.abs(scaled.L).max()))
    return replace(scaled, L=scaled.L / size), Units(U, V, sensors, float(rate), size * size)


def _power_of_two(value: Any) -> Array:
    return 2.0 ** np.round(np.log2(np.where(value > 0, value, 1)))


def _rate(A: Array, C: Array, W: Array, problem: Problem) -> float:
    """The fastest of the plant's poles and the rates at which its noise outgrows the errors."""
    n, d = problem.n, problem.d
    rates, R = [np.abs(np.linalg.eigvals(A)).max(), 1 / (problem.T or math.inf)], np.diag(W)[n:]
    for k in range(min(n, 4)):
        power = np.einsum("ij,jk,ik->i", C, W[:n, :n], C)
        each = np.minimum((power / d) ** (1 / (2 * k + 1)), (power / R) ** (1 / (2 * k + 2)))
        rates += list(each[np.isfinite(each)])
        C = C @ A
    return float(max(rates))
