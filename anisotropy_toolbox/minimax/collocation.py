"""``dY/ds = Y F(s)`` by Radau collocation of order 11, with its exact adjoint.

A cell is sampled at its start and at the six Radau nodes, the last of which is its end.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from ..errors import SolverError
from ..systems.checks import Array

STAGES = 6
POINTS = np.r_[0, (legendre.legroots([0] * (STAGES - 1) + [-1, 1])[:-1].real + 1) / 2, 1]
_LAGRANGE = np.linalg.inv(legendre.legvander(2 * POINTS[1:] - 1, STAGES - 1))
TABLEAU = legendre.legval(2 * POINTS[1:] - 1, legendre.legint(_LAGRANGE, lbnd=-1)).T.copy() / 2
WEIGHTS = np.r_[0, TABLEAU[-1]]
# Samples times this give the highest Legendre coefficient, which is small on a resolved cell.
ROUGHNESS = np.linalg.inv(legendre.legvander(2 * POINTS - 1, STAGES))[-1]

_FLOAT_LIMIT = 2e7  # in the largest working array


def cell_limit(floats_per_point: int) -> int:
    """The most cells that a mesh may have."""
    return min(50_000, int(_FLOAT_LIMIT / len(POINTS) / floats_per_point))


def too_fine(limit: int) -> SolverError:
    """The error for a response that `limit` cells do not resolve."""
    return SolverError(
        f"The filter's response needs more than {limit} integration steps: it oscillates, grows "
        "or jumps too much. Shorten T or reduce the model; in steady state, noise='markov' and "
        "noise='bias' need no integration."
    )


def modal_widths(poles: Array, span: float, limit: int) -> Array:
    """Cell widths on ``[0, span]`` for a constant `F`; they double as the fast modes die out."""
    speed, decay = np.abs(poles), np.maximum(-poles.real, 1e-300)
    width = 0.5 / max(speed.max(), 4 / span)
    widths, counts, reached = [], [], 0.0
    while reached < span * (1 - 1e-14):
        # The interpolation error goes as (speed width)^7 exp(-decay s); 10 for 7 is the margin
        # that repeated poles need.
        doubled = (10 * np.log(np.maximum(2 * width * speed, 1)) / decay).max()
        count = max(2, math.ceil((min(doubled, span) - reached) / width))
        if reached + count * width > span:
            count = math.ceil((span - reached) / width)
            width = (span - reached) / count
        widths.append(width)
        counts.append(count)
        if sum(counts) > limit:
            raise too_fine(limit)
        reached, width = reached + count * width, 2 * width
    return np.repeat(widths, counts)


def propagators(F: Array, widths: Array) -> tuple[Array, Array]:
    """The transition from each cell's start to its points, and the collocation matrices."""
    cells, n = len(widths), F.shape[-1]
    stages = np.broadcast_to(F, (cells, STAGES + 1, n, n))[:, 1:]
    steps = -widths[:, None, None] * TABLEAU.T
    M = (steps[:, :, None, :, None] * stages[:, :, :, None, :]).reshape(cells, STAGES * n, -1)
    M += np.eye(STAGES * n)
    X = np.empty((cells, STAGES + 1, n, n))
    X[:, 0] = np.eye(n)
    solved = np.linalg.solve(M.mT, np.tile(np.eye(n), (STAGES, 1)))
    X[:, 1:] = solved.reshape(cells, STAGES, n, n).mT
    return X, M


class Sweep:
    """The solution from ``Y(0) = start``, for one matrix `F` or for `F` at every point."""

    def __init__(self, F: Array, widths: Array, start: Array) -> None:
        from ..solvers.minimax_loops import chain

        self._constant = F.ndim == 2
        if self._constant:
            self._widths, self._kinds = np.unique(widths, return_inverse=True)
        else:
            self._widths, self._kinds = widths, np.arange(len(widths))
        self._X, self._M = propagators(F, self._widths)
        self.values = chain(self._X, self._kinds, np.array(start, order="C"))

    def pull_back(self, slopes: Array) -> tuple[Array, Array]:
        """From the derivatives by `values`, those by `F` and by `start`."""
        from ..solvers.minimax_loops import chain_adjoint

        X, (cells, _, n, _) = self._X, self._X.shape
        by_X, by_start = chain_adjoint(X, self._kinds, self.values, np.array(slopes, order="C"))
        Z = np.linalg.solve(self._M, by_X[:, 1:].mT.reshape(cells, -1, n))
        mixed = (TABLEAU.T @ Z.reshape(cells, STAGES, -1)).reshape(cells, STAGES, n, n)
        by_F = np.zeros(X.shape)
        by_F[:, 1:] = self._widths[:, None, None, None] * (mixed @ X[:, 1:]).mT
        return by_F.sum(axis=(0, 1)) if self._constant else by_F, by_start
