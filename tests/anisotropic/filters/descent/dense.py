"""Optimal filters for a scalar plant with dropouts, found without the toolbox.

The plant is ``x+ = pole x + w1``, ``z = x``, ``y = b x + w2``, and ``b`` is 1 with probability p.
"""

import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import minimize

from tests.reference import dense_norm


def first_order_norm(pole, p, a, filt):
    """The norm by quadrature, for the filter ``d + c / (z - f)`` with ``filt = (f, c, d)``."""
    f, c, d = filt
    t = (np.arange(1000) + 0.5) / 1000
    z = np.exp(1j * np.pi * t**3)  # The points crowd towards the peak.
    X, F = 1 / (z - pole), d + c / (z - f)
    first, second = np.abs((1 - p * F) * X) ** 2, np.abs(F) ** 2
    dropouts = p * (1 - p) * (d**2 + c**2 / (1 - f**2)) * np.abs(X) ** 2
    trace, determinant = first + second + dropouts, dropouts * second
    root = np.sqrt(trace**2 - 4 * determinant)
    return dense_norm([(trace + root) / 2, (trace - root) / 2], a, np.tile(3e-3 * t**2, 2))


def best_first_order(pole, ps, a):
    """The least value, over first-order filters, of the largest norm for the chances `ps`."""

    def slack(unknowns):
        return [unknowns[3] - first_order_norm(pole, p, a, unknowns[:3]) for p in ps]

    limits = {"bounds": [(0, 0.99), (0, 1), (0, 1), (0, None)], "tol": 1e-10}
    constraints = {"type": "ineq", "fun": slack}
    return minimize(lambda u: u[3], [0.8, 0.15, 0.2, 10], constraints=constraints, **limits).fun


def best_causal(pole, p, a, N):
    """The least norm over all lower-triangular maps from ``y`` to ``zhat``: a convex problem."""
    count = N + 1
    X = np.pad(toeplitz(np.append(0, pole ** np.arange(N)), np.zeros(count)), ((0, 0), (0, count)))
    lower = np.tril_indices(count)

    def norm(entries):
        F = np.zeros((count, count))
        F[lower] = entries
        E = X - F @ (p * X + np.eye(count, 2 * count, count))
        dropouts = p * (1 - p) * X.T * (F**2).sum(axis=0) @ X
        return dense_norm(np.linalg.eigvalsh(E.T @ E + dropouts), a)

    return minimize(norm, np.full(len(lower[0]), 0.1)).fun
