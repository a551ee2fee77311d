"""The fixed-interval smoother, in square-root form.

The filter writes the error of its prediction as ``U' xi``, where ``xi`` has unit covariance. Each
of its steps is one orthogonal transformation ``T`` of ``xi`` and the step's noise ``e``::

    [whitened innovations; the next xi; a remainder] = T [e; xi]

The record gives the innovations, the later steps give a mean and a root ``W`` for the next ``xi``,
and nothing ever sees the remainder. So ``T'`` carries both one step back. No matrix is inverted
and no covariance is subtracted, which keeps singular noise and a huge prior from doing harm.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..recursion import Belief, Course, Outcome, check_cube, spans


def smooth(course: Course, start: Belief, advance: Callable[[float], object]) -> Belief:
    """Give `course` its smoothed estimates, and return the filter's belief at its end.

    Only one batch of steps is on tape at a time; the filter runs again from a saved belief.
    """
    from .kernel import record_tape
    from .smoothing_kernel import backward

    check_cube(course, 4, "smooth")
    size, records = course.unknowns, start.mean.shape[1]
    budget = max(2 * course.count * len(start.mean) * records, 100_000)  # twice the size of `x`
    floats = 2 * size * (size + records)  # on tape for each step
    batch = min(course.batch, max(budget // floats, 16), 1 + 10**9 // size**3)
    parts = spans(course.count, batch)
    capacity = max(2 * math.isqrt(len(parts)) + 2, budget // (size * (size + records)))
    end = later = None
    for span, belief in _backwards(course, parts, start, capacity):
        steps = course.steps(span)
        outcome = course.outcome(span, steps)
        outputs = steps.systems[:, steps.targets.shape[1] + steps.n :]
        noises = steps.noises * bool(outputs[..., : steps.noises].any())
        after, tape = record_tape(belief, steps, outcome._replace(P=outcome.P[:, :0, :0]), noises)
        end = end or after
        later = later or (np.zeros(after.mean.T.shape), np.eye(len(after.mean)))
        later = backward(steps, tape, outcome, *later)
        course.store(span, steps, outcome)
        del tape  # before the next is made
        advance(len(steps.which) / course.count)
    assert end is not None
    return end


def _backwards(
    course: Course, parts: list[slice], belief: Belief, capacity: int
) -> Iterator[tuple[slice, Belief]]:
    """Each batch with the belief before it, last first, from `capacity` beliefs at each level."""
    from .kernel import sweep

    stride = math.ceil(len(parts) / capacity)
    saved = [belief]
    for index, span in enumerate(parts[: (len(parts) - 1) // stride * stride], start=1):
        steps = course.steps(span)
        # The root must be the very one that the tape ends in, signs included.
        belief = sweep(belief, steps, Outcome.of(steps, 0, 1))
        if index % stride == 0:
            saved.append(belief._replace(mean=belief.mean.copy(), U=belief.U.copy()))
    while saved:
        first = stride * (len(saved) - 1)
        if stride == 1:
            yield parts[first], saved.pop()
        else:
            yield from _backwards(course, parts[first : first + stride], saved.pop(), capacity)
