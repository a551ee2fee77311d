"""Checks on the data that an estimator is given."""

from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension

from ..estimation.record import check_record
from ..systems import checks, signals
from ..systems.checks import Array
from ..systems.model import numbered
from .bucy.timeline import Record, slack
from .discrete import memory_steps
from .problem import Problem


def read_record(problem: Problem, t: Any, y: Any, u: Any, samples: Any) -> Record:
    """The arguments of ``run``."""
    times, y, u = check_record(problem.signals, t, y, u)
    times = read_times(problem, times)
    if not problem.channel:
        y = np.full((len(times), problem.model.noutputs), np.nan)
    return Record(times, y, u, *_read_samples(problem, times, samples))


def blank_record(problem: Problem, t: Any, samples: Any) -> Record:
    """A record of zeros with nothing missing, for the covariance alone."""
    times = read_times(problem, t)
    y = np.full((len(times), problem.model.noutputs), 0.0 if problem.channel else np.nan)
    if problem.sampled:
        instants = times if samples is None else checks.vector(samples, "samples (their times)")
        samples = instants, np.zeros((problem.sampled.size, len(instants)))
    u = np.zeros((len(times), len(problem.known)))
    return Record(times, y, u, *_read_samples(problem, times, samples))


def read_times(problem: Problem, t: Any) -> Array:
    times, dt = signals.times(t), float(problem.model.dt)
    if dt:
        drift = np.abs(times - times[0] - np.arange(len(times)) * dt)
        wrong = np.flatnonzero(drift > 1e-3 * dt + slack(times[0], times[-1]))
        if wrong.size:
            k = wrong[0]
            raise ControlArgument(
                f"t must advance by dt = {dt:g} at each step; t[{k}] is {times[k]:.10g}, not "
                f"{times[0] + k * dt:.10g}. Fill gaps in y with NaN, pass t=None, or use a "
                "continuous plant with sampled=Sensor(...) for irregular times."
            )
    check_memory(problem, times[0], times[-1])
    return times


def check_memory(problem: Problem, first: float, last: float = np.inf) -> None:
    """Refuse a memory instant that is not in the record."""
    for tau in problem.instants:
        tolerance = 2e-3 * problem.model.dt + slack(tau, first)
        if not first - tolerance <= tau <= last + tolerance:
            span = f"starts at {first:g}" if last == np.inf else f"runs from {first:g} to {last:g}"
            raise ControlArgument(
                f"The memory instant {tau:g} must be inside the record, which {span}. "
                "Extend the record or remove the instant."
            )
    if problem.model.is_discrete:
        memory_steps(problem, first)


def _read_samples(problem: Problem, t: Array, samples: Any) -> tuple[Array, Array]:
    if not problem.sampled:
        if samples is not None:
            raise ControlArgument(
                "samples was given, but there is no sampled channel. Pass sampled=Sensor(...) to "
                "kalmem, or leave samples out."
            )
        return np.zeros(0), np.zeros((0, 0))
    if not isinstance(samples, tuple | list) or len(samples) != 2:
        raise ControlArgument(
            f"samples must be a pair (times, values) for the sampled channel; got "
            f"{checks.describe(samples)}. Pass ([], []) if there are none."
        )
    name, labels = "the times of samples", numbered("sample", problem.sampled.size)
    if checks.real_array(samples[0], name).size == 0:
        if checks.real_array(samples[1], "the values of samples").size:
            raise ControlDimension("samples must have a time for each value; got no times.")
        return np.zeros(0), np.zeros((0, len(labels)))
    times = signals.times(samples[0], "samples[0]")
    tolerance = slack(times, t[0])
    outside = (times < t[0] - tolerance) | (times > t[-1] + tolerance)
    if outside.any():
        raise ControlArgument(
            f"The times of samples must be inside t, from {t[0]:g} to {t[-1]:g}; got "
            f"{times[outside][0]:.15g}. Extend t or drop the sample."
        )
    values = samples[1]
    if len(times) == 1 and isinstance(values, list | tuple | np.ndarray):
        values = checks.vector(values, "samples[1]", len(labels), missing=True)[:, None]
    return times, signals.signal(values, "samples[1]", labels, len(times), missing=True).T
