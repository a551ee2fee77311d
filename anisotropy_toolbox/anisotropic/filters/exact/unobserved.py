"""The H-infinity error that remains even for a smoother, which knows the future measurements."""

import numpy as np
from scipy import linalg

from ...._guards import guarded
from ....numerics.algebraic import Array
from ....numerics.tolerances import CANCELLATION, TINY


def unseen_gain(S: Array, n: int, ny: int, H: Array) -> float:
    """The largest gain to ``z`` that is found among the sinusoids that leave ``y`` at zero.

    No filter has a smaller H-infinity norm. `S` is ``[A B; Cz Dz; Cy Dy]``. An observer gain `H`
    changes nothing while ``y = 0``; it serves to move the poles off the unit circle.
    """
    with guarded("the smoothing problem"):
        observed = S[:n] - H @ S[-ny:]
        T, U = linalg.schur(observed[:, :n], output="complex")
        system = T, U.conj().T @ observed[:, n:], S[n:, :n] @ U, S[n:, n:]
        poles = np.append(np.diag(T), np.linalg.eigvals(S[:n, :n]))
        grids = (np.linspace(0, np.pi, 25), np.geomspace(1e-5, 1, 16), np.abs(np.angle(poles)))
        angles = np.unique(np.concatenate(grids))
        angles = angles[np.append(np.diff(angles) > 1e-9, True)]
        gains = _unseen_gains(*system, ny, angles)
        peaks = np.argsort(gains)[-2:]
        spacing = np.diff(angles, prepend=0, append=np.pi)
        centres, widths = angles[peaks], np.maximum(spacing[peaks], spacing[peaks + 1])
        for _ in range(10):
            angles = centres[:, None] + widths[:, None] * np.linspace(-1, 1, 11)
            gains = _unseen_gains(*system, ny, angles.ravel()).reshape(angles.shape)
            centres, widths = angles[[0, 1], gains.argmax(axis=1)], widths / 5
        return float(gains.max())


def _unseen_gains(T: Array, B: Array, C: Array, D: Array, ny: int, angles: Array) -> Array:
    """The gain at each angle, less its rounding error, for a system with a triangular `T`."""
    n, m = B.shape
    X, points = np.tile(B, len(angles)), np.repeat(np.exp(1j * angles), m)
    for i in reversed(range(n)):
        X[i] = (X[i] + T[i, i + 1 :] @ X[i + 1 :]) / (points - T[i, i])
    X = X.reshape(n, len(angles), m).swapaxes(0, 1)
    F, gross = C @ X + D, np.abs(C[-ny:]) @ np.abs(X) + np.abs(D[-ny:])
    # The rounding error of the largest state reaches all the others.
    spill = np.abs(C[-ny:]).max(axis=1, initial=0) * np.abs(X).max(axis=(1, 2), initial=0)[:, None]
    sizes = gross.max(axis=2) + 1e-3 * spill + TINY
    _, values, rows = np.linalg.svd(F[:, -ny:] / sizes[:, :, None])
    seen = values > CANCELLATION
    rows[:, : values.shape[1]][seen] = 0
    rounding = 1e-15 / values.min(axis=1, where=seen, initial=1)
    hidden = np.linalg.svd(F[:, :-ny] @ rows.conj().mT, compute_uv=False)[:, 0]
    return np.maximum(hidden - rounding * np.linalg.norm(F[:, :-ny], axis=(1, 2)), 0)
