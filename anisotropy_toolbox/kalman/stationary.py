"""The filter's algebraic Riccati equation, by Newton's method on a square root of its solution.

The Schur method is accurate in norm only, and fails where sensors are exact or nearly so. Here it
gives the first gain. Each step then finds the true error covariance of the current gain, and the
best gain for that covariance, so the result is its own check.
"""

import numpy as np

from ..errors import SolverError
from ..numerics.algebraic import Array, riccati, state_scales
from ..numerics.covariances import triangle


def stationary(A: Array, G: Array, C: Array, F: Array, discrete: bool) -> tuple[Array, Array]:
    """``S``, with ``P = S S'``, and ``L`` for the plant ``A x + G e`` seen as ``C x + F e``."""
    L, least = _first_gain(A, G, C, F, discrete), np.full(len(A), np.inf)
    for _ in range(100):
        closed, noise = A - L @ C, G - L @ F
        S = _error_root(closed, noise, discrete)
        if discrete:
            better = L + np.hstack([closed @ S, noise]) @ innovation_inverse(C, S, F)
        else:
            better = np.linalg.solve(F @ F.T, C @ S @ S.T + F @ G.T).T
        spread = np.linalg.norm(S, axis=1)
        if (spread >= least * (1 - 1e-13)).all():  # the variances fall until rounding stops them
            return S, L
        L, least = better, np.minimum(least, spread)
    raise SolverError("Newton's method did not converge on a Riccati equation.")


def innovation_inverse(C: Array, S: Array, F: Array) -> Array:
    """A generalised inverse of the innovation's factor ``[C S, F]``, whatever the units."""
    sizes = np.abs(C) @ np.linalg.norm(S, axis=1) + np.linalg.norm(F, axis=1)
    sizes[sizes == 0] = 1
    left, values, right = np.linalg.svd(np.hstack([C @ S, F]) / sizes[:, None], full_matrices=False)
    sound = values > 1e-12
    return right[sound].T / values[sound] @ left[:, sound].T / sizes


def _first_gain(A: Array, G: Array, C: Array, F: Array, discrete: bool) -> Array:
    """A stabilising gain: the optimal one if the Schur method finds it, else unit noise's."""
    scales = state_scales(A, G, C)[:, None]
    A, G, C = A * scales.T / scales, G / scales, C * scales.T
    try:
        return riccati(A.T, C.T, G @ G.T, F @ F.T, G @ F.T, discrete)[1].T * scales
    except SolverError:
        rate = 1 if discrete else np.linalg.norm(A) or np.linalg.norm(G) * np.linalg.norm(C)
        sizes = np.linalg.norm(C, axis=1)
        sizes[sizes == 0] = 1
        weights = np.eye(len(A)), np.eye(len(C)), np.zeros(C.T.shape)
        return riccati(A.T / rate, C.T / sizes, *weights, discrete)[1].T * scales * rate / sizes


def _error_root(A: Array, W: Array, discrete: bool) -> Array:
    """A root of the stationary covariance of the plant ``A x + W e``, by doubling."""
    n = len(A)
    if not discrete:  # Cayley's transform keeps the covariance
        rates = np.abs(np.linalg.eigvals(A))
        shift = np.sqrt(rates.min() * rates.max())
        inverse = np.linalg.inv(A - shift * np.eye(n))
        A, W = np.eye(n) + 2 * shift * inverse, np.sqrt(2 * shift) * inverse @ W
    S = triangle(W.T, n).T
    for _ in range(64):
        if not A.any():
            return S
        S, A = triangle(np.hstack([S, A @ S]).T, n).T, A @ A
        A[np.abs(A) < 1e-150] = 0
    raise SolverError("A Riccati equation has no stabilising solution.")
