"""The optimal filter and the smoother on nonlinear plants, against `solve_bvp` and closed forms."""

from functools import cache

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_bvp, solve_ivp
from scipy.optimize import minimize_scalar

import anisotropy_toolbox as at
from tests.nonlinear.references import OPTIMAL, PENDULUM, VAN_DER_POL, Oscillator, integrate

T = np.linspace(0, 2, 21)
X0, P0 = np.array([1.5, 0.3]), np.eye(2)
PRIOR = {"x0": X0, "P0": P0, "G": [0, 1]}
PLANTS = pytest.mark.parametrize("plant", [PENDULUM, VAN_DER_POL], ids=["pendulum", "van der Pol"])


def scalar(f, output=None, inputs=0):
    out = output and (lambda t, x, u, params: output(x, *u))
    return control.nlsys(lambda t, x, u, params: f(x, *u), out, states=1, inputs=inputs, outputs=1)


@cache
def ends(plant, q):
    y = plant.record(T, noise=0.2)
    return np.transpose(
        [plant.optimum(T[: k + 1], y[: k + 1], q, 0.05, X0, P0)(T[k])[:2] for k in (5, 10, 15, 20)]
    )


@PLANTS
@pytest.mark.parametrize("q", [0.5, 0])
@pytest.mark.parametrize("method", OPTIMAL)
def test_the_five_representations_agree_with_solve_bvp(plant, q, method):
    y = plant.record(T, noise=0.2)
    found = at.nlfilt(plant.sys, T, y, q, 0.05, method=method, **PRIOR)
    assert_allclose(found.x[:, 5::5], ends(plant, q), atol=2e-6)
    assert_allclose(found.x, at.nlfilt(plant.sys, T, y, q, 0.05, **PRIOR).x, atol=2e-6)


@PLANTS
@pytest.mark.parametrize("t", [T, np.array([0, 0.01, 3, 3.5, 8])], ids=["fine", "coarse"])
def test_the_smoother_agrees_with_solve_bvp(plant, t):
    y = plant.record(t, noise=0.2)
    found = at.nlsmooth(plant.sys, t, y, 0.5, 0.05, **PRIOR)
    optimum = plant.optimum(t, y, 0.5, 0.05, X0, P0)
    assert_allclose(found.x, optimum(t)[:2], atol=2e-6)
    s = np.linspace(t[0], t[-1], 40_001)
    z = optimum(s)
    rate = (np.interp(s, t, y) - z[0]) ** 2 / 0.05 + 0.5 * z[3] ** 2
    assert_allclose(2 * found.cost, np.sum((z[:2, 0] - X0) ** 2) + np.trapezoid(rate, s), rtol=1e-5)
    assert found.residual <= 1e-6


def test_the_gain_has_the_second_derivative_term():
    y = PENDULUM.record(T, noise=0.2)
    optimum = PENDULUM.optimum(T, y, 0.5, 0.5, X0, P0)

    def field(s, K, curved):  # (2.16)
        (angle, _, _, p), K = optimum(s), K.reshape(2, 2)
        A = np.array([[0, 1], [-4 * np.cos(angle), -0.3]])
        weight = np.diag([1 / 0.5 - curved * 4 * np.sin(angle) * p, 0])
        return (A @ K + K @ A.T - K @ weight @ K + np.diag([0, 0.5])).ravel()

    exact, flat = (
        integrate(lambda s, K, c=c: field(s, K, c), T, P0.ravel())[:, -1] for c in (1, 0)
    )
    found = at.nlfilt(PENDULUM.sys, T, y, 0.5, 0.5, **PRIOR).P[..., -1].ravel()
    assert_allclose(found, exact, atol=1e-4)
    assert np.abs(found - flat).max() > 1e-2


@pytest.mark.parametrize("method", ["optimal", "mixed"])
def test_the_boundary_value_representations_stay_accurate_on_a_long_record(method):
    t = np.linspace(0, 40, 101)
    y = VAN_DER_POL.record(t)
    found = at.nlfilt(VAN_DER_POL.sys, t, y, 0.5, 0.01, method=method, **PRIOR)
    assert_allclose(found.x[:, -1], VAN_DER_POL.optimum(t, y, 0.5, 0.01, X0, P0)(40)[:2], atol=2e-6)


@pytest.mark.parametrize("method", ["shooting", "riccati", "backward"])
def test_the_cauchy_representations_refuse_a_long_record(method):
    t = np.linspace(0, 40, 101)
    with pytest.raises(at.SolverError, match=r"ill-conditioned from t = \d.*method='optimal'"):
        at.nlfilt(PENDULUM.sys, t, PENDULUM.record(t), 0.5, 0.01, method=method, **PRIOR)


