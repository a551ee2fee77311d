"""`kalmem` against statsmodels' compiled Kalman filter and filterpy, and its cost in the delay."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import anisotropy_toolbox as at
from validation.benchmarks.timing import Row, in_turns, seconds, speedup

STATES, SENSORS, SAMPLES = 6, 2, 50_000


def problem(samples: int) -> tuple[np.ndarray, ...]:
    """Dense matrices, and a record in which a tenth of the samples are missing."""
    rng = np.random.default_rng(0)
    A, G = rng.standard_normal((2, STATES, STATES))
    A *= 0.95 / np.abs(np.linalg.eigvals(A)).max()
    C, y = rng.standard_normal((SENSORS, STATES)), rng.standard_normal((SENSORS, samples))
    y[:, rng.random(samples) < 0.1] = np.nan  # whole samples, since filterpy skips no less
    return A, C, G @ G.T, np.diag([0.5, 2.0]), y


def design(A, C, Q, R, **options):
    return at.kalmem((A, np.eye(STATES), C, 0, True), Q, R, P0=np.eye(STATES), **options)


def with_kalmem(est, y):
    estimate = est.run(None, y, progress=False)
    return estimate.x, estimate.P


def peer_model(kind, A, C, Q, R, y, univariate):
    """The problem as an instance of one of statsmodels' classes."""
    matrices = {"design": C, "obs_cov": R, "transition": A, "state_cov": Q}
    model = kind(SENSORS, STATES, selection=np.eye(STATES), **matrices)
    model.bind(np.asfortranarray(y))
    model.initialize_known(np.zeros(STATES), np.eye(STATES))
    model.filter_univariate = univariate
    return model


def with_statsmodels(A, C, Q, R, y, univariate=False, bare=False):
    from statsmodels.tsa.statespace import kalman_filter as sm

    model = peer_model(sm.KalmanFilter, A, C, Q, R, y, univariate)
    # It keeps no more than kalmem does. `bare` also skips the copying in its public method.
    spared = sm.MEMORY_NO_FORECAST_COV | sm.MEMORY_NO_GAIN | sm.MEMORY_NO_SMOOTHING
    model.set_conserve_memory(spared | sm.MEMORY_NO_STD_FORECAST | sm.MEMORY_NO_LIKELIHOOD)
    result = model._filter() if bare else model.filter()
    return np.asarray(result.filtered_state), np.asarray(result.filtered_state_cov)


def with_filterpy(A, C, Q, R, y):
    from filterpy.kalman import KalmanFilter

    model = KalmanFilter(STATES, SENSORS)
    model.F, model.H, model.Q, model.R = A, C, Q, R
    x, P = np.empty((y.shape[1], STATES)), np.empty((y.shape[1], STATES, STATES))
    for k, (sample, lost) in enumerate(zip(y.T, np.isnan(y[0]), strict=True)):
        if not lost:
            model.update(sample)
        x[k], P[k] = model.x[:, 0], model.P
        model.predict()
    return x.T, P.T


def difference(ours, theirs) -> float:
    return max(np.abs(a - b).max() / np.abs(b).max() for a, b in zip(ours, theirs, strict=True))


def run() -> Iterator[Row]:
    *matrices, y = problem(SAMPLES)
    est, name, worst = design(*matrices), f"kalmem, {STATES} states, {SAMPLES} samples", 0.0
    for record, bare, peer, target in (
        (y, False, "with gaps, against statsmodels", 2),
        (y, True, "with gaps, against its inner loop", 2),
        (np.nan_to_num(y), True, "with no gaps, against its inner loop", 10),
    ):
        ours = partial(with_kalmem, est, record)
        calls = [partial(with_statsmodels, *matrices, record, mode, bare) for mode in (False, True)]
        times = np.min([in_turns(ours, call, 5, burst=3) for call in calls], axis=0)
        yield speedup(f"{name} {peer}", *times, at_least=target)
        worst = max(worst, difference(ours(), calls[1]()))
    ours, theirs = partial(with_kalmem, est, y), partial(with_filterpy, *matrices, y)
    yield speedup(f"{name}, against filterpy", *in_turns(ours, theirs, 3, burst=10), at_least=30)
    worst = max(worst, difference(ours(), theirs()))
    yield Row("kalmem, difference from both", worst, "relative", at_most=1e-8)

    # The delay line is full for all but the first `delay` steps.
    (*matrices, y), costs = problem(2000), {}
    for delay in (10, 20, 40, 80):
        call = partial(with_kalmem, design(*matrices, delays={delay: matrices[1]}), y)
        costs[delay] = seconds(call) / (2000 - delay)
    power = np.polyfit(np.log(list(costs)), np.log(list(costs.values())), 1)[0]
    detail = ", ".join(f"{cost * 1e6:.0f} us at {delay}" for delay, cost in costs.items())
    yield Row("kalmem, cost of a step", power, "power of the delay", at_most=2, detail=detail)
