"""The instants at which something happens to the filter of a continuous plant."""

from typing import NamedTuple

import numpy as np
from control import ControlArgument

from ...estimation.joining import gap_edges, nearest
from ...systems.checks import Array
from ..problem import Problem


class Record(NamedTuple):
    """Checked data, time first. Samples after the last of `t` only ask for copies of the state."""

    t: Array
    y: Array
    u: Array
    sample_times: Array
    samples: Array


class Timeline(NamedTuple):
    """The nodes in order; for each, its sample (or -1), its sources and its last use.

    The sources are the instants of the memory, then those of the delayed states; NaN if inactive.
    """

    nodes: Array
    sample: Array
    sources: Array
    needed: Array


def slack(*times: Array | float) -> Array:
    """How far apart two instants of about these sizes may be and still be the same."""
    return 16 * np.spacing(np.max(np.abs(np.broadcast_arrays(*times)), axis=0))


def timeline(problem: Problem, record: Record, origin: float) -> Timeline:
    """The nodes of a stretch of the record that began at `origin`."""
    t, times = record.t, record.sample_times
    memory = np.array(problem.instants)
    delays = np.array(list(problem.sampled.delays) if problem.sampled else [])
    delayed = times[:, None] - delays
    delayed_slack = slack(times[:, None], delayed, origin)
    halfway = gap_edges(t, record.y)

    nodes = t
    for events, tolerance in (
        (times, slack(times, origin)),
        (memory, slack(memory, origin)),
        *zip(delayed.T, delayed_slack.T, strict=True),
        (halfway, slack(halfway, origin)),
    ):
        new = (events > t[0]) & (events < t[-1])
        new &= np.abs(nodes[nearest(nodes, events)] - events) > tolerance
        nodes = np.union1d(nodes, events[new]) if new.any() else nodes

    def inside(events: Array, tolerance: Array) -> Array:
        return (events >= t[0] - tolerance) & (events <= t[-1] + tolerance)

    sample, needed = np.full(len(nodes), -1), nodes.copy()
    taken = np.flatnonzero(inside(times, slack(times, origin)))
    at = nearest(nodes, times[taken])
    if (np.diff(at) == 0).any():
        raise ControlArgument(
            f"The times of samples must differ by more than rounding; two are at "
            f"{nodes[at[np.diff(at).argmin()]]:g}. Merge them."
        )
    sample[at] = taken
    wanted = inside(delayed, delayed_slack)
    users = np.broadcast_to(times[:, None], delayed.shape)
    np.maximum.at(needed, nearest(nodes, delayed[wanted]), users[wanted])
    needed[nearest(nodes, memory[inside(memory, slack(memory, origin))])] = np.inf

    sources = np.full((len(nodes), len(memory) + len(delays)), np.nan)
    begun = nodes[:, None] >= memory - slack(memory, origin)
    sources[:, : len(memory)] = np.where(begun, memory, np.nan)
    sources[at, len(memory) :] = np.where(delayed >= origin - delayed_slack, delayed, np.nan)[taken]
    return Timeline(nodes, sample, sources, needed)
