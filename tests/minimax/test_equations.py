"""The tuned code against the plain equations."""

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from anisotropy_toolbox.minimax import equations
from anisotropy_toolbox.minimax.arguments import check
from anisotropy_toolbox.minimax.free.kernel import markov_variance
from anisotropy_toolbox.minimax.free.stages import KalmanFilter, chain
from anisotropy_toolbox.minimax.risk.bounded import bounded_term, markov_weights
from anisotropy_toolbox.minimax.risk.collocation import Sweep
from anisotropy_toolbox.minimax.tuning.descent import risk_function
from tests.minimax.references import random_plant, scalar_pair

A, G, C, _ = PLANT = random_plant(1)
D, L, K = np.array([0.5, 2.0]), np.eye(3)[:2], 0.3 * C.T


def test_the_plain_risk_is_the_papers_formula_19():
    a, q, d, k = 0.7, 1.3, 2.1, 0.4
    pair, W = scalar_pair(a), np.diag([q, q, 0])
    risk = equations.bias_risk(pair.A, pair.C, W, [d], np.eye(2)[:1], np.array([[k], [-k]]))
    assert risk == pytest.approx(q / (4 * a) + k**2 * d / (a + 2 * k) ** 2 + q / (4 * (a + 2 * k)))


@pytest.mark.parametrize("T", [None, 80.0])
def test_the_searchs_risk_for_a_bias_is_equation_17(T):
    problem = check(PLANT, np.eye(3), D, L, 0.1, T, None, "bias").problem()
    expected = equations.bias_risk(A, C, block_diag(G @ G.T, 0.1 * np.eye(2)), D, L, K)
    assert risk_function(problem, np.zeros(1))(K[None])[0] == pytest.approx(expected, rel=1e-9)


def test_the_integrals_of_the_impulse_response_are_the_plain_sums():
    widths, lags = np.full(16, 0.25), np.arange(0.002, 4, 0.004)
    h = Sweep((A - K @ C).T, widths, K.T).values.transpose(2, 0, 1, 3) @ L.T
    plain = 0.004 * (L @ expm((A - K @ C) * lags[:, None, None]) @ K).mT
    term = bounded_term(h, widths, D, "any", 0.0)[0]
    assert term == pytest.approx(equations.any_term(plain, D), rel=1e-5)
    weights = markov_weights(h, widths, np.array([0.3, 2]))
    for i, rate in enumerate([0.3, 2]):
        expected = equations.markov_term(plain[:, i], lags, rate)
        assert np.vdot(weights[i], h[i]) == pytest.approx(expected, rel=1e-4)


def test_taps_and_means_have_the_plain_markov_term():
    H, widths = np.array([[0, 0], [1, 2], [-3, 1.0]]), np.array([0, 1, 1.0])
    expected = equations.markov_term(H, widths.cumsum(), 0.7)
    assert markov_variance(H, widths, False, 0.7) == pytest.approx(expected)
    spread, lags = H[1:].repeat(400, axis=0) / 400, np.arange(800) / 400
    expected = equations.markov_term(spread, lags, 0.7)
    assert markov_variance(H, widths, True, 0.7) == pytest.approx(expected, rel=1e-5)


def test_the_recursion_over_the_lags_solves_the_dense_normal_equations():
    rng, count = np.random.default_rng(0), 4
    plant = A / 2, G, C, rng.standard_normal((2, 3)), 1
    stages = chain(
        check(plant, np.eye(3), D, L, 0, None, None, "any").problem(), np.r_[0, 1, 1, 1.0]
    )
    # Each signal as a map from the oldest state and the noises, all of unit variance.
    sources = np.eye(3 + 3 * count).reshape(count + 1, 3, -1)
    x, y = sources[0], []
    for k, w in enumerate(sources[1:]):
        y.insert(0, C @ x + plant[3] @ w)
        x = A / 2 @ x + G @ w if k < count - 1 else x
    y, variances = np.vstack(y), rng.uniform(0.5, 2, (count, 2))
    inverse = np.linalg.inv(y @ y.T + np.diag(variances.ravel()))
    kalman = KalmanFilter(stages, variances, np.eye(3))
    np.testing.assert_allclose(kalman.response(L).H.reshape(8, 2), inverse @ y @ (L @ x).T)
    np.testing.assert_allclose(kalman.solve(np.eye(8).reshape(4, 2, 8)).reshape(8, 8), inverse)
