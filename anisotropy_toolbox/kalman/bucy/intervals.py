"""The Kalman-Bucy filter over an interval, as one step of a discrete square-root filter.

Gauss collocation turns a short interval into a discrete problem, with white noise and a
measurement at each node; its solution is the Gauss method of order 12 for the Hamiltonian
equations. Doubling then extends a short interval to a long one, however stiff the plant. The
prior takes no part in either, so it may be singular or diffuse.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...numerics.algebraic import Array
from ...numerics.covariances import triangle
from ...numerics.tableaux import tableau

STAGES = 6
_POINTS, _WEIGHTS = legendre.leggauss(STAGES)
NODES, WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2
_BUTCHER = tableau(NODES)


class Flow(NamedTuple):
    """``dx/dt = A x + B s + G e`` and ``0 = H [x; m] + D s + F e``, with any leading axes.

    ``e`` is white noise of unit intensity, ``m`` is constant, and ``s`` holds the known signals.
    """

    A: Array
    B: Array
    G: Array
    H: Array
    D: Array
    F: Array


class Interval(NamedTuple):
    """What an interval says of ``q = [x; m; s; ds/dt]`` at its start, for a linear ``s``.

    ``0 = evidence q + e1``, and ``x`` changes by ``change q + noise e2``, where ``e1`` and ``e2``
    are independent with unit covariance. Holding the change, not the new state, keeps the slow
    modes of a stiff plant from being rounded away.
    """

    evidence: Array
    change: Array
    noise: Array


def hamiltonian(flow: Flow) -> Array:
    """The matrix of the Riccati equation; its first block is the plant freed of correlation."""
    A, _, G, H, _, F = flow
    basis, R = np.linalg.qr(F.mT)
    C = np.linalg.solve(R.mT, H[..., : A.shape[-1]])
    shared = G @ basis
    A, G = A - shared @ C, G - shared @ basis.mT
    return np.block([[A, G @ G.mT], [C.mT @ C, -A.mT]])


def collocate(flow: Flow, lengths: Array) -> Interval:
    """Short intervals, from a flow whose leading axes broadcast to (interval, node)."""
    count, n, r = len(lengths), *flow.G.shape[-2:]
    p, unknowns, signals = *flow.H.shape[-2:], flow.B.shape[-1]
    A, B, G, H, D, F = (np.broadcast_to(M, (count, STAGES, *M.shape[-2:])) for M in flow)
    h = lengths[:, None, None, None]
    elapsed, weight = h * NODES[:, None, None], np.sqrt(h * WEIGHTS[:, None, None])

    def at_own_node(M: Array) -> Array:
        spread = M[:, :, :, None] * np.eye(STAGES)[:, None, :, None]
        return spread.reshape(*M.shape[:3], STAGES * r)

    # The columns are q, then the noise of each node.
    padding = np.zeros((count, STAGES, n, unknowns - n))
    forcing = np.concatenate([A, padding, B, B * elapsed, at_own_node(G / weight)], axis=-1)
    coupling = (A * h)[:, :, :, None] * _BUTCHER[:, None, :, None]
    size, width = STAGES * n, forcing.shape[-1]
    slopes = np.linalg.solve(
        np.eye(size) - coupling.reshape(count, size, size), forcing.reshape(count, size, width)
    ).reshape(count, STAGES, n * width)
    moved = h * (_BUTCHER @ slopes).reshape(count, STAGES, n, width)
    direct = np.concatenate([H, D, D * elapsed, at_own_node(F / weight)], axis=-1)
    measured = (weight * (direct + H[..., :n] @ moved)).reshape(count, STAGES * p, width)
    change = h[:, 0] * (WEIGHTS @ slopes).reshape(count, n, width)
    return _condense(measured, change, unknowns, unknowns + 2 * signals)


def double(half: Interval, lengths: Array) -> Interval:
    """Two of the same interval, each of the given length, one after the other."""
    evidence, change, noise = half
    (count, unknowns, width), n = evidence.shape, noise.shape[-1]
    signals = (width - unknowns) // 2
    # The second half as a function of q and the noise of the first.
    second = np.concatenate([evidence, change], axis=1)
    later = second + second[..., :n] @ change
    later[..., width - signals :] += lengths[:, None, None] * second[..., unknowns:][..., :signals]
    carried = second[..., :n] @ noise
    measured = np.zeros((count, 2 * unknowns, width + 2 * n + 2 * unknowns))
    measured[:, :unknowns, :width], measured[:, unknowns:, :width] = evidence, later[:, :unknowns]
    measured[:, :, width : width + 2 * unknowns] = np.eye(2 * unknowns)
    measured[:, unknowns:, -2 * n : -n] = carried[:, :unknowns]
    unused = np.zeros((count, n, 2 * unknowns))
    parts = [change + later[:, unknowns:], unused, noise + carried[:, unknowns:], noise]
    return _condense(measured, np.concatenate(parts, axis=-1), unknowns, width)


def _condense(measured: Array, change: Array, unknowns: int, width: int) -> Interval:
    """The interval of ``0 = measured [q; e]`` and ``change [q; e]``; ``q`` has `width` entries."""
    (count, rows, _), n = measured.shape, change.shape[1]
    noises = np.concatenate([measured[..., width:], change[..., width:]], axis=1)
    L = triangle(noises.mT, rows + n).mT
    if rows == 0:
        return Interval(np.zeros((count, unknowns, width)), change[..., :width], L)
    white = np.linalg.solve(L[:, :rows, :rows], measured[..., :width])
    return Interval(
        triangle(white, unknowns),
        change[..., :width] - L[:, rows:, :rows] @ white,
        L[:, rows:, rows:],
    )


def fastest_rate(flow: Flow) -> float:
    """A bound on how fast a constant flow moves, in the units that suit it best."""
    matrices = hamiltonian(flow), flow.A
    return max(float(np.abs(np.linalg.eigvals(np.abs(M))).max()) for M in matrices)


def fastest_growth(flow: Flow) -> float:
    """The largest real part among the modes of a constant flow."""
    n = flow.A.shape[-1]
    return float(np.linalg.eigvals(hamiltonian(flow)[..., :n, :n]).real.max())


def constant_intervals(flow: Flow, rate: float, lengths: Array) -> Interval:
    """Intervals of any length for a constant flow, to rounding error."""
    # A chain of integrators has no rate, but its response is a polynomial of high degree.
    least = min(4, (flow.A.shape[-1] - 1) // 4)
    doublings = np.maximum(least, np.frexp(2 * rate * lengths)[1] * (rate > 0))
    lengths = np.ldexp(lengths, -doublings)
    result = collocate(flow, lengths)
    for level in range(doublings.max()):
        short = doublings > level
        doubled = double(Interval(*(part[short] for part in result)), lengths[short] * 2.0**level)
        for part, value in zip(result, doubled, strict=True):
            part[short] = value
    return result
