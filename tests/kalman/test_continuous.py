"""The continuous and continuous-discrete filters against the papers' equations."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import anisotropy_toolbox as at
from tests.kalman.reference import printed_filter, random_covariance, sampled_record

WALK = (0, 1, 1, 0, 0)
NONE = np.zeros((1, 0)), np.zeros((0, 0))


def paper_case(varying, seed=0):
    """The arguments of `printed_filter`: two memory instants, and an anomaly in one channel."""
    rng = np.random.default_rng(seed)

    def vary(matrix):
        return (lambda t: matrix * (1 + 0.5 * np.sin(3 * t))) if varying else matrix

    return {
        "F": vary(rng.standard_normal((2, 2))),
        "Q": vary(random_covariance(rng, 2)),
        "H0": vary(rng.standard_normal((3, 2))),
        "R": vary(random_covariance(rng, 3)),
        "memory": {tau: vary(rng.standard_normal((3, 2))) for tau in (0.3, 0.75)},
        "C": np.eye(3)[:, [1]],
        "x0": rng.standard_normal(2),
        "P0": random_covariance(rng, 2),
        "t": np.array([0, 0.1, 0.3, 1, 1.2, 2]),
        "z": rng.standard_normal((3, 6)),
    }


def design(F, Q, H0, R, C, t, z, **options):
    return at.kalmem((F, np.eye(2), H0, 0, 0), Q, R, anomalous=C, **options)


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("intensity", [1e-3, 1e3])
def test_the_printed_equations_give_this_filter_for_any_intensity(varying, intensity):
    case = paper_case(varying)
    mean, Gamma, anomaly = printed_filter(**case, Theta=np.array([[intensity]]))
    est = design(**case)
    estimate, blocks = est.run(case["t"], case["z"]), est.covariance(case["t"], memory=True)
    states = np.vstack([estimate.x, *estimate.memory.values()])
    begun = np.repeat(case["t"] >= np.array([[0], [0.3], [0.75]]), 2, axis=0)
    assert_allclose(states, np.where(begun, mean, np.nan), atol=1e-8)
    assert_allclose(blocks, np.where(begun & begun[:, None], Gamma, np.nan), atol=1e-8)
    assert_allclose(estimate.P, Gamma[:2, :2], atol=1e-8)
    assert_allclose(estimate.anomaly, anomaly, atol=1e-8)


def test_the_printed_equations_give_the_truncated_filter():
    case, sound = paper_case(False), [0, 2]
    mean, Gamma, _ = printed_filter(**case, Theta=np.eye(1))
    memory = {tau: H[sound] for tau, H in case["memory"].items()}
    cut = {"H0": case["H0"][sound], "R": case["R"][sound][:, sound], "memory": memory, "C": ()}
    estimate = design(**{**case, **cut}).run(case["t"], case["z"][sound])
    assert_allclose(estimate.x, mean[:2], atol=1e-8)
    assert_allclose(estimate.P, Gamma[:2, :2], atol=1e-8)


def test_an_anomaly_of_a_million_changes_nothing():
    case = {**paper_case(False), "C": np.array([[1], [2], [-0.3]])}
    est, t, f = design(**case), case["t"], 1e6 * np.cos(case["t"])
    clean, hit = est.run(t, case["z"]), est.run(t, case["z"] + case["C"] * f)
    assert_allclose(hit.x, clean.x, atol=1e-8)
    assert_allclose(hit.anomaly, clean.anomaly + f, atol=1e-8)


@pytest.mark.parametrize("varying", [False, True])
def test_both_channels_together_match_the_equations_with_jumps(varying):
    case, rng = paper_case(varying, 1), np.random.default_rng(2)
    times, values = [0, 0.5, 1, 1.9], rng.standard_normal((1, 4))
    C, H = rng.standard_normal((2, 1, 2))
    jumps = {
        s: (np.hstack([C, 0 * C, H * (s >= 0.75)]), 0.1 + s, values[:, k])
        for k, s in enumerate(times)
    }
    mean, Gamma, _ = printed_filter(**case, Theta=np.eye(1), jumps=jumps)
    est = design(**case, sampled=at.Sensor(C, lambda s: 0.1 + s, memory={0.75: H}))
    estimate = est.run(case["t"], case["z"], samples=(times, values))
    assert_allclose(estimate.x, mean[:2], atol=1e-8)
    assert_allclose(est.covariance(case["t"], times), Gamma[:2, :2], atol=1e-8)


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), delays=st.sets(st.sampled_from([0, 0.05, 0.4, 1.1]), max_size=2))
def test_samples_at_irregular_times_solve_least_squares(seed, delays):
    rng = np.random.default_rng(seed)
    A, Q, P0 = 0.5 * rng.standard_normal((2, 2)), *(random_covariance(rng, 2) for _ in range(2))
    times, values = np.sort(rng.uniform(1, 3, 7)), rng.standard_normal((3, 7))
    values[0, 2] = values[2, 5] = np.nan
    t, x0 = np.union1d([1, 1.7, 2.2, 3], times[::2]), rng.standard_normal(2)
    sensor = (
        rng.standard_normal((3, 2)),
        random_covariance(rng, 3),
        {tau: rng.standard_normal((3, 2)) for tau in (1, 1.9)},
        {d: rng.standard_normal((3, 2)) for d in delays},
        rng.standard_normal((3, 1)),
    )
    plant = (A, np.eye(2), np.eye(2), 0, 0)
    est = at.kalmem(plant, Q, None, x0=x0, P0=P0, sampled=at.Sensor(*sensor))
    estimate = est.run(t, None, samples=(times, values))
    found = {"x": estimate.x, "P": estimate.P, "anomaly": estimate.anomaly, **estimate.memory}
    for key, value in sampled_record(A, Q, x0, P0, t, times, values, *sensor).items():
        assert_allclose(found[key], value, rtol=1e-8, atol=1e-8, err_msg=str(key))


@pytest.mark.parametrize("hold", [False, True])
def test_regular_samples_give_the_filter_of_the_sampled_plant(hold):
    rng, t = np.random.default_rng(3), np.arange(30) * 0.1
    y, u = rng.standard_normal(30), rng.standard_normal(30) if hold else np.ones(30)
    sensor = at.Sensor(1, 0.5, memory={0.7: 2}, delays={0.3: -1})
    est = at.kalmem((-2, [[3, 1]], 1, 0, 0), 1, None, sampled=sensor)
    F = np.exp(-0.2)
    plant = (F, [[1.5 * (1 - F), 1]], 1, 0, 0.1)
    discrete = at.kalmem(plant, (1 - F**2) / 4, 0.5, memory=sensor.memory, delays=sensor.delays)
    estimate = est.run(t, None, u, (np.round(t, 1), y), hold=hold)
    assert_allclose(estimate.x, discrete.run(t, y, u).x, atol=1e-12)
    assert_allclose(est.covariance(t), discrete.covariance(t), atol=1e-12)


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("delays", [None, {0.1: [[1, 2]], 0.45: [[0, 1]]}])
def test_a_stream_agrees_with_a_run(varying, delays):
    rng, t = np.random.default_rng(4), np.arange(16) * 0.1
    est = design(**paper_case(varying), sampled=at.Sensor([[1, 0]], 0.2, delays=delays))
    y, values = rng.standard_normal((3, 16)), dict.fromkeys([0, 1, 3, 4, 7, 8, 14], 0.5)
    y[rng.random(y.shape) < 0.1] = np.nan
    estimate, stream = est.run(t, y, samples=(t[list(values)], [*values.values()])), est.stream()
    for k in range(16):
        stream.step(y[:, k], t=t[k], sample=values.get(k))
        for name in ("x", "P", "z", "anomaly"):
            assert_allclose(getattr(stream, name), getattr(estimate, name)[..., k], atol=1e-9)
        assert_allclose(stream.memory[0.75], estimate.memory[0.75][:, k], atol=1e-9)


def test_a_stream_can_wait_long_for_a_delayed_sample():
    est = at.kalmem(WALK, 1, None, P0=1, sampled=at.Sensor(0, 1, delays={2.5: 1}))
    stream = est.stream()
    for t in range(300):
        stream.step(t=t)
    assert_allclose(stream.step(t=300, sample=1), 298.5 / 299.5)


def test_the_discrete_filter_tends_to_the_continuous_one():
    A, B = np.array([[0, 1], [-2, -0.5]]), np.array([[1, 0], [0.5, 1]])
    C, D, H = np.array([[1, 0.2]]), np.array([[0.4, 0.3]]), [[0.5, -1]]
    options = {"memory": {0.5: H}, "x0": [1, -1], "P0": np.eye(2)}
    errors = []
    for dt in (1e-2, 1e-3):
        t = np.arange(round(2 / dt) + 1) * dt
        data = t, np.sin(3 * t), np.cos(t)
        exact = at.kalmem((A, B, C, D, 0), 2, 0.5, 0.4, **options).run(*data)
        plant = (np.eye(2) + A * dt, B * dt, C, D, dt)
        euler = at.kalmem(plant, 2 / dt, 0.5 / dt, 0.4 / dt, **options).run(*data)
        errors.append([np.abs(euler.x - exact.x).max(), np.abs(euler.P - exact.P).max()])
    assert_allclose(np.divide(*errors), 10, rtol=0.1)
    assert max(errors[1]) < 0.01


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(
    ("a", "q", "r", "P0"),
    [(-1e9, 1, 1, 1), (-1, 1, 1e-16, 1), (0, 1, 1, 1e30), (40, 0, 1, 1), (3, 1, 1, 0)],
)
def test_a_scalar_riccati_equation_has_its_closed_form(varying, a, q, r, P0):
    t, rate = np.array([0, 1e-9, 1e-3, 0.5, 20]), np.sqrt(a * a + q / r)
    steady = q / (rate - a) if a < 0 else r * (rate + a)
    decay, spent = np.exp(-2 * rate * t), -np.expm1(-2 * rate * t) / (2 * rate * r)
    expected = steady + decay / (1 / (P0 - steady) + spent)
    est = at.kalmem(((lambda t: a) if varying else a, 1, 1, 0, 0), q, r, P0=P0)
    assert_allclose(est.covariance(t)[0, 0, 1:], expected[1:], rtol=1e-8, atol=1e-15 * (P0 == 0))
    x = est.run(t, np.ones(5)).x[0, -1]
    assert_allclose(x, steady / r / rate, rtol=1e-8, atol=1e-15 * np.sqrt(steady))


def test_a_diffuse_prior_gives_the_least_squares_line():
    t = np.linspace(0, 2, 21)
    est = at.kalmem((np.eye(2, k=1), [[0], [1]], [[1, 0]], 0, 0), 0, 3, P0=1e20 * np.eye(2))
    estimate, s = est.run(t, 5 - 2 * t), t[1:]
    assert_allclose(estimate.x[:, 1:], [5 - 2 * s, -2 + 0 * s], rtol=1e-9)
    assert_allclose(estimate.P[..., 1:], [[12 / s, 18 / s**2], [18 / s**2, 36 / s**3]], rtol=1e-9)


def test_a_stiff_varying_plant_matches_an_implicit_integrator():
    def A(t):
        return np.array([[-0.5, 300], [np.cos(2 * t), -1e4 * (1.5 + np.sin(t))]])

    t, y, Q, C = np.array([0, 0.4, 1.5]), np.array([[1, -1, 2]]), np.diag([1, 1e3]), [[1, 20]]
    mean, Gamma, _ = printed_filter(
        A, Q, C, 0.1, {}, *NONE, np.ones(2), np.eye(2), t, y, {}, "LSODA"
    )
    estimate = at.kalmem((A, np.eye(2), C, 0, 0), Q, 0.1, x0=[1, 1], P0=np.eye(2)).run(t, y)
    assert_allclose(estimate.x, mean, rtol=1e-7)
    assert_allclose(estimate.P, Gamma, rtol=1e-7)


def test_slow_modes_survive_beside_very_fast_ones():
    plant = (np.diag([-1e12, -1e-3]), np.eye(2), [[1, 0]], 0, 0)
    P = at.kalmem(plant, np.eye(2), 1, P0=0).covariance([0, 100])[..., -1]
    assert_allclose(np.diag(P), [0.5e-12, -500 * np.expm1(-0.2)], rtol=1e-11)


@pytest.mark.parametrize("switch", [0.3, 1 / 3, 0.999])
def test_a_matrix_may_jump_between_instants(switch):
    plant = (0, lambda t: 1 + (t > switch), 0, 0, 0)
    P = at.kalmem(plant, 1, 1, P0=0).covariance([0, 0.3, 1])
    assert_allclose(P[0, 0, -1], switch + 4 * (1 - switch), rtol=1e-8)


def test_a_plant_need_not_exist_at_time_zero():
    est = at.kalmem((lambda t: 1 / t, 1, 0, 0, 0), 0, 1, P0=1, t0=1)
    assert_allclose(est.covariance([1, 3, 50]), [[[1, 9, 2500]]], rtol=1e-9)


def test_a_missing_sample_costs_one_sample_of_one_channel():
    t, y = np.arange(7.0), np.array([[2.0] * 7, [5.0] * 7])
    y[0, 1::2] = np.nan
    estimate = at.kalmem((0, 1, [[1], [1]], 0, 0), 0, np.eye(2), P0=1).run(t, y)
    assert_allclose([estimate.P[0, 0, -1], estimate.x[0, -1]], [1 / 10, (3 * 2 + 6 * 5) / 10])
    assert_array_equal(estimate.missing, np.isnan(y))


def test_with_every_channel_anomalous_the_filter_warns_and_predicts():
    plant, t = control.ss(-1, [[1, 1]], 1, 0), np.linspace(0, 2, 9)
    with pytest.warns(UserWarning, match="only predicts"):
        estimate = at.kalmem(plant, 1, 1, anomalous=0).run(t, 7 + t, t**2)
    response = control.forced_response(plant, t, [t**2, 0 * t])
    assert_allclose(estimate.x, response.states, atol=1e-12)
    assert_allclose(estimate.P, 0.5)


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), varying=st.booleans())
def test_units_do_not_matter(seed, varying):
    case, rng = paper_case(False, seed), np.random.default_rng(seed)
    x, y, s = 10 ** rng.uniform(-9, 9, (2, 1)), 10 ** rng.uniform(-9, 9, (3, 1)), 1e-6
    F = x * case["F"] / x.T / s
    scaled = {
        "F": (lambda t: F) if varying else F,
        "Q": x * case["Q"] * x.T / s,
        "H0": y * case["H0"] / x.T,
        "R": y * case["R"] * y.T * s,
        "memory": {tau * s: y * H / x.T for tau, H in case["memory"].items()},
        "x0": x[:, 0] * case["x0"],
        "P0": x * case["P0"] * x.T,
    }
    estimate = design(**{**case, **scaled}).run(case["t"] * s, y * case["z"])
    assert_allclose(estimate.x / x, design(**case).run(case["t"], case["z"]).x, atol=1e-8)


def test_clock_times_work_like_times_from_zero():
    t, y = np.arange(9) / 8, np.sin(np.arange(9))
    est = at.kalmem(WALK, 1, 1, P0=1, sampled=at.Sensor(0, 1, delays={0.25: 1}))
    early, late = (est.run(t + shift, y, samples=(t + shift, y)) for shift in (0, 2.0**31))
    assert_allclose(late.x, early.x, atol=1e-12)
