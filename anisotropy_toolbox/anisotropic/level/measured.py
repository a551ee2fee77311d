"""Mean anisotropy estimated from a record, with a confidence interval."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension
from scipy import special

from ..._guards import guarded
from ...estimation.estimate import Estimate
from ...systems import checks
from ...systems.checks import Array
from ...systems.signals import signal
from .autoregression import Regression, autoregression
from .confidence import SamplingLaw, truncation
from .innovations import complete_records

MAX_CHANNELS = 50
MAX_VALUES = 10**7
MIN_SAMPLES, SAMPLES_PER_CHANNEL = 100, 50
_EXCESS = 2.0
"""The RMS of whitened innovations past which the stated noise levels are in doubt."""


@dataclass(frozen=True, repr=False)
class AnisotropyEstimate:
    """What `estanisotropy` returns.

    Attributes
    ----------
    a : float
        The estimated mean anisotropy, per step.
    interval : tuple of float
        Its lower and upper confidence limits.
    confidence : float
    order : int
        The order of the autoregressive model behind the estimate.
    """

    a: float
    interval: tuple[float, float]
    confidence: float
    order: int

    def __repr__(self) -> str:
        low, high = self.interval
        return (
            f"<Mean anisotropy {self.a:.4g} per step, "
            f"{100 * self.confidence:g} % interval {low:.4g} to {high:.4g}>"
        )


def estanisotropy(w: Any, *, confidence: float = 0.95) -> AnisotropyEstimate:
    """Estimate the mean anisotropy of a disturbance from a filter's innovations or a record.

    The estimate is ``-1/2 ln det(m E / tr W)``, corrected for bias, where ``W`` is the
    covariance of the ``m`` channels and ``E`` that of the errors of a fitted linear predictor.

    Parameters
    ----------
    w : Estimate, or array_like of shape (channels, time), or DataFrame
        What a Kalman filter's ``run`` returned for a log, which may have gaps. Its innovations give
        the least anisotropy that the log supports, for that filter's model and noise levels.
        For `anikalman` these are the innovations that it would have at ``a = 0``.

        Or the disturbance itself, in the units and at the sample time in which it enters the
        plant, without gaps. Unequal variances count as anisotropy.

        Either needs 100 samples and 50 for each channel, and may have up to 50 channels and ten
        million values.
    confidence : float, optional
        The probability, from 0.5 to 0.999, that the interval covers the true value.

    Returns
    -------
    AnisotropyEstimate
        ``.a`` and ``.interval`` are per step. With a horizon ``N``, multiply them by ``N + 1``.

    Raises
    ------
    ControlArgument
        If the record is too short for its slowest fluctuations, has a channel that is exactly
        predictable, or is a disturbance with a constant offset.

    See Also
    --------
    meananisotropy, anisotropy, anikalman

    References
    ----------
    I. R. Belov, "Anisotropic filtering for linear discrete time-varying systems with
    multiplicative noises", thesis, 2021, equation (1.9).

    Examples
    --------
    >>> import numpy as np, anisotropy_toolbox as at
    >>> noise = np.random.default_rng(0).standard_normal(5000)
    >>> low, high = at.estanisotropy(at.simulate((0.5, 1, 1, 0), noise).outputs).interval
    >>> low < at.meananisotropy((0.5, 1, 1, 0)) < high
    True

    A log that is white noise, as this filter expects:

    >>> estimate = at.kalmem((0, 1, 1, 0, True), 0.5, 0.5).run(None, noise)
    >>> at.estanisotropy(estimate).interval[0]
    0.0
    """
    confidence = checks.scalar(confidence, "confidence", 0.5, 0.999)
    if isinstance(w, Estimate):
        return _of_innovations(_long_enough(complete_records(w)), confidence)
    return _of_record(_record(w), confidence, zero_mean=True)


def _needed_samples(channels: int) -> int:
    return max(MIN_SAMPLES, SAMPLES_PER_CHANNEL * channels)


def _long_enough(records: list[Array]) -> list[Array]:
    """The records of innovations, without those of sensors that rarely gave a sample."""
    long = [record for record in records if record.shape[1] >= _needed_samples(len(record))]
    if not long:
        raise ControlArgument(_too_short(*records[0].shape))
    if rare := sum(map(len, records)) - sum(map(len, long)):
        checks.warn(
            f"{rare} of the measurements have too few samples to show their colour, and are left "
            "out. The noise may have more anisotropy than the others show."
        )
    return [_record(record) for record in long]


def _too_short(channels: int, length: int) -> str:
    return (
        f"w is too short: {channels} channel(s) need at least {_needed_samples(channels)} "
        f"samples; got {length}. Record for longer."
    )


def _of_innovations(records: list[Array], confidence: float) -> AnisotropyEstimate:
    """Add the records' own anisotropies to what their offsets and unequal powers contribute."""
    each = 1 - (1 - confidence) / len(records)
    parts = [_of_record(record, each, zero_mean=False) for record in records]
    m = sum(map(len, records))
    power = sum(np.mean(record**2, axis=1).sum() for record in records) / m
    if power > _EXCESS**2:
        checks.warn(
            f"The innovations are {math.sqrt(power):.3g} times as large as the filter expects. The "
            "anisotropy does not show the size of the noise, and a guarantee grows with it. Check "
            "x0 and P0, and raise QN and RN or fit them with fitnoise."
        )
    uneven = sum(len(part) * math.log(power / part.var(axis=1).mean()) for part in records) / 2
    # On white noise, twice the length times this term is at most a chi-square variable. Its root
    # is a distance, which chance moves by no more than the root of that variable.
    chance = special.chdtri(m + len(records) - 1, (1 - confidence) / 10)
    slack = math.sqrt(chance / (2 * min(record.shape[1] for record in records)))
    distance = math.sqrt(max(uneven, 0))
    low = sum(part.interval[0] for part in parts) + max(distance - slack, 0) ** 2
    high = sum(part.interval[1] for part in parts) + (distance + slack) ** 2
    a = sum(part.a for part in parts) + distance**2
    return AnisotropyEstimate(a, (low, high), confidence, max(part.order for part in parts))


