"""What every plot shares: python-control's ``ax=`` and `ControlPlot`, and shaded gaps."""

from collections.abc import Sequence
from typing import Any

import control
import numpy as np
from control import ControlArgument, ControlDimension

from .checks import Array, describe


def axes_for(ax: Any, count: int = 1) -> list[Any]:
    """The user's `count` axes, or a new column of them."""
    import matplotlib.pyplot as plt

    if ax is None:
        size = (7.5, max(4.2, 1.5 * count))
        _, ax = plt.subplots(count, sharex=True, figsize=size, layout="constrained")
    axes = list(np.ravel(ax))
    if not all(isinstance(panel, plt.Axes) for panel in axes):
        raise ControlArgument(f"ax must hold matplotlib axes; got {describe(ax)}.")
    if len(axes) != count:
        raise ControlDimension(f"ax must hold {count} axes, one for each panel; got {len(axes)}.")
    return axes


def drawn(lines: Sequence[list[Any]], axes: Sequence[Any]) -> control.ControlPlot:
    """The lines of each panel, in one column, as python-control's plots return them."""
    table = np.empty((len(axes), 1), dtype=object)
    for index, panel_lines in enumerate(lines):
        table[index, 0] = panel_lines
    return control.ControlPlot(table, np.array(axes, dtype=object)[:, None], axes[0].figure)


def shade(panel: Any, time: Array, marked: Array, label: str) -> None:
    """Shade each run of marked samples, out to halfway to its neighbours."""
    if not marked.any():
        return
    edges = np.concatenate([time[:1], (time[:-1] + time[1:]) / 2, time[-1:]])
    runs = edges[np.flatnonzero(np.diff(marked, prepend=False, append=False))].reshape(-1, 2)
    panel.broken_barh(
        [(begin, end - begin) for begin, end in runs],
        (0, 1),
        transform=panel.get_xaxis_transform(),
        color="0.8",
        linewidth=0.5,
        zorder=0,
        label=label,
    )
