"""Pickles of what plain pickle refuses: lambdas, a script's functions and a `StateSpace`."""

import io
import pickle
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any
from weakref import WeakSet

import cloudpickle
import control

# Classes that were defined in this process, and those that arrived in a pickle.
_originals: WeakSet[type] = WeakSet()
_copies: WeakSet[type] = WeakSet()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type) and value not in _copies:
            _originals.add(value)
        if _is_memoised(value) and value.__module__ == "__main__":
            # It would be pickled by name, and a worker has another __main__.
            return _memoise, (value.__wrapped__, value.cache_parameters())
        # A StateSpace holds lambdas, whose bytecode another Python could not read from a cache.
        if type(value) is not control.StateSpace:
            return super().reducer_override(value)
        statespace: Callable[..., Any] = control.StateSpace
        build = partial(
            statespace,
            name=value.name,
            inputs=_signals(value.input_labels, value.ninputs),
            outputs=_signals(value.output_labels, value.noutputs),
            states=_signals(value.state_labels, value.nstates),
            remove_useless_states=False,
        )
        return build, (value.A, value.B, value.C, value.D, value.dt)


def _is_memoised(value: Any) -> bool:
    return type(value).__name__ == "_lru_cache_wrapper"


def _memoise(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _signals(labels: list[str], count: int) -> list[str] | int:
    return labels if 0 < len(labels) == count else count


def pack(value: Any) -> bytes:
    """A pickle of a value that may hold lambdas and python-control systems."""
    stream = io.BytesIO()
    _Pickler(stream, protocol=5).dump(value)
    return stream.getvalue()


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if module.startswith("cloudpickle") and name == "_class_setstate":
            return partial(_fill_class, found)
        return found


def _fill_class(fill: Callable[[type, Any], Any], kind: type, state: Any) -> None:
    if kind not in _originals:
        _copies.add(kind)
        fill(kind, state)


def unpack(data: bytes) -> Any:
    """The value of a pickle, leaving the user's classes alone.

    Plain loading would replace the methods of a script's class by copies, which no longer see
    changes to the script's variables.
    """
    return _Unpickler(io.BytesIO(data)).load()
