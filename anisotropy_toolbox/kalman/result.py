"""The estimator that `kalmem` returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control
import numpy as np

from .._guards import contained
from ..estimation.estimate import Estimate
from ..estimation.protocol import Estimator
from ..estimation.record import Signals
from ..systems import checks
from ..systems.checks import Array
from ..systems.model import numbered
from ..systems.progress import progress_bar
from .bucy.continuous import ContinuousFilter
from .bucy.timeline import Record
from .discrete import DiscreteFilter
from .problem import Problem
from .records import blank_record, read_record
from .recursion import Trace, initial_belief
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
        return () if self._problem.model.is_discrete else ("hold",)

    def _run_table(self, t: Array, columns: dict[str, Array], **options: Any) -> Estimate:
        samples = None
        if "samples" in columns:
            present = ~np.isnan(columns["samples"]).all(axis=0)
            samples = t[present], columns["samples"][:, present]
        return self.run(t, columns.get("y"), columns.get("u"), samples, **options)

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
            apart, the first is step 0 of any varying matrix, and None counts from time 0.
        y : array_like, shape (outputs, time)
            NaN is a missing measurement. A continuous `y` is joined linearly. None if `RN` is.
        u : array_like, shape (known inputs, time), optional
        samples : (times, values), optional
            The record of the sampled channel, at any times from ``t[0]`` to ``t[-1]``.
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
            the rows of `y`'s anomalies, then the sampled channel's, and is NaN without data.

        Examples
        --------
        >>> import anisotropy_toolbox as at
        >>> est = at.kalmem((1, 1, 1, 0, True), 1, 1, P0=1)
        >>> est.run(None, [1, float("nan"), 2]).x.round(4)
        array([[0.5   , 0.5   , 1.5714]])
        """
        problem, model = self._problem, self._problem.model
        record = read_record(problem, t, y, u, samples)
        n, kept = model.nstates, checks.flag(covariance, "covariance")
        trace = self._trace(record, n if kept else 0, checks.flag(hold, "hold"), progress)
        x, *past = np.split(trace.states.T, 1 + len(problem.instants))
        outputs = tuple(f"{name}_e" for name in model.outputs)
        return Estimate(
            record.t,
            x,
            z=trace.z.T if model.noutputs else None,
            P=np.moveaxis(trace.P, 0, -1) if kept else None,
            memory=dict(zip(problem.instants, past, strict=True)) or None,
            anomaly=trace.anomaly.T if trace.anomaly.size else None,
            missing=np.isnan(record.y.T) if problem.channel else None,
            labels={"x": model.states, "z": outputs, "anomaly": _anomaly_names(problem)},
        )

    def covariance(
        self, t: Any, samples: Any = None, *, memory: bool = False, progress: bool | None = None
    ) -> Array:
        """The covariance of the error along a record with nothing missing. It needs no data.

        Parameters
        ----------
        t : array_like
            The instants, as in `run`: `P0` applies at the first.
        samples : array_like, optional
            The times of the sampled channel; by default every instant of `t`.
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
        record = blank_record(problem, t, samples)
        trace = self._trace(record, problem.model.nstates * blocks, False, progress)
        return np.moveaxis(trace.P, 0, -1)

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

    def _trace(self, record: Record, shown: int, hold: bool, progress: Any) -> Trace:
        problem, count = self._problem, len(record.t)
        states = problem.model.nstates * (1 + len(problem.instants))
        anomalies = sum(channel.directions.shape[1] for channel in problem.channels)
        advice = "Pass covariance=False to run(), or use stream()."
        checks.memory(count * (states + shown**2), f"A record of {count} instants", advice)
        shapes = (states,), (shown, shown), (problem.model.noutputs,), (anomalies,)
        whole = Trace(*(np.empty((count, *shape)) for shape in shapes))
        done = 0
        with progress_bar(progress, "kalmem", count) as advance, contained():
            for batch in self._batches(record, shown, hold):
                for part, value in zip(whole, batch, strict=True):
                    part[done : done + len(value)] = value
                done += len(batch.states)
                advance(len(batch.states))
        return whole

    def _batches(self, record: Record, shown: int, hold: bool) -> Iterator[Trace]:
        problem, start, belief = self._problem, record.t[0], initial_belief(self._problem)
        if problem.model.is_discrete:
            discrete = DiscreteFilter(problem, start, len(record.t), shown)
            return discrete.run(belief, record.y, record.u)
        continuous = ContinuousFilter(problem, start, shown, hold)
        return (trace for _, trace in continuous.run(belief, record))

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
        parts = [f"{model.nstates} states, {len(problem.known)} known inputs, dt={model.dt}"]
        for name, channel in (("y", problem.channel), ("sampled", problem.sampled)):
            if channel:
                facts = [f"{name}: {channel.size} channels"]
                facts += [f"{channel.directions.shape[1]} anomalous"] * bool(
                    channel.directions.size
                )
                for kind, terms in (("memory", channel.memory), ("delays", channel.delays)):
                    facts += [" ".join([kind, *(f"{key:g}" for key in terms)])] * bool(terms)
                parts.append(", ".join(facts))
        return f"<KalmanEstimator: {'; '.join(parts)}>"


def _anomaly_names(problem: Problem) -> tuple[str, ...]:
    """Each anomaly after the channel that it hits, or by number if it hits several."""
    names: list[str] = []
    for channel in problem.channels:
        own = channel is problem.channel
        labels = problem.model.outputs if own else numbered("sample", channel.size)
        for column in channel.directions.T:
            hit = np.flatnonzero(column)
            names.append(
                f"anomaly({labels[hit[0]]})" if len(hit) == 1 else f"anomaly[{len(names)}]"
            )
    return tuple(names)
