"""The best of all linear filters, against closed forms, dense programmes and simulation."""

import control
import numpy as np
import pytest
from control import ControlArgument
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm, solve_discrete_lyapunov
from scipy.optimize import minimize, nnls

import anisotropy_toolbox as at
from anisotropy_toolbox.minimax.free.search import Search
from tests.minimax.references import RINGING, SPIRAL, random_plant, scalar_pair

LAG, I2 = (-1, 1, 1, 0), np.eye(2)
MASS = (np.array([[0.0, 1], [0, 0]]), *RINGING[1:])


def free(*arguments, **options):
    return at.minimaxfilt(*arguments, form="free", **options)


def sampled(seed, slowest, n=3, p=2):
    A, G, C, _ = random_plant(seed, n, p, slowest)
    return expm(A / 2), G, C, 0, 0.5


def test_the_measured_quantity_itself_takes_a_static_gain():
    filt, _, risk, info = free(LAG, 1, 0.3)
    assert (filt.nstates, filt.D.item()) == (0, pytest.approx(0.5 / 0.8))
    assert (risk, info.lower, info.attained) == pytest.approx((0.1875,) * 3)
    assert info.risks == pytest.approx(dict.fromkeys(["bias", "markov", "any"], 0.1875))


def test_the_papers_pair_has_a_better_filter_than_the_papers():
    a, q, d = 0.7, 1.3, 2.1
    s = q / (2 * a)
    risk = free(scalar_pair(a), q * I2, d, L=[1, 0]).risk
    assert risk == pytest.approx(s - s * s / (2 * s + d)) == pytest.approx(0.710676, abs=5e-7)
    papers = at.minimaxfilt(scalar_pair(a), q * I2, d, L=I2 / 2**0.5).risk
    assert papers == pytest.approx(0.825923, abs=5e-7)


def test_a_discrete_oscillator_takes_two_taps():
    design = at.minimaxfilt(SPIRAL, 1, 0.5, L=[0, 1])
    assert (design.form, design.risk) == ("free", pytest.approx(2.636734, abs=5e-7))
    response = control.impulse_response(design.filter, np.arange(30)).outputs
    assert np.flatnonzero(response).tolist() == [0, 4]


@pytest.mark.parametrize("plant", [(0, 1, 1, 0), (1, 1, 1, 0, True), (2, 1, 1, 0)])
def test_a_state_that_wanders_off_is_best_read_from_the_sensor(plant):
    design = free(plant, 1, 0.3)
    assert (design.risk, design.K.values.item()) == pytest.approx((0.3, 1))
    assert design.filter.poles().real.max() < (1 if design.filter.dt else 0)


def test_a_noisy_random_walk_costs_the_kalman_risk_and_the_bound():
    assert free((0, 1, 1, 0), 4, 0.3, r=0.25).risk == pytest.approx(1 + 0.3, rel=2e-4)


def test_without_bounded_errors_it_is_the_kalman_filter():
    A, G, C, *_ = plant = sampled(0, 0.2)
    P = control.dlqe(A, np.eye(3), C, (G @ G.T + (G @ G.T).T) / 2, 0.3 * I2)[1]
    P -= P @ C.T @ np.linalg.solve(C @ P @ C.T + 0.3 * I2, C @ P)
    np.testing.assert_allclose(free(plant, np.eye(3), 0, r=0.3).info.P, P, rtol=1e-8)


def moments(plant, r, lags):
    """The covariances of the state, of it with the measurements, and of the measurements."""
    A, G, C, *_ = plant
    X = solve_discrete_lyapunov(A, G @ G.T)
    cross = [np.linalg.matrix_power(A, k) @ X @ C.T for k in range(lags)]
    blocks = [[C @ cross[abs(j - i)] for j in range(lags)] for i in range(lags)]
    R = np.block([[b if j >= i else b.T for j, b in enumerate(r)] for i, r in enumerate(blocks)])
    return X, np.hstack(cross), R + r * np.eye(len(R))


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.2]))
def test_one_row_meets_a_dense_least_squares_programme(seed, r):
    plant, d = sampled(seed, -0.3), np.array([0.2, 0.7])
    X, cross, R = moments(plant, r, 40)
    root = np.linalg.cholesky(R)
    target = np.r_[np.linalg.solve(root, cross[0]), 0]
    matrix = np.vstack([np.hstack([root.T, -root.T]), np.tile(np.sqrt(d), 80)])
    best = X[0, 0] - target @ target + nnls(matrix, target, maxiter=10**4)[1] ** 2
    design = free(plant, np.eye(3), d, r=r, L=[1, 0, 0])
    assert design.risk == pytest.approx(best, rel=2e-4)
    assert best * (1 - 1e-3) <= design.info.lower <= best * (1 + 1e-9)


