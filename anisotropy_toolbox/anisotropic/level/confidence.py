"""The sampling error of a mean anisotropy estimated by autoregression."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import brentq

from ...systems.checks import Array
from .autoregression import Regression
from .gaussian import from_spreads


def truncation(fit: Regression) -> float:
    """An allowance for the anisotropy that lies beyond the model's order.

    A zero on the unit circle is the slowest case: the part beyond order p falls as 1/p, and so
    equals what the last half of the lags added, over and above chance.
    """
    half = fit.order // 2
    gained = (fit.logdet(half) - fit.logdet(fit.order)) / 2
    return max(0.0, gained - _white_moments(fit, fit.order)[0] + _white_moments(fit, half)[0])


def _white_moments(fit: Regression, order: int) -> tuple[float, float]:
    """The mean and variance of the uncorrected estimate on white noise, from Wishart's law."""
    m, n = fit.channels, fit.samples
    trace, determinant = m * (n - 1) / 2, (n - 1 - m * order - np.arange(m)) / 2
    mean = m * (special.digamma(trace) - math.log(m)) - special.digamma(determinant).sum()
    variance = special.polygamma(1, determinant).sum() - m**2 * special.polygamma(1, trace)
    return float(mean) / 2, float(variance) / 4


@dataclass(frozen=True)
class SamplingLaw:
    """How the uncorrected estimate is distributed, as a function of the true value.

    On white noise it is a scaled chi-square of mean `bias` and variance `white_variance`.
    Colour adds a noncentral part. At the true value `observed`, that part has the variance
    `colour_variance` and a mean that is too low by `shortfall`.
    """

    channels: int
    observed: float
    bias: float
    white_variance: float
    colour_variance: float
    shortfall: float

    @classmethod
    def of(cls, fit: Regression, spread: Array) -> "SamplingLaw | None":
        """The law for channels in units of `spread`; None if the record is not stationary."""
        m = fit.channels
        sizes = np.linalg.norm(fit.residual(0), axis=0)
        observed = from_spreads(spread * sizes, fit.logdet(fit.order) - 2 * np.log(sizes).sum())
        # Whittle's variance: the mean over frequency of |m S / tr W - I|^2 / (2 samples).
        count = 256 + math.ceil(4 / max(fit.bandwidth(), 1 / fit.samples))
        weights = np.outer(spread / spread.max(), spread / spread.max())
        power = square = 0.0
        for S in fit.spectrum((np.arange(count) + 0.5) * math.pi / count):
            power += np.einsum("kii->", S * weights).real / count
            square += np.sum(np.abs(S * weights) ** 2) / count
        if not 0.5 < power / (np.diag(weights) @ sizes**2) < 2:
            return None
        variance = max(0.0, m**2 * square / power**2 - m) / (2 * fit.samples)
        # Removing the mean takes away some slow power, and the logarithm is concave.
        slow = np.trace(fit.long_run() * weights) / power
        shortfall = m * (slow - 1) / (2 * fit.samples) + variance / m
        white = _white_moments(fit, fit.order)
        return cls(m, max(observed, 1e-12), *white, float(variance), float(shortfall))

    def probability(self, value: float, a: float) -> float:
        """The chance of an estimate below `value` if the truth is `a`, from three cumulants."""
        # The variance grows as exp(2 a / m) - 1, exactly so for first-order noise.
        x, x0 = 2 * a / self.channels, 2 * self.observed / self.channels
        growth = math.exp(x - x0) * math.expm1(-x) / math.expm1(-x0)
        colour = self.colour_variance * growth
        mean = a + self.bias - self.shortfall * min(growth, 1)
        variance = self.white_variance + colour
        third = self.white_variance / self.bias * (2 * self.white_variance + 3 * colour)
        scale = third / (2 * variance)
        shape = variance / scale**2
        return float(special.gammainc(shape, max(0.0, shape + (value - mean) / scale)))

    def interval(self, confidence: float) -> tuple[float, float] | None:
        """The true values under which the estimate is in neither tail; None if unbounded."""
        tail = (1 - confidence) / 2
        # A record that is whiter than average by chance must not shrink the interval to nothing.
        value = max(self.observed, self.bias)
        # Past this the spread outgrows the distance, so larger values are no less likely.
        farthest = value + self.channels
        if self.probability(value, farthest) > tail:
            return None
        low = 0.0
        if self.probability(self.observed, 0) > 1 - tail:
            low = self._solve(self.observed, 1 - tail, 0, farthest)
        return low, self._solve(value, tail, low, farthest)

    def _solve(self, value: float, chance: float, low: float, high: float) -> float:
        return float(brentq(lambda a: self.probability(value, a) - chance, low, high))