@pytest.mark.parametrize("method", [*OPTIMAL, "smoother"])
def test_an_unknown_input_may_enter_both_functions_nonlinearly(method):
    plant = scalar(lambda x, v: np.sin(v) - x**3, lambda x, v: np.sinh(x) + v + v**3 / 5, 1)

    def best_input(s, x, p):
        v = np.zeros_like(x)
        for _ in range(40):  # the maximum condition, by fixed-point iteration
            misfit, slope = np.cos(2 * s) - np.sinh(x) - v - v**3 / 5, 1 + 0.6 * v**2
            v = v + (p * np.cos(v) + 2 * misfit * slope - (v - 0.1)) / (1 + 2 * slope**2)
        return v, misfit

    def field(s, z):
        (x, p), (v, misfit) = z, best_input(s, *z)
        return np.array([np.sin(v) - x**3 + 0.2 * p, 3 * x**2 * p - 2 * misfit * np.cosh(x)])

    optimum = solve_bvp(
        field, lambda a, b: [a[0] - 0.5 - a[1], b[1]], T, np.zeros((2, 21)), tol=1e-7
    )
    z = optimum.sol(T)
    arguments = plant, T, lambda s: np.cos(2 * s), 0.2, 0.5
    options = {"x0": 0.5, "P0": 1, "unknown": 0, "SN": 1, "v0": 0.1}
    if method == "smoother":
        found, part = at.nlsmooth(*arguments, **options), slice(None)
    else:
        found, part = at.nlfilt(*arguments, method=method, **options), -1
    assert_allclose(found.x[0, part], z[0, part], atol=2e-6)
    assert_allclose(found.v[0, part], best_input(T, *z)[0][part], atol=2e-6)


@pytest.mark.parametrize("torque", [lambda s: 1.0 * (s > 3), np.sin], ids=["step", "sine"])
def test_an_unknown_torque_is_recovered(torque):
    def swing(t, x, u, params):
        return [x[1], PENDULUM.force(*x) + u[0]]

    plant = control.nlsys(swing, lambda t, x, u, params: x[0], states=2, inputs="torque", outputs=1)
    t = np.linspace(0, 6, 301)
    run = solve_ivp(lambda s, x: swing(s, x, [torque(s)], {}), (0, 6), [2, 0], t_eval=t, rtol=1e-9)
    y = run.y[0] + 1e-4 * np.random.default_rng(0).standard_normal(len(t))
    found = at.nlsmooth(plant, t, y, 0, 1e-5, x0=X0, P0=P0, unknown="torque", SN=1)
    inside = (np.abs(t - 3) > 0.3) & (np.abs(t - 3) < 2.5)
    assert_allclose(found.v[0, inside], torque(t[inside]), atol=0.03)
    assert found.labels["v"] == ("torque",)


def test_a_stiff_nonlinear_plant_agrees_with_solve_bvp():
    plant = Oscillator(
        lambda a, rate: -2000 * (rate + np.sin(a)), lambda a, rate: (-2000 * np.cos(a), -2000)
    )
    t, y = np.array([0, 0.5, 1]), np.array([2, 1.2, 1.0])
    expected = plant.optimum(t, y, 4e6, 0.1, X0, P0, tol=1e-6)(t)[:2]
    assert_allclose(at.nlsmooth(plant.sys, t, y, 4e6, 0.1, **PRIOR).x, expected, atol=2e-6)
    found = at.nlfilt(plant.sys, t, y, 4e6, 0.1, **PRIOR)
    assert_allclose(found.x[:, -1], expected[:, -1], atol=2e-6)


def test_a_kink_is_crossed_at_the_true_minimum():
    def path(start):  # x' = -1 - |x|, for a positive start
        left = np.log(1 + start) - s
        return np.sign(left) * np.expm1(np.abs(left))

    def cost(start):
        return (start - 1) ** 2 + np.trapezoid((1.5 - 2 * s - path(start)) ** 2, s) / 0.1

    s = np.linspace(0, 2, 200_001)
    best = minimize_scalar(cost, (1, 2), tol=1e-10).x
    found = at.nlsmooth(scalar(lambda x: -1 - abs(x)), T, 1.5 - 2 * T, 0, 0.1, x0=1, P0=1)
    assert_allclose(found.x[0], path(best)[::10_000], atol=1e-5)


def test_the_filter_moves_to_another_minimum_when_its_own_vanishes():
    plant, t = scalar(lambda x: x * (4 - x**2)), np.linspace(0, 4, 41)
    found = at.nlfilt(plant, t, 2 * np.cos(t), 1, 0.1, x0=2, P0=1)
    assert found.x[0, 10] > 1.8
    assert_allclose(
        found.x[0, -1], at.nlsmooth(plant, t, 2 * np.cos(t), 1, 0.1, x0=2, P0=1).x[0, -1], atol=1e-5
    )
    assert found.x[0, -1] < -1.8
    assert (found.P > 0).all()


