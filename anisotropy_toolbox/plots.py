"""Plots of norms, designs and innovations. Each takes ``ax=`` and gives a `control.ControlPlot`."""

import math
from typing import Any

import control
import numpy as np
from control import ControlArgument

from .anisotropic.norm.api import anorm
from .anisotropic.norm.horizon import analysed, level
from .anisotropic.norm.worst import worstcase
from .estimation.whiteness import innovations
from .numerics.algebraic import lyapunov
from .studies.comparison import three_designs
from .systems import checks
from .systems.checks import Array
from .systems.drawing import axes_for, drawn

__all__ = ["gains", "innovations", "norm", "spectrum", "tradeoff"]

_GUIDE = {"color": "0.4", "linewidth": 1}


def norm(
    sys: Any, a: Any = None, N: int | None = None, *, ax: Any = None, **style: Any
) -> control.ControlPlot:
    """Plot the anisotropic norm against `a`, between its H2 and H-infinity limits.

    Parameters
    ----------
    sys, N
        As in `anorm`.
    a : list of float, optional
        Positive levels; by default a range that shows the whole transition.
    ax : matplotlib axes, optional
    **style
        Passed to `matplotlib.axes.Axes.plot`.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> curve, low, high = at.plots.norm((0.5, 1, 1, 0)).lines[0, 0]
    >>> round(float(high.get_ydata()[0]), 6)
    2.0
    """
    system = analysed(sys, N)
    model, last = system.model, system.N
    levels = _default_levels(model.ninputs, last) if a is None else np.sort(checks.vector(a, "a"))
    if levels.size == 0 or levels[0] <= 0:
        raise ControlArgument(f"a must list positive levels for the logarithmic axis; got {a}.")
    low, high, *norms = anorm(sys, [0, math.inf, *levels], last)
    (panel,) = axes_for(ax)
    lines = panel.semilogx(levels, norms, **{"label": "anisotropic norm", **style})
    lines.append(panel.axhline(low, linestyle=":", label="scaled $H_2$ norm", **_GUIDE))
    lines.append(panel.axhline(high, linestyle="--", label=r"$H_\infty$ norm", **_GUIDE))
    panel.set(xlabel=_level_label(last), ylabel="Norm")
    panel.legend()
    return drawn([lines], [panel])


def tradeoff(
    plant: Any, nmeas: int, a: float, N: int | None = None, *, ax: Any = None, **options: Any
) -> control.ControlPlot:
    """Plot the worst gain of the H2, anisotropic and H-infinity filters against the true level.

    Parameters
    ----------
    plant, nmeas, a, N, **options
        As in `compare`.
    ax : matplotlib axes, optional

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> plot = at.plots.tradeoff((0.9, [1, 0], [1, 1], [[0, 0], [0, 1]]), 1, a=0.1)
    >>> plot.lines[0, 0][1].get_label()
    'anisotropic filter'
    """
    designs = three_designs(plant, nmeas, a, N, **options)
    a, last = designs[1].a, designs[1].N
    marked = [a] if 0 < a < math.inf else []
    levels = np.union1d(_default_levels(designs[1].error.ninputs, last), marked)
    (panel,) = axes_for(ax)
    names = ("$H_2$ (Kalman) filter", "anisotropic filter", r"$H_\infty$ filter")
    lines = []
    for design, name, width in zip(designs, names, (1.3, 2.6, 1.3), strict=True):
        lines += panel.semilogx(levels, anorm(design.error, levels, last), label=name, lw=width)
    lines += [
        panel.axvline(a, linestyle=":", label=f"design level {a:g}", **_GUIDE) for a in marked
    ]
    panel.set(xlabel=_level_label(last), ylabel="Worst RMS gain to the error")
    panel.legend()
    return drawn([lines], [panel])


