"""The log-likelihood of a record, its gradient and Fisher's information, in one pass of the filter.

The filter takes unit noise ``e`` and its whitened error ``xi`` to the whitened innovations ``v``
and the next ``xi``, by a rotation ``T`` (see `engine.smoothing`). Changing a parameter is the same
as adding ``K a`` to ``e``, where ``a`` is the step's arguments, while ``xi`` gains a mean ``m`` and
the covariance ``I + D``. ``T`` carries these derivatives on to the next step, and gives those of
the mean and covariance of ``v``, which are ``mu`` and ``S``. Then::

    gradient    = sum  v' mu + (v' S v - trace S) / 2
    information = sum  mu' mu + trace(S S) / 2

So the record is differentiated exactly, with no inverse of a covariance. ``K`` comes from a
difference of the model's matrices, which is exact where they are linear in a variance, and is
otherwise central with a relative error near 1e-9.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.covariances import standard_deviations, triangle
from ...numerics.tolerances import CANCELLATION
from ...systems.checks import Array
from ..bucy.continuous import ContinuousFilter, Setting
from ..bucy.timeline import Record
from ..discrete import DiscreteCourse
from ..problem import Problem
from ..recursion import (
    Belief,
    Course,
    Outcome,
    Steps,
    check_cube,
    check_finite,
    initial_belief,
    spans,
)
from .parameters import Parameters

_STEP = 1e-4  # of a central difference

# A parameter may turn the range of a singular noise, which no change of ``e`` can express. Each
# equation then gets noise of its own, this small beside the rest; variances change by its square.
_FLOOR = 1e-6


class Score(NamedTuple):
    """The log-likelihood, its gradient and Fisher's information."""

    loglik: float
    gradient: Array
    information: Array


class _Probe(NamedTuple):
    """Two problems whose difference, over `width`, is a derivative. None is the problem itself."""

    high: Problem
    low: Problem | None
    width: float


def score(parameters: Parameters, vector: Array, records: list[Record], hold: bool) -> Score:
    """The score at `vector`, summed over sets of records that each share their gaps."""
    problem, probes = parameters.at(vector), []
    for unit, linear in zip(np.eye(len(vector)), parameters.is_linear, strict=True):
        if linear:
            probes.append(_Probe(parameters.at(vector + np.log(2) * unit), None, 1))
        else:
            high, low = (parameters.at(vector + step * unit) for step in (_STEP, -_STEP))
            probes.append(_Probe(high, low, 2 * _STEP))
    parts = [_score(problem, probes, record, hold) for record in records]
    return Score(*map(sum, zip(*parts, strict=True)))  # type: ignore[arg-type]


def _score(problem: Problem, probes: list[_Probe], record: Record, hold: bool) -> Score:
    from ..engine.kernel import record_tape
    from .kernel import differentiate

    count, records = len(probes), record.y.shape[2]
    belief, D = _start(problem, probes, records)
    course: Course
    if problem.model.is_discrete:
        course = DiscreteCourse(problem, belief, record.t[0], record.y, record.u, 0)
    else:
        setting, first = Setting(record.t[0], hold, {}), 0 if problem.channel else None
        course = ContinuousFilter(problem, belief, record, setting, 0, first)
    m = np.zeros((count, records, len(belief.mean)))
    gradient, information, size = np.zeros(count), np.zeros((count, count)), course.unknowns + 8
    check_cube(course, count, "fitnoise")
    floats = size * (
        size * (3 if problem.is_constant and problem.model.is_discrete else count) + records
    )
    batch = min(
        course.batch, 1 + 2_000_000 // floats, 1 + 10**9 // (count * size**2 * (size + records))
    )
    for span in spans(course.count, batch):
        steps, which, K = _steps(course, span, probes, problem.is_constant)
        outcome = Outcome.of(steps, 0, 1)
        belief, tape = record_tape(belief, steps, outcome, steps.noises)
        if not np.isfinite(belief.loglik).all():
            unit = problem.model.dt or 1
            times = unit * steps.clock[:, 0] + record.t[0] * problem.model.is_discrete
            check_finite(times, tape.whitened, tape.whitened**2)
        S, mu, D, m = differentiate(tape, which, K, D, m)
        v = tape.whitened
        excess = np.einsum("kra,krb->kab", v, v) - records * np.eye(v.shape[2])
        S, mu = S.reshape(-1, count), mu.reshape(-1, count)
        gradient += v.ravel() @ mu + excess.ravel() @ S / 2
        information += mu.T @ mu + records * S.T @ S / 2
    return Score(float(belief.loglik.sum()), gradient, information)


