"""The error of a filter that skips the samples which its links lose."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from control import ControlArgument
from scipy import linalg

from ...._guards import guarded
from ....errors import SolverError
from ....systems.checks import Array
from ....systems.losses.chain import LossChain
from ....systems.losses.link import checked_links
from ....systems.losses.switched import SwitchedSystem
from ....systems.model import Model, numbered
from ....systems.schedule import Schedule, combine
from ..interconnection import error_blocks
from .equations import observer_matrices


def require_plain(plant: Model) -> None:
    """Refuse a plant with multiplicative noise."""
    if plant.is_noisy:
        raise ControlArgument(
            "link cannot be combined with multiplicative noise or dropout in plant. If the filter "
            "can tell when a sample is lost, use the plant without dropout."
        )


def chain_for(plant: Model, ny: int, link: Any, own: LossChain | None) -> LossChain:
    """The chain of `link`, as seen by a filter that was designed for the chain `own`, if any."""
    require_plain(plant)
    if link is None and own is not None:
        return own
    links = checked_links(link, plant.outputs[-ny:])
    if own is not None and [one.outputs for one in links] != [one.outputs for one in own.links]:
        raise ControlArgument(
            f"link must carry the same outputs, in the same order, as the links that filt "
            f"switches with: {list(own.links)}; got {list(links)}."
        )
    return LossChain(links, ny, own.depth if own else 0)


def skipping_filter(plant: Model, chain: LossChain, K: Schedule) -> Schedule:
    """The modes ``[Af Bf; Cf Df]`` of an observer or a static gain that skips lost samples."""
    n, ny = plant.nstates, chain.ny
    if K.shape[1] == ny:
        return combine(partial(_masked, chain.received), K)
    if K.shape[1] != n + ny:
        raise _no_observer(f"it has {K.shape[1] - ny} states and the plant {n}")
    return combine(partial(_observer_modes, n, chain.received), plant.blocks, K)


def _masked(received: Array, gains: Array) -> Array:
    return gains[:, None] * received[:, None]


def _observer_modes(n: int, received: Array, plant: Array, K: Array) -> Array:
    if not _is_observer(plant[:, 0], n, K) and len(K) == 1:
        K = _in_plant_coordinates(plant[0, 0], n, K[0])[None]
    if not _is_observer(plant[:, 0], n, K):
        raise _no_observer("its matrices are not [A - H Cy, H; Cz - G Cy, G] in any coordinates")
    return observer_matrices(plant, n, _masked(received, K[:, :, n:]))


def _is_observer(plant: Array, n: int, K: Array) -> bool:
    gross = observer_matrices(np.abs(plant), n, -np.abs(K[:, :, n:]))[:, :, :n]
    bound = 1e-9 * gross + 1e-12 * gross.max(axis=2, keepdims=True, initial=0)
    return bool((np.abs(observer_matrices(plant, n, K[:, :, n:]) - K)[:, :, :n] <= bound).all())


def _in_plant_coordinates(plant: Array, n: int, K: Array) -> Array:
    """The filter in the states ``T^-1 xf``, where ``xf`` follows ``T x``."""
    Cy = plant[n - K.shape[1] :, :n]
    with suppress(SolverError), guarded("the observer equation"):
        T = linalg.solve_sylvester(-K[:n, :n], plant[:n, :n], K[:n, n:] @ Cy)
        moved = np.hstack([K[:, :n] @ T, K[:, n:]])
        return np.vstack([np.linalg.solve(T, moved[:n]), moved[n:]])
    return K


def _no_observer(reason: str) -> ControlArgument:
    return ControlArgument(
        f"With link, filt must be an observer of plant, which replaces a lost sample by its "
        f"prediction, but {reason}. The filter of anifilt with link= can be tried on any plant."
    )


def switched_error(plant: Model, chain: LossChain, K: Schedule) -> SwitchedSystem:
    """The error system of a plant without known inputs, and a filter with a ``K`` for each mode."""
    n, ny = plant.nstates, chain.ny
    order = K.shape[2] - ny
    T, V = np.eye(n) if order == n else np.zeros((order, n)), np.eye(n)
    blocks = combine(partial(_error_modes, ny, T, V), plant.blocks, K)
    if order == n and not callable(blocks.source) and not blocks.source[:, :, n:, :n].any():
        V, blocks = V[:, :0], combine(lambda stack: stack[:, :, n:, n:], blocks)
    tracked = plant.states if order == n else numbered("xf", order)
    modes = Model.build(
        blocks,
        V.shape[1] + order,
        plant.dt,
        states=(*plant.states[: V.shape[1]], *(f"e_{name}" for name in tracked)),
        inputs=plant.inputs,
        outputs=[f"e_{name}" for name in plant.outputs[:-ny]],
    )
    return SwitchedSystem(modes, chain)


def _error_modes(ny: int, T: Array, V: Array, plant: Array, K: Array) -> Array:
    steps, modes = K.shape[:2]
    every = K.reshape(steps * modes, *K.shape[2:])
    blocks = error_blocks(ny, T, V, V.T, np.repeat(plant, modes, axis=0), every)
    return blocks.reshape(steps, modes, *blocks.shape[2:])
