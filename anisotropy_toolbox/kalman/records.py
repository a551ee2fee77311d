"""Checks on the data that an estimator is given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension

from ..estimation.angles import warn_of_wraps
from ..estimation.record import check_record, check_spacing
from ..systems import checks, signals
from ..systems.checks import Array
from .bucy.timeline import Record, Samples, slack
from .discrete import memory_steps
from .problem import Problem


def read_record(problem: Problem, t: Any, y: Any, u: Any, samples: Any) -> tuple[Record, bool]:
    """The arguments of ``run``, and whether they have an axis of records."""
    named, reader = problem.signals, _Traces()
    firsts = reader.first(y, "y", named.y), reader.first(u, "u", named.u)
    times, *single = check_record(named, t, *firsts)
    _check_span(problem, times)
    if problem.channel:
        warn_of_wraps(single[0], problem.channel.angles, named.y)
    if not problem.channel:
        single[0] = np.full((len(times), problem.model.noutputs), np.nan)
    found = _read_samples(problem, times, t, samples, reader)
    y, u = reader.whole("y", single[0]), reader.whole("u", single[1])
    samples = tuple(Samples(s, reader.whole(name, v), np.arange(len(s))) for name, s, v in found)
    return Record(times, y, u, samples), bool(reader.stacks)


def blank_record(problem: Problem, t: Any, samples: Any) -> Record:
    """A record of zeros with nothing missing, for the covariance alone."""
    times = signals.times(t, dt=problem.model.dt)
    check_spacing(times, problem.model.dt)
    _check_span(problem, times)
    y = np.full((len(times), problem.model.noutputs, 1), 0.0 if problem.channel else np.nan)
    if sensors := problem.sensors:
        lists: Sequence[Any] = [t] * len(sensors) if samples is None else [samples]
        if samples is not None and len(sensors) > 1:
            lists = per_sensor(problem, samples, "samples", "the times")
        pairs = zip(lists, sensors, strict=True)
        samples = [(s, np.zeros((channel.size, np.size(s)))) for s, (channel, _) in pairs]
    found = _read_samples(problem, times, t, samples, _Traces())
    samples = tuple(Samples(s, values[..., None], np.arange(len(s))) for _, s, values in found)
    return Record(times, y, np.zeros((len(times), len(problem.known), 1)), samples)


def _check_span(problem: Problem, times: Array) -> None:
    """Refuse a record in which the memory instants have no place."""
    dt, first, last = problem.model.dt, times[0], times[-1]
    end = first + (len(times) - 1) * dt if dt else last
    if dt is True and problem.instants and abs(last - end) > 0.5:
        raise ControlArgument(
            "t must advance by 1 at each step, since dt=True counts the instants of memory in "
            "steps. Pass t=None, or give sys its sample time."
        )
    check_memory(problem, first, end)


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


def per_sensor(problem: Problem, value: Any, name: str, what: str) -> Sequence[Any]:
    """`value`, after checking that it is a list with an entry for each sensor."""
    if not isinstance(value, tuple | list) or len(value) != len(problem.sensors):
        raise ControlArgument(
            f"{name} must be a list with {what} of each of the {len(problem.sensors)} sensors; got "
            f"{checks.describe(value)}."
        )
    return value


class _Traces:
    """Reads signals that may have the shape ``(signal, trace, time)``.

    The first trace goes through the checks of a single record.
    """

    def __init__(self) -> None:
        self.stacks: dict[str, Array] = {}
        self.count = 1

    def first(self, value: Any, name: str, labels: Sequence[str]) -> Any:
        if isinstance(value, list | tuple):
            value = checks.real_array(value, name)
        if getattr(value, "ndim", 0) != 3:
            return value
        stack = checks.finite(checks.real_array(value, name), name, missing=name != "u")
        count = self.count if self.stacks else stack.shape[1]
        if stack.shape[:2] != (len(labels), count) or count == 0:
            raise ControlDimension(
                f"{name} must have shape ({len(labels)}, {self.count if self.stacks else 'trace'}, "
                f"time) to hold many records; got shape {stack.shape}."
            )
        self.stacks[name], self.count = stack, count
        return stack[:, 0]

    def whole(self, name: str, first: Array) -> Array:
        """All the traces, with time first and the trace last. A single one serves them all."""
        if name not in self.stacks:
            result = np.empty((*first.shape, self.count))
            for row in range(first.shape[1]):  # several times faster than one transposing copy
                result[:, row] = first[:, row, None]
            return result
        stack = self.stacks[name]
        if stack.shape[::2] != first.shape[::-1]:
            raise ControlDimension(
                f"{name} must have {len(first)} instants on its last axis; got shape {stack.shape}."
            )
        return np.ascontiguousarray(np.moveaxis(stack, 2, 0))


def _read_samples(
    problem: Problem, t: Array, given_t: Any, samples: Any, reader: _Traces
) -> list[tuple[str, Array, Array]]:
    """For each sensor: the name of its values, its times, and its first trace with time first."""
    if not problem.sensors:
        if samples is not None:
            raise ControlArgument(
                "samples was given, but there is no sampled channel. Pass sampled=Sensor(...) to "
                "kalmem, or leave samples out."
            )
        return []
    pairs = {"samples": samples}
    if len(problem.sensors) > 1 or (isinstance(samples, list | tuple) and len(samples) == 1):
        listed = per_sensor(problem, samples, "samples", "the pair (times, values)")
        pairs = {f"samples[{index}]": pair for index, pair in enumerate(listed)}
    found = []
    for (name, pair), (channel, _) in zip(pairs.items(), problem.sensors, strict=True):
        labels = problem.labels(channel)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ControlArgument(
                f"{name} must be a pair (times, values) for the sampled channel; got "
                f"{checks.describe(pair)}. Pass ([], []) if there are none."
            )
        times, values = np.zeros(0), np.zeros((0, len(labels)))
        if np.size(np.asarray(pair[0], dtype=object) if isinstance(pair[0], list) else pair[0]):
            times = _read_times(pair[0], name, t, given_t)
            values = reader.first(pair[1], f"{name}[1]", labels)
            if len(times) == 1 and isinstance(values, np.ndarray):
                values = checks.vector(values, f"{name}[1]", len(labels), missing=True)[:, None]
            values = signals.signal(values, f"{name}[1]", labels, len(times), missing=True).T
        elif checks.real_array(pair[1], f"the values of {name}").size:
            raise ControlDimension(f"{name} must have a time for each value; got no times.")
        warn_of_wraps(values, channel.angles, labels)
        if channel.RN.steps not in (None, len(times)):
            raise ControlDimension(
                f"{name} must have {channel.RN.steps} samples, since the sensor's RN has a "
                f"covariance for that many; got {len(times)}."
            )
        found.append((f"{name}[1]", times, values))
    return found


def _read_times(value: Any, name: str, t: Array, given_t: Any) -> Array:
    times = signals.times(value, f"{name}[0]", record=given_t, ordered=False)
    tolerance = slack(times, t[0])
    outside = (times < t[0] - tolerance) | (times > t[-1] + tolerance)
    if outside.any():
        raise ControlArgument(
            f"The times of {name} must be inside t, from {t[0]:.15g} to {t[-1]:.15g}; got "
            f"{times[outside][0]:.15g}. Extend t or drop the sample."
        )
    return times
