"""Users write their functions for one point, in any style."""

import math
from math import cos

import control
import numpy as np
import pytest
from control import ControlArgument, ControlDimension
from numpy.testing import assert_allclose

import anisotropy_toolbox as at
from anisotropy_toolbox.nonlinear.models.derivatives import differentiate
from anisotropy_toolbox.nonlinear.models.functions import UserFunction
from tests.nonlinear.references import PENDULUM

T = np.linspace(0, 1, 11)
Y = PENDULUM.record(T)
PRIOR = {"x0": [1.5, 0], "P0": np.eye(2), "G": [0, 1]}
BUFFER = np.zeros(2)


def overwrites(t, x, u, params):
    first = x[0]
    first *= 2
    x[0], x[1] = x[1], first + x[0]
    u += 1
    return x * u


def reuses_a_buffer(t, x, u, params):
    BUFFER[:] = x[1], t
    return BUFFER


def catches_everything(t, x, u, params):
    try:
        return [math.sqrt(x[0]), 1]
    except Exception:
        return [0, 1]


def fills_zeros(x, angle=math.atan2):
    rates = np.zeros(2)
    rates[0] = angle(*x)
    return rates


BATCHED = {
    "norm": lambda t, x, u, params: x / np.linalg.norm(x),
    "sum": lambda t, x, u, params: x * x.sum() - np.mean(x),
    "max": lambda t, x, u, params: [np.max(x), min(x[0], 0.3)],
    "any": lambda t, x, u, params: x if np.any(x > 2) else -x,
    "matrix": lambda t, x, u, params: np.array([[0, x[0]], [2, t]]) @ x + np.array([1, 2]) * u[0],
    "constant": lambda t, x, u, params: np.array([np.sin(x)[1] ** 2, 0]),
    "branches": lambda t, x, u, params: [x[0] if t > 0 else 1, abs(x[1]) if x[0] > 0 else 2],
    "where": lambda t, x, u, params: [np.where(x[0] > 0, t, 1), np.clip(x[1], -1, 1)],
    "table": lambda t, x, u, params: np.hstack([np.interp(x[0], [0, 1], [2, 3]), u]),
    "column": lambda t, x, u, params: (x[0] * np.array([1.0, 2])).reshape(2, 1),
    "overwrites": overwrites,
    "math": lambda t, x, u, params: [math.sin(x[0]), math.hypot(t, *x) + math.sqrt(2)],
    "imported": lambda t, x, u, params: [cos(x[0]), float(x[1])],
    "closure": (lambda tanh: lambda t, x, u, params: [tanh(entry) for entry in x])(math.tanh),
    "helper": lambda t, x, u, params: fills_zeros(x),
}
POINTWISE = {
    "domain": lambda t, x, u, params: [math.erf(x[0]), math.log(abs(t), 3)],
    "solve": lambda t, x, u, params: np.linalg.solve([[2, np.cos(x[0])], [0, 1]], x),
    "stairs": lambda t, x, u, params: [(t > 0) + (t > 2), 0],
    "buffer": reuses_a_buffer,
    "catches": catches_everything,
}


@pytest.mark.parametrize("name", BATCHED | POINTWISE)
@pytest.mark.parametrize("count", [16, 50])
def test_a_batch_gives_what_single_calls_give(name, count):
    f = (BATCHED | POINTWISE)[name]
    points = np.random.default_rng(0).standard_normal((4, count))
    expected = [np.ravel(f(t, np.array(x), np.array([u]), {})).copy() for t, *x, u in points.T]
    function, before = UserFunction(f, "f", {}, 2), points.copy()
    assert_allclose(function(points[0], points[1:3], points[3:]).T, expected, rtol=1e-13)
    assert function.batched == (name in BATCHED)
    assert (points == before).all()


