"""The error system of a plant and a filter, on plain arrays.

Its states are ``W x`` and ``e = T x - xf``, with ``W V = I``. The columns of ``V`` span all of
the plant's state but modes that cannot reach the error. Dropping those matters when they are
unstable, for they cancel only in exact arithmetic.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import linalg

from ..._guards import guarded
from ...errors import SolverError
from ...numerics.realizations import block_scales, rescaled
from ...numerics.tolerances import CANCELLATION, UNIT_CIRCLE
from ...systems.checks import Array


def error_parts(
    plant: Array, ny: int, T: Array, V: Array, W: Array | None = None
) -> tuple[Array, Array]:
    """``(base, feed)``: the error system is `base` less ``K feed`` in its last rows.

    `feed` gives what the filter reads, ``[xf; y]``, from the error system's state and input.
    `W` defaults to the transpose of an orthonormal `V`.
    """
    (order, n), kept = T.shape, V.shape[1]
    gap = np.zeros((*plant.shape[:3], order))
    lifted = np.concatenate([plant[..., :n] @ V, gap, plant[..., n:]], axis=3)
    x, z, y = np.split(lifted, [n, plant.shape[2] - ny], axis=2)
    xf = np.zeros((*plant.shape[:2], order, lifted.shape[3]))
    xf[:, 0, :, :kept], xf[:, 0, :, kept : kept + order] = T @ V, -np.eye(order)
    W = V.T if W is None else W
    return np.concatenate([W @ x, T @ x, z], axis=2), np.concatenate([xf, y], axis=2)


def close(base: Array, feed: Array, K: Array) -> Array:
    """The error system's blocks for the filter `K`."""
    correction = K[:, None] @ feed
    blocks = np.repeat(base, len(correction) // len(base), axis=0)
    blocks[:, :, -K.shape[1] :] -= correction
    return blocks


def error_blocks(ny: int, T: Array, V: Array, W: Array, plant: Array, K: Array) -> Array:
    """As `close`, with any coupling from ``x`` to the error that is only rounding set to zero."""
    base, feed = error_parts(plant, ny, T, V, W)
    blocks, kept = close(base, feed, K), V.shape[1]
    gross = close(np.abs(base[:, :1, :, :kept]), np.abs(feed[:, :1, :, :kept]), -np.abs(K))
    coupling = blocks[:, 0, kept:, :kept]
    coupling[np.abs(coupling) <= CANCELLATION * gross[:, 0, kept:]] = 0
    return blocks


def coordinates(plant: Array, n: int, ny: int, K: Array, whole: bool) -> tuple[Array, Array, Array]:
    """The ``(T, V, W)`` of an error system with the fewest states that can be proved enough.

    States are dropped only if `whole`, which says that the stacks hold every step there is.
    """
    order, identity = K.shape[2] - ny, np.eye(n)
    T, scales = np.zeros((order, n)), block_scales(plant, n)
    if order == n:
        coupling = error_blocks(ny, identity, identity, identity, plant, K)[:, :, n:, :n]
        if whole and not coupling.any():
            return identity, identity[:, :0], identity[:0]
        # Belov's x - xhat, unless the filter's state is plainly something else.
        direct = np.abs(plant[:, 0, n:-ny, :n]) + np.abs(K[:, n:, n:] @ plant[:, 0, -ny:, :n])
        if (np.abs(coupling[:, 0, n:]) * scales).sum() <= 0.9 * (direct * scales).sum():
            T = identity
    if whole and len(plant) == len(K) == 1:
        plant = rescaled(plant, scales)  # A state in small units would hide its coupling.
        for U, V in unstable_subspaces(plant, n):
            for candidate in (T * scales, _tracking(plant[0, 0], ny, K[0], U)):
                if _hides(plant, ny, K, candidate, U):
                    return candidate / scales, scales[:, None] * V, V.T / scales
    return T, identity, identity


def unstable_subspaces(plant: Array, n: int) -> Iterator[tuple[Array, Array]]:
    """Orthonormal bases of the mean ``A``'s unstable subspace and of its complement.

    Rounding scatters a repeated pole at 1, so several borders are tried, the widest first.
    """
    scales = block_scales(plant, n)
    A, seen = rescaled(plant, scales)[0, 0, :n, :n], {0}
    radii = np.abs(np.linalg.eigvals(A))
    borders = (1 - 1e-3, 1 - 1e-6, 1 - UNIT_CIRCLE)
    for border in borders if radii.max(initial=0) > borders[-1] else ():
        with guarded("the split of the plant's modes"):
            _, basis, count = linalg.schur(A, sort=lambda x, y, r=border: np.hypot(x, y) > r)
        if count not in seen:
            seen.add(count)
            basis = np.linalg.qr(scales[:, None] * basis)[0]
            yield basis[:, :count], basis[:, count:]


def _tracking(mean: Array, ny: int, K: Array, U: Array) -> Array:
    """The ``T`` for which ``xf`` follows ``T x`` on the subspace `U` (Luenberger's equation)."""
    n, order = len(U), K.shape[1] - ny
    with suppress(SolverError), guarded("the observer equation"):
        if order:
            scales = block_scales(K[None, None], order)
            Af, Bf = np.hsplit(rescaled(K, scales)[:order], [order])
            T = linalg.solve_sylvester(-Af, U.T @ mean[:n, :n] @ U, Bf @ mean[-ny:, :n] @ U)
            return scales[:, None] * T @ U.T
    return np.zeros((order, n))


def _hides(plant: Array, ny: int, K: Array, T: Array, U: Array) -> bool:
    """Whether a plant state in the subspace `U` leaves the error and the other states alone."""
    n = len(U)
    base, feed = error_parts(plant, ny, T, np.eye(n))
    gross_base, gross_feed = error_parts(np.abs(plant), ny, np.abs(T), np.eye(n))
    with np.errstate(all="ignore"):
        coupling = close(base, feed, K)[0, :, :, :n] @ U
        gross = close(gross_base, gross_feed, -np.abs(K))[0, :, :, :n] @ np.abs(U)
    coupling[0, :n] = 0
    coupling[1:, :n] -= U @ U.T @ coupling[1:, :n]
    scale = gross.max(axis=2, keepdims=True) + 1e-4 * np.abs(base[0, :, :, :n]).max(2)[..., None]
    return bool((np.abs(coupling) <= 1e-10 * scale).all())
