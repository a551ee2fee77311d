"""Unstable motion that no output shows, such as the common mode of two equal objects."""

import numpy as np

from ..numerics.algebraic import growth
from ..numerics.observability import Unobservable, unobservable
from ..systems.checks import Array
from ..systems.model import Model


def _hidden(A: Array, C: Array, discrete: bool) -> tuple[Unobservable, Array]:
    """The unobservable subspace, and those of its poles that are unstable."""
    part = unobservable(A, C, np.abs(np.linalg.eigvals(A)).max() or 1.0, 1e-12)
    return part, part.modes[growth(part.modes, discrete) >= -1e-12 * part.size]


def undetectable(A: Array, C: Array, discrete: bool = False) -> Array:
    """The poles that are neither stable nor observed."""
    return _hidden(A, C, discrete)[1]


def visible(
    A: Array, C: Array, T: float | None = None, discrete: bool = False
) -> tuple[Array, Array]:
    """``(U, V)`` with ``U V = I``: the states ``U x`` are all that `C` needs of ``x``.

    The unobservable subspace is dropped only if it is unstable, and on a horizon `T` only if it
    grows enough to swamp the rest by rounding. Otherwise both are the identity.
    """
    (_, scales, N, seen, _), unstable = _hidden(A, C, discrete)
    if len(unstable) == 0 or (T is not None and unstable.real.max() * T < 10):
        return np.eye(len(A)), np.eye(len(A))
    V, dropped = scales[:, None] * seen, scales[:, None] * N
    # The least V treats the objects of a pair alike.
    return seen.T / scales, V - dropped @ np.linalg.lstsq(dropped, V)[0]


def estimated(model: Model, L: Array, T: float | None) -> tuple[Array, Array]:
    """``(U, V)`` for the part of the state that the filter keeps."""
    if not model.is_constant:
        return np.eye(model.nstates), np.eye(model.nstates)
    A, _, C, _ = model.matrices()
    return visible(A, np.vstack([C, L]), T, model.is_discrete)
