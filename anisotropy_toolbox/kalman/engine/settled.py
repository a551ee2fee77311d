"""The fast path for a discrete filter whose gain has settled.

The filter is then a time-invariant linear system, whose matrices are found by taking one step of
the recursion on unit data.
"""

from collections.abc import Iterator

import numpy as np

from ...systems.checks import Array
from ..discrete import DiscreteCourse
from ..recursion import Belief, Outcome, check_finite, spans
from .dispatch import recurse

SHORTEST = 1024
"""The fewest steps with the same gaps that repay the attempt."""

_LARGEST = 300  # unknowns, past which the attempt costs more than it is likely to save
_DRIFT = 1e-12  # the relative change that the covariance may still have ahead of it
_UNIT = 2.0**-100  # so small that it adds nothing to the likelihood


def stretches(course: DiscreteCourse) -> Iterator[slice]:
    """The long runs of steps over which the filter would be time-invariant once it settled."""
    problem, channel = course.filter.problem, course.filter.channel
    linear = channel.gate is None and not channel.angles and course.y.shape[2] == 1
    fits = course.count >= SHORTEST and course.unknowns <= _LARGEST
    if linear and fits and problem.is_constant and not problem.instants:
        gaps = np.isnan(course.y[..., 0])
        changes = np.flatnonzero(gaps[1:] != gaps[:-1]) // gaps.shape[1] + 1
        delay = int(course.filter.delays.max(initial=0))
        edges = np.concatenate([[0], changes, [course.count]]).clip(delay, course.count - delay)
        for k in np.flatnonzero(edges[1:] - edges[:-1] >= SHORTEST):
            yield slice(int(edges[k]), int(edges[k + 1]))


def leap(course: DiscreteCourse, belief: Belief, span: slice) -> Belief | None:
    """Filter `span` and return the belief after it, or return None if the gain has not settled."""
    from ...numerics.simd_kernel import WIDTH, aligned
    from .linear_kernel import respond

    size, parts, present = len(belief.mean), course.filter.parts, ~np.isnan(course.y[span.start])
    after, unit = _unit_response(course, belief, span.start, present[:, 0])
    if not _has_settled(belief, after):
        return None
    start, shown = size + -size % WIDTH, unit.P.size
    end = start + parts.width
    system, Z = aligned(after.mean.shape[1], end + -end % WIDTH), aligned(1, shown + WIDTH)
    system[:, :size], system[:, start:end] = after.mean.T / _UNIT, unit.values[0].T / _UNIT
    Z[0, :shown], mean, loglik = unit.P.ravel(), belief.mean, belief.loglik
    whitened = (
        start + parts.whitened.start + np.flatnonzero(~np.isnan(unit.values[0, parts.whitened, 0]))
    )
    for part in spans(span.stop, 1 + 10**8 // (system.size + shown), span.start):
        count, lines = part.stop - part.start, aligned(3, system.shape[1])
        data, lines[0, :size] = course.y[part, :, 0], mean[:, 0]
        if course.u.size or not present.all():
            data = np.hstack([data[:, present[:, 0]], course.u[part, :, 0]])
        values, P = course.whole.values[part, :, 0], course.whole.P[part].reshape(count, shown)
        respond(system, size, start, np.ascontiguousarray(data), lines, values, P, Z)
        if not np.isfinite(lines[2, : start + parts.z.stop]).all():
            times = course.filter.start + course.filter.dt * np.arange(part.start, part.stop)
            check_finite(times, values[:, : parts.z.stop])
        mean = lines[count % 2, :size, None]
        loglik = loglik + count * after.loglik[0] - lines[2, whitened].sum() / 2
    copies = belief.copies + (span.stop - span.start)
    return belief._replace(mean=mean, copies=copies, loglik=loglik)


def _unit_response(
    course: DiscreteCourse, belief: Belief, first: int, present: Array
) -> tuple[Belief, Outcome]:
    """One step, with a record for each entry of the mean, the `present` measurements and ``u``."""
    size, p = len(belief.mean), np.count_nonzero(present)
    unit = _UNIT * np.eye(size + p + course.u.shape[1])
    y = np.full((1, len(present), len(unit)), np.nan)
    y[0, present] = unit[size : size + p]
    steps = course.filter.steps(first, y, unit[None, size + p :])
    outcome = Outcome.of(steps, course.whole.P.shape[1], 1)
    after = recurse(belief._replace(mean=unit[:size], loglik=np.zeros(len(unit))), steps, outcome)
    steps.add_offsets(outcome)
    return after, outcome


def _has_settled(before: Belief, after: Belief) -> bool:
    """Whether the covariance is within `_DRIFT` of its limit, however slowly it moves."""
    if before.U.shape != after.U.shape or not np.isfinite(after.mean).all():
        return False
    U, V = before.U[..., 0], after.U[..., 0]
    P, pivots = U.T @ U, np.abs(U.diagonal())
    spread, poles = np.sqrt(P.diagonal()), np.linalg.eigvals(after.mean[:, : len(U)] / _UNIT)
    allowed = _DRIFT * (1 - np.abs(poles).max() ** 2)
    return bool(
        allowed > 1e-16
        and (np.abs(P - V.T @ V) <= allowed * spread * spread[:, None]).all()
        and (np.abs(pivots - np.abs(V.diagonal())) <= allowed * pivots + 1e-15 * spread).all()
    )
