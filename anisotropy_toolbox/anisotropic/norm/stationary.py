"""The Gram operator of a time-invariant system on the infinite horizon."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from ...errors import SolverError
from ...numerics.algebraic import eigenvalues, riccati
from ...numerics.covariances import square_root
from ...numerics.realizations import (
    Matrices,
    balanced,
    block_scales,
    largest_gain,
    peak_gain,
    rescaled,
    responses,
)
from ...numerics.stochastic import moment_solver
from ...numerics.warmup import use_kernels
from ...systems.checks import Array
from ...systems.model import join, split
from .equations import covariance_step, joint_covariance
from .gram import KERNEL_ORDER, MAX_ROUNDING, Gram, Response
from .search import Optimum, Search

_QUICK_ORDER = 64
"""Up to this order, a search that does not know the H-infinity norm is the faster one."""


class UnstableError(Exception):
    """The system is not mean-square stable, so its norm is infinite."""


class StationaryGram(Gram):
    """By Lyapunov and Riccati equations.

    Multiplicative noise only adds white noise to the output, so the system has the Gram operator
    of its mean with the further outputs ``Q^(1/2) [Ai Bi]`` and ``[Ci Di]``. With `condition`,
    that equivalent system replaces it, in balanced coordinates.
    """

    def __init__(self, blocks: Array, n: int, *, condition: bool = True) -> None:
        self._condition = condition
        if condition:
            blocks = rescaled(blocks, block_scales(blocks, n))
        As, Bs, Cs, _ = split(blocks[0], n)
        self._poles = eigenvalues(As[0]) if condition else None
        self._solutions: dict[float, Array] = {}  # Q + R, for each q that doubling has solved
        solve = moment_solver(As.swapaxes(1, 2), self._poles)
        if solve is None:
            raise UnstableError
        outputs = np.concatenate(blocks[0, :, n:])
        if len(As) > 1 or not condition:
            self._Q = solve(np.concatenate(Cs).T @ np.concatenate(Cs))
            outputs = np.concatenate([outputs, *(square_root(self._Q).T @ blocks[0, 1:, :n])])
        if len(outputs) > outputs.shape[1]:
            outputs = np.asarray(np.linalg.qr(outputs, mode="r"))
        A, B, C, D = given = As[0], Bs[0], outputs[:, :n], outputs[:, n:]
        if condition:
            (A, B, C, D), self._Q = balanced(A, B, C, D)
            blocks = join(A, B, C, D)[None, None]
        self.blocks, self.size, self._system = blocks, B.shape[1], (A, B, C, D)
        with np.errstate(over="ignore", invalid="ignore"):
            energy = float(np.sum(self._Q @ B * B) + np.sum(D * D))
        if not abs(energy) < 1e305:
            raise SolverError("The output energy overflows. Rescale the inputs or the outputs.")
        self.mean = max(energy, 0.0) / self.size
        if condition and n:
            self._measure_rounding(given)

    @cached_property
    def _angles(self) -> Array:
        """The frequencies of the least damped poles."""
        poles = eigenvalues(self._system[0]) if self._poles is None else self._poles
        poles = poles[poles.imag >= 0]
        return np.angle(poles[np.argsort(np.abs(poles))[-3:]])

    def _measure_rounding(self, given: Matrices) -> None:
        """Compare the balanced system with the given one, where they are most sensitive."""
        (expected, gross), (found, gain) = responses(*given, self._angles), self._resonances
        if gain > 1e-10 * gross:  # or it vanishes, as G - G does
            self.rounding = float(np.abs(found - expected).max()) / gain
        if not self.rounding <= MAX_ROUNDING:
            raise SolverError(
                "The realisation is so ill-conditioned that rounding would decide its norm, as "
                "with a polynomial that has many close roots. Build it from low-order sections."
            )

    def _solve(self, q: float) -> tuple[Array, Array, Array, Array]:
        """``Q + R``, ``L``, and the eigenvalues and vectors of ``I - V``."""
        A, B, C, D = self._system
        X, L = self._solutions.get(q), None
        if X is None:
            unit = 1.0  # scales the state so that B and sqrt(q) C have the same size
            if B.any() and C.any():
                unit = math.sqrt(math.sqrt(q) * np.linalg.norm(C) / np.linalg.norm(B))
            qC, qD = C * (math.sqrt(q) / unit), D * math.sqrt(q)
            X, K = riccati(A, B * unit, qC.T @ qC, qD.T @ qD - np.eye(self.size), qC.T @ qD, True)
            X, L = X * (unit**2 / q), -K * unit
        values, vectors = np.linalg.eigh(q * (D.T @ D + B.T @ X @ B))
        if not values[-1] < 1:
            raise SolverError("The worst-case disturbance lies too near the H-infinity limit.")
        if L is None:
            L = q * vectors / (1 - values) @ vectors.T @ (B.T @ X @ A + D.T @ C)
        return X, L, values, vectors

    @cached_property
    def _form(self) -> tuple[Array, Array]:
        A, B, C, D = self._system
        outputs = np.hstack([C, D])
        return np.ascontiguousarray(np.hstack([A, B])), outputs.T @ outputs

    def _quick_entropy(self, q: float) -> float:
        """By the compiled doubling, where that applies and can tell."""
        n = len(self._Q)
        if n + self.size > KERNEL_ORDER or not use_kernels("norm", 5e-4 + 2e-7 * n**3):
            return self.entropy(q)
        from .doubling_kernel import doubled_entropy

        X = np.empty((n, n))
        found = doubled_entropy(*self._form, q, X)
        if math.isfinite(found):
            self._solutions[q] = X
        return self.entropy(q) if math.isnan(found) else found / self.size

    def entropy(self, q: float) -> float:
        try:
            return -float(np.log1p(-self._solve(q)[2]).mean())
        except SolverError:
            return math.inf

    @cached_property
    def _edge(self) -> float:
        return 1 / max(peak_gain(*self._system) ** 2, self.mean)

    @cached_property
    def _resonances(self) -> tuple[Array, float]:
        """The response at the least damped poles, and a gain that is as a rule near the peak."""
        found = responses(*self._system, self._angles)[0]
        return found, max(largest_gain(found), math.sqrt(self.mean))

    @cached_property
    def search(self) -> Search:
        return Search(self.entropy, self.mean, self._edge, known=True, root=len(self._Q) > 0)

    def optimum(self, a: float, tolerance: float = 1e-8, guess: float = 0.0) -> Optimum:
        # Well inside the H-infinity limit, a small system need not pay to find that limit.
        n = len(self._Q)
        if n and (guess or n <= _QUICK_ORDER) and 0 < a < 2 * self.size and self.mean > 0:
            with suppress(SolverError):
                alpha, ceiling = 2 * a / self.size, math.inf if guess else self._resonances[1] ** -2
                search = Search(self._quick_entropy, self.mean, ceiling, root=True)
                start = guess or 0.97 * min(ceiling, math.sqrt(alpha) / self.mean)
                found = search.minimize(alpha, tolerance, start)
                if found.q < found.ceiling * (1 - 1e-6):
                    return found
        found = super().optimum(a, tolerance, guess)
        if self._condition and found.q and found.ceiling < self._edge * (1 - 1e-6):
            raise SolverError(
                "The Riccati equation and the frequency response disagree on the H-infinity "
                f"norm: {found.ceiling**-0.5:.7g} against {self._edge**-0.5:.7g}. The system is "
                "ill-conditioned: reduce it, or give a finite horizon N."
            )
        return found

    def response(self, q: float) -> Response:
        A, B, _, _ = self._system
        n, m = B.shape
        X, L, values, vectors = self._solve(q) if q else (self._Q, 0 * B.T, np.zeros(m), np.eye(m))
        gains = np.hstack([L, vectors / np.sqrt(1 - values) @ vectors.T])
        solve = moment_solver((A + B @ L)[None])
        if solve is None:
            raise SolverError("The worst-case disturbance lies too near the H-infinity limit.")
        means = joint_covariance(solve(B @ gains[:, n:] @ gains[:, n:].T @ B.T), gains)
        totals, noise = means.copy(), self.blocks[0, 1:, :n]
        if len(noise):
            solve = moment_solver(self.blocks[0, :, :n, :n])
            if solve is None:
                raise UnstableError
            totals[:n, :n] += solve(covariance_step(noise, means))
        stacks = (part[None] for part in (self._Q, X - self._Q, gains, means, totals))
        return Response(self.blocks, q, *stacks)
