"""Well-conditioned coordinates for discrete systems, and the peak of the frequency response."""

import numpy as np

from .._guards import guarded
from .algebraic import Array, is_stable, lyapunov, state_scales

Matrices = tuple[Array, Array, Array, Array]


def block_scales(blocks: Array, n: int) -> Array:
    """State scales that balance a whole stack of ``[A B; C D]``."""
    sizes = np.abs(blocks).max(axis=(0, 1))
    return state_scales(sizes[:n, :n], sizes[:n, n:], sizes[n:, :n])


def rescaled(blocks: Array, scales: Array) -> Array:
    """The stack in the states ``x / scales``."""
    result = blocks.copy()
    result[..., : len(scales), :] /= scales[:, None]
    result[..., : len(scales)] *= scales
    return result


def connected(blocks: Array, n: int) -> tuple[Array, int]:
    """The stack and its order, less the states that lie on no path from an input to an output."""
    links = np.asarray(blocks.any(axis=(0, 1)))

    def spread(graph: Array, ends: Array) -> Array:
        new = found = np.asarray(ends.any(axis=1))
        while new.any():
            new = graph[new].any(axis=0) & ~found
            found = found | new
        return found

    reached = spread(links[:n, :n].T, links[:n, n:])
    kept = np.flatnonzero(reached & spread(links[:n, :n], links[n:, :n].T))
    if len(kept) == n:
        return blocks, n
    rows, columns = (np.r_[kept, n:size] for size in links.shape)
    return np.ascontiguousarray(blocks[:, :, rows][..., columns]), len(kept)


def balanced(A: Array, B: Array, C: Array, D: Array) -> tuple[Matrices, Array]:
    """A balanced realisation of a stable system, and its observability Gramian.

    States that rounding drowns are left out.
    """
    import slycot

    order, hankel = 0, np.zeros(0)
    if B.any() and C.any():
        with guarded("the balancing problem"):
            scales = _gramian_scales(A, B, C)
            A, B, C = A * scales / scales[:, None], B / scales[:, None], C * scales
            order, A, B, C, hankel = slycot.ab09ad(
                "D", "B", "N", *B.shape, len(C), A.copy(), B.copy(), C.copy()
            )
        order = int(np.count_nonzero(hankel[:order] > 1e-13 * hankel[0]))
        while order and hankel[order - 1] < 1e-9 * hankel[0]:
            if is_stable(A[:order, :order], True):
                break
            order -= 1
    A, B, C, hankel = A[:order, :order], B[:order], C[:, :order], hankel[:order]
    # Both Gramians should be diag(hankel). To first order, the H2 norm's error is then this sum.
    Q = np.diag(hankel)
    with np.errstate(all="ignore"):
        error = np.abs(A.T @ Q @ A + C.T @ C - Q).sum(axis=1) @ hankel
        accurate = error <= 1e-11 * np.sum(Q @ B * B)
    return (A, B, C, D), Q if accurate else lyapunov(A.T, C.T @ C, True)


def _gramian_scales(A: Array, B: Array, C: Array) -> Array:
    """Powers of two that give the two Gramians of a slow system nearly the same diagonal.

    Without them the Schur form would lose the tiny couplings that set a cluster of slow poles.
    """
    powers = [A]
    while len(powers) < 45 and 1e-3 < np.abs(powers[-1]).max() < 1e100:
        powers.append(powers[-1] @ powers[-1])
    if len(powers) < 16:  # The system settles within some ten thousand steps.
        return np.ones(len(A))
    P, Q = B @ B.T, C.T @ C
    for power in powers:
        P, Q = P + power @ P @ power.T, Q + power.T @ Q @ power
    reached, seen = np.abs(np.diag(P)), np.abs(np.diag(Q))
    floor = 1e-30 * (reached * seen).max()
    ratio = np.where(reached > 0, reached, floor / seen) / np.where(seen > 0, seen, floor / reached)
    return np.exp2(np.round(np.log2(np.where((ratio > 0) & (ratio < np.inf), ratio, 1)) / 4))


def peak_gain(A: Array, B: Array, C: Array, D: Array) -> float:
    """The gain at the frequency where SLICOT finds the peak: never above the H-infinity norm."""
    import slycot

    n, angle = len(A), 0.0
    with guarded("the H-infinity norm"):
        if n:
            arguments = (A.copy(), np.eye(n), B.copy(), C.copy(), D.copy())
            angle = slycot.ab13dd("D", "I", "N", "D", *B.shape, len(C), *arguments, tol=1e-9)[1]
    return largest_gain(responses(A, B, C, D, np.array([angle]))[0])


def responses(A: Array, B: Array, C: Array, D: Array, angles: Array) -> tuple[Array, float]:
    """The frequency response at each angle, and its size had nothing in the output cancelled."""
    with guarded("the frequency response"):
        X = np.linalg.solve(np.exp(1j * angles)[:, None, None] * np.eye(len(A)) - A, B[None])
        return C @ X + D, float((np.abs(C) @ np.abs(X)).max(initial=0))


def largest_gain(stack: Array) -> float:
    """The largest singular value in a stack of matrices."""
    with guarded("the frequency response"):
        return float(np.linalg.svd(stack, compute_uv=False).max(initial=0))


def input_normal(blocks: Array, n: int, count: int) -> Array:
    """Step-by-step coordinates in which white noise gives the state unit covariance.

    What cancels in the output then cancels in amplitudes, not in their squares.
    """
    _, terms, rows, columns = blocks.shape
    result, lift = np.empty((count, terms, rows, columns)), np.eye(columns)
    lift[:n, :n] = 0
    for k in range(count):
        result[k] = blocks[k % len(blocks)] @ lift
        basis, triangle = np.linalg.qr(result[k, :, :n].swapaxes(1, 2).reshape(-1, n))
        result[k, :, :n] = basis.reshape(terms, columns, n).swapaxes(1, 2)
        lift[:n, :n] = triangle.T
    return result
