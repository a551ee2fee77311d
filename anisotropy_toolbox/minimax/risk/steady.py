"""The steady-state risk of a constant gain, and its gradient."""

import math
from contextlib import suppress

import numpy as np
from scipy.linalg import lapack

from ...errors import SolverError
from ...numerics.algebraic import is_stable, lyapunov, symmetric
from ...numerics.tolerances import CANCELLATION
from ...systems.checks import Array
from ..equations import markov_gains, white_intensity
from ..problem import Problem
from .bounded import Assessment, bounded_term, worst_rates, worst_sign
from .collocation import Sweep, cell_limit, modal_widths

# The search weighs every state, and drives it with noise, by at least this much. Otherwise a mode
# that the risk ignores can drift to the edge of stability, where rounding decides the risk.
_BARRIER = 1e-12


class _Schur:
    """One Schur form of `F` for its poles and both its Lyapunov equations, which are not checked.

    That is for the search alone: `Steady.assess` solves them again, with checks.
    """

    def __init__(self, F: Array) -> None:
        if not np.isfinite(F).all():
            raise np.linalg.LinAlgError
        balanced, _, _, scales, _ = lapack.dgebal(F, scale=1, permute=0)
        self._T, _, real, imaginary, U, *_ = lapack.dgees(lambda *_: 0, balanced)
        self._right, self._left = U * scales[:, None], U / scales[:, None]
        self.poles = real + 1j * imaginary

    def lyapunov(self, Q: Array, transposed: bool) -> Array:
        """Solve ``F X + X F' + Q = 0``, or with ``F'`` in the place of ``F``."""
        into, back = (self._right, self._left) if transposed else (self._left, self._right)
        flags = "TN" if transposed else "NT"
        X, scale, _ = lapack.dtrsyl(self._T, self._T, into.T @ Q @ into, *flags)
        return symmetric(back @ X @ back.T) / -scale


class Steady:
    """The risk as a function of `K`, a stack of one gain."""

    knots = np.zeros(1)

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._cells = cell_limit(problem.n * problem.p)
        self._may_ring = problem.noise == "any" and len(problem.L) < problem.n

    def __call__(self, K: Array, smoothing: float = 0.0) -> tuple[float, Array]:
        """The risk and its gradient; infinite unless the filter is stable."""
        problem, K = self.problem, K[0]
        (A, C, W), L, d = problem.final, problem.L, problem.d
        F = A - K @ C
        schur = _Schur(F)
        poles = schur.poles
        if not poles.real.max() < -CANCELLATION * max(np.abs(poles).max(), 1):
            return math.inf, np.zeros((1, *K.shape))
        identity = np.eye(len(K))
        weight, J = L.T @ L + _BARRIER * identity, np.hstack([identity, -K])
        X = schur.lyapunov(weight, transposed=True)
        drive, by_K = J @ W @ J.T + _BARRIER * identity, -2 * X @ J @ W[:, len(K) :]
        if problem.noise == "any" and len(L) < len(d):  # L exp(F s) is the narrower factor.
            sweep, widths = self._response(F.T, L.T, poles)
            Y = sweep.values.reshape(-1, len(K))
            h = (K.T @ Y.T).reshape(len(d), *sweep.values.shape[:3])
            risk, by_h = bounded_term(h, widths, d, "any", smoothing)
            by_h = by_h.reshape(len(d), -1)
            by_F = sweep.pull_back((K @ by_h).T.reshape(sweep.values.shape))[0]
            by_K = by_K + (by_h @ Y).T
        elif problem.noise == "any":
            sweep, widths = self._response(F, K, poles)
            risk, by_h = bounded_term(
                sweep.values.transpose(2, 0, 1, 3) @ L.T, widths, d, "any", smoothing
            )
            by_F, by_start = sweep.pull_back((by_h @ L).transpose(1, 2, 0, 3))
            by_F, by_K = by_F.T, by_K + by_start.T
        elif problem.noise == "bias":
            M = np.linalg.solve(-F, K)  # the filter's static gain
            adjoint = np.linalg.solve(-F.T, (L.T @ (L @ M) + _BARRIER * M) * d)
            risk = float((((L @ M) ** 2).sum(axis=0) + _BARRIER * (M**2).sum(axis=0)) @ d)
            by_F, by_K = 2 * adjoint @ M.T, by_K + 2 * adjoint
        else:
            rates = _rates(F, K, X, poles)
            Z, adjoint = markov_gains(F, K, rates) * d, markov_gains(F.T, X @ K, rates)
            risk, drive = 0.0, drive + Z @ K.T + K @ Z.T
            by_F, by_K = 2 * adjoint @ Z.T, by_K + 2 * (X @ Z + adjoint * d)
        P = schur.lyapunov(drive, transposed=False)
        return risk + float(np.vdot(weight, P)), (by_K - (by_F + 2 * X @ P) @ C.T)[None]

    def prepare(self, K: Array) -> Array:
        """``integral Phi' L' L Phi``: how much a change of each row of the gain matters."""
        if self._may_ring:
            self._limit_mesh(K[0])
        return self._gramian(K)

    def _gramian(self, K: Array) -> Array:
        (A, C, _), L = self.problem.final, self.problem.L
        return lyapunov((A - K[0] @ C).T, L.T @ L, discrete=False)[None]

    def _limit_mesh(self, K: Array) -> None:
        """Refuse from here on the gains that need a far finer mesh than this one, or than none.

        Modes that `L` ignores cost nothing if they ring, so a descent would drift into that.
        """
        (A, C, _), counts = self.problem.final, []
        for F in (A - K @ C, A):
            with suppress(SolverError):
                if is_stable(F, discrete=False):
                    counts.append(len(self._mesh(np.linalg.eigvals(F))))
        self._cells = min(self._cells, 2 * max(counts, default=self._cells) + 20_000 // K.size)
        self._may_ring = False

    def assess(self, K: Array, noise: str) -> Assessment:
        """The checked risk of a stabilising gain."""
        (A, C, W), L, d, gain = self.problem.final, self.problem.L, self.problem.d, K[0]
        F = A - gain @ C
        poles, rates = np.linalg.eigvals(F), np.zeros(len(d))
        X, drive = self._gramian(K)[0], white_intensity(gain, W)
        if noise == "markov":
            rates = _rates(F, gain, X, poles)
        # Constant errors are kept out of the Lyapunov equation, which would lose digits on them.
        Z = markov_gains(F, gain, rates) * np.sqrt(d) * (noise != "any")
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
        """``(exp(F s) K)'`` until it has died out."""
        widths = np.repeat(self._mesh(poles) / pieces, pieces)
        return Sweep(F.T, widths, K.T), widths

    def _mesh(self, poles: Array) -> Array:
        """Cells that outlast the response, even along a chain of equal poles."""
        return modal_widths(poles, (40 + 3 * len(poles)) / -poles.real.max(), self._cells)


def _rates(F: Array, K: Array, X: Array, poles: Array) -> Array:
    def variance(sensors: Array, rates: Array) -> Array:
        return 2 * ((X @ K)[:, sensors] * markov_gains(F, K[:, sensors], rates)).sum(axis=0)

    return worst_rates(variance, K.shape[1], np.abs(poles).min(), np.abs(poles).max())
