"""Least-squares fits of ``w(k) = c + A_1 w(k-1) + ... + A_p w(k-p) + e(k)`` to a record."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from ...systems.checks import Array

SAMPLES_PER_COEFFICIENT = 10
_MAX_ORDER = 128
_MAX_COEFFICIENTS = 400  # in the equation of one channel
_BLOCK = 4096  # samples or frequencies in memory at a time


def _triangular(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows, mode="r"))


@dataclass(frozen=True, eq=False)
class Regression:
    """The triangular factor `R` of `samples` rows ``[1, w(k-1), ..., w(k-order), w(k)]``.

    Its leading columns hold the fit of every lower order to the same samples.
    """

    R: Array
    channels: int
    samples: int

    @classmethod
    def of(cls, w: Array, order: int) -> "Regression":
        # QR, because the normal equations lose the innovations of a smooth record.
        m = len(w)
        windows = sliding_window_view(w, order + 1, axis=1).transpose(1, 2, 0)
        lags = [*range(order - 1, -1, -1), order]
        R = np.zeros((0, 1 + m * (order + 1)))
        for start in range(0, len(windows), _BLOCK):
            rows = windows[start : start + _BLOCK, lags].reshape(-1, m * (order + 1))
            R = _triangular(np.vstack([R, np.insert(rows, 0, 1, axis=1)]))
        return cls(R, m, len(windows))

    @property
    def order(self) -> int:
        return (len(self.R) - 1) // self.channels - 1

    @property
    def is_degenerate(self) -> bool:
        """Whether a channel of unit variance follows from the other columns, up to rounding."""
        return bool(np.abs(np.diag(self.R)).min() <= 1e-12 * math.sqrt(self.samples))

    @property
    def drowns_in_rounding(self) -> bool:
        """Whether the coefficients, huge for a very smooth record, round off to its innovations."""
        rounding = np.finfo(float).eps * np.abs(self.coefficients()).sum(axis=1)
        return bool(np.any(rounding > 1e-2 * np.linalg.norm(self.residual(self.order), axis=0)))

    def residual(self, order: int) -> Array:
        """A triangular ``F`` such that ``F'F`` is the mean square of that order's residuals."""
        tail = self.R[1 + self.channels * order :, -self.channels :]
        return _triangular(tail) / math.sqrt(self.samples)

    def logdet(self, order: int) -> float:
        """``ln det`` of the mean square of that order's residuals."""
        return 2 * float(np.log(np.abs(np.diag(self.residual(order)))).sum())

    def coefficients(self) -> Array:
        """``[A_1 ... A_p]``."""
        m = self.channels
        return linalg.solve_triangular(self.R[:-m, :-m], self.R[:-m, -m:])[1:].T

    def bandwidth(self) -> float:
        """The width of the sharpest spectral peak, from the pole nearest to the circle."""
        companion = np.eye(self.channels * self.order, k=-self.channels)
        companion[: self.channels] = self.coefficients()
        return float(np.abs(np.abs(np.linalg.eigvals(companion)) - 1).min())

    def long_run(self) -> Array:
        """The spectral density at frequency zero."""
        return next(self.spectrum(np.zeros(1)))[0].real

    def spectrum(self, frequencies: Array) -> Iterator[Array]:
        """The model's spectral density, in stacks of consecutive frequencies."""
        m, p = self.channels, self.order
        A = self.coefficients().reshape(m, p, m).swapaxes(0, 1)
        noise = self.residual(p).T
        for block in np.array_split(frequencies, 1 + len(frequencies) * m // _BLOCK):
            delays = np.exp(-1j * np.outer(block, np.arange(1, p + 1)))
            G = np.linalg.solve(np.eye(m) - np.tensordot(delays, A, 1), noise[None])
            yield G @ G.conj().swapaxes(1, 2)


def autoregression(w: Array) -> Regression:
    """A fit of a deliberately generous order: twice Hannan and Quinn's, and more for long records.

    An order chosen to fit best would make chance correlations look significant, and one that
    is too low would hide real ones. Coefficients to spare only add a bias that is known.
    """
    m, length = w.shape
    highest = min(_MAX_ORDER, _MAX_COEFFICIENTS // m, length // (SAMPLES_PER_COEFFICIENT * m))
    lowest = min(highest, max(2, round(math.log(length) / math.sqrt(m))))
    penalty = 2 * math.log(math.log(length)) * m**2
    tried = lowest
    while True:  # the order tried doubles until it is the highest
        fit = Regression.of(w, tried)
        if fit.is_degenerate:
            return fit
        scores = [fit.samples * fit.logdet(p) + penalty * p for p in range(tried + 1)]
        order = min(highest, max(lowest, 2 * int(np.argmin(scores))))
        # Looking well past the order chosen finds an echo or a season after a quiet stretch.
        if tried >= min(highest, max(2 * order, 32 // m)):
            break
        tried = min(highest, max(2 * tried, 32 // m))
    fit = fit if order == tried else Regression.of(w, order)
    while fit.order > 2 and not fit.is_degenerate and fit.drowns_in_rounding:
        fit = Regression.of(w, 3 * fit.order // 4)
    return fit
