"""Filtering and smoothing of whole records."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..numerics.covariances import is_singular
from ..systems.checks import Array
from .anomalies import patterns
from .bucy.continuous import ContinuousFilter, Setting
from .bucy.timeline import Record
from .discrete import DiscreteCourse
from .engine import settled
from .engine.dispatch import MANY, recurse, wants_kernels
from .engine.smoothing import smooth
from .problem import Problem
from .recursion import Belief, Course, Sampled, Trace, initial_belief, spans

Advance = Callable[[float], object]
"""Takes the fraction of the work that has just been done."""


class Method(NamedTuple):
    """How to go through a course. `compiled` is None to decide by the amount of work.

    Without `fast` one kernel takes every step, so that none is compiled on the way.
    """

    smoothing: bool = False
    compiled: bool | None = None
    fast: bool = True
    advance: Advance = lambda fraction: None

    def part(self, fraction: float) -> "Method":
        """The method for this fraction of the work."""
        return self._replace(advance=lambda done: self.advance(done * fraction))


def estimate(
    problem: Problem, record: Record, shown: int, hold: bool, method: Method
) -> tuple[Trace, Array]:
    """The trace of the records, with `shown` rows of covariance, and each one's log-likelihood."""
    records, groups = record.y.shape[2], group_records(problem, record)
    if len(groups) == 1:
        return _estimate(problem, record, shown, hold, method, 1)
    if wants_kernels(len(groups) * len(record.t), 1, problem.model.nstates):
        method = method._replace(compiled=True)
        if (
            records >= MANY
            and len(groups) > 2 + records // 64
            and _differ_in_gaps_alone(problem, method)
        ):
            return _estimate(problem, record, shown, hold, method, records)
    whole: list[Array] = []
    for group in groups:
        share = method.part(len(group) / records)
        trace, loglik = _estimate(problem, select(record, group), shown, hold, share, 1)
        rejected = loglik if trace.rejected is None else trace.rejected
        parts = [loglik, trace.values, trace.P, rejected, *(a for s in trace.samples for a in s)]
        whole = whole or [np.empty((*part.shape[:-1], records), part.dtype) for part in parts]
        for target, part in zip(whole, parts, strict=True):
            target[..., group] = part
    edges = range(4, len(whole) + 1, len(Sampled._fields))
    samples = tuple(Sampled(*whole[start:stop]) for start, stop in pairwise(edges))
    return Trace(whole[1], whole[2], whole[3] if problem.is_gated else None, samples), whole[0]


def group_records(problem: Problem, record: Record) -> list[Array]:
    """The sets of records that have one covariance, because their gaps agree."""
    records = record.y.shape[2]
    if problem.is_gated or records == 1:  # a gate makes gaps of its own
        return list(np.arange(records)[:, None])
    data = record.y, *(samples.values for samples in record.samples)
    gaps = np.vstack([np.isnan(values).reshape(-1, records) for values in data])
    if not gaps.any():
        return [np.arange(records)]
    _, pattern = patterns(~gaps.T)
    order = np.argsort(pattern, kind="stable")
    edges = np.flatnonzero(np.diff(pattern[order], prepend=-1, append=-1))
    return [order[start:stop] for start, stop in pairwise(edges.tolist())]


def select(record: Record, group: Array) -> Record:
    """Some of the records."""
    samples = tuple(part._replace(values=part.values[..., group]) for part in record.samples)
    return Record(record.t, record.y[..., group], record.u[..., group], samples)


def _differ_in_gaps_alone(problem: Problem, method: Method) -> bool:
    """Whether the records have the same steps, which the kernel for many records can take."""
    channel = problem.channel
    if method.smoothing or not (channel and problem.model.is_discrete):
        return False
    special = channel.memory or channel.delays or channel.angles or channel.directions.size
    return not (special or problem.is_gated or is_singular(problem.equations([0]).F))


