"""`fitnoise` against published fits, closed forms, and differences of the likelihood."""

import pickle
import re

import control
import numpy as np
import pytest
from control import ControlArgument
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.datasets import nile

import anisotropy_toolbox as at
from anisotropy_toolbox.kalman.fitting.likelihood import score
from anisotropy_toolbox.kalman.fitting.parameters import Parameters
from anisotropy_toolbox.kalman.records import read_record
from anisotropy_toolbox.kalman.result import KalmanEstimator
from tests.kalman.test_discrete import design, random_case

WALK = (1, 1, 1, 0, True)
W, V = np.random.default_rng(0).standard_normal((2, 2000))


@pytest.mark.parametrize("QN", [0.1, 1e7])
@pytest.mark.parametrize("RN", [1, 1e8])
def test_the_nile_has_its_published_variances_from_any_start(QN, RN):
    """These are the maximum-likelihood variances of the local level model with a diffuse start."""
    fit = at.fitnoise(WALK, None, nile.load().data.volume, QN=QN, RN=RN, P0=1e14)
    assert_allclose([fit.RN.item(), fit.QN.item()], [15098.5, 1469.2], atol=0.06)


def assert_exact_gradient(est, free, colour, t, y, u=None, samples=None):
    record, _ = read_record(est._problem, t, y, u, samples)
    times = [part.times for part in record.samples]
    parameters = Parameters(est._problem, free, colour, record.t, times)
    vector = np.random.default_rng(0).uniform(0, 0.1, len(parameters.labels))
    vector[parameters.is_variance] += 0.5

    def loglik(point):
        return np.sum(KalmanEstimator(parameters.at(point)).run(t, y, u, samples).loglik)

    found = score(parameters, vector, [record], False)
    slopes = [(loglik(vector + h) - loglik(vector - h)) / 2e-5 for h in 1e-5 * np.eye(len(vector))]
    assert_allclose(found.loglik, loglik(vector))
    assert_allclose(found.gradient, slopes, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("free", "colour", "options", "changes"),
    [
        ("full", 0, {}, {}),
        ("diagonal", 2, {"varying": True}, {}),
        ("diagonal", 0, {}, {"QN": np.ones((2, 2)), "NN": 0, "P0": 0}),
        ("scale", 1, {"m": 1}, {"P0": None}),
        ("diagonal", 0, {"m": 1, "p": 2}, {"P0": 0, "RN": np.diag([1, 0]), "NN": 0}),
    ],
)
def test_the_gradient_is_that_of_the_likelihood_in_discrete_time(free, colour, options, changes):
    case = {**random_case(1, **options), **changes}
    assert_exact_gradient(design(**case), free, colour, None, case["y"], case["u"])


@pytest.mark.parametrize(("colour", "NN", "P0"), [(0, None, None), (2, [[0.3], [0]], np.eye(2))])
def test_the_gradient_is_that_of_the_likelihood_in_continuous_time(colour, NN, P0):
    sensors = [at.Sensor([0, 1], [1, 2, 3], delays={0.4: [1, 0]}), at.Sensor([1, 1], 0.5)]
    plant = ([[0, 1], [-1, -0.5]], np.eye(2), [1, 0], 0, 0)
    est = at.kalmem(plant, np.eye(2), 0.3, NN, P0=P0, memory={1: [0, 1]}, sampled=sensors)
    samples = [([1.7, 0.5, 1.7], W[:3]), ([1, 2.2], V[:6].reshape(1, 3, 2))]
    assert_exact_gradient(est, "diagonal", colour, [0, 0.7, 1, 2, 2.5], W[:5], None, samples)


def test_pure_sensor_noise_has_the_sample_covariance_and_its_standard_errors():
    y = np.array([W, 1e3 * (W + V)])
    plant, expected = (0, 1, [[0], [0]], 0, True), y @ y.T / len(W)
    fit = at.fitnoise(plant, None, y, QN=1, RN=np.eye(2), free={"RN": "full"})
    variances = (expected**2 + np.outer(*[np.diag(expected)] * 2)) / len(W)  # Wishart's
    assert_allclose(fit.RN, expected, rtol=1e-6)
    assert_allclose(fit.stderr["RN"], np.sqrt(variances), rtol=1e-4)
    assert fit.QN == 1 and fit.stderr["QN"] == 0 and not fit.notes
    assert "RN[1, 0] = " in repr(fit)


def test_colour_recovers_an_autoregression_and_its_estimator_shows_the_plant_alone(tmp_path):
    w = lfilter([1], [1, -1.2, 0.5], W)
    y = lfilter([0, 1], [1, -0.5], w) + 0.3 * V
    fit = at.fitnoise((0.5, 1, 1, 0, True), None, y, QN=1, RN=1, colour=2)
    assert (np.abs(fit.colour - [1.2, -0.5]) < 3 * fit.stderr["colour"]).all()
    assert fit.stderr["colour"].max() < 0.06
    assert_allclose([fit.QN.item(), fit.RN.item()], [w.var(), 0.09], rtol=0.15)
    at.savedesign(tmp_path / "fit.mat", fit.estimator)
    for est in (at.loaddesign(tmp_path / "fit.mat"), pickle.loads(pickle.dumps(fit)).estimator):
        assert est.run(None, y).x.shape == (1, len(y)) and est.filter.noutputs == 2
        assert_allclose(est.run(None, y).loglik, fit.loglik)


