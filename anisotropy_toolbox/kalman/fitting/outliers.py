"""Records without their outliers, for a fit with a gate."""

import numpy as np

from ...systems.checks import Array
from ..bucy.timeline import Record
from ..filtering import Method, estimate
from ..problem import Problem

_TRIMMED = 0.25  # the share of outliers up to which a trimmed record can be free of them


def gaps(record: Record) -> Array:
    """For each value of the record, whether it is missing."""
    data = record.y, *(part.values for part in record.samples)
    return np.concatenate([np.isnan(values).ravel() for values in data])


def trimmed(problem: Problem, gates: list[float | None], record: Record, hold: bool) -> Record:
    """The record without the largest innovations of each channel that has a gate."""
    trace, levels = estimate(problem, record, 0, hold, Method())[0], iter(gates)

    def trim(values: Array, whitened: Array) -> Array:
        sizes, measured = np.nansum(whitened**2, axis=1), ~np.isnan(whitened).all(axis=1)
        if next(levels) is None or not measured.any():
            return values
        return np.where(sizes[:, None] > np.quantile(sizes[measured], 1 - _TRIMMED), np.nan, values)

    y = record.y
    if problem.channel:
        y = trim(y, trace.values[:, problem.parts().whitened][:, : y.shape[1]])
    pairs = zip(record.samples, trace.samples, strict=True)
    samples = [s._replace(values=trim(s.values, found.whitened)) for s, found in pairs]
    return Record(record.t, y, record.u, tuple(samples))


def without_outliers(problem: Problem, record: Record, hold: bool) -> Record:
    """The record without the samples that the problem's gates reject.

    A filter with a wide prior believes its first samples, and rejects the sound ones after a wrong
    one. So the first are left out instead if fewer samples are lost that way.
    """
    first, y = problem.model.nstates, record.y.copy()
    y[:first] = np.nan
    samples = [part._replace(values=part.values.copy()) for part in record.samples]
    for part in samples:
        part.values[np.argsort(part.times)[:first]] = np.nan
    starts = record, Record(record.t, y, record.u, tuple(samples))
    return min((_gated(problem, one, hold) for one in starts), key=lambda one: gaps(one).sum())


def _gated(problem: Problem, record: Record, hold: bool) -> Record:
    trace, y = estimate(problem, record, 0, hold, Method())[0], record.y
    if problem.channel and trace.rejected is not None:
        y = np.where(trace.rejected[:, : y.shape[1]], np.nan, y)
    pairs = zip(record.samples, trace.samples, strict=True)
    samples = [s._replace(values=np.where(found.rejected, np.nan, s.values)) for s, found in pairs]
    return Record(record.t, y, record.u, tuple(samples))
