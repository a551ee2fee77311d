"""The discrete filter against closed forms and least squares over the whole record."""

import pickle
from fractions import Fraction

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import anisotropy_toolbox as at
from tests.kalman.reference import discrete_record, random_covariance

WALK = (1, 1, 1, 0, True)


def random_case(seed, n=3, p=3, m=2, memory=(0, 4), delays=(1, 3), anomalies=1, varying=False):
    """The arguments of `discrete_record`, with one known input and some missing values."""
    rng, count = np.random.default_rng(seed), 10

    def matrix(*shape):
        stack = rng.standard_normal((count, *shape)) / np.sqrt(max(n, 4))
        return stack.__getitem__ if varying else stack[0]

    def noise(rows, columns):
        return (lambda k: joint[k][rows, columns]) if varying else joint[0][rows, columns]

    joint = [random_covariance(rng, m + p) for _ in range(count)]
    w, v = slice(m), slice(m, None)
    y = rng.standard_normal((p, count))
    y[rng.random(y.shape) < 0.2] = np.nan
    return {
        "sys": (matrix(n, n), matrix(n, 1 + m), matrix(p, n), matrix(p, 1 + m), True),
        "QN": noise(w, w),
        "RN": noise(v, v),
        "NN": noise(w, v),
        "x0": rng.standard_normal(n),
        "P0": random_covariance(rng, n),
        "y": y,
        "u": rng.standard_normal((1, count)),
        "memory": {tau: matrix(p, n) for tau in memory},
        "delays": {d: matrix(p, n) for d in delays},
        "directions": rng.standard_normal((p, anomalies)),
    }


def design(y, u, directions, **arguments):
    return at.kalmem(**arguments, anomalous=directions)


def run(case):
    return design(**case).run(None, case["y"], case["u"])


def assert_solves_least_squares(case):
    """Both the filter and the smoother do."""
    smoothed = design(**case).smooth(None, case["y"], case["u"])
    assert_matches(case, run(case), discrete_record(**case))
    assert_matches(case, smoothed, discrete_record(**case, smooth=True))


def assert_matches(case, estimate, expected):
    found = {"x": estimate.x, "P": estimate.P, "z": estimate.z, **(estimate.memory or {})}
    for key, value in found.items():
        assert_allclose(value, expected[key], rtol=1e-8, atol=1e-8, err_msg=str(key))
    if case["directions"].size:
        known = (~np.isnan(case["y"])).sum(axis=0) >= case["directions"].shape[1]
        assert_allclose(estimate.anomaly[:, known], expected["anomaly"][:, known], 1e-7, 1e-8)
        assert np.isnan(estimate.anomaly[:, ~known]).all()


def test_a_random_walk_has_its_textbook_estimates():
    est = at.kalmem(WALK, 1, 1, P0=1)
    assert_allclose(est.run([0, 1, 2], [1, 2, 3]).x, [[0.5, 1.4, 2.384615]], atol=1e-6)
    assert_allclose(est.run([0, 1, 2], [1, np.nan, 2]).x, [[0.5, 0.5, 1.571429]], atol=1e-6)
    assert_allclose(est.covariance([0, 1, 2]), [[[1 / 2, 3 / 5, 8 / 13]]])


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 4),
    m=st.integers(1, 5),
    memory=st.sets(st.integers(0, 9), max_size=3),
    delays=st.sets(st.integers(0, 12), max_size=3),
    anomalies=st.integers(0, 2),
    varying=st.booleans(),
)
def test_the_filter_solves_least_squares_over_the_record(**options):
    assert_solves_least_squares(random_case(**options))


@pytest.mark.parametrize("varying", [False, True])
def test_every_feature_at_once_solves_least_squares(varying):
    assert_solves_least_squares(random_case(1, varying=varying))


@pytest.mark.parametrize(("n", "p", "m"), [(8, 4, 4), (9, 9, 9), (17, 3, 14), (1, 12, 1)])
def test_sizes_past_one_vector_register_solve_least_squares(n, p, m):
    assert_solves_least_squares(random_case(1, n, p, m))


@pytest.mark.parametrize("rank", [0, 1])
def test_singular_covariances_solve_least_squares(rank):
    case, rng = random_case(2, p=2, m=3, anomalies=0), np.random.default_rng(0)
    v, x = rng.standard_normal((2, rank)), rng.standard_normal((3, rank))
    assert_solves_least_squares({**case, "RN": v @ v.T, "NN": np.zeros((3, 2)), "P0": x @ x.T})


@pytest.mark.parametrize("varying", [False, True])
def test_a_stream_agrees_with_a_run(varying):
    case = random_case(3, varying=varying)
    estimate, stream = run(case), design(**case).stream()
    for k, (y, u) in enumerate(zip(case["y"].T, case["u"].T, strict=True)):
        assert_allclose(stream.step(y, u), estimate.x[:, k], atol=1e-12)
        for name in ("time", "P", "z", "anomaly", "innovation", "whitened"):
            assert_allclose(getattr(stream, name), getattr(estimate, name)[..., k], atol=1e-11)
        assert_allclose(stream.memory[4], estimate.memory[4][:, k], atol=1e-12)
    assert_allclose(stream.loglik, estimate.loglik)


