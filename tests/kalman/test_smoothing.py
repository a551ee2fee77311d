"""The smoother where it is hard. `test_discrete` and `test_sensors` check it by least squares."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

import anisotropy_toolbox as at
from anisotropy_toolbox.kalman.engine import smoothing
from tests.kalman.test_discrete import design, random_case


@pytest.mark.parametrize("prior", [10**8, 10**16, 10**30])
def test_a_diffuse_prior_matches_exact_arithmetic(prior):
    A, C = np.array([[1, 1, 0], [0, 1, 2], [1, 0, 1]]), np.array([[1, 2, 1]])
    y, one = [None, 3, -1, None, 4, 1, -5, 9], np.eye(3, dtype=int).astype(object) * Fraction(1)
    size = 3 * len(y)
    x, P = np.zeros((size, 1), dtype=object), np.zeros((size, size), dtype=object)
    P[:3, :3] = prior * one
    for k in range(3, size, 3):  # the joint covariance of all the states
        now, last = slice(k, k + 3), slice(k - 3, k)
        P[now, :k] = A @ P[last, :k]
        P[:k, now], P[now, now] = P[now, :k].T, A @ P[last, last] @ A.T + one
    for k, value in enumerate(y):
        if value is not None:
            H = C @ np.eye(3, size, 3 * k, dtype=int)
            gain = P @ H.T / (H @ P @ H.T + 1)
            x, P = x + gain * (value - H @ x), P - gain @ (H @ P)
    est = at.kalmem((A, np.eye(3), C, 0, True), np.eye(3), 1, P0=float(prior) * np.eye(3))
    estimate = est.smooth(None, np.array(y, dtype=float))
    assert_allclose(estimate.x.T.ravel(), x[:, 0].astype(float), rtol=1e-9)
    blocks = np.einsum("kikj->ijk", P.astype(float).reshape(len(y), 3, len(y), 3))
    assert_allclose(estimate.P, blocks, rtol=1e-9)


def test_a_plant_without_noise_gives_the_least_squares_line():
    t, y = np.arange(3000.0), np.random.default_rng(0).standard_normal(3000)
    est = at.kalmem(([[1, 1], [0, 1]], [0, 1], [1, 0], 0, True), 0, 1, P0=1e20 * np.eye(2))
    assert_allclose(est.smooth(t, y).x[0], np.polyval(np.polyfit(t, y, 1), t), atol=1e-11)


def test_exact_samples_of_a_random_walk_give_the_brownian_bridge():
    est = at.kalmem((0, 1, 1, 0, 0), 1, None, P0=1e9, sampled=at.Sensor(1, 0))
    t = np.linspace(0, 1, 6)
    estimate = est.smooth(t, None, samples=([0, 1], [2, 7]))
    assert_allclose(estimate.x[0], 2 + 5 * t)
    assert_allclose(estimate.P[0, 0], t * (1 - t), atol=1e-14)


def test_a_continuous_channel_has_its_closed_form():
    """A diffuse random walk seen as ``y = t`` on [0, 2] has ``x'' = x - t`` with level ends."""
    t = np.linspace(0, 2, 5)
    estimate = at.kalmem((0, 1, 1, 0, 0), 1, 1, P0=1e14).smooth(t, t)
    assert_allclose(estimate.x[0], t - np.sinh(t - 1) / np.cosh(1), atol=1e-10)
    assert_allclose(estimate.P[0, 0], np.cosh(t) * np.cosh(2 - t) / np.sinh(2), atol=1e-10)


@pytest.mark.parametrize("options", [{}, {"memory": (), "delays": (), "anomalies": 0}])
def test_batches_and_checkpoints_do_not_change_the_result(options, monkeypatch):
    case = random_case(0, **options)
    est, spans, backwards = design(**case), smoothing.spans, smoothing._backwards
    expected = est.smooth(None, case["y"], case["u"])
    monkeypatch.setattr(smoothing, "spans", lambda count, _: spans(count, 1))
    monkeypatch.setattr(smoothing, "_backwards", lambda *given: backwards(*given[:3], 3))
    found = est.smooth(None, case["y"], case["u"])
    for name in ("x", "P", "z", "whitened", "loglik"):
        assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-12)


def test_the_smoother_needs_less_than_three_times_the_memory_of_its_result():
    est = at.kalmem((0.9 * np.eye(6), np.eye(6), np.eye(2, 6), 0, True), np.eye(6), np.eye(2))
    y = np.ones((2, 20_000))
    est.smooth(None, y[:, :10])
    tracemalloc.start()
    estimate = est.smooth(None, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * (estimate.x.nbytes + estimate.P.nbytes)
