import pickle
from dataclasses import replace
from pathlib import Path

import control
import numpy as np
import pandas as pd
import pytest
import scipy.io
from control import ControlArgument, ControlDimension

import anisotropy_toolbox as at
from tests.anisotropic.plants import DOUBLE_INTEGRATOR, random_plant

RNG = np.random.default_rng(0)
W = RNG.standard_normal((3, 21))


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("form", ["current", "delayed", "static"])
def test_run_stream_and_the_error_system_agree(form, varying):
    plant, _ = random_plant(1)
    design = pickle.loads(pickle.dumps(at.anifilt(plant, 1, 1, 20, form=form, varying=varying)))
    outputs = at.simulate(plant, W).outputs
    estimate, stream = design.run(outputs[2]), design.stream()
    assert outputs[:2] - estimate.z == pytest.approx(at.simulate(design.error, W).outputs, abs=1e-9)
    assert np.array_equal(np.transpose([stream.step(y) for y in outputs[2]]), estimate.z)
    assert isinstance(design.filter, at.VaryingSystem if varying else control.StateSpace)


def test_info_holds_the_thesis_form_and_a_gap_is_replaced_by_the_prediction():
    design = at.anifilt(at.dropout(random_plant(2)[0], 0.9, [2]), 1, 1, 20, maxiter=20)
    info, y = design.info, W[0].copy()
    y[[3, 4, 10]] = np.nan
    x, expected = np.zeros(2), []
    for sample in y:
        innovation = np.nan_to_num(sample - info.Gamma @ x)
        expected.append(info.F @ x + info.G @ innovation)
        x = info.W @ x + info.H @ innovation
    estimate = design.run(y)
    assert estimate.z.T == pytest.approx(np.array(expected))
    assert np.flatnonzero(estimate.missing).tolist() == [3, 4, 10]


@pytest.mark.parametrize(("N", "varying"), [(None, None), (20, False), (20, True)])
def test_known_inputs_do_not_reach_the_error(N, varying):
    plant, _ = random_plant(3, radius=1.1)
    design = at.anifilt(plant, 1, 0.5, N, varying=varying, known=["u[1]"])
    outputs = at.simulate(plant, W * [[1], [100], [1]]).outputs
    error = outputs[:2] - design.run(outputs[2], 100 * W[1]).z
    assert error == pytest.approx(at.simulate(design.error, W[[0, 2]]).outputs, abs=1e-8)
    assert design.filter.input_labels == ["u[1]", "y[2]"]
    assert at.anorm(at.errorsys(plant, 1, design.filter, known=[1]), 0.5, N) == design.gamma


@pytest.mark.parametrize(
    ("terms", "options"), [(1, {"maxiter": 5}), (0, {"form": "static"}), (0, {"method": "lmi"})]
)
def test_known_inputs_that_reach_the_error_bring_a_warning(terms, options):
    with pytest.warns(UserWarning, match="covers u = 0 only"):
        at.anifilt(random_plant(3, terms=terms)[0], 1, 0.5, known=[0], **options)


def test_a_varying_filter_stops_at_its_horizon_and_a_refused_sample_changes_nothing():
    design = at.anifilt(DOUBLE_INTEGRATOR, 1, 1, 2, varying=True)
    with pytest.raises(ControlDimension, match="past this time-varying filter's horizon N = 2"):
        design.run(np.ones(4))
    stream = design.stream()
    with pytest.raises(ControlArgument, match="y must be finite"):
        stream.step(np.inf)
    assert [stream.step(1)[0] for _ in range(3)] == design.run(np.ones(3)).z[0].tolist()
    with pytest.raises(ControlDimension, match="horizon"):
        stream.step(1)


def test_a_table_of_measurements_is_read_by_name():
    design = at.anifilt(at.plants.tu154(), 2, 0.1)
    table = pd.DataFrame({"y_h": W[1], "note": "ok", "y_V": W[0]})
    assert np.array_equal(design.run(table).z, design.run(W[:2].T).z)


def test_a_design_for_a_plant_given_by_functions_pickles():
    plant = at.ltvss(lambda k: np.cos(k), [1, 0], [1, 1], [[0, 0], [0, 1]])
    design = pickle.loads(pickle.dumps(at.anifilt(plant, 1, 1, 9)))
    assert design.info.W.ravel() == pytest.approx(np.cos(np.arange(10)))


