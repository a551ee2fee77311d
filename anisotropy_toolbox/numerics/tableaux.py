"""The coefficients of collocation at any nodes on [0, 1]."""

import numpy as np
from numpy.polynomial import legendre

from .algebraic import Array


def lagrange(nodes: Array) -> Array:
    """The matrix that takes values at the nodes to their polynomial's Legendre coefficients."""
    return np.linalg.inv(legendre.legvander(2 * nodes - 1, len(nodes) - 1))


def interpolation(nodes: Array, points: Array) -> Array:
    """The matrix that takes values at the nodes to their polynomial's values at `points`."""
    return legendre.legvander(2 * points - 1, len(nodes) - 1) @ lagrange(nodes)


def tableau(nodes: Array) -> Array:
    """Butcher's matrix: it takes values at the nodes to the integrals from 0 to each node."""
    integrals = legendre.legint(lagrange(nodes), lbnd=-1) / 2
    # The integral up to a node at 0 is zero exactly, not just to rounding.
    return legendre.legvander(2 * nodes - 1, len(nodes)) @ integrals * (nodes > 0)[:, None]
