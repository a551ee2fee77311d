"""The observer's risk in plain NumPy, as in Egorov and Yakupov (2008).

The plant is ``dx/dt = A x + w``, ``y = C x + v + e``, where ``[w; v]`` is white with the intensity
`W` and ``E e_i^2 <= d_i``. The error of the observer (3) has the dynamics ``F = A - K C``, (4).
"""

import numpy as np

from ..numerics.algebraic import lyapunov
from ..systems.checks import Array


def white_intensity(K: Array, W: Array) -> Array:
    """That of ``w - K v``, which drives the error: the paper's ``G G'``, with the sensors' part."""
    J = np.hstack([np.eye(len(K)), -K])
    return J @ W @ J.T


def markov_gains(F: Array, K: Array, rates: Array) -> Array:
    """The columns ``integral exp((F - rate_i) t) dt k_i``, for errors with the correlation rates.

    For a bias the rates are zero, and this is the filter's static gain, the integral in (17).
    """
    if not rates.any():
        return np.linalg.solve(-F, K)
    return np.linalg.solve(rates[:, None, None] * np.eye(len(F)) - F, K.T[:, :, None])[:, :, 0].T


def bias_risk(A: Array, C: Array, W: Array, d: Array, L: Array, K: Array) -> float:
    """The risk (10) of the steady covariance (17), for constant errors."""
    F = A - K @ C
    M = markov_gains(F, K, np.zeros(len(d)))
    P = lyapunov(F, white_intensity(K, W), discrete=False) + M @ np.diag(d) @ M.T
    return float(np.trace(L @ P @ L.T))


def markov_term(h: Array, lags: Array, rate: float) -> float:
    """What one sensor's unit Markov error adds to the risk, (7) in (10).

    ``h[j]`` is the impulse response from that sensor at ``lags[j]``, times its quadrature weight.
    """
    correlation = np.exp(-rate * np.abs(lags[:, None] - lags))
    return float(np.trace(h.T @ correlation @ h))


def any_term(h: Array, d: Array) -> float:
    """The most that (7) adds to the risk under (13), exactly so if `L` has one row.

    `h` is as above, with the axes (lag, sensor, row of L).
    """
    return float((np.linalg.norm(h, axis=2).sum(axis=0) @ np.sqrt(d)) ** 2)
