"""Discrete plants, against `kalmem`, filterpy and dense least squares."""

import pickle

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import anisotropy_toolbox as at
from tests.nonlinear.references import stepped_pendulum

METHODS = pytest.mark.parametrize("method", ["optimal", "local", "unscented"])
T, QN, RN = np.arange(25) / 10, np.diag([1e-3, 1e-2]), np.array([[0.01, 0.004], [0.004, 0.04]])
PRIOR = {"x0": np.array([1.5, 0.3]), "P0": np.eye(2) / 4}


def sensors(t, x, u=None, params=None):
    return np.array([x[0] + 0.2 * np.sin(x[0]), x[0] * x[1]])


PLANT = control.nlsys(stepped_pendulum, sensors, states=2, inputs=1, outputs=2, dt=0.1)
U = np.sin(2 * T)
Y = control.input_output_response(PLANT, T, U, [2, 0]).outputs
Y = Y + np.linalg.cholesky(RN) @ np.random.default_rng(0).standard_normal(Y.shape)


@METHODS
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 2), st.booleans())
def test_on_a_linear_plant_every_method_is_kalmem(method, seed, n, m, disguise):
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.standard_normal(shape) for shape in [(n, n), (n, 2), (m, n), (m, 2)])
    A[0] *= seed % 2  # A step need not be invertible.
    u, y = rng.standard_normal(8), rng.standard_normal((m, 8))
    y[rng.random(y.shape) < 0.2] = np.nan
    prior = {"x0": np.ones(n), "P0": np.diag(rng.integers(0, 3, n))}
    plant = control.ss(A, B, C, D, True)
    expected = at.kalmem(plant, 0.5, RN[:m, :m] * 10, **prior).run(None, y, u)
    if disguise:
        functions = lambda t, x, u, _: A @ x + B @ u, lambda t, x, u, _: C @ x + D @ u
        plant = control.nlsys(*functions, states=n, inputs=2, dt=True)
    options = {"u": u, "unknown": 1, "SN": 0.5, "method": method}
    found = at.nlfilt(plant, None, y, 0, RN[:m, :m] * 10, **options, **prior)
    for name in ("time", "x", "P", "innovation", "whitened", "loglik"):
        assert_allclose(getattr(found, name), getattr(expected, name), 1e-7, 1e-7, err_msg=name)


@pytest.mark.parametrize("points", [None, (1, 2, 1), (1, 0, 1)])
def test_the_unscented_filter_agrees_with_filterpy(points):
    kalman = pytest.importorskip("filterpy.kalman")
    sigma = kalman.MerweScaledSigmaPoints(2, *points or (1e-3, 2, 0))
    peer = kalman.UnscentedKalmanFilter(
        2, 2, 0.1, lambda x: sensors(0, x), lambda x, dt, u: stepped_pendulum(0, x, [u]), sigma
    )
    (peer.x, peer.P), peer.Q, peer.R = PRIOR.values(), QN, RN
    found = at.nlfilt(PLANT, T, Y, QN, RN, u=U, method="unscented", sigma_points=points, **PRIOR)
    for k in range(len(T)):
        peer.sigmas_f = sigma.sigma_points(peer.x, peer.P)  # Its own would leave out QN.
        peer.update(Y[:, k])
        assert_allclose(np.c_[found.x[:, k], found.P[..., k]], np.c_[peer.x, peer.P], atol=1e-7)
        peer.predict(u=U[k])


def test_the_unscented_filter_warns_of_a_kink_but_not_of_a_square():
    def run(function):
        plant = control.nlsys(lambda t, x, u, params: function(x), states=1, dt=True)
        return at.nlfilt(plant, None, [np.nan] * 2, 0, 1, x0=0, P0=1, method="unscented")

    square = run(np.square)  # The square of a standard normal has mean 1 and variance 2.
    assert_allclose([square.x[0, 1], square.P[0, 0, 1]], [1, 2])
    with pytest.warns(UserWarning, match="At t = 0, sys has a kink"):
        run(np.abs)


def updjac(t, x, u=None, params=None):
    return np.array([[1, 0], [0, 0]]) + np.outer([0.1, 1], [-0.4 * np.cos(x[0]), 0.97])


def outjac(t, x, u=None, params=None):
    return np.array([[1 + 0.2 * np.cos(x[0]), 0], [x[1], x[0]]])


@pytest.mark.parametrize("jacobians", [{}, {"updjac": updjac, "outjac": outjac}])
def test_the_extended_filter_agrees_with_filterpy(jacobians):
    peer = pytest.importorskip("filterpy.kalman").ExtendedKalmanFilter(2, 2)
    (peer.x, peer.P), peer.Q, peer.R = PRIOR.values(), QN, RN
    found = at.nlfilt(PLANT, T, Y, QN, RN, u=U, method="local", **jacobians, **PRIOR)
    for k in range(len(T)):
        peer.update(Y[:, k], lambda x: outjac(0, x), lambda x: sensors(0, x))
        assert_allclose(np.c_[found.x[:, k], found.P[..., k]], np.c_[peer.x, peer.P], atol=1e-8)
        assert_allclose(found.innovation[:, k], peer.y, atol=1e-8)
        peer.F, following = updjac(0, peer.x), stepped_pendulum(0, peer.x, [U[k]])
        peer.predict()
        peer.x = following


