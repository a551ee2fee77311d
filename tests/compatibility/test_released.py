"""What the first release (4a49075) offered and saved still works. Never regenerate `released/`."""

import json
import pickle
import shutil
import sys
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

from anisotropy_toolbox.cli.parser import build_parser
from anisotropy_toolbox.studies.fingerprint import fingerprint
from anisotropy_toolbox.studies.packing import unpack
from tests.compatibility import programs

RELEASED = Path(__file__).parent / "released"


def pinned(name):
    return json.loads((RELEASED / f"{name}.json").read_text())


def unpickled(name):
    return pickle.loads((RELEASED / "pickles" / f"{name}.pickle").read_bytes())


def assert_takes_every_old_call(now, then):
    current = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(then):
        assert current[name][1] == kind
        assert default in (None, current[name][2])
        assert kind != "POSITIONAL_OR_KEYWORD" or current[name][0] == place
    added = current.keys() - {name for name, _, _ in then}
    assert all(current[name][2] is not None or "VAR" in current[name][1] for name in added)


@pytest.mark.parametrize(("name", "then"), pinned("signatures").items())
def test_a_public_function_takes_every_call_that_it_took(name, then):
    assert_takes_every_old_call(programs.signature(programs.public_names()[name]), then)


@pytest.mark.parametrize(("path", "then"), pinned("members").items())
def test_a_result_keeps_its_fields_and_methods(path, then):
    name, *inner = path.split(".")
    result = reduce(getattr, inner, unpickled(name))
    now = programs.members(result)
    assert then.keys() <= now.keys()
    for method, parameters in then.items():
        if parameters is not None:
            assert_takes_every_old_call(now[method], parameters)


def test_the_command_line_keeps_its_arguments():
    now = programs.options(build_parser())
    for flag, then in pinned("options").items():
        assert now[flag]["nargs"] == then["nargs"], flag
        assert now[flag]["required"] <= then["required"], flag
        assert set(now[flag]["choices"]) >= set(then["choices"]), flag
    old = pinned("options")
    commands = {flag.split()[0] for flag in old}
    assert not [f for f in now.keys() - old if f.split()[0] in commands and now[f]["required"]]


@pytest.mark.parametrize(("name", "numbers"), pinned("observed").items())
def test_a_pickled_result_loads_and_gives_what_it_gave(name, numbers):
    np.testing.assert_allclose(programs.observe(name, unpickled(name)), numbers, 1e-6, 1e-12)


def test_public_names_keep_the_digests_that_name_the_caches_of_studies():
    names = programs.public_names()
    assert {name: fingerprint(names[name]) for name in pinned("digests")} == pinned("digests")


def points_of(folder):
    return {file: file.stat().st_mtime_ns for file in folder.rglob("*.point")}


@pytest.mark.parametrize("name", programs.STUDIES)
def test_a_cached_study_resumes_with_no_point_computed_again(name, tmp_path):
    saved = RELEASED / f"sweep-{sys.implementation.cache_tag}" / name
    if not saved.exists():
        pytest.skip("a cache is named by bytecode, and none was saved with this Python")
    cache = shutil.copytree(saved, tmp_path / name)
    before = points_of(cache)
    table = programs.study(name, cache)
    assert table.error.isna().all()
    assert points_of(cache) == before


def test_the_designs_in_a_cache_are_whole():
    points = sorted(RELEASED.glob("sweep-*/imported_names/*/*.point"))
    assert points
    for point in points:
        design = unpack(point.read_bytes()[32:])["design"]
        assert programs.anorm(design.error, design.a) == pytest.approx(design.gamma, rel=1e-6)