def _inverse(N: Array) -> Array:
    """A generalised inverse of each matrix in a stack, whatever the units of its rows."""
    sizes = np.linalg.norm(N, axis=-1, keepdims=True)
    sizes[sizes == 0] = 1
    return np.linalg.pinv(N / sizes, 1e-11) / sizes.mT


def _gram(F: Array) -> Array:
    return F @ F.mT


def _start(problem: Problem, probes: list[_Probe], records: int) -> tuple[Belief, Array]:
    """The first belief and its ``D``, since the prior may depend on the noise."""
    belief, D = initial_belief(problem, records), np.zeros((len(probes), *problem.prior.shape))
    if problem.P0 is None or problem.reported:
        floor = np.diag(_FLOOR * standard_deviations(problem.prior))
        U = triangle(np.vstack([belief.U[..., 0], floor]), len(floor))
        belief, inverse = belief._replace(U=U[..., None]), _inverse(U.T)
        for change, (high, low, width) in zip(D, probes, strict=True):
            change[:] = inverse @ (high.prior - (low or problem).prior) @ inverse.T / width
    return belief, D


def _steps(
    course: Course, span: slice, probes: list[_Probe], constant: bool
) -> tuple[Steps, Array, Array]:
    """The steps, the table of each, and ``K`` for each table and parameter."""
    steps = course.steps(span)
    rows, noises = steps.targets.shape[1] + steps.n, steps.noises
    tables = np.ascontiguousarray(steps.systems[:, :rows]).reshape(len(steps.systems), -1)
    if len(tables) == len(steps.which):  # tables may be alike but for their derivatives
        tables = np.column_stack([tables, steps.screen.sensor if constant else steps.which])
    keys = tables.view(f"V{tables.shape[1] * tables.itemsize}")[:, 0]
    _, first, table = np.unique(keys, return_index=True, return_inverse=True)  # many repeat

    def systems(problem: Problem | None) -> Array:
        return (course.steps(span, problem) if problem else steps).systems[first, :rows]

    high = np.stack([systems(probe.high) for probe in probes], axis=1)
    low = np.stack([systems(probe.low) for probe in probes], axis=1)
    N = systems(None)[:, None, :, :noises]
    inverse, sizes = _inverse(N), np.linalg.norm(N, axis=-1, keepdims=True)
    if (np.abs(high[..., :noises] - N @ inverse @ high[..., :noises]) > 1e-9 * sizes).any():
        floor = _FLOOR * sizes * np.eye(rows)
        inverse = _inverse(np.concatenate([floor, N], axis=-1))
        columns = np.zeros((*steps.systems.shape[:2], rows))
        columns[:, :rows] = floor[table, 0]
        steps = steps._replace(systems=np.concatenate([columns, steps.systems], axis=2))
    spread = _gram(inverse @ high[..., :noises]) - _gram(inverse @ low[..., :noises])
    change = high[..., noises:] - low[..., noises:]
    change[np.abs(change) <= CANCELLATION * np.abs(low[..., noises:])] = 0
    widths = np.array([probe.width for probe in probes])[:, None, None]
    return steps, table[steps.which], np.concatenate([spread / 2, inverse @ change], -1) / widths
