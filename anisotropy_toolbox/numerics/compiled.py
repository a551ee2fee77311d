"""The decorator for compiled recursions. Import modules that use it on first use only."""

import inspect
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, which lets them vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
    "nogil": True,
}


class _Cache(FunctionCache):
    """Numba's cache, for which a file that cannot be read or written only costs a compilation.

    Numba watches only a function's own file. This cache also watches the kernel files that the
    function's file imports from, since their code is compiled into it.
    """

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        values = function.__globals__.values()
        homes = {inspect.getmodule(value) for value in values if callable(value)}
        own = inspect.getmodule(function)
        files = [inspect.getfile(home) for home in homes - {own} if home and _is_kernel(home)]
        self._imported = tuple(zlib.crc32(Path(file).read_bytes()) for file in sorted(files))

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen) + self._imported

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def _is_kernel(module: Any) -> bool:
    return module.__name__.startswith(__name__.partition(".")[0]) and "kernel" in module.__name__


def compiled(function: Function) -> Function:
    """Compile on the first call, and cache beside the source or in the user's cache folder."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # Neither folder is writable.
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)
