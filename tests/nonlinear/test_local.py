"""The locally optimal filter and its stream, against (3.2)-(3.3) integrated by SciPy."""

import pickle

import control
import numpy as np
import pytest
from control import ControlArgument, ControlDimension
from numpy.testing import assert_allclose

import anisotropy_toolbox as at
from tests.nonlinear.references import VAN_DER_POL, integrate

T = np.array([0, 0.1, 0.15, 0.6, 3, 3.2, 7])
Y, U = 0.5 * np.sin(T), np.cos(T)
PRIOR = {"x0": [0.5, 0], "P0": 0.2 * np.eye(2), "G": [0, 1]}


def update(t, x, u, params):
    return np.array([x[1], VAN_DER_POL.force(*x) + u.sum()])


def output(t, x, u, params):
    return np.sinh(x[0]) + 0.3 * u[1]


PLANT = control.nlsys(update, output, states=2, inputs=["u", "v"], outputs=1)


@pytest.mark.parametrize("curvature", [True, False])
def test_the_local_filter_solves_its_differential_equations(curvature):
    def field(s, state):
        x, L = state[:2], state[2:].reshape(2, 2)
        A, C = np.array([[0, 1], VAN_DER_POL.slopes(*x)]), np.array([np.cosh(x[0]), 0])
        misfit = (np.interp(s, T, Y) - np.sinh(x[0])) / 0.1
        H = np.diag([curvature * misfit * np.sinh(x[0]), 0]) - np.outer(C, C) / 0.1
        drift = update(s, x, np.interp([s], T, U), {})
        return np.r_[
            drift + L @ C * misfit, (L @ H @ L + A @ L + L @ A.T + np.diag([0, 1])).ravel()
        ]

    options = {"u": [U, 0 * U], "method": "local", "curvature": curvature}
    found = at.nlfilt(PLANT, T, Y, 1, 0.1, **options, **PRIOR)
    expected = integrate(field, T, [0.5, 0, 0.2, 0, 0, 0.2])
    assert_allclose(found.x, expected[:2], atol=2e-6)
    assert_allclose(found.P.reshape(4, -1), expected[2:], atol=1e-5)


def test_a_stiff_plant_keeps_its_accuracy():
    def field(s, state):
        x, L = state
        slope = -1e4 * (1 + 3 * x**2)
        return [1e4 * (s - x - x**3) + L * (np.sin(s) - x), 2 * slope * L - L**2 + 1e6]

    plant = control.nlsys(lambda t, x, u, params: 1e4 * (t - x - x**3), states=1, inputs=0)
    found = at.nlfilt(plant, T[:4], np.sin, 1e6, 1, x0=1, P0=1, method="local")
    expected = integrate(field, T[:4], [1, 1], "LSODA")
    assert_allclose([found.x[0], found.P[0, 0]], expected, rtol=1e-5)


@pytest.mark.parametrize("hold", [False, True])
def test_the_stream_gives_what_the_local_filter_gives(hold):
    y = np.where(T == 0.6, np.nan, Y)
    options = {"unknown": "v", "SN": 0.5, "v0": 0.2, "hold": hold, **PRIOR}
    whole = at.nlfilt(PLANT, T, y, 1, 0.1, u=U, method="local", **options)
    stream = at.nlstream(PLANT, 1, 0.1, **options)
    for k, t in enumerate(T):
        assert_allclose(stream.step(y[k], U[k], t=t), whole.x[:, k], atol=2e-6)
        for name in ("time", "x", "P", "z", "v"):
            assert_allclose(getattr(stream, name), getattr(whole, name)[..., k], atol=1e-5)
    assert repr(stream) == "<NonlinearStream at t = 7>"


def test_a_failed_step_or_a_changed_result_leaves_the_stream_as_it_was():
    stream = at.nlstream(PLANT, 1, 0.1, **PRIOR)
    stream.step(0.1, [0, 0], t=0)[:] = 9
    twin = pickle.loads(pickle.dumps(stream))
    stream.x[:], stream.P[:] = 9, 9
    with pytest.raises(ControlArgument, match="t is required"):
        stream.step(0.1, [0, 0])
    with pytest.raises(ControlArgument, match="t must increase"):
        stream.step(0.1, [0, 0], t=0)
    with pytest.raises(ControlArgument, match="u is required"):
        stream.step(0.1, t=1)
    with pytest.raises(ControlDimension, match="y must be a vector of length 1"):
        stream.step([1, 2], [0, 0], t=1)
    with pytest.raises(at.SolverError, match="At t = "):
        stream.step(1e300, [0, 0], t=1)
    assert (stream.step(0.2, [0, 0], t=1) == twin.step(0.2, [0, 0], t=1)).all()


def test_a_model_that_chatters_is_given_up():
    plant = control.nlsys(lambda t, x, u, params: -np.sign(x), states=1, inputs=0)
    with pytest.raises(at.SolverError, match=r"At t = 0\.(6999|7).* stalls"):
        at.nlfilt(plant, [0, 2], [np.nan, np.nan], 0.01, 1, x0=0.7, P0=1, method="local")


def test_a_gain_that_escapes_is_reported_with_its_time():
    # At x = 0 with y = 1, (3.3) is L' = 2 L^2, which escapes at t = 1/2.
    plant = control.nlsys(
        lambda t, x, u, params: 0 * x, lambda t, x, u, params: x**2, states=1, inputs=0, outputs=1
    )
    arguments, prior = (plant, [0, 0.3, 1], [1, 1, 1], 0, 1), {"x0": 0, "P0": 1}
    with pytest.raises(at.SolverError, match=r"At t = 0\.5, .*curvature=False"):
        at.nlfilt(*arguments, method="local", **prior)
    assert_allclose(at.nlfilt(*arguments, method="local", curvature=False, **prior).P, 1)
    with pytest.raises(at.SolverError, match="did not converge to a minimum .* t = 1"):
        at.nlfilt(*arguments, **prior)
