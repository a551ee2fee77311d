import math
import pickle
from pathlib import Path

import control
import numpy as np
import pytest
from control import ControlArgument, ControlDimension
from hypothesis import given, settings
from hypothesis import strategies as st

import anisotropy_toolbox as at

MASS = ([[0, 1], [0, 0]], [0, 1], [1, 0], 0, 0)
MAST = control.c2d(control.ss([[0, 1], [-4, -0.2]], [[0], [1]], [[1, 0]], 0), 0.05)
FIELDS = ("x", "z", "P", "innovation", "whitened", "loglik")


def tracker(a, **options):
    """Sampled at 100 Hz, with the acceleration variance 100 and the sensor deviation 0.02."""
    options = {"Cz": [1, 0], "P0": np.eye(2), **options}
    return at.anikalman(MASS, 100 * 0.01, 0.02**2 * 0.01, a, dt=0.01, **options)


def track(steps, seed=0):
    rng = np.random.default_rng(seed)
    sampled = control.c2d(control.ss(*MASS), 0.01)
    position = at.simulate(sampled, 10 * rng.standard_normal(steps)).outputs.ravel()
    return position, position + 0.02 * rng.standard_normal(steps)


def general(seed):
    """A stable plant with a known input, noise feedthrough and correlated noises."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((3, 3))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    sys = (A, rng.standard_normal((3, 3)), rng.standard_normal((2, 3)), rng.normal(size=(2, 3)), 1)
    factor = rng.standard_normal((4, 4)) + 2 * np.eye(4)
    joint = factor @ factor.T
    return sys, (joint[:2, :2], joint[2:, 2:]), joint[:2, 2:], factor


def error_system(est, sys, factor):
    """From the whitened noise to the error of the steady filter, by python-control's algebra."""
    A, B, C, D, dt = sys
    noise = np.vstack([np.zeros((3, 4)), D[:, 1:] @ factor[:2] + factor[2:]])
    plant = control.ss(A, B[:, 1:] @ factor[:2], np.vstack([np.eye(3), C]), noise, dt)
    return plant[:3, :] - est.filter[2:, 1:] * plant[3:, :]


def test_level_zero_is_the_kalman_filter_of_the_sampled_plant():
    sys = control.ss([[0, 1], [-2, -0.3]], [[0, 1], [1, 0.5]], [[1, 0]], [[0.1, 0.2]])
    rng = np.random.default_rng(0)
    y, u = rng.standard_normal((2, 60))
    y[20:30] = np.nan
    ours = at.anikalman(sys, 2, 0.5, 0, 0.3, dt=0.1)
    expected = at.kalmem(control.c2d(sys, 0.1), 20, 5, 3)
    for method in ("run", "smooth"):
        one, other = (getattr(est, method)(None, y, u) for est in (ours, expected))
        for name in FIELDS:
            np.testing.assert_allclose(getattr(one, name), getattr(other, name), atol=1e-9)
    assert ours.rms == pytest.approx(math.sqrt(np.trace(expected.Z)), rel=1e-9)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([0.05, 0.5, 5]))
def test_it_settles_on_a_filter_whose_worst_error_is_rms(seed, a):
    sys, noises, NN, factor = general(seed)
    est = at.anikalman(sys, *noises, a, NN)
    assert est.rms == pytest.approx(2 * est.design.gamma, rel=1e-6)
    assert 2 * at.anorm(error_system(est, sys, factor), a) == pytest.approx(est.rms, rel=1e-6)
    assert np.trace(est.Z) == pytest.approx(est.rms**2, rel=1e-3)
    signals = np.random.default_rng(seed).standard_normal((3, 3000))
    estimate = est.run(None, signals[1:], signals[0], covariance=False)
    steady = np.asarray(at.simulate(est.filter, signals).outputs)[:, -50:]
    ours = np.vstack([estimate.z, estimate.x])[:, -50:]
    assert np.abs(ours - steady).max() < 1e-6 * np.abs(steady).max()


@pytest.mark.parametrize("a", [50, math.inf])
def test_a_large_level_gives_the_h_infinity_filter(a):
    # A constant sensor error cannot be told from the position, and repeating y is no worse.
    assert tracker(a).rms == pytest.approx(0.02 * math.sqrt(2), rel=1e-5)


