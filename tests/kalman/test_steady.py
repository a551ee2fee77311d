"""The steady state, as MATLAB's ``kalman`` defines it."""

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

import anisotropy_toolbox as at
from anisotropy_toolbox.estimation.fixed import FixedGainStream
from tests.kalman.reference import random_covariance

SCALAR = (0.5, 1, 1, 0, True)


def random_plant(seed, dt):
    """Three states, one known input, two noises and three outputs, so `NN` is not square."""
    rng = np.random.default_rng(seed)
    A, B, C, D = 0.6 * rng.standard_normal((4, 3, 3))
    joint = random_covariance(rng, 5)
    return (A, B, C, D, dt), joint[:2, :2], joint[2:, 2:], joint[:2, 2:]


def test_a_scalar_plant_has_its_known_gains():
    est = at.kalmem(SCALAR, 1, 1)
    assert_allclose(np.ravel([est.P, est.L, est.M]), [1.132782, 0.265564, 0.531129], atol=1e-6)
    est = at.kalmem(SCALAR, 1, 1, 0.5)
    assert_allclose(np.ravel([est.P, est.L, est.M, est.Z]), [0.75, 0.5, 3 / 7, 3 / 7])


@given(seed=st.integers(0, 10**6), discrete=st.booleans())
def test_the_gains_match_scipy(seed, discrete):
    plant, Q, R, N = random_plant(seed, discrete)
    A, G, C, H = plant[0], plant[1][:, 1:], plant[2], plant[3][:, 1:]
    est = at.kalmem(plant, Q, R, N)
    R, N = R + H @ N + N.T @ H.T + H @ Q @ H.T, G @ (Q @ H.T + N)
    solve = linalg.solve_discrete_are if discrete else linalg.solve_continuous_are
    P = solve(A.T, C.T, G @ Q @ G.T, R, s=N)
    assert_allclose(est.P, P, rtol=1e-7, atol=1e-9)
    if discrete:
        inverse = np.linalg.inv(C @ P @ C.T + R)
        assert_allclose(est.L, (A @ P @ C.T + N) @ inverse, atol=1e-8)
        assert_allclose(est.M, P @ C.T @ inverse, atol=1e-8)
        assert_allclose(est.Z, P - P @ C.T @ inverse @ C @ P, atol=1e-8)
    else:
        assert_allclose(est.L, (P @ C.T + N) @ np.linalg.inv(R), rtol=1e-7, atol=1e-8)
        assert est.M is est.Z is None


@pytest.mark.parametrize(
    ("dt", "delays"), [(0, None), (0.5, None), (0.5, {0.5: np.eye(3), 1.5: np.tri(3)})]
)
@pytest.mark.parametrize("anomalous", [(), [1], [[1], [2], [3]]])
def test_a_run_settles_on_the_steady_filter(dt, delays, anomalous):
    est = at.kalmem(*random_plant(3, dt), delays=delays, anomalous=anomalous, P0=np.eye(3))
    t, data = 0.5 * np.arange(400), np.random.default_rng(0).standard_normal((4, 400))
    estimate = est.run(t, data[1:], data[:1])
    steady = control.forced_response(est.filter, t, data).outputs
    assert_allclose(steady[:, -1], [*estimate.z[:, -1], *estimate.x[:, -1]], atol=1e-8)
    assert_allclose(est.Z if dt else est.P, estimate.P[..., -1], atol=1e-8)
    assert est.L.shape == (3, 3)


def test_the_filter_is_a_named_state_space():
    plant = control.ss(0.5, [[1, 1]], 1, 0, 0.1, inputs=["u", "w"], outputs="y", states="h")
    system = at.kalmem(plant, 1, 1).filter
    assert type(system) is control.StateSpace
    assert (system.input_labels, system.output_labels) == (["u", "y"], ["y_e", "h_e"])
    assert system.dt == 0.1


def test_asymmetry_by_rounding_is_accepted():
    QN, plant = (
        100 * np.array([[1, 0.1 + 0.2], [0.3, 1]]),
        (0 * np.eye(2), np.eye(2), [[1, 0]], 0, 1),
    )
    assert_allclose(at.kalmem(plant, QN, 1).P, QN)


