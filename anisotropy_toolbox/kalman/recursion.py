"""The terms in which every problem is handed to the recursion in `engine`.

Several records are filtered at once. Arrays of data have time first and the record last.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol
from weakref import WeakKeyDictionary

import numpy as np
from control import ControlArgument

from ..errors import SolverError
from ..numerics.covariances import root, triangle
from ..systems.checks import Array
from .engine.gate import quantiles
from .problem import Channel, Problem

STATE_LIMIT = 4000
"""The most entries that the state and the copies of its past values may have together."""

RUNAWAY = 1e12
"""A correction this much larger than the estimate and its deviation leaves only rounding error."""

_FIRST_ROOTS: WeakKeyDictionary[Problem, Array] = WeakKeyDictionary()


class Belief(NamedTuple):
    """The mean and the covariance ``U'U`` of the state and its copies, newest first.

    The last axis of `U` has one entry if the records share it. A row of `copies` has the instant of
    a copy and the last instant at which it is needed. `outliers` is the gate's count for each
    sensor, and `loglik` the log-likelihood of each record so far.
    """

    mean: Array
    U: Array
    copies: Array
    outliers: Array = np.zeros(1, dtype=np.int64)
    loglik: Array = np.zeros(1)


class Screen(NamedTuple):
    """The sensor of each step, and for each sensor its gate's limits and which rows are angles."""

    sensor: Array
    limits: Array
    angles: Array

    @classmethod
    def of(cls, channels: Sequence[Channel], scale: float) -> "Screen":
        """The tables for these sensors, with no steps. `scale` multiplies the limits."""
        rows = max((channel.size for channel in channels), default=0)
        angles = np.zeros((max(len(channels), 1), rows), dtype=bool)
        for index, channel in enumerate(channels):
            angles[index, list(channel.angles)] = True
        limits = quantiles([channel.gate for channel in channels] or [None], rows)
        return cls(np.zeros(0, dtype=np.int64), scale * limits, angles)


class Steps(NamedTuple):
    """``systems[which[k]]`` maps the arguments ``[e; x; x(sources[k])]`` to three things::

        [targets[k]; the next x less drives[k]; the outputs less offsets[k]]

    ``e`` is unit white noise. A NaN target or source is left out, and `drives` is empty if it is
    zero. The first `early` targets are one sensor's measurement; after them, the step reports
    the outputs and the first `states` arguments after ``e``. Angles among the targets are moved by
    whole turns in place. `clock` has each step's instant, and the last instant at which its state
    is needed, or NaN if the next step is at the same instant. `exact` says that some measurement
    has no noise.
    """

    systems: Array
    which: Array
    targets: Array
    drives: Array
    clock: Array
    sources: Array
    early: int
    states: int
    exact: bool
    screen: Screen
    offsets: Array | None = None

    @property
    def n(self) -> int:
        return self.drives.shape[1]

    @property
    def noises(self) -> int:
        return self.systems.shape[2] - self.n * (1 + self.sources.shape[1])

    def add_offsets(self, outcome: "Outcome") -> None:
        """Complete the outputs, which the recursion reports without their offsets."""
        if self.offsets is not None:
            outcome.values[:, self.states : self.states + self.offsets.shape[1]] += self.offsets


class Outcome(NamedTuple):
    """What the steps report. ``values[k]`` has the states, outputs, innovations and whitened ones.

    `P` is the covariance of the first states, and `rejected` marks what the gate turned away.
    """

    values: Array
    P: Array
    rejected: Array

    @classmethod
    def empty(cls, count: int, width: int, shown: int, records: int, roots: int) -> "Outcome":
        """Room for `records` records, with `roots` covariances of `shown` states."""
        P = np.empty((count, shown, shown, roots))
        return cls(np.empty((count, width, records)), P, np.zeros(count, dtype=bool))

    @classmethod
    def of(cls, steps: Steps, shown: int, roots: int) -> "Outcome":
        """Room for what these steps report."""
        count, rows, records = steps.targets.shape
        outputs = steps.systems.shape[1] - rows - steps.n
        return cls.empty(count, steps.states + outputs + 2 * steps.early, shown, records, roots)


