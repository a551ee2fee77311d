"""A record of a discrete plant, as steps of the recursion."""

import math
from weakref import WeakKeyDictionary

import numpy as np
from control import ControlArgument, ControlDimension

from ..numerics.covariances import is_singular
from ..systems.checks import Array
from .anomalies import apply, measurement, wrap_anomalies
from .problem import Problem
from .recursion import (
    Belief,
    Outcome,
    Screen,
    Steps,
    Trace,
    batch_size,
    check_finite,
    hide_future,
    most_copies,
)

_EXACT: WeakKeyDictionary[Problem, bool] = WeakKeyDictionary()


def whole_steps(time: float, dt: float, start: float = 0) -> int | None:
    """The number of steps from `start` to `time`, if it is whole up to rounding."""
    steps = (time - start) / dt
    slack = min(1e-6 + 1e-7 * abs(steps), 1e-3) + 4 * math.ulp(max(abs(time), abs(start))) / dt
    return round(steps) if math.isfinite(steps) and abs(steps - round(steps)) <= slack else None


def memory_steps(problem: Problem, start: float) -> list[int]:
    """The step of each memory instant in a record that begins at `start`."""
    dt, found = float(problem.model.dt), []
    for tau in problem.instants:
        step = whole_steps(tau, dt, start)
        if step is None:
            raise ControlArgument(
                f"The memory instant {tau:g} must be one of the record's instants, which start "
                f"at {start:g} and are dt = {dt:g} apart."
            )
        found.append(step)
    return found


class DiscreteFilter:
    """Makes the steps of a record that starts at time `start` and has `total` of them."""

    def __init__(self, problem: Problem, start: float, total: float) -> None:
        assert problem.channel is not None
        self.problem, self.start, self.total = problem, start, total
        self.channel, self.dt = problem.channel, float(problem.model.dt)
        self.memory = np.array(memory_steps(problem, start), dtype=float)
        self.delays = np.round(np.array(list(problem.channel.delays)) / self.dt)
        self.stored = min((part.steps or math.inf) for part in problem.schedules)
        if problem not in _EXACT:
            _EXACT[problem] = problem.is_constant and is_singular(problem.equations([0]).F)
        self.exact = _EXACT[problem]
        self.screen, self.parts = Screen.of([self.channel], problem.gate_scale), problem.parts()

    def steps(self, first: int, y: Array, u: Array, problem: Problem | None = None) -> Steps:
        """The steps from `first` on. A belief is about the state before its measurement."""
        self.check_stored(first + len(y))
        problem = problem or self.problem
        A, B, G, H, D, F, Fw = problem.equations(range(first, first + len(y)))
        (n, noises), (count, p, records) = G.shape[1:], y.shape
        now = np.arange(first, first + count, dtype=float)
        sources = np.empty((count, len(self.memory) + len(self.delays)))
        if sources.size:
            sources[:] = np.hstack([self.memory + 0 * now[:, None], now[:, None] - self.delays])
            sources[(sources < 0) | (sources > now[:, None])] = np.nan

        drives, offsets = np.empty((0, n, records)), None
        if u.size:
            drives, offsets = apply(B, u), apply(D, u)
            y = y - offsets
        seen = measurement(self.channel, np.concatenate([F, H], axis=2), y)
        if seen.offsets.size:
            known = np.zeros(y.shape) if offsets is None else offsets
            offsets = np.concatenate([known, seen.offsets], axis=1)
        systems = np.zeros((len(seen.rows), 2 * p + n + seen.anomaly.shape[1], seen.rows.shape[2]))
        following, outputs = systems[:, p : p + n], systems[:, p + n : 2 * p + n]
        systems[:, :p], systems[:, 2 * p + n :] = seen.rows, seen.anomaly
        following[..., :noises], following[..., noises : noises + n] = G, A
        outputs[..., :noises], outputs[..., noises:] = Fw, H
        if problem.sensor_colour is not None:
            outputs[..., noises : noises + n] -= problem.sensor_colour
        exact = self.exact if problem.is_constant else is_singular(F)
        screen = self.screen._replace(sensor=np.zeros(count, dtype=np.int64))
        data = systems, seen.which, seen.targets, drives, self.clock(now), sources
        return Steps(*data, p, n * (1 + len(self.memory)), exact, screen, offsets)

    def finish(self, steps: Steps, outcome: Outcome) -> None:
        """Check what the steps reported, and complete it in place."""
        (values, P, rejected), parts = outcome, self.parts
        steps.add_offsets(outcome)
        variances = P.diagonal(axis1=1, axis2=2)  # they bound the other entries
        results = values[:, : parts.z.stop], variances
        ends = slice(None, None, max(len(values) - 1, 1))  # a NaN spreads to one end or the other
        if not all(np.isfinite(part[ends]).all() for part in results):
            check_finite(self.start + steps.clock[:, 0] * self.dt, *results)
        if self.channel.directions.size:
            wrap_anomalies(self.channel, values[:, parts.anomaly])
            values[rejected, parts.anomaly] = np.nan
        hide_future(values[:, parts.states], P, steps.sources[:, : len(self.memory)])

    def clock(self, now: Array) -> Array:
        """Each step, and the last step of the record that needs its state."""
        clock = np.column_stack([now, now])
        for delay in np.sort(self.delays):
            clock[:, 1] = np.where(now + delay < self.total, now + delay, clock[:, 1])
        for step in self.memory:
            clock[now == step, 1] = np.inf
        return clock

    def check_stored(self, count: int) -> None:
        if count > self.stored:
            raise ControlDimension(
                f"The time-varying matrices store {self.stored} steps, but the record needs "
                f"{count}. Shorten the record or store more steps."
            )


class DiscreteCourse:
    """The `Course` of a whole record, which starts from `belief` at time `start`."""

    def __init__(
        self, problem: Problem, belief: Belief, start: float, y: Array, u: Array, shown: int
    ) -> None:
        self.y, self.u, (self.count, p, records) = y, u, y.shape
        self.filter = DiscreteFilter(problem, start, self.count)
        self.filter.check_stored(self.count)
        n, roots, width = problem.model.nstates, belief.U.shape[2], self.filter.parts.width
        terms, copies = len(self.filter.memory) + len(self.filter.delays), 0
        if terms:
            copies = most_copies(belief, self.filter.clock(np.arange(self.count, dtype=float)))
        self.unknowns = size = p + problem.QN.shape[0] + n * (1 + copies)
        floats = (n + 2 * p) * (size + n * terms) + (n + p) * records
        self.batch = batch_size(floats, (n + p) * size * (size * roots + records))
        self.whole = Outcome.empty(self.count, width, shown, records, roots)

    def steps(self, span: slice, problem: Problem | None = None) -> Steps:
        return self.filter.steps(span.start, self.y[span], self.u[span], problem)

    def outcome(self, span: slice, steps: Steps) -> Outcome:
        return Outcome(*(part[span] for part in self.whole))

    def store(self, span: slice, steps: Steps, outcome: Outcome) -> None:
        self.filter.finish(steps, outcome)

    def trace(self) -> Trace:
        return discrete_trace(self.filter.problem, self.whole, self.y)


def discrete_trace(problem: Problem, outcome: Outcome, y: Array) -> Trace:
    """The trace of finished steps, whose measurements were `y`."""
    rejected = outcome.rejected[:, None, None] & ~np.isnan(y) if problem.is_gated else None
    return Trace(outcome.values, outcome.P, rejected)
