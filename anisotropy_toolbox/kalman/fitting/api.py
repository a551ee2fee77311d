"""`fitnoise`: the arguments of a fit, and its stages."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from control import ControlArgument

from ..._guards import contained
from ...errors import SolverError
from ...systems import checks
from ...systems.checks import Array
from ...systems.progress import progress_bar
from ...systems.schedule import Schedule
from ..api import kalmem
from ..bucy.timeline import Record
from ..filtering import Method, estimate, group_records, select
from ..problem import Channel, Problem
from ..records import read_record
from ..report import report
from ..result import KalmanEstimator
from .colour import coefficients
from .likelihood import Score, score
from .misfit import misfits
from .outliers import gaps, trimmed, without_outliers
from .parameters import Parameters
from .result import NoiseFit, diagnose, standard_errors
from .search import maximise

_WIDE_GATE = 0.9999  # cutting off these tails lowers a variance by less than 0.2 %
_MOST_COLOUR = 20


class _Fit(NamedTuple):
    """The best vector for a record. The `collapsed` variances tend to zero in a perfect fit."""

    vector: Array
    score: Score
    collapsed: Array
    converged: bool
    record: Record


def fitnoise(
    sys: Any,
    t: Any,
    y: Any,
    u: Any = None,
    *,
    QN: Any,
    RN: Any,
    free: Any = "diagonal",
    colour: int = 0,
    samples: Any = None,
    hold: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> NoiseFit:
    """Fit the noise of a Kalman filter to a log, by maximum likelihood.

    Parameters
    ----------
    sys : system
        The plant, as in `kalmem`.
    t, y, u : array_like
        The log, as in ``run``. NaN is a missing measurement. Many records share one fit.
    QN, RN : matrix
        The start, which may be wrong by many orders of magnitude. A zero variance stays zero.
    free : {"diagonal", "scale", "full"} or dict, optional
        What is fitted in each covariance: every variance, with the correlations of the start; one
        factor; or every entry. A dict such as ``{"QN": "diagonal"}`` fixes those that it leaves
        out. Its keys are "QN", "RN" and "sampled", which is the `RN` of each `Sensor`.
    colour : int, optional
        The order of an autoregression that is fitted to each process noise. `QN` is then the
        covariance of the coloured noise, or in continuous time its intensity at low frequencies.
    samples, hold, progress : optional
        As in ``run``.
    **options
        Passed to `kalmem`, such as `P0`, `delays`, `angles` or `sampled`. With a `gate`, gross
        outliers are left out of the fit.

    Returns
    -------
    NoiseFit
        With the fields ``QN``, ``RN``, ``loglik``, ``stderr`` and ``estimator``.

    Warns
    -----
    UserWarning
        If a variance goes to zero, if the log cannot tell two noises apart, or if the fitted model
        plainly does not suit the log.

    See Also
    --------
    kalmem, plots.innovations

    Examples
    --------
    A random walk with steps of variance 4, seen through noise of variance 1:

    >>> import numpy as np, anisotropy_toolbox as at
    >>> w, v = np.random.default_rng(0).standard_normal((2, 5000))
    >>> fit = at.fitnoise((1, 1, 1, 0, True), None, np.cumsum(2 * w) + v, QN=100, RN=100, P0=1e9)
    >>> fit.QN.round(), fit.RN.round(), fit.stderr["QN"].round(1)
    (array([[4.]]), array([[1.]]), array([[0.2]]))
    """
    _check_options(options)
    problem, hold = kalmem(sys, QN, RN, **options)._problem, checks.flag(hold, "hold")
    order = checks.integer(colour, "colour", 0, _MOST_COLOUR)
    record, _ = read_record(problem, t, y, u, samples)
    with progress_bar(progress, "fitnoise") as advance, contained():
        times = [part.times for part in record.samples]
        parameters = Parameters(_with_gates(problem, lambda _: None), free, order, record.t, times)
        fit = _fit(parameters, record, hold, advance)
        gates = [channel.gate for channel in problem.channels]
        if problem.is_gated:
            fit = _refit(parameters, gates, record, fit, hold, advance)
        vector, best, collapsed, converged, used = fit
        if not (converged or collapsed.any()):
            raise SolverError(
                "The fit did not converge. The model may not suit the log. Mark gross errors with "
                "NaN, free fewer parameters, or start elsewhere."
            )
        fitted = _with_gates(parameters.at(vector), gates.__getitem__)
        trace, logliks = estimate(fitted, record, 0, hold, Method())
        loglik = float(logliks.sum())
        if used is not record:
            trace, logliks = estimate(fitted, used, 0, hold, Method())
        notes = diagnose(parameters, vector, best.information, collapsed)
        if not collapsed.any():
            notes += misfits(report(fitted, used, trace, logliks, True, False), problem)
        values, errors = _matrices(parameters, vector, best.information)
    for note in notes:
        checks.warn(note)
    given, first = options.get("sampled"), 1 + bool(problem.channel)
    sensors, sensor_errors = None, None
    if isinstance(given, list | tuple):
        sensors = [replace(one, RN=RN) for one, RN in zip(given, values[first:-1], strict=True)]
        sensor_errors = errors[first:-1]
    elif given is not None:
        sensors, sensor_errors = replace(given, RN=values[first]), errors[first]
    RN, RN_error = (values[1], errors[1]) if problem.channel else (None, None)
    stderr = {"QN": errors[0], "RN": RN_error, "sampled": sensor_errors, "colour": errors[-1]}
    estimator = KalmanEstimator(fitted)
    return NoiseFit(values[0], RN, loglik, stderr, estimator, sensors, values[-1], tuple(notes))


def _check_options(options: dict[str, Any]) -> None:
    known = [*inspect.signature(kalmem).parameters][3:]
    for name in options.keys() - known:
        advice = {"color": "Write colour.", "dt": "Sample sys with control.c2d, or leave dt out."}
        raise TypeError(
            f"fitnoise has no argument {name!r}. "
            + advice.get(name, f"It passes {', '.join(known)} on to kalmem.")
        )


def _fit(parameters: Parameters, record: Record, hold: bool, advance: Callable[[], object]) -> _Fit:
    problem, count = parameters.problem, len(parameters.labels)
    name = " and ".join(["y"] * bool(problem.channel) + ["samples"] * bool(problem.sensors))
    measured = np.count_nonzero(~gaps(record))
    if measured == 0:
        raise ControlArgument(f"{name} must hold some measurements; every value is missing (NaN).")
    if measured <= count:
        raise ControlArgument(
            f"{name} is too short: {measured} measurements cannot determine {count} free "
            "parameters. Give a longer log, or free fewer, as with free='scale'."
        )
    records = [select(record, group) for group in group_records(problem, record)]

    def evaluate(vector: Array) -> Score:
        advance()
        return score(parameters, vector, records, hold)

    # The variances go first, since correlations and colour mean little at a wrong scale.
    vector, best, converged = maximise(
        evaluate, parameters, np.zeros(count), parameters.is_variance
    )
    if not parameters.is_variance.all():
        vector, best, converged = maximise(evaluate, parameters, vector, np.ones(count, dtype=bool))
    collapsed = parameters.is_variance & (vector < (-150 if converged else -30))
    return _Fit(vector, best, collapsed, converged, record)


def _refit(
    parameters: Parameters,
    gates: list[float | None],
    record: Record,
    fit: _Fit,
    hold: bool,
    advance: Callable[[], object],
) -> _Fit:
    """Fit again without the outliers, until the fit rejects those that it was made without.

    Many outliers inflate the first `fit` until they all pass its gate. So the search starts from a
    fit without the samples that have the largest innovations, and takes the sound ones back.
    """
    whole, seen = fit, set()
    with suppress(ControlArgument, SolverError):  # what is left may be too little to fit
        used = trimmed(parameters.at(fit.vector), gates, record, hold)
        robust = _fit(parameters, used, hold, advance)
        fit = fit if robust.collapsed.any() else robust
    wide = [gate and max(gate, _WIDE_GATE) for gate in gates]
    for _ in range(10):
        gated = _with_gates(parameters.at(fit.vector), wide.__getitem__)
        used = without_outliers(gated, record, hold)
        missing = gaps(used)
        if missing.tobytes() in seen:
            break
        seen.add(missing.tobytes())
        is_whole = np.array_equal(missing, gaps(record))
        fit = whole if is_whole else _fit(parameters, used, hold, advance)
    return fit


def _with_gates(problem: Problem, gate: Callable[[int], float | None]) -> Problem:
    """The problem in which channel ``k`` has the gate ``gate(k)``."""
    channels: list[Channel] = [replace(c, gate=gate(k)) for k, c in enumerate(problem.channels)]
    own = channels.pop(0) if problem.channel else None
    sensors = [(channel, C) for channel, (_, C) in zip(channels, problem.sensors, strict=True)]
    return replace(problem.with_sensors(sensors), channel=own)


def _matrices(parameters: Parameters, vector: Array, information: Array) -> tuple[list, list]:
    """Each covariance and then the colour's coefficients, and their standard errors."""

    def entries(point: Array) -> list[Array]:
        *factors, colour = parameters.factors(point)
        rows = [coefficients(row, parameters.rate) for row in colour if row.size]
        return [*factors, np.reshape(rows, colour.shape)]

    values = entries(vector)
    flat = standard_errors(
        lambda v: np.hstack([a.ravel() for a in entries(v)]), vector, information
    )
    parts = np.split(flat, np.cumsum([a.size for a in values])[:-1])
    errors = [part.reshape(a.shape) for part, a in zip(parts, values, strict=True)]
    for k, covariance in enumerate(parameters.covariances):
        values[k] = _as_given(covariance.scaled(values[k], parameters.start))
        errors[k] = _as_given(covariance.scaled(errors[k], parameters.start, absolute=True))
    return values, errors


def _as_given(matrix: Schedule) -> Any:
    """A matrix, an array with time last, or a function of time."""
    if callable(matrix.source):
        return matrix.at
    return (
        matrix.source[0].copy() if matrix.is_constant else np.moveaxis(matrix.source, 0, 2).copy()
    )
