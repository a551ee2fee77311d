"""The header of a plain system, its names, and its rounding."""

import control
import numpy as np
import pytest
from control import ControlArgument
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import anisotropy_toolbox as at
from tests.files.c.compilers import LANGUAGES, run_exported

RNG = np.random.default_rng(0)
LAG = (0.9, 0.1, 1, 0, 0.01)
SYSTEMS = {
    "dynamic": control.ss(*(0.2 * RNG.normal(size=s) for s in [(7, 7), (7, 2), (3, 7)]), 0, 0.1),
    "static": control.ss([], [], [], [[1e-300, -2.5], [3e20, 0]], 0.1),
    "delay": control.ss(np.eye(30, k=-1), np.eye(30, 2), RNG.normal(size=(1, 30)), 0, 0.1),
    "zero": control.ss([], [], [], [[0, 0]], True),
}


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_header_gives_the_forced_response(tmp_path, name, language):
    y = np.random.default_rng(1).normal(size=(2, 50))
    expected = control.forced_response(SYSTEMS[name], U=y, squeeze=False).outputs
    found = run_exported(tmp_path, SYSTEMS[name], y, language=language)
    assert_allclose(found, expected, rtol=1e-12, atol=1e-12)


def test_a_varying_system_gives_nan_past_its_horizon(tmp_path):
    found = run_exported(tmp_path, at.ltvss(0.5, 1, [[[1]], [[2]], [[4]]], 0), np.ones((1, 5)))
    assert_allclose(found, [[0, 2, 6, np.nan, np.nan]])


def test_no_signal_name_leaves_the_comment(tmp_path):
    names = ["*/ #error a /*", "*\\\n/ #error b", "??/", "/*/ \u202e\0 $f ${real}", "\u0432 **//"]
    system = control.ss([], [], [], np.ones((1, 5)), 1, inputs=names)
    assert run_exported(tmp_path, system, np.ones((5, 1))) == 5
    assert "\u0432" in (tmp_path / "f.h").read_text("utf-8")


@given(st.text("*/\\?\n\r a", min_size=1))
def test_the_comment_ends_once_whatever_the_names(tmp_path_factory, label):
    path = tmp_path_factory.getbasetemp() / "names.h"
    at.exportc(path, control.ss([], [], [], 1, 1, inputs=[label], outputs=[label]))
    top = path.read_text().split("\n#ifndef")[0]
    assert (top.count("/*"), top.count("*/"), top[-2:]) == (1, 1, "*/")
    assert "??" not in top and "\\" not in top


@pytest.mark.parametrize(("stem", "name"), [("my-filter.v2", "my_filter_v2"), ("2d", "f_2d")])
def test_the_default_name_is_the_stem_as_an_identifier(tmp_path, stem, name):
    at.exportc(tmp_path / f"{stem}.h", LAG)
    assert f"void {name}_step({name}_state *s" in (tmp_path / f"{stem}.h").read_text()


@pytest.mark.parametrize(
    ("design", "options", "reason"),
    [
        (LAG, {"name": "f(void); int g"}, "C identifier"),
        (LAG, {"name": "f\n"}, "C identifier"),
        (LAG, {"dtype": "int"}, "dtype must be"),
        (control.ss(-1, 1, 1, 0), {}, "c2d"),
        (at.dropout(LAG, 0.5, [0]), {}, "multiplicative noise"),
        (at.ltvss(lambda k: 0.5, 1, 1, 0), {}, "functions of the step"),
        (control.nlsys(lambda t, x, u, p: x, states=1), {}, "discrete linear system"),
    ],
)
def test_a_refusal_gives_its_reason_and_keeps_the_older_file(tmp_path, design, options, reason):
    (tmp_path / "f.h").write_text("older")
    with pytest.raises(ControlArgument, match=reason):
        at.exportc(tmp_path / "f.h", design, **options)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["older"]


def test_single_precision_follows_double_precision(tmp_path):
    y = np.random.default_rng(2).normal(size=(2, 50))
    found = run_exported(tmp_path, SYSTEMS["dynamic"], y, dtype="float")
    assert_allclose(found, control.forced_response(SYSTEMS["dynamic"], U=y).outputs, atol=1e-6)


def test_an_integrator_survives_rounding(tmp_path):
    at.exportc(tmp_path / "f.h", (1, 0.01, 0.3, 2, 0.01), dtype="float")
    assert "changes the frequency response" in (tmp_path / "f.h").read_text()


def test_rounding_that_moves_a_slow_pole_warns_or_is_refused(tmp_path):
    # The nearest float to 1 - 1e-6 is 1 - 17 / 2^24, which lowers the static gain by 1.3 %.
    with pytest.warns(UserWarning, match=r"up to 1\.3 %"):
        at.exportc(tmp_path / "f.h", (1 - 1e-6, 1e-6, 1, 0, 1), dtype="float")
    with pytest.raises(at.InfeasibleError, match="unstable"):
        at.exportc(tmp_path / "f.h", (1 - 1e-8, 1e-8, 1, 0, 1), dtype="float")
    with pytest.raises(at.InfeasibleError, match="too large"):
        at.exportc(tmp_path / "f.h", (0.5, 1e40, 1, 0, 1), dtype="float")
