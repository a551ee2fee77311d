import math
import pickle
import re

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import nnls

import anisotropy_toolbox as at
from tests.minimax.references import (
    CLASSES,
    RINGING,
    final_covariance,
    random_plant,
    scalar_pair,
    steady_covariance,
)
from validation import multistart

I2 = np.eye(2)
HALF = I2 / math.sqrt(2)  # the mean variance of the two objects, the paper's risk (19)


def infimum(*arguments, **options):
    with pytest.raises(at.InfeasibleError, match="No finite gain.*Give r > 0") as raised:
        at.minimaxfilt(*arguments, **options)
    return float(re.search(r"about (\S+)\. ", str(raised.value))[1])


@pytest.mark.parametrize("noise", CLASSES)
@pytest.mark.parametrize(("a", "q", "d"), [(1, 1, 1), (0.02, 3, 400), (50, 1, 0.0101)])
def test_the_scalar_pair_has_the_papers_gain_and_risk(noise, a, q, d):
    filt, K, risk, info = at.minimaxfilt(scalar_pair(a), q * I2, d, L=HALF, noise=noise)
    k = q * a / (2 * (2 * a * d - q))
    assert K.ravel() == pytest.approx([k, -k], rel=1e-5)
    assert risk == pytest.approx(
        q / (4 * a) + k**2 * d / (a + 2 * k) ** 2 + q / (4 * (a + 2 * k)), 1e-8
    )
    assert info.P[0, 0] == pytest.approx(risk)
    assert info.risks == pytest.approx(dict.fromkeys(CLASSES, risk))
    assert sorted(filt.poles().real) == pytest.approx([-a - 2 * k, -a], rel=1e-5)


@pytest.mark.parametrize("noise", CLASSES)
@pytest.mark.parametrize(("d", "r"), [(2, 0.1), (0.2, 0.01), (0.2, 1e-8)])
def test_white_noise_gives_the_root_of_the_papers_cubic(noise, d, r):
    a, q = 0.7, 1.3
    k = np.roots([4 * r, 6 * a * r, 2 * (a * a * r + 2 * a * d - q), -q * a]).real.max()
    K = at.minimaxfilt(scalar_pair(a), q * I2, d, r=r, noise=noise).K
    assert K.ravel() == pytest.approx([k, -k], rel=1e-5)


@pytest.mark.parametrize("noise", CLASSES)
@pytest.mark.parametrize("d", [0, 0.2, 0.5])
def test_an_accurate_sensor_has_no_finite_best_gain(noise, d):
    assert infimum(scalar_pair(), I2, d, L=HALF, noise=noise) == pytest.approx(
        1 / 4 + d / 4, rel=1e-3
    )


def test_one_runaway_sensor_is_found_beside_a_far_faster_sound_one():
    plant = (np.diag([-1, -1e5]), I2, I2, 0)
    found = infimum(plant, np.diag([1, 1e5]), [0.2, 1], noise="bias")
    assert found == pytest.approx(0.2 + 0.4375, rel=1e-3)


def test_a_general_plant_has_the_infimum_that_shrinking_r_approaches():
    arguments = random_plant(3, 4, 2), np.eye(4), 0.01
    nearly = at.minimaxfilt(*arguments, r=1e-10, noise="bias").risk
    assert infimum(*arguments, noise="bias") == pytest.approx(nearly, rel=2e-3)


def test_three_sensors_of_one_state_run_away_together():
    # The sensors' errors may be equal, so the best is the most accurate one alone.
    plant = (-1, 1, [[1], [2], [-1]], 0)
    assert infimum(plant, 1, [0.3, 0.4, 0.2]) == pytest.approx(0.1, rel=1e-3)


def test_runaways_are_found_on_a_horizon_too():
    assert infimum(scalar_pair(), I2, 0.2, L=HALF, T=2) == pytest.approx(0.3, rel=1e-3)
    # A varying gain ends in an impulse, which weighs y(T) as a static estimate would.
    assert infimum((-1, 1, 1, 0), 2, 3, T=1, varying=True) == pytest.approx(
        1 * 3 / (1 + 3), rel=2e-3
    )


