"""The filter for a discrete plant."""

import math
from collections.abc import Iterator

import numpy as np
from control import ControlArgument, ControlDimension

from ..numerics.covariances import is_singular, product
from ..systems.checks import Array
from .anomalies import apply, separate
from .problem import Problem
from .recursion import (
    Belief,
    Steps,
    Trace,
    batch_size,
    check_finite,
    hide_future,
    most_copies,
    recurse,
)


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
    """Runs the steps of one record, which starts at time `start` and has `total` of them."""

    def __init__(self, problem: Problem, start: float, total: float, shown: int) -> None:
        assert problem.channel is not None
        self.problem, self.start, self.total, self.shown = problem, start, total, shown
        self.directions, self.dt = problem.channel.directions, float(problem.model.dt)
        self.memory = np.array(memory_steps(problem, start), dtype=float)
        self.delays = np.round(np.array(list(problem.channel.delays)) / self.dt)
        self.stored = min((part.steps or math.inf) for part in problem.schedules)
        self.exact = problem.is_constant and is_singular(problem.equations([0]).F)

    def run(self, belief: Belief, y: Array, u: Array) -> Iterator[Trace]:
        """The whole record (time first), in batches."""
        self._check_stored(len(y))
        model = self.problem.model
        copies = most_copies(belief, self._clock(np.arange(len(y), dtype=float)))
        terms = 1 + len(self.memory) + len(self.delays)
        columns = model.noutputs + model.ninputs + model.nstates * terms
        rows, size = model.nstates + model.noutputs, columns + model.nstates * copies
        batch = batch_size(rows * columns, rows * size**2)
        for k in range(0, len(y), batch):
            belief, trace = self.advance(belief, k, y[k : k + batch], u[k : k + batch])
            yield trace

    def advance(self, belief: Belief, first: int, y: Array, u: Array) -> tuple[Belief, Trace]:
        """The steps from `first` on. A belief is about the state before its measurement."""
        self._check_stored(first + len(y))
        A, B, G, H, D, F, Fw = self.problem.equations(range(first, first + len(y)))
        (n, noises), p = G.shape[1:], y.shape[1]
        now = np.arange(first, first + len(y), dtype=float)
        sources = np.empty((len(y), len(self.memory) + len(self.delays)))
        if sources.size:
            sources[:] = np.hstack([self.memory + 0 * now[:, None], now[:, None] - self.delays])
            sources[(sources < 0) | (sources > now[:, None])] = np.nan

        known = apply(D, u)
        targets = y = y - known
        rows = measured = np.concatenate([F, H], axis=2)
        which = np.arange(len(y)) if len(A) > 1 else np.zeros(len(y), dtype=int)
        if self.directions.size:
            parts = separate(self.directions, ~np.isnan(y))
            targets = parts.clean(y)
            if len(A) == 1:
                rows, which = product(parts.T, measured), parts.pattern
            else:
                rows = product(parts.T[parts.pattern], measured)
        systems = np.zeros((len(rows), p + n, rows.shape[2]))
        systems[:, :p], systems[:, p:, :noises], systems[:, p:, noises : noises + n] = rows, G, A
        exact = self.exact if self.problem.is_constant else is_singular(F)
        steps = Steps(systems, which, targets, apply(B, u), self._clock(now), sources, p, exact)
        belief, means, P = recurse(belief, steps, self.shown)

        z = apply(np.concatenate([Fw, H], axis=2), means) + known
        variances = P.diagonal(axis1=1, axis2=2)  # they bound the other entries
        check_finite(self.start + now * self.dt, means, variances, z)
        anomaly = parts.anomaly(y - apply(measured, means)) if self.directions.size else y[:, :0]
        states = means[:, noises : noises + n * (1 + len(self.memory))]
        hide_future(states, P, sources[:, : len(self.memory)])
        return belief, Trace(states, P, z, anomaly)

    def _clock(self, now: Array) -> Array:
        """Each step, and the last step of the record that needs its state."""
        clock = np.repeat(now[:, None], 2, axis=1)
        for delay in np.sort(self.delays):
            clock[:, 1] = np.where(now + delay < self.total, now + delay, clock[:, 1])
        for step in self.memory:
            clock[now == step, 1] = np.inf
        return clock

    def _check_stored(self, count: int) -> None:
        if count > self.stored:
            raise ControlDimension(
                f"The time-varying matrices store {self.stored} steps, but the record needs "
                f"{count}. Shorten the record or store more steps."
            )
