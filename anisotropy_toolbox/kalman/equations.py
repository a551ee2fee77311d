"""The steps of the square-root Kalman filter in plain NumPy. The kernels are tested against them.

A covariance is held as a root ``S`` with ``P = S S'``, and ``e`` is white noise of unit covariance.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..numerics.algebraic import Array
from ..numerics.covariances import triangle

LOG_TWO_PI = float(np.log(2 * np.pi))


class Correction(NamedTuple):
    """The estimate after a measurement, and what the measurement showed.

    `whitened` is the innovation times the inverse Cholesky factor of its covariance, whose
    diagonal is `deviations`. All three are NaN for a missing channel.
    """

    x: Array
    S: Array
    innovation: Array
    whitened: Array
    deviations: Array
    loglik: float


def lower_root(F: Array) -> Array:
    """The lower triangular ``S`` with ``S S' = F F'`` and no negative number on its diagonal."""
    sizes = np.abs(F).max(axis=0, initial=0)
    is_graded = sizes.max(initial=0) > 1e4 * sizes[sizes > 0].min(initial=np.inf)
    S = (_pivoted_triangle(F.T) if is_graded else triangle(F.T, len(F))).T
    return S * np.where(np.diag(S) < 0, -1, 1)


def _pivoted_triangle(V: Array) -> Array:
    """Householder's QR with row pivoting, or a diffuse prior would swamp the small rows."""
    n = V.shape[1]
    V = np.vstack([V, np.zeros((max(n - len(V), 0), n))])
    for i in range(n):
        largest = i + int(np.abs(V[i:, i]).argmax())
        V[[i, largest]] = V[[largest, i]]
        if V[i, i]:
            v = V[i:, i] / V[i, i]
            v[0] += np.linalg.norm(v)
            V[i:, i:] -= np.outer(v, v @ V[i:, i:]) * (2 / (v @ v))
    return np.triu(V[:n])


def predict(x: Array, S: Array, A: Array, G: Array) -> tuple[Array, Array]:
    """The mean and the root of ``A x + G e``, whose covariance is ``A P A' + G G'``."""
    return A @ x, lower_root(np.hstack([A @ S, G]))


def correct(x: Array, S: Array, innovation: Array, C: Array, F: Array) -> Correction:
    """Use the measurement ``y = C x + F e``, given its `innovation`, ``y`` less its prediction."""
    X = np.hstack([S, np.zeros((len(S), F.shape[1]))])
    return condition(x, innovation, X, np.hstack([C @ S, F]))


def condition(x: Array, innovation: Array, X: Array, Y: Array) -> Correction:
    """Correct `x`, whose error is ``X e``, by an `innovation` that is ``Y e``. NaN is left out.

    One orthogonal transformation gives every factor, with ``V V'`` the innovation's covariance,
    which must be definite, and ``K V^-1`` the Kalman gain::

        [Y]     [V  0]
        [X]  -> [K  S]
    """
    seen = ~np.isnan(innovation)
    p = np.count_nonzero(seen)
    joint = lower_root(np.vstack([Y[seen], X]))
    V, K, S = joint[:p, :p], joint[p:, :p], joint[p:, p:]
    whitened, deviations = np.full((2, len(innovation)), np.nan)
    whitened[seen] = solve_triangular(V, innovation[seen], lower=True, check_finite=False)
    deviations[seen] = np.diag(V)
    loglik = float(log_likelihood(whitened, deviations))
    return Correction(x + K @ whitened[seen], S, innovation, whitened, deviations, loglik)


def log_likelihood(whitened: Array, deviations: Array) -> Array:
    """The Gaussian log-density of innovations, whose channels are on the last axis."""
    return -np.nansum(LOG_TWO_PI / 2 + np.log(deviations) + whitened**2 / 2, axis=-1)


def anomaly_gain(P: Array, C: Array, R: Array, E: Array) -> tuple[Array, Array]:
    """The gain ``K (I - E Y)`` for ``y = C x + v + E f``, and ``Y``, which estimates ``f``.

    These are (44) to (46) of Demin, Rozhkova and Rozhkova, "Filtering in dynamic systems from
    observations with memory in the presence of anomalous noise", 2009. `R` is the intensity of
    ``v`` in continuous time, and the covariance of the innovation in discrete time.
    """
    K = np.linalg.solve(R, C @ P).T  # (45)
    weighted = np.linalg.solve(R, E).T
    Y = np.linalg.solve(weighted @ E, weighted)  # (46)
    return K @ (np.eye(len(C)) - E @ Y), Y  # (44)