@pytest.mark.parametrize("P0", [None, np.zeros((2, 2)), 1e12 * np.eye(2)])
def test_at_a_large_level_the_start_keeps_the_guarantee(P0):
    load, sensor = np.random.default_rng(0).standard_normal((2, 2000))
    position = np.ravel(at.simulate(MAST, load).outputs)
    est = at.anikalman(MAST, 1, 0.01, math.inf, Cz=[1, 0], P0=P0)
    assert np.std(est.run(None, position + 0.1 * sensor).x[0] - position) < est.rms


@pytest.mark.parametrize("P0", [np.zeros((2, 2)), np.diag([1e-4, 50]), 1e12 * np.eye(2)])
def test_the_first_covariance_is_the_prior(P0):
    first = at.anikalman(MAST, 1, 0.01, 0.3, P0=P0).run(None, [np.nan]).P[:, :, 0]
    np.testing.assert_allclose(first, P0, rtol=1e-9, atol=1e-14 * (1 + P0.max()))


def test_the_estimated_output_leaves_out_the_sensor_noise():
    estimate = at.anikalman(MAST, 1, 0.01, 1).run(None, track(50)[1])
    np.testing.assert_allclose(estimate.z, estimate.x[:1], atol=1e-12)


def test_the_noise_has_as_many_channels_as_its_rank():
    direction = np.array([[0.1], [0.7]])
    both = control.ss(MAST.A, np.eye(2), MAST.C, 0, MAST.dt)
    single = control.ss(MAST.A, direction, MAST.C, 0, MAST.dt)
    singular = at.anikalman(both, direction @ direction.T, 0.01, 0.4)
    assert singular.rms == pytest.approx(at.anikalman(single, 1, 0.01, 0.4).rms, rel=1e-7)
    assert singular.rms == pytest.approx(singular.design.gamma * math.sqrt(2))


@pytest.mark.parametrize("a", [0.1, 1, 5])
def test_one_fix_a_second_costs_little_more_than_for_the_kalman_filter(a):
    position, y = track(40000)
    y[np.arange(len(y)) % 100 > 0] = np.nan
    estimate = tracker(a).run(None, y)
    error = np.sqrt(np.mean((estimate.x[0] - position)[300:] ** 2))
    assert error < 0.55
    assert np.sqrt(estimate.P[0, 0, 300:].mean()) > 0.8 * error


def test_a_distant_start_is_right_from_the_first_fix():
    position, y = track(200)
    estimate = tracker(1, P0=1e8 * np.eye(2)).run(None, y + 5000)
    assert np.abs(estimate.x[0] - position - 5000).max() < 0.1


@pytest.mark.parametrize("a", [0.1, 1, math.inf])
@pytest.mark.parametrize("Cz", [None, [1, 0]])
def test_a_constant_gyro_bias_is_learned(a, Cz):
    rng, steps, dt = np.random.default_rng(0), 60000, 0.01
    gyro = ([[1, -dt], [0, 1]], [[dt, -dt], [0, 0]], [1, 0], 0, dt)
    rate = 0.02 + 0.01 * rng.standard_normal(steps)
    est = at.anikalman(gyro, 0.01**2, 0.05**2, a, Cz=Cz, P0=np.diag([1, 0.01]))
    estimate = est.run(None, 0.05 * rng.standard_normal(steps), rate)
    assert estimate.x[1, -1] == pytest.approx(0.02, rel=0.01)


def test_a_drifting_state_that_nothing_shows_is_no_obstacle():
    speedometer = ([[1, 0.1], [0, 0.9]], [0, 1], [0, 1], 0, 0.1)
    est = at.anikalman(speedometer, 1, 1, 0.3, Cz=[0, 1], P0=np.eye(2))
    alone = at.anikalman((0.9, 1, 1, 0, 0.1), 1, 1, 0.3, P0=1)
    y = track(30)[1]
    assert est.rms == pytest.approx(alone.rms, rel=1e-7)
    np.testing.assert_allclose(est.run(None, y).x[1], alone.run(None, y).x[0], atol=1e-5)
    with pytest.raises(at.InfeasibleError, match="Cz"):
        at.anikalman(speedometer, 1, 1, 0.3, P0=np.eye(2))


