"""Pickles of what plain pickle refuses: lambdas, a script's functions and a `StateSpace`."""

import io
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import cloudpickle
import control

_MEMOISED = type(lru_cache(abs))


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) is _MEMOISED and value.__module__ == "__main__":
            # It would be pickled by name, and a worker has another __main__.
            return _memoise, (value.__wrapped__, value.cache_parameters())
        # A StateSpace holds lambdas, whose bytecode another Python could not read from a cache.
        if type(value) is not control.StateSpace:
            return super().reducer_override(value)
        build = partial(
            control.StateSpace,
            name=value.name,
            inputs=_signals(value.input_labels, value.ninputs),
            outputs=_signals(value.output_labels, value.noutputs),
            states=_signals(value.state_labels, value.nstates),
            remove_useless_states=False,
        )
        return build, (value.A, value.B, value.C, value.D, value.dt)


def _memoise(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _signals(labels: list[str], count: int) -> list[str] | int:
    return labels if 0 < len(labels) == count else count


def pack(value: Any) -> bytes:
    """A pickle of a value that may hold lambdas and python-control systems."""
    stream = io.BytesIO()
    _Pickler(stream, protocol=5).dump(value)
    return stream.getvalue()
