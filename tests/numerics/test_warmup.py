"""Small work stays in plain NumPy; large or repeated work turns to the kernels for good."""

import pytest

from anisotropy_toolbox.numerics import warmup
from anisotropy_toolbox.numerics.warmup import ALLOWANCE, use_kernels


@pytest.fixture(autouse=True)
def _freshly_installed(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(warmup, "_spent", {})
    monkeypatch.delenv("ANISOTROPY_KERNELS", raising=False)
    monkeypatch.setattr(warmup, "_committed", False)


def test_many_small_calls_end_on_the_kernels():
    answers = [use_kernels("repeated", 0.3 * ALLOWANCE) for _ in range(5)]
    assert answers == [False, False, False, True, True]


def test_one_large_call_turns_its_own_family_to_the_kernels():
    assert use_kernels("large", 2 * ALLOWANCE)
    assert use_kernels("large", 0)
    assert not use_kernels("another", 0)


def test_the_environment_forces_either_side(monkeypatch):
    monkeypatch.setenv("ANISOTROPY_KERNELS", "always")
    assert use_kernels("forced", 0)
    monkeypatch.setenv("ANISOTROPY_KERNELS", "never")
    assert not use_kernels("forced", 2 * ALLOWANCE)


def test_a_process_can_commit_to_the_kernels():
    warmup.commit_to_kernels()
    assert use_kernels("committed", 0)


def test_a_later_process_starts_with_the_kernels_that_an_earlier_one_compiled():
    use_kernels("compiled", 2 * ALLOWANCE), use_kernels("plain", 0.9 * ALLOWANCE)
    warmup._spent.clear()
    assert use_kernels("compiled", 0)
    assert not use_kernels("plain", 0.9 * ALLOWANCE)
