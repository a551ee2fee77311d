"""`kalmem` and `Sensor`: the arguments of a filter, checked once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension

from .._guards import contained
from ..estimation.angles import check_angles
from ..estimation.noise import known_names
from ..systems import checks
from ..systems.checks import Array
from ..systems.convert import as_model
from ..systems.model import Model
from ..systems.realization import same_steps, sample_time
from ..systems.schedule import Schedule
from ..systems.signals import initial_state
from .anomalies import eliminate
from .arguments import Reader, read_directions
from .bucy.flows import flow_at
from .problem import Channel, Problem
from .result import KalmanEstimator


@dataclass(frozen=True, eq=False)
class Sensor:
    """A channel that samples a continuous plant at any instants, for `kalmem`.

    Its sample at the instant ``s`` is::

        C x(s) + sum H x(tau) + sum H x(s - d) + v + anomaly

    Parameters
    ----------
    C : matrix or function of time
        Zeros if the sensor sees past states only.
    RN : matrix, function of time, or array of shape (channels, channels, samples)
        The covariance (not the intensity) of ``v``, which is independent of all other noise.
        It may be singular. An array gives each sample its own, in the order of the samples; for
        one channel, a vector of variances will do.
    memory, delays, anomalous, angles, gate : optional
        As in `kalmem`, which also checks them. A delay may be any length of time.

    References
    ----------
    N. S. Demin, S. V. Rozhkova and O. V. Rozhkova, "Filtering in dynamic systems from
    continuous-discrete observations with memory in the presence of anomalous noise. I. Continuous
    observations", equation (3).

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
    angles: Any = ()
    gate: float | None = None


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
    sampled: Sensor | Sequence[Sensor] | None = None,
    t0: float = 0,
    angles: Any = (),
    gate: float | None = None,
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
    sampled : Sensor or list of Sensor, optional
        Discrete channels on a continuous plant, each with its own instants.
    t0 : float, optional
        An instant at which functions of continuous time can be called to learn their shapes.
    angles : list, optional
        The channels of `y`, by index or name, that are angles in radians and wrap at 2 pi.
    gate : float, optional
        A probability, such as 0.999. A sample of `y` whose innovation is outside that quantile of
        the chi-square distribution is treated as missing. At most 10 samples in a row are
        rejected, so that the filter follows a true jump.

    Returns
    -------
    KalmanEstimator
        With the methods ``run``, ``smooth``, ``stream`` and ``covariance``, and the steady
        state ``filter``, ``L``, ``M``, ``P``, ``Z``.

    Warns
    -----
    UserWarning
        If every channel is anomalous, so that the filter can only predict.

    See Also
    --------
    Sensor, Estimate, fitnoise

    References
    ----------
    Demin, Rozhkova and Rozhkova, "Filtering in dynamic systems from observations with memory in
    the presence of anomalous noise", 2009, equations (38) to (46).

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
    given = _name_sensors(sampled)
    _check_structure(model, RN, bool(given))
    read = Reader(model, 0 if model.is_discrete else start)
    n, p = model.nstates, model.noutputs
    noise = read.covariance(QN, "QN", None)
    known_names(model, noise)  # checks the size of QN
    channel = None
    if RN is not None:
        own = Sensor(None, RN, memory, delays, anomalous, angles, gate)
        channel = read.channel(own, "", model.outputs, read.covariance(RN, "RN", p))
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
        or read_directions(anomalous, "anomalous", model.outputs).size
        or check_angles(angles, model.outputs)
        or gate is not None
    ):
        raise ControlArgument(
            "NN, memory, delays, anomalous, angles and gate describe the continuous channel, which "
            "RN=None removes. Give all but NN to the Sensor."
        )
    sensors: list[tuple[Channel, Schedule]] = []
    for name, sensor in given.items():
        sensors.append(read.sensor(sensor, name, sum(part.size for part, _ in sensors)))
    problem = Problem(
        model,
        noise,
        read.matrix(0 if NN is None else NN, "NN", noise.shape[0], p),
        channel,
        None,
        None,
        initial_state(x0, n),
        None if P0 is None else _prior(P0, n),
    ).with_sensors(sensors)
    same_steps(read.seen)
    with contained():
        problem.equations([read.start])  # checks the joint covariance
        if channel and not model.is_discrete:
            T, kept, _ = eliminate(channel.directions)
            flow_at(problem, T[kept], np.array([start]))  # checks that the noise is definite
    if all(part.directions.shape[1] == part.size for part in problem.channels):
        checks.warn("Every channel is anomalous, so the filter only predicts.")
    return KalmanEstimator(problem)


def _prior(P0: Any, size: int) -> Array:
    if np.isposinf(checks.real_array(P0, "P0")).any():
        raise ControlArgument(
            "P0 must be finite; got inf. Give an unknown state a huge variance, such as 1e12 times "
            "the square of its size, which costs no accuracy."
        )
    return checks.covariance(P0, "P0", size)


def _name_sensors(sampled: Any) -> dict[str, Sensor]:
    """The sensors, under the names that error messages give them."""
    named = {} if sampled is None else {"sampled": sampled}
    if isinstance(sampled, list | tuple):
        named = {f"sampled[{index}]": sensor for index, sensor in enumerate(sampled)}
    for name, sensor in named.items():
        if not isinstance(sensor, Sensor):
            raise ControlArgument(f"{name} must be a Sensor; got {checks.describe(sensor)}.")
    return named


def _check_structure(model: Model, RN: Any, sampled: bool) -> None:
    if model.is_noisy:
        raise ControlArgument(
            "sys must have no multiplicative noise or dropouts. Mark lost samples with NaN if "
            "they are known, or use anifilt."
        )
    if model.nstates == 0:
        raise ControlDimension("sys must have at least one state to estimate; got a static gain.")
    if sampled and model.is_discrete:
        raise ControlArgument(
            "sampled needs a continuous plant; sys is discrete. Make the sensor an output of "
            "sys, with NaN in y at the steps where it is silent."
        )
    if RN is None and not sampled:
        raise ControlArgument("RN must be a covariance matrix; None needs a `sampled` channel.")
    if RN is not None and model.noutputs == 0:
        raise ControlDimension("sys must have at least one output to measure; got none.")
