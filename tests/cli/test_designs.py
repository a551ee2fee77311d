"""The commands design, fit and export give what the functions that they call give."""

import json
import re
from pathlib import Path

import control
import numpy as np
import pandas as pd
import pytest
import scipy.io

import anisotropy_toolbox as at
from anisotropy_toolbox.cli import main

# A continuous model as Simulink linearises it, with the known input last.
A, B, C = np.array([[0, 1], [-4, -0.4]]), np.array([[0.5, 0], [0, 1]]), np.eye(2)
NAMES = {
    "InputName": np.array(["gust", "force"], object),
    "OutputName": np.array(["p", "v"], object),
}
SCALAR = control.ss(1.2, [1, 0, 1], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]], 1)
LOSSY = control.ss(1.25, [1, 0], [[1], [1]], [[0, 0], [0, 1]], 1, outputs=["z", "fix"])
NOISE = "mast.mat --QN 2 --RN 0.01 -a 0 -o f.mat"


@pytest.fixture(autouse=True)
def _models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables = {"A": A, "B": B, "C": C, "Ts": 0, "Rn": np.diag([0.01, 0.02]), **NAMES}
    scipy.io.savemat("mast.mat", variables, do_compression=True)
    at.savesys("scalar.mat", SCALAR)
    at.savesys("lossy.mat", LOSSY)