@settings(max_examples=5)
@given(st.integers(0, 10**6), st.sampled_from(CLASSES), st.sampled_from([None, 2.0]), st.booleans())
def test_designs_are_local_optima_between_the_kalman_bounds(seed, noise, T, stable):
    plant = A, G, C, _ = random_plant(seed, slowest=-0.3 if stable else 0.2)
    arguments = plant, np.eye(3), [0.5, 2]
    options = {"r": 0.1, "T": T, "P0": np.eye(3), "noise": noise}
    filt, K, risk, info = at.minimaxfilt(*arguments, **options)
    assert risk == pytest.approx(at.minimaxrisk(*arguments, K, **options), rel=1e-7)
    assert T or filt.poles().real.max() < 0
    assert 0 < info.lower <= risk
    for RN in (0.1 * I2, np.diag([0.6, 2.1])):
        kalman = control.lqe(A, np.eye(3), C, (G @ G.T + (G @ G.T).T) / 2, RN)[0]
        assert risk <= at.minimaxrisk(*arguments, kalman, **options)
    for step in 1e-3 * np.abs(K).max() * np.vstack([np.eye(6), -np.eye(6)]):
        assert at.minimaxrisk(*arguments, K + step.reshape(3, 2), **options) > risk * (1 - 1e-6)


@pytest.mark.parametrize("noise", CLASSES)
def test_without_bounded_errors_the_design_is_the_kalman_filter(noise):
    A, G, C, _ = random_plant(4, slowest=0.3)
    design = at.minimaxfilt((A, G, C, 0), np.eye(3), 0, r=[0.3, 2], noise=noise)
    K, P, _ = control.lqe(A, np.eye(3), C, (G @ G.T + (G @ G.T).T) / 2, np.diag([0.3, 2]))
    np.testing.assert_allclose(design.K, K, rtol=1e-6)
    assert (design.risk, design.info.lower) == pytest.approx((np.trace(P),) * 2)


@pytest.mark.parametrize("useless", [{"d": 1e300}, {"d": 1, "r": 1e300}])
def test_a_useless_sensor_leaves_the_plants_own_variance(useless):
    assert at.minimaxfilt((-1, 1, 1, 0), 1, **useless).risk == pytest.approx(0.5)


def test_a_stable_plant_without_noise_needs_no_gain():
    design = at.minimaxfilt((-1, 1, 1, 0), 0, 0)
    assert (design.K.item(), design.risk) == (0, 0)


def test_noise_that_reaches_the_sensor_directly_is_correlated():
    # y = x + w reveals the noise, so K = 1 leaves no error at all.
    design = at.minimaxfilt((-1, 1, 1, 1), 1, 0)
    assert (design.K.item(), design.risk) == pytest.approx((1, 0), abs=1e-6)


def test_info_holds_the_worst_rate_and_its_covariance():
    _, K, risk, info = at.minimaxfilt(RINGING, 1, 1, r=0.1, noise="markov")
    assert info.rates[0] > 0.1
    np.testing.assert_allclose(info.P, steady_covariance(RINGING, K, [1], 0.1, info.rates), 1e-8)
    assert np.trace(info.P) == pytest.approx(risk) == info.attained
    for factor in (0, 0.9, 1.1):
        assert np.trace(steady_covariance(RINGING, K, [1], 0.1, factor * info.rates)) < risk


def test_the_any_risk_is_attained_for_one_row_and_a_bound_for_two():
    one = at.minimaxfilt(RINGING, 1, 1, r=0.1, L=[1, 0])
    assert one.info.P[0, 0] == pytest.approx(one.risk) == one.info.attained
    two = at.minimaxfilt(RINGING, 1, 1, r=0.1)
    assert two.info.risks["markov"] <= two.info.attained < 0.99 * two.risk
    assert np.trace(two.info.P) == pytest.approx(two.info.attained)


def test_an_integrator_keeps_the_whole_bias_and_the_bound_knows_it():
    design = at.minimaxfilt((0, 1, 1, 0), 4, 3, r=0.25, noise="bias")
    assert (design.K.item(), design.risk, design.info.lower) == pytest.approx((4, 4, 4))


def test_a_mode_that_L_ignores_stays_clear_of_rounding():
    plant = random_plant(2, 4, 1)
    design = at.minimaxfilt(plant, np.eye(4), 0.3, r=0.05, L=np.eye(4)[0], noise="bias")
    A, G, C, _ = plant
    assert design.filter.poles().real.max() < -1e-8
    assert design.risk >= control.lqe(A, np.eye(4), C, (G @ G.T + (G @ G.T).T) / 2, 0.05)[1][0, 0]


