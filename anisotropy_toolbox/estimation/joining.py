"""What a continuous filter takes its sampled signals to be between the samples.

Samples are joined linearly. A NaN silences its channel halfway to each neighbour, whose value is
held over the other half. Records have time first.
"""

import numpy as np

from ..systems.checks import Array


def switches(y: Array) -> Array:
    """For each interval between samples, whether a gap begins or ends halfway through it."""
    gaps = np.isnan(y)
    return (gaps[:-1] != gaps[1:]).any(axis=1)


def gap_edges(t: Array, y: Array) -> Array:
    """The instants at which a gap begins or ends."""
    return ((t[:-1] + t[1:]) / 2)[switches(y)]


def nearest(nodes: Array, events: Array) -> Array:
    """The index of the node nearest to each event."""
    after = np.minimum(np.searchsorted(nodes, events), len(nodes) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(events - nodes[before] < nodes[after] - events, before, after)


def joined(t: Array, u: Array, y: Array, nodes: Array, hold: bool) -> tuple[Array, Array, Array]:
    """From each node to the next: the level and slope of ``[u; y]``, and which of `y` exist.

    The nodes include `t` and the edges of the gaps. `hold` holds `u` between samples.
    """
    k = np.searchsorted(t, nodes, side="right") - 1
    following = np.minimum(k + 1, len(t) - 1)
    values = np.hstack([u, y])
    left, right = values[k], values[following]
    left, right = np.where(np.isnan(left), right, left), np.where(np.isnan(right), left, right)
    slope = (right - left) / np.where(following > k, t[following] - t[k], 1)[:, None]
    if hold:
        slope[:, : u.shape[1]] = 0
    middle = nodes + np.diff(nodes, append=nodes[-1]) / 2
    observed = ~np.isnan(y[nearest(t, middle)])
    return left + slope * (nodes - t[k])[:, None], slope, observed
