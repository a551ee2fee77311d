import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from anisotropy_toolbox._guards import contained, guarded


def test_overlapping_threads_leave_the_warning_filters_as_they_were():
    before, events = list(warnings.filters), [threading.Event() for _ in range(3)]

    def first():
        with guarded("a test"):
            events[0].set()
            events[1].wait(30)
        events[2].set()

    def second():
        events[0].wait(30)
        with guarded("a test"):
            events[1].set()
            events[2].wait(30)
            warnings.warn("from a library", stacklevel=1)

    with ThreadPoolExecutor(2) as pool:
        for call in [pool.submit(first), pool.submit(second)]:
            call.result()
    assert warnings.filters == before


def test_a_guard_does_not_silence_another_thread():
    with guarded("a test"), ThreadPoolExecutor(1) as pool, pytest.raises(UserWarning):
        pool.submit(warnings.warn, "for the user").result()  # The tests make warnings errors.


@pytest.mark.parametrize("guard", [contained, lambda: guarded("a test")])
def test_an_interrupt_that_compiled_code_has_wrapped_comes_out_as_an_interrupt(guard):
    with pytest.raises(KeyboardInterrupt), guard():
        raise SystemError from KeyboardInterrupt()
