"""Two objects that measure each other."""

from functools import partial
from typing import Any

import control
import numpy as np
from control import ControlArgument, ControlDimension
from scipy.linalg import block_diag

from ..systems import checks
from ..systems.checks import Array
from ..systems.convert import as_model
from ..systems.model import Model, join, split
from ..systems.schedule import combine
from .arguments import plant


def relative(sys1: Any, sys2: Any, *, known: Any = 0) -> control.StateSpace | tuple[Any, ...]:
    """Join two systems into one whose output is the difference of theirs.

    Parameters
    ----------
    sys1, sys2 : system
        With equally many outputs and one time base, which is continuous unless they give `dt`.
        The states and inputs of `sys1` come first.
    known : int or (int, int), optional
        How many of each system's first inputs are known rather than noise. They are moved in
        front of all the noise inputs, where `minimaxfilt` expects them.

    Returns
    -------
    control.StateSpace or tuple
        With the output ``y1 - y2``, and ``_1`` or ``_2`` after the names of states and inputs.
        A pair that varies with time is a tuple ``(A, B, C, D, dt)`` of functions.

    See Also
    --------
    minimaxfilt

    References
    ----------
    M. N. Egorov and R. T. Yakupov, Filtering the states of dynamic objects when the difference of
    their state vectors is observed with errors of bounded variances (in Russian), 2008: the joined
    plant (1) and its measurement (2).

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> pair = at.relative((-1, 1, 1, 0), (-2, 1, 1, 0))
    >>> pair.C, pair.state_labels
    (array([[ 1., -1.]]), ['x[0]_1', 'x[0]_2'])
    """
    one = plant(sys1, "sys1")
    two = plant(sys2, "sys2") if one.is_discrete else as_model(sys2, "sys2", "continuous")
    if one.dt != two.dt:
        raise ControlArgument(
            f"sys1 and sys2 must have one sample time; got dt={one.dt} and dt={two.dt}."
        )
    if one.noutputs != two.noutputs:
        raise ControlDimension(
            f"sys1 and sys2 must have equally many outputs; got {one.noutputs} and "
            f"{two.noutputs}. Keep only the outputs whose difference is measured."
        )
    counts = checks.vector(known, "known")
    counts = counts.repeat(2) if counts.size == 1 else checks.vector(known, "known", 2)
    k1 = checks.integer(counts[0], "known", 0, one.ninputs)
    k2 = checks.integer(counts[1], "known", 0, two.ninputs)
    m = one.ninputs
    order = [*range(k1), *range(m, m + k2), *range(k1, m), *range(m + k2, m + two.ninputs)]
    inputs = _tagged(one.inputs, two.inputs)
    pair = Model.build(
        combine(partial(_difference, one.nstates, two.nstates, order), one.blocks, two.blocks),
        one.nstates + two.nstates,
        one.dt,
        states=_tagged(one.states, two.states),
        inputs=[inputs[index] for index in order],
        outputs=one.outputs,
    )
    return published(pair)


def published(model: Model) -> control.StateSpace | tuple[Any, ...]:
    """A model as users get it: a `StateSpace`, or a tuple of functions of time."""
    if model.is_constant:
        return model.statespace()
    return (*(partial(_matrix, model, index) for index in range(4)), model.dt)


def _matrix(model: Model, index: int, t: float) -> Array:
    return model.matrices(t)[index]


def _tagged(first: tuple[str, ...], second: tuple[str, ...]) -> list[str]:
    return [f"{name}_1" for name in first] + [f"{name}_2" for name in second]


def _difference(n1: int, n2: int, order: list[int], first: Array, second: Array) -> Array:
    (A1, B1, C1, D1), (A2, B2, C2, D2) = split(first, n1), split(second, n2)
    C, D = np.concatenate([C1, -C2], axis=-1), np.concatenate([D1, -D2], axis=-1)
    return join(block_diag(A1, A2), block_diag(B1, B2)[..., order], C, D[..., order])
