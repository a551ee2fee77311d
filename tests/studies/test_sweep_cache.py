import functools
import hashlib
import importlib
import os
import pickle
import subprocess
import sys
from pathlib import Path

import control
import numpy as np
import pytest
from control import ControlArgument
from pandas.testing import assert_frame_equal

import anisotropy_toolbox as at
from anisotropy_toolbox.studies.fingerprint import fingerprint


class Study:
    """A function that logs its calls in a file, and raises what another file tells it to."""

    def __init__(self, folder):
        self.log, self.trap, self.cache = folder / "log", folder / "trap", folder / "deep" / "cache"

    def __call__(self, k, rng):
        if k == 2 and self.trap.exists():
            raise {"interrupt": KeyboardInterrupt, "fail": OSError}[self.trap.read_text()]
        with self.log.open("a") as log:
            log.write(f"{k} ")
        return rng.random()

    def run(self, k=range(4), rng=None):
        """The table, and the points that were computed for it."""
        self.log.write_text("")
        table = at.sweep(self, 1, cache=self.cache, rng=rng, k=k)
        return table, list(map(int, self.log.read_text().split()))


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path)


@pytest.mark.parametrize("seed", [None, 3])
def test_an_interrupted_study_resumes_to_the_table_of_an_uninterrupted_one(study, seed):
    study.trap.write_text("interrupt")
    with pytest.raises(KeyboardInterrupt):
        study.run(rng=seed)
    study.trap.unlink()
    table, computed = study.run(rng=seed)
    assert computed == [2, 3]
    assert_frame_equal(table, at.sweep(study, 1, rng=table.attrs["rng"], k=range(4)))


def test_a_failed_point_is_tried_again(study):
    study.trap.write_text("fail")
    assert study.run()[0].error[2] == "OSError"
    study.trap.unlink()
    assert study.run()[1] == [2]


def test_a_changed_grid_computes_only_its_new_points(study):
    first, _ = study.run([0, 1, 3])
    second, computed = study.run(np.array([5, 3, 0]))
    assert computed == [5]
    assert second.result[1:].tolist() == [first.result[2], first.result[0]]


def test_another_seed_starts_afresh_and_keeps_the_old_points(study):
    study.run(rng=1)
    with pytest.warns(UserWarning, match="starts from the beginning"):
        assert study.run(rng=2)[1] == [0, 1, 2, 3]
    assert study.run(rng=1)[1] == []


@pytest.mark.parametrize("damage", [lambda d: b"", lambda d: d[:-3], lambda d: d[:-3] + b"\0\0."])
def test_a_point_cut_off_or_damaged_is_computed_again(study, damage):
    whole, _ = study.run()
    file = next(study.cache.glob("*/*.point"))
    file.write_bytes(damage(file.read_bytes()))
    file.with_name("left.partial").write_bytes(b"half")
    table, computed = study.run()
    assert len(computed) == 1
    assert_frame_equal(table, whole)


