"""A record of a continuous plant, as steps of the recursion.

A step takes one sensor's sample, reports, and crosses one piece of the way to the next node. Its
noise is that of the sample, of the continuous channel over the piece, and of the plant.
"""

from typing import NamedTuple

import numpy as np

from ...estimation.joining import joined
from ...numerics.covariances import is_singular
from ...systems.checks import Array
from ..anomalies import apply, filled, measurement, regular_noise, separate, wrap_anomalies
from ..problem import Problem
from ..recursion import (
    Belief,
    Outcome,
    Sampled,
    Screen,
    Steps,
    Trace,
    batch_size,
    check_finite,
    hide_future,
    most_copies,
)
from .flows import Flows, correlated_part, intervals_of, mesh_of
from .timeline import Record, Samples, schedule_steps, timeline


class Setting(NamedTuple):
    """What the stretches of one record share: its first instant, and the flows found so far."""

    origin: float
    hold: bool
    flows: dict[tuple[bytes, bool], Flows]


class ContinuousFilter:
    """The `Course` of a stretch of a record, which starts from `belief`.

    With `sample_from`, the values of `y` from that instant on are taken for the samples of one more
    sensor, whose covariance is the intensity over the time since the sample before.
    """

    def __init__(
        self,
        problem: Problem,
        belief: Belief,
        record: Record,
        setting: Setting,
        shown: int,
        sample_from: int | None = None,
    ) -> None:
        self.problem, self.record, self.shown, self.parts = problem, record, shown, problem.parts()
        self.samples_y, (t, y, u, samples) = sample_from is not None, record
        self.channels = [channel for channel, _ in problem.sensors]
        if sample_from is not None:
            assert problem.channel is not None
            numbers = np.arange(sample_from, len(t) if len(t) > 1 else 0)
            values = y - apply(problem.equations(t.tolist()).D, u) if u.size else y
            self.channels.append(problem.channel)
            samples, y = (*samples, Samples(t[numbers], values[numbers], numbers)), y * np.nan
        self.samples, n, records = samples, problem.model.nstates, y.shape[2]
        self.screen = Screen.of(self.channels, problem.gate_scale)
        if problem.channel and not self.samples_y:  # the data have been through the gates
            self.screen = self.screen._replace(limits=np.full_like(self.screen.limits, np.inf))

        self.line = line = timeline(problem, self.channels, t, y[..., 0], samples, setting.origin)
        flat_u, flat_y = u.reshape(len(t), -1), y.reshape(len(t), -1)
        *signals, observed = joined(t, flat_u, flat_y, line.nodes, setting.hold)
        self.level, self.slope = (filled(s).reshape(len(s), -1, records) for s in signals)
        directions = problem.channel.directions if problem.channel else np.zeros((y.shape[1], 0))
        gaps = separate(directions, observed[:, ::records])
        self.pattern = gaps.pattern
        self.flows = [self._flows(setting, T[kept]) for T, kept in zip(*gaps[:2], strict=True)]
        self.plan = schedule_steps(line, mesh_of(self.flows, line.nodes, self.pattern))

        self.q, states = self.screen.angles.shape[1], self.parts.states.stop
        self.evidence = states if gaps.kept.any() else 0
        self.sample_noises = max(self.q, self.samples_y * (y.shape[1] + problem.QN.shape[0]))
        self.anomalies = max((channel.directions.shape[1] for channel in self.channels), default=0)
        copies = most_copies(belief, np.column_stack([line.nodes, line.needed]))
        self.unknowns = self.sample_noises + self.evidence + n * (2 + copies)
        rows, size = self.q + states + n, self.unknowns + n * line.delayed.shape[1]
        floats = rows * (size + 2 * self.level.shape[1]) + (size + self.level.shape[1]) * records
        self.count = len(self.plan.node)
        self.batch = batch_size(floats, rows * size * (size + records))
        self.whole = Outcome.empty(len(t), self.parts.width, shown, records, 1)
        self.found = [Sampled.of(c, s.values) for c, s in zip(self.channels, samples, strict=True)]

    def _flows(self, setting: Setting, T: Array) -> Flows:
        key = T.tobytes(), self.samples_y
        if key not in setting.flows:
            if len(setting.flows) >= 64:
                setting.flows.clear()
            setting.flows[key] = Flows(self.problem, T, self.samples_y)
        return setting.flows[key]

    def steps(self, span: slice, problem: Problem | None = None) -> Steps:
        node, offset, length, event, needed, _ = (part[span] for part in self.plan)
        flows = [Flows(problem, f.T, self.samples_y) for f in self.flows] if problem else self.flows
        problem, now, count = problem or self.problem, self.line.nodes[node], len(node)
        evidence, change, noise = intervals_of(flows, now + offset, length, self.pattern[node])
        slope = self.slope[node]
        data = np.concatenate([self.level[node] + slope * offset[:, None, None], slope], axis=1)

        n, q, e, states = problem.model.nstates, self.q, self.evidence, self.parts.states.stop
        sources = np.hstack([self.line.memory[node], self.line.delayed[event]])
        noises = self.sample_noises + e + n
        systems = np.zeros((count, q + e + n + self.anomalies, noises + n * (1 + sources.shape[1])))
        present, following = slice(noises, noises + states), systems[:, q + e : q + e + n]
        systems[:, q : q + e, self.sample_noises : noises - n] = np.eye(e)
        systems[:, q : q + e, present] = evidence[:, :e, :states]
        following[..., noises - n : noises] = noise
        following[..., present] = change[..., :states] + np.eye(n, states)
        targets = np.full((count, q + e, data.shape[2]), np.nan)
        informative = evidence[:, :e, :states].any(axis=2, keepdims=True)
        targets[:, q:] = np.where(informative, -apply(evidence[:, :e, states:], data), np.nan)
        drives = apply(change[..., states:], data)
        offsets = np.zeros((count, self.anomalies, data.shape[2]))

        sensors, exact = self.line.sensor[event], False
        for sensor in np.unique(sensors[event >= 0]):
            taken = np.flatnonzero((event >= 0) & (sensors == sensor))
            samples = Samples(
                *(part[self.line.position[event[taken]]] for part in self.samples[sensor])
            )
            H, F, kick, singular = self._sample_equations(problem, sensor, samples)
            rows = np.zeros((max(len(H), len(F)), H.shape[1], systems.shape[2]))
            rows[..., : F.shape[2]], rows[..., noises : noises + H.shape[2]] = F, H
            seen = measurement(self.channels[sensor], rows, samples.values)
            size, anomalies = H.shape[1], seen.offsets.shape[1]
            systems[taken, :size], targets[taken, :size] = seen.rows[seen.which], seen.targets
            systems[taken, q + e + n : q + e + n + anomalies] = seen.anomaly[seen.which]
            offsets[taken, :anomalies], exact = seen.offsets, exact or singular
            if kick is not None:
                following[taken, :, : F.shape[2]] = following[taken, :, noises : noises + n] @ kick
        arrays = systems, np.arange(count), targets, drives, np.column_stack([now, needed]), sources
        return Steps(*arrays, q, states, exact, self.screen._replace(sensor=sensors), offsets)

    def _sample_equations(
        self, problem: Problem, sensor: int, samples: Samples
    ) -> tuple[Array, Array, Array | None, bool]:
        """``H`` and ``F`` of a sensor, how far its noise moves the state, and if it is singular.

        The process noise that is correlated with the noise of ``y`` acts at once, after the sample.
        """
        if sensor < len(problem.sensors):
            H, F = problem.sample_equations(sensor, samples.times, samples.numbers)
            return H, F, None, is_singular(F)
        _, _, G, H, _, F, _ = problem.equations(samples.times.tolist())
        later = np.maximum(samples.numbers, 1)
        scale = np.sqrt(self.record.t[later] - self.record.t[later - 1])[:, None, None]
        kick = correlated_part(G, F)
        return H, F / scale, kick * scale if kick.any() else None, is_singular(F)

    def outcome(self, span: slice, steps: Steps) -> Outcome:
        return Outcome.of(steps, self.shown, 1)

    def store(self, span: slice, steps: Steps, outcome: Outcome) -> None:
        (values, P, rejected), now, event = outcome, steps.clock[:, 0], self.plan.event[span]
        # Samples that are too far apart for an unstable plant cost only their own innovations.
        if not self.samples_y or any(c.gate or c.angles for c in self.channels):
            check_finite(now, values[:, : steps.states], P)
        steps.add_offsets(outcome)
        first = steps.states + self.anomalies
        for sensor, (channel, found) in enumerate(zip(self.channels, self.found, strict=True)):
            taken = (event >= 0) & (steps.screen.sensor == sensor)
            index, new, size = self.line.position[event[taken]], values[taken], channel.size
            found.anomaly[index] = new[:, steps.states :][:, : found.anomaly.shape[1]]
            found.innovation[index] = new[:, first : first + size]
            found.whitened[index] = new[:, first + self.q :][:, :size]
            found.rejected[index] = rejected[taken, None, None] & ~np.isnan(found.used[index])
            for row in channel.angles:
                moved = steps.targets[taken, row]
                found.used[index, row] = np.where(np.isnan(moved), found.used[index, row], moved)
        keep = self.plan.reported[span]
        at = np.searchsorted(self.record.t, now[keep])
        states, P = values[keep, : steps.states], P[keep]
        if len(at) and not self.samples_y:
            self._store_outputs(at, states)
        hide_future(states, P, steps.sources[keep, : len(self.problem.instants)])
        self.whole.values[at, self.parts.states], self.whole.P[at] = states, P

    def _store_outputs(self, at: Array, states: Array) -> None:
        """The estimated outputs, and the anomaly in the continuous channel."""
        (t, y, u), channel = (part[at] for part in self.record[:3]), self.problem.channel
        equations = self.problem.equations(t.tolist())
        z = self.whole.values[at, self.parts.z] = apply(equations.H, states) + apply(equations.D, u)
        check_finite(t, z)
        if channel and channel.directions.size:
            parts = separate(channel.directions, ~np.isnan(y[..., 0]))
            anomaly = parts.anomaly(y - z - regular_noise(parts, equations.F, y - z))
            wrap_anomalies(channel, anomaly)
            self.whole.values[:, self.parts.anomaly][at, : anomaly.shape[1]] = anomaly

    def trace(self) -> Trace:
        """What a sample showed is reported at the first instant that is not before it."""
        values, parts, line = self.whole.values, self.parts, self.line
        own = self.problem.channel
        row, column = (own.size, own.directions.shape[1]) if own else (0, 0)
        values[:, parts.anomaly.start + column :] = np.nan
        rejected = np.zeros(values[:, parts.innovation].shape, dtype=bool)
        for sensor, (channel, found) in enumerate(zip(self.channels, self.found, strict=True)):
            row, column = (0, 0) if channel is own else (row, column)
            events = np.flatnonzero(line.sensor[:-1] == sensor)
            at = np.searchsorted(self.record.t, line.nodes[line.node[events]])
            index = line.position[events]
            rows = slice(row, row + channel.size)
            columns = slice(column, column + found.anomaly.shape[1])
            wrap_anomalies(channel, found.anomaly)
            found.anomaly[
                np.broadcast_to(found.rejected.any(1, keepdims=True), found.anomaly.shape)
            ] = np.nan
            found.used[found.rejected] = np.nan
            values[:, parts.anomaly][at, columns] = found.anomaly[index]
            values[:, parts.innovation][at, rows] = found.innovation[index]
            values[:, parts.whitened][at, rows] = found.whitened[index]
            np.logical_or.at(rejected[:, rows], at, found.rejected[index])
            row, column = rows.stop, columns.stop
        return Trace(
            values, self.whole.P, rejected if self.problem.is_gated else None, tuple(self.found)
        )
