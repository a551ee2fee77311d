"""The coefficients of a free filter."""

from dataclasses import dataclass

import numpy as np

from ...systems.checks import Array


@dataclass(frozen=True, eq=False, repr=False)
class Taps:
    """The weights that a ``form="free"`` filter gives the past measurements.

    With no known inputs, the estimate of ``L x`` is ::

        sum_j values[..., j] y(t - lags[j])
              + means[..., j] (the mean of y from t - lags[j] to t - lags[j - 1])
        + adjoints[..., -1] xhat(t - lags[-1])

    Attributes
    ----------
    lags : ndarray
        Increasing from 0, in the plant's unit of time.
    values, means : ndarray, shape (rows of L, sensors, lags)
        `means` is zero in discrete time, and for a sensor without white noise.
    gain : ndarray, shape (states, sensors)
        That of the observer whose state is ``xhat``. It is zero for a stable plant, unless some
        ``d`` is zero.
    adjoints : ndarray, shape (rows of L, states, lags)
        The taps up to ``lags[j]`` leave ``adjoints[..., j] x(t - lags[j])`` of ``L x(t)``
        unestimated, apart from noise.
    filler : ndarray, shape (states, sensors)
        The gain of the Kalman filter whose prediction replaces a missing measurement.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> K = at.minimaxfilt((-1, 1, 1, 0), 1, 0.3, form="free").K
    >>> K.lags, K.values
    (array([0.]), array([[[0.625]]]))
    """

    lags: Array
    values: Array
    means: Array
    gain: Array
    adjoints: Array
    filler: Array

    def __repr__(self) -> str:
        count = np.count_nonzero((self.values != 0).any(axis=(0, 1)) | self.means.any(axis=(0, 1)))
        return f"<Taps at {count} lags up to {self.lags[-1]:g}>"
