"""Innovations, the likelihood, the gate and angles, for each kind of measurement."""

import numpy as np
import pytest
from control import ControlArgument
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2, norm
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import anisotropy_toolbox as at
from tests.kalman.reference import random_covariance

KINDS = ["discrete", "continuous", "sampled"]
CASES = [*((kind, "always") for kind in KINDS), ("discrete", "never")]
CART, P0 = ([[0, 1], [0, 0]], [0, 1], [1, 0], 0, 0), 10 * np.eye(2)
T = np.arange(300) / 10


def tracker(kind, **options):
    """A filter for a position and its rate, and a function that gives it a record on `T`."""
    if kind == "discrete":
        est = at.kalmem(
            ([[1, 0.1], [0, 1]], [0, 0.1], [1, 0], 0, 0.1), 0.01, 0.01, P0=P0, **options
        )
    elif kind == "continuous":
        est = at.kalmem(CART, 0.001, 0.001, P0=P0, **options)
    else:
        est = at.kalmem(CART, 0.001, None, P0=P0, sampled=at.Sensor([1, 0], 0.01, **options))
        return est, lambda y: {"t": T, "y": None, "samples": (T, y)}
    return est, lambda y: {"t": T, "y": y}


def steady_record():
    return 0.1 * T + 0.05 * np.random.default_rng(0).standard_normal(len(T))


def test_innovations_likelihood_and_smoother_agree_with_statsmodels():
    rng = np.random.default_rng(0)
    A, C, y = rng.standard_normal((4, 4)) / 3, rng.standard_normal((3, 4)), rng.normal(size=(3, 60))
    Q, R, P = (random_covariance(rng, size) for size in (4, 3, 4))
    y[rng.random(y.shape) < 0.25] = np.nan
    peer = KalmanSmoother(3, 4, design=C, obs_cov=R, transition=A, state_cov=Q, selection=np.eye(4))
    peer.bind(np.asfortranarray(y))
    peer.initialize_known(np.zeros(4), P)
    expected, est = peer.smooth(), at.kalmem((A, np.eye(4), C, 0, True), Q, R, P0=P)
    smoothed, seen = est.smooth(None, y), ~np.isnan(y)
    for estimate in (est.run(None, y), smoothed):
        assert_allclose(estimate.innovation, expected.forecasts_error, atol=1e-10)
        assert_allclose(estimate.loglik, expected.llf, rtol=1e-12)
        assert_array_equal(np.isnan(estimate.whitened), ~seen)
        for k, rows in enumerate(seen.T):
            V = np.linalg.cholesky(expected.forecasts_error_cov[..., k][np.ix_(rows, rows)])
            assert_allclose(
                V @ estimate.whitened[rows, k], estimate.innovation[rows, k], atol=1e-10
            )
    assert_allclose(smoothed.x, expected.smoothed_state, atol=1e-10)
    assert_allclose(smoothed.P, expected.smoothed_state_cov, atol=1e-10)


def test_the_likelihood_leaves_out_an_anomalous_channel_and_a_repeated_exact_one():
    y = [[1.0], [1.0], [50.0]]
    est = at.kalmem((1, 1, [[1]] * 3, 0, True), 1, np.diag([0, 0, 1]), P0=4, anomalous=[2])
    estimate = est.run(None, y)
    assert_allclose(estimate.loglik, norm(scale=2).logpdf(1))
    assert_allclose(estimate.whitened[:, 0], [0.5, np.nan, np.nan])


def test_a_continuous_channel_has_the_innovations_of_its_samples():
    found, expected = (est.run(**data(steady_record())) for est, data in map(tracker, KINDS[1:]))
    assert_allclose(found.whitened, expected.whitened, atol=1e-10)
    assert_allclose(found.loglik, expected.loglik)


def test_a_continuous_channel_with_correlated_noise_has_white_innovations():
    dt, count = 0.01, 20_000
    v = np.random.default_rng(1).standard_normal(count) / np.sqrt(dt)
    x = np.zeros(count)
    for k in range(count - 1):  # dx/dt = -x + 3 v
        x[k + 1] = np.exp(-dt) * x[k] + 3 * (1 - np.exp(-dt)) * v[k]
    estimate = at.kalmem((-1, 1, 1, 0, 0), 9, 1, 3, P0=0).run(dt * np.arange(count), x + v)
    assert_allclose(estimate.whitened[0], v * np.sqrt(dt), atol=0.02)


@pytest.mark.parametrize(("kind", "kernels"), CASES)
def test_a_spike_leaves_the_estimate_as_if_its_sample_were_missing(kind, kernels, monkeypatch):
    monkeypatch.setenv("ANISOTROPY_KERNELS", kernels)
    (gated, data), (plain, _) = tracker(kind, gate=0.9999), tracker(kind)
    spiked, gap = steady_record(), steady_record()
    spiked[150], gap[150] = 1e6, np.nan
    for method in ("run", "smooth"):
        found = getattr(gated, method)(**data(spiked))
        expected = getattr(plain, method)(**data(gap))
        assert np.flatnonzero(found.rejected).tolist() == [150] and expected.rejected is None
        for name in ("x", "P", "loglik"):
            assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-12)