@pytest.mark.parametrize("a", [0.3, 5])
def test_the_gate_takes_a_spike_for_a_gap_and_spares_ordinary_noise(a):
    y = track(3000)[1]
    y[1000:1100] = np.nan
    spiked, blanked = y.copy(), y.copy()
    spiked[500], blanked[500] = y[500] + 5, np.nan
    gated = tracker(a, gate=1 - 1e-6).run(None, spiked)
    expected = tracker(a).run(None, blanked)
    assert np.flatnonzero(gated.rejected).tolist() == [500]
    np.testing.assert_allclose(gated.x, expected.x, atol=1e-9)
    np.testing.assert_allclose(gated.P, expected.P, rtol=1e-7)


def test_a_heading_turns_through_pi():
    heading = np.angle(np.exp(1j * (3 + 0.1 * 0.01 * np.arange(1000))))
    rate = tracker(0.3, angles=[0], x0=[3, 0.1]).run(None, heading).x[1]
    np.testing.assert_allclose(rate, 0.1, atol=1e-8)


def test_the_stream_and_many_records_give_what_one_run_gives():
    sys, noises, NN, _ = general(1)
    est, rng = at.anikalman(sys, *noises, 3, NN), np.random.default_rng(0)
    y, u = rng.standard_normal((2, 2, 40)), rng.standard_normal(40)
    y[rng.random(y.shape) < 0.3] = np.nan
    many, one, stream = est.run(None, y, u), est.run(None, y[:, 1], u), est.stream()
    np.testing.assert_allclose(many.x[:, 1], one.x, atol=1e-10)
    np.testing.assert_allclose(many.P[:, :, 1], one.P, atol=1e-10)
    for k in range(40):
        np.testing.assert_allclose(stream.step(y[:, 1, k], u[k]), one.x[:, k], atol=1e-10)
        np.testing.assert_allclose(stream.P, one.P[:, :, k], atol=1e-10)
    whole = est.run(None, np.zeros((2, 5)), 0).P
    np.testing.assert_allclose(est.covariance(np.arange(5)), whole, atol=1e-10)


def test_smoothing_is_least_squares_under_the_worst_noise():
    est = at.anikalman(MAST, 1, 0.01, 0.5, P0=np.zeros((2, 2)))
    steps, y = 25, track(25)[1]
    shaping = at.worstcase(est.design.error, 0.5).filter
    powers = [np.linalg.matrix_power(shaping.A, k) for k in range(600)]
    impulse = np.array([shaping.D, *(shaping.C @ power @ shaping.B for power in powers)])
    lags = [
        np.einsum("kij,klj->il", impulse[d:], impulse[: len(impulse) - d]) for d in range(steps)
    ]
    noise = np.block(
        [[lags[i - j] if i >= j else lags[j - i].T for j in range(steps)] for i in range(steps)]
    )
    X = np.zeros((steps, 2, 2 * steps))  # Each state as a function of all the noises.
    for k in range(1, steps):
        X[k] = MAST.A @ X[k - 1]
        X[k, :, 2 * k - 2] += MAST.B[:, 0]
    Y = X[:, 0] + 0.1 * np.eye(2 * steps)[1::2]
    expected = X @ noise @ Y.T @ np.linalg.solve(Y @ noise @ Y.T, y)
    np.testing.assert_allclose(
        est.smooth(None, y).x, expected.T, atol=1e-3 * np.abs(expected).max()
    )


@pytest.mark.parametrize("options", [{"a": 0}, {"a": 0.4, "gate": 0.99, "angles": [1]}])
def test_it_is_saved_and_pickled_whole(options, tmp_path):
    sys, noises, NN, _ = general(2)
    est = at.anikalman(sys, *noises, NN=NN, x0=[1, 2, 3], **options)
    at.savedesign(tmp_path / "est.mat", est)
    signals = 5 * np.random.default_rng(0).standard_normal((3, 30))
    expected = est.run(None, signals[1:], signals[0])
    for copy in (at.loaddesign(tmp_path / "est.mat"), pickle.loads(pickle.dumps(est))):
        assert repr(copy) == repr(est) and copy.design.gamma == est.design.gamma
        found = copy.run(None, signals[1:], signals[0])
        for name in FIELDS:
            np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-10)


