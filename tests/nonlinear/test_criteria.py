"""Bounds on the unknown inputs, running costs other than the square, and angles."""

import math

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_bvp
from scipy.optimize import lsq_linear

import anisotropy_toolbox as at
from tests.nonlinear.references import PENDULUM, FineGrid, disguised

PRIOR = {"x0": [1.5, 0], "P0": np.eye(2), "G": [0, 1]}


@pytest.mark.parametrize("form", [control.ss, disguised])
def test_bounded_inputs_solve_bounded_least_squares_on_a_fine_grid(form):
    A, B = np.array([[0, 1], [-2, -0.5]]), np.array([[0.5, 0], [1, 2]])
    C, D = np.array([[1, 0], [0.5, 1]]), np.array([[0, 0], [0.3, 0.4]])
    t, y, RN = np.linspace(0, 2, 5), np.array([[0, 1, 2, 0, -1], [1, 2, -1, -2, 1]]), np.eye(2) / 10
    low, high = [-0.5, -np.inf], [0.8, 0.3]
    grid = FineGrid(A, B, C, D, RN, t, y, 120).with_prior(0, [0, 0], [1, 1])
    limits = np.r_[-np.inf, -np.inf, np.tile(low, 120)], np.r_[np.inf, np.inf, np.tile(high, 120)]
    best = lsq_linear(grid.rows, grid.targets, limits, "bvls")
    options = {"x0": 0, "P0": np.eye(2), "unknown": [0, 1], "SN": np.eye(2), "bounds": (low, high)}
    found = at.nlsmooth(form(A, B, C, D), t, y, 0, RN, **options)
    assert_allclose(found.x.T, grid.states @ best.x, atol=1e-3)
    assert_allclose(found.cost, best.cost, rtol=1e-3)
    assert found.v.max(axis=1).tolist() == high
    assert found.v[0].min() == low[0]
    filtered = at.nlfilt(form(A, B, C, D), t, y, 0, RN, **options)
    assert_allclose(filtered.x[:, -1], found.x[:, -1], atol=1e-5)


def huber(e):
    return e**2 / 2 if abs(e) < 1.345 else 1.345 * (abs(e) - 1.345 / 2)


@pytest.mark.parametrize(
    ("cost", "influence"),
    [
        ("huber", lambda e: np.clip(e, -1.345 / 2, 1.345 / 2)),
        (huber, lambda e: np.clip(e, -1.345, 1.345)),
        (lambda e: math.log(math.cosh(e)), np.tanh),
        (lambda e: np.sqrt(1 + e @ e), lambda e: e / np.sqrt(1 + e**2)),
        (lambda e: e**2 / 2 + e**4 / 4, lambda e: e + e**3),
    ],
    ids=["huber", "by hand", "scalar", "vector", "quartic"],
)
def test_a_running_cost_solves_its_boundary_value_problem(cost, influence):
    t, deviation = np.linspace(0, 1, 11), 0.1
    y = PENDULUM.record(t) + 1.0 * (t == 0.5)

    def field(s, z):
        pull = influence((np.interp(s, t, y) - z[0]) / deviation) / deviation / 0.1
        force = PENDULUM.force(z[0], z[1]) + 0.5 * z[3]
        return np.array([z[1], force, 4 * np.cos(z[0]) * z[3] - pull, 0.3 * z[3] - z[2]])

    def ends(left, right):
        return np.r_[left[:2] - PRIOR["x0"] - left[2:], right[2:]]

    arguments = PENDULUM.sys, t, y, 0.5, deviation**2 * 0.1
    found = at.nlsmooth(*arguments, cost=cost, **PRIOR)
    best = solve_bvp(field, ends, t, np.vstack([found.x, 0 * found.x]), tol=1e-5, max_nodes=10**4)
    assert_allclose(found.x, best.sol(t)[:2], atol=2e-5)
    if cost == "huber":
        assert_allclose(
            at.nlfilt(*arguments, cost=cost, **PRIOR).x[:, -1], best.y[:2, -1], atol=2e-5
        )


def test_half_the_square_is_the_default_cost_with_correlated_noise_and_gaps():
    t, plant = np.array([0, 0.1, 0.4, 0.5]), control.nlsys(lambda t, x, *_: -(x**3), states=2)
    arguments = plant, t, [[1, np.nan, 0, 1], [2, 1, 0, 3]], np.eye(2), [[1, 0.5], [0.5, 2]]
    found, expected = (
        at.nlsmooth(*arguments, x0=0, P0=np.eye(2), cost=cost)
        for cost in (lambda e: e**2 / 2, None)
    )
    for name in ("x", "P", "cost"):
        assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-6)


@pytest.mark.parametrize("estimator", [at.nlfilt, at.nlsmooth])
def test_with_hubers_cost_gross_outliers_raise_the_error_by_less_than_half(estimator):
    t = np.linspace(0, 10, 201)
    truth, clean = PENDULUM.record(t, noise=0), PENDULUM.record(t)
    spoilt = clean.copy()
    spoilt[7::20] += 3 * np.random.default_rng(1).choice([-1, 1], 10)

    def error(y, cost):
        found = estimator(PENDULUM.sys, t, y, 0.1, 0.05**3, cost=cost, tol=1e-4, **PRIOR)
        return np.linalg.norm((found.x[0] - truth)[1:])

    assert error(spoilt, "huber") < 1.5 * error(clean, None) < error(spoilt, None) / 3


@pytest.mark.parametrize(
    ("dt", "method"),
    [(0, "optimal"), (0, "local"), (0, None), (1, "optimal"), (1, "local"), (1, "unscented")],
)
def test_a_target_that_crosses_the_cut_is_tracked_like_its_mirror_image(dt, method):
    radar = control.nlsys(
        lambda t, x, u, params: dt * x + np.array([x[2], x[3], 0, 0]),
        lambda t, x, u, params: [np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])],
        states=4,
        dt=dt,
    )
    t, noise = np.arange(21.0), [[0.1], [0.01]] * np.random.default_rng(0).standard_normal((2, 21))

    def track(sign, **options):
        across, along = sign * (5 - 0.5 * t), -20 * sign
        y = np.array([np.hypot(along, across), np.arctan2(across, along)]) + noise
        y[1, 11] = np.nan
        arguments = radar, t, y, 1e-3 * np.eye(4), np.diag([1e-2, 1e-4])
        options |= {"x0": sign * np.array([-19, 4, 0, 0]), "P0": np.eye(4)}
        if method is None:
            return at.nlsmooth(*arguments, **options).x
        return at.nlfilt(*arguments, method=method, **options).x

    assert_allclose(track(1, angles=[1]), -track(-1), atol=2e-5)


def test_an_outlier_in_a_curved_output_does_not_stop_the_robust_local_filter():
    plant = control.nlsys(
        lambda t, x, u, params: 0 * x,
        lambda t, x, u, params: np.sin(x),
        states=1,
        inputs=0,
        outputs=1,
    )
    t = np.arange(12) * 0.1
    y = np.where(np.arange(12) == 6, -3, np.sin(1.2))
    estimate = at.nlfilt(plant, t, y, 100, 1e-5, x0=1.2, P0=0.01, cost="huber", method="local")
    assert estimate.x[0, -1] == pytest.approx(1.2, abs=1e-3)
