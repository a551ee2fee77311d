"""``dY/ds = Y F(s)`` by Radau collocation of order 11, with its exact adjoint.

A cell is sampled at its start and at the six Radau nodes, the last of which is its end.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from ...errors import SolverError
from ...numerics.tableaux import lagrange, tableau
from ...systems.checks import Array

STAGES = 6
POINTS = np.r_[0, (legendre.legroots([0] * (STAGES - 1) + [-1, 1])[:-1].real + 1) / 2, 1]
TABLEAU = tableau(POINTS[1:])
WEIGHTS = np.r_[0, TABLEAU[-1]]
# Samples times this give the highest Legendre coefficient, which is small on a resolved cell.
ROUGHNESS = lagrange(POINTS)[-1]


def _partial_fractions() -> tuple[Array, Array]:
    """Poles and residues: the solution of ``y' = z y`` at the points is ``sum r / (1 - p z)``."""
    poles, V = np.linalg.eig(TABLEAU)
    residues, upper = V * np.linalg.solve(V, np.ones(STAGES)), poles.imag > 0
    return poles[upper], np.vstack([np.zeros(STAGES // 2), 2 * residues[:, upper]])


_POLES, _RESIDUES = _partial_fractions()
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
    if not span < 1e305 * width:
        raise too_fine(limit)
    # The interpolation error goes as (speed width)^7 exp(-decay s); 10 for 7 is the margin that
    # repeated poles need.
    wider = width * 2.0 ** np.arange(1, math.log2(span / width) + 3)[:, None]
    widths, counts, reached = [], [], 0.0
    for doubled in (10 * np.log(np.maximum(wider * speed, 1)) / decay).max(axis=1).tolist():
        if reached >= span * (1 - 1e-14):
            break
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
    cells, n, stages = len(widths), F.shape[-1], F[:, 1:]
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
        from .kernel import chain

        self._constant, n = F.ndim == 2, F.shape[-1]
        if self._constant:
            # Cells of one width share their transitions, which are sums of three resolvents.
            self._widths, self._kinds = np.unique(widths, return_inverse=True)
            self._steps = (self._widths[:, None] * _POLES)[:, :, None, None]
            self._M = np.linalg.inv(np.eye(n) - self._steps * F)
            changes = (self._M - np.eye(n)).reshape(-1, len(_POLES), n * n)
            self._X = (_RESIDUES @ changes).real.reshape(-1, len(POINTS), n, n) + np.eye(n)
        else:
            self._widths, self._kinds = widths, np.arange(len(widths))
            self._X, self._M = propagators(F, widths)
        self.values = chain(self._X, self._kinds, np.array(start, order="C"))

    def pull_back(self, slopes: Array) -> tuple[Array, Array]:
        """From the derivatives by `values`, those by `F` and by `start`."""
        from .kernel import chain_adjoint

        X, M, (cells, _, n, _) = self._X, self._M, self._X.shape
        by_X, by_start = chain_adjoint(X, self._kinds, self.values, np.array(slopes, order="C"))
        if self._constant:
            by_M = (_RESIDUES.T @ by_X.reshape(cells, -1, n * n)).reshape(M.shape)
            return (self._steps * M.mT @ by_M @ M.mT).real.sum(axis=(0, 1)), by_start
        Z = np.linalg.solve(M, by_X[:, 1:].mT.reshape(cells, -1, n))
        mixed = (TABLEAU.T @ Z.reshape(cells, STAGES, -1)).reshape(cells, STAGES, n, n)
        by_F = np.zeros(X.shape)
        by_F[:, 1:] = self._widths[:, None, None, None] * (mixed @ X[:, 1:]).mT
        return by_F, by_start