def test_exact_and_repeated_sensors_have_a_steady_state():
    est = at.kalmem((0.5, 1, [[1], [2]], 0, True), 3, 0)
    assert_allclose(np.ravel([est.P, est.Z, est.M @ [[1], [2]]]), [3, 0, 1], atol=1e-12)
    late = at.kalmem((0.5, 1, 0, 0, True), 1, 0, delays={2: 1})
    assert_allclose(late.Z, 1.25)


def test_a_very_precise_sensor_does_not_hide_an_ordinary_one():
    plant = (0.5 * np.eye(2), np.eye(2), np.eye(2), 0, True)
    est = at.kalmem(plant, np.eye(2), np.diag([1, 1e-40]))
    assert_allclose(est.M, np.diag([0.531129, 1]), atol=1e-6)


@given(seed=st.integers(0, 10**6), discrete=st.booleans())
def test_nearly_exact_sensors_that_outnumber_the_noises_have_a_steady_state(seed, discrete):
    plant, Q, _, _ = random_plant(seed, discrete)
    R = np.diag(10 ** np.random.default_rng(seed).uniform(-16 if discrete else -8, -4, 3))
    est = at.kalmem((*plant[:3], 0, discrete), Q, R, P0=np.eye(3))
    limit = est.covariance(np.arange(500))[..., -1]
    assert_allclose(est.Z if discrete else est.P, limit, rtol=0, atol=1e-6 * limit.max())


@pytest.mark.parametrize(("a", "P"), [(0.5, 0), (2, 3)])
def test_a_plant_without_noise_has_a_steady_state(a, P):
    assert_allclose(at.kalmem((a, 1, 1, 0, True), 0, 1).P, P, atol=1e-12)


@given(seed=st.integers(0, 10**6), discrete=st.booleans())
def test_units_do_not_matter(seed, discrete):
    (A, B, C, D, dt), Q, R, N = arguments = random_plant(seed, discrete)
    x, y = 10 ** np.random.default_rng(seed).uniform(-9, 9, (2, 3, 1))
    plant = (x * A / x.T, x * B, y * C / x.T, y * D, dt)
    plain, scaled = at.kalmem(*arguments), at.kalmem(plant, Q, y * R * y.T, N * y.T)
    assert_allclose(scaled.P / x / x.T, plain.P, rtol=1e-7, atol=1e-8)
    assert_allclose(scaled.L / x * y.T, plain.L, rtol=1e-7, atol=1e-8)
    if discrete:
        assert_allclose(scaled.M / x * y.T, plain.M, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(
    ("plant", "QN", "options", "reason"),
    [
        ((2, 1, 0, 0, True), 1, {}, "mode 2 .* do not see it"),
        ((0, 1, 0, 0, 0), 1, {}, "mode 0 .* do not see it"),
        ((1, 1, 1, 0, True), 0, {}, "no noise drives the mode 1"),
        (SCALAR, 1, {"memory": {1: 1}}, "memory instant"),
        (SCALAR, lambda k: 1 + k, {}, "vary with time"),
    ],
)
def test_a_plant_without_a_steady_state_says_why_and_still_runs(plant, QN, options, reason):
    est = at.kalmem(plant, QN, 1, P0=1, **options)
    with pytest.raises(at.InfeasibleError, match=reason):
        _ = est.filter
    assert np.isfinite(est.run([0, 1, 2], [1, 2, 3]).x).all()


@pytest.mark.parametrize("pole", [0.5, 1])
def test_the_exported_step_is_the_steady_filter_and_recomputes_its_error(pole):
    est = at.kalmem((pole, [2, 1], 1, [0.5, 0.3], 0.1), 1, 1, 0.2, delays={0.2: 0.5}, P0=1)
    step, (u, y) = est._fixed_gain(), np.random.default_rng(0).standard_normal((2, 9))
    stream = FixedGainStream(step)
    expected = control.forced_response(est.filter, inputs=[u, y]).outputs.T
    assert_allclose([stream.step(*pair) for pair in zip(y, u, strict=True)], expected)
    assert_allclose([step.figure.value, step.figure.recompute(step)], np.sqrt(est.Z.item()))
