"""The estimator that `kalmem` returns."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import control
import numpy as np
from control import ControlArgument

from .._guards import contained
from ..errors import InfeasibleError
from ..estimation.estimate import Estimate
from ..estimation.fixed import FixedGain
from ..estimation.protocol import Estimator
from ..estimation.record import Signals
from ..systems import checks
from ..systems.checks import Array
from ..systems.progress import progress_bar
from .bucy.timeline import Record
from .export import check_exportable, fixed_gain
from .filtering import Method, covariances, estimate, group_records
from .problem import Problem
from .records import blank_record, read_record
from .report import report
from .steady import SteadyState, steady_state
from .stream import KalmanStream


@dataclass(frozen=True, eq=False, repr=False)
class KalmanEstimator(Estimator):
    """A Kalman filter, as `kalmem` makes it.

    The steady state (`filter`, `L`, `M`, `P`, `Z`) is computed when it is first read, and raises
    `InfeasibleError` if there is none: with memory, a sampled channel, matrices that vary, or an
    undetectable plant. With delays, the gains and covariances are those of the plant's own state,
    and `filter` holds the delayed states too. The gains are zero along anomalous directions.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> at.kalmem((0.5, 1, 1, 0, 0.1), 1, 1, delays={0.3: 1})
    <KalmanEstimator: 1 states, 0 known inputs, dt=0.1; y: 1 channels, delays 0.3>
    """

    _problem: Problem

    _kind = "kalmem"

    @property
    def _signals(self) -> Signals:
        return self._problem.signals

    @property
    def _options(self) -> tuple[str, ...]:
        return ("smooth",) if self._problem.model.is_discrete else ("smooth", "hold")

    def _run_table(self, t: Array, columns: dict[str, Array], **options: Any) -> Estimate:
        method = self.smooth if options.pop("smooth", False) else self.run
        samples = table_samples(self._problem, t, columns.get("samples"))
        return method(t, columns.get("y"), columns.get("u"), samples, **options)

    def _fixed_gain(self) -> FixedGain:
        check_exportable(self._problem)
        try:
            return self._exported_step()
        except InfeasibleError as error:
            raise ControlArgument(f"design cannot be exported. {error}") from None

    def _exported_step(self) -> FixedGain:
        """The step for the C export. It raises `InfeasibleError` if there is no steady state."""
        return fixed_gain(self._problem, self._steady)

    def _reporting(self, states: int) -> "KalmanEstimator":
        """The estimator that reports only the first `states` states; the rest shape the noise."""
        return KalmanEstimator(replace(self._problem, reported=states))

    def run(
        self,
        t: Any,
        y: Any,
        u: Any = None,
        samples: Any = None,
        *,
        covariance: bool = True,
        hold: bool = False,
        progress: bool | None = None,
    ) -> Estimate:
        """Filter a record.

        Parameters
        ----------
        t : array_like
            The instants of `y` and `u`, and of the results. For a discrete plant they are `dt`
            apart, but for jitter; the first is step 0 of any varying matrix, and None counts
            from time 0. Dates become seconds from the first.
        y : array_like, shape (outputs, time)
            NaN is a missing measurement. A continuous `y` is joined linearly. None if `RN` is.
            The shape ``(outputs, trace, time)`` holds many records.
        u : array_like, shape (known inputs, time), optional
            With many records, it may have their axis too, as may the values of `samples`.
        samples : (times, values) or list of them, optional
            The record of each `Sensor`, at any times from ``t[0]`` to ``t[-1]``, in any order.
        covariance : bool, optional
            False leaves `P` out, which saves memory on a long record.
        hold : bool, optional
            True holds a continuous plant's `u` between instants; False joins it linearly.
        progress : bool, optional

        Returns
        -------
        Estimate
            `x` and `P` use all measurements up to and including each instant. `z` estimates
            `y` without its noise and anomaly. `memory` is NaN before its instant. `anomaly` has
            the rows of `y`'s anomalies, then the sensors', and is NaN without data; `innovation`,
            `whitened` and `rejected` have the rows of `y`, then the sensors'. With many records,
            each field has the axis ``trace`` before that of time.

        Examples
        --------
        >>> import anisotropy_toolbox as at
        >>> est = at.kalmem((1, 1, 1, 0, True), 1, 1, P0=1)
        >>> est.run(None, [1, float("nan"), 2]).x.round(4)
        array([[0.5   , 0.5   , 1.5714]])
        """
        return self._estimate((t, y, u, samples), covariance, hold, progress, False)

    def smooth(
        self,
        t: Any,
        y: Any,
        u: Any = None,
        samples: Any = None,
        *,
        covariance: bool = True,
        hold: bool = False,
        progress: bool | None = None,
    ) -> Estimate:
        """Estimate the state at each instant from the whole record.

        Parameters
        ----------
        t, y, u, samples, covariance, hold, progress
            As in `run`.

        Returns
        -------
        Estimate
            `x`, `P`, `z`, `memory` and `anomaly` use all the measurements, earlier and later.
            `innovation`, `whitened`, `loglik` and `rejected` are those of `run`.

        Examples
        --------
        >>> import anisotropy_toolbox as at
        >>> est = at.kalmem((1, 1, 1, 0, True), 1, 1, P0=1)
        >>> est.smooth(None, [1, float("nan"), 2]).x.round(4)
        array([[0.7143, 1.1429, 1.5714]])
        """
        return self._estimate((t, y, u, samples), covariance, hold, progress, True)

    def _estimate(
        self, data: tuple[Any, ...], covariance: Any, hold: Any, progress: Any, smoothing: bool
    ) -> Estimate:
        problem, hold = self._problem, checks.flag(hold, "hold")
        record, many = read_record(problem, *data)
        shown = problem.shown if checks.flag(covariance, "covariance") else 0
        with _working(problem, record, shown, progress) as method:
            trace, loglik = estimate(
                problem, record, shown, hold, method._replace(smoothing=smoothing)
            )
        return report(problem, record, trace, loglik, many, smoothing)

    def covariance(
        self, t: Any, samples: Any = None, *, memory: bool = False, progress: bool | None = None
    ) -> Array:
        """The covariance of the error along a record with nothing missing. It needs no data.

        Parameters
        ----------
        t : array_like
            The instants, as in `run`: `P0` applies at the first.
        samples : array_like, optional
            The times of the `Sensor`, or a list with each one's; by default every instant of `t`.
        memory : bool, optional
            True gives the joint covariance of ``[x(t); x(tau_1); ...]``, with the instants in
            increasing order and NaN for those still to come.
        progress : bool, optional

        Returns
        -------
        ndarray, shape (n, n, time)

        Examples
        --------
        >>> import anisotropy_toolbox as at
        >>> at.kalmem((0, 1, 1, 0, 0), 1, 1, P0=0).covariance([0, 1]).round(6)  # tanh(t)
        array([[[0.      , 0.761594]]])
        """
        problem = self._problem
        blocks = 1 + len(problem.instants) * checks.flag(memory, "memory")
        record, n = blank_record(problem, t, samples), problem.model.nstates
        rows = (n * np.arange(blocks)[:, None] + np.arange(problem.shown)).ravel()
        shown = int(rows[-1]) + 1 if blocks == 1 else n * blocks
        with _working(problem, record, shown, progress) as method:
            P = np.moveaxis(covariances(problem, record, shown, method), 0, -1)
        return P if len(rows) == shown else P[rows][:, rows]

    def stream(self, t0: float | None = None, *, hold: bool = False) -> KalmanStream:
        """A filter that takes one sample at a time, and gives what `run` gives.

        Parameters
        ----------
        t0 : float, optional
            The time of a discrete plant's first step; 0 by default.
        hold : bool, optional
            As in `run`.

        Examples
        --------
        >>> import anisotropy_toolbox as at
        >>> stream = at.kalmem((1, 1, 1, 0, True), 1, 1, P0=1).stream()
        >>> [stream.step(y).round(4).item() for y in (1, 2, 3)]
        [0.5, 1.4, 2.3846]
        """
        return KalmanStream(self._problem, t0, checks.flag(hold, "hold"))

    @cached_property
    def _steady(self) -> SteadyState:
        with contained():
            return steady_state(self._problem)

    @property
    def filter(self) -> control.StateSpace:
        """The steady filter from ``[u; y]`` to the estimates ``[y_e; x_e]``.

        In discrete time its state is ``x[k|k-1]``, and its outputs use ``y[k]``.
        """
        return self._steady.filter.statespace()

    @property
    def L(self) -> Array:
        """The steady gain from the innovation to ``x[k+1|k]``, or to ``dx/dt``."""
        return self._steady.L.copy()

    @property
    def M(self) -> Array | None:
        """The steady gain from the innovation to ``x[k|k]``; None in continuous time."""
        return None if self._steady.M is None else self._steady.M.copy()

    @property
    def P(self) -> Array:
        """The steady covariance of the error; in discrete time, that of ``x[k|k-1]``."""
        return self._steady.P.copy()

    @property
    def Z(self) -> Array | None:
        """The steady covariance of the error of ``x[k|k]``; None in continuous time."""
        return None if self._steady.Z is None else self._steady.Z.copy()

    def __repr__(self) -> str:
        problem, model = self._problem, self._problem.model
        parts = [f"{problem.shown} states, {len(problem.known)} known inputs, dt={model.dt}"]
        for channel in problem.channels:
            facts = [f"{'y' if channel is problem.channel else 'sampled'}: {channel.size} channels"]
            facts += [f"{channel.directions.shape[1]} anomalous"] * bool(channel.directions.size)
            for kind in ("memory", "delays", "angles"):
                if terms := getattr(channel, kind):
                    facts.append(" ".join([kind, *(f"{key:g}" for key in terms)]))
            facts += [f"gate {channel.gate:g}"] if channel.gate else []
            parts.append(", ".join(facts))
        return f"<KalmanEstimator: {'; '.join(parts)}>"


def table_samples(problem: Problem, t: Array, values: Array | None) -> list[Any] | None:
    """Each sensor's samples in a table whose cells are NaN where a sensor is silent."""
    if values is None:
        return None
    ends = np.cumsum([channel.size for channel, _ in problem.sensors])
    blocks = np.split(values, ends[:-1])
    present = [~np.isnan(block).all(axis=0) for block in blocks]
    return [(t[seen], block[:, seen]) for block, seen in zip(blocks, present, strict=True)]


@contextmanager
def _working(problem: Problem, record: Record, shown: int, progress: Any) -> Iterator[Method]:
    """Check that the result for this record fits in memory, and show the progress."""
    count, _, records = record.y.shape
    roots = 1 if shown == 0 or len(group_records(problem, record)) == 1 else records
    floats = count * (records * problem.parts().width + roots * shown**2)
    what = f"A record of {count} instants" + f" with {records} traces" * (records > 1)
    checks.memory(floats, what, "Pass covariance=False, or use stream().")
    with progress_bar(progress, "kalmem", count) as advance, contained():
        done = 0.0

        def update(fraction: float) -> None:
            nonlocal done
            advance(round(done + count * fraction) - round(done))
            done += count * fraction

        yield Method(advance=update)
