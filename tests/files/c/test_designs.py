"""The header of each kind of design, against the design's own stream."""

import re

import control
import numpy as np
import pytest
from control import ControlArgument
from numpy.testing import assert_allclose

import anisotropy_toolbox as at
from tests.anisotropic.controllers.references import SCALAR, random_plant
from tests.files.c.compilers import LANGUAGES, run_exported

TU154 = at.plants.tu154(openloop=True)
A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
TRACKER = control.ss(A, np.hstack([B, B]), np.eye(2), 0, 0.1)
"""A known input and a noise push a mass, whose position and speed are measured."""
PLANT = (A, B @ [[1, 1, 0, 0]], np.eye(2)[[0, 0, 1]], np.diag([0, 0, 0.2, 0.5])[1:], 0.1)
"""The tracker for `anifilt`, with its position as ``z``."""


def record(ny, nu=0, steps=60):
    """Measurements with single losses, a common gap and a long burst; and known inputs."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=(ny, steps))
    y[rng.random(y.shape) < 0.25] = y[:, 10:12] = y[0, 20:27] = np.nan
    return y, rng.normal(size=(nu, steps)) if nu else None


def streamed(design, y, u):
    stream = design.stream()
    return np.array(
        [stream.step(y[:, k], None if u is None else u[:, k]) for k in range(len(y.T))]
    ).T


def rounded_figure(path):
    """The guarantee that the header's comment gives for the rounded coefficients."""
    text = path.read_text().replace("\n * ", " ")
    return float(re.search(r"from \S+ to (\S+)\. The rounding", text)[1])


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("options", [{}, {"order": 0, "maxiter": 20}, {"order": 1, "maxiter": 20}])
def test_a_controller_runs_as_its_stream_and_as_its_system(tmp_path, options, language):
    design = at.anisyn(random_plant(7, ny=2, nu=2, radius=0.8), 2, 2, 0.3, **options)
    y, _ = record(2)
    y[:, :8] = np.nan_to_num(y[:, :8])
    found = run_exported(tmp_path, design, y, language=language)
    assert_allclose(found, streamed(design, y, None), rtol=1e-12, atol=1e-12)
    expected = control.forced_response(design.K, U=y[:, :8]).outputs
    assert_allclose(found[:, :8], expected, rtol=1e-12, atol=1e-12)


def test_the_comment_gives_the_signals_the_sample_time_and_the_guarantee(tmp_path):
    design = at.anisyn(TU154, 2, 2, 0.7)
    at.exportc(tmp_path / "f.h", design)
    comment = (tmp_path / "f.h").read_text().split("*/")[0]
    for fact in ("y[1]     y_h", "out[0]   u_elevator", "time is 0.01.", f"{design.gamma:.7g}"):
        assert fact in comment


def test_the_rounded_norm_of_a_controller_is_that_of_the_header(tmp_path):
    design = at.anisyn(TU154, 2, 2, 0.7)
    y, _ = record(2)
    assert_allclose(
        run_exported(tmp_path, design, y, dtype="float"), streamed(design, y, None), atol=1e-4
    )
    tables = re.findall(r"f_(\w+)\[\d\]\[\d\] = (.*?);", (tmp_path / "f.h").read_text(), re.S)
    m = {
        key: np.float32([re.findall(r"[-+.e\d]+", row) for row in rows.split("}")[:-2]]).astype(
            float
        )
        for key, rows in tables
    }
    K = (m["A"] - m["H"] @ m["Cy"], m["H"], m["C"] - m["G"] @ m["Cy"], m["G"])
    expected = at.anorm(at.closedloop(TU154, 2, 2, K), 0.7)
    assert rounded_figure(tmp_path / "f.h") == pytest.approx(expected, rel=2e-7)


def test_rounding_that_spoils_a_loop_brings_a_warning(tmp_path):
    dt = 3e-8  # below the spacing of floats at 1
    design = at.anisyn((1 + dt, [dt, 0, dt], *SCALAR[2:]), 1, 1, 0)
    with pytest.warns(UserWarning, match="takes the closed loop's norm"):
        at.exportc(tmp_path / "f.h", design, dtype="float")


