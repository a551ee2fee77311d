"""Saved designs: nothing is lost, MATLAB finds the filter, and a bad file is refused."""

import dataclasses
import pickle
import shutil
import struct
import subprocess
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from control import ControlArgument, ControlDimension
from hypothesis import given
from hypothesis import strategies as st

import anisotropy_toolbox as at
from anisotropy_toolbox.files.designs import api as designs
from anisotropy_toolbox.files.designs.checksums import with_checksums
from anisotropy_toolbox.files.designs.kinds import kalmem
from anisotropy_toolbox.files.mat import label
from anisotropy_toolbox.minimax import minimaxfilt
from tests.files.builders import assert_same
from tests.files.designs.makers import EYE, FLOW, MAKERS, RAMP, SENSED, made, run

SAVED = Path(__file__).parents[1] / "saved"
FROZEN = sorted(path.stem for path in SAVED.glob("*.mat") if path.stem in MAKERS)
REFUSED = (ControlArgument, ControlDimension)


def assert_equal(first, second):
    """Every field agrees exactly, in type too, down to the private ones."""
    if dataclasses.is_dataclass(first):
        assert type(first) is type(second)
        for field in dataclasses.fields(first):
            assert_equal(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, dict):
        assert list(first) == list(second)
        for key in first:
            assert_equal(first[key], second[key])
    else:
        assert isinstance(first, float) == isinstance(second, float)
        np.testing.assert_array_equal(first, second, strict=True)


def stored(name):
    return label.load(SAVED / f"{name}.mat", "anifilt", "kalmem", "minimaxfilt")


def writable(value):
    """What was read from a file, with lists for its cells."""
    if isinstance(value, dict):
        return {key: writable(item) for key, item in value.items()}
    return list(value.flat) if getattr(value, "dtype", None) == "O" else value


@pytest.mark.parametrize("name", MAKERS)
def test_a_design_comes_back_exactly_and_runs_alike(name, tmp_path):
    at.savedesign(tmp_path / "d.mat", made(name))
    loaded = pickle.loads(pickle.dumps(at.loaddesign(tmp_path / "d")))
    assert_equal(loaded, made(name))
    assert run(name, loaded).equals(run(name, made(name)))


@pytest.mark.parametrize("name", FROZEN)
def test_files_of_format_1_still_give_their_estimates(name):
    expected = np.loadtxt(SAVED / f"{name}.txt", ndmin=2)
    table = run(name, at.loaddesign(SAVED / f"{name}.mat"))
    np.testing.assert_allclose(table, expected, rtol=1e-7, atol=1e-10)


def test_each_kind_has_a_file_of_format_1():
    assert {stored(name)[0] for name in FROZEN} == {"anifilt", "kalmem", "minimaxfilt"}


@given(st.integers(1, 3), st.integers(1, 3), st.integers(0, 2), st.integers(0, 3))
def test_a_kalman_filter_of_any_size_comes_back_exactly(tmp_path_factory, n, p, q, steps):
    rng, time = np.random.default_rng(0), (steps,) * bool(steps)
    A, B, C, H = (rng.normal(size=size + time) for size in ((n, n), (n, 2), (p, n), (p, n)))
    terms = {"memory": {0: H}, "delays": {2: H, 1: -H}, "anomalous": range(p - 1)}
    est = at.kalmem((A, B, C, 0, True), np.eye(q), np.eye(p), P0=np.eye(n), **terms)
    path = tmp_path_factory.mktemp("kalman") / "d.mat"
    at.savedesign(path, est)
    assert_equal(at.loaddesign(path), est)


@pytest.mark.parametrize("name", ["anifilt", "kalmem", "kalmem_continuous", "minimaxfilt"])
def test_the_filter_is_at_the_top_of_the_file(name, tmp_path):
    at.savedesign(tmp_path / "d.mat", made(name))
    seen, filt = scipy.io.loadmat(tmp_path / "d.mat"), made(name).filter
    for letter in "ABCD":
        np.testing.assert_array_equal(seen[letter], getattr(filt, letter))
    assert seen["Ts"].item() == filt.dt
    assert_same(at.loadsys(tmp_path / "d.mat"), filt)


def test_a_varying_gain_leaves_the_filter_at_its_knots():
    f = scipy.io.loadmat(SAVED / "minimaxfilt_varying.mat")
    assert (f["Ts"].item(), f["knots"].ravel().tolist()) == (0, [0, 0.75, 2])
    for i in range(3):
        np.testing.assert_allclose(f["A"][..., i], FLOW.A - f["K"][..., i] @ FLOW.C, atol=1e-12)
        np.testing.assert_allclose(f["B"][:, 1:, i], f["K"][..., i], atol=1e-12)


def test_loadsys_finds_the_other_systems_by_name():
    assert_same(at.loadsys(SAVED / "kalmem.mat", "Plant"), SENSED)
    path = SAVED / "anifilt_dropout.mat"
    error = at.loadsys(path, "ErrorSystem")
    assert at.anorm(error, 1, 9) == pytest.approx(at.loaddesign(path).gamma, rel=1e-7)
    with pytest.raises(ControlArgument, match="one of: filter, ErrorSystem; got 'Plant'"):
        at.loadsys(path, "Plant")


