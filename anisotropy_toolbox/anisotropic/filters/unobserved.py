"""The H-infinity error that remains even for a smoother, which knows the future measurements."""

import numpy as np
from scipy import linalg

from ..._guards import guarded
from ...numerics.algebraic import Array


def unseen_gain(S: Array, n: int, ny: int, H: Array) -> float:
    """The largest gain to ``z`` that is found among the sinusoids that leave ``y`` at zero.

    No filter has a smaller H-infinity norm. `S` is ``[A B; Cz Dz; Cy Dy]``. An observer gain `H`
    changes nothing while ``y = 0``; it serves to move the poles off the unit circle.
    """
    with guarded("the smoothing problem"):
        observed = S[:n] - H @ S[-ny:]
        T, U = linalg.schur(observed[:, :n], output="complex")
        B, C, D = U.conj().T @ observed[:, n:], S[n:, :n] @ U, S[n:, n:]

        def gain(angle: float) -> float:
            X = linalg.solve_triangular(np.exp(1j * angle) * np.eye(n) - T, B, check_finite=False)
            F, gross = C @ X + D, np.abs(C[-ny:]) @ np.abs(X) + np.abs(D[-ny:])
            _, values, rows = np.linalg.svd(F[-ny:] / (gross.max(axis=1, keepdims=True) + 1e-300))
            seen = values[values > 1e-13]
            rounding = 1e-15 / seen.min(initial=1) * np.linalg.norm(F[:-ny])
            hidden = np.linalg.svd(F[:-ny] @ rows[len(seen) :].conj().T, compute_uv=False)
            return float(max(hidden.max(initial=0) - rounding, 0))

        poles = np.append(np.diag(T), np.linalg.eigvals(S[:n, :n]))
        grids = (np.linspace(0, np.pi, 25), np.geomspace(1e-5, 1, 16), np.abs(np.angle(poles)))
        angles = np.unique(np.concatenate(grids))
        angles = angles[np.append(np.diff(angles) > 1e-9, True)]
        gains = np.array([gain(angle) for angle in angles])
        for index in np.argsort(gains)[-2:]:
            angle = angles[index]
            step = np.abs(angles[max(index - 1, 0) : index + 2] - angle).max()
            for _ in range(24):
                step /= 2
                trials = [(gain(near), near) for near in (angle - step, angle + step)]
                gains[index], angle = max((gains[index], angle), *trials)
        return float(gains.max())