def test_several_rows_meet_a_dense_programme_and_report_the_gap():
    X, cross, R = moments(SPIRAL, 0.1, 12)

    def risk(flat):
        H = flat.reshape(cross.shape)
        sizes = np.sqrt((H**2).sum(axis=0) + 1e-12)
        value = np.trace(X) + np.vdot(H @ R - 2 * cross, H) + 0.5 * sizes.sum() ** 2
        return value, (2 * (H @ R - cross) + sizes.sum() * H / sizes).ravel()

    design = free(SPIRAL, 1, 0.5, r=0.1)
    assert design.risk == pytest.approx(minimize(risk, 0 * cross.ravel(), jac=True).fun, rel=1e-5)
    assert design.info.converged
    assert design.info.lower <= design.info.attained < design.risk
    assert f"gap {100 * (design.risk / design.info.lower - 1):.2f} %" in str(design)


def simulated_risk(design, plant, t):
    """Run the filter on its worst error, and on an impulse of each white noise."""
    A, G, C, _, *dt = plant
    step, p = 1 if dt else t[1], len(C)

    def run(y):
        return design.run(t, y).z[0]

    # Continuous signals are joined linearly, so a unit sample must have one before it.
    kernels = np.array([run(np.outer(sensor, t == t[1]))[1:] for sensor in np.eye(p)])
    worst = np.sqrt(design.d)[:, None] * np.sign(kernels[:, ::-1])
    risk = (
        run(np.pad(worst, ((0, 0), (1, 0))))[-1] ** 2 + np.vdot(design.r @ kernels, kernels) / step
    )
    for start in G.T:
        x = control.initial_response(control.ss(A, G, np.eye(len(A)), 0, *dt), t, start).states
        squares = ((design.L @ x)[0] - run(C @ x)) ** 2
        risk += squares.sum() if dt else np.trapezoid(squares, t)
    return risk


@pytest.mark.parametrize(
    ("plant", "d", "r", "span"),
    [
        (SPIRAL, 0.5, 0, 200),
        (sampled(1, 0.05), [0.3, 1], [0, 0.2], 100),
        (sampled(2, -0.2), [0, 1], 0.2, 100),
        (RINGING, 0.5, 0, 60),
        (RINGING, 0.5, 0.3, 60),
        (MASS, 0.5, 0, 10),
        (random_plant(1, 3, 2, 0.2), [0.3, 1], [0.3, 0], 20),
        (random_plant(3, 3, 2), [0, 1], 0.5, 20),
    ],
)
def test_the_worst_error_attains_the_guarantee(plant, d, r, span):
    discrete = len(plant) == 5
    design = free(plant, np.eye(plant[1].shape[1]), d, r=r, L=np.eye(len(plant[0]))[-1])
    t = np.arange(span) * plant[4] if discrete else np.linspace(0, span, 8001)
    assert simulated_risk(design, plant, t) == pytest.approx(
        design.risk, 1e-6 if discrete else 5e-3
    )
    assert design.info.lower <= design.risk <= 1.001 * design.info.lower


def test_random_errors_of_the_worst_signs_attain_the_guarantee():
    design, rng = free(SPIRAL, 1, 0.5, r=0.1, L=[0, 1]), np.random.default_rng(0)
    A, G, C, *_ = SPIRAL
    signs, blocks = np.sign(design.K.values[0, 0, ::-1]), 4000
    e = np.outer(rng.standard_normal(blocks), signs * 0.5**0.5).ravel()
    x = control.forced_response(control.ss(A, G, C, 0, 1), U=rng.standard_normal(len(e))).states
    z = design.run(None, x[0] + e + 0.1**0.5 * rng.standard_normal(len(e))).z[0]
    errors = (x[1] - z).reshape(blocks, -1)[:, -1]
    assert np.mean(errors**2) == pytest.approx(design.risk, rel=3.5 * (2 / blocks) ** 0.5)


@pytest.mark.parametrize(("plant", "r"), [(RINGING, 0.1), (MASS, 0.1)])
def test_no_observer_is_better(plant, r):
    for L in ([0, 1], I2):
        assert free(plant, 1, 0.5, r=r, L=L).risk < at.minimaxfilt(plant, 1, 0.5, r=r, L=L).risk


