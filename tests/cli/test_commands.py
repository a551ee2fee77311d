"""The command line as a whole, and its commands norm, design and demo."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import anisotropy_toolbox as at
from anisotropy_toolbox import _demo
from anisotropy_toolbox.cli import commands, console, main
from tests.files.designs.makers import PLANT

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "anisotropy_toolbox"]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT)}


@pytest.fixture(autouse=True)
def _models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("lag.mat", {"A": 0.5, "B": 1, "C": 1, "Ts": 1}, do_compression=True)
    scipy.io.savemat("bare.mat", {"A": 2, "B": 1, "C": 1}, do_compression=True)
    at.savesys("plant.mat", PLANT)


def answer(capsys, line):
    assert main([*line.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_norm_gives_the_h2_and_h_infinity_norms_by_default(capsys):
    result = answer(capsys, "norm lag.mat")
    assert (result["a"], result["N"], result["warnings"]) == ([0, "inf"], None, [])
    assert result["norm"] == pytest.approx([np.sqrt(4 / 3), 2], rel=1e-7)


def test_norm_prints_a_row_for_each_level(capsys):
    assert main(["norm", "-a", "0,inf", "-a", "0", "-N", "1", "lag"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert rows == [["0", "0.7071068"], ["inf", "1"], ["0", "0.7071068"]]


def test_a_warning_is_one_line_and_the_json_stays_strict(capsys):
    assert main(["--json", "norm", "bare.mat", "--dt", "-1", "-a", "1"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["norm"] == ["inf"]
    assert err == f"anisotropy-toolbox: warning: {json.loads(out)['warnings'][0]}\n"
    assert "not stable" in err and "Give -N" in err


def test_json_has_no_bare_nan_or_infinity():
    data = {"x": np.array([np.nan, -np.inf]), "é": np.int64(1)}
    assert console.strict_json(data) == '{"x": [null, "-inf"], "\\u00e9": 1}'


@pytest.mark.parametrize("known", ["thrust", "1"])
def test_design_saves_the_filter_of_anifilt(known, capsys):
    result = answer(
        capsys, f"design plant.mat --nmeas 2 -a inf -N 5 --varying --known {known} -o f"
    )
    expected = at.anifilt(PLANT, 2, np.inf, 5, varying=True, known=[0])
    np.testing.assert_array_equal(at.loaddesign("f").info.H, expected.info.H)
    assert (result["gamma"], result["a"], result["bound"]) == (expected.gamma, "inf", None)
    assert result["inputs"] == ["thrust", "V", "h"]


def test_availability_drops_the_measured_outputs(capsys):
    line = "design plant.mat --nmeas 2 -a 0 --form static --availability 0.5 --independent -o f"
    plant = at.dropout(PLANT, 0.5, ["V", "h"], independent=True)
    assert answer(capsys, line)["gamma"] == at.anifilt(plant, 2, 0, form="static").gamma


def test_norm_asks_which_system_of_a_design_is_meant(capsys):
    gamma = answer(capsys, "design plant.mat --nmeas 2 -a 0.5 -o f.mat")["gamma"]
    assert main(["norm", "f.mat"]) == 1
    assert "--name one of: filter, ErrorSystem" in capsys.readouterr().err
    assert answer(capsys, "norm f.mat --name ErrorSystem -a 0.5")["norm"] == pytest.approx([gamma])


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "COMMAND"),
        ("norm lag.mat -a x", 2, "numbers separated by commas.*norm --help"),
        ("design plant.mat -o f.mat", 2, "required: -a"),
        ("demo -o plant.mat", 1, "ending of -o must be one of '.png'"),
        ("norm absent.mat", 1, "absent.mat: .*can be read"),
        ("norm bare.mat", 1, "Pass --dt 0 for continuous"),
        ("norm lag.mat -a -1", 1, "a must be at least 0"),
        ("design plant --nmeas 2 -a 1 -o ./plant.mat", 1, "overwrite the input plant.mat"),
        ("design plant.mat --nmeas 2 -a 1 -o no/f.mat", 1, "folder no does not exist"),
        ("design plant.mat --nmeas 2 -a 1 -o f.mat --known 0", 1, "counted from 1.*1 thrust"),
        ("design plant.mat --nmeas 2 -a 1 -o f.mat --independent", 1, "--availability"),
        ("design plant.mat --nmeas 2 -a 0 -o f.mat --gamma 1e-9", 3, "cannot be met"),
    ],
)
def test_a_failure_is_one_line_with_its_own_status(line, status, message, capsys):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(line.split()) == status
    out, err = capsys.readouterr()
    assert out == "" and re.fullmatch(f"anisotropy-toolbox: error: .*{message}.*\n", err)
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


def test_demo_prints_its_result_and_names_its_picture(capsys, monkeypatch):
    monkeypatch.setattr(_demo, "run", lambda picture: _demo.Demo({"f": (1, 2, 3)}, None, picture))
    assert answer(capsys, "demo")["picture"] == "tu154_demo.png"
    assert main(["demo", "-o", "gust.svg"]) == 0
    assert re.search(r"f +1.0000 +2.0000 +3.0000.*gust.svg", capsys.readouterr().out, re.DOTALL)


def interrupted_kernel():
    error = SystemError("returned a result with an exception set")
    error.__cause__ = KeyboardInterrupt()
    return error


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (at.SolverError("no\nluck"), 4),
        (MemoryError(), 1),
        (KeyError("x"), 70),
        (KeyboardInterrupt(), 130),
        (interrupted_kernel(), 130),
    ],
)
def test_nothing_ends_in_a_traceback(error, status, capsys, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr(commands, "anorm", fail)
    assert main(["norm", "lag.mat"]) == status
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.parametrize("command", ["", "norm", "fit", "design", "apply", "export", "demo"])
def test_each_command_has_help_and_its_options_are_documented(command, capsys):
    assert main([*command.split(), "--help"]) == 0
    options = re.findall(r"--[\w-]+", capsys.readouterr().out)
    manual = ROOT / "docs" / "reference" / "cli.md"
    assert "--json" in options
    assert set(options) <= set(re.findall(r"--[\w-]+", manual.read_text(encoding="utf-8")))


def test_importing_the_main_module_runs_nothing(capsys):
    import anisotropy_toolbox.__main__ as module

    assert module.main is main and capsys.readouterr() == ("", "")


def test_an_ascii_console_gets_escapes():
    line = "design plant.mat --nmeas 2 -a 0 -o f.mat"
    environment = ENVIRONMENT | {"PYTHONIOENCODING": "ascii"}
    run = subprocess.run(COMMAND + line.split(), env=environment, capture_output=True, timeout=120)
    assert (run.returncode, run.stderr) == (0, b"") and rb"\u03b8_hat" in run.stdout


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_ends_the_command_in_silence():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        streams = {"stdout": pipe, "stderr": subprocess.PIPE}
        run = subprocess.run([*COMMAND, "norm", "lag"], env=ENVIRONMENT, timeout=120, **streams)
    assert (run.returncode, run.stderr) == (141, b"")


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_the_matlab_example_runs_under_octave():
    environment = ENVIRONMENT | {"ANISOTROPY_TOOLBOX": f'"{sys.executable}" -m anisotropy_toolbox'}
    command = ["octave-cli", "-qf", ROOT / "examples" / "call_from_matlab.m"]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr
    gamma, signal, error, difference = map(float, re.findall(r": (\d[\d.e+-]*)", run.stdout))
    assert gamma == pytest.approx(at.anifilt(at.loadsys("plant.mat"), 1, 0.5).gamma, abs=1e-6)
    assert error < signal and difference < 1e-12