@pytest.mark.parametrize(
    ("f", "x", "slope", "bend"),
    [
        (np.sin, 2000 * np.pi + 1, np.cos(1), -np.sin(1)),
        (np.log, 1e-7, 1e7, -1e14),
        (np.abs, 1e-6, 1, 0),
        (np.abs, 0, 0, 0),
        (lambda x: x**3, 0, 0, 0),
    ],
)
def test_steps_adapt_to_the_function(f, x, slope, bend):
    with np.errstate(all="ignore"):
        found = differentiate(
            lambda rows, x: f(x), np.full((1, 1), x, float), np.ones(1), True, True
        )
    assert_allclose(found.slope.item(), slope, rtol=1e-8, atol=1e-12)
    assert_allclose(found.curvature.item(), bend, rtol=1e-4, atol=1e-12)
    assert found.jump is None


def pendulum(force):
    def update(t, x, u, params):
        return [x[1], force(x, params) + u[0]]

    names = {"states": 2, "inputs": 1, "outputs": 1, "params": {"gravity": 4}}
    return control.nlsys(update, lambda t, x, u, params: x[0], **names)


def updjac(t, x, u, params):
    return np.array([[0, 1, 0], [-params["gravity"] * np.cos(x[0]), -0.3, 1]])


PLANT = pendulum(lambda x, params: -params["gravity"] * math.sin(x[0]) - 0.3 * x[1])


def test_math_functions_and_parameters_give_the_same_estimate():
    expected = at.nlfilt(PENDULUM.sys, T, Y, 0.5, 0.01, **PRIOR).x
    assert_allclose(at.nlfilt(PLANT, T, Y, 0.5, 0.01, u=0 * T, **PRIOR).x, expected, atol=1e-6)
    other = pendulum(lambda x, params: -params["gravity"] / 2 * np.sin(x[0]) - 0.3 * x[1])
    found = at.nlfilt(other, T, Y, 0.5, 0.01, u=0 * T, params={"gravity": 8}, **PRIOR)
    assert_allclose(found.x, expected, atol=1e-6)
    assert other.params == {"gravity": 4}


def test_an_interconnection_is_a_plant():
    found = at.nlsmooth(control.ss([], [], [], 2) * PLANT, T, 2 * Y, 0.5, 0.04, u=0 * T, **PRIOR)
    assert_allclose(found.x, at.nlsmooth(PENDULUM.sys, T, Y, 0.5, 0.01, **PRIOR).x, atol=1e-6)


@pytest.mark.parametrize("outjac", [None, lambda t, x, u, params: [1, 0, 0]])
@pytest.mark.parametrize("estimator", [at.nlfilt, at.nlsmooth])
def test_supplied_jacobians_give_the_same_estimate(estimator, outjac):
    options = {"unknown": 0, "SN": 1, **PRIOR}
    found = estimator(PLANT, T, Y, 0.5, 0.01, updjac=updjac, outjac=outjac, **options)
    expected = estimator(PLANT, T, Y, 0.5, 0.01, **options)
    for name in ("x", "P", "v"):
        assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-5)


def test_a_wrong_jacobian_is_refused():
    with pytest.raises(ControlArgument, match="updjac must be the Jacobian.*t = 0 row 1"):
        at.nlfilt(PLANT, T, Y, 1, 1, u=T, updjac=lambda *_: [[0, 1], [-4, -0.3]], **PRIOR)
    with pytest.raises(ControlDimension, match=r"outjac must return shape \(1, 3\)"):
        at.nlfilt(PLANT, T, Y, 1, 1, unknown=0, SN=1, outjac=lambda *_: [1, 0], **PRIOR)


@pytest.mark.parametrize("jacobian", [None, lambda *_: [[0, 1], [-1, 0]]])
@pytest.mark.parametrize("estimator", [at.nlfilt, at.nlsmooth])
def test_a_model_that_jumps_has_no_optimum_to_follow(estimator, jacobian):
    plant = pendulum(lambda x, params: -x[0] - np.sign(x[0]))
    with pytest.raises(at.SolverError, match=r"At t = 0\.\d+, sys jumps.*tanh"):
        estimator(plant, T, 1 - 2 * T, 1, 0.01, u=0 * T, updjac=jacobian, **PRIOR)