def answer(capsys, line):
    assert main([*line.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("options", "known", "noise", "outputs", "QN", "RN"),
    [
        ("", [0], [1], [0, 1], [[2]], np.eye(2) / 100),
        ("--known force --RN Rn", [1], [0], [0, 1], [[2]], np.diag([0.01, 0.02])),
        ("--known 2 --noise 1,2 --QN 2,3", [1], [0, 1], [0, 1], np.diag([2, 3]), np.eye(2) / 100),
        ("--QN 2,1;1,3 --measured v", [], [0, 1], [1], [[2, 1], [1, 3]], [[0.01]]),
    ],
)
def test_a_continuous_model_at_level_zero_gives_the_kalman_filter_of_the_sampled_one(
    options, known, noise, outputs, QN, RN, capsys
):
    result = answer(capsys, f"design {NOISE} --sample-time 0.1 {options}")
    assert result["inputs"] == [*NAMES["InputName"][known], *NAMES["OutputName"][outputs]]
    held = control.c2d(control.ss(A, B[:, noise], C[outputs], 0), 0.1)
    L = control.dlqe(held.A, held.B, held.C, np.divide(QN, 0.1), np.divide(RN, 0.1))[0]
    assert at.loaddesign("f.mat").L == pytest.approx(L, rel=1e-6)


def test_a_controller_is_designed_and_exported_but_not_applied(capsys):
    result = answer(capsys, "design scalar.mat --nmeas 1 --ncon 1 -a 0.1 -o k.mat")
    assert result["gamma"] == at.anisyn(SCALAR, 1, 1, 0.1).gamma == at.loaddesign("k.mat").gamma
    answer(capsys, "export k.mat -o k.h --prefix pitch --dtype float")
    at.exportc("expected.h", at.loaddesign("k.mat"), name="pitch", dtype="float")
    assert Path("k.h").read_text() == Path("expected.h").read_text()
    assert main(["apply", "k.mat", "absent.csv"]) == 1
    assert "holds a controller" in capsys.readouterr().err


def test_a_system_is_exported_too(capsys):
    answer(capsys, "export lossy.mat -o lossy.h")
    assert "void lossy_step(" in Path("lossy.h").read_text()


def test_a_filter_for_a_link_is_designed_and_applied(capsys):
    result = answer(capsys, "design lossy.mat --nmeas 1 -a 0 --link 0.8,1.5:fix --depth 1 -o f.mat")
    expected = at.anifilt(LOSSY, 1, 0, link=at.Link(0.8, 1.5), depth=1)
    assert result["gamma"] == expected.gamma
    Path("log.csv").write_text("t,fix\n0,1\n1,\n2,3\n3,2\n")
    values = answer(capsys, "apply f.mat log.csv")["values"]
    assert values == expected.run([1, np.nan, 3, 2]).z.T.tolist()


@pytest.fixture
def log():
    """The sampled mast under a known force, with the intensities QN = 2 and RN = 0.001."""
    held, rng = control.c2d(control.ss(A, B, C[:1], 0), 0.1), np.random.default_rng(0)
    gust, force, noise = rng.standard_normal((3, 2000)) * np.sqrt([[20], [1], [0.01]])
    time, p = control.forced_response(held, inputs=[gust, force])
    dates = pd.Timestamp("2024-05-01") + pd.to_timedelta(np.round(1000 * time), "ms")
    pd.DataFrame({"time": dates, "P": p[0] + noise, "force": force}).to_csv("run.csv", index=False)
    return at.readlog("run.csv")


FIT = "fit mast.mat run.csv --known force --measured p --sample-time 0.1 --QN 50 -o f.mat"


def test_fit_finds_the_intensities_and_apply_smooths_with_them(log, capsys):
    result = answer(capsys, f"{FIT} --RN 1")
    for name, truth in {"QN": 2, "RN": 0.001}.items():
        error = np.ravel(result["stderr"][name])[0]
        assert abs(result[name][0][0] - truth) < 3 * error < 2 * truth
    expected = at.loaddesign("f.mat").smooth(log.time, log.P, log.force).to_pandas()
    assert answer(capsys, "apply f.mat run.csv --smooth")["values"] == expected.values.tolist()


def test_rejected_samples_are_marked_in_a_mat_file(log, capsys):
    answer(capsys, f"design {NOISE} --sample-time 0.1 --known force --measured p --gate 0.999")
    log.loc[5, "P"] = 1e3
    log[:10].to_csv("run.csv", index=False)
    names = answer(capsys, "apply f.mat run.csv -o out.mat")["columns"][1:]
    marks = scipy.io.loadmat("out.mat")["values"][:, names.index("rejected(p)")]
    assert np.flatnonzero(marks).tolist() == [5]


def test_a_continuous_filter_is_sent_back_for_a_sample_time(capsys):
    at.savedesign("c.mat", at.kalmem((-1, 1, 1, 0, 0), 1, 1))
    assert main(["export", "c.mat", "-o", "c.h"]) == 1
    assert "--sample-time" in capsys.readouterr().err


def test_fit_with_a_level_saves_what_design_saves_for_the_fitted_noise(log, capsys):
    fitted = answer(capsys, f"{FIT} --RN 0.001 --fixed RN -a 0.2")
    assert fitted["RN"][0] == pytest.approx([0.001]) and fitted["kind"] == "anikalman"
    line = (
        FIT.replace("fit", "design").replace("run.csv", "").replace("50", str(fitted["QN"][0][0]))
    )
    assert answer(capsys, f"{line} --RN 0.001 -a 0.2")["rms"] == pytest.approx(fitted["rms"])


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("design mast.mat -a 0 -o f.mat", 2, "--nmeas is required. Give --QN and --RN"),
        ("design mast.mat -a 0 -o f.mat --QN 1", 2, "--RN is required"),
        (f"design {NOISE} -N 5", 2, "-N does not apply"),
        ("design mast.mat -a 0 -o f.mat --nmeas 1", 1, "continuous.*--sample-time"),
        (f"design {NOISE}", 1, "continuous. Pass --sample-time"),
        (f"design {NOISE} --dt 0.1", 1, "--sample-time"),
        (f"design {NOISE} --sample-time 0.1 --known 1,2", 1, "none for the noise. Pass --noise"),
        (f"design {NOISE} --sample-time 0.1 --RN 1,2,3", 1, "--RN must be a matrix of size 2 x 2"),
        (f"design {NOISE} --sample-time 0.1 --RN 1,2;3", 1, "--RN must be numbers"),
        (f"design {NOISE} --sample-time 0.1 --RN R", 1, "--RN must be one of .*'Rn'"),
        (f"design {NOISE} --sample-time 0.1 --QN=-1", 1, "--QN must be a positive semidefinite"),
        ("design lossy.mat --QN 1 --RN 1 --sample-time 2 -a 0 -o f.mat", 1, "is discrete"),
        ("design lossy.mat --nmeas 1 -a 0 --link 0.3 -o f.mat", 3, "0.36"),
        ("design lossy.mat --nmeas 1 -a 0 --link 0.9,1,1 -o f.mat", 2, "P,BURST"),
        ("design lossy.mat --nmeas 1 -a 0 --depth 1 -o f.mat", 1, "Give --link too"),
        (f"{FIT} --RN 1 --colour 1 -a 1", 2, "Leave out -a or --colour"),
        ("fit mast.mat run.csv --QN 1 --RN 1 --measured p -o f.mat", 1, "gust.*noises too"),
        ("export mast.mat -o f.h", 1, "discrete"),
        ("export lossy.mat -o lossy.mat", 1, "would overwrite"),
    ],
)
def test_a_request_that_cannot_be_met_names_its_cause(line, status, message, log, capsys):
    assert main(line.split()) == status
    assert re.search(message, capsys.readouterr().err) and not list(Path().glob("f.*"))
