"""The plain equations against the textbook formulas, and the compiled filter against them."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import anisotropy_toolbox as at
from anisotropy_toolbox.kalman import equations

A, G, C, F, S0 = np.random.default_rng(0).standard_normal((5, 3, 3)) / 2
PLANT = (A, G, C, 0, True)


def test_a_correction_is_the_textbook_one_on_the_channels_present():
    innovation, seen = np.array([1.0, np.nan, -2.0]), [0, 2]
    found = equations.correct(np.zeros(3), S0, innovation, C, F)
    P, H, e = S0 @ S0.T, C[seen], innovation[seen]
    V = H @ P @ H.T + F[seen] @ F[seen].T
    K = P @ H.T @ np.linalg.inv(V)
    assert_allclose(found.x, K @ e)
    assert_allclose(found.S @ found.S.T, P - K @ H @ P)
    assert_allclose(np.linalg.cholesky(V) @ found.whitened[seen], e)
    assert_allclose(found.loglik, multivariate_normal(cov=V).logpdf(e))


def test_the_filter_is_a_loop_over_correct_and_predict():
    y = np.random.default_rng(1).standard_normal((3, 20))
    y[1, 3] = y[:, 7] = np.nan
    estimate = at.kalmem(PLANT, np.eye(3), F @ F.T, P0=S0 @ S0.T).run(None, y)
    x, S = np.zeros(3), S0
    for k, sample in enumerate(y.T):
        step = equations.correct(x, S, sample - C @ x, C, F)
        assert_allclose(estimate.x[:, k], step.x, atol=1e-12)
        assert_allclose(estimate.P[..., k], step.S @ step.S.T, atol=1e-12)
        x, S = equations.predict(step.x, step.S, A, G)


def test_eliminating_an_anomaly_gives_demins_gain():
    E, y, P = np.array([[1.0], [2.0], [0.0]]), np.array([1.0, 5.0, -2.0]), S0 @ S0.T
    estimate = at.kalmem(PLANT, np.eye(3), F @ F.T, P0=P, anomalous=E).run([0], y[:, None])
    gain, Y = equations.anomaly_gain(P, C, C @ P @ C.T + F @ F.T, E)
    assert_allclose(estimate.x[:, 0], gain @ y)
    assert_allclose(estimate.anomaly[:, 0], Y @ y)
