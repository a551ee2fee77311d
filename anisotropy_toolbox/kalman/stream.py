"""Filtering sample by sample."""

import math
from typing import Any, NamedTuple

import numpy as np
from control import ControlArgument, ControlDimension

from .._guards import contained
from ..estimation.record import check_sample
from ..estimation.stream import Stream
from ..systems import checks
from ..systems.checks import Array
from .bucy.continuous import Setting
from .bucy.timeline import Record, Samples, slack
from .discrete import DiscreteFilter, discrete_trace
from .engine.dispatch import recurse, wants_kernels
from .filtering import Method, Position, continuous
from .problem import Problem
from .records import check_memory, per_sensor
from .recursion import Belief, Outcome, Trace, initial_belief


class Entry(NamedTuple):
    """The data of one step. `samples` has a sensor's value and number, if still to be used."""

    t: float
    y: Array
    u: Array
    samples: dict[int, tuple[Array, int]]


class KalmanStream(Stream):
    """A running filter, from ``kalmem(...).stream()``. A step that raises changes nothing.

    Attributes
    ----------
    time, x, P, z, memory, anomaly, innovation, whitened, rejected
        The fields of `Estimate` at the latest step; None before the first.
    loglik : float
        The log-likelihood of all the measurements so far.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> stream = at.kalmem((0, 1, 1, 0, 0), 1, None, P0=1, sampled=at.Sensor(1, 2)).stream()
    >>> _ = stream.step(t=0)
    >>> stream.step(t=1, sample=3).round(6), stream.P.round(6)
    (array([1.5]), array([[1.]]))
    """

    x: Array | None = None
    P: Array | None = None
    z: Array | None = None
    memory: dict[float, Array] | None = None
    anomaly: Array | None = None
    innovation: Array | None = None
    whitened: Array | None = None
    rejected: Array | None = None
    loglik: float = 0.0

    def __init__(self, problem: Problem, t0: float | None, hold: bool) -> None:
        self._problem, self._parts = problem, problem.parts()
        self._runner: _Discrete | _Continuous
        with contained():
            belief = initial_belief(problem)
        if problem.model.is_discrete:
            self._runner = _Discrete(
                problem, belief, 0.0 if t0 is None else checks.scalar(t0, "t0")
            )
        elif t0 is None:
            self._runner = _Continuous(problem, belief, hold)
        else:
            raise ControlArgument("t0 is for a discrete plant. Give each step its time, t=...")

    def step(self, y: Any = None, u: Any = None, *, t: Any = None, sample: Any = None) -> Array:
        """Take the data of one instant, and return the estimate of the state at that instant.

        Parameters
        ----------
        y, u : array_like
            The measurements, with NaN for missing ones, and the known inputs.
        t : float or date
            The time: required for a continuous plant, and checked for a discrete one. Dates count
            in seconds from the first step.
        sample : array_like or list, optional
            The value of the sampled channel, if it has one at `t`. With several sensors, a list
            with each one's value, and None for those that are silent.
        """
        problem, model, parts = self._problem, self._problem.model, self._parts
        y, u = check_sample(problem.signals, y, u)
        if not problem.channel:
            y = np.full(model.noutputs, np.nan)
        samples, runner = _read_sample(problem, sample), self._runner
        lag, recent = self._lag, self._recent
        if isinstance(runner, _Discrete):
            now = runner.filter.start + runner.count * runner.filter.dt
            lag = self._lag_of(t, now, runner.count, model.dt)
        else:
            now = self._next_time(t, runner.slack())
            recent = self._watch_for_hole(now, y)
        with contained():
            trace, self.loglik = runner.step(now, y, u, samples)
        self.time, self._lag, self._recent = now, lag, recent
        values = trace.values[-1, :, 0]
        x, *past = values[parts.states].reshape(-1, model.nstates)[:, : problem.shown]
        self.x, self.P, self.z = x, trace.P[-1, ..., 0], values[parts.z]
        self.memory = dict(zip(problem.instants, past, strict=True)) or None
        self.anomaly = values[parts.anomaly] if values[parts.anomaly].size else None
        self.innovation, self.whitened = values[parts.innovation], values[parts.whitened]
        self.rejected = None if trace.rejected is None else trace.rejected[-1, :, 0]
        return x.copy()

    def __setstate__(self, state: dict[str, Any]) -> None:
        belief = state.pop("_belief", None)
        vars(self).update(state)
        if belief is not None:  # the form of the first release
            self._parts = self._problem.parts()
            self._runner = self._runner.upgraded(self._problem, belief)


def _read_sample(problem: Problem, sample: Any) -> dict[int, Array]:
    if sample is None:
        return {}
    if not problem.sensors:
        raise ControlArgument("sample was given, but there is no sampled channel.")
    values = [sample]
    if len(problem.sensors) > 1:
        values = list(per_sensor(problem, sample, "sample", "the value, or None,"))
    elif isinstance(sample, list | tuple) and len(sample) == 1:
        values = list(sample)
    return {
        index: checks.vector(value, "sample", problem.sensors[index][0].size, missing=True)
        for index, value in enumerate(values)
        if value is not None
    }


def _wants_kernels(problem: Problem) -> bool:
    """Chosen once, since compiling in mid-stream would stall a loop in real time."""
    has_delays = any(channel.delays for channel in problem.channels)
    return wants_kernels(10_000 if has_delays else 500, 1, problem.model.nstates)


