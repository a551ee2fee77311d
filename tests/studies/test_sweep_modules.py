"""A study sees the user's modules as the calling program has them, and ends with that program."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest
from control import ControlArgument

import anisotropy_toolbox as at

SOURCE = """
GAIN = 2
class Settings:
    offset = 0
def scaled(k):
    return GAIN * k + Settings.offset
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("modules")
    (path / "sweep_config.py").write_text(SOURCE)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(path)
        yield path


@pytest.fixture
def config(folder):
    return importlib.reload(importlib.import_module("sweep_config"))


def imported_in_the_body(k):
    import sweep_config

    return sweep_config.GAIN * k


def routes(config):
    table = {"first": config}
    return {
        "attribute": lambda k: config.GAIN * k,
        "function": config.scaled,
        "dict": lambda k: table["first"].scaled(k),
        "getattr": lambda k: getattr(config, "gain".upper()) * k,
        "import": imported_in_the_body,
    }


@pytest.mark.filterwarnings("ignore:cache")
@pytest.mark.parametrize("route", ["attribute", "function", "dict", "getattr", "import"])
def test_the_workers_and_the_cache_see_a_value_that_the_program_has_changed(
    config, route, tmp_path
):
    def run():
        return at.sweep(routes(config)[route], 2, cache=tmp_path, k=[1, 2, 3]).result.tolist()

    assert run() == [2, 4, 6]
    config.GAIN = 300
    assert run() == [300, 600, 900]
    config.GAIN = 2
    assert run() == [2, 4, 6]
    assert len(list(tmp_path.glob("*/*.point"))) == 6


def test_a_module_in_the_grid_is_known_by_what_the_function_reads_of_it(config, tmp_path):
    def run():
        return at.sweep(lambda m: m.scaled(1), 2, cache=tmp_path, m=[config]).result.tolist()

    assert run() == [2]
    config.GAIN = 5
    assert run() == [5]


def test_the_workers_run_the_callers_version_of_a_function(config):
    config.scaled.__code__ = (lambda k: -k).__code__
    assert at.sweep(config.scaled, 2, k=[1, 2]).result.tolist() == [-1, -2]


def test_a_change_that_cannot_be_copied_stops_the_study_and_names_the_module(config):
    config.Settings.offset = 1
    with pytest.raises(ControlArgument, match="sweep_config.Settings differs"):
        at.sweep(config.scaled, 2, k=[1, 2])
    assert at.sweep(config.scaled, 1, k=[1, 2]).result.tolist() == [3, 5]


def test_an_interrupt_that_compiled_code_has_wrapped_stops_the_study():
    def interrupted(k):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    with pytest.raises(KeyboardInterrupt):
        at.sweep(interrupted, 1, k=[1])


SCRIPT = """
import os, time, anisotropy_toolbox as at
at.sweep(lambda k: (print(os.getpid(), flush=True), time.sleep(120)), 2, k=[1, 2])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs an orphan to get a new parent")
def test_the_workers_end_when_their_study_is_killed():
    environment = {**os.environ, "PYTHONPATH": str(Path(at.__file__).parents[1])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, **pipes) as study:
        assert study.stdout.readline()
        study.kill()
        study.communicate(timeout=60)  # The pipe closes when the last worker has ended.
