"""The steady-state risk of a constant gain, and its gradient."""

import math
from contextlib import suppress

import numpy as np

from ...errors import SolverError
from ...numerics.algebraic import lyapunov, symmetric
from ...systems.checks import Array
from ..problem import Problem
from .bounded import Assessment, share, worst_rates, worst_sign
from .collocation import Sweep, cell_limit, modal_widths

# The search weighs every state, and drives it with noise, by at least this much. Otherwise a mode
# that the risk ignores can drift to the edge of stability, where rounding decides the risk.
_BARRIER = 1e-12


class Steady:
    """The risk as a function of `K`, a stack of one gain."""

    knots = np.zeros(1)

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._cells = cell_limit(problem.n * problem.p)

    def __call__(self, K: Array, blur: float = 0.0) -> tuple[float, Array]:
        """The risk and its gradient; infinite unless the filter is stable."""
        problem, K = self.problem, K[0]
        (A, C, W), L, d = problem.final, problem.L, problem.d
        F = A - K @ C
        poles = np.linalg.eigvals(F)
        if poles.real.max() >= -1e-13 * max(np.abs(poles).max(), 1):
            return math.inf, np.zeros((1, *K.shape))
        identity = np.eye(len(K))
        weight, J = L.T @ L + _BARRIER * identity, np.hstack([identity, -K])
        X = lyapunov(F.T, weight, discrete=False)
        drive, by_K = J @ W @ J.T + _BARRIER * identity, -2 * X @ J @ W[:, len(K) :]
        if problem.noise == "any":
            sweep, widths = self._response(F, K, poles)
            risk, by_h = share(sweep.values.transpose(2, 0, 1, 3) @ L.T, widths, d, "any", blur)
            by_F, by_start = sweep.pull_back((by_h @ L).transpose(1, 2, 0, 3))
            by_F, by_K = by_F.T, by_K + by_start.T
        elif problem.noise == "bias":
            M = np.linalg.solve(-F, K)  # the filter's static gain
            adjoint = np.linalg.solve(-F.T, (L.T @ (L @ M) + _BARRIER * M) * d)
            risk = float((((L @ M) ** 2).sum(axis=0) + _BARRIER * (M**2).sum(axis=0)) @ d)
            by_F, by_K = 2 * adjoint @ M.T, by_K + 2 * adjoint
        else:
            rates = _rates(F, K, X, poles)
            Z, adjoint = _resolved(F, K, rates) * d, _resolved(F.T, X @ K, rates)
            risk, drive = 0.0, drive + Z @ K.T + K @ Z.T
            by_F, by_K = 2 * adjoint @ Z.T, by_K + 2 * (X @ Z + adjoint * d)
        P = lyapunov(F, drive, discrete=False)
        return risk + float(np.vdot(weight, P)), (by_K - (by_F + 2 * X @ P) @ C.T)[None]

    def settle(self, K: Array) -> Array:
        """``integral Phi' L' L Phi``: how much a change of each row of the gain matters."""
        (A, C, _), L = self.problem.final, self.problem.L
        return lyapunov((A - K[0] @ C).T, L.T @ L, discrete=False)[None]

    def ration(self, K: Array) -> None:
        """Refuse from now on the gains whose response needs a far finer mesh than this one's."""
        A, C, _ = self.problem.final
        F = A - K[0] @ C
        with suppress(SolverError):
            widths = self._response(F, K[0], np.linalg.eigvals(F))[1]
            self._cells = min(self._cells, 2 * len(widths) + 100)

    def assess(self, K: Array, noise: str) -> Assessment:
        """The checked risk of a stabilising gain."""
        (A, C, W), L, d, gain = self.problem.final, self.problem.L, self.problem.d, K[0]
        F, J = A - gain @ C, np.hstack([np.eye(len(gain)), -gain])
        poles, rates = np.linalg.eigvals(F), np.zeros(len(d))
        X, drive = self.settle(K)[0], J @ W @ J.T
        if noise == "markov":
            rates = _rates(F, gain, X, poles)
        # Constant errors are kept out of the Lyapunov equation, which would lose digits on them.
        Z = _resolved(F, gain, rates) * np.sqrt(d) * (noise != "any")
        drive += 2 * symmetric(Z * np.sqrt(d) * (rates > 0) @ gain.T)
        P, lasting = lyapunov(F, drive, discrete=False), Z[:, rates == 0]
        white, previous = float(np.vdot(L @ P, L)), math.inf
        risk = white + float(np.vdot(L @ lasting, L @ lasting))
        if abs(white - np.vdot(X, drive)) > 1e-6 * risk + 1e-14 * np.abs(drive).max():
            raise SolverError(
                "Rounding errors swamp the risk: the filter is too close to unstable. Give T."
            )
        if noise != "any":
            return Assessment(risk, risk, rates, P + lasting @ lasting.T)
        for pieces in (1, 2, 4):
            sweep, widths = self._response(F, gain, poles, pieces)
            bound, reached, added = worst_sign(sweep.values.transpose(2, 0, 1, 3), L, widths, d)
            if abs(bound - previous) <= 1e-7 * (white + bound):
                return Assessment(white + bound, white + reached, rates, P + added)
            previous = bound
        raise SolverError("The risk changes with the integration step. Rescale or reduce sys.")

    def _response(self, F: Array, K: Array, poles: Array, pieces: int = 1) -> tuple[Sweep, Array]:
        """``(exp(F s) K)'`` until it has died out, even along a chain of equal poles."""
        widths = modal_widths(poles, (40 + 3 * len(F)) / -poles.real.max(), self._cells)
        widths = np.repeat(widths / pieces, pieces)
        return Sweep(F.T, widths, K.T), widths


def _resolved(F: Array, K: Array, rates: Array) -> Array:
    """The columns ``(rate_i I - F)^-1 k_i``: the covariances of the error with Markov errors."""
    if not rates.any():
        return np.linalg.solve(-F, K)
    return np.linalg.solve(rates[:, None, None] * np.eye(len(F)) - F, K.T[:, :, None])[:, :, 0].T


def _rates(F: Array, K: Array, X: Array, poles: Array) -> Array:
    def variance(sensors: Array, rates: Array) -> Array:
        return 2 * ((X @ K)[:, sensors] * _resolved(F, K[:, sensors], rates)).sum(axis=0)

    return worst_rates(variance, K.shape[1], np.abs(poles).min(), np.abs(poles).max())
