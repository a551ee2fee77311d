"""Filtering sample by sample."""

import math
from typing import Any

import numpy as np
from control import ControlArgument

from .._guards import contained
from ..estimation.record import check_sample
from ..estimation.stream import Stream, next_time
from ..systems import checks
from ..systems.checks import Array
from .bucy.continuous import ContinuousFilter
from .bucy.timeline import Record, slack
from .discrete import DiscreteFilter
from .problem import Problem
from .records import check_memory
from .recursion import Belief, Trace, initial_belief

Entry = tuple[float, Array, Array, Array | None]
"""The time of a step, its `y` and `u`, and its sample if that is still to be used."""


class KalmanStream(Stream):
    """A running filter, from ``kalmem(...).stream()``. A step that raises changes nothing.

    Attributes
    ----------
    time, x, P, z, memory, anomaly
        The fields of `Estimate` at the latest step; None before the first.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> stream = at.kalmem((0, 1, 1, 0, 0), 1, None, P0=1, sampled=at.Sensor(1, 2)).stream()
    >>> _ = stream.step(t=0)
    >>> stream.step(t=1, sample=3).round(6), stream.P.round(6)
    (array([1.5]), array([[1.]]))
    """

    def __init__(self, problem: Problem, t0: float | None, hold: bool) -> None:
        with contained():
            self._problem, self._belief = problem, initial_belief(problem)
        self._runner: _Discrete | _Continuous
        if problem.model.is_discrete:
            self._runner = _Discrete(problem, 0.0 if t0 is None else checks.scalar(t0, "t0"))
        elif t0 is None:
            self._runner = _Continuous(problem, self._belief, hold)
        else:
            raise ControlArgument("t0 is for a discrete plant. Give each step its time, t=...")
        self.x: Array | None = None
        self.P: Array | None = None
        self.z: Array | None = None
        self.memory: dict[float, Array] | None = None
        self.anomaly: Array | None = None

    def step(
        self, y: Any = None, u: Any = None, *, t: float | None = None, sample: Any = None
    ) -> Array:
        """Take the data of one instant, and return the estimate of the state at that instant.

        Parameters
        ----------
        y, u : array_like
            The measurements, with NaN for missing ones, and the known inputs.
        t : float
            The time: required for a continuous plant, and checked for a discrete one.
        sample : array_like, optional
            The value of the sampled channel, if it has one at `t`.
        """
        problem, model = self._problem, self._problem.model
        y, u = check_sample(problem.signals, y, u)
        if not problem.channel:
            y = np.full(model.noutputs, np.nan)
        if sample is not None:
            if not problem.sampled:
                raise ControlArgument("sample was given, but there is no sampled channel.")
            sample = checks.vector(sample, "sample", problem.sampled.size, missing=True)
        t = None if t is None else checks.scalar(t, "t")
        with contained():
            self.time, self._belief, trace = self._runner.step(self._belief, t, y, u, sample)
        x, *past = trace.states[-1].reshape(-1, model.nstates)
        self.x, self.P, self.z = x, trace.P[-1], trace.z[-1]
        self.memory = dict(zip(problem.instants, past, strict=True)) or None
        self.anomaly = trace.anomaly[-1] if trace.anomaly.size else None
        return x.copy()


class _Discrete:
    def __init__(self, problem: Problem, start: float) -> None:
        check_memory(problem, start)
        self.filter = DiscreteFilter(problem, start, math.inf, problem.model.nstates)
        self.count = 0

    def step(
        self, belief: Belief, t: float | None, y: Array, u: Array, sample: None
    ) -> tuple[float, Belief, Trace]:
        dt = self.filter.dt
        now = self.filter.start + self.count * dt
        if t is not None and abs(t - now) > 1e-3 * dt + slack(now):
            raise ControlArgument(
                f"t must be {now:.10g}, the next instant at dt = {dt:g}; got {t:.10g}. Step "
                "through a gap with NaN, and give the first instant as stream(t0)."
            )
        belief, trace = self.filter.advance(belief, self.count, y[None], u[None])
        self.count += 1
        return now, belief, trace


class _Continuous:
    """A delayed sample needs a copy of the state from before anyone knew that it would come.

    So the stream also keeps a belief that is older than the longest delay, with the data since,
    and runs forward from there when a sample arrives.
    """

    def __init__(self, problem: Problem, belief: Belief, hold: bool) -> None:
        self.problem, self.hold = problem, hold
        self.delay = max(problem.sampled.delays, default=0) if problem.sampled else 0
        self.filter: ContinuousFilter | None = None
        self.checkpoint = belief
        self.entries: list[Entry] = []

    def step(
        self, belief: Belief, t: float | None, y: Array, u: Array, sample: Array | None
    ) -> tuple[float, Belief, Trace]:
        if self.entries:
            first, last = self.entries[0][0], self.entries[-1][0]
            t = next_time(t, last, float(slack(first, last)))
        else:
            t = next_time(t, None)
            check_memory(self.problem, t)
            self.filter = ContinuousFilter(self.problem, t, self.problem.model.nstates, self.hold)
        checkpoint, entries = self.checkpoint, [*self.entries, (t, y, u, sample)]
        replay = bool(self.delay) and sample is not None
        if not self.delay:
            entries = entries[-2:]
        elif replay or len(entries) % 256 == 0:
            horizon = t - self.delay - 2 * slack(t, self.delay, entries[0][0])
            old = sum(entry[0] < horizon for entry in entries)
            if old > 1:
                checkpoint = self._run(checkpoint, entries, old)[0]
                entries = _resumed(entries[old - 1 :])
        if replay:
            belief, trace = self._run(checkpoint, entries, len(entries))
        else:
            latest = _resumed(entries[-2:]) if self.entries else entries
            belief, trace = self._run(belief, latest, len(latest))
        self.checkpoint, self.entries = checkpoint, entries
        return t, belief, trace

    def _run(self, belief: Belief, entries: list[Entry], count: int) -> tuple[Belief, Trace]:
        """Run through `count` entries, keeping the copies that the others will need."""
        assert self.filter is not None
        t, y, u = (np.array([entry[part] for entry in entries[:count]]) for part in range(3))
        sampled = [entry for entry in entries if entry[3] is not None]
        times, values = (np.array([entry[part] for entry in sampled]) for part in (0, 3))
        *_, last = self.filter.run(belief, Record(t, y, u, times, values))
        return last


def _resumed(entries: list[Entry]) -> list[Entry]:
    """The entries for a belief that has already used the first one's sample."""
    return [(*entries[0][:3], None), *entries[1:]]