@pytest.mark.parametrize(
    "options",
    [{}, {"bounds": (-0.2, 0.3)}, {"cost": "huber"}, {"P0": np.inf}, {"xT": [0, 1], "PT": QN}],
    ids=["plain", "bounds", "huber", "no prior", "terminal"],
)
def test_the_optimal_estimate_is_dense_nonlinear_least_squares(options):
    y = Y + 2.0 * (T == 1) * ("cost" in options)

    def path(unknowns):
        states = [unknowns[:2]]
        for v in unknowns[2:]:
            states.append(stepped_pendulum(0, states[-1], [v]))
        return np.transpose(states)

    def residuals(unknowns):
        x = path(unknowns)
        e = np.linalg.solve(np.linalg.cholesky(RN), y - sensors(0, x)).ravel()
        if "cost" in options:
            inner = np.clip(e, -1.345, 1.345)
            e = np.sign(e) * np.sqrt(inner * (2 * e - inner))
        first = 2 * (x[:, 0] - PRIOR["x0"]) * ("P0" not in options)
        last = (x[:, -1] - [0, 1]) / np.sqrt(QN.diagonal()) * ("xT" in options)
        return np.concatenate([e, first, last, unknowns[2:] / 2])

    limits = np.tile(options.get("bounds", (-np.inf, np.inf)), (26, 1)).T
    limits[:, :2] = [[-np.inf], [np.inf]]
    best = least_squares(residuals, 2.0 * np.eye(26)[0], bounds=limits, ftol=1e-14, xtol=1e-14)
    arguments, options = (PLANT, T, y, 0, RN), PRIOR | {"unknown": 0, "SN": 4} | options
    found = at.nlsmooth(*arguments, **options)
    assert_allclose(found.x, path(best.x), atol=1e-5)
    assert_allclose(found.v[0, :-1], best.x[2:], atol=1e-4)
    assert_allclose(found.cost, best.cost, rtol=1e-6)
    if "xT" not in options:
        filtered = at.nlfilt(*arguments, **options)
        assert_allclose(filtered.x[:, -1], found.x[:, -1], atol=1e-5)
        assert_allclose(filtered.P[..., -1], found.P[..., -1], rtol=3e-3)
        assert_allclose(filtered.memory[0][:, -1], found.x[:, 0], atol=1e-5)


@METHODS
def test_without_a_prior_a_constant_velocity_is_a_fitted_line(method):
    functions = lambda t, x, u, _: [x[0] + x[1], x[1]], lambda t, x, u, _: x[0]
    plant, y, k = control.nlsys(*functions, states=2, dt=True), Y[0], np.arange(25)
    found = at.nlfilt(plant, None, y, 0, 0.5, x0=0, P0=np.inf, method=method)
    assert_allclose(found.P[..., 0], np.diag([0.5, np.inf]))
    assert found.x[0, 0] == pytest.approx(y[0])
    assert np.isnan(found.innovation[0]).tolist() == (k < 2).tolist()
    for count in (2, 3, 25):
        (rate, end), P = np.polyfit(k[:count] - count + 1, y[:count], 1, cov="unscaled")
        assert_allclose(found.x[:, count - 1], [end, rate], atol=1e-7)
        assert_allclose(found.P[::-1, ::-1, count - 1], 0.5 * P, atol=1e-7)
    smoothed = at.nlsmooth(plant, None, y, 0, 0.5, x0=0, P0=np.inf)
    (rate, start), P = np.polyfit(k, y, 1, cov="unscaled")
    assert_allclose(smoothed.x[0], start + rate * k, atol=1e-7)
    assert_allclose(smoothed.P[::-1, ::-1, 0], 0.5 * P, atol=1e-7)


@METHODS
def test_hubers_cost_limits_the_pull_of_one_measurement(method):
    plant = control.nlsys(lambda t, x, u, params: x, states=1, dt=True)
    found = at.nlfilt(plant, None, [1000], 0, 4, x0=0, P0=3, cost="huber", method=method)
    assert found.x.item() == pytest.approx(3 * 1.345 / 2)


@pytest.mark.parametrize("method", ["local", "unscented"])
@pytest.mark.parametrize("P0", [np.eye(2), np.inf], ids=["prior", "no prior"])
def test_the_stream_gives_what_the_filter_gives(method, P0):
    y, options = Y.copy(), {"x0": [1.5, 0], "P0": P0, "method": method}
    y[1, :2], y[:, 5] = np.nan, np.nan
    whole = at.nlfilt(PLANT, T, y, lambda k: QN * (1 + k), RN, u=U, **options)
    stream = at.nlstream(PLANT, lambda k: QN * (1 + k), RN, **options)
    for k in range(8):
        stream.step(y[:, k], U[k])
        for name in ("time", "x", "P", "z", "innovation", "whitened"):
            assert_allclose(getattr(stream, name), getattr(whole, name)[..., k], atol=1e-6)
    with pytest.raises(control.ControlArgument, match="advance by dt"):
        stream.step(y[:, 8], U[8], t=2)


def test_a_stream_pickles_with_its_options():
    stream = at.nlstream(PLANT, QN, RN, method="unscented", cost="huber", angles=0, **PRIOR)
    stream.step(Y[:, 0], 0)
    assert (pickle.loads(pickle.dumps(stream)).step(Y[:, 1], 0) == stream.step(Y[:, 1], 0)).all()


@METHODS
def test_a_model_that_fails_is_reported_with_the_time(method):
    plant = control.nlsys(lambda t, x, u, params: x * np.sqrt(0.55 - t), states=1, dt=0.1)
    with pytest.raises(at.SolverError, match=r"At t = 0\.6, sys returns NaN"):
        at.nlfilt(plant, T, U, 1, 1, x0=1, P0=1, method=method)
