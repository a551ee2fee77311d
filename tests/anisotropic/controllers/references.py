"""Plants, and optimal norms that share no code with `anisyn`."""

import control
import numpy as np
import slycot
from scipy.optimize import minimize
from slycot.exceptions import SlycotError

SCALAR = (1.2, [1, 0, 1], [1, 0, 1], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
"""``x+ = 1.2 x + w1 + u``, ``z = [x; u]``, ``y = x + w2``."""


def random_plant(seed, n=3, nw=3, nz=3, ny=1, nu=1, radius=1.1):
    """With every feedthrough."""
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, nw + nu))
    C, D = rng.normal(size=(nz + ny, n)), rng.normal(size=(nz + ny, nw + nu))
    return control.ss(A * radius / np.abs(np.linalg.eigvals(A)).max(), B, C, D, 0.1)


def slicot_hinf(P, ny, nu, high, tolerance=1e-6):
    """The least H-infinity norm, by bisection on SB10DD and the stability of its loop."""
    sizes, low = (P.nstates, P.ninputs, P.noutputs, nu, ny), 0.0
    A, B2, C2 = P.A, P.B[:, -nu:], P.C[-ny:]
    D = P.D.copy()
    D[-ny:, -nu:] = 0
    while high - low > tolerance * high:
        gamma = (low + high) / 2
        try:
            Ak, Bk, Ck, Dk = slycot.sb10dd(*sizes, gamma, A, P.B, P.C, D)[1:5]
            loop = np.block([[A + B2 @ Dk @ C2, B2 @ Ck], [Bk @ C2, Ak]])
            feasible = np.abs(np.linalg.eigvals(loop)).max() < 1
        except SlycotError:
            feasible = False
        low, high = (low, gamma) if feasible else (gamma, high)
    return high


def youla_norm(P, ny, nu, a, taps=30, points=256):
    """The least norm of ``P11 + P12 Q P21`` over FIR systems ``Q``, for a stable plant.

    The squared norm is the least ``eta (1 - exp(-alpha) det(I - F'F / eta)^(1 / nw))``, with the
    determinant's geometric mean over frequency. That is convex in ``Q`` and ``eta`` together.
    """
    z = np.exp(2j * np.pi * (np.arange(points // 2) + 0.5) / points)
    G = P.C @ np.linalg.solve(z[:, None, None] * np.eye(P.nstates) - P.A, P.B[None]) + P.D
    P11, P12, P21 = G[:, :-ny, :-nu], G[:, :-ny, -nu:], G[:, -ny:, :-nu]
    delays, nw = z[:, None] ** -np.arange(taps), P11.shape[2]

    def adjoint(X):
        return X.conj().swapaxes(1, 2)

    def bound(theta):
        F = P11 + P12 @ np.tensordot(delays, theta[1:].reshape(taps, nu, ny), 1) @ P21
        eta, rest = theta[0], np.eye(nw) - adjoint(F) @ F / theta[0]
        values = np.linalg.eigvalsh(rest)
        if eta <= 0 or values.min() <= 0:
            return 1e6, np.zeros_like(theta)
        factor = np.exp(np.log(values).mean() - 2 * a / nw)
        by_Q = adjoint(P12) @ F @ np.linalg.inv(rest) @ adjoint(P21) * 2 * factor / (nw * len(z))
        by_eta = 1 - factor * (1 / values).mean()
        return eta * (1 - factor), np.append(by_eta, np.tensordot(delays.conj().T, by_Q, 1).real)

    start = np.append(2 * np.linalg.norm(P11, 2, axis=(1, 2)).max() ** 2, np.zeros(taps * nu * ny))
    return minimize(bound, start, jac=True, method="BFGS", options={"gtol": 1e-8}).fun ** 0.5
