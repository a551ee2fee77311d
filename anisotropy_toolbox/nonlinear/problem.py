"""The checked arguments: the criterion (1.4), and the record that it is taken over."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import control
import numpy as np
from control import ControlArgument, ControlDimension

from ..estimation.joining import switches
from ..estimation.record import Signals, check_record
from ..systems import checks
from ..systems.checks import Array
from ..systems.schedule import Schedule, combine, schedule
from ..systems.signals import initial_state, is_zero, signal
from .models.plant import LinearPlant, NonlinearPlant, Plant

SIZE_LIMIT = 50
"""The most states and unknown inputs, together."""

Signal = Array | Callable[[float], Any]
"""Samples with time first, or a function of time."""


@dataclass(frozen=True, eq=False)
class Problem:
    """The plant and the weights of (1.4), where ``W = G QN G'``."""

    plant: Plant
    x0: Array
    P0: Array
    W: Schedule
    RN: Schedule
    SN: Schedule
    tol: float

    @property
    def known(self) -> tuple[str, ...]:
        return tuple(self.plant.inputs[index] for index in self.plant.known)

    @property
    def signals(self) -> Signals:
        return Signals(0, self.plant.outputs, self.known)

    @property
    def unknown(self) -> tuple[str, ...]:
        return tuple(self.plant.inputs[index] for index in self.plant.unknown)


def pose(
    sys: Any,
    start: float,
    *,
    QN: Any,
    RN: Any,
    SN: Any,
    G: Any,
    x0: Any,
    P0: Any,
    unknown: Any,
    params: Any,
    updjac: Any,
    outjac: Any,
    tol: Any,
) -> Problem:
    """Check everything but the record. Functions of time are first called at `start`."""
    plant: Plant
    if isinstance(sys, control.NonlinearIOSystem) and not isinstance(sys, control.StateSpace):
        # A system that does not state its order takes it from x0.
        zero = x0 is None or is_zero(x0)
        x0 = np.zeros(sys.nstates) if zero and sys.nstates else checks.vector(x0, "x0")
        plant = NonlinearPlant(sys, unknown, start, x0, params, (updjac, outjac))
    elif not isinstance(sys, control.LTI | tuple) and not hasattr(sys, "matrices"):
        raise ControlArgument(
            f"sys must be a control.nlsys or a linear system; got {checks.describe(sys)}. Wrap a "
            "function as control.nlsys(f, output, states=..., inputs=..., outputs=...)."
        )
    elif updjac is not None or outjac is not None or params is not None:
        raise ControlArgument("params, updjac and outjac are for a control.nlsys; sys is linear.")
    else:
        plant = LinearPlant(sys, unknown, start)
    n, m, k = plant.n, len(plant.outputs), len(plant.unknown)
    if n + k > SIZE_LIMIT:
        raise ControlArgument(
            f"sys must have at most {SIZE_LIMIT} states and unknown inputs; got {n + k}. Reduce "
            "the model, or use kalmem if it is linear."
        )
    if k and SN is None:
        raise ControlArgument("SN is required with unknown: give the unknown inputs' intensity.")
    if SN is not None and not k:
        raise ControlArgument("SN was given, but no input is unknown. List them in unknown.")

    def intensity(value: Any, name: str, size: int, definite: bool) -> Schedule:
        check = partial(checks.covariance, definite=definite)
        return schedule(value, name, (size, size), continuous=True, check=check, start=start)

    entry = schedule(np.eye(n) if G is None else G, "G", (n, None), continuous=True, start=start)
    try:
        noise = intensity(QN, "QN", entry.shape[1], False)
    except ControlDimension as error:
        advice = "It has a row for each column of G, and by default for each state."
        raise ControlDimension(f"{error} {advice}") from None
    return Problem(
        plant,
        initial_state(x0, n),
        checks.covariance(P0, "P0", n),
        combine(_spread, entry, noise, start=start),
        intensity(RN, "RN", m, True),
        intensity(SN if k else [], "SN", k, True),
        checks.scalar(tol, "tol", 1e-9, 1e-3),
    )


def _spread(G: Array, QN: Array) -> Array:
    return G @ QN @ G.mT