@pytest.mark.parametrize("method", ["optimal", "local"])
def test_a_large_transient_does_not_blunt_the_tolerance(method):
    found = at.nlfilt(scalar(lambda x: -(x**2)), T, np.nan * T, 0, 1, x0=1e6, P0=1, method=method)
    assert_allclose(found.x[0], 1 / (T + 1e-6), rtol=1e-5)


def test_a_diffuse_prior_is_the_limit_of_wide_ones():
    y = PENDULUM.record(T)
    wide, diffuse = (
        at.nlfilt(PENDULUM.sys, T, y, 0.5, 0.01, **PRIOR | {"P0": size * P0})
        for size in (1e8, 1e12)
    )
    assert_allclose(diffuse.x[:, 2:], wide.x[:, 2:], atol=1e-5)


@settings(max_examples=8)
@given(st.lists(st.integers(-9, 9), min_size=5, max_size=5), st.sampled_from(["optimal", "local"]))
def test_units_do_not_matter(exponents, method):
    angle, rate, output, clock, weight = 10.0 ** np.array(exponents)
    unit, y = np.array([angle, rate]), PENDULUM.record(T)
    scaled = control.nlsys(
        lambda t, x, u, params: unit / clock * np.array([x[1] / rate, PENDULUM.force(*(x / unit))]),
        lambda t, x, u, params: x[0] / angle * output,
        states=2,
        inputs=0,
        outputs=1,
    )
    weights = weight * 0.5 / clock, weight * 0.01 * output**2 * clock
    prior = {"x0": X0 * unit, "P0": weight * np.diag(unit**2), "G": [0, rate]}
    found = at.nlfilt(scaled, T * clock, y * output, *weights, method=method, **prior)
    expected = at.nlfilt(PENDULUM.sys, T, y, 0.5, 0.01, method=method, **PRIOR)
    assert_allclose(found.x / unit[:, None], expected.x, atol=2e-6)


def test_a_thousand_turns_of_the_angle_change_nothing():
    y, turns = PENDULUM.record(T), np.array([2000 * np.pi, 0])
    found = at.nlfilt(PENDULUM.sys, T, y + turns[0], 0.5, 0.01, **PRIOR | {"x0": X0 + turns})
    expected = at.nlfilt(PENDULUM.sys, T, y, 0.5, 0.01, **PRIOR)
    assert_allclose(found.x - turns[:, None], expected.x, atol=2e-6)


def test_one_sample_gives_the_prior():
    found = at.nlsmooth(PENDULUM.sys, [3], [1], 0.5, 0.01, **PRIOR)
    assert_allclose(found.x[:, 0], X0)
    assert_allclose(found.P[..., 0], P0)
    assert found.cost == 0


def test_the_smoother_follows_exact_chaos_from_a_poor_prior():
    def lorenz(t, x, u=None, params=None):
        return [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]

    t = np.linspace(0, 20, 401)
    truth = solve_ivp(lorenz, (0, 20), [1, 1, 20], t_eval=t, rtol=1e-9).y
    plant = control.nlsys(lorenz, lambda t, x, u, params: x[0])  # sizes are left to be found
    y = truth[0] + np.random.default_rng(0).standard_normal(602)[201:]
    found, nearly = (
        at.nlsmooth(plant, t, y, q * np.eye(3), 0.05, x0=[0, 0, 25], P0=50 * np.eye(3))
        for q in (0, 1e-10)
    )
    assert_allclose(found.P, nearly.P, atol=1e-4)
    assert np.sqrt(np.mean((found.x - truth) ** 2)) < 0.5


def test_a_stepwise_smoother_ends_in_the_filters_minimum_where_there_are_several():
    # The square hides the sign of the state, and strides settle on the wrong one.
    def swing(t, x, u=None, params=None):
        return [x[1], VAN_DER_POL.force(*x)]

    rng = np.random.default_rng(5)
    t = np.cumsum(rng.uniform(0.2, 1, 30)) * 10 ** rng.uniform(-1.3, 0)
    truth = solve_ivp(swing, t[[0, -1]], [2, 0], t_eval=t, rtol=1e-8).y
    deviation = 10 ** rng.uniform(-2, -0.3)
    y = truth[0] ** 2 + truth[1] + deviation * rng.standard_normal(30)
    plant = control.nlsys(swing, lambda t, x, u, params: x[0] ** 2 + x[1], states=2, outputs=1)
    arguments = plant, t, y, 1, deviation**2 * np.diff(t).mean()
    prior = {"x0": [2, 0] + 0.7 * rng.standard_normal(2), "P0": np.eye(2), "G": [0, 1]}
    smoothed = at.nlsmooth(*arguments, stepwise=True, **prior)
    assert smoothed.x[:, -1] == pytest.approx(at.nlfilt(*arguments, **prior).x[:, -1], abs=1e-5)
    assert smoothed.x[0, -10:] == pytest.approx(truth[0, -10:], abs=0.1)
    assert smoothed.cost <= at.nlsmooth(*arguments, **prior).cost * (1 + 1e-6)
