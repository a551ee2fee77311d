"""Design and assess filters for measurement errors of bounded variance."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from control import ControlArgument

from .._guards import contained
from ..errors import InfeasibleError, SolverError
from ..numerics.algebraic import growth, symmetric
from ..systems import checks
from ..systems.checks import Array
from ..systems.progress import progress_bar
from ..systems.schedule import schedule
from .arguments import check, check_form, check_knots, limit_size
from .free.design import design
from .free.result import FreeDesign
from .free.static import static_risk
from .free.taps import Taps
from .gain import Gain
from .hidden import estimated, undetectable, visible
from .problem import CLASSES, Problem, Units, normalise
from .result import MinimaxDesign, MinimaxInfo
from .risk.horizon import Horizon
from .risk.steady import Steady
from .tuning.descent import Found, Risk, evaluate, risk_function
from .tuning.kalman import lower_bound
from .tuning.runaway import RunawayError
from .tuning.search import Search


def minimaxfilt(
    sys: Any,
    QN: Any,
    d: Any,
    *,
    L: Any = None,
    r: Any = 0,
    T: float | None = None,
    P0: Any = None,
    varying: bool = False,
    noise: str = "any",
    knots: Any = None,
    progress: bool | None = None,
    form: str | None = None,
) -> MinimaxDesign:
    """Find the filter with the least risk when only the errors' variances are bounded.

    For the continuous plant and the filter ::

        dx/dt = A x + B [u; w]        y = C x + D [u; w] + v + e
        dxhat/dt = A xhat + B [u; 0] + K (y - C xhat - D [u; 0])

    with white ``w`` and ``v``, and ``E e_i(t)^2 <= d_i``, choose ``K`` to minimise the worst
    value of ``tr(L P L')``, where ``P`` is the covariance of ``x - xhat`` at time `T`.
    With ``form="free"`` the choice is among all linear filters, and the plant may be discrete.

    Parameters
    ----------
    sys : system
        Continuous unless it gives a sample time. Its last ``len(QN)`` inputs are the noise ``w``.
        A plant that varies is a tuple ``(A, B, C, D, 0)`` with functions of time.
    QN : matrix or function of time
        The intensity of ``w``; in discrete time, its covariance.
    d : float or array_like
        The bound on the variance of each sensor's error.
    L : matrix, optional
        What the risk weighs; by default every state alike.
    r : float, array_like or matrix, optional
        The intensity of the white noise ``v``; in discrete time, its covariance.
    T : float, optional
        The time at which the risk counts; by default the steady state.
    P0 : matrix, optional
        The covariance of ``x(0)``; by default a stable plant's stationary covariance.
    varying : bool, optional
        Whether the gain may vary on ``[0, T]``.
    noise : {"any", "markov", "bias"}, optional
        The errors that the guarantee covers: with any correlation, independent with the
        correlation ``exp(-alpha_i |s - s'|)`` at any rates, or independent constants.
    knots : int or array_like, optional
        The times, or how many evenly spaced ones, between which a varying gain is linear.
        By default they crowd towards both ends of the horizon.
    progress : bool, optional
        Whether to show a progress bar; by default on a terminal, after two seconds.
    form : {"observer", "free"}, optional
        The observer above, which is the default in continuous time, or the best of all linear
        filters, which is the default in discrete time. "free" is for ``noise="any"`` in steady
        state.

    Returns
    -------
    MinimaxDesign
        Unpacks as ``filt, K, risk, info``, and has ``run`` and ``stream``.

    Raises
    ------
    InfeasibleError
        If no finite gain is optimal (give ``form="free"`` or `r`), or no filter has
        a finite steady risk (give `T`).

    See Also
    --------
    minimaxrisk, relative

    Notes
    -----
    The observer's problem is not convex, so the optimum may be local; ``info.lower`` bounds the
    global one. The free problem is convex. The "any" risk is exact if `L` has one row, and a free
    filter's is then within 0.1 % of ``info.lower``. With more rows it is an upper bound.

    References
    ----------
    M. N. Egorov and R. T. Yakupov, Filtering the states of dynamic objects when the difference of
    their state vectors is observed with errors of bounded variances (in Russian), 2008: the
    observer (3), the problem (11), and its risk for a bias, (15) at time `T` and (17) in steady
    state.

    Examples
    --------
    The scalar pair of Egorov and Yakupov, for which ``k = q a / (2 (2 a d - q))``:

    >>> import anisotropy_toolbox as at
    >>> pair = at.relative((-1, 1, 1, 0), (-1, 1, 1, 0))
    >>> filt, K, risk, info = at.minimaxfilt(pair, [[1, 0], [0, 1]], d=1)
    >>> K.round(4).tolist(), round(risk, 4)
    ([[0.5], [-0.5]], 0.875)

    An accurate sensor leaves the observer no best gain, and the best filter is ``0.625 y``:

    >>> design = at.minimaxfilt((-1, 1, 1, 0), 1, d=0.3, form="free")
    >>> design.filter.D.round(6).tolist(), round(design.risk, 6)
    ([[0.625]], 0.1875)
    """
    given = check(sys, QN, d, L, r, T, P0, noise)
    varying = checks.flag(varying, "varying")
    form = check_form(form, given, varying)
    grid = check_knots(knots, given.T, varying)
    limit_size(given.model.nstates, varying)
    unknowns = given.model.nstates * len(given.d) * (1 if grid is None else len(grid) or 56)
    checks.memory(500 * unknowns, "The search for K", "Use fewer knots or sensors.")
    known = given.model.ninputs - given.QN.shape[0]
    fields = given.d, given.L, given.r, given.T, noise, given.model, known
    with contained():
        problem, units = normalise(given.problem(), *estimated(given.model, given.L, given.T))
        if problem.T is None:
            _require_detectable(problem, units)
        with progress_bar(progress, "minimaxfilt") as advance:
            if form == "free":
                taps, risk, info = design(problem, units, float(given.model.dt), advance)
                return FreeDesign(taps, risk, info, *fields)

            def counted(risk: Risk, K: Array, smoothing: float) -> tuple[float, Array]:
                advance()
                return evaluate(risk, K, smoothing)

            search = Search(None if grid is None else grid * units.rate, counted)
            try:
                found = search.best(problem)
            except RunawayError as runaway:
                raise _no_finite_gain(runaway, units) from None
        risk, info = _report(problem, units, found)
        static = static_risk(problem) * units.risk
    gains = units.gain_out(found.K)
    K = Gain(found.knots / units.rate, np.moveaxis(gains, 0, 2).copy()) if varying else gains[0]
    return MinimaxDesign(K, risk, info, *fields, static if static < risk * (1 - 1e-4) else None)


def minimaxrisk(
    sys: Any,
    QN: Any,
    d: Any,
    K: Any,
    *,
    L: Any = None,
    r: Any = 0,
    T: float | None = None,
    P0: Any = None,
    noise: str = "any",
) -> float:
    """The worst ``tr(L P L')`` of the filter with the gain `K`, wherever it was designed.

    Parameters
    ----------
    sys, QN, d, L, r, T, P0, noise
        As for `minimaxfilt`.
    K : matrix, function of time or 3-D array
        One row for each state and one column for each sensor. A 3-D array has time last,
        evenly spaced on ``[0, T]``, and is joined linearly.

    Returns
    -------
    float
        Infinity, with a warning, in steady state if `L` sees an unstable mode of ``A - K C``.

    See Also
    --------
    minimaxfilt

    References
    ----------
    M. N. Egorov and R. T. Yakupov, Filtering the states of dynamic objects when the difference of
    their state vectors is observed with errors of bounded variances (in Russian), 2008: the risk
    (10) and the errors' covariance (7), which a bias turns into (16) and (17).

    Examples
    --------
    A constant bias is far from the worst error of a filter that rings:

    >>> import anisotropy_toolbox as at
    >>> plant = ([[0, 1], [-1, -0.2]], [[0], [1]], [[1, 0]], 0)
    >>> for noise in ("bias", "markov", "any"):
    ...     print(round(at.minimaxrisk(plant, 0, 1, [1, 0], L=[1, 0], noise=noise), 5))
    0.02778
    0.26317
    1.12649
    """
    given = check(sys, QN, d, L, r, T, P0, noise)
    if isinstance(K, Taps):
        raise ControlArgument("K must be an observer's gain; a free design has its info.risks.")
    check_form("observer", given, varying=False)
    problem = given.problem()
    gain, knots = _check_gain(K, problem)
    with contained():
        if problem.T is None:
            risk = _steady_risk(problem, gain(knots)[0])
        else:
            scaled, units = normalise(problem, *estimated(given.model, given.L, given.T))
            horizon = Horizon(scaled, knots * units.rate)
            found = horizon.assess(lambda times: units.gain_in(gain(times / units.rate)), noise)
            risk = _finite(found.risk * units.risk)
    if risk == math.inf:
        warnings.warn(
            "A - K C is not stable, so the steady-state risk is infinite. Give T, or change K.",
            stacklevel=2,
        )
    return risk


def _finite(risk: float) -> float:
    if not math.isfinite(risk):
        raise FloatingPointError
    return max(risk, 0.0)


def _check_gain(K: Any, problem: Problem) -> tuple[Any, Array]:
    """A function from times to a stack of gains, and the times at which it may bend."""
    gain, T = schedule(K, "K", (problem.n, problem.p)), problem.T
    if gain.is_constant:
        return lambda times: gain.at(0)[None].repeat(len(times), axis=0), np.zeros(1)
    if T is None:
        raise ControlArgument("K varies with time, so there is no steady state. Give T.")
    limit_size(problem.n, varying=True)
    if gain.steps is not None:
        K = Gain(np.linspace(0, T, gain.steps), np.moveaxis(gain.first(gain.steps, "K"), 0, 2))
    if isinstance(K, Gain):
        return lambda times: np.moveaxis(K(times), 2, 0), np.union1d(K.time[K.time < T], [0, T])
    return gain.over, np.linspace(0, T, 33)


def _steady_risk(problem: Problem, K: Array) -> float:
    A, C, W = problem.final
    # The sensors act only through A - K C, and only the modes of it that L sees count.
    F = A - K @ C
    closed = replace(problem, sample=lambda times: (F[None], 0 * C[None], W[None]))
    scaled, units = normalise(closed, *visible(F, problem.L))
    if len(undetectable(scaled.final[0], scaled.final[1])):
        return math.inf
    return _finite(Steady(scaled).assess(units.gain_in(K)[None], problem.noise).risk * units.risk)


def _require_detectable(problem: Problem, units: Units) -> None:
    poles = undetectable(*problem.final[:2], problem.discrete)
    if len(poles):
        pole = poles[growth(poles, problem.discrete).argmax()]
        pole = np.real_if_close(np.round(pole, 5) * units.rate + 0.0).item()
        horizon = "" if problem.discrete else "a horizon T and P0, or "
        raise InfeasibleError(
            f"No gain has a finite steady-state risk: L weighs a mode (pole {pole:.4g}) that is "
            "not stable and that the sensors do not see, such as the common motion of a pair. "
            f"Give {horizon}an L that weighs only what is measured (the difference)."
        )


def _no_finite_gain(runaway: RunawayError, units: Units) -> InfeasibleError:
    advice = "Give r > 0, the intensity of white noise on each sensor, however small."
    if not runaway.singular:
        advice = "Raise r, or give every state some weight in L."
    advice += ' Or give form="free" for the best of all linear filters, which needs no such gain.'
    return InfeasibleError(
        "No finite gain is optimal: as the gain grows without bound, the risk falls to its "
        f"infimum, about {runaway.infimum * units.risk:.4g}. {advice}"
    )


def _report(problem: Problem, units: Units, found: Found) -> tuple[float, MinimaxInfo]:
    """The checked risk of the gain found, and what else is known about it."""
    function, noise = risk_function(problem, found.knots), problem.noise
    results = {noise: function.assess(found.K, noise)}
    for other in set(CLASSES) - {noise}:
        with suppress(SolverError):
            results[other] = function.assess(found.K, other)
    risk = _finite(results[noise].risk * units.risk)
    included = [results[name] for name in CLASSES[: CLASSES.index(noise) + 1] if name in results]
    worst = max(included, key=lambda result: result.attained)
    rates = results["markov"].rates if "markov" in results else np.full(problem.p, math.nan)
    lower = lower_bound(problem, rates, results[noise].risk)
    risks = {name: results[name].risk if name in results else math.nan for name in CLASSES}
    return risk, MinimaxInfo(
        {name: value * units.risk for name, value in risks.items()},
        rates * units.rate,
        symmetric(units.V @ worst.P @ units.V.T),
        min(worst.attained * units.risk, risk),
        None if lower is None else lower * units.risk,
        found.converged,
    )
