"""Several sensors, and samples that repeat, come out of order or have their own covariance."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import anisotropy_toolbox as at
from tests.kalman.reference import random_covariance, sampled_record

A, T = np.array([[0, 1], [-1, -0.3]]), np.arange(9) / 2
PLANT = (A, np.eye(2), [1, 0], 0, 0)


@given(seed=st.integers(0, 10**6), delay=st.sampled_from([0, 0.25, 1.1]))
def test_sensors_in_any_order_solve_least_squares(seed, delay):
    """The reference has one sensor with all three channels, of which a sample has one or two."""
    rng, channels = np.random.default_rng(seed), (slice(0, 2), slice(2, 3))
    C, late, remembered = rng.standard_normal((3, 3, 2))
    late[2], times, owner = 0, rng.integers(0, 17, 14) / 4, np.arange(14) % 2
    values, noises = np.full((3, 14), np.nan), [random_covariance(rng, 3) for _ in times]
    sensors, samples = [], []
    for index, rows in enumerate(channels):
        own = np.flatnonzero(owner == index)
        values[rows, own] = rng.standard_normal(values[rows, own].shape)
        RN, delays = np.dstack([noises[k][rows, rows] for k in own]), {delay: late[rows]}
        sensors.append(at.Sensor(C[rows], RN, {1: remembered[rows]}, None if index else delays))
        samples.append((times[own], values[rows, own]))
    est = at.kalmem(PLANT, np.eye(2), None, x0=[1, 2], P0=np.eye(2), sampled=sensors)
    order = np.argsort(times)
    data = T, times[order], values[:, order], C, [noises[k] for k in order]
    model = A, np.eye(2), [1, 2], np.eye(2), *data, {1: remembered}, {delay: late}, C[:, :0]
    for smooth, method in enumerate((est.run, est.smooth)):
        estimate, expected = method(T, None, samples=samples), sampled_record(*model, smooth)
        for name in ("x", "P", "loglik"):
            assert_allclose(getattr(estimate, name), expected[name], atol=1e-8)


def test_each_sample_reports_in_the_order_given_and_on_the_grid():
    sensors = [at.Sensor([0, 0], 4, gate=0.99), at.Sensor([0, 0], [1, 9])]
    est = at.kalmem(PLANT, np.eye(2), None, sampled=sensors)
    estimate = est.run([0, 1, 2], None, samples=[([0.9, 0.2, 2], [1, 50, 3]), ([2, 0], [5, 6])])
    first, second = estimate.samples
    assert_allclose(first.whitened, [[0.5, 25, 1.5]])
    assert_array_equal(first.rejected, [[False, True, False]])
    assert_allclose(second.whitened, [[5, 2]])
    assert_allclose(estimate.innovation, [[np.nan, 1, 3], [6, np.nan, 5]])
    assert_array_equal(estimate.rejected, [[False, True, False], [False] * 3])


@pytest.mark.parametrize("RN", [None, 0.5])
def test_a_stream_with_several_sensors_agrees_with_a_run(RN):
    late = at.Sensor([0, 0], [1, 2, 3], delays={0.7: [1, 0]}, gate=0.99)
    pair = at.Sensor(np.eye(2), np.eye(2), anomalous=[1])
    est = at.kalmem(PLANT, np.eye(2), RN, sampled=[late, pair])
    y, values = None if RN is None else np.sin(T), np.array([np.cos(T), T])
    estimate = est.run(T, y, samples=[(T[2::3], [1, 99, -1]), (T[::2], values[:, ::2])])
    stream = est.stream()
    for k, t in enumerate(T):
        sample = [{2: 1, 5: 99, 8: -1}.get(k), None if k % 2 else values[:, k]]
        stream.step(None if y is None else y[k], t=t, sample=sample)
        for name in ("x", "P", "anomaly", "whitened", "rejected") if k else ():
            assert_allclose(getattr(stream, name), getattr(estimate, name)[..., k], atol=1e-10)
    assert_allclose(stream.loglik, estimate.loglik)
    assert_allclose(est.covariance(T, [T[2::3], T[::2]])[..., :5], estimate.P[..., :5])
