"""The smoother and `fitnoise` against statsmodels; many records against dynamax and simdkalman."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np

import anisotropy_toolbox as at
from validation.benchmarks.kalman import (
    SAMPLES,
    SENSORS,
    STATES,
    design,
    difference,
    peer_model,
    problem,
)
from validation.benchmarks.timing import Row, in_turns, speedup

RECORDS, STEPS, FIT_SAMPLES = 1000, 200, 2000


def smoothing() -> Iterator[Row]:
    from statsmodels.tsa.statespace import kalman_smoother as sm

    *matrices, y = problem(SAMPLES)
    ours = partial(design(*matrices).smooth, None, y, progress=False)

    def theirs(univariate):
        model = peer_model(sm.KalmanSmoother, *matrices, y, univariate)
        result = model.smooth(smoother_output=sm.SMOOTHER_STATE | sm.SMOOTHER_STATE_COV)
        return result.smoothed_state, result.smoothed_state_cov

    times = np.min([in_turns(ours, partial(theirs, mode), 2, 2) for mode in (False, True)], axis=0)
    yield speedup(f"smooth, {SAMPLES} samples, against statsmodels", *times, at_least=2)
    tracemalloc.start()
    estimate = ours()
    size, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    yield Row("smooth, peak memory", peak / size, "times its result", at_most=3)
    worst = difference((estimate.x, estimate.P), theirs(False))
    yield Row("smooth, difference from statsmodels", worst, "relative", at_most=1e-8)


def fitting() -> Iterator[Row]:
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    (A, C, _, R, _), rng, unit = problem(1), np.random.default_rng(1), np.eye(STATES)
    x, y = np.zeros(STATES), np.sqrt(R) @ rng.standard_normal((SENSORS, FIT_SAMPLES))
    for sample in y.T:
        sample += C @ x
        x = A @ x + np.sqrt(np.linspace(0.5, 2, STATES)) * rng.standard_normal(STATES)

    class Model(MLEModel):
        start_params = np.ones(STATES + SENSORS)
        transform_params, untransform_params = staticmethod(np.square), staticmethod(np.sqrt)

        def update(self, params, **options):
            variances = super().update(params, **options)
            self["state_cov"], self["obs_cov"] = map(np.diag, np.split(variances, [STATES]))

    def theirs():
        model = Model(y.T, STATES)
        model["design"], model["transition"], model["selection"] = C, A, unit
        model.initialize_known(np.zeros(STATES), unit)
        return model.fit(disp=False, maxiter=500).llf

    def ours():
        plant = (A, unit, C, 0, True)
        return at.fitnoise(plant, None, y, QN=unit, RN=np.eye(SENSORS), P0=unit).loglik

    name = f"fitnoise, {STATES + SENSORS} variances, {FIT_SAMPLES} samples, against statsmodels"
    yield speedup(name, *in_turns(ours, theirs, 3, 2), at_least=5)
    yield Row("fitnoise, log-likelihood above that of statsmodels", ours() - theirs(), "", 0)


def many_records() -> Iterator[Row]:
    import jax
    import simdkalman

    jax.config.update("jax_enable_x64", True)
    from dynamax.linear_gaussian_ssm import inference

    (A, C, Q, R, _), rng = problem(1), np.random.default_rng(2)
    est, prior = design(A, C, Q, R), (np.zeros(STATES), np.eye(STATES))
    y, name = rng.standard_normal((SENSORS, RECORDS, STEPS)), f"{RECORDS} records of {STEPS} steps"
    model = inference.make_lgssm_params(*map(jax.numpy.asarray, (*prior, A, Q, C, R)))
    means = jax.jit(jax.vmap(lambda one: inference.lgssm_filter(model, one).filtered_means))
    stacked = jax.numpy.asarray(y.transpose(1, 2, 0))
    ours = partial(est.run, None, y, covariance=False, progress=False)
    worst = difference([ours().x], [np.moveaxis(np.asarray(means(stacked)), 2, 0)])
    times = in_turns(ours, lambda: means(stacked).block_until_ready(), 15, 2)
    yield speedup(f"{name}, means, against dynamax", *times, at_least=1)

    y[:, rng.random((RECORDS, STEPS)) < 0.1] = np.nan
    peer, stacked = simdkalman.KalmanFilter(A, Q, C, R), y.transpose(1, 2, 0).copy()
    theirs = partial(peer.compute, stacked, 0, *prior, False, True, observations=False)
    ours = partial(est.run, None, y, progress=False)
    yield speedup(
        f"{name}, other gaps in each, against simdkalman", *in_turns(ours, theirs, 4, 2), 3
    )
    worst = max(worst, difference([ours().x], [np.moveaxis(theirs().filtered.states.mean, 2, 0)]))
    yield Row(f"{name}, difference from both", worst, "relative", at_most=1e-8)


def run() -> Iterator[Row]:
    yield from smoothing()
    yield from fitting()
    yield from many_records()