def _estimate(
    problem: Problem, record: Record, shown: int, hold: bool, method: Method, roots: int
) -> tuple[Trace, Array]:
    belief = initial_belief(problem, record.y.shape[2], roots)
    if problem.model.is_discrete:
        course = DiscreteCourse(problem, belief, record.t[0], record.y, record.u, shown)
        loglik = traverse(course, belief, method).loglik
        return course.trace(), loglik
    setting = Setting(record.t[0], hold, {})
    end, trace = continuous(problem, Position(belief, belief), record, setting, shown, method)
    return trace, end.screened.loglik


def traverse(course: Course, belief: Belief, method: Method) -> Belief:
    """Take all the steps of a course, and return the belief at its end."""
    if method.smoothing:
        return smooth(course, belief, method.advance)
    compiled = method.compiled
    if compiled is None:
        compiled = wants_kernels(course.count, 2, course.unknowns)

    def take(belief: Belief, start: int, stop: int) -> Belief:
        for span in spans(stop, course.batch, start):
            steps = course.steps(span)
            outcome = course.outcome(span, steps)
            belief = recurse(belief, steps, outcome, compiled, method.fast)
            course.store(span, steps, outcome)
            method.advance((span.stop - span.start) / course.count)
        return belief

    done = 0
    if isinstance(course, DiscreteCourse) and compiled:
        for stretch in settled.stretches(course):
            wait = 96
            while wait < (stretch.stop - stretch.start) // 2:
                start = stretch.start + wait
                belief, done, wait = take(belief, done, start), start, 4 * wait
                if after := settled.leap(course, belief, slice(start, stretch.stop)):
                    method.advance((stretch.stop - start) / course.count)
                    belief, done = after, stretch.stop
                    break
    return take(belief, done, course.count)


class Position(NamedTuple):
    """Where the filter of a continuous plant stands.

    `screened` is the belief of the filter that gives the innovations. `y` is the latest value of
    the continuous channel as that filter passed it on, and None before the first instant.
    """

    belief: Belief
    screened: Belief
    y: Array | None = None


def continuous(
    problem: Problem, start: Position, record: Record, setting: Setting, shown: int, method: Method
) -> tuple[Position, Trace]:
    """Go through a stretch of a continuous plant's record, from where the last one ended.

    A continuous channel has no innovations at single instants. So a first filter takes its values
    for samples, which gives the likelihood, finds the outliers and unwraps the angles. The
    Kalman-Bucy filter then runs on the data that are left.
    """
    if not problem.channel:
        course = ContinuousFilter(problem, start.belief, record, setting, shown)
        belief = traverse(course, start.belief, method)
        return Position(belief, belief), course.trace()
    resumed = start.y is not None
    first = ContinuousFilter(problem, start.screened, record, setting, 0, int(resumed))
    screened = traverse(first, start.screened, method.part(0.5)._replace(smoothing=False))
    seen, y = first.trace(), record.y.copy()
    y[first.samples[-1].numbers] += seen.samples[-1].used - first.samples[-1].values
    y[0] = start.y if resumed else y[0]
    pairs = zip(record.samples, seen.samples, strict=False)
    samples = tuple(given._replace(values=found.used) for given, found in pairs)
    course = ContinuousFilter(
        problem, start.belief, Record(record.t, y, record.u, samples), setting, shown
    )
    belief = traverse(course, start.belief, method.part(0.5))
    trace, innovations = course.trace(), slice(course.parts.innovation.start, None)
    trace.values[:, innovations] = seen.values[:, innovations]
    trace = trace._replace(rejected=seen.rejected, samples=seen.samples[:-1])
    return Position(belief, screened, y[-1]), trace


def covariances(problem: Problem, record: Record, shown: int, method: Method) -> Array:
    """The covariance along one record of zeros, which needs no innovations."""
    belief = initial_belief(problem)
    belief.mean[:] = 0  # or a gate might reject the zeros
    course: Course
    if problem.model.is_discrete:
        course = DiscreteCourse(problem, belief, record.t[0], record.y, record.u, shown)
    else:
        course = ContinuousFilter(problem, belief, record, Setting(record.t[0], False, {}), shown)
    traverse(course, belief, method)
    return course.trace().P[..., 0]
