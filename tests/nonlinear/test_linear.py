"""On linear plants the filters are Kalman-Bucy's, and the smoother is least squares."""

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm, solve_continuous_are

import anisotropy_toolbox as at
from tests.nonlinear.references import METHODS, disguised, integrate, joined, kalman_bucy

A = np.array([[0, 1], [-2, -0.5]])
B = np.array([[0.2, 0], [1, 1]])
C = np.array([[1, 0], [0.5, 1]])
D = np.array([[0.1, 0], [0, 0.4]])
QN, RN = np.diag([0.1, 0.3]), np.array([[0.2, 0.05], [0.05, 0.3]])
PRIOR = {"x0": np.array([1.0, -1]), "P0": np.array([[1, 0.2], [0.2, 2]])}
T = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.4, 12))
Y, U = np.random.default_rng(1).standard_normal((2, 2, len(T)))
FORMS = pytest.mark.parametrize("form", [control.ss, disguised])


@FORMS
@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_the_kalman_bucy_filter(form, method):
    found = at.nlfilt(form(A, B, C, D), T, Y, QN, RN, u=U, method=method, **PRIOR)
    drive = joined(T, B @ U)
    x, P = kalman_bucy(A, C, QN, RN, *PRIOR.values(), T, joined(T, Y - D @ U), drive)
    assert_allclose(found.x, x, atol=1e-7)
    assert_allclose(found.P, P, atol=1e-7)
    assert_allclose(found.z, C @ x + D @ U, atol=1e-7)


@FORMS
@pytest.mark.parametrize("method", METHODS)
def test_an_unknown_input_that_feeds_through_is_correlated_noise(form, method):
    options = {"u": U[0], "unknown": [1], "SN": 2, "v0": 0.5, "method": method}
    found = at.nlfilt(form(A, B, C, D), T, Y, QN, RN, **options, **PRIOR)
    b, d, mean = B[:, 1:], D[:, 1:], np.vstack([U[0], np.full(len(T), 0.5)])
    W, R, y = QN + 2 * b @ b.T, RN + 2 * d @ d.T, Y - D @ mean
    x, P = kalman_bucy(
        A, C, W, R, *PRIOR.values(), T, joined(T, y), joined(T, B @ mean), 2 * b @ d.T
    )
    assert_allclose(found.x, x, atol=1e-7)
    assert_allclose(found.P, P, atol=1e-7)
    assert_allclose(found.v, 0.5 + 2 * d.T @ np.linalg.solve(R, y - C @ x), atol=1e-7)


@FORMS
def test_the_smoother_is_dense_least_squares(form):
    t, count = np.linspace(0, 2, 5), 400
    y, h = Y[:, :5], 2 / count
    found = at.nlsmooth(
        form(A, B[:, 1:], C, D[:, 1:]), t, y, 0.3, RN, G=[1, 0], unknown=0, SN=2, **PRIOR
    )

    # The unknowns are x(0), and w and v on each of many short steps; the midpoint rule gives J.
    generator = np.zeros((4, 4))
    generator[:2] = np.column_stack([A, [1, 0], B[:, 1]])
    half = expm(generator * h / 2)[:2]
    unknowns = np.eye(2 + 2 * count)
    whiten = np.linalg.cholesky(np.linalg.inv(RN)).T * h**0.5
    root = np.linalg.cholesky(np.linalg.inv(PRIOR["P0"])).T
    states, rows, targets = [unknowns[:2]], [root @ unknowns[:2]], [root @ PRIOR["x0"]]
    for k in range(count):
        inputs = unknowns[2 + 2 * k : 4 + 2 * k]
        middle = half @ np.vstack([states[-1], inputs])
        states.append(half @ np.vstack([middle, inputs]))
        rows += [
            whiten @ (C @ middle + D[:, 1:] @ inputs[1:]),
            np.sqrt([[h / 0.3], [h / 2]]) * inputs,
        ]
        targets += [whiten @ joined(t, y)((k + 0.5) * h), np.zeros(2)]
    M, states = np.vstack(rows), np.array(states[::100])
    best, (squares,), *_ = np.linalg.lstsq(M, np.concatenate(targets))

    assert_allclose(found.x.T, states @ best, atol=1e-4)
    assert_allclose(found.P.T, states @ np.linalg.solve(M.T @ M, states.mT), atol=1e-4)
    assert_allclose(found.cost, squares / 2, rtol=1e-4)
    v = best[3::2]
    assert_allclose(found.v[0, 1:4], 1.5 * v[99:300:100] - 0.5 * v[98:300:100], atol=1e-3)
    assert found.residual <= 1e-6


@FORMS
def test_exact_dynamics_give_the_best_constant(form):
    found = at.nlfilt(
        form(*np.array([0.0, 0, 1, 0]).reshape(4, 1, 1)), T, T, 0, 0.5, x0=1, P0=2, u=0 * T
    )
    information = 1 / 2 + (T - T[0]) / 0.5
    assert_allclose(found.P[0, 0], 1 / information, rtol=1e-9)
    assert_allclose(found.x[0], (1 / 2 + (T**2 - T[0] ** 2)) / information, rtol=1e-9)


