"""A free filter on records and streams, in files, and in C."""

import pickle
from functools import cache
from pathlib import Path

import control
import numpy as np
import pytest
from control import ControlArgument

import anisotropy_toolbox as at
from tests.files.c.compilers import run_exported

PLANTS = {
    "spring": control.ss([[0, 1], [-1, -0.2]], [[0, 0], [2, 1]], [[1, 0], [1, 1]], [[0.5, 0]] * 2),
    "mass": control.ss([[0, 1], [0, 0]], [[0, 0], [2, 1]], [[1, 0], [1, 1]], [[0.5, 0]] * 2),
}
PLANTS |= {f"{name}_sampled": control.c2d(plant, 0.25) for name, plant in PLANTS.items()}
SAMPLED = ["spring_sampled", "mass_sampled"]


@cache
def designed(name, rows=1):
    return at.minimaxfilt(PLANTS[name], 1, [0.1, 2], r=[0, 0.1], L=np.eye(2)[-rows:], form="free")


def record(name, count=60, even=True):
    rng = np.random.default_rng(0)
    steps = np.full(count, 0.25) if even or name in SAMPLED else rng.uniform(0.1, 0.4, count)
    y = rng.standard_normal((2, count))
    y[0, 20:25] = y[:, 40] = np.nan
    return 3 + steps.cumsum(), y, rng.standard_normal((1, count))


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("name", PLANTS)
def test_the_stream_gives_what_run_gives_and_pickles(name, even):
    design, (t, y, u) = designed(name), record(name, even=even)
    estimate, stream = design.run(t, y, u, x0=[1, 2]), design.stream(x0=[1, 2])
    np.testing.assert_allclose(design.L @ estimate.x, estimate.z)
    for k in range(len(t)):
        stream = pickle.loads(pickle.dumps(stream)) if k == 30 else stream
        assert stream.step(y[:, k], u[:, k], t=t[k]) == pytest.approx(estimate.x[:, k], abs=1e-9)
        assert stream.z == pytest.approx(estimate.z[:, k], abs=1e-9)


@pytest.mark.parametrize("name", PLANTS)
def test_known_inputs_and_gaps_leave_no_error_on_exact_data(name):
    t = np.arange(0, 12, PLANTS[name].dt or 0.01)
    truth = control.forced_response(PLANTS[name], t, [np.sin(t), 0 * t], [30, -2])
    y = np.array(truth.outputs)
    y[:, (t > 4) & (t < 7)] = np.nan
    z = designed(name).run(t, y, np.sin(t), x0=[30, -2]).z[0]
    np.testing.assert_allclose(z, truth.states[1], atol=1e-9 if name in SAMPLED else 1e-2)


def test_a_wrong_start_is_forgotten_once_the_taps_are_filled():
    design, t = designed("mass"), np.arange(0, 30, 0.01)
    z = design.run(t, [100 + 3 * t, 103 + 3 * t], 0).z[0]
    np.testing.assert_allclose(z[t > design.K.lags[-1] + 0.02], 3, rtol=1e-3)


@pytest.mark.parametrize("rows", [1, 2])
@pytest.mark.parametrize("name", SAMPLED)
def test_the_state_space_and_the_c_header_give_what_run_gives(name, rows, tmp_path):
    design, (t, y, u) = designed(name, rows), record(name)
    whole = np.nan_to_num(y)
    expected = design.L @ design.run(None, whole, u).x
    found = control.forced_response(design.filter, U=np.vstack([u, whole]), squeeze=False).outputs
    np.testing.assert_allclose(found, expected, atol=1e-9)
    found = run_exported(tmp_path, design, y, u)
    np.testing.assert_allclose(found, design.L @ design.run(t, y, u).x, atol=1e-9)


@pytest.mark.parametrize("name", ["spring", "mass"])
def test_a_filter_with_delays_has_the_frequency_response_that_run_shows(name):
    design, t = designed(name), np.arange(0, 150, 0.02)
    k = np.searchsorted(design.filter.omega, 1.5)
    wave, response = np.exp(1j * design.filter.omega[k] * t), design.filter.frdata[0, :, k]
    signals = np.outer([1, 2j, -1], wave).real
    z = design.run(t, signals[1:], signals[0]).z[0]
    np.testing.assert_allclose(z[-300:], (response @ [1, 2j, -1] * wave[-300:]).real, atol=2e-3)


@pytest.mark.parametrize("name", PLANTS)
def test_a_saved_design_runs_alike(name, tmp_path):
    design, arguments = designed(name), record(name)
    at.savedesign(tmp_path / "d.mat", design)
    loaded = at.loaddesign(tmp_path / "d.mat")
    assert str(loaded) == str(design)
    np.testing.assert_array_equal(loaded.run(*arguments).x, design.run(*arguments).x)


def test_the_file_of_format_2_loads():
    design = at.loaddesign(Path(__file__).parent / "free.mat")
    assert design.risk == pytest.approx(2.636734, abs=5e-7)
    assert np.flatnonzero(design.run(None, np.eye(9)[0]).z).tolist() == [0, 4]


def test_a_saved_observer_still_names_the_static_gain(tmp_path):
    at.savedesign(tmp_path / "d.mat", at.minimaxfilt((-1, 1, 1, 0), 1, 2))
    assert "with risk 0.4." in str(at.loaddesign(tmp_path / "d.mat"))


def test_times_off_the_sample_time_are_refused_and_lose_nothing():
    design = designed("mass_sampled")
    with pytest.raises(ControlArgument, match=r"t must advance by dt = 0\.25"):
        design.run([0, 0.25, 0.75], np.ones((2, 3)), 0)
    stream = design.stream()
    stream.step([1, 1], 0)
    with pytest.raises(ControlArgument, match=r"t must be 0\.25"):
        stream.step([1, 1], 0, t=1)
    assert stream.step([2, 1], 0) == pytest.approx(design.run(None, [[1, 2], [1, 1]], 0).x[:, 1])
    assert stream.time == 0.25


def test_a_continuous_design_is_not_exported(tmp_path):
    with pytest.raises(ControlArgument, match="it is a continuous filter"):
        at.exportc(tmp_path / "f.h", designed("mass"))