@pytest.mark.parametrize("T", [None, 3.0])
def test_the_design_does_not_depend_on_units(T):
    A, G, C, _ = random_plant(5)
    plain = at.minimaxfilt((A, G, C, 0), np.eye(3), 0.3, r=0.05, T=T, noise="markov")
    x, y, rate = np.array([1e-6, 1, 1e5]), np.array([1e4, 1e-7]), 1e3
    plant = rate * A * x[:, None] / x, G * x[:, None], y[:, None] * C / x, 0
    options = {"r": 0.05 * y**2 / rate, "L": np.diag(1 / x), "T": T and T / rate, "noise": "markov"}
    scaled = at.minimaxfilt(plant, rate * np.eye(3), 0.3 * y**2, **options)
    assert scaled.risk == pytest.approx(plain.risk, rel=1e-7)
    np.testing.assert_allclose(scaled.K / x[:, None] * y / rate, plain.K, atol=2e-3)


@pytest.mark.parametrize("a", [0, -0.5])
def test_an_unstable_common_mode_needs_a_horizon_or_a_difference(a):
    pair = scalar_pair(a)
    with pytest.raises(at.InfeasibleError, match="Give a horizon T"):
        at.minimaxfilt(pair, I2, 1, r=0.1)
    alone = at.minimaxfilt((-a, 1, 1, 0), 2, 1, r=0.1)
    for options in ({}, {"T": 300, "P0": I2}):
        design = at.minimaxfilt(pair, I2, 1, r=0.1, L=[1, -1], **options)
        assert (design.risk, (design.K[0] - design.K[1]).item()) == pytest.approx(
            (alone.risk, alone.K.item()), rel=1e-5
        )
        risk = at.minimaxrisk(pair, I2, 1, design.K, r=0.1, L=[1, -1], **options)
        assert risk == pytest.approx(alone.risk)
        t = np.arange(300.0)
        assert design.run(t, np.sin(t)).z == pytest.approx(alone.run(t, np.sin(t)).x, abs=1e-5)
    assert at.minimaxfilt(pair, I2, 1, r=0.1, L=[1, -1]).filter.poles().real.max() < 0
    common = 1 + 2 if a == 0 else math.exp(2) + math.expm1(2)
    whole = at.minimaxfilt(pair, I2, 1, r=0.1, T=2, P0=I2).risk
    assert whole == pytest.approx(
        common + at.minimaxfilt((-a, 1, 1, 0), 2, 1, r=0.1, T=2, P0=2).risk / 2
    )


def test_a_varying_gain_without_bounded_errors_is_the_kalman_bucy_gain():
    def slope(t, P):
        return 2 * math.sin(t) * P + 1 + t - P**2 / 0.5

    t = np.linspace(0, 2, 9)
    P = solve_ivp(slope, (0, 2), [2.0], t_eval=t, rtol=1e-10).y[0]
    design = at.minimaxfilt(
        (math.sin, 1, 1, 0, 0), lambda t: 1 + t, 0, r=0.5, T=2, P0=2, varying=True
    )
    assert design.K(t).ravel() == pytest.approx(P / 0.5, rel=1e-2)  # chords of a curve
    assert (design.risk, design.info.lower) == pytest.approx((P[-1], P[-1]), rel=1e-5)


def test_a_varying_gain_for_a_bias_meets_the_kalman_filter_that_estimates_the_bias():
    F, H = np.diag([-1.0, 0]), np.ones((1, 2))

    def slope(t, P):
        P = P.reshape(2, 2)
        return (F @ P + P @ F.T + np.diag([2, 0]) - P @ H.T @ H @ P / 0.1).ravel()

    best = solve_ivp(slope, (0, 2), [1, 0, 0, 0.7], rtol=1e-10, atol=1e-12).y[0, -1]
    design = at.minimaxfilt((-1, 1, 1, 0), 2, 0.7, r=0.1, T=2, varying=True, noise="bias")
    assert design.info.lower == pytest.approx(best, rel=1e-7)
    assert best <= design.risk <= best * (1 + 1e-4)


def test_a_varying_gain_for_any_error_meets_the_convex_optimum_over_all_kernels():
    # With x of covariance exp(-|s - s'|) the best kernel is positive: a quadratic programme.
    step, d, r = 2 / 400, 0.7, 0.1
    ages = (np.arange(400) + 0.5) * step
    root = np.linalg.cholesky(np.exp(-np.abs(ages[:, None] - ages)) + d + r / step * np.eye(400))
    target = np.linalg.solve(root, np.exp(-ages))
    best = 1 - target @ target + nnls(root.T, target)[1] ** 2
    design = at.minimaxfilt((-1, 1, 1, 0), 2, d, r=r, T=2, varying=True)
    assert design.risk == pytest.approx(best, rel=2e-4)
    assert design.risk < 0.99 * at.minimaxfilt((-1, 1, 1, 0), 2, d, r=r, T=2).risk