def test_a_continuous_plant_gives_the_intensities_of_its_sampled_form():
    t, y = np.arange(500) / 10, np.cumsum(W[:500]) + V[:500]
    discrete = at.fitnoise(WALK, None, y, QN=1, RN=1, P0=1e9)
    walk, options = (0, 1, 1, 0, 0), {"QN": 1, "P0": 1e9}
    continuous = at.fitnoise(walk, t, y, RN=1, **options)
    sampled = at.fitnoise(
        walk, t, None, RN=None, sampled=at.Sensor(1, 1), samples=(t, y), **options
    )
    assert_allclose([continuous.QN, continuous.RN], [10 * discrete.QN, discrete.RN / 10], 1e-5)
    assert_allclose([sampled.QN, sampled.sampled.RN], [10 * discrete.QN, discrete.RN], 1e-5)
    assert_allclose(sampled.stderr["sampled"], discrete.stderr["RN"], 1e-3)


def test_a_gate_keeps_spikes_out_of_the_fit_without_shrinking_the_noise():
    spiked, gaps = np.cumsum(W) + V, np.cumsum(W) + V
    spiked[[50, 900]], gaps[[50, 900]] = [1e5, 200], np.nan
    found = at.fitnoise(WALK, None, spiked, QN=1, RN=1, P0=1e9, gate=0.95)
    expected = at.fitnoise(WALK, None, gaps, QN=1, RN=1, P0=1e9)
    assert_allclose([found.QN, found.RN], [expected.QN, expected.RN], rtol=0.03)
    assert found.estimator.run(None, spiked).rejected[0, 900]


@pytest.mark.parametrize(
    ("sys", "QN", "y", "message"),
    [
        (WALK, 1, (-1.0) ** np.arange(200), "QN goes to zero"),
        (WALK, 1, np.cumsum(np.cumsum(W)), "RN goes to zero"),
        (WALK, 1, np.full(50, 5.0), "QN goes to zero"),
        ((1, [1, 1], 1, 0, True), np.eye(2), np.cumsum(W) + V, r"cannot tell QN\[0, 0\] and QN\[1"),
        ((0, 1, 1, 0, True), 1, W, "cannot tell QN and RN apart"),
        ((1, [1, 0], 1, 0, True), np.eye(2), np.cumsum(W) + V, r"says nothing of QN\[1, 1\]"),
    ],
)
def test_what_the_log_cannot_tell_is_said(sys, QN, y, message):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        fit = at.fitnoise(sys, None, y, QN=QN, RN=1, P0=1e9)
    assert [str(warning.message) for warning in caught] == list(fit.notes)
    assert re.search(message, " ".join(fit.notes))
    assert np.isinf(fit.stderr["QN"][-1, -1]) == ("zero" not in message)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [1, 2]}, "y is too short: 2 measurements"),
        ({"y": [np.nan] * 9}, "y must hold some measurements"),
        ({"QN": -1}, "QN must be a positive semidefinite"),
        ({"RN": 0}, "RN must not be zero"),
        ({"gate": 1.5}, "gate must be a probability"),
        ({"colour": -1}, "colour must be at least 0"),
        ({"free": "all"}, "free must be one of"),
        ({"free": {"Q": "full"}}, "Each key of free"),
        ({"free": {}}, "free must name a covariance"),
        ({"y": W / 10, "NN": 0.5, "sys": (0.5, 1, 1, 0, True)}, "NN is too large"),
        ({"y": np.tile(W, 2), "delays": {1900: 1}}, "fitnoise can take"),
        ({"P0": None}, "P0 is required"),
    ],
)
def test_a_bad_fit_is_refused(arguments, message):
    with pytest.raises(ControlArgument, match=message):
        at.fitnoise(**{"sys": WALK, "t": None, "y": W, "QN": 1, "RN": 1, "P0": 1, **arguments})


def test_colour_fitted_to_measured_wind_holds_on_another_record(external_data):
    mast = control.ss([[0, 1], [-4, -0.2]], [[0], [1]], [[1, 0]], 0).sample(0.05)
    records = []
    for seed, name in enumerate(("wind_1245.dat", "wind_1300.dat")):
        wind = at.readlog(external_data / "records" / name)["Ux"].to_numpy()
        x = control.forced_response(mast, inputs=(wind - wind.mean()) / wind.std()).outputs
        records.append((x, x + 0.1 * np.random.default_rng(seed).standard_normal(len(x))))
    (_, first), (x, second) = records
    fit = at.fitnoise(mast, None, first, QN=1, RN=0.01, colour=1)
    error = np.sqrt(np.mean((fit.estimator.run(None, second).x[0] - x) ** 2))
    assert error <= 0.047
