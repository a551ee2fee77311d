"""What the filter knows between steps, and the one door to the compiled recursion."""

from typing import NamedTuple

import numpy as np
from control import ControlArgument

from ..errors import SolverError
from ..numerics.covariances import root, triangle
from ..systems.checks import Array
from .problem import Problem

STATE_LIMIT = 4000
"""The most entries that the state and the copies of its past values may have together."""


class Belief(NamedTuple):
    """The mean and the covariance ``U'U`` of the state and its copies, newest first.

    A row of `copies` has the instant of a copy and the last instant at which it is needed.
    """

    mean: Array
    U: Array
    copies: Array


class Steps(NamedTuple):
    """``systems[which[k]]`` maps ``[e; x; x(sources[k])]`` to ``[targets[k]; x+ - drives[k]]``.

    ``e`` is unit white noise. A NaN target or source is left out. The first `early` targets are
    used before the step is reported. `clock` has each step's instant and the last instant at
    which its state is needed. `exact` says that some measurement has no noise.
    """

    systems: Array
    which: Array
    targets: Array
    drives: Array
    clock: Array
    sources: Array
    early: int
    exact: bool


class Trace(NamedTuple):
    """Estimates with time first. `states` and `P` cover the state, then the memory."""

    states: Array
    P: Array
    z: Array
    anomaly: Array


def initial_belief(problem: Problem) -> Belief:
    U = triangle(root(problem.prior)[0].T, len(problem.x0))
    return Belief(problem.x0, U, np.zeros((0, 2)))


def most_copies(belief: Belief, clock: Array) -> int:
    """A bound on the copies held at once over these steps, after checking that they fit."""
    born, needed = np.concatenate([belief.copies, clock[clock[:, 1] > clock[:, 0]]]).T
    count = len(belief.copies)
    if len(born) > count:
        expired = np.searchsorted(np.sort(needed), np.sort(born), side="right")
        count = max(count, int((np.arange(1, len(born) + 1) - expired).max()))
    size = len(belief.mean) // (1 + len(belief.copies)) * (1 + count)
    if count and size > STATE_LIMIT:
        raise ControlArgument(
            f"delays and memory need {count} past states at once, {size} numbers with the present "
            f"state, past the limit of {STATE_LIMIT}. Sample more slowly, or model a rare delayed "
            "measurement as the `sampled` channel of a continuous plant."
        )
    return count


def batch_size(floats: int, operations: int = 1) -> int:
    """How many steps to take at once, for arrays that stay small and a call that returns soon."""
    return max(1, min(8192, 2_000_000 // floats, 2_000_000_000 // operations))


def recurse(belief: Belief, steps: Steps, shown: int) -> tuple[Belief, Array, Array]:
    """The next belief, the means of each system's arguments, and `shown` rows of covariance."""
    from .kernel import sweep

    after, means, P = sweep(belief, steps, most_copies(belief, steps.clock), shown)
    return Belief(*after), means, P


def check_finite(times: Array, *results: Array) -> None:
    """Refuse results, with time first, that have overflowed."""
    if all(np.isfinite(part).all() for part in results):
        return
    sound = [np.isfinite(part).reshape(len(times), -1).all(axis=1) for part in results]
    raise SolverError(
        f"The estimate overflows or loses its digits at t = {times[np.all(sound, 0).argmin()]:g}. "
        "If an unstable mode of sys goes unmeasured for long, restart the filter after the gap; "
        "otherwise rescale the signals."
    )


def hide_future(states: Array, P: Array, sources: Array) -> None:
    """Put NaN for each memory instant that has not come yet."""
    if sources.shape[1]:
        n = states.shape[1] // (1 + sources.shape[1])
        hidden = np.zeros(states.shape, dtype=bool)
        hidden[:, n:] = np.repeat(np.isnan(sources), n, axis=1)
        states[hidden] = np.nan
        hidden = hidden[:, : P.shape[1]]
        P[hidden[:, None] | hidden[:, :, None]] = np.nan
