"""Unstable motion that no output shows, such as the common mode of two equal objects."""

import numpy as np

from ..numerics.algebraic import state_scales
from ..systems.checks import Array
from ..systems.model import Model


def _null(M: Array, tolerance: float) -> Array:
    _, sizes, rows = np.linalg.svd(M)
    return rows[np.count_nonzero(sizes > tolerance) :].T


def _unit_rows(C: Array) -> Array:
    sizes = np.abs(C).max(axis=1, keepdims=True)
    return C / np.where(sizes > 0, sizes, 1)


def _hidden(A: Array, C: Array) -> tuple[Array, Array, Array]:
    """State scales, a scaled basis of the unobservable subspace, and its unstable poles."""
    rate = np.abs(np.linalg.eigvals(A)).max() or 1.0
    scales = state_scales(A / rate, np.ones((len(A), 1)), _unit_rows(C))
    A = A * scales / scales[:, None]
    size = np.abs(A).max()
    N = _null(_unit_rows(C * scales), 1e-12)
    for _ in range(len(A)):
        staying = _null(A @ N - N @ (N.T @ A @ N), 1e-12 * size)
        if staying.shape[1] == N.shape[1]:
            break
        N = N @ staying
    poles = np.linalg.eigvals(N.T @ A @ N)
    return scales, N, poles[poles.real >= -1e-12 * size]


def undetectable(A: Array, C: Array) -> Array:
    """The poles that are neither stable nor observed."""
    return _hidden(A, C)[2]


def visible(A: Array, C: Array, T: float | None = None) -> tuple[Array, Array]:
    """``(U, V)`` with ``U V = I``: the states ``U x`` are all that `C` needs of ``x``.

    The unobservable subspace is dropped only if it is unstable, and on a horizon `T` only if it
    grows enough to swamp the rest by rounding. Otherwise both are the identity.
    """
    scales, N, unstable = _hidden(A, C)
    if len(unstable) == 0 or (T is not None and unstable.real.max() * T < 10):
        return np.eye(len(A)), np.eye(len(A))
    seen = _null(N.T, 0.5)
    V, dropped = scales[:, None] * seen, scales[:, None] * N
    # The least V treats the objects of a pair alike.
    return seen.T / scales, V - dropped @ np.linalg.lstsq(dropped, V)[0]


def estimated(model: Model, L: Array, T: float | None) -> tuple[Array, Array]:
    """``(U, V)`` for the part of the state that the filter keeps."""
    if not model.is_constant:
        return np.eye(model.nstates), np.eye(model.nstates)
    A, _, C, _ = model.matrices()
    return visible(A, np.vstack([C, L]), T)