def test_printing_shows_the_norm_the_bound_and_the_gap():
    text = str(at.anifilt((1, [1, 0], [1, 1], [[0, 0], [0, 1]]), 1, 0))
    assert text.count("0.555893") == 2 and "0.00 %" in text  # sqrt(0.618034 / 2)


@pytest.mark.parametrize("method", ["auto", "lmi"])
def test_a_given_gamma_is_met_or_refused(method):
    plant, _ = random_plant(4)
    least = at.anifilt(plant, 1, 0.5, method=method).gamma
    assert at.anifilt(plant, 1, 0.5, gamma=1.01 * least, method=method).gamma <= 1.01 * least
    with pytest.raises(at.InfeasibleError, match="gamma = .* cannot be met"):
        at.anifilt(plant, 1, 0.5, gamma=0.99 * least, method=method)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"nmeas": 2}, ControlDimension, "nmeas must be less than the plant's 2 outputs"),
        ({"nmeas": 0}, ControlArgument, "nmeas must be at least 1"),
        ({"a": -1}, ControlArgument, "a must be at least 0"),
        ({"form": "predictor"}, ControlArgument, "form must be one of"),
        ({"method": "exact"}, ControlArgument, "method must be one of"),
        ({"solver": "sedumi"}, ControlArgument, "solver must be"),
        ({"varying": True}, ControlArgument, "Give N"),
        ({"known": [0, 1]}, ControlArgument, "known must leave"),
        ({"known": [2]}, ControlArgument, "known must list indices below 2"),
        ({"gamma": -1}, ControlArgument, "gamma must be at least 0"),
        ({"N": 10**4, "varying": True, "method": "lmi"}, ControlArgument, "N"),
        ({"plant": (*DOUBLE_INTEGRATOR[:4], 0)}, ControlArgument, "plant must be a discrete.*c2d"),
    ],
)
def test_bad_input_names_its_cause(changes, error, message):
    with pytest.raises(error, match=message):
        at.anifilt(**{"plant": DOUBLE_INTEGRATOR, "nmeas": 1, "a": 1, **changes})


@pytest.mark.parametrize(
    ("fields", "version", "line"),
    [
        ({}, 1, "norm"),
        ({"longrun": np.inf}, 1, "long run     inf"),
        ({"longrun": 0.75, "gammas": (0.5, 0.25)}, 2, "each plant   0.5, 0.25"),
    ],
)
def test_the_long_run_and_each_plant_are_printed_and_saved(fields, version, line, tmp_path):
    design = at.anifilt(DOUBLE_INTEGRATOR, 1, 0)
    design = replace(design, info=replace(design.info, **fields))
    at.savedesign(tmp_path / "f.mat", design)
    loaded = at.loaddesign(tmp_path / "f.mat")
    assert line in str(loaded) and repr(loaded.info) == repr(design.info)
    label = scipy.io.loadmat(tmp_path / "f.mat", simplify_cells=True)["anisotropy_toolbox"]
    assert label["format_version"] == version


def test_a_start_needs_only_the_states_of_the_plant():
    plant = at.dropout((0.9, [1, 1, 0], [1, 1], [[0, 0, 0], [0, 0, 1]]), 0.9, [1])
    with pytest.warns(UserWarning, match="u = 0"):
        design = at.anifilt(plant, 1, 0.5, known=[0], maxiter=5)
    assert design.run([1], [0], x0=3).x[:, 0].tolist() == [3, 0]
    assert design.stream(x0=[3, 4]).x.tolist() == [3, 4]


@pytest.mark.parametrize("options", [{}, {"N": 9, "varying": True}, {"form": "static"}])
def test_a_loaded_design_can_find_the_norm_of_its_exported_step(options, tmp_path):
    design = at.anifilt(random_plant(4)[0], 1, 0.5, **options)
    at.savedesign(tmp_path / "f.mat", design)
    step = at.loaddesign(tmp_path / "f.mat")._fixed_gain()
    assert step.figure.recompute(step) == pytest.approx(design.gamma, rel=1e-7)


def test_a_file_of_format_version_2_goes_on_loading():
    # It holds the design at a = 0.5 for these plants; never write it again.
    plants = [(pole, [1, 0], [1, 1], [[0, 0], [0, 1]]) for pole in (0.5, 0.8)]
    design = at.loaddesign(Path(__file__).with_name("two_plants.mat"))
    norms = [at.anorm(at.errorsys(plant, 1, design.filter), 0.5) for plant in plants]
    assert design.info.gammas == pytest.approx(norms, rel=1e-6)
