import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import anisotropy_toolbox as at
from anisotropy_toolbox.minimax.arguments import check
from anisotropy_toolbox.minimax.tuning.descent import risk_function
from tests.minimax.references import (
    CLASSES,
    RINGING,
    any_risk_term,
    final_covariance,
    random_plant,
    scalar_pair,
    steady_covariance,
)

D, R = np.array([0.5, 2.0]), 0.1
A, G, C, _ = random_plant(1)
A = A + np.array([[0, 4, 0], [-4, 0, 0], [0, 0, 0]]) - 0.5 * np.eye(3)
GAIN = 0.3 * C.T


def swaying(t):
    return A * (1 + 0.4 * math.sin(2 * t)), G * (1 + t), C * math.cos(0.3 * t), 0


SWAYING = (*(lambda t, k=k: swaying(t)[k] for k in range(3)), 0, 0)


def worst_markov(variance):
    """Maximise over the rate of the one sensor that has an error."""
    grid = np.linspace(-1.5, 3, 7)
    best = grid[np.argmax([variance(math.exp(x)) for x in grid])]
    bounds, options = (best - 0.75, best + 0.75), {"xatol": 1e-4}
    peak = minimize_scalar(lambda x: -variance(math.exp(x)), bounds=bounds, options=options)
    return max(-peak.fun, variance(0.0))


def test_a_constant_bias_is_not_the_worst_error_of_a_ringing_filter():
    risks = [at.minimaxrisk(RINGING, 0, 1, [1, 0], L=[1, 0], noise=noise) for noise in CLASSES]
    assert risks == pytest.approx([0.02778, 0.26317, 1.12649], abs=5e-6)


@pytest.mark.parametrize("damping", [0.9, 0.2, 0.002])
def test_the_absolute_integral_of_a_damped_sine_has_its_closed_form(damping):
    plant = ([[-damping, 1], [-1, -damping]], [[0], [1]], [[0, 0]], 0)
    integral = 1 / math.tanh(math.pi * damping / 2) / (1 + damping**2)
    assert at.minimaxrisk(plant, 0, 1, [0, 1], L=[1, 0]) == pytest.approx(integral**2, rel=1e-8)


def test_a_chain_of_equal_poles_has_unit_risk_in_every_class():
    plant = (np.eye(12, k=1) - np.eye(12), np.ones((12, 1)), np.zeros((1, 12)), 0)
    for noise in CLASSES:
        risk = at.minimaxrisk(plant, 0, 1, np.eye(12)[-1], L=np.eye(12)[0], noise=noise)
        assert risk == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize("noise", CLASSES)
@pytest.mark.parametrize("k", [-0.3, 0, 0.7, 1e6])
def test_the_scalar_pair_has_the_papers_risk_for_every_gain(noise, k):
    a, q, d, r = 0.8, 1.5, 2.0, 0.1
    paper = q / (4 * a) + k**2 * d / (a + 2 * k) ** 2 + (q / 4 + k**2 * r / 2) / (a + 2 * k)
    risk = at.minimaxrisk(scalar_pair(a), q * np.eye(2), d, [k, -k], L=[1, 0], r=r, noise=noise)
    assert risk == pytest.approx(paper, rel=1e-8)


def test_steady_risks_match_the_augmented_lyapunov_equation():
    plant, L = (A, G, C, 0), np.array([[1.0, 0, 0]])

    def risk(d, rates):
        return (L @ steady_covariance(plant, GAIN, d, R, rates) @ L.T).item()

    white = risk(0 * D, [1, 1])
    shares = [worst_markov(lambda a, d=d: risk(d, [a, a])) - white for d in np.diag(D)]
    found = {c: at.minimaxrisk(plant, np.eye(3), D, GAIN, L=L, r=R, noise=c) for c in CLASSES}
    assert found["bias"] == pytest.approx(risk(D, [0, 0]), rel=1e-6)
    assert found["markov"] == pytest.approx(white + sum(shares), rel=1e-6)
    assert found["any"] == pytest.approx(
        white + any_risk_term(lambda t: plant, lambda t: GAIN, L, D, 15), 1e-5
    )
    assert found["bias"] < 0.99 * found["markov"] < 0.99**2 * found["any"]


