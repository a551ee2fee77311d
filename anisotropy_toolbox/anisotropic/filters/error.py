"""The system from the disturbance to a filter's error."""

import math
from functools import partial
from typing import Any

import control
import numpy as np
from control import ControlArgument, ControlDimension

from ...systems.convert import as_model
from ...systems.losses.switched import SwitchedSystem
from ...systems.model import Model, numbered
from ...systems.schedule import Schedule, combine
from ...systems.varying import VaryingSystem, publish
from .interconnection import coordinates, error_blocks
from .links.error import chain_for, skipping_filter, switched_error
from .problem import partition


def errorsys(
    plant: Any, nmeas: int, filt: Any, *, known: Any = (), link: Any = None
) -> control.StateSpace | VaryingSystem | SwitchedSystem:
    """The system from the disturbance ``w`` to the error ``z - zhat`` of any linear filter.

    Where the filter is an observer, the result has only the states of its error. Unstable
    modes of a time-invariant plant that the filter tracks are removed, whatever the filter's
    order and coordinates, so that the result is stable.

    Parameters
    ----------
    plant : system
        Its last `nmeas` outputs are measured (``y``) and the others are estimated (``z``).
    nmeas : int
    filt : system or matrix
        From ``[u; y]`` to the estimate of ``z``.
    known : list of int or str, optional
        The plant's inputs ``u`` that the filter reads. They are held at zero.
    link : Link or list of Link, optional
        The links that carry ``y``. The filter must be an observer, which skips each lost sample,
        or the switched filter of a design with links, whose own links are the default.

    Returns
    -------
    StateSpace or VaryingSystem; with links, SwitchedSystem

    See Also
    --------
    anifilt, anorm

    References
    ----------
    I. R. Belov, "Anisotropic filtering for linear discrete time-varying systems with multiplicative
    noises", thesis, 2021, equations (3.5) and (3.6).

    Examples
    --------
    An observer with gain 1.5 for the unstable ``x+ = 2 x + w1``, ``z = x``, ``y = x + w2``:

    >>> import anisotropy_toolbox as at
    >>> plant = (2, [1, 0], [1, 1], [[0, 0], [0, 1]])
    >>> at.errorsys(plant, 1, (0.5, 1.5, 1, 0)).A
    array([[0.5]])

    Losing one sample in twenty raises its norm by an eighth:

    >>> errors = [at.errorsys(plant, 1, (0.5, 1.5, 1, 0), link=at.Link(p)) for p in (1, 0.95)]
    >>> [round(at.anorm(error, 0), 3) for error in errors]
    [1.472, 1.67]
    """
    ny, inputs, model = partition(as_model(plant, "plant"), nmeas, known)
    own = filt._chain if isinstance(filt, SwitchedSystem) else None
    estimator = filt._modes if own else as_model(filt, "filt")
    nz = model.noutputs - ny
    if (estimator.ninputs, estimator.noutputs) != (len(inputs) + ny, nz):
        raise ControlDimension(
            f"filt must have {len(inputs) + ny} inputs ({len(inputs)} known, {ny} measured) and "
            f"{nz} outputs; got {estimator.ninputs} and {estimator.noutputs}. If it reads inputs "
            "of the plant, list them in known."
        )
    if estimator.is_noisy and not own:
        raise ControlArgument("filt must not have multiplicative noise. Put it in the plant.")
    periods = [dt for dt in (model.dt, estimator.dt) if dt is not True]
    if len(periods) == 2 and not math.isclose(*periods):
        raise ControlArgument(f"filt must have the plant's dt, {model.dt}; got {estimator.dt}.")
    order = estimator.nstates
    columns = [*range(order), *range(order + len(inputs), order + len(inputs) + ny)]
    K = combine(partial(_columns, slice(None) if own else 0, columns), estimator.blocks)
    if link is None and not own:
        return publish(error_model(model, ny, K))
    chain = chain_for(model, ny, link, own)
    return switched_error(model, chain, K if own else skipping_filter(model, chain, K))


def _columns(modes: int | slice, columns: list[int], blocks: np.ndarray) -> np.ndarray:
    return blocks[:, modes][..., columns]


def error_model(plant: Model, ny: int, K: Schedule) -> Model:
    """The error system of a plant without known inputs and a filter ``[Af Bf; Cf Df]``."""
    ends = [part.steps for part in (plant.blocks, K) if part.steps is not None]
    whole = bool(ends) or (plant.is_constant and K.is_constant)
    count, n = min(ends, default=1), plant.nstates
    T, V, W = coordinates(plant.blocks.first(count, "plant"), n, ny, K.first(count, "filt"), whole)
    kept = plant.states if V.shape[1] == n else numbered("x", V.shape[1])
    tracked = plant.states if np.array_equal(T, np.eye(n)) else numbered("xf", len(T))
    return Model.build(
        combine(partial(error_blocks, ny, T, V, W), plant.blocks, K),
        len(kept) + len(T),
        plant.dt,
        states=(*kept, *(f"e_{name}" for name in tracked)),
        inputs=plant.inputs,
        outputs=[f"e_{name}" for name in plant.outputs[:-ny]],
        noise=plant.noise,
    )
