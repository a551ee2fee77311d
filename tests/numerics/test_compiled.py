"""A compilation cache that is damaged or cannot be written costs time and nothing else."""

import importlib

import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = """
from anisotropy_toolbox.numerics.compiled import compiled
@compiled
def double(x):
    return 2 * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """A function that imports the kernel afresh, as a later process would."""
    (tmp_path / "doubling_example.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("numba.core.config.CACHE_DIR", "")
    return lambda: importlib.reload(importlib.import_module("doubling_example")).double


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_cache_that_is_cut_short_is_compiled_again_and_mended(load, tmp_path, ending, kept):
    assert load()(2) == 4
    (file,) = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(file.read_bytes()[:kept])
    assert load()(3) == 6
    later = load()
    assert later(4) == 8
    assert later.stats.cache_hits


def test_a_full_disk_does_not_stop_the_call(load, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert load()(2) == 4