@dataclass(frozen=True, eq=False)
class Record:
    """Signals on the instants `t`. Sample `k` owns the time from ``t[k - 1]`` to ``t[k]``."""

    t: Array
    y: Signal
    u: Signal
    v0: Signal
    hold: bool

    @cached_property
    def switches(self) -> Array:
        """For each sample, whether a gap in `y` begins or ends halfway through its time."""
        if callable(self.y):
            return np.zeros(len(self.t), dtype=bool)
        return np.append(False, switches(self.y))

    def data(self, problem: Problem, sample: Array, fraction: Array) -> dict[str, Array]:
        """All that the Hamiltonian needs at a `fraction` (row, stage) of each row's `sample`."""
        before = np.maximum(sample - 1, 0)
        width = (self.t[sample] - self.t[before])[:, None]
        # A function that steps at a sample is seen from inside the interval.
        t = self.t[before, None] + width * np.clip(fraction, 1e-10, 1 - 1e-10)
        instants = t.ravel().tolist()

        def values(source: Signal, name: str, size: int, held: bool = False) -> Array:
            if callable(source):
                return _called(source, name, size, instants).reshape(*t.shape, size)
            first, last = source[before, None], source[before if held else sample, None]
            return first + fraction[..., None] * (last - first)

        def stacked(matrices: Array) -> Array:
            shape = matrices.shape[1:]
            return np.broadcast_to(matrices, (t.size, *shape)).reshape(*t.shape, *shape).copy()

        y = values(self.y, "y", len(problem.plant.outputs))
        if not callable(self.y):  # next to a gap, the nearest sample is held
            nearest = np.where(fraction.mean(axis=1) < 0.5, before, sample)
            y = np.where(np.isnan(y), self.y[nearest, None], y)
        RN, seen = problem.RN.over(instants), ~np.isnan(y)
        if seen.all():
            Q = stacked(np.linalg.inv(RN))
        else:  # the weight is the inverse intensity of the channels that are left
            both = seen[..., :, None] & seen[..., None, :]
            Q = np.linalg.inv(np.where(both, stacked(RN), np.eye(y.shape[-1]))) * both
        return {
            "t": t,
            "y": np.where(seen, y, 0),
            "u": values(self.u, "u", len(problem.plant.known), self.hold),
            "v0": values(self.v0, "v0", len(problem.plant.unknown)),
            "W": stacked(problem.W.over(instants)),
            "Q": Q,
            "S": stacked(np.linalg.inv(problem.SN.over(instants))),
        }

    def sampled(self, name: str, size: int) -> Array:
        """The signal `name` at the instants `t`, with time first."""
        source = getattr(self, name)
        return _called(source, name, size, self.t.tolist()) if callable(source) else source


def read_record(problem: Problem, t: Any, y: Any, u: Any, v0: Any, hold: Any) -> Record:
    """Check the signals of a whole record."""
    if u is None and problem.known:
        raise ControlArgument(
            f"u is required: the known inputs are {', '.join(problem.known)}. Unlike in kalmem, "
            "no input is noise: QN acts through G. Pass u=0 for inputs that are off, and a noise "
            "input's column of B as G, or list it in unknown."
        )
    t, y, u = check_record(problem.signals, t, y, u, functions=True)
    return Record(t, y, u, prior_input(v0, problem.unknown, len(t)), checks.flag(hold, "hold"))


def prior_input(v0: Any, labels: Sequence[str], length: int) -> Signal:
    """The prior of the unknown inputs: zero, a constant, samples or a function."""
    if v0 is None or is_zero(v0):
        return np.zeros((length, len(labels)))
    if not labels:
        raise ControlArgument("v0 was given, but no input is unknown. List them in unknown.")
    if callable(v0):
        return v0
    if checks.real_array(v0, "v0").size == len(labels) or length == 1:
        return np.tile(checks.vector(v0, "v0", len(labels)), (length, 1))
    return signal(v0, "v0", labels, length).T


def _called(function: Callable[[float], Any], name: str, size: int, instants: list[float]) -> Array:
    values = np.empty((len(instants), size))
    for row, t in zip(values, instants, strict=True):
        try:
            value = function(t)
        except Exception as error:
            raise ControlArgument(
                f"{name}({t:g}) raised {type(error).__name__}: {error}. {name} must take one "
                f"time and return {size} values."
            ) from error
        if size == 1 and isinstance(value, float) and abs(value) < np.inf:
            row[0] = value
        else:
            row[:] = checks.vector(value, f"{name}({t:g})", size, missing=name == "y")
    return values