def test_a_varying_design_on_a_varying_plant_has_the_risk_it_reports():
    A, G, C, _ = RINGING

    def plant_at(t):
        return A * (1 + 0.3 * t), G, C, 0

    arguments = (lambda t: plant_at(t)[0], G, C, 0, 0), 1, 0.5
    options = {"r": 0.1, "T": 2, "P0": I2, "noise": "markov"}
    design = at.minimaxfilt(*arguments, varying=True, knots=5, **options)
    assert design.K.time == pytest.approx([0, 0.5, 1, 1.5, 2])
    P = final_covariance(plant_at, design.K, [0.5], 0.1, design.info.rates, I2, 2)
    np.testing.assert_allclose(design.info.P, P, rtol=1e-6)
    assert (
        at.minimaxrisk(*arguments, design.K, **options) == pytest.approx(np.trace(P)) == design.risk
    )
    assert design.info.lower <= design.risk < at.minimaxfilt(*arguments, **options).risk


@pytest.mark.parametrize("options", [{}, {"T": 1, "varying": True, "knots": 3}])
def test_a_design_pickles_and_shares_nothing_with_its_arguments(options):
    d, L = np.array([1.0]), I2.copy()
    design = at.minimaxfilt(scalar_pair(), I2, d, L=L, r=0.1, noise="bias", **options)
    assert (d.tolist(), L.tolist()) == ([1], I2.tolist())
    d[:], L[:] = 5, 5
    copy = pickle.loads(pickle.dumps(design))
    assert (copy.d.tolist(), copy.L.tolist()) == ([1], I2.tolist())
    assert copy.run([0, 1], [1, 2]).x == pytest.approx(design.run([0, 1], [1, 2]).x)


@pytest.mark.parametrize(("seed", "n", "p", "drifted"), [(0, 12, 6, 0.195481), (4, 6, 3, math.inf)])
def test_a_gain_does_not_drift_along_states_that_L_ignores(seed, n, p, drifted):
    # Plain descent ends at gains of 682, with the risk `drifted`, and of 100,000.
    rng = np.random.default_rng(seed)
    A, G, C = (rng.normal(size=(rows, n)) / n**0.5 for rows in (n, n, p))
    A -= (np.linalg.eigvals(A).real.max() + 0.2) * np.eye(n)
    options = {"r": 0.05, "L": np.eye(n)[0], "noise": "bias"}
    design = at.minimaxfilt((A, G, C, 0), np.eye(n), 0.5, **options)
    assert np.abs(design.K).max() < 100
    assert design.risk < min(1.001 * drifted, 1.005 * design.info.lower)


def test_a_large_gain_that_L_sees_is_kept():
    a, q, d = 1, 1, 0.502
    K = at.minimaxfilt(scalar_pair(a), q * I2, d, L=[1, -1], noise="bias").K
    assert (K[0] - K[1]).item() == pytest.approx(q * a / (2 * a * d - q), rel=1e-4)


def test_a_valley_that_no_kalman_gain_leads_to_is_found():
    A = [[-2.4, -3, 1.2], [1.6, 0.8, -0.4], [-0.1, -0.3, 0.9]]
    arguments = (A, [[0.9], [0.1], [0.7]], [[1.4, 0.4, -1.1]], 0), 1, 5
    options = {"L": [1, 0, 0], "r": 0.01, "noise": "bias"}
    known = at.minimaxrisk(*arguments, [0.6, -0.066, -0.86], **options)
    design = at.minimaxfilt(*arguments, **options)
    assert design.risk < known == pytest.approx(0.2149, abs=1e-4)
    assert f"slowest time constant is {-1 / design.filter.poles().real.max():.3g}" in str(design)


@pytest.mark.parametrize("seed", [11, 30, 107, 168])  # Descent from a Kalman gain loses on these.
def test_the_search_does_not_lose_to_many_random_starts(seed):
    arguments = multistart.problem(seed)
    assert at.minimaxfilt(**arguments, noise="bias").risk < 1.001 * multistart.multistart(arguments)


def test_states_that_L_ignores_do_not_explode_on_a_horizon():
    arguments = multistart.problem(20)
    design = at.minimaxfilt(**arguments, noise="bias", T=5, P0=np.eye(4))
    d, r = [arguments["d"]], arguments["r"]
    P = final_covariance(lambda t: arguments["sys"], lambda t: design.K, d, r, [0], np.eye(4), 5)
    assert design.risk == pytest.approx(P[0, 0], rel=1e-3)
