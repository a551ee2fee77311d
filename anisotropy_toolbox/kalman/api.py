"""`kalmem` and `Sensor`: the arguments of a filter, checked once."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension

from .._guards import contained
from ..estimation.noise import known_names
from ..systems import checks
from ..systems.checks import Array
from ..systems.convert import as_model
from ..systems.model import Model, numbered
from ..systems.realization import same_steps, sample_time
from ..systems.schedule import Schedule, schedule
from ..systems.signals import initial_state
from .anomalies import eliminate
from .bucy.flows import flow_at
from .discrete import whole_steps
from .problem import Channel, Problem
from .result import KalmanEstimator


@dataclass(frozen=True, eq=False)
class Sensor:
    """A channel that samples a continuous plant at any instants ``s``, for `kalmem`::

        C x(s) + sum H x(tau) + sum H x(s - d) + v + anomaly

    Parameters
    ----------
    C : matrix or function of time
        Zeros if the sensor sees past states only.
    RN : matrix or function of time
        The covariance (not the intensity) of ``v``, which is independent of all other noise.
        It may be singular.
    memory, delays, anomalous : optional
        As in `kalmem`, which also checks all five. A delay may be any length of time.

    Examples
    --------
    An exact fix of a random walk, which arrives half a second late:

    >>> import anisotropy_toolbox as at
    >>> fix = at.Sensor(0, 0, delays={0.5: 1})
    >>> est = at.kalmem((0, 1, 1, 0, 0), 1, None, P0=1, sampled=fix)
    >>> estimate = est.run([0, 2], None, samples=([2], [7]))
    >>> print(estimate.x[:, -1].round(6), estimate.P[:, :, -1].round(6))
    [7.] [[0.5]]
    """

    C: Any
    RN: Any
    memory: Mapping[float, Any] | None = None
    delays: Mapping[float, Any] | None = None
    anomalous: Any = ()


def kalmem(
    sys: Any,
    QN: Any,
    RN: Any,
    NN: Any = None,
    *,
    memory: Mapping[float, Any] | None = None,
    delays: Mapping[float, Any] | None = None,
    anomalous: Any = (),
    x0: Any = None,
    P0: Any = None,
    sampled: Sensor | None = None,
    t0: float = 0,
) -> KalmanEstimator:
    """The Kalman filter for measurements with memory, delays and anomalous channels::

        x+ (or dx/dt) = A x + B [u; w]
        y = C x + D [u; w] + sum H x(tau) + sum H x(t - d) + v + E f

    The noises ``w`` and ``v`` are white; nothing is assumed of the anomaly ``f``. Any matrix
    but ``E`` may vary with time.

    Parameters
    ----------
    sys : system
        Discrete or continuous; a tuple must include `dt`. As in MATLAB's ``kalman``, the last
        ``len(QN)`` inputs are the noise ``w`` and the others are known.
    QN, RN, NN : matrix
        ``E[w w']``, ``E[v v']`` and ``E[w v']``; intensities in continuous time, where `RN`
        must be definite. ``RN=None`` leaves only the `sampled` channel.
    memory : dict, optional
        ``{tau: H}`` adds ``H x(tau)`` to `y` from the instant `tau` on, and has ``x(tau)``
        estimated. With ``H = 0`` that is a fixed-point smoother.
    delays : dict, optional
        ``{d: H}`` adds ``H x(t - d)`` once ``t - d`` is inside the record. Discrete plants only.
        `tau` and `d` are in time units, which are steps if `dt` is True.
    anomalous : list or 2-D array, optional
        The anomalous channels, by index or name, or the matrix ``E`` of their directions.
    x0, P0 : array_like, optional
        The mean and covariance of the state at the first instant, before its measurement.
        By default zero, and the stationary covariance of a stable time-invariant plant.
    sampled : Sensor, optional
        A discrete channel on a continuous plant.
    t0 : float, optional
        An instant at which functions of continuous time can be called to learn their shapes.

    Returns
    -------
    KalmanEstimator
        With the methods ``run``, ``stream`` and ``covariance``, and the steady state
        ``filter``, ``L``, ``M``, ``P``, ``Z``.

    Warns
    -----
    UserWarning
        If every channel is anomalous, so that the filter can only predict.

    See Also
    --------
    Sensor, Estimate

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> est = at.kalmem((1, 1, 1, 0, True), QN=1, RN=1, P0=1)
    >>> est.run([0, 1, 2], [1, 2, 3]).x.round(4)
    array([[0.5   , 1.4   , 2.3846]])
    >>> est.M.round(4)
    array([[0.618]])
    """
    start = checks.scalar(t0, "t0")
    dt = sys[4] if isinstance(sys, tuple) and len(sys) == 5 else None
    if dt is not None and sample_time(dt):
        start = 0  # functions of the step
    model = as_model(sys, "sys", "either", start=start)
    _check_structure(model, RN, sampled)
    read = _Reader(model, 0 if model.is_discrete else start)
    n, p = model.nstates, model.noutputs
    noise = read.covariance(QN, "QN", None)
    known_names(model, noise)  # checks the size of QN
    channel = sensor = C = None
    if RN is not None:
        channel = read.channel(Sensor(None, RN, memory, delays, anomalous), "", model.outputs)
        if channel.delays and not model.is_discrete:
            raise ControlArgument(
                "delays cannot act on a continuous channel, whose filter would need the whole "
                "past of the state. Sample the plant with control.c2d, or give the delayed "
                "measurement as sampled=Sensor(C, RN, delays=...)."
            )
    elif (
        NN is not None
        or memory
        or delays
        or _directions(anomalous, "anomalous", model.outputs).size
    ):
        raise ControlArgument(
            "NN, memory, delays and anomalous describe the continuous channel, which RN=None "
            "removes. Give memory, delays and anomalous to the Sensor."
        )
    if sampled is not None:
        C = read.matrix(sampled.C, "sampled.C", None, n)
        sensor = read.channel(sampled, "sampled.", numbered("sample", C.shape[0]))
    problem = Problem(
        model,
        noise,
        read.matrix(0 if NN is None else NN, "NN", noise.shape[0], p),
        channel,
        sensor,
        C,
        initial_state(x0, n),
        None if P0 is None else checks.covariance(P0, "P0", n),
    )
    same_steps(read.seen)
    with contained():
        problem.equations([read.start])  # checks the joint covariance
        if channel and not model.is_discrete:
            T, kept, _ = eliminate(channel.directions)
            flow_at(problem, T[kept], np.array([start]))  # checks that the noise is definite
    if all(part.directions.shape[1] == part.size for part in problem.channels):
        warnings.warn("Every channel is anomalous, so the filter only predicts.", stacklevel=2)
    return KalmanEstimator(problem)


def _check_structure(model: Model, RN: Any, sampled: Any) -> None:
    if model.is_noisy:
        raise ControlArgument(
            "sys must have no multiplicative noise or dropouts. Mark lost samples with NaN if "
            "they are known, or use anifilt."
        )
    if model.nstates == 0:
        raise ControlDimension("sys must have at least one state to estimate; got a static gain.")
    if sampled is not None and not isinstance(sampled, Sensor):
        raise ControlArgument(f"sampled must be a Sensor; got {checks.describe(sampled)}.")
    if sampled is not None and model.is_discrete:
        raise ControlArgument(
            "sampled needs a continuous plant; sys is discrete. Make the sensor an output of "
            "sys, with NaN in y at the steps where it is silent."
        )
    if RN is None and sampled is None:
        raise ControlArgument("RN must be a covariance matrix; None needs a `sampled` channel.")
    if RN is not None and model.noutputs == 0:
        raise ControlDimension("sys must have at least one output to measure; got none.")


class _Reader:
    """Reads matrices that may vary, in the time base of one model."""

    def __init__(self, model: Model, start: float) -> None:
        self.model, self.start = model, start
        self.seen = {"sys": model.blocks}

    def matrix(
        self, value: Any, name: str, rows: int | None, columns: int | None, check: Any = None
    ) -> Schedule:
        continuous = not self.model.is_discrete
        self.seen[name] = schedule(
            value, name, (rows, columns), continuous=continuous, check=check, start=self.start
        )
        return self.seen[name]

    def covariance(self, value: Any, name: str, size: int | None) -> Schedule:
        return self.matrix(value, name, size, size, checks.covariance)

    def channel(self, sensor: Sensor, prefix: str, labels: Sequence[str]) -> Channel:
        p, dt = len(labels), float(self.model.dt)
        if p == 0:
            raise ControlDimension(f"{prefix}C must have at least one row; got none.")
        delays = self._terms(sensor.delays, f"{prefix}delays", p, 0)
        for delay in delays if dt else ():
            if whole_steps(delay, dt) is None:
                raise ControlArgument(
                    f"Each of delays must be a whole number of steps of dt = {dt:g}; got "
                    f"{delay:g}, which is {delay / dt:.8g} steps. Round it, or use the "
                    "continuous plant with sampled=Sensor(...)."
                )
        return Channel(
            self.covariance(sensor.RN, f"{prefix}RN", p),
            self._terms(sensor.memory, f"{prefix}memory", p, -np.inf),
            delays,
            _directions(sensor.anomalous, f"{prefix}anomalous", labels),
        )

    def _terms(self, terms: Any, name: str, rows: int, low: float) -> dict[float, Schedule]:
        if terms is None:
            return {}
        if not isinstance(terms, Mapping):
            raise ControlArgument(
                f"{name} must be a dict from times to matrices; got {checks.describe(terms)}."
            )
        found = {checks.scalar(key, f"Each key of {name}", low): H for key, H in terms.items()}
        return {
            key: self.matrix(found[key], f"{name}[{key:g}]", rows, self.model.nstates)
            for key in sorted(found)
        }


def _directions(anomalous: Any, name: str, labels: Sequence[str]) -> Array:
    """A column for each anomaly, from a list of channels or a matrix."""
    listed = isinstance(anomalous, list | tuple)
    nested = listed and any(isinstance(row, list | tuple | np.ndarray) for row in anomalous)
    if not nested and getattr(anomalous, "ndim", 1) < 2:
        channels = checks.indices(() if anomalous is None else anomalous, name, labels)
        return np.eye(len(labels))[:, list(channels)]
    if checks.real_array(anomalous, name).size == 0:
        return np.zeros((len(labels), 0))
    directions = checks.matrix(anomalous, f"{name}, as directions,", (len(labels), None))
    if np.isnan(eliminate(directions)[2]).any():
        raise ControlArgument(
            f"The columns of {name} must be independent directions; one is zero or a combination "
            "of the others. Leave it out."
        )
    return directions