@pytest.mark.parametrize("name", ["kalmem_sampled", "minimaxfilt_varying"])
def test_loadsys_does_not_pass_the_plant_off_as_the_filter(name):
    with pytest.raises(ControlArgument, match="loaddesign.*one of: Plant"):
        at.loadsys(SAVED / f"{name}.mat")


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_a_design_that_octave_saved_again_still_loads(tmp_path):
    for name in MAKERS:
        at.savedesign(tmp_path / f"{name}.mat", made(name))
    script = """for f = glob('*.mat')'
        s = load(f{1}); s.note = 'mine'; save('-v7', f{1}, '-struct', 's');
    end"""
    subprocess.run(["octave-cli", "-qf", "--eval", script], cwd=tmp_path, timeout=60)
    for name in MAKERS:
        assert b"Octave" in (tmp_path / f"{name}.mat").read_bytes()[:100]
        assert_equal(at.loaddesign(tmp_path / f"{name}.mat"), made(name))


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: at.kalmem((lambda k: 0.5, 1, 1, 0, True), 1, 1, P0=1), "plant"),
        (lambda: at.kalmem(FLOW, lambda t: EYE, EYE, P0=EYE), "QN"),
        (lambda: at.kalmem(SENSED, EYE, EYE, delays={1: lambda k: EYE}), r"delays\[1\]"),
        (lambda: at.kalmem(FLOW, EYE, EYE, sampled=at.Sensor([1, 0], lambda t: 1)), "sampled.RN"),
        (
            lambda: minimaxfilt((lambda t: -1, 1, 1, 0, 0), 1, 1, r=1, T=1, P0=1, noise="bias"),
            "plant",
        ),
    ],
)
def test_a_function_of_time_is_refused_by_name(make, name, tmp_path):
    with pytest.raises(ControlArgument, match=f"its {name} is a function of time"):
        at.savedesign(tmp_path / "d.mat", make())
    assert not list(tmp_path.iterdir())


def test_an_anisotropic_design_for_a_function_of_the_step_is_only_numbers(tmp_path):
    plant = at.ltvss(lambda k: RAMP[..., k], EYE, EYE, EYE)
    at.savedesign(tmp_path / "d.mat", at.anifilt(plant, 1, 0, N=3))
    assert at.loaddesign(tmp_path / "d.mat").filter.steps == 4


def test_a_system_is_not_a_design(tmp_path):
    with pytest.raises(ControlArgument, match="whole result of .*anifilt.*savesys"):
        at.savedesign(tmp_path / "d.mat", SENSED)
    with pytest.raises(ControlArgument, match="got one of kind 'system'"):
        at.loaddesign(SAVED / "discrete.mat")


def test_a_newer_format_is_refused_by_its_number(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(kalmem, "version", lambda design: 99)
        at.savedesign(tmp_path / "d.mat", made("kalmem"))
    with pytest.raises(ControlArgument, match="format version 99"):
        at.loaddesign(tmp_path / "d.mat")


def test_the_checksums_are_as_documented():
    f = scipy.io.loadmat(SAVED / "anifilt.mat", simplify_cells=True)
    assert f["Checksums"]["form"] == zlib.crc32(b"current")
    assert f["Checksums"]["A"] == zlib.crc32(struct.pack("<4d", *f["A"].T.flat))


@pytest.mark.parametrize(
    ("name", "key"), [("anifilt", "A"), ("anifilt", "gamma"), ("kalmem", "QN")]
)
def test_an_edited_number_is_noticed(name, key, tmp_path):
    kind, variables = stored(name)
    label.save(tmp_path / "d.mat", kind, writable(variables) | {key: variables[key] * (1 + 1e-15)})
    with pytest.raises(ControlArgument, match=f"d.mat: {key} changed after"):
        at.loaddesign(tmp_path / "d.mat")


def test_signals_may_be_renamed(tmp_path):
    kind, variables = stored("anifilt")
    label.save(tmp_path / "d.mat", kind, writable(variables) | {"InputName": list("uvw")})
    assert at.loaddesign(tmp_path / "d.mat").filter.input_labels == ["u", "v", "w"]


def mutants(fields):
    """Copies of nested fields with one of them removed, resized or replaced."""
    for key, value in fields.items():
        yield {other: item for other, item in fields.items() if other != key}
        changes = [
            "text",
            np.zeros((0, 0)),
            np.ones((5, 5)),
            *np.reshape([np.nan, -1, 7], (3, 1, 1)),
        ]
        changes += [{"x": np.ones((1, 1))}, np.array([["a"], ["b"]], dtype=object)]
        if isinstance(value, np.ndarray):
            changes += [value[:-1], value[..., :-1], np.concatenate([value, value], axis=-1)]
        for change in (*changes, *(mutants(value) if isinstance(value, dict) else ())):
            yield fields | {key: change}


@pytest.mark.filterwarnings("ignore:Every channel is anomalous")
@pytest.mark.parametrize("name", FROZEN)
def test_even_without_checksums_a_file_is_refused_or_its_sizes_agree(name, monkeypatch):
    kind, variables = stored(name)
    del variables["Checksums"]
    monkeypatch.setattr(designs, "verify_checksums", lambda variables: None)
    refused = 0
    for mutant in mutants(variables):
        monkeypatch.setattr(label, "load", lambda *_, m=mutant: (kind, m))
        try:
            design = at.loaddesign("edited.mat")
        except REFUSED as error:
            refused += str(error).startswith("edited.mat: ")
            continue
        if kind == "anifilt":  # what the compiled filter takes on trust
            model, predictor = design._filter, design._predictor
            steps, _, _, columns = model.blocks.source.shape
            assert (len(predictor), sum(predictor.shape[1:])) == (steps, columns)
            assert predictor.shape[2] >= model.nstates
    assert refused > 100


def test_a_loaded_estimator_passes_the_checks_of_kalmem(tmp_path):
    variables = kalmem.pack(made("kalmem")) | {"RN": -EYE}
    label.save(tmp_path / "d.mat", "kalmem", with_checksums(variables))
    with pytest.raises(ControlArgument, match="d.mat: RN must be a positive semidefinite"):
        at.loaddesign(tmp_path / "d.mat")