def _of_record(w: Array, confidence: float, *, zero_mean: bool) -> AnisotropyEstimate:
    w, offsets, spread = _standardised(w)
    with guarded("the regression of w on its past"):
        fit = autoregression(w)
    if fit.is_degenerate:
        raise ControlArgument(
            "w must be random in every channel; one follows exactly from the others or from the "
            "past, so the mean anisotropy is infinite. Drop any time column and repeated "
            "channels, or design with a=inf."
        )
    with guarded("for the spectrum of w"):
        law = SamplingLaw.of(fit, spread)
        limits = law.interval(confidence) if law else None
    if law is None or limits is None:
        raise ControlArgument(
            f"w is too short for its slowest fluctuations: its {w.shape[1]} samples give no upper "
            "limit on the anisotropy. Record for longer, or remove any drift, start-up "
            "transient, steady tone or time column."
        )
    if zero_mean:
        _refuse_offset(fit, offsets, spread)
    low, high = limits
    a = min(max(law.observed - law.bias + law.shortfall, low), high)
    return AnisotropyEstimate(a, (low, high + truncation(fit)), confidence, fit.order)


def _record(value: Any) -> Array:
    w = signal(value, "w", missing=True)
    if len(w) > w.shape[1] and not hasattr(value, "columns"):
        w = w.T  # (time, channels) is the only reading that can be long enough
    m, length = w.shape
    if not 0 < m <= MAX_CHANNELS or w.size > MAX_VALUES:
        raise ControlDimension(
            f"w must have from 1 to {MAX_CHANNELS} channels and at most {MAX_VALUES:,} values; "
            f"got {m} channels of {length} samples. Pass a part of the record."
        )
    if length < _needed_samples(m):
        raise ControlArgument(_too_short(m, length))
    if np.isnan(w).any():
        raise ControlArgument(
            f"w must have no gaps; sample {np.isnan(w).any(axis=0).argmax()} is NaN. Pass the "
            "longest complete stretch, or the result of a Kalman filter's run: filling the gaps "
            "would change the anisotropy."
        )
    return w


def _standardised(w: Array) -> tuple[Array, Array, Array]:
    """The channels with mean 0 and variance 1, their means in those units, and the units."""
    constant = np.flatnonzero((w == w[:, :1]).all(axis=1))
    if constant.size:
        raise ControlArgument(
            f"w must be random in every channel; channel {constant[0]} is the constant "
            f"{w[constant[0], 0]:g}, so the mean anisotropy is infinite. Drop that channel, and "
            "treat a constant offset as a known input."
        )
    peak = np.abs(w).max(axis=1)
    w = w / peak[:, None]
    mean, spread = w.mean(axis=1), w.std(axis=1)
    return (w - mean[:, None]) / spread[:, None], mean / spread, spread * peak


def _refuse_offset(fit: Regression, offsets: Array, spread: Array) -> None:
    """Refuse a mean that is neither chance nor below a thousandth of the channel's power."""
    # The variance of a long average is the spectral density at zero over its length.
    variances = np.diag(fit.long_run()) / fit.samples
    chance = special.stdtrit(fit.samples / fit.order, 1e-6) ** 2 * variances
    found = np.flatnonzero(offsets**2 > np.maximum(chance, 1e-3))
    if found.size:
        i = found[0]
        raise ControlArgument(
            f"w must have zero mean; channel {i} has a constant offset of "
            f"{offsets[i] * spread[i]:.3g} against a standard deviation of {spread[i]:.3g}. "
            "Subtract each channel's mean, and give the offset to the plant as a known input "
            "or a state."
        )
