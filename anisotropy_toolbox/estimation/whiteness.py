"""The plot that shows whether a filter's innovations are the white noise that it expects."""

import math
from typing import Any

import control
import numpy as np
from control import ControlArgument
from scipy.special import gammaincinv, ndtri

from ..systems import checks
from ..systems.checks import Array
from ..systems.drawing import axes_for, drawn
from .estimate import Estimate


def innovations(
    estimate: Estimate, *, lags: int = 40, confidence: float = 0.95, ax: Any = None
) -> control.ControlPlot:
    """Plot the size of a filter's innovations against time, and their autocorrelation.

    If the model and its noise are right, a fraction `confidence` of the points in each panel lies
    within the band. Sizes above the band mean that `QN` or `RN` is too small. Correlation means
    that their ratio is wrong, or that the noise is coloured.

    Parameters
    ----------
    estimate : Estimate
        From ``run`` or ``smooth``. Many records are pooled.
    lags : int, optional
        The largest lag of the autocorrelation, counted in each channel's own samples.
    confidence : float, optional
        The probability of the bands.
    ax : pair of matplotlib axes, optional

    Examples
    --------
    >>> import numpy as np, anisotropy_toolbox as at
    >>> y = np.random.default_rng(0).standard_normal(500)
    >>> plot = at.plots.innovations(at.kalmem((0, 1, 1, 0, True), 0.5, 0.5).run(None, y))
    >>> plot.axes[0, 0].get_title()
    '95% within the band; mean square 1.03 (expected 1)'
    """
    lags, confidence = checks.integer(lags, "lags", 1), checks.scalar(confidence, "confidence")
    if not 0 < confidence < 1:
        raise ControlArgument(f"confidence must be between 0 and 1; got {confidence:g}.")
    sensors = whitened_records(estimate)
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(2, figsize=(7.5, 5.5), layout="constrained")  # two different x axes
    sizes, correlation = axes_for(ax, 2)
    tails = np.array([[1 - confidence], [1 + confidence]]) / 2
    upper, lower, inside, squares = [], [], [], []
    for time, whitened, rejected, names in sensors:
        counts = np.count_nonzero(~np.isnan(whitened), axis=0)
        seen, used = counts > 0, np.where(rejected, np.nan, whitened)
        when, size = np.broadcast_to(time, seen.shape)[seen], np.nansum(whitened**2, axis=0)[seen]
        band = 2 * gammaincinv(counts[seen] / 2, tails)
        upper += sizes.semilogy(when, size, ".", markersize=3, label=", ".join(names))
        order = np.argsort(when, kind="stable")
        look = {"color": upper[-1].get_color(), "alpha": 0.15, "linewidth": 0}
        sizes.fill_between(when[order], *band[:, order], step="mid", **look)
        if (marked := np.asarray(rejected.any(axis=0))[seen]).any():
            upper += sizes.plot(when[marked], size[marked], "kx", label="rejected")
        inside.append((band[0] <= size) & (size <= band[1]))
        squares.append(used[~np.isnan(used)] ** 2)
        for name, channel in zip(names, used, strict=True):
            if (count := np.count_nonzero(~np.isnan(channel))) > 1:
                values = autocorrelation(channel, lags)
                lower += correlation.plot(np.arange(len(values)) + 1, values, ".-", label=name)
                limit = ndtri(tails[1, 0]) / math.sqrt(count)
                correlation.axhspan(-limit, limit, **{**look, "color": lower[-1].get_color()})
    within, power = np.concatenate(inside).mean(), np.concatenate([*squares, []])
    mean = f"; mean square {power.mean():.3g} (expected 1)" if power.size else ""
    sizes.set(xlabel="Time", ylabel="Whitened innovation, squared")
    sizes.set_title(f"{within:.0%} within the band{mean}")
    correlation.set(xlabel="Lag [samples]", ylabel="Autocorrelation")
    for panel, lines in ((sizes, upper), (correlation, lower)):
        if lines:
            panel.legend(fontsize="small", loc="lower right" if panel is sizes else "upper right")
    return drawn([upper, lower], [sizes, correlation])


def whitened_records(estimate: Any) -> list[tuple[Array, Array, Array, tuple[str, ...]]]:
    """For `y` and each sensor: the times, the whitened innovations, the rejections, the names.

    The arrays have the shape (channel, trace, time), and time is in order.
    """
    if not isinstance(estimate, Estimate) or estimate.whitened is None:
        raise ControlArgument(
            "estimate must hold innovations, as the result of a Kalman filter's run() does; got "
            f"{checks.describe(estimate)}."
        )
    own = len(estimate.whitened) - sum(len(part.whitened) for part in estimate.samples)
    names, found = estimate._names("innovation"), []
    parts: list[Any] = [estimate, *estimate.samples]
    for part in parts:
        size = own if part is estimate else len(part.whitened)
        whitened, order = part.whitened[:size], np.argsort(part.time, kind="stable")
        if not np.isnan(whitened).all():
            rejected = np.zeros(whitened.shape, bool) if part.rejected is None else part.rejected
            pair = (
                a[:size].reshape(size, -1, len(order))[..., order] for a in (whitened, rejected)
            )
            found.append((part.time[order], next(pair), next(pair), names[:size]))
        names = names[size:]
    if not found:
        raise ControlArgument("estimate has no innovations, because every measurement is missing.")
    return found


def autocorrelation(traces: Array, lags: int) -> Array:
    """The correlation about zero at lags from 1, over the values of each trace that are not NaN."""
    rows = [row[~np.isnan(row)] for row in traces]
    lags = min(lags, max(map(len, rows)) - 1)
    sums = [sum(row[k:] @ row[: max(len(row) - k, 0)] for row in rows) for k in range(lags + 1)]
    return np.array(sums[1:]) / (sums[0] or 1)
