"""The plant and the designed filter, simulated side by side under errors of each kind."""

import numpy as np
import pytest
from scipy.linalg import expm

import anisotropy_toolbox as at
from tests.minimax.references import RINGING, kernels

A, G = RINGING[:2]
C, L = np.array([[1.0, 0], [0.5, 1]]), np.array([[1.0, 0]])
D, R, RUNS, STEP = np.array([0.6, 1.5]), 0.05, 10_000, 0.05
SPREAD = 3.5 * np.sqrt(2 / RUNS)  # three and a half standard errors of a sample variance


@pytest.fixture(scope="module", params=["steady", "horizon", "varying"])
def design(request):
    options = {"T": 4, "P0": np.eye(2)} if request.param != "steady" else {}
    if request.param == "varying":
        options |= {"varying": True, "knots": 5}
    return at.minimaxfilt((A, G, C, 0), 1, D, L=L, r=R, **options)


def gain(design):
    return design.K if callable(design.K) else lambda t: design.K


def middles(design):
    return np.arange(STEP / 2, design.T or 12, STEP)


def simulated_risk(design, errors, rng):
    """`errors` yields the bounded errors of all runs, which are held over each step."""
    state = np.vstack([rng.standard_normal((2, RUNS)), np.zeros((2, RUNS))])
    for t, e in zip(middles(design), errors, strict=False):
        K = gain(design)(t)
        F = np.block([[A, 0 * A], [K @ C, A - K @ C]])
        B = np.block([[G, 0 * K], [0 * G, K]])
        held = expm(STEP * np.vstack([np.hstack([F, B]), np.zeros((3, 7))]))[:4]
        white = rng.standard_normal((3, RUNS)) * np.sqrt([[1], [R], [R]]) / np.sqrt(STEP)
        white[1:] += e
        state = held[:, :4] @ state + held[:, 4:] @ white
    return np.mean((L @ (state[:2] - state[2:])) ** 2)


def markov(rates, rng):
    keep, e = np.exp(-np.asarray(rates) * STEP)[:, None], rng.standard_normal((2, RUNS))
    while True:
        yield np.sqrt(D)[:, None] * e
        e = keep * e + np.sqrt(1 - keep**2) * rng.standard_normal((2, RUNS))


@pytest.mark.parametrize("noise", ["bias", "markov"])
def test_constant_and_markov_errors_give_the_predicted_risk(design, noise):
    rng = np.random.default_rng(1)
    risk = simulated_risk(design, markov(design.info.rates * (noise == "markov"), rng), rng)
    assert risk == pytest.approx(design.info.risks[noise], rel=SPREAD)
    assert risk < design.risk


def test_errors_of_the_worst_sign_reach_the_guarantee_and_do_not_pass_it(design):
    rng = np.random.default_rng(2)
    times = np.append(middles(design), design.T or 12)
    signs = np.sign(kernels(lambda t: (A, G, C, 0), gain(design), L, times)[:, 0])
    common = rng.standard_normal(RUNS)
    errors = (np.outer(np.sqrt(D) * sign, common) for sign in signs)
    assert simulated_risk(design, errors, rng) == pytest.approx(design.risk, rel=SPREAD)