FILTERS = {
    "constant": {},
    "delayed": {"form": "delayed"},
    "varying": {"N": 59, "varying": True},
    "one link": {"link": at.Link(0.8, 2, outputs=[0]), "depth": 2, "maxiter": 5},
    "common link": {"link": at.Link(0.8), "depth": 1, "maxiter": 5},
    "two links": {
        "link": [at.Link(0.8, 2, [0]), at.Link(0.7, None, [1])],
        "depth": 1,
        "maxiter": 5,
    },
}


@pytest.mark.parametrize("kind", FILTERS)
def test_an_anisotropic_filter_runs_as_its_stream(tmp_path, kind):
    design, (y, u) = at.anifilt(PLANT, 2, 0.3, known=[0], **FILTERS[kind]), record(2, 1)
    expected = streamed(design, y, u)
    for language in LANGUAGES:
        found = run_exported(tmp_path, design, y, u, language=language)
        assert_allclose(found, expected, rtol=1e-12, atol=1e-12)
    assert_allclose(run_exported(tmp_path, design, y, u, dtype="float"), expected, atol=1e-5)
    assert rounded_figure(tmp_path / "f.h") == pytest.approx(design.gamma, rel=1e-5)


def test_a_loaded_filter_gives_the_same_header(tmp_path):
    design = at.anifilt(PLANT, 2, 0.3, known=[0])
    at.savedesign(tmp_path / "f.mat", design)
    for stem, each in (("made", design), ("loaded", at.loaddesign(tmp_path / "f.mat"))):
        at.exportc(tmp_path / f"{stem}.h", each, name="f", dtype="float")
    assert (tmp_path / "made.h").read_text() == (tmp_path / "loaded.h").read_text()


ESTIMATORS = {
    "kalmem": lambda **options: at.kalmem(TRACKER, 1, np.eye(2) / 10, P0=np.eye(2), **options),
    "anikalman": lambda **options: at.anikalman(
        TRACKER, 1, np.eye(2) / 10, 0.3, P0=np.eye(2), **options
    ),
}


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_steady_filter_runs_as_its_system(tmp_path, kind):
    estimator, (y, u) = ESTIMATORS[kind](), record(2, 1)
    y = np.nan_to_num(y)
    expected = control.forced_response(estimator.filter, U=np.vstack([u, y])).outputs
    for language in LANGUAGES:
        found = run_exported(tmp_path, estimator, y, u, language=language)
        assert_allclose(found, expected, rtol=1e-12, atol=1e-12)
    assert_allclose(run_exported(tmp_path, estimator, y, u, dtype="float"), expected, atol=1e-5)
    exact = estimator._fixed_gain().figure.value
    assert rounded_figure(tmp_path / "f.h") == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_steady_filter_without_measurements_follows_the_known_inputs(tmp_path, kind):
    u = record(2, 1)[1]
    found = run_exported(tmp_path, ESTIMATORS[kind](x0=[3, -1]), np.full((2, 60), np.nan), u)
    states = control.forced_response(TRACKER, U=np.vstack([u, 0 * u]), X0=[3, -1]).states
    assert_allclose(found[-2:], states, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_whole_turns_of_an_angle_change_nothing(tmp_path, kind):
    y, u = record(2, 1)
    turns = 2 * np.pi * np.outer([1, 0], np.arange(60) % 7 - 3)
    expected = run_exported(tmp_path, ESTIMATORS[kind](), y / 10, u)
    found = run_exported(tmp_path, ESTIMATORS[kind](angles=[0]), y / 10 + turns, u)
    assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: ESTIMATORS["kalmem"](gate=0.99), "gate"),
        (lambda: ESTIMATORS["anikalman"](gate=0.99), "gate"),
        (lambda: at.kalmem((-1, 1, 1, 0, 0), 1, 1), "continuous"),
    ],
)
def test_a_design_without_fixed_gains_is_refused(tmp_path, make, reason):
    with pytest.raises(ControlArgument, match=reason):
        at.exportc(tmp_path / "f.h", make())
