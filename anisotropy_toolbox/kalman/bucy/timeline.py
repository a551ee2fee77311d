"""The instants at which something happens to the filter of a continuous plant."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...estimation.joining import gap_edges, nearest
from ...systems.checks import Array
from ..problem import Channel, Problem
from .mesh import Pieces


class Samples(NamedTuple):
    """One sensor's samples, in any order. `numbers` are their places in a stored covariance."""

    times: Array
    values: Array
    numbers: Array


class Record(NamedTuple):
    """Checked data, with time first and the record last.

    Samples after the last of `t` only ask for copies of the state.
    """

    t: Array
    y: Array
    u: Array
    samples: tuple[Samples, ...] = ()


class Timeline(NamedTuple):
    """The nodes in order, and then the samples in order.

    For each node, `needed` is the last use of its state, and `memory` has the memory instants, NaN
    until they come. Each sample has its `node`, its `sensor`, its `position` among that sensor's
    samples, and the instants of its `delayed` states. `sensor` and `delayed` end in one more row,
    which stands for no sample.
    """

    nodes: Array
    reported: Array
    needed: Array
    memory: Array
    node: Array
    sensor: Array
    position: Array
    delayed: Array


class Plan(NamedTuple):
    """For each step: its node, its piece, its sample (or -1), and the last use of its state."""

    node: Array
    offset: Array
    length: Array
    event: Array
    needed: Array
    reported: Array


def slack(*times: Array | float) -> Array:
    """How far apart two instants of about these sizes may be and still be the same."""
    return 16 * np.spacing(np.max(np.abs(np.broadcast_arrays(*times)), axis=0))


def timeline(
    problem: Problem,
    channels: Sequence[Channel],
    t: Array,
    y: Array,
    samples: Sequence[Samples],
    origin: float,
) -> Timeline:
    """The nodes of a stretch of the record that began at `origin`."""
    counts = [len(part.times) for part in samples]
    times = np.concatenate([np.zeros(0), *(part.times for part in samples)])
    sensor = np.repeat(np.arange(len(samples)), counts)
    index = np.arange(len(sensor)) - np.searchsorted(sensor, sensor)
    delays = np.full((len(channels), max((len(c.delays) for c in channels), default=0)), np.nan)
    for row, channel in zip(delays, channels, strict=True):
        row[: len(channel.delays)] = list(channel.delays)
    delayed = times[:, None] - delays[sensor]
    memory, halfway = np.array(problem.instants), gap_edges(t, y)
    times_slack, memory_slack = slack(times, origin), slack(memory, origin)
    delayed_slack = slack(times[:, None], delayed, origin)

    nodes = t
    for events, tolerance in (
        (times, times_slack),
        (memory, memory_slack),
        *zip(delayed.T, delayed_slack.T, strict=True),
        (halfway, slack(halfway, origin)),
    ):
        new = (events > t[0]) & (events < t[-1])
        if new.any():
            new &= np.abs(nodes[nearest(nodes, events)] - events) > tolerance
            nodes = np.union1d(nodes, events[new])

    def inside(events: Array, tolerance: Array) -> Array:
        return (events >= t[0] - tolerance) & (events <= t[-1] + tolerance)

    needed, reported = nodes.copy(), np.zeros(len(nodes), dtype=bool)
    reported[np.searchsorted(nodes, t)] = True
    wanted = inside(delayed, delayed_slack)
    users = np.broadcast_to(times[:, None], delayed.shape)
    np.maximum.at(needed, nearest(nodes, delayed[wanted]), users[wanted])
    needed[nearest(nodes, memory[inside(memory, memory_slack)])] = np.inf
    begun = np.where(nodes[:, None] >= memory - memory_slack, memory, np.nan)

    taken = np.flatnonzero(inside(times, times_slack))
    at = nearest(nodes, times[taken])
    order = np.argsort(at, kind="stable")
    at, taken = at[order], taken[order]
    sources = np.where(delayed >= origin - delayed_slack, delayed, np.nan)[taken]
    sources = np.vstack([sources, np.full(delays.shape[1], np.nan)])
    return Timeline(
        nodes, reported, needed, begun, at, np.append(sensor[taken], 0), index[taken], sources
    )


def schedule_steps(line: Timeline, pieces: Pieces) -> Plan:
    """A step for each piece. A node's first piece takes its last sample.

    Each other sample at the node comes before it, in a step of no length.
    """
    leading = np.flatnonzero(np.diff(pieces.owner, prepend=-1))
    event, needed = np.full(len(pieces.owner), -1), line.nodes[pieces.owner]
    reported = np.zeros(len(event), dtype=bool)
    needed[leading], reported[leading] = line.needed, line.reported
    last = np.diff(line.node, append=len(line.nodes)) > 0
    event[leading[line.node[last]]] = np.flatnonzero(last)
    plan, others = Plan(*pieces, event, needed, reported), np.flatnonzero(~last)
    if others.size == 0:
        return plan
    extra: tuple[Any, ...] = line.node[others], 0, 0, others, np.nan, False
    places = leading[line.node[others]]
    return Plan(*(np.insert(a, places, b) for a, b in zip(plan, extra, strict=True)))
