"""Saving systems: nothing is lost, MATLAB can use the file, and old files keep loading."""

import os
import shutil
import subprocess
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.io
from control import ControlArgument, ControlDimension
from hypothesis import given
from hypothesis import strategies as st

import anisotropy_toolbox as at
from anisotropy_toolbox.files.mat import label
from anisotropy_toolbox.files.mat.stored import pack_model, unpack_model
from anisotropy_toolbox.files.paths import atomic
from anisotropy_toolbox.systems.convert import as_model
from anisotropy_toolbox.systems.varying import VaryingSystem
from tests.files.builders import assert_same

SAVED = Path(__file__).parents[1] / "saved"
A, B, C, D = [[0.5, 0.25], [-0.125, 0.75]], [[1], [2]], [[3, 4], [5, 6]], [[0], [7]]
RAMP = np.dstack([np.multiply(A, k) for k in (1, 2, 3)])

# The files in saved/ were written from these in format version 1. Never write them again.
KINDS = {
    "continuous": control.ss(A, B, C, D, inputs=["тяга"], outputs=["θ", "air speed"]),
    "discrete": control.ss(A, B, C, D, 0.01, states=["V", "h"]),
    "static": control.ss([], [], [], C, True),
    "varying": at.ltvss(RAMP, B, C, D, 0.5),
    "one_step": at.ltvss([A], B, C, D),
    "noisy": at.dropout(at.multnoise((A, B, C, D), {"A": A, "C": C}), [0.5, 0.75], [0, 1], True),
    "varying_noisy": at.dropout(at.multnoise((RAMP, B, C, D), {"A": -RAMP}), 0.5, [1]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_files_of_format_1_still_load(kind):
    loaded = at.loadsys(SAVED / f"{kind}.mat")
    assert type(loaded) is type(KINDS[kind])
    assert_same(loaded, KINDS[kind])


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_comes_back_exactly(kind, tmp_path):
    at.savesys(tmp_path / "s.mat", KINDS[kind])
    assert_same(at.loadsys(tmp_path / "s"), KINDS[kind])


@given(st.tuples(*[st.integers(0, 2)] * 3), st.integers(0, 3), st.integers(0, 2), st.booleans())
def test_a_model_inside_a_struct_keeps_everything(tmp_path_factory, sizes, steps, terms, drop):
    n, m, p = sizes
    rng = np.random.default_rng(0)
    shapes = {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m)}

    def draw():
        return {
            key: rng.normal(size=(*size, steps)[: 2 + bool(steps)]) for key, size in shapes.items()
        }

    sys = at.multnoise(at.ltvss(*draw().values()), *(draw() for _ in range(terms)))
    if drop and p:
        sys = at.dropout(sys, 0.3, [0])
    path = tmp_path_factory.mktemp("struct") / "d.mat"
    label.save(path, "design", {"filter": pack_model(as_model(sys)), "gamma": 2})
    kind, variables = label.load(path, "system", "design")
    assert (kind, variables["gamma"].tolist()) == ("design", [[2.0]])
    assert_same(VaryingSystem(unpack_model(variables["filter"])), sys)


def test_another_reader_sees_plain_arrays_with_time_last(tmp_path):
    at.savesys(tmp_path / "s.mat", KINDS["varying_noisy"])
    seen = scipy.io.loadmat(tmp_path / "s.mat", simplify_cells=True)
    np.testing.assert_array_equal(seen["A"], RAMP)
    np.testing.assert_array_equal(seen["MultiplicativeNoise"]["A"][:, :, 0, :], -RAMP)
    np.testing.assert_array_equal(seen["MultiplicativeNoise"]["Probability"], [np.nan, 0.5])
    assert (seen["Ts"], seen["StoredSteps"]) == (-1, 3)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_octave_reads_our_files_and_saves_them_back(tmp_path):
    for kind, sys in KINDS.items():
        at.savesys(tmp_path / f"{kind}.mat", sys)
    script = """
        s = load('varying.mat'); printf('%g ', s.A(1, 2, 3), s.Ts);
        s = load('continuous.mat'); printf('%s', s.OutputName{2});
        for f = glob('*.mat')', s = load(f{1}); save('-v7', ['o_' f{1}], '-struct', 's'); end
    """
    run = subprocess.run(
        ["octave-cli", "-qf", "--eval", script], cwd=tmp_path, capture_output=True, timeout=60
    )
    assert run.stdout == b"0.75 0.5 air speed"
    for kind, sys in KINDS.items():
        assert_same(at.loadsys(tmp_path / f"o_{kind}.mat"), sys)


def test_a_function_of_the_step_needs_a_horizon(tmp_path):
    path, sys = tmp_path / "s.mat", at.ltvss(lambda k: k / 8, 1, 1, 0)
    with pytest.raises(ControlArgument, match="N is required"):
        at.savesys(path, sys)
    at.savesys(path, sys, N=2)
    assert_same(at.loadsys(path), at.ltvss([[[0]], [[0.125]], [[0.25]]], 1, 1, 0))


def test_a_horizon_shortens_stored_steps_but_cannot_lengthen_them(tmp_path):
    at.savesys(tmp_path / "s.mat", KINDS["varying"], N=1)
    assert at.loadsys(tmp_path / "s.mat").steps == 2
    with pytest.raises(ControlDimension, match="stores 3 steps"):
        at.savesys(tmp_path / "s.mat", KINDS["varying"], N=3)


@pytest.mark.parametrize(
    ("sys", "message"),
    [
        ((A, B, C, D), "time base"),
        ((lambda t: t, 1, 1, 0, 0), "continuous time"),
        ("x", "sys must"),
    ],
)
def test_what_cannot_be_stored_is_refused(sys, message, tmp_path):
    with pytest.raises(ControlArgument, match=message):
        at.savesys(tmp_path / "s.mat", sys, N=3)
    assert not os.listdir(tmp_path)


def test_a_gain_without_a_time_base_can_be_saved(tmp_path):
    at.savesys(tmp_path / "s.mat", control.tf(3, 1))
    assert at.loadsys(tmp_path / "s.mat").D.tolist() == [[3]]


def test_a_newer_format_is_refused_by_its_number(tmp_path):
    label.save(tmp_path / "s.mat", "system", pack_model(as_model(KINDS["discrete"])), version=7)
    with pytest.raises(ControlArgument, match="s.mat: .*format version 7.*up to version 2"):
        at.loadsys(tmp_path / "s.mat")


def test_a_file_of_another_kind_is_refused_by_its_kind():
    with pytest.raises(ControlArgument, match="kind 'design'; got one of kind 'system'"):
        label.load(SAVED / "static.mat", "design")


def test_our_file_is_refused_wherever_it_is_cut(tmp_path):
    data = (SAVED / "noisy.mat").read_bytes()
    for length in range(len(data)):
        (tmp_path / "cut.mat").write_bytes(data[:length])
        with pytest.raises(ControlArgument, match="cut.mat"):
            at.loadsys(tmp_path / "cut.mat")


@pytest.mark.parametrize(
    ("field", "value"),
    [("Probability", [[np.nan, 1, 0.5]]), ("Factors", np.ones((5, 3))), ("A", np.ones((2, 2)))],
)
def test_edited_noise_that_makes_no_sense_is_refused(field, value, tmp_path):
    fields = pack_model(as_model(KINDS["noisy"]))
    fields["MultiplicativeNoise"][field] = np.array(value)
    label.save(tmp_path / "s.mat", "system", fields)
    with pytest.raises((ControlArgument, ControlDimension), match=f"MultiplicativeNoise.{field}"):
        at.loadsys(tmp_path / "s.mat")


@pytest.mark.parametrize("failure", [OSError(28, "No space left"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(failure, tmp_path):
    def write_half():
        with atomic(tmp_path / "old") as scratch:
            scratch.write_text("half")
            raise failure

    (tmp_path / "old").write_text("whole")
    with pytest.raises(ControlArgument if isinstance(failure, OSError) else KeyboardInterrupt):
        write_half()
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"old": "whole"}


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_a_write_goes_through_a_link_and_keeps_the_permissions(tmp_path):
    (tmp_path / "real").touch(mode=0o600)
    (tmp_path / "link").symlink_to(tmp_path / "real")
    with atomic(tmp_path / "link") as scratch:
        scratch.write_text("new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_text() == "new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("name", "message"), [("no/s.mat", "folder exists"), (".", "got a folder")]
)
def test_a_path_that_cannot_be_written_is_explained(name, message, tmp_path):
    with pytest.raises(ControlArgument, match=message):
        at.savesys(tmp_path / name, KINDS["static"])
