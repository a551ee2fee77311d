"""One description of a filter or controller with precomputed gains, as the C export reads it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..numerics.algebraic import is_stable
from ..numerics.tolerances import CANCELLATION, UNIT_CIRCLE
from ..systems.checks import Array
from ..systems.model import Model
from .record import Signals, check_sample
from .stream import Stream


class Switching(NamedTuple):
    """How lost samples choose the gains: a finite automaton that starts in the state `start`.

    `links` lists the measurements that each link carries. A link is lost at a step if any of them
    is NaN, and then none of them is used. The step's pattern has bit ``j`` set if link ``j`` is
    lost. The step uses the gains of ``mode[state, pattern]``, and ``following[state, pattern]``
    is the next state.
    """

    links: tuple[tuple[int, ...], ...]
    mode: Array
    following: Array
    start: int = 0


class Figure(NamedTuple):
    """The number that a design guarantees, and a function that finds it for other coefficients.

    `name` is a phrase such as "anisotropic norm of the error at a = 0.3". `recompute` takes the
    step with rounded coefficients. It may return infinity or raise `SolverError`, and is None if
    the design does not keep its plant.
    """

    name: str
    value: float
    recompute: Callable[["FixedGain"], float] | None = None


@dataclass(frozen=True, eq=False)
class FixedGain:
    """The step ``r = y - predictor [x; u]``, ``[x+; out] = model [x; u] + gains r``.

    Where ``y`` is NaN, ``r`` is zero. The arrays are stacks with one entry, or with one for each
    step of a finite horizon. `gains` has a second axis, for the modes of `switching`.
    """

    title: str  # what it is, such as "Steady Kalman filter"
    signals: Signals
    outputs: tuple[str, ...]
    model: Array  # (steps, states + outputs, states + known inputs)
    gains: Array  # (steps, modes, states + outputs, measurements)
    predictor: Array  # (steps, measurements, states + known inputs)
    figure: Figure | None = None
    guarantee: str = ""  # whole sentences that say when the figure holds
    x0: Array | None = None
    varying: bool = False  # whether the step ends with the stacks
    switching: Switching | None = None
    angles: tuple[int, ...] = ()  # the entries of r that are wrapped to [-pi, pi)
    skips_nan: bool = True  # if not, a NaN spreads as in any linear system

    @classmethod
    def of(cls, title: str, filt: Model, predictor: Array, **fields: Any) -> "FixedGain":
        """From a system with the inputs ``[u; y]``, and the stack that predicts its ``y``."""
        blocks, ny = np.asarray(filt.blocks.source)[:, 0], predictor.shape[1]
        direct, gains = np.split(blocks, [blocks.shape[2] - ny], axis=2)
        model = direct + gains @ predictor
        model[np.abs(model) <= CANCELLATION / 100 * np.abs(direct)] = 0
        known = filt.ninputs - ny
        signals = Signals(filt.dt, y=filt.inputs[known:], u=filt.inputs[:known])
        fields.setdefault("varying", not filt.is_constant)
        return cls(title, signals, filt.outputs, model, gains[:, None], predictor, **fields)

    @property
    def nstates(self) -> int:
        return self.model.shape[1] - len(self.outputs)

    def matrices(self, mode: int = 0) -> Array:
        """The stack of ``[Af Bf; Cf Df]``, from ``[x; y]`` to ``[x+; out]`` with ``u = 0``."""
        n, gains = self.nstates, self.gains[:, mode]
        direct = self.model[:, :, :n] - gains @ self.predictor[:, :, :n]
        return np.concatenate([direct, gains], axis=2)

    def error_blocks(self, plant: Array, n: int, mode: int = 0) -> tuple[Array, int]:
        """The system from ``w`` to ``z - out``, and its order, for a filter of order `n` or 0.

        `plant` is a stack ``(steps, terms, rows, columns)`` from ``[x; w]`` to ``[x+; z; y]``.
        The states are ``x`` and the error in it. An unstable plant leaves no observer a finite
        error unless it is copied exactly, so it is taken to be the filter's own copy of it.
        """
        order, ny = self.nstates, self.predictor.shape[1]
        steps = max(len(plant), len(self.model))
        lifted = np.insert(np.repeat(plant, steps // len(plant), axis=0), [n] * order, 0, axis=3)
        x, z, r = np.split(lifted, [n, lifted.shape[2] - ny], axis=2)
        errors = np.concatenate([x[:, :, :order], z], axis=2)
        for rows, copy in ((errors, self.model), (r, self.predictor)):
            rows[:, 0, :, :order] -= copy[:, :, :order]
            rows[:, 0, :, n : n + order] = copy[:, :, :order]
        errors -= self.gains[:, mode, None] @ r
        unstable = len(plant) == 1 and not is_stable(plant[0, 0, :n, :n], True, UNIT_CIRCLE)
        if unstable and order == n and not plant[:, 1:, :, :n].any():
            return np.ascontiguousarray(errors[..., n:]), order
        return np.concatenate([x, errors], axis=2), n + order


class FixedGainStream(Stream):
    """A `FixedGain` step that takes one sample at a time; the C code does exactly this."""

    def __init__(self, step: FixedGain, x0: Array | None = None) -> None:
        start = step.x0 if x0 is None else x0
        self._step, self._k = step, 0
        self._x = np.zeros(step.nstates) if start is None else start
        self._history = step.switching.start if step.switching else 0

    @property
    def x(self) -> Array:
        """The state before the next sample."""
        return self._x.copy()

    def step(self, y: Any, u: Any = None) -> Array:
        """Take this step's measurement and known input, and return the output."""
        step, mode = self._step, 0
        y, u = check_sample(step.signals, y, u)
        k, known, missing = self._k if step.varying else 0, np.append(self._x, u), np.isnan(y)
        r, angles = y - step.predictor[k] @ known, list(step.angles)
        r[angles] -= 2 * math.pi * np.floor(r[angles] / (2 * math.pi) + 0.5)
        if step.switching:
            pattern = 0
            for bit, link in enumerate(step.switching.links):
                if missing[list(link)].any():
                    missing[list(link)], pattern = True, pattern | 1 << bit
            mode = step.switching.mode[self._history, pattern]
            self._history = step.switching.following[self._history, pattern]
        r[missing & step.skips_nan] = 0
        self._x, out = np.split(step.model[k] @ known + step.gains[k, mode] @ r, [step.nstates])
        self.time, self._k = self._k * float(step.signals.dt), self._k + 1
        return out
