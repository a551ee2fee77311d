"""The part of a linear system that its outputs do not show."""

from typing import NamedTuple

import numpy as np

from .._guards import guarded
from .algebraic import Array, state_scales
from .tolerances import CANCELLATION


class Unobservable(NamedTuple):
    """The unobservable subspace of ``(A, C)``, in the balanced states ``x / scales``.

    `hidden` and `seen` are orthonormal bases of the subspace and of its complement. `modes` are
    the eigenvalues of `A` on the subspace, and `size` is the largest entry of the balanced `A`.
    """

    modes: Array
    scales: Array
    hidden: Array
    seen: Array
    size: float


def unobservable(
    A: Array, C: Array, rate: float = 1.0, tolerance: float = CANCELLATION
) -> Unobservable:
    """Find the subspace from the staircase form.

    `rate` is the speed of a continuous plant, which keeps the unit of time out of the balancing.
    """
    import slycot

    n, C = len(A), C[np.any(C != 0, axis=1)]
    C = C / np.abs(C).max(axis=1, keepdims=True, initial=0)
    scales = state_scales(A / rate, np.ones((n, 1)), C)
    A, C = A * scales / scales[:, None], C * scales
    size, form, count, basis = float(np.abs(A).max(initial=0)), A, 0, np.eye(n)
    with guarded("the observability test"):
        if len(C):
            C = C / np.abs(C).max(axis=1, keepdims=True) * (size or 1)
            found = slycot.ab01nd(n, len(C), A.T.copy(), C.T.copy(), jobz="I", tol=tolerance)
            form, count, basis = found[0], found[2], found[5]
        modes = np.linalg.eigvals(form[count:, count:])
    return Unobservable(modes, scales, basis[:, count:], basis[:, :count], size)


def hidden_modes(A: Array, C: Array) -> Array:
    """The eigenvalues of `A` that `C` does not observe."""
    return unobservable(A, C).modes