def test_signals_keep_their_names():
    names = {"states": ["pos", "vel"], "inputs": ["force", "wind"], "outputs": ["gps"]}
    sys = control.ss(MAST.A, np.hstack([MAST.B, MAST.B]), MAST.C, 0, MAST.dt, **names)
    est = at.anikalman(sys, 1, 0.01, 0.2)
    assert est.filter.input_labels == ["force", "gps"]
    assert est.filter.output_labels == ["gps_e", "pos_e", "vel_e"]
    assert est.filter.state_labels == ["pos_e", "vel_e"]
    assert est.design.filter.output_labels == ["pos_hat", "vel_hat"]


def test_with_a_link_it_runs_the_switched_filter_that_rms_is_for(tmp_path):
    link = at.Link(0.8, 5)
    est = at.anikalman(MASS, 0.1, 0.004, 0.3, dt=0.1, Cz=[1, 0], P0=np.zeros((2, 2)), link=link)
    plant = ([[1, 0.1], [0, 1]], [[0.005, 0], [0.1, 0]], [[1, 0], [1, 0]], [[0, 0], [0, 0.2]], 0.1)
    error = at.errorsys(plant, 1, est.design.filter, link=link)
    assert est.rms == pytest.approx(math.sqrt(2) * at.anorm(error, 0.3), rel=1e-6)
    y = track(100)[1]
    y[[5, 20, 21, 22, 23, 24, 50]] = np.nan
    at.savedesign(tmp_path / "est.mat", est)
    for each in (est, at.loaddesign(tmp_path / "est.mat")):
        np.testing.assert_allclose(each.run(None, y).x[:1], est.design.run(y).z, atol=1e-12)


def test_with_a_link_the_kalman_filter_finds_the_start_and_screens_the_data():
    options = {"angles": [0], "gate": 1 - 1e-6, "P0": np.diag([10, 10])}
    est, rng = tracker(0.3, link=at.Link(0.8), **options), np.random.default_rng(0)
    heading, y = (each + 3 for each in track(600))
    y[rng.random(600) < 0.2] = np.nan
    y[:90], y[300], y[100] = np.nan, heading[300] + 1, heading[100]
    wrapped = np.angle(np.exp(1j * y))
    estimate, stream = est.run(None, wrapped), est.stream()
    assert np.abs(np.angle(np.exp(1j * (estimate.x[0] - heading))))[100:].max() < 0.1
    y[300] = np.nan
    late = estimate.x[0, -100:] - est.design.run(y[100:], x0=[3, 0]).z[0, -100:]
    np.testing.assert_allclose(np.exp(1j * late), 1, atol=1e-9)
    np.testing.assert_allclose([stream.step(each) for each in wrapped], estimate.x.T, atol=1e-9)
    many = est.run(None, np.stack([0 * wrapped, wrapped])[None])
    np.testing.assert_allclose(many.x[:, 1], estimate.x, atol=1e-9)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"dt": None}, ControlArgument, "dt is required"),
        ({"dt": -1}, ControlArgument, "dt must be a positive"),
        ({"sys": MAST}, ControlArgument, "dt must be left out"),
        ({"P0": None}, ControlArgument, "P0 is required"),
        ({"a": -1}, ControlArgument, "^a must"),
        ({"RN": None}, ControlArgument, "^RN must"),
        ({"QN": lambda t: 1}, ControlArgument, "QN must not vary"),
        ({"QN": 0, "RN": 0}, ControlArgument, "both be zero"),
        ({"Cz": [1, 0, 0]}, ControlDimension, "^Cz must"),
        ({"Cz": [0, 0]}, ControlArgument, "^Cz must"),
        ({"gate": 2}, ControlArgument, "^gate must"),
        ({"sys": at.dropout(MAST, 0.9, [0]), "dt": None}, ControlArgument, "NaN"),
    ],
)
def test_bad_arguments_are_named(change, error, words):
    arguments = {"sys": MASS, "QN": 1, "RN": 1, "a": 0.1, "dt": 0.1, "P0": np.eye(2)}
    with pytest.raises(error, match=words):
        at.anikalman(**arguments | change)