def test_a_long_record_with_delays_matches_the_augmented_plant():
    rng = np.random.default_rng(4)
    y = np.where(rng.random(20_000) < 0.1, np.nan, rng.standard_normal(20_000))
    delayed = at.kalmem((0.9, 1, 0.5, 0, 0.1), 1, 1, delays={0.3: 1}, P0=2).run(None, y)
    A = np.eye(4, k=-1) + np.diag([0.9, 0, 0, 0])
    plant = (A, np.eye(4, 1), [[0.5, 0, 0, 1]], 0, 0.1)
    augmented = at.kalmem(plant, 1, 1, P0=np.diag([2, 0, 0, 0])).run(delayed.time, y)
    assert_allclose(delayed.x[0], augmented.x[0], atol=1e-12)


@pytest.mark.parametrize("size", [1e6, 1e200])
def test_an_anomaly_of_any_size_in_a_channel_changes_nothing(size):
    case = {**random_case(5), "directions": ["y[1]"]}
    clean, hit = run(case), run({**case, "y": case["y"] + [[0], [size], [0]]})
    assert_array_equal(hit.x, clean.x)
    assert_allclose(hit.anomaly, clean.anomaly + size)
    assert "anomaly(y[1])" in hit.to_pandas()


def test_an_anomaly_of_a_million_along_a_direction_changes_nothing():
    case = random_case(6)
    hit = run({**case, "y": case["y"] + 1e6 * case["directions"] * np.cos(np.arange(10))})
    assert_allclose(hit.x, run(case).x, atol=1e-8)


def test_with_every_channel_anomalous_the_filter_warns_and_predicts():
    with pytest.warns(UserWarning, match="only predicts"):
        est = at.kalmem((0.5, 1, 1, 0, True), 1, 1, anomalous=[0], x0=8, P0=0)
    estimate = est.run(None, [9, 9, 9])
    assert_allclose(estimate.x, [[8, 4, 2]])
    assert_allclose(estimate.P, [[[0, 1, 1.25]]])
    assert_allclose(estimate.anomaly, [[1, 5, 7]])
    assert_allclose([est.L.item(), est.P.item()], [0, 4 / 3])


def test_errors_are_consistent_with_the_covariance():
    rng, count = np.random.default_rng(7), 60_000
    A, C, H = np.array([[0.8, 0.3], [-0.3, 0.7]]), np.array([[1, 0], [0, 1], [1, 1]]), np.eye(3, 2)
    joint = random_covariance(rng, 5)
    w, v = np.split(np.linalg.cholesky(joint) @ rng.standard_normal((5, count)), [2])
    x = np.zeros((2, count))
    for k in range(count - 1):
        x[:, k + 1] = A @ x[:, k] + w[:, k]
    y = C @ x + v + np.outer([0, 1, 2], 100 + np.arange(count))
    y[:, 3:] += H @ x[:, :-3]
    y[rng.random(y.shape) < 0.1] = np.nan
    noises = joint[:2, :2], joint[2:, 2:], joint[:2, 2:]
    options = {"delays": {3: H}, "anomalous": [[0], [1], [2]], "P0": 0}
    estimate = at.kalmem((A, np.eye(2), C, 0, True), *noises, **options).run(None, y)
    factors = np.linalg.cholesky(estimate.P.T[1:])
    white = np.linalg.solve(factors, (x - estimate.x).T[1:, :, None])[..., 0]
    assert_allclose(white.mean(axis=0), 0, atol=0.03)
    assert_allclose(np.cov(white.T), np.eye(2), atol=0.03)


def test_the_covariance_stays_symmetric_and_semidefinite_for_a_million_steps():
    A = np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]])
    est = at.kalmem((A, [[0], [0], [1]], [[1, 1e-3, 0]], 0, True), 1e-14, 1e-9, P0=1e12 * np.eye(3))
    P = est.covariance(np.arange(10**6)).T
    assert_array_equal(P, P.mT)
    assert (np.einsum("kii->ki", P) > 0).all()
    np.linalg.cholesky(P[2:])  # raises unless all are definite
    assert_allclose(P[-1], est.Z, rtol=1e-8)


@pytest.mark.parametrize("prior", [10**8, 10**16, 10**30])
@pytest.mark.parametrize("kernels", ["always", "never"])
def test_a_diffuse_prior_matches_exact_arithmetic(prior, kernels, monkeypatch):
    monkeypatch.setenv("ANISOTROPY_KERNELS", kernels)
    A, C = np.array([[1, 1, 0], [0, 1, 2], [1, 0, 1]]), np.array([[1, 2, 1]])
    y, one = [3, -1, 4, 1, -5, 9], np.eye(3, dtype=int).astype(object) * Fraction(1)
    x, P = 0 * one[:, :1], prior * one
    for value in y:
        gain = P @ C.T / (C @ P @ C.T + 1)
        last, Z = x + gain * (value - C @ x), P - gain @ C @ P
        x, P = A @ last, A @ Z @ A.T + one
    est = at.kalmem((A, np.eye(3), C, 0, True), np.eye(3), 1, P0=float(prior) * np.eye(3))
    estimate = est.run(None, y)
    assert_allclose(estimate.x[:, -1], last[:, 0].astype(float), rtol=1e-9)
    assert_allclose(estimate.P[..., -1], Z.astype(float), rtol=1e-9)