def spectrum(sys: Any, a: Any, *, ax: Any = None, **style: Any) -> control.ControlPlot:
    """Plot the power spectrum of the worst disturbance, on the infinite horizon.

    The spectrum is summed over the inputs and divided by its mean, so white noise is 1.

    Parameters
    ----------
    sys : system
        Time-invariant and stable, such as a constant design's ``error``.
    a : float or list of float
        The mean anisotropy per step; one curve each.
    ax : matplotlib axes, optional
    **style
        Passed to `matplotlib.axes.Axes.plot`.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> len(at.plots.spectrum((0.5, 1, 1, 0), [0.01, 0.1]).lines[0, 0])
    3
    """
    levels = [level(value) for value in checks.real_array(a, "a").flat]
    system = analysed(sys, None)
    model, last = system.model, system.N
    if last is not None:
        raise ControlArgument("sys must be time-invariant to have a spectrum; it has stored steps.")
    curves = [_spectrum(worstcase(sys, value).filter) for value in levels]
    (panel,) = axes_for(ax)
    lines = []
    for value, (angles, power) in zip(levels, curves, strict=True):
        lines += panel.loglog(angles / model.dt, power, **{"label": f"a = {value:g}", **style})
    lines.append(panel.axhline(1, linestyle=":", label="white noise", **_GUIDE))
    unit = "step" if model.dt is True else "s"
    panel.set(xlabel=f"Frequency [rad/{unit}]", ylabel="Power over its mean")
    panel.legend()
    return drawn([lines], [panel])


def gains(table: Any, *, ax: Any = None) -> control.ControlPlot:
    """Plot the simulated gains with their intervals, beside the guarantee.

    Parameters
    ----------
    table : pandas.DataFrame
        From `montecarlo`.
    ax : matplotlib axes, optional

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> design = at.anifilt((0.9, [1, 0], [1, 1], [[0, 0], [0, 1]]), 1, a=2, N=20)
    >>> points, guarantee = at.plots.gains(at.montecarlo(design, rng=0)).lines[0, 0]
    >>> len(points.get_ydata())
    3
    """
    if not {"gain", "low", "high", "guarantee"} <= set(getattr(table, "columns", ())):
        raise ControlArgument(f"table must come from montecarlo; got {checks.describe(table)}.")
    (panel,) = axes_for(ax)
    margins = [table["gain"] - table["low"], table["high"] - table["gain"]]
    places = np.arange(len(table))
    bars = panel.errorbar(places, table["gain"], margins, fmt="o", capsize=4, label="simulated")
    limit = panel.axhline(table["guarantee"].max(), linestyle="--", label="guarantee", **_GUIDE)
    panel.set_xticks(places, list(table.index))
    panel.set(xlabel="Disturbance", ylabel="RMS gain to the error", xlim=(-0.5, len(table) - 0.5))
    panel.legend()
    return drawn([[bars.lines[0], limit]], [panel])


def _default_levels(m: int, N: int | None) -> Array:
    return m * (1 if N is None else N + 1) * np.geomspace(1e-5, 5, 40)


def _level_label(N: int | None) -> str:
    return "Mean anisotropy per step" if N is None else f"Anisotropy of the record (N = {N})"


def _spectrum(shaping: Any) -> tuple[Array, Array]:
    """Angles that resolve every resonance, and the normalised power at them."""
    A, B, C, D = control.ssdata(shaping)
    poles = np.linalg.eigvals(A)
    widths = np.outer(1 - np.abs(poles), np.sinh(np.linspace(-5, 5, 21)))
    lowest = np.clip(np.abs(1 - poles).min(initial=1) / 20, 1e-9, 1e-2)
    angles = np.union1d(np.geomspace(lowest, np.pi, 400), np.angle(poles)[:, None] + widths)
    angles = angles[(angles >= lowest) & (angles <= np.pi)]
    power = np.sum(np.abs(shaping(np.exp(1j * angles), squeeze=False)) ** 2, axis=(0, 1))
    return angles, power / (np.sum(C @ lyapunov(A, B @ B.T, True) * C) + np.sum(D * D))
