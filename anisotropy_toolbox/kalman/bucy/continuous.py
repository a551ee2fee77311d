"""The filter for a continuous plant, with a continuous channel, a sampled one, or both."""

from collections.abc import Iterator

import numpy as np

from ...estimation.joining import joined
from ...numerics.covariances import is_singular, product
from ...systems.checks import Array
from ..anomalies import Separation, apply, filled, separate
from ..problem import Problem
from ..recursion import (
    Belief,
    Steps,
    Trace,
    batch_size,
    check_finite,
    hide_future,
    most_copies,
    recurse,
)
from .flows import Flows
from .intervals import Interval
from .mesh import Pieces
from .timeline import Record, Timeline, timeline


class ContinuousFilter:
    """Runs stretches of one record, which starts at time `origin`.

    A step of the recursion takes the sample at a node, reports, and crosses one piece of the
    way to the next node. Its noise is that of the sample, the evidence and the plant.
    """

    def __init__(self, problem: Problem, origin: float, shown: int, hold: bool) -> None:
        self.problem, self.origin, self.shown, self.hold = problem, origin, shown, hold
        self.n, p = problem.model.nstates, problem.model.noutputs
        self.unknowns = self.n * (1 + len(problem.instants))
        self.directions = problem.channel.directions if problem.channel else np.zeros((p, 0))
        self.sample_directions = problem.sampled.directions if problem.sampled else np.zeros((0, 0))
        self.flows: dict[bytes, Flows] = {}

    def run(self, belief: Belief, record: Record) -> Iterator[tuple[Belief, Trace]]:
        """Batches of estimates at the instants `record.t`; the last belief is at its end."""
        line = timeline(self.problem, record, self.origin)
        copies = most_copies(belief, np.column_stack([line.nodes, line.needed]))
        level, slope, observed = joined(record.t, record.u, record.y, line.nodes, self.hold)
        level, slope = filled(level), filled(slope)
        parts = separate(self.directions, observed)
        flows = [self._flows(T[kept]) for T, kept in zip(parts.T, parts.kept, strict=True)]
        pieces = self._mesh(line.nodes, flows, parts.pattern)
        leading = np.diff(pieces.owner, prepend=-1) > 0
        reported = np.zeros(len(line.nodes), dtype=bool)
        reported[np.searchsorted(line.nodes, record.t)] = True
        sample_anomalies = np.full((len(record.t), self.sample_directions.shape[1]), np.nan)

        rows = len(self.sample_directions) + self.unknowns + self.n
        width = rows + self.n * (1 + line.sources.shape[1]) + 2 * level.shape[1]
        batch = batch_size(rows * width, rows * (self.n * (1 + copies)) ** 2)
        for k in range(0, len(leading), batch):
            node, offset, length = (part[k : k + batch] for part in pieces)
            first, now = leading[k : k + batch], line.nodes[node]
            data = np.hstack([level[node] + slope[node] * offset[:, None], slope[node]])
            intervals = self._intervals(now + offset, length, flows, parts.pattern[node])
            steps = self._steps(line, node, first, intervals, data)
            belief, means, P, found = self._recurse(belief, steps, line.sample[node], first, record)
            check_finite(now, means, P)
            # An anomaly is reported at the first instant that is not before its sample.
            taken = first & (line.sample[node] >= 0)
            sample_anomalies[np.searchsorted(record.t, now[taken])] = found
            keep = first & reported[node]
            if keep.any():
                at = np.searchsorted(record.t, now[keep])
                states, P = means[keep, rows : rows + self.unknowns], P[keep]
                z, anomaly = self._outputs(states, record.t[at], record.y[at], record.u[at])
                hide_future(states, P, line.sources[node[keep], : len(self.problem.instants)])
                yield belief, Trace(states, P, z, np.hstack([anomaly, sample_anomalies[at]]))

    def _flows(self, T: Array) -> Flows:
        key = T.tobytes()
        if key not in self.flows:
            if len(self.flows) >= 64:
                self.flows.clear()
            self.flows[key] = Flows(self.problem, T)
        return self.flows[key]

    def _mesh(self, nodes: Array, flows: list[Flows], pattern: Array) -> Pieces:
        """The pieces between the nodes, and one of no length for the last node."""
        found = [Pieces(np.array([len(nodes) - 1]), np.zeros(1), np.zeros(1))]
        for index in np.unique(pattern[:-1]):
            chosen = np.flatnonzero(pattern[:-1] == index)
            mesh = flows[index].mesh(nodes[chosen], nodes[chosen + 1] - nodes[chosen])
            found.append(mesh._replace(owner=chosen[mesh.owner]))
        owner, offset, length = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(owner, kind="stable")
        return Pieces(owner[order], offset[order], length[order])

    def _intervals(
        self, starts: Array, lengths: Array, flows: list[Flows], pattern: Array
    ) -> Interval:
        n, count = self.n, len(starts)
        width = self.unknowns + 2 * (len(self.problem.known) + len(self.directions))
        shapes = (self.unknowns, width), (n, width), (n, n)
        result = Interval(*(np.zeros((count, *shape)) for shape in shapes))
        for index in np.unique(pattern[lengths > 0]):
            chosen = (pattern == index) & (lengths > 0)
            found = flows[index].intervals(starts[chosen], lengths[chosen])
            for part, value in zip(result, found, strict=True):
                part[chosen] = value
        return result

    def _steps(
        self, line: Timeline, node: Array, first: Array, intervals: Interval, data: Array
    ) -> Steps:
        """The steps without their samples, whose rows and noises come first."""
        evidence, change, noise = intervals
        n, unknowns, q = self.n, self.unknowns, len(self.sample_directions)
        rows, now = q + unknowns + n, line.nodes[node]
        systems = np.zeros((len(node), rows, rows + n * (1 + line.sources.shape[1])))
        systems[:, q:-n, q : rows - n] = np.eye(unknowns)
        systems[:, q:-n, rows : rows + unknowns] = evidence[..., :unknowns]
        systems[:, -n:, rows - n : rows] = noise
        systems[:, -n:, rows : rows + unknowns] = change[..., :unknowns] + np.eye(n, unknowns)
        targets = np.full((len(node), q + unknowns), np.nan)
        informative = evidence[..., :unknowns].any(axis=2)
        targets[:, q:] = np.where(informative, -apply(evidence[..., unknowns:], data), np.nan)
        clock = np.column_stack([now, np.where(first, line.needed[node], now)])
        drives = apply(change[..., unknowns:], data)
        which = np.arange(len(node))
        return Steps(systems, which, targets, drives, clock, line.sources[node], q, False)

    def _recurse(
        self, belief: Belief, steps: Steps, sample: Array, first: Array, record: Record
    ) -> tuple[Belief, Array, Array, Array]:
        """Add the samples and run. The last result is the anomaly in each sample."""
        taken = first & (sample >= 0)
        if not taken.any():
            nothing = np.zeros((0, self.sample_directions.shape[1]))
            return *recurse(belief, steps, self.shown), nothing
        values, q = record.samples[sample[taken]], steps.early
        H, F = self.problem.sample_equations(record.sample_times[sample[taken]].tolist())
        measured = np.zeros((len(values), q, steps.systems.shape[2]))
        measured[..., :q], measured[..., -H.shape[2] :] = F, H
        parts = separate(self.sample_directions, ~np.isnan(values))
        steps.systems[taken, :q] = product(parts.T[parts.pattern], measured)
        steps.targets[taken, :q] = parts.clean(values)
        belief, means, P = recurse(belief, steps._replace(exact=is_singular(F)), self.shown)
        return belief, means, P, parts.anomaly(values - apply(measured, means[taken]))

    def _outputs(self, states: Array, t: Array, y: Array, u: Array) -> tuple[Array, Array]:
        """The estimated outputs, and the anomaly in the continuous channel."""
        equations = self.problem.equations(t.tolist())
        z = apply(equations.H, states) + apply(equations.D, u)
        check_finite(t, z)
        if not self.directions.size:
            return z, z[:, :0]
        parts = separate(self.directions, ~np.isnan(y))
        return z, parts.anomaly(y - z - _regular_noise(parts, equations.F, y - z))


def _regular_noise(parts: Separation, F: Array, innovation: Array) -> Array:
    """The noise in every channel that the sound ones imply. Removing it gives (23) with (46)."""
    TF = parts.T[parts.pattern] @ F
    R = TF @ TF.mT + np.eye(TF.shape[1]) * ~parts.kept[parts.pattern][:, None]
    return (F @ TF.mT @ np.linalg.solve(R, filled(parts.clean(innovation))[..., None]))[..., 0]
