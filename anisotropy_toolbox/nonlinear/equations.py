"""Hamilton's equations in plain NumPy, as the reference that the kernels are tested against.

The equation numbers are those of G. N. Milstein and O. E. Solovyeva, "Construction of filters in
nonlinear deterministic systems", 1994. Their weights are the inverses of the covariances:
``Q = RN^-1``, ``S = SN^-1``, and ``W = G QN G'`` stands for their ``D R^-1 D'``.
"""

import numpy as np

from ..numerics.algebraic import Array


def hamilton_equations(
    p: Array, f: Array, f_x: Array, error: Array, phi_x: Array, W: Array, Q: Array
) -> tuple[Array, Array]:
    """``x' = H_p`` and ``p' = -H_x`` of (2.4), for the criterion (1.4) and ``error = y - phi``."""
    return f + W @ p, -f_x.T @ p - phi_x.T @ Q @ error


def best_input(p: Array, B: Array, error: Array, D: Array, v0: Array, Q: Array, S: Array) -> Array:
    """The `v` of (2.20), which enters as ``B v`` and ``D v``. `error` is that at ``v = 0``."""
    return np.linalg.solve(S + D.T @ Q @ D, S @ v0 + B.T @ p + D.T @ Q @ error)


def variational_equations(
    p: Array, f_x: Array, f_xx: Array, error: Array, phi_x: Array, phi_xx: Array, W: Array, Q: Array
) -> Array:
    """The matrix ``[H_px H_pp; -H_xx -H_xp]`` of (2.8), the derivative of (2.4) by ``(x, p)``."""
    H_xx = np.tensordot(p, f_xx, 1) + np.tensordot(Q @ error, phi_xx, 1) - phi_x.T @ Q @ phi_x
    return np.block([[f_x, W], [-H_xx, -f_x.T]])