@FORMS
@pytest.mark.parametrize("method", ["optimal", "local"])
@pytest.mark.parametrize(
    "A", [np.array([[-0.5, 1], [0, -2e4]]), np.array([[-0.1, 20], [-20, 0]])], ids=["stiff", "fast"]
)
def test_modes_far_faster_than_the_sampling_cost_no_accuracy(form, method, A):
    t, y, G = np.arange(3.0), Y[:1, :3], np.array([[0], [np.abs(A).max()]])
    found = at.nlfilt(
        form(A, G, C[:1], D[1:, :1]), t, y, 1, 0.1, G=G, u=0 * t, method=method, **PRIOR
    )
    x, P = kalman_bucy(
        A, C[:1], G @ G.T, np.eye(1) / 10, *PRIOR.values(), t, joined(t, y), method="LSODA"
    )
    assert_allclose(found.x, x, atol=1e-6, rtol=1e-6)
    assert_allclose(found.P, P, atol=1e-6, rtol=1e-6)


@FORMS
@pytest.mark.parametrize("length", [18, 60])
def test_a_growing_mode_without_noise_has_the_covariance_of_its_two_amplitudes(form, length):
    t, A = np.linspace(0, length, 10 * length + 1), np.array([[0.0, 1], [1, 0]])
    plant = form(A, np.zeros((2, 1)), C[:1], D[1:, :1])
    found = at.nlsmooth(plant, t, 0 * t, 0, 0.01, x0=0, P0=np.eye(2), u=0)
    # x1 = a exp(t - T) + b exp(-t), and (a, b) is a linear regression.
    decay, modes = np.exp(-length), np.array([[1, 1], [1, -1]])
    gramian = np.where(np.eye(2), (1 - decay**2) / 2, length * decay)
    covariance = np.linalg.inv(gramian / 0.01 + 2 * np.diag([decay**2, 1]))
    basis = modes * np.exp([t - length, -t]).T[:, None]
    assert_allclose(found.P.T, basis @ covariance @ basis.mT, atol=1e-9)
    assert found.P[0, 0, :2] == pytest.approx([0.01923, 0.01574], abs=1e-5)
    assert (found.P[0, 0] >= 0).all()


def test_the_gain_settles_on_the_algebraic_solution_without_any_signal():
    sys = control.ss(A, B, C, D)
    found = at.nlfilt(sys, [0, 500], np.zeros((2, 2)), QN, RN, u=np.zeros((2, 2)), x0=[0, 0], P0=0)
    assert_allclose(found.P[..., -1], solve_continuous_are(A.T, C.T, QN, RN), rtol=1e-8)


@FORMS
@pytest.mark.parametrize("method", ["optimal", "local"])
def test_a_nan_silences_its_channel_halfway_to_its_neighbours(form, method):
    t, y = T[:7], Y[:, :7].copy()
    y[0, [0, 3]], y[:, 5] = np.nan, np.nan
    found = at.nlfilt(form(A, B, C, D), t, y, QN, RN, u=0 * U[:, :7], method=method, **PRIOR)
    x, P = PRIOR.values()
    for k in range(6):
        pair, middle = y[:, k : k + 2], (t[k] + t[k + 1]) / 2
        held = np.where(np.isnan(pair), pair[:, ::-1], pair)
        for half, nearest in ([t[k], middle], y[:, k]), ([middle, t[k + 1]], y[:, k + 1]):
            seen = ~np.isnan(nearest)
            R, line = RN[np.ix_(seen, seen)], joined(t[k : k + 2], held[seen])
            x, P = (part[..., -1] for part in kalman_bucy(A, C[seen], QN, R, x, P, half, line))
        assert_allclose(found.x[:, k + 1], x, atol=1e-7)
    assert (found.missing == np.isnan(y)).all()
    smoothed = at.nlsmooth(form(A, B, C, D), t, y, QN, RN, u=0 * U[:, :7], **PRIOR)
    assert_allclose(smoothed.x[:, -1], x, atol=1e-7)


def test_matrices_and_signals_may_be_functions_of_time():
    def field(s, state):
        x, P = state
        a, gain = -1 - np.sin(5 * s), P / (1 + s)
        return [a * x + np.cos(s) + gain * ((s > 0.77) - x), 2 * a * P + s**2 * (2 + s) - gain * P]

    t, plant = np.array([0, 1, 3.0]), (lambda s: -1 - np.sin(5 * s), 1, 1, 0)
    weights = lambda s: 2 + s, lambda s: 1 + s
    found = at.nlfilt(plant, t, lambda s: s > 0.77, *weights, G=lambda s: s, u=np.cos, x0=1, P0=1)
    expected = integrate(field, np.array([0, 0.77, 1, 3]), [1, 1])[:, [0, 2, 3]]
    assert_allclose([found.x[0], found.P[0, 0]], expected, atol=5e-6)


def test_a_held_input_is_constant_between_samples():
    found = at.nlfilt((0, 1, 1, 0), T, np.nan * T, 0, 1, x0=0, P0=1, u=U[0], hold=True)
    assert_allclose(found.x[0, 1:], np.cumsum(U[0, :-1] * np.diff(T)), atol=1e-12)


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 2))
def test_the_smoother_ends_where_the_filter_does(seed, n, m):
    rng = np.random.default_rng(seed)
    matrices = [rng.standard_normal(shape) for shape in [(n, n), (n, 1), (m, n), (m, 1)]]
    arguments = T[:6], Y[:m, :6], np.diag(rng.integers(0, 2, n)), RN[:m, :m]
    options = {"x0": np.ones(n), "P0": np.diag(rng.integers(0, 3, n)), "unknown": 0, "SN": 1}
    filtered = at.nlfilt(control.ss(*matrices), *arguments, **options)
    smoothed = at.nlsmooth(disguised(*matrices), *arguments, **options)
    for name in ("x", "P", "v"):
        assert_allclose(
            getattr(smoothed, name)[..., -1], getattr(filtered, name)[..., -1], atol=1e-6
        )
    assert np.linalg.eigvalsh((filtered.P - smoothed.P).T).min() > -1e-6
