"""A plant under feedback, also with multiplicative noise inside the loop."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import control
import numpy as np
from control import ControlArgument, ControlDimension

from ...systems.checks import Array
from ...systems.convert import as_model
from ...systems.model import Model, Noise
from ...systems.schedule import Schedule, combine
from ...systems.varying import VaryingSystem, publish
from .problem import signal_counts

ILL_POSED = 1e-12
"""An algebraic loop whose gain has an eigenvalue this near to 1 has no solution."""


def closedloop(P: Any, nmeas: int, ncon: int, K: Any) -> control.StateSpace | VaryingSystem:
    """The system from ``w`` to ``z`` under the feedback ``u = K y``.

    Parameters
    ----------
    P : system
        A discrete plant from ``[w; u]`` to ``[z; y]``. It may vary with time, and its
        multiplicative noise or dropouts act inside the loop.
    nmeas, ncon : int
        The last `nmeas` outputs are ``y``, and the last `ncon` inputs are ``u``.
    K : system or matrix
        From ``y`` to ``u``, with no change of sign.

    Returns
    -------
    StateSpace or VaryingSystem
        Its states are those of `P` and then those of `K`. It need not be stable.

    See Also
    --------
    anisyn, anorm

    Examples
    --------
    ``x+ = 1.2 x + w + u`` under ``u = -y``, with a sensor that works nine times in ten:

    >>> import anisotropy_toolbox as at
    >>> P = at.dropout((1.2, [1, 1], [1, 1], 0), 0.9, outputs=[1])
    >>> round(at.anorm(at.closedloop(P, 1, 1, -1), 0) ** -2, 6)  # 1 - 0.3^2 - 0.9 * 0.1
    0.82
    """
    plant, controller = as_model(P, "P"), as_model(K, "K")
    ny, nu = signal_counts(plant, nmeas, ncon)
    check_controller(controller, "K", plant, ny, nu)
    return publish(loop_model(plant, controller))


def check_controller(controller: Model, name: str, plant: Model, ny: int, nu: int) -> None:
    """Refuse a controller that does not fit the plant."""
    if (controller.ninputs, controller.noutputs) != (ny, nu):
        raise ControlDimension(
            f"{name} must have nmeas = {ny} inputs and ncon = {nu} outputs; got "
            f"{controller.ninputs} and {controller.noutputs}."
        )
    if controller.is_noisy:
        raise ControlArgument(f"{name} must not have multiplicative noise. Put it in P.")
    periods = [dt for dt in (plant.dt, controller.dt) if dt is not True]
    if len(periods) == 2 and not math.isclose(*periods):
        raise ControlArgument(f"{name} must have the dt of P, {plant.dt}; got {controller.dt}.")


def loop_model(plant: Model, controller: Model) -> Model:
    """The closed loop of a plant and a controller that fits it."""
    n, order, ny, nu = plant.nstates, controller.nstates, controller.ninputs, controller.noutputs
    source = plant.blocks.source
    used = np.ones(plant.blocks.shape) if callable(source) else np.abs(source).max(axis=0)
    loop = Loop.of(used, plant.noise, n, order, ny, nu)
    taken = set(plant.states) & set(controller.states)
    return Model.build(
        combine(partial(_close, loop), plant.blocks, controller.blocks),
        n + order,
        controller.dt if plant.dt is True else plant.dt,
        states=(*plant.states, *(f"K_{name}" if taken else name for name in controller.states)),
        inputs=plant.inputs[:-nu],
        outputs=plant.outputs[:-ny],
        noise=loop.noise,
    )


def with_matrices(controller: Model, K: Array) -> Model:
    """A time-invariant controller with the same signals and the matrices ``[Ak Bk; Ck Dk]``."""
    return replace(controller, blocks=Schedule.constant(K[None]))


def feedback(K: Array, D: Array) -> Array:
    """``[Ak Bk; Ck Dk]`` of the controller that applies `K` to its input plus ``D u``."""
    ny, nu = D.shape[-2:]
    if not D.any():
        return K
    around = K[..., -nu:, -ny:] @ D
    if np.abs(1 - np.linalg.eigvals(around)).min() < ILL_POSED:
        raise ControlArgument(
            "The loop is not well posed: I - Dk D22 is singular, where Dk is the controller's "
            "feedthrough and D22 the plant's from u to y."
        )
    return K + K[..., -ny:] @ D @ np.linalg.solve(np.eye(nu) - around, K[..., -nu:, :])


def _close(loop: "Loop", plant: Array, controller: Array) -> Array:
    D22 = plant[:, :, -loop.ny :, -loop.nu :]
    require_certain_feedthrough(D22)
    return loop.close(*loop.parts(plant), feedback(controller[:, 0], D22[:, 0]))


def require_certain_feedthrough(D22: Array) -> None:
    """`D22` has the terms on its last axis but two."""
    if D22[..., 1:, :, :].any():
        raise ControlArgument(
            "P must not have multiplicative noise on its feedthrough from u to y, which would "
            "make an algebraic loop random. Delay y or u by one step."
        )


@dataclass(frozen=True)
class Loop:
    """The closed loop as an affine function of ``K = [Ak Bk; Ck Dk]``, for ``D22 = 0``.

    Its term ``t`` is ``base[t] + sum weights[t, i, j] write[i] K read[j]``. Here ``read`` gives
    ``[xk; y]`` and ``write`` spreads ``[xk+; u]``, each with the plant's own terms of noise.
    """

    n: int
    order: int
    ny: int
    nu: int
    noise: Noise
    weights: Array

    @classmethod
    def of(cls, used: Array, noise: Noise, n: int, order: int, ny: int, nu: int) -> "Loop":
        """`used` is zero where the plant's terms always are."""
        terms = [frozenset(factors) for factors in ((), *noise.factors)]
        writing = [i for i in range(len(terms)) if i == 0 or used[i, :-ny, -nu:].any()]
        reading = [j for j in range(len(terms)) if j == 0 or used[j, -ny:, :-nu].any()]
        sources, squares, entries = list(noise.sources), dict[int, int](), []
        for i, j in product(writing, reading):
            expansion = [(terms[i] ^ terms[j], 1.0)]
            for source in sorted(terms[i] & terms[j]):
                # A squared source is 1 plus a multiple of a variable of mean 0 and variance 1: of
                # itself if it is Bernoulli, and of one that is uncorrelated with it if Gaussian.
                if (p := sources[source]) is not None:
                    rest, size = source, (1 - 2 * p) / math.sqrt(p * (1 - p))
                else:
                    rest, size = squares.setdefault(source, len(sources)), math.sqrt(2)
                    sources += [None] * (rest == len(sources))
                expansion += [(term | {rest}, weight * size) for term, weight in expansion]
            entries += [(term, i, j, weight) for term, weight in expansion]
        places = {term: t for t, term in enumerate(dict.fromkeys(terms + [e[0] for e in entries]))}
        weights = np.zeros((len(places), len(terms), len(terms)))
        for term, i, j, weight in entries:
            weights[places[term], i, j] += weight
        factors = tuple(tuple(sorted(term)) for term in places)[1:]
        return cls(n, order, ny, nu, Noise(tuple(sources), factors), weights)

    def parts(self, plant: Array) -> tuple[Array, Array, Array]:
        """``(base, write, read)`` for a stack of the plant's blocks."""
        n, order, ny, nu = self.n, self.order, self.ny, self.nu
        steps, terms, rows, columns = plant.shape
        wide = np.zeros((steps, len(self.weights), rows + order, columns + order))
        kept_rows, kept_columns = (np.r_[:n, n + order : size + order] for size in (rows, columns))
        wide[:, :terms, kept_rows[:, None], kept_columns] = plant
        write = np.zeros((steps, terms, rows + order - ny, order + nu))
        read = np.zeros((steps, terms, order + ny, columns + order - nu))
        write[:, 0, n : n + order, :order] = read[:, 0, :order, n : n + order] = np.eye(order)
        write[..., order:] = wide[:, :terms, :-ny, -nu:]
        read[:, :, order:] = wide[:, :terms, -ny:, :-nu]
        return wide[:, :, :-ny, :-nu], write, read

    def close(self, base: Array, write: Array, read: Array, K: Array) -> Array:
        """The closed loop's blocks for a stack of controllers."""
        blocks, written = base.copy(), write @ K[:, None]
        for t, i, j in np.argwhere(self.weights):
            blocks[:, t] += self.weights[t, i, j] * written[:, i] @ read[:, j]
        return blocks

    def adjoint(self, write: Array, read: Array, G: Array) -> Array:
        """The gradient of ``sum(G * close(base, write, read, K))`` by a time-invariant ``K``."""
        gradient = np.zeros((write.shape[3], read.shape[2]))
        for t, i, j in np.argwhere(self.weights):
            gradient += self.weights[t, i, j] * write[0, i].T @ G[0, t] @ read[0, j].T
        return gradient
