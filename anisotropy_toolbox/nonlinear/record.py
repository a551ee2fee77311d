"""The record that the criterion is taken over, and its signals at any instant."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from control import ControlArgument

from .._guards import raise_interrupt
from ..estimation.angles import warn_of_wraps, wrap
from ..estimation.joining import switches
from ..estimation.record import check_record
from ..systems import checks
from ..systems.checks import Array
from ..systems.signals import is_zero, signal
from .problem import Problem

Signal = Array | Callable[[float], Any]
"""Samples with time first, or a function of time."""


@dataclass(frozen=True, eq=False)
class Record:
    """A problem's signals on the instants `t`, of which the first is step number `first_step`."""

    problem: Problem
    t: Array
    y: Signal
    u: Signal
    v0: Signal
    hold: bool
    first_step: int = 0

    @property
    def intervals(self) -> int:
        """How many steps a filter takes: a discrete one also takes one for the first sample."""
        return len(self.t) - (not self.problem.plant.dt)

    @property
    def steps(self) -> list[Any]:
        """The arguments of the weights at each sample: step numbers if the plant is discrete."""
        if self.problem.plant.dt:
            return list(range(self.first_step, self.first_step + len(self.t)))
        return self.t.tolist()

    @cached_property
    def clock(self) -> Array:
        """The argument `t` of the plant at each sample."""
        return np.array(self.steps, dtype=float) if self.problem.plant.is_linear else self.t

    @cached_property
    def switches(self) -> Array:
        """For each sample, whether a gap in `y` begins or ends halfway from the one before."""
        if callable(self.y) or self.problem.plant.dt:
            return np.zeros(len(self.t), dtype=bool)
        return np.append(False, switches(self.y))

    def sampled(self, name: str) -> Array:
        """The signal `name` at the instants `t`, with time first."""
        source = getattr(self, name)
        return self._called(name, self.t) if callable(source) else source

    def data(self, sample: Array, fraction: Array) -> dict[str, Array]:
        """All that the Hamiltonian needs at each stage of the rows that belong to `sample`.

        In continuous time the stages lie at a `fraction` (row, stage) of the way from the sample
        before. In discrete time they lie at the sample, and sample -1 has no data and no noise.
        """
        problem, discrete = self.problem, bool(self.problem.plant.dt)
        exists, sample = sample >= 0, np.maximum(sample, 0)
        before = sample if discrete else np.maximum(sample - 1, 0)
        width = (self.t[sample] - self.t[before])[:, None]
        # A function that steps at a sample is seen from inside the interval.
        t = self.t[before, None] + width * np.clip(fraction, 1e-10, 1 - 1e-10)
        instants = (self.first_step + sample if discrete else t.ravel()).tolist()

        def values(name: str, held: bool = False, angles: Sequence[int] = ()) -> Array:
            source = getattr(self, name)
            if callable(source):
                return self._called(name, t)
            first, last = source[before, None], source[before if held else sample, None]
            return first + fraction[..., None] * wrap(last - first, angles)

        def stacked(matrices: Array) -> Array:
            shape = matrices.shape[1:]
            return np.broadcast_to(matrices, (t.size, *shape)).reshape(*t.shape, *shape).copy()

        y = values("y", angles=problem.plant.angles)
        if not callable(self.y):  # Next to a gap, the nearest sample is held.
            nearest = np.where(fraction.mean(axis=1) < 0.5, before, sample)
            y = np.where(np.isnan(y), self.y[nearest, None], y)
        RN, seen = problem.RN.over(instants), ~np.isnan(y) & exists[:, None, None]
        if seen.all():
            weights = stacked(np.linalg.inv(np.linalg.cholesky(RN)))
        else:
            weights = whitener(stacked(RN), seen)
        data = {
            "t": t,
            "y": np.where(seen, y, 0),
            "u": values("u", self.hold),
            "v0": values("v0"),
            "W": stacked(problem.W.over(instants)) * exists[:, None, None, None],
            "Q": weights.mT @ weights,
            "S": stacked(np.linalg.inv(problem.SN.over(instants))),
        }
        if discrete:
            data["clock"] = self.clock[sample, None]
        if problem.cost:  # An intensity RN is the variance of one sample times its interval.
            usual = 1.0 if discrete or len(self.t) == 1 else self.t[1] - self.t[0]
            data["interval"] = np.where(width > 0, width, usual) + 0 * t
            data["whitener"] = weights * np.sqrt(data["interval"])[..., None, None]
        return data

    def _called(self, name: str, t: Array) -> Array:
        """The values of a signal that is a function of time, along a last axis."""
        plant, function = self.problem.plant, getattr(self, name)
        size = len({"y": plant.outputs, "u": plant.known, "v0": plant.unknown}[name])
        values = np.empty((t.size, size))
        for row, instant in zip(values, t.ravel().tolist(), strict=True):
            try:
                value = function(instant)
            except Exception as error:
                raise_interrupt(error)
                raise ControlArgument(
                    f"{name}({instant:g}) raised {type(error).__name__}: {error}. {name} must take "
                    f"one time and return {size} values."
                ) from error
            if size == 1 and isinstance(value, float) and abs(value) < np.inf:
                row[0] = value
            else:
                row[:] = checks.vector(value, f"{name}({instant:g})", size, missing=name == "y")
        return values.reshape(*t.shape, size)


def whitener(covariance: Array, seen: Array) -> Array:
    """The inverse Cholesky factor for the channels that are `seen`, with zeros for the others."""
    both = seen[..., :, None] & seen[..., None, :]
    factor = np.linalg.cholesky(np.where(both, covariance, np.eye(seen.shape[-1])))
    return np.linalg.inv(factor) * both


def read_record(problem: Problem, t: Any, y: Any, u: Any, v0: Any, hold: Any) -> Record:
    """Check the signals of a whole record."""
    if u is None and problem.known:
        raise ControlArgument(
            f"u is required: the known inputs are {', '.join(problem.known)}. Unlike in kalmem, "
            "no input is noise: QN acts through G. Pass u=0 for inputs that are off, and a noise "
            "input's column of B as G, or list it in unknown."
        )
    t, y, u = check_record(problem.signals, t, y, u, functions=t is not None)
    if not callable(y):
        warn_of_wraps(y, problem.plant.angles, problem.signals.y)
    problem.check_steps(len(t))
    v0 = prior_input(v0, problem.unknown, len(t))
    return Record(problem, t, y, u, v0, checks.flag(hold, "hold"))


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
