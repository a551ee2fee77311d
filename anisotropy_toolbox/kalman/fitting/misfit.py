"""Signs in the innovations of a fitted filter that its model does not suit the log.

A fit always ends somewhere: it inflates the noise until that covers whatever the model lacks. The
limits here are so wide that a log which follows the model all but never reaches them.
"""

import numpy as np

from ...estimation.estimate import Estimate
from ...estimation.whiteness import autocorrelation, whitened_records
from ...systems.checks import Array
from ..problem import Problem

_FAR = 4.5  # standard deviations; one normal number in 150,000 is further out
_LAGS = 20


def misfits(estimate: Estimate, problem: Problem) -> list[str]:
    """A sentence for each measurement whose innovations are plainly not white noise."""
    if np.isnan(np.asarray(estimate.whitened)).all():
        return []
    notes = []
    for time, whitened, rejected, names in whitened_records(estimate):
        for name, traces in zip(names, np.where(rejected, np.nan, whitened), strict=True):
            if note := _misfit(time, traces, name, problem):
                notes.append(note)
    return notes


def _misfit(time: Array, traces: Array, name: str, problem: Problem) -> str | None:
    """The first fault in one measurement's whitened innovations, with a row for each record."""
    rows, states = [row[~np.isnan(row)] for row in traces], problem.model.nstates
    values, first = np.concatenate(rows), np.concatenate([row[:states] for row in rows])
    if len(values) < 20 or not values.any():
        return None
    squares, chance = np.sort(values**2), _FAR / np.sqrt(len(values))
    if abs(values.mean()) > 0.2 + chance:
        return (
            f"The filter misses {name} to one side, and the fitted noise is inflated to cover "
            "that. Subtract the operating point from the log, or add a bias to the model's states."
        )
    # The first samples must exceed their chi-square by more than chance, and by enough to matter.
    excess = first @ first - len(first)
    if excess > _FAR * np.sqrt(2 * len(first)) + _FAR**2 / 2 + len(values) / 50:
        return (
            f"The log starts far from where x0 and P0 put it: an early sample of {name} is "
            f"{np.abs(first).max():.0f} standard deviations off, which inflates the fitted noise. "
            "Give a better x0 or a larger P0."
        )
    # Of the squares of normal numbers, the largest 5 % make 28 % of the sum, and a quarter 72 %.
    top, quarter = (squares[-(len(values) // k) :].sum() / squares.sum() for k in (20, 4))
    if top > 0.5 + chance / 2 or quarter > 0.82 + chance / 4:
        worst = time[np.nanargmax(np.abs(traces)) % len(time)]
        advice = "pass gate=0.999 or mark them with NaN"
        if problem.is_gated:
            advice = "mark them with NaN, since a gate takes a long burst for a true jump"
        return (
            f"A few samples of {name} make up most of its fitted noise, the worst near t = "
            f"{worst:.12g}. If they are outliers, {advice}."
        )
    if (largest := np.abs(autocorrelation(traces, _LAGS)).max(initial=0)) > 0.3 + chance:
        return (
            f"The innovations of {name} are far from white (a correlation of {largest:.2f}), so P "
            "and the standard errors cannot be trusted. Try colour, or add the missing dynamics "
            "to the model; plots.innovations shows more."
        )
    return None
