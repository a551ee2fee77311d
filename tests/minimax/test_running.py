import math

import control
import numpy as np
import pytest
from control import ControlArgument, ControlDimension
from scipy.integrate import solve_ivp

import anisotropy_toolbox as at

A = np.array([[0, 1], [-1, -0.5]])
B, C, D = np.array([[1.0, 0], [0.5, 1]]), np.eye(2), np.array([[0.3, 0], [0, 0]])
PLANT = control.ss(A, B, C, D, states=["p", "v"], inputs=["push", "w"], outputs=["gps", "log"])
RNG = np.random.default_rng(0)
TIMES = np.sort(np.r_[0, RNG.uniform(0, 2, 10), 2])
U, Y = RNG.standard_normal(12), RNG.standard_normal((2, 12))
Y[0, 4] = Y[:, 8] = np.nan


def swaying(t):
    return A * (1 + 0.5 * math.sin(3 * t))


@pytest.fixture(scope="module", params=["steady", "varying gain", "varying plant"])
def case(request):
    options = {"r": 0.1, "noise": "bias", "P0": np.eye(2)}
    if request.param == "varying plant":
        return at.minimaxfilt((swaying, B, C, D, 0), 1, 0.5, T=2, **options), swaying
    if request.param == "varying gain":
        options |= {"T": 2, "varying": True, "knots": 4}
    return at.minimaxfilt(PLANT, 1, 0.5, **options), lambda t: A


@pytest.mark.parametrize("hold", [False, True])
def test_run_solves_the_filter_equation_on_irregular_times_with_gaps(case, hold):
    design, dynamics = case
    expected = [np.array([1.0, -2])]

    def slope(t, x, k, nearest):
        part = (t - TIMES[k]) / (TIMES[k + 1] - TIMES[k])
        u = U[k] if hold else U[k] + part * (U[k + 1] - U[k])
        y = Y[:, k] + part * (Y[:, k + 1] - Y[:, k])
        y = np.where(np.isnan(y), Y[:, nearest], y)
        K = design.K(t) if callable(design.K) else design.K
        return dynamics(t) @ x + B[:, 0] * u + K @ np.nan_to_num(y - C @ x - D[:, 0] * u)

    for k in range(11):
        x, edges = expected[-1], np.linspace(*TIMES[k : k + 2], 3)
        for half in (0, 1):
            options = {"args": (k, k + half), "rtol": 1e-11, "atol": 1e-12}
            x = solve_ivp(slope, edges[half : half + 2], x, **options).y[:, -1]
        expected.append(x)
    estimate = design.run(TIMES, Y, U, x0=[1, -2], hold=hold)
    assert estimate.x == pytest.approx(np.transpose(expected), abs=1e-8)
    assert (estimate.missing == np.isnan(Y)).all()


@pytest.mark.parametrize("hold", [False, True])
def test_the_stream_agrees_with_run(case, hold):
    stream = case[0].stream(hold=hold)
    steps = [stream.step(y, u, t=t) for t, y, u in zip(TIMES, Y.T, U, strict=True)]
    assert np.transpose(steps) == pytest.approx(case[0].run(TIMES, Y, U, hold=hold).x, abs=1e-13)
    assert (stream.time, stream.x.tolist()) == (2, steps[-1].tolist())


def test_the_filter_is_a_named_system_that_gives_what_run_gives():
    design = at.minimaxfilt(PLANT, 1, 0.5, r=0.1, L=[1, 1], noise="markov")
    t = np.linspace(0, 5, 50)
    signals = np.sin(np.outer([1, 2, 3], t))
    estimate = design.run(t, signals[1:], signals[0])
    assert design.filter.input_labels == ["push", "gps", "log"]
    assert design.filter.output_labels == ["p_hat", "v_hat"]
    assert estimate.x == pytest.approx(control.forced_response(design.filter, t, signals).outputs)
    assert estimate.z[0] == pytest.approx(estimate.x.sum(axis=0))
    assert list(estimate.to_pandas()) == ["z[0]", "p", "v"]


def test_a_varying_filter_is_a_tuple_of_functions_and_keeps_to_its_horizon():
    design = at.minimaxfilt((-1, 1, 2, 0), 1, 1, r=0.1, T=1, varying=True, knots=3, noise="bias")
    F, G, H, _, dt = design.filter
    k = design.K(0.3).item()
    assert (F(0.3).item(), G(0.3).item(), H(0.3).item(), dt) == pytest.approx((-1 - 2 * k, k, 1, 0))
    with pytest.raises(ControlArgument, match=r"t must lie in \[0, 1\]"):
        design.run([0, 2], [1, 1])


def test_bad_records_are_refused_and_leave_a_stream_usable():
    design = at.minimaxfilt(PLANT, 1, 0.5, r=0.1, noise="bias")
    with pytest.raises(ControlArgument, match="u is required"):
        design.run(TIMES, Y)
    with pytest.raises(ControlDimension, match="y must have shape"):
        design.run(TIMES, Y[0], U)
    stream = design.stream()
    with pytest.raises(ControlArgument, match="t is required"):
        stream.step([1, 1], 0)
    stream.step([1, 1], 0, t=1)
    assert repr(stream) == "<MinimaxStream at t = 1>"
    with pytest.raises(ControlArgument, match="t must increase"):
        stream.step([9, 9], 0, t=1)
    expected = design.run([1, 2], np.ones((2, 2)), [0, 0]).x[:, -1]
    assert stream.step([1, 1], 0, t=2) == pytest.approx(expected)


def test_coasting_on_an_unstable_plant_until_it_overflows_is_an_error():
    design = at.minimaxfilt((1, 1, 1, 0), 1, 1, r=1, noise="bias")
    with pytest.raises(at.SolverError, match="overflows at t = 2001"):
        design.run([0, 1, 2001], [1, 1, np.nan])


@pytest.mark.parametrize("hold", [False, True])
def test_without_bounded_errors_a_run_is_the_steady_kalman_filters(hold):
    steady = at.kalmem(PLANT, 1, 0.1 * np.eye(2)).P
    y = np.nan_to_num(Y)
    expected = at.kalmem(PLANT, 1, 0.1 * np.eye(2), P0=steady).run(TIMES, y, U, hold=hold).x
    found = at.minimaxfilt(PLANT, 1, 0, r=0.1, noise="bias").run(TIMES, y, U, hold=hold).x
    assert found == pytest.approx(expected, abs=1e-6)


def test_a_sample_between_two_gaps_is_used():
    design = at.minimaxfilt((-1, 1, 1, 0), 1, 1)  # K = 1/3
    x = design.run([0, 1, 2], [np.nan, 4, np.nan]).x
    assert x[0, -1] == pytest.approx(-math.expm1(-4 / 3) * math.exp(-0.5), rel=1e-5)


def test_a_run_shows_progress_on_request_only(case, capsys):
    case[0].run([0, 1, 2], np.ones((2, 3)), 0)
    assert capsys.readouterr() == ("", "")
    case[0].run([0, 1, 2], np.ones((2, 3)), 0, progress=True)
    assert "2/2" in capsys.readouterr().err