def test_a_poor_link_still_hands_over_to_the_switched_filter():
    # With so few samples the variances stay far above those that a complete record would leave.
    est = at.anikalman(MASS, 1e-3, 0.04, 0, dt=0.1, Cz=[1, 0], P0=np.eye(2), link=at.Link(0.2))
    rng = np.random.default_rng(0)
    y = np.where(rng.random(3000) < 0.2, rng.standard_normal(3000), np.nan)
    np.testing.assert_allclose(est.run(None, y).x[0, -99:], est.design.run(y).z[0, -99:], atol=1e-8)


@pytest.mark.parametrize("link", [None, at.Link(0.7, 3)])
def test_the_units_of_the_states_do_not_matter(link):
    y = np.random.default_rng(0).standard_normal(60)
    y[30:33], found = np.nan, []
    for units in (np.ones(2), np.array([1e6, 1e-6])):
        sys = (np.outer(units, 1 / units) * MASS[0], units * MASS[1], MASS[2] / units, 0, 0)
        options = {"dt": 0.1, "Cz": [1, 1] / units, "P0": np.diag(units**2), "link": link}
        found.append(at.anikalman(sys, 1, 1e-3, 0.3, **options).run(None, y).x.T / units)
    np.testing.assert_allclose(*found, atol=1e-6)


def test_states_are_picked_by_name():
    sys = control.ss(MAST, states=["pos", "vel"])
    expected = at.anikalman(sys, 1, 0.01, 0.2, Cz=[0, 1]).rms
    assert [at.anikalman(sys, 1, 0.01, 0.2, Cz=Cz).rms for Cz in ("vel", ["vel"])] == [expected] * 2


def test_one_record_of_y_goes_with_many_of_u():
    est = at.anikalman((0.9, [1, 1], 1, [0, 0], 1), 1, 1, 0.3, link=at.Link(0.8))
    y, u = np.array([1, np.nan, 2, 3]), np.arange(8.0).reshape(1, 2, 4)
    np.testing.assert_allclose(est.run(None, y, u).x[:, 1], est.run(None, y, u[:, 1]).x)


def test_the_simulated_worst_error_is_rms():
    est = at.anikalman(MAST, 1, 0.01, 0.3, Cz=[1, 0])
    worst = at.montecarlo(est, 50, 400, confidence=0.999, rng=0).loc["worst"]
    assert worst.low < est.rms == worst.guarantee < worst.high


def test_a_design_in_place_of_a_system_is_told_which_part_to_pass():
    with pytest.raises(ControlArgument, match=r"Pass its \.filter or \.design\.error"):
        at.anorm(at.anikalman(MAST, 1, 0.01, 0), 0.3)


@pytest.mark.parametrize(("name", "link"), [("plain", None), ("link", at.Link(0.8, 5))])
def test_a_file_of_version_2_loads(name, link):
    saved = at.loaddesign(Path(__file__).with_name(f"anikalman_{name}_version2.mat"))
    options = {"Cz": [1, 0], "x0": [1, 0], "P0": np.eye(2), "gate": 0.9999, "link": link}
    fresh = at.anikalman(
        (MASS[0], [[0, 0], [1, 1]], [1, 0], 0, 0), 0.1, 0.004, 0.3, dt=0.1, **options
    )
    assert saved.rms == pytest.approx(math.sqrt(2) * at.anorm(saved.design.error, 0.3))
    assert saved.rms == pytest.approx(fresh.rms, rel=1e-5)
    y, u = np.cos(0.1 * np.arange(60)), np.full(60, 0.1)
    y[[10, 30, 31, 32]], y[40] = np.nan, 50
    found, expected = saved.run(None, y, u), fresh.run(None, y, u)
    assert np.flatnonzero(found.rejected).tolist() == [40]
    np.testing.assert_allclose(found.x, expected.x, atol=2e-3)
    np.testing.assert_allclose(found.P, expected.P, rtol=1e-3, atol=1e-6)