def _with_record_axis(belief: Belief) -> Belief:
    return Belief(belief.mean[:, None], belief.U[..., None], belief.copies, np.zeros(2, np.int64))


class _Discrete:
    def __init__(self, problem: Problem, belief: Belief, start: float) -> None:
        check_memory(problem, start)
        self.filter, self.belief = DiscreteFilter(problem, start, math.inf), belief
        self.count, self.compiled = 0, _wants_kernels(problem)

    def step(self, t: float, y: Array, u: Array, samples: dict[int, Array]) -> tuple[Trace, float]:
        problem = self.filter.problem
        y = y[None, :, None]
        steps = self.filter.steps(self.count, y, u[None, :, None])
        outcome = Outcome.of(steps, problem.shown, 1)
        belief = recurse(self.belief, steps, outcome, self.compiled, fast=False)
        self.filter.finish(steps, outcome)
        self.belief, self.count = belief, self.count + 1
        return discrete_trace(problem, outcome, y), float(belief.loglik[0])

    def upgraded(self, problem: Problem, belief: Belief) -> "_Discrete":
        runner = _Discrete(problem, _with_record_axis(belief), self.filter.start)
        runner.count = self.count
        return runner


class _Continuous:
    """A delayed sample needs a copy of the state from before anyone knew that it would come.

    So the stream also keeps a position that is older than the longest delay, with the data since,
    and runs forward from there when a sample arrives. It does the same at its second step, because
    the first value of `y` has no weight until the time between samples is known.
    """

    def __init__(self, problem: Problem, belief: Belief, hold: bool) -> None:
        self.problem, self.hold, self.compiled = problem, hold, _wants_kernels(problem)
        self.delay = max((d for channel, _ in problem.sensors for d in channel.delays), default=0)
        self.setting: Setting | None = None
        self.position = self.checkpoint = Position(belief, belief)
        self.entries: list[Entry] = []
        self.counts = [0] * len(problem.sensors)

    def slack(self) -> float:
        """The least time to the next step that is more than a rounding error."""
        return float(slack(self.entries[0].t, self.entries[-1].t)) if self.entries else 0.0

    def step(self, t: float, y: Array, u: Array, samples: dict[int, Array]) -> tuple[Trace, float]:
        if not self.entries:
            check_memory(self.problem, t)
            self.setting = Setting(t, self.hold, {})
        for index in samples:
            if self.counts[index] == self.problem.sensors[index][0].RN.steps:
                raise ControlDimension(
                    f"The sensor's RN has covariances for {self.counts[index]} samples; got more."
                )
        numbered = {index: (value, self.counts[index]) for index, value in samples.items()}
        checkpoint, entries = self.checkpoint, [*self.entries, Entry(t, y, u, numbered)]
        is_late = any(self.problem.sensors[index][0].delays for index in samples)
        if self.delay and (is_late or len(entries) % 256 == 0):
            horizon = t - self.delay - 2 * slack(t, self.delay, entries[0].t)
            old = sum(entry.t < horizon for entry in entries)
            if old > 1:
                checkpoint = self._run(checkpoint, entries, old)[0]
                entries = _resumed(entries[old - 1 :])
        if (is_late and self.delay) or len(self.entries) < 2:
            position, trace = self._run(checkpoint, entries, len(entries))
        else:
            position, trace = self._run(self.position, _resumed(entries[-2:]), 2)
        if not self.delay and len(entries) > 2:
            checkpoint, entries = self.position, _resumed(entries[-2:])
        self.position, self.checkpoint, self.entries = position, checkpoint, entries
        self.counts = [count + (index in samples) for index, count in enumerate(self.counts)]
        return trace, float(position.screened.loglik[0])

    def _run(self, start: Position, entries: list[Entry], count: int) -> tuple[Position, Trace]:
        """Run through `count` entries, keeping the copies that the others will need."""
        assert self.setting is not None
        t, y, u = (np.array([entry[part] for entry in entries[:count]]) for part in range(3))
        samples = []
        for index, (channel, _) in enumerate(self.problem.sensors):
            own = [(entry.t, *entry.samples[index]) for entry in entries if index in entry.samples]
            times, values, numbers = (np.array([item[part] for item in own]) for part in range(3))
            samples.append(Samples(times, values.reshape(-1, channel.size, 1), numbers))
        record = Record(t, y[..., None], u[..., None], tuple(samples))
        method = Method(compiled=self.compiled, fast=False)
        return continuous(self.problem, start, record, self.setting, self.problem.shown, method)

    def upgraded(self, problem: Problem, belief: Belief) -> "_Continuous":
        old: Any = self
        runner = _Continuous(problem, _with_record_axis(belief), self.hold)
        if old.entries:
            entries = [
                Entry(t, y, u, {} if s is None else {0: (s, 0)}) for t, y, u, s in old.entries
            ]
            fresh = entries[0].t == old.filter.origin and (old.delay or len(entries) == 1)
            before, now = _with_record_axis(old.checkpoint), runner.position.belief
            runner.checkpoint = Position(before, before, None if fresh else entries[0].y[:, None])
            runner.position = Position(now, now, entries[-1].y[:, None])
            runner.entries, runner.setting = entries, Setting(old.filter.origin, self.hold, {})
        return runner


def _resumed(entries: list[Entry]) -> list[Entry]:
    """The entries for a position that has already used the first one's samples."""
    return [entries[0]._replace(samples={}), *entries[1:]]