@pytest.mark.parametrize(("L", "varies"), [(np.eye(3), False), (np.eye(3)[:1], True)])
def test_risks_on_a_horizon_match_differential_equations(L, varies):
    plant_at = swaying if varies else lambda t: (A, G, C, 0)
    d, P0, T = np.array([2.0, 0]), np.diag([1.0, 2, 3]), 2

    def gain_at(t):
        return GAIN * (1 + varies * math.sin(3 * t))

    def expected(d, rate):
        return np.trace(L @ final_covariance(plant_at, gain_at, d, R, [rate, 0], P0, T) @ L.T)

    def risk(d, noise):
        sys, K = (SWAYING, gain_at) if varies else (plant_at(0), GAIN)
        return at.minimaxrisk(sys, np.eye(3), d, K, L=L, r=R, T=T, P0=P0, noise=noise)

    assert risk(D, "bias") == pytest.approx(expected(D, 0), rel=1e-8)
    assert risk(d, "markov") == pytest.approx(worst_markov(lambda a: expected(d, a)), rel=1e-7)
    assert risk(D, "any") == pytest.approx(
        expected(0 * D, 0) + any_risk_term(plant_at, gain_at, L, D, T), 1e-6
    )


@pytest.mark.parametrize("noise", CLASSES)
def test_a_long_horizon_gives_the_steady_state(noise):
    arguments = (A, G, C, 0), np.eye(3), D, GAIN
    steady = at.minimaxrisk(*arguments, noise=noise)
    assert at.minimaxrisk(*arguments, T=1e4, noise=noise) == pytest.approx(steady, rel=1e-7)


def test_a_gain_that_jumps_is_integrated_accurately():
    risk = at.minimaxrisk((0, 1, 1, 0), 0, 3, lambda t: 2.0 * (t > 0.377), T=1, P0=5)
    left = math.exp(-2 * (1 - 0.377))
    assert risk == pytest.approx(5 * left**2 + 3 * (1 - left) ** 2, rel=1e-6)


def test_stored_gains_are_joined_linearly():
    left = math.exp(-2)  # the gain's integral is 2
    risk = at.minimaxrisk((0, 1, 1, 0), 0, 3, np.array([[[0.0, 2, 0]]]), T=2, P0=5)
    assert risk == pytest.approx(5 * left**2 + 3 * (1 - left) ** 2, rel=1e-9)


def test_an_unstable_filter_has_infinite_risk_unless_L_ignores_the_mode():
    plant = (np.diag([-1.0, 1]), np.eye(2), [[1, 0]], 0)
    with pytest.warns(UserWarning, match="not stable"):
        assert at.minimaxrisk(plant, np.eye(2), 1, [1, 1]) == math.inf
    assert at.minimaxrisk(plant, np.eye(2), 1, [1, 1], L=[1, 0]) == pytest.approx(1 / 4 + 1 / 4)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([None, 3.0]), st.integers(1, 3))
def test_a_wider_class_has_no_smaller_risk(seed, T, rows):
    plant = random_plant(seed)
    K = 0.1 * np.random.default_rng(seed).standard_normal((3, 2))
    K *= np.linalg.eigvals(plant[0] - K @ plant[2]).real.max() < -0.05
    options = {"L": np.eye(3)[:rows], "T": T}
    bias, markov, worst = (at.minimaxrisk(plant, 0, D, K, noise=c, **options) for c in CLASSES)
    assert bias <= markov * (1 + 1e-7) + 1e-15
    assert markov <= worst * (1 + 1e-7) + 1e-15


@pytest.mark.parametrize("noise", CLASSES)
@pytest.mark.parametrize("rows", [1, 2])
@pytest.mark.parametrize(
    ("sys", "T", "knots"),
    [((A, G, C, 0.1 * C), None, [0]), ((A, G, C, 0.1 * C), 2, [0]), (SWAYING, 2, [0, 0.5, 2])],
)
def test_gradients_match_central_differences(noise, rows, sys, T, knots):
    problem = check(sys, np.eye(3), D, np.eye(3)[:rows], R, T, np.eye(3), noise).problem()
    risk = risk_function(problem, np.array(knots, dtype=float))
    K = np.array([GAIN] * len(knots))
    steps = 3e-4 * np.eye(K.size).reshape(-1, *K.shape)
    differences = np.array([(risk(K + step)[0] - risk(K - step)[0]) / 6e-4 for step in steps])
    assert risk(K)[1].ravel() == pytest.approx(differences, abs=5e-5 * np.abs(differences).max())