def test_the_other_classes_have_their_dense_risks():
    design = free(SPIRAL, 1, 0.5, L=[0, 1])
    h, lags = design.K.values[0, 0], np.abs(design.K.lags[:, None] - design.K.lags)
    white = design.risk - 0.5 * np.abs(h).sum() ** 2
    markov = max(h @ pole**lags @ h for pole in np.linspace(0, 1, 1001))
    assert design.info.risks["bias"] == pytest.approx(white + 0.5 * h.sum() ** 2)
    assert design.info.risks["markov"] == pytest.approx(white + 0.5 * markov)


def test_a_constant_that_no_noise_drives_is_averaged_out():
    # With y = x + b, the filter is y less its long mean, so the error counts twice.
    design = free((np.diag([0.0, 1]), [[1], [0]], [[1, 1]], 0, 1), 0.5, 0.1, L=[1, 0])
    assert design.risk == pytest.approx(0.5 * 0.4 / (0.5 + 0.4), rel=1e-3)


def test_a_constant_drift_is_learnt_at_no_cost():
    # A gyro's bias feeds the angle, a random walk.
    gyro = ([[0, 1e-3], [0, 0]], [[1], [0]], [[1, 0]], 0)
    known = free((0, 1, 1, 0), 1, 0.3, r=0.25).risk
    design = free(gyro, 1, 0.3, r=0.25, L=[1, 0])
    assert design.info.lower <= known == pytest.approx(0.5 + 0.3, rel=2e-4)
    assert design.risk <= 1.001 * design.info.lower


@pytest.mark.parametrize("dt", [0, 0.1])
def test_an_unstable_common_mode_needs_a_difference(dt):
    one = (bool(dt) * 1.0, 1, 1, 0, dt)
    with pytest.raises(at.InfeasibleError, match="weighs only what is measured"):
        free(at.relative(one, one), I2, 0.3)
    design = free(at.relative(one, one), I2, 0.3, L=[1, -1])
    assert design.risk == pytest.approx(0.3)
    assert design.run([0, 0.1], [5, 7]).z == pytest.approx(np.array([[5, 7]]))


def test_the_design_does_not_depend_on_units():
    A, G, C, _ = random_plant(5)
    plain = free((A, G, C, 0), np.eye(3), 0.3, r=[0.05, 0], L=[1, 0, 0])
    x, y, rate = np.array([1e-6, 1, 1e5]), np.array([1e4, 1e-7]), 1e3
    plant = rate * A * x[:, None] / x, G * x[:, None], y[:, None] * C / x, 0
    scaled = free(plant, rate * np.eye(3), 0.3 * y**2, r=[5e3, 0], L=[1e6, 0, 0])
    assert scaled.risk == pytest.approx(plain.risk, rel=3e-4)


def test_a_search_that_runs_out_of_stages_says_so(monkeypatch):
    best = free(RINGING, 1, 0.01, r=10, L=[1, 0]).risk
    monkeypatch.setattr(Search, "_most_stages", lambda self: 22)
    with pytest.warns(UserWarning, match="holds, but a filter with a risk down to"):
        design = free(RINGING, 1, 0.01, r=10, L=[1, 0])
    assert not design.info.converged
    assert design.info.lower < best < design.risk


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (LAG, {"form": "fir"}, "form must be one of"),
        (LAG, {"form": "free", "T": 1}, 'Give form="observer" for T'),
        (LAG, {"form": "free", "noise": "bias"}, 'is for noise="any"'),
        (SPIRAL, {"noise": "markov"}, "Give a continuous sys"),
        (SPIRAL, {"form": "observer"}, 'with form="free"'),
    ],
)
def test_a_form_that_does_not_fit_is_named(plant, options, message):
    with pytest.raises(ControlArgument, match=message):
        at.minimaxfilt(plant, 1, 1, **options)


@pytest.mark.parametrize("plant", [LAG, (0, 1, 1, 0)])
def test_a_runaway_gain_names_the_free_form(plant):
    with pytest.raises(at.InfeasibleError, match='form="free"'):
        at.minimaxfilt(plant, 1, 0.2)


@pytest.mark.parametrize("options", [{}, {"noise": "bias"}, {"T": 2}])
def test_an_observer_that_a_static_gain_beats_says_so(options):
    text = str(at.minimaxfilt(LAG, 1, 2, **options))
    assert f"static gain on y beats this observer, with risk {0.5 * 2 / 2.5:g}" in text
    assert 'form="free"' in text


def test_an_observer_that_no_static_gain_beats_is_silent():
    assert "static" not in str(at.minimaxfilt(LAG, 1, 2, r=0.1))
    assert "static" not in str(at.minimaxfilt(RINGING, 1, 2, noise="bias"))