class Tape(NamedTuple):
    """What the filter did at each step, for the smoother and for the likelihood's gradient.

    The arguments after ``e`` are ``priors + xi @ loadings``, where ``xi`` has unit covariance.
    `rotations` takes ``[e; xi]`` to the `whitened` innovations, the next ``xi`` and a remainder.
    `sizes` has the lengths of this ``xi`` and the next. If `noises` is 0, the columns of the
    rotations for ``e`` are left out.
    """

    rotations: Array
    loadings: Array
    priors: Array
    whitened: Array
    sizes: Array
    noises: int


class Sampled(NamedTuple):
    """What each of a sensor's samples showed, and its value as the filter `used` it."""

    innovation: Array
    whitened: Array
    rejected: Array
    anomaly: Array
    used: Array

    @classmethod
    def of(cls, channel: Channel, values: Array) -> "Sampled":
        """Room for what these samples will show."""
        innovation, whitened = np.full((2, *values.shape), np.nan)
        anomaly = np.full((len(values), channel.directions.shape[1], values.shape[2]), np.nan)
        return cls(innovation, whitened, np.zeros(values.shape, bool), anomaly, values.copy())


class Trace(NamedTuple):
    """The estimates at the instants of a record, and what each sensor's `samples` showed.

    `values` has the parts that `Problem.parts` names. `rejected` is None if there is no gate.
    """

    values: Array
    P: Array
    rejected: Array | None
    samples: tuple[Sampled, ...] = ()


class Course(Protocol):
    """A record as `count` steps, to be taken at most `batch` at a time.

    `unknowns` bounds the noises, states and copies of a step together.
    """

    count: int
    batch: int
    unknowns: int

    def steps(self, span: slice, problem: Problem | None = None) -> Steps:
        """These steps, for the course's own problem or for one with other noise."""

    def outcome(self, span: slice, steps: Steps) -> Outcome:
        """Room for what they report."""

    def store(self, span: slice, steps: Steps, outcome: Outcome) -> None:
        """Check and keep what they reported."""

    def trace(self) -> Trace:
        """The estimates, once all the steps are stored."""


def initial_belief(problem: Problem, records: int = 1, roots: int = 1) -> Belief:
    if problem not in _FIRST_ROOTS:
        _FIRST_ROOTS[problem] = triangle(root(problem.prior)[0].T, len(problem.x0))
    return Belief(
        problem.x0[:, None].repeat(records, axis=1),
        _FIRST_ROOTS[problem][..., None].repeat(roots, axis=2),
        np.zeros((0, 2)),
        np.zeros(len(problem.channels), dtype=np.int64),
        np.zeros(records),
    )


def most_copies(belief: Belief, clock: Array) -> int:
    """A bound on the copies held at once over these steps, after checking that they fit."""
    if not (len(belief.copies) or (clock[:, 1] > clock[:, 0]).any()):
        return 0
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


def check_cube(course: Course, products: int, name: str) -> None:
    """Refuse work with this many matrix `products` in each step, if one step would take seconds."""
    limit = int((4e9 / products) ** (1 / 3))
    if course.unknowns > limit:
        raise ControlArgument(
            f"{name} can take {limit} noises, states and delayed states together here, but the "
            f"model has {course.unknowns}. Sample more slowly, shorten the delays, or reduce sys."
        )


def batch_size(floats: int, operations: int = 1) -> int:
    """How many steps to take at once, for arrays that stay small and a call that returns soon."""
    return max(1, min(8192, 2_000_000 // floats, 2_000_000_000 // operations))


def spans(end: int, batch: int, start: int = 0) -> list[slice]:
    """The steps from `start` to `end`, in batches."""
    return [slice(k, min(k + batch, end)) for k in range(start, end, batch)]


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
        hidden = np.zeros(states.shape[:2], dtype=bool)
        hidden[:, n:] = np.repeat(np.isnan(sources), n, axis=1)
        states[hidden] = np.nan
        hidden = hidden[:, : P.shape[1]]
        P[hidden[:, None] | hidden[:, :, None]] = np.nan
