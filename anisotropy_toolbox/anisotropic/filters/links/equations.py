"""The observer that skips lost samples, and its coupled Riccati equations, in plain NumPy.

`plant` maps ``[x; w]`` to ``[x+; z; y]``. `gains` is ``[H; G]`` or a stack of them, with zeros in
the columns of lost measurements. The equations are those of a Markov jump linear system, written
for the covariance ``P`` of the state's error given the history of losses.
"""

import numpy as np

from ....numerics.algebraic import Array, symmetric
from ....numerics.covariances import standard_deviations
from ....numerics.tolerances import CANCELLATION, TINY


def error_matrices(plant: Array, gains: Array) -> Array:
    """``[A - H Cy, B - H Dy; Cz - G Cy, Dz - G Dy]``, from ``[e; w]`` to ``[e+; z - zhat]``."""
    ny = gains.shape[-1]
    return plant[..., :-ny, :] - gains @ plant[..., -ny:, :]


def observer_matrices(plant: Array, n: int, gains: Array) -> Array:
    """``[A - H Cy, H; Cz - G Cy, G]``, from ``[xhat; y]`` to ``[xhat+; zhat]``."""
    return np.concatenate([error_matrices(plant[..., :n], gains), gains], axis=-1)


def covariance(S: Array, P: Array) -> Array:
    """Of ``S [e; w]``, where ``e`` has the covariance `P` and ``w`` is unit white noise."""
    left, right = S[..., : P.shape[-1]], S[..., P.shape[-1] :]
    return symmetric(left @ P @ left.mT + right @ right.mT)


def kalman_gains(plant: Array, P: Array, received: Array, gains: Array | None = None) -> Array:
    """The best gains for each covariance of a stack, when only `received` measurements count.

    On a combination of measurements that is predicted exactly, the given `gains` stay.
    """
    ny = received.shape[1]
    sensors = plant[-ny:] * received[:, :, None]
    errors = plant[None, :-ny] if gains is None else error_matrices(plant, gains)
    errors = np.broadcast_to(errors, (len(P), *errors.shape[1:]))
    joint = covariance(np.concatenate([errors, sensors], axis=1), P)
    change = joint[:, :-ny, -ny:] @ pseudoinverse(joint[:, -ny:, -ny:]) * received[:, None]
    return change if gains is None else gains + change


def pseudoinverse(X: Array, tolerance: float = CANCELLATION) -> Array:
    """Of each covariance of a stack, with a rank that does not depend on units."""
    spread = standard_deviations(X)
    weight = np.where(spread > TINY, 1 / np.maximum(spread, TINY), 0)
    values, vectors = np.linalg.eigh(X * weight[:, :, None] * weight[:, None])
    vectors *= weight[:, :, None]
    return vectors / np.where(values > tolerance, values, np.inf)[:, None] @ vectors.mT


def run_filter(
    model: Array,
    plant: Array,
    gains: Array,
    modes: Array,
    signals: Array,
    results: Array,
    P: Array,
    variances: Array,
) -> None:
    """Filter a record, and follow the error's covariance `P` under white noise beside it.

    `model` maps ``[x; u]`` to ``[x+; z; y]``. A row of `signals` is ``[x; u; y]``, with ``x`` given
    in the first and filled in the rest. `results` receives ``[x+; zhat]``, and `variances` the
    expected ``|z - zhat|^2``, given the losses.
    """
    n, ny = len(P), gains.shape[2]
    for k, mode in enumerate(modes):
        if k:
            signals[k, :n] = results[k - 1, :n]
        predicted, y = model @ signals[k, :-ny], signals[k, -ny:]
        arrived = ~np.isnan(y)
        gain = gains[mode] * arrived
        results[k] = predicted[:-ny] + gain @ np.where(arrived, y - predicted[-ny:], 0)
        joint = covariance(error_matrices(plant, gain), P)
        P[:], variances[k] = joint[:n, :n], joint[n:, n:].trace()