@pytest.mark.parametrize("channels", [1, 2])
def test_the_gate_is_the_chi_square_quantile_of_the_channels_present(channels):
    est = at.kalmem((1, 1, [[0], [0]], 0, True), 1, np.eye(2), P0=1, gate=0.99)
    y = np.sqrt(chi2.ppf(0.99, channels) / channels) * np.array([[0.999, 1.001]] * 2)
    y[channels:] = np.nan
    assert_array_equal(est.run(None, y).rejected, [[False, True], [False, channels == 2]])


@pytest.mark.parametrize(("kind", "kernels"), CASES)
def test_after_a_true_jump_ten_samples_are_rejected_and_the_filter_follows(
    kind, kernels, monkeypatch
):
    monkeypatch.setenv("ANISOTROPY_KERNELS", kernels)
    est, data = tracker(kind, gate=0.9999)
    estimate = est.run(**data(steady_record() + 20 * (T >= 10)))
    assert np.flatnonzero(estimate.rejected).tolist() == list(range(100, 110))
    assert_allclose(estimate.x[:, -1], [20 + 0.1 * T[-1], 0.1], atol=0.05)


@pytest.mark.parametrize(("kind", "kernels"), CASES)
def test_a_heading_keeps_its_rate_through_pi_and_across_a_gap(kind, kernels, monkeypatch):
    monkeypatch.setenv("ANISOTROPY_KERNELS", kernels)
    (est, data), (plain, _) = tracker(kind, angles=[0]), tracker(kind)
    heading = 2.5 + 0.5 * T
    heading[100:190] = np.nan  # more than half a turn goes unseen
    for method in ("run", "smooth"):
        found = getattr(est, method)(**data((heading + np.pi) % (2 * np.pi) - np.pi))
        assert_allclose(found.x, getattr(plain, method)(**data(heading)).x, atol=1e-9)
        assert_allclose(found.x[1, 30:], 0.5, atol=0.005)


def test_two_compasses_on_either_side_of_pi_agree():
    est = at.kalmem((1, 1, [[1], [1]], 0, True), 1, 0.01 * np.eye(2), P0=1e6, angles=[0, 1])
    assert_allclose(est.run([0], [[3.1], [-3.1]]).x, np.pi)


def test_the_anomaly_of_an_angle_wraps():
    options = {"P0": 1e9, "angles": [0, 1], "anomalous": [1]}
    estimate = at.kalmem((1, 1, [[1], [1]], 0, True), 1, np.eye(2), **options).run([0], [[3], [-3]])
    assert_allclose(estimate.anomaly, 2 * np.pi - 6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_stream_gates_and_unwraps_as_a_run_does(kind):
    est, data = tracker(kind, angles=[0], gate=0.999)
    y = steady_record() + 3
    y[20], y[25], y[30:] = 1, np.nan, y[30:] + 2
    y = (y + np.pi) % (2 * np.pi) - np.pi
    estimate, stream = est.run(**data(y)), est.stream()
    for k in range(50):
        x = stream.step(t=T[k], **{"sample" if kind == "sampled" else "y": y[k]})
        assert_allclose(x, estimate.x[:, k], atol=1e-10)
        for name in ("innovation", "whitened", "rejected") if k else ():
            assert_allclose(getattr(stream, name), getattr(estimate, name)[:, k], atol=1e-9)
    assert_allclose(stream.loglik, est.run(**data(np.where(T < 4.95, y, np.nan))).loglik)


def test_the_plot_shows_each_size_in_its_band_and_the_autocorrelation():
    y = np.array([[1.0, -1, np.nan, 1, -1, 9], [2, np.nan, 0.5, 1, 1, 1]])
    est = at.kalmem((0, 1, [[0], [0]], 0, True), 1, np.eye(2), gate=0.999)
    plot = at.plots.innovations(est.run(None, y), lags=2)
    (sizes, rejected), (first, _) = plot.lines[:, 0]
    band = np.unique(plot.axes[0, 0].collections[0].get_paths()[0].vertices[:, 1])
    assert_allclose(sizes.get_ydata(), [5, 1, 0.25, 2, 2, 82])
    assert_allclose(band, np.sort(chi2.ppf([[0.025], [0.975]], [1, 2]).ravel()))
    assert_allclose(rejected.get_xdata(), [5])
    assert_allclose(first.get_ydata(), [-3 / 4, 2 / 4])


def test_the_plot_takes_every_sample_of_every_record_and_needs_innovations():
    est, _ = tracker("sampled")
    estimate = est.run([0, 30], None, samples=(T[::-1], np.ones((1, 3, len(T)))))
    assert len(at.plots.innovations(estimate).lines[0, 0][0].get_xdata()) == 3 * len(T)
    assert len(estimate.plot().lines[0, 0]) == 3
    assert_allclose(estimate.to_pandas().loc[2]["x[1]"], estimate.x[1, 2])
    with pytest.raises(ControlArgument, match="estimate must hold innovations"):
        at.plots.innovations(at.Estimate(T, T[None]))
