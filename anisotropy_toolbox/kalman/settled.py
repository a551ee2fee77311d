"""The fast path for a discrete filter whose gain has settled.

The filter is then a time-invariant linear system. Its response over a block of steps is found by
running the recursion on unit data, and all the blocks of a stretch are done by matrix products.
"""

from collections.abc import Iterator

import numpy as np

from ..numerics.tolerances import TINY
from ..systems.checks import Array
from .anomalies import apply
from .discrete import DiscreteCourse
from .engine.dispatch import recurse
from .recursion import Belief, Outcome, batch_size, check_finite, spans

BLOCK = 8
SHORTEST = 2048
"""The fewest steps with the same gaps that repay the attempt."""

_LARGEST = 300  # unknowns, past which the attempt costs more than it is likely to save
_DRIFT = 1e-12  # the relative change that the covariance may still have ahead of it
_UNIT = 2.0**-100  # so small that it adds nothing to the likelihood


def stretches(course: DiscreteCourse) -> Iterator[slice]:
    """The long runs of steps over which the filter would be time-invariant once it settled."""
    problem, channel = course.filter.problem, course.filter.channel
    linear = channel.gate is None and not channel.angles and course.whole.P.shape[3] == 1
    if linear and problem.is_constant and not problem.instants and course.unknowns <= _LARGEST:
        gaps = np.isnan(course.y[..., 0])
        changes = np.flatnonzero(gaps[1:] != gaps[:-1]) // gaps.shape[1] + 1
        delay = int(course.filter.delays.max(initial=0))
        edges = np.hstack([0, changes, course.count]).clip(delay, course.count - delay)
        for k in np.flatnonzero(np.diff(edges) >= SHORTEST):
            yield slice(int(edges[k]), int(edges[k + 1]))


def leap(course: DiscreteCourse, belief: Belief, span: slice) -> Belief | None:
    """Filter `span`, a whole number of blocks, if the gain has settled; otherwise return None."""
    size, records = belief.mean.shape
    present = ~np.isnan(course.y[span.start, :, 0])
    after, (response, P, _) = _unit_response(course, belief, span.start, present)
    transition = after.mean / _UNIT
    if not _has_settled(belief, after, transition[:, :size]):
        return None
    response = response.reshape(1, -1, response.shape[2]) / _UNIT
    mean, loglik, parts = belief.mean, belief.loglik, course.filter.parts
    batch = BLOCK * batch_size(records * response.shape[2])
    for part in spans(span.stop, batch, span.start):
        values, blocks = course.whole.values[part], (part.stop - part.start) // BLOCK
        y = course.y[part] if present.all() else course.y[part][:, present]
        data = [a.reshape(blocks, BLOCK * a.shape[1], records) for a in (y, course.u[part])]
        inputs = np.concatenate([np.empty((blocks, size, records)), *data], axis=1)
        drives = apply(transition[None, :, size:], inputs[:, size:])
        means = _accumulate(transition[:, :size], np.concatenate([mean[None], drives]))
        inputs[:, :size], mean = means[:-1], means[-1]
        apply(response, inputs, out=values.reshape(blocks, -1, records))
        loglik = loglik + blocks * after.loglik[0]
        for row in range(parts.whitened.start, parts.whitened.stop):
            if not np.isnan(response[0, row, 0]):
                loglik = loglik - np.einsum("kr,kr->r", values[:, row], values[:, row]) / 2
        if not np.isfinite(loglik.sum() + mean.sum()):
            times = course.filter.start + course.filter.dt * np.arange(part.start, part.stop)
            check_finite(times, values[:, : parts.z.stop])
        course.whole.P[part].reshape(blocks, P.size)[:] = P.ravel()
    copies = belief.copies + (span.stop - span.start)
    return belief._replace(mean=mean, copies=copies, loglik=loglik)


def _unit_response(
    course: DiscreteCourse, belief: Belief, first: int, present: Array
) -> tuple[Belief, Outcome]:
    """One block, with a record for each entry of the mean, the `present` measurements and ``u``."""
    size, p, known = len(belief.mean), int(present.sum()), course.u.shape[1]
    unit = _UNIT * np.eye(size + BLOCK * (p + known))
    y = np.full((BLOCK, len(present), len(unit)), np.nan)
    y[:, present] = unit[size : size + BLOCK * p].reshape(BLOCK, p, len(unit))
    u = unit[size + BLOCK * p :].reshape(BLOCK, known, len(unit))
    steps = course.filter.steps(first, y, u)
    outcome = Outcome.of(steps, course.whole.P.shape[1], 1)
    start = belief._replace(mean=unit[:size], loglik=np.zeros(len(unit)))
    after = recurse(start, steps, outcome, side_by_side=False)
    steps.add_offsets(outcome)
    return after, outcome


def _has_settled(before: Belief, after: Belief, transition: Array) -> bool:
    """Whether the covariance is within `_DRIFT` of its limit, however slowly it moves."""
    if before.U.shape != after.U.shape or not np.isfinite(after.mean).all():
        return False
    U, V = before.U[..., 0], after.U[..., 0]
    spread, pivots = np.linalg.norm(U, axis=0), np.abs(np.diag(U))
    allowed = _DRIFT * (1 - np.abs(np.linalg.eigvals(transition)).max() ** 2)
    return bool(
        allowed > 1e-16
        and (np.abs(U.T @ U - V.T @ V) <= allowed * np.outer(spread, spread)).all()
        and (np.abs(pivots - np.abs(np.diag(V))) <= allowed * pivots + 1e-15 * spread).all()
    )


def _accumulate(A: Array, x: Array) -> Array:
    """Do ``x[k] += A x[k - 1]`` for each ``k`` in turn, by doubling."""
    shift = 1
    while shift < len(x) and A.any():
        x[shift:] += apply(A[None], x[:-shift])
        A, shift = A @ A, 2 * shift
        A[np.abs(A) < TINY] = 0
    return x
