"""Design a free filter on the scaled problem, and report it in the user's units."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...errors import SolverError
from ...numerics.covariances import unit_rows
from ...systems import checks
from ...systems.checks import Array
from ..problem import Problem, Units
from ..result import MinimaxInfo
from ..risk.bounded import worst_rates
from ..tuning.kalman import lower_bound
from .search import TOLERANCE, Filter, Search
from .stages import KalmanFilter, chain, is_averaged
from .tail import kalman_tail
from .taps import Taps

PROMISED = 1e-3
"""The relative gap to the least risk within which a design counts as converged."""


def design(
    problem: Problem, units: Units, dt: float, advance: Callable[[], object]
) -> tuple[Taps, float, MinimaxInfo]:
    """The taps, the risk and the information; `dt` is the sample time, or 0."""
    found, lower, dual = Search(problem, advance).best()
    if not math.isfinite(found.risk):
        raise FloatingPointError
    risks, rates = _class_risks(problem, found)
    # A bound that is above the risk by more than its sampling explains is lost to rounding.
    lower, dual = (x if x <= found.risk * (1 + TOLERANCE) else 0.0 for x in (lower, dual))
    if found.risk > lower * (1 + TOLERANCE):
        lower = max(lower, _kalman_bound(problem, found.risk))
    gap = found.risk - max(lower, dual)
    converged = bool(gap <= PROMISED * max(lower, dual) + 1e-10)
    if not converged:
        checks.warn(
            f"The risk {found.risk * units.risk:.6g} holds, but a filter with a risk down to "
            f"{max(lower, dual) * units.risk:.6g} may exist. The search ends early if the best "
            "filter needs too many taps, or a continuous sensor has neither d nor r. Sample more "
            "slowly, reduce sys, or raise d or r."
        )
    P = _worst_covariance(problem, found) * units.risk
    risk, step = found.risk * units.risk, dt or 1 / units.rate
    info = MinimaxInfo(
        {name: value * units.risk for name, value in risks.items()},
        rates / step,
        P,
        min(float(np.trace(P)), risk),
        min(lower * units.risk, risk),
        converged,
    )
    return _taps(problem, units, found, step), risk, info


def _taps(problem: Problem, units: Units, found: Filter, step: float) -> Taps:
    (H, adjoints), size = found.response, math.sqrt(units.risk)
    lags, H = found.stages.widths.cumsum() * step, H.transpose(2, 1, 0) * size
    H, averaged = H / units.sensors[:, None], is_averaged(problem)[:, None]
    values, means = np.where(averaged, 0.0, H), np.where(averaged, H, 0.0)
    filler = found.tail.K
    with suppress(SolverError):
        filler = kalman_tail(problem, 1.0, np.ones(problem.p, bool), 100).K
    kept = np.ones(len(lags), dtype=bool)
    if not (problem.discrete or found.tail.K.any()):
        kept[1:-1] = (np.abs(H[..., 1:-1]) + np.abs(means[..., 2:])).any(axis=(0, 1))
    return Taps(
        lags[kept],
        values[..., kept],
        means[..., kept],
        units.gain_out(found.tail.K),
        np.moveaxis(adjoints[kept] @ units.U * size, 0, 2).copy(),
        units.gain_out(filler),
    )


def _class_risks(problem: Problem, found: Filter) -> tuple[dict[str, float], Array]:
    """The risk in each class, and the worst Markov rates; infinite for a white error."""
    from .kernel import markov_variance

    H, widths, averaged = found.response.H, found.stages.widths, is_averaged(problem)
    columns = np.ascontiguousarray(H.swapaxes(0, 1))

    def variance(sensors: Array, rates: Array) -> Array:
        pairs = zip(sensors, rates, strict=True)
        return np.array([markov_variance(columns[i], widths, averaged[i], a) for i, a in pairs])

    sensors, shortest = np.arange(problem.p), widths[1:].min(initial=1)
    rates = worst_rates(variance, problem.p, 1 / max(widths.sum(), 1), 3 / shortest)
    finite, white = variance(sensors, rates), (H**2).sum(axis=(0, 2)) * ~averaged
    variances = {"bias": variance(sensors, 0 * rates), "markov": np.maximum(finite, white)}
    risks = {
        name: float(np.trace(found.white) + (math.sqrt(abs(each @ problem.d)) + found.older) ** 2)
        for name, each in variances.items()
    }
    risks = {name: min(value, found.risk) for name, value in risks.items()}
    return risks | {"any": found.risk}, np.where(white > finite * (1 + 1e-9), math.inf, rates)


def _worst_covariance(problem: Problem, found: Filter) -> Array:
    """That of the error in ``L x`` if the errors are ``sqrt(d) xi . H / |H|`` for one vector xi."""
    H = found.response.H
    Z = np.tensordot(H * np.sqrt(problem.d)[:, None], unit_rows(H), ((0, 1), (0, 1)))
    return found.white + Z @ Z.T


def _kalman_bound(problem: Problem, risk: float) -> float:
    """The risk of a Kalman filter for errors in the class: Markov, or in discrete time white."""
    if not problem.discrete:
        return lower_bound(problem, np.zeros(problem.p), risk) or 0.0
    with suppress(SolverError):
        tail = kalman_tail(problem, 1.0, np.ones(problem.p, bool), 1e6)
        P = KalmanFilter(chain(problem, np.zeros(1)), problem.d[None], tail.prior).P
        bound = float(np.vdot(problem.L @ P, problem.L))
        return bound if bound <= risk * (1 + 1e-6) else 0.0
    return 0.0