def test_exact_measurements_that_repeat_what_is_known_add_nothing():
    rng = np.random.default_rng(8)
    S = rng.standard_normal((3, 3))
    A = S @ np.array([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]]) @ np.linalg.inv(S)
    C = np.array([[1, 0, 0], [0.3, 0, 0]]) @ np.linalg.inv(S)
    x = np.array([np.linalg.matrix_power(A, k) @ S @ [1, 2, 0] for k in range(500)]).T
    est = at.kalmem((A, np.zeros((3, 1)), C, 0, True), 0, 0, P0=S @ S.T)
    estimate = est.run(None, C @ x)
    assert_allclose(estimate.x[:, 1:], x[:, 1:], atol=1e-9)
    assert_allclose(estimate.P[..., -1], np.outer(S[:, 2], S[:, 2]), atol=1e-9)


def test_a_covariance_may_decay_through_underflow():
    est = at.kalmem((0.5 * np.tri(2), np.eye(2), [[1, 1]], 0, True), 0 * np.eye(2), 1, P0=np.eye(2))
    assert_array_equal(est.covariance(np.arange(3000))[..., -1], 0)


@given(seed=st.integers(0, 10**6))
def test_units_do_not_matter(seed):
    case, rng = random_case(seed), np.random.default_rng(seed)
    x, y = 10 ** rng.uniform(-9, 9, (2, 3, 1))
    A, B, C, D, _ = case["sys"]
    scaled = {
        **case,
        "sys": (x * A / x.T, x * B, y * C / x.T, y * D, True),
        "RN": y * case["RN"] * y.T,
        "NN": case["NN"] * y.T,
        "x0": x[:, 0] * case["x0"],
        "P0": x * case["P0"] * x.T,
        **{key: y * case[key] for key in ("y", "directions")},
        **{key: {k: y * H / x.T for k, H in case[key].items()} for key in ("memory", "delays")},
    }
    assert_allclose(run(scaled).x / x, run(case).x, atol=1e-9)


def test_the_default_prior_is_stationary():
    est = at.kalmem(control.ss(0.5, 1, 1, 0, True), 3, 1)
    assert_allclose(est.run(None, [np.nan] * 3).P, 4)


def test_argument_forms_give_one_result():
    A, y = np.array([[20, 1], [0, 20]]), [[1, 2, 3]]
    forms = [(A.astype(float), [1, 2]), (A.astype(np.uint8), [[1], [2]])]
    first, second = (
        at.kalmem((M, M, M[:1], 0, True), M.T + M, M[:1, :1], x0=x0, P0=M.T + M).run(None, y)
        for M, x0 in forms
    )
    assert_array_equal(first.x, second.x)
    assert_array_equal(first.P, second.P)


def test_memory_and_delays_are_in_time_units():
    y = np.sin(np.arange(8))
    steps = at.kalmem(WALK, 1, 1, P0=1, memory={2: 1}, delays={3: 2}).run(None, y)
    est = at.kalmem((1, 1, 1, 0, 0.1), 1, 1, P0=1, memory={5.2: 1}, delays={0.3: 2})
    timed, stream = est.run(5 + 0.1 * np.arange(8), y), est.stream(t0=5)
    assert_array_equal(timed.memory[5.2], steps.memory[2])
    assert_allclose([stream.step(value)[0] for value in y], steps.x[0])


def test_stored_steps_equal_functions_of_the_step():
    R, y = 1 + np.arange(5.0), np.arange(5)
    plant = at.ltvss((1 / R)[None, None], 1, 1, 0)
    stored = at.kalmem(plant, 1, [[[r]] for r in R], P0=1).run(None, y)
    called = at.kalmem((lambda k: 1 / R[k], 1, 1, 0, True), 1, R.__getitem__, P0=1).run(None, y)
    assert_array_equal(stored.x, called.x)


def test_covariances_can_be_left_out():
    case = random_case(9)
    light = design(**case).run(None, case["y"], case["u"], covariance=False)
    assert light.P is None
    assert_array_equal(light.x, run(case).x)


def test_an_estimator_and_a_stream_pickle_and_share_nothing_with_their_arguments():
    case = random_case(10)
    est, expected = design(**case), run(case)
    y, u = case["y"].copy(), case["u"].copy()
    for array in (*case["sys"][:4], case["P0"], case["x0"], case["QN"], case["memory"][4]):
        array *= 2
    assert_array_equal(pickle.loads(pickle.dumps(est)).run(None, y, u).x, expected.x)
    assert_array_equal(y, case["y"])
    stream = est.stream()
    stream.step(y[:, 0], u[:, 0])
    stream.x[:] = stream.P[:] = 0
    assert_allclose(pickle.loads(pickle.dumps(stream)).step(y[:, 1], u[:, 1]), expected.x[:, 1])
