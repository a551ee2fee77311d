"""Small work stays in plain NumPy; large or repeated work turns to the kernels for good."""

import pytest

from anisotropy_toolbox.numerics import warmup
from anisotropy_toolbox.numerics.warmup import ALLOWANCE, use_kernels


@pytest.fixture(autouse=True)
def _unforced(monkeypatch):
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