def test_a_full_disk_costs_no_result(study, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    study.run([0])
    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.warns(UserWarning, match="No space left"):
        assert study.run()[0].result.notna().all()


def define(source):
    namespace = {"__name__": "__main__", "control": control, "functools": functools, "np": np}
    exec(source, namespace)
    return namespace["f"]


@pytest.mark.parametrize(
    "source",
    [
        "f = lambda k: k * {}",
        "c = {}\nf = lambda k: [k * c for _ in 'a'][0]",
        "f = (lambda c: lambda k: k * c)({})",
        "def f(k, c={}): return k * c",
        "f = functools.partial(lambda k, c: k * c, c={})",
        "def g(k): return g(k - 1) + {} if k else 0\nf = lambda k: g(k)",
        "g = functools.cache(lambda: {})\nf = lambda k: k * g()",
        "g = np.vectorize(lambda k: k * {})\nf = lambda k: g(k)",
        "w = np.zeros(5000); w[2500] = {}\nf = lambda k: k * w.sum()",
        "plant = control.ss(0, 1, {}, 0, True)\nf = lambda k: k * plant.dcgain()",
        "plant = control.tf({}, [1, 0], True)\nf = lambda k: k * plant.dcgain()",
        "import pandas; log = pandas.DataFrame([[{}]], columns=['w'])\nf = lambda k: k * log.w[0]",
        "class Gain:\n def of(self, k): return k * {}\nf = Gain().of",
        "class Gain:\n @classmethod\n def of(cls, k): return k * {}\nf = lambda k: Gain.of(k)",
        "def g(k, c): return k * c\nh = functools.update_wrapper(functools.partial(g, c={}), g)\n"
        "f = lambda k: h(k)",
        "def f(k): return k * f.gain\nf.gain = {}",
    ],
)
def test_a_function_is_known_by_its_code_and_all_that_it_refers_to(source, tmp_path):
    def run(text):
        return at.sweep(define(text), 1, cache=tmp_path, k=[1]).result[0]

    assert run(source.format(2)) == run("# moved down\n" + source.format(2)) == 2
    assert len(list(tmp_path.glob("*/*.point"))) == 1
    with pytest.warns(UserWarning, match="another function"):
        assert run(source.format(3)) == 3


def test_running_a_function_does_not_change_its_fingerprint():
    plant, log = control.ss(0.5, 1, 1, 0, True), at.plants.tu154(0.9)

    def func():
        return control.forced_response(plant, U=[1, 0]), at.simulate(log, np.ones((5, 9)))

    before = fingerprint(func)
    func()
    assert fingerprint(func) == before


def test_a_variable_named_like_an_attribute_is_no_part_of_a_function():
    first, second = (define(f"real = {value}\nf = lambda k: k.real") for value in (1, 2))
    assert fingerprint(first) == fingerprint(second)


def test_an_edited_module_is_noticed_by_the_cache_and_by_the_workers(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    source = tmp_path / "sweep_helpers.py"
    source.write_text("def design(k): return 2 * k")
    helpers = importlib.import_module("sweep_helpers")

    def run():
        return at.sweep(lambda k: helpers.design(k), 2, cache=tmp_path / "cache", k=[1, 2, 3])

    assert run().result.tolist() == [2, 4, 6]
    source.write_text("def design(k): return 10 * k")
    importlib.reload(helpers)
    with pytest.warns(UserWarning, match="another function"):
        assert run().result.tolist() == [10, 20, 30]


SCRIPT = """
import os, sys, control, anisotropy_toolbox as at
spare = [control.ss(0, 1, 1, 0) for _ in range(int(sys.argv[1]))]
plant, forms = control.ss(0.5, 1, 1, 0, True), {"current", "delayed", "static"}
def study(k, other):
    if k == int(sys.argv[1]):
        os._exit(9)
    return {"run": sys.argv[1], "sys": plant * other * len(forms)}
table = at.sweep(study, 1, cache="cache", k=range(4), other=plant * 2)
print(*table.run, table.sys[0].dcgain())
"""


def test_a_killed_script_resumes_in_a_new_interpreter(tmp_path):
    def run(argument):
        root = str(Path(at.__file__).parents[1])
        environment = {**os.environ, "PYTHONHASHSEED": argument, "PYTHONPATH": root}
        command = [sys.executable, "-c", SCRIPT, argument]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)

    assert run("2").returncode == 9
    assert run("7").stdout.split() == [b"2", b"2", b"7", b"7", b"24.0"]


def test_a_cache_of_format_version_1_still_opens(tmp_path):
    # A built-in function has no bytecode, so these names hold for every Python. Never edit them.
    (tmp_path / "sweep.json").write_text('{"format": "anisotropy_toolbox.sweep", "version": 1}')
    folder = tmp_path / "bf02d42f86cead14408f2d69b025ef0e"
    folder.mkdir()
    stored = {"seed": b"5", "22081a031800a7bb764b57f8609b1f42.point": pickle.dumps(-1.5, 5)}
    for name, data in stored.items():
        (folder / name).write_bytes(hashlib.sha256(data).digest() + data)
    table = at.sweep(round, 1, cache=tmp_path, number=[0.25, 0.75], ndigits=1)
    assert table.result.tolist() == [-1.5, 0.8]
    assert table.attrs["rng"] == 5


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ('{"format": "anisotropy_toolbox.sweep", "version": 2}', "version 2.*Upgrade"),
        ('{"format": "aniso', "damaged"),
        ("[1]", "another program"),
    ],
)
def test_a_newer_or_foreign_cache_is_refused_and_left_alone(tmp_path, header, message):
    (tmp_path / "sweep.json").write_text(header)
    with pytest.raises(ControlArgument, match=message):
        at.sweep(lambda k: k, 1, cache=tmp_path, k=[1])
    assert [file.read_text() for file in tmp_path.iterdir()] == [header]


def test_a_file_is_not_a_cache(tmp_path):
    (tmp_path / "table.csv").write_text("k")
    with pytest.raises(ControlArgument, match="folder that can be written"):
        at.sweep(lambda k: k, 1, cache=tmp_path / "table.csv", k=[1])
