"""Contexts that keep the numerical libraries' failures and warnings from reaching the user."""

import threading
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, Literal, cast

import numpy as np
from control import ControlDimension

from .errors import InfeasibleError, SolverError

_lock = threading.Lock()


class _ThreadCategory(type):
    """A warning category that covers its base class, but only in the listed `threads`."""

    threads: list[int]

    def __subclasscheck__(cls, category: type) -> bool:
        return threading.get_ident() in cls.threads and issubclass(category, cls.__bases__)


@cache
def _thread_category(action: str, category: Any) -> Any:
    return _ThreadCategory(f"{category.__name__}InThread", (category,), {"threads": []})


@contextmanager
def warnings_as(
    action: Literal["ignore", "error"], category: type[Warning] = Warning
) -> Iterator[None]:
    """Ignore or raise the warnings of the calling thread alone.

    `warnings.catch_warnings` saves and restores the filters of the whole process, so two threads
    that overlap in it would leave its filter behind.
    """
    with _lock:
        scoped = _thread_category(action, cast(Hashable, category))
        scoped.threads.append(threading.get_ident())
        entry = (action, None, scoped, None, 0)
        if warnings.filters[:1] != [entry]:
            warnings.filterwarnings(action, category=scoped)
    try:
        yield
    finally:
        with _lock, suppress(ValueError):
            scoped.threads.remove(threading.get_ident())
            if not scoped.threads:
                warnings.filters.remove(entry)  # type: ignore[attr-defined]


def raise_interrupt(error: BaseException) -> None:
    """Raise the Ctrl-C that caused `error`, if one did. Compiled code reports it in this way."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        cause = cause.__cause__ or (cause.__context__ if isinstance(cause, SystemError) else None)


@contextmanager
def guarded(problem: str) -> Iterator[None]:
    """Turn LAPACK's and SLICOT's failures into `SolverError`; the caller checks the result."""
    try:
        with warnings_as("ignore"), np.errstate(all="ignore"):
            yield
    except SystemError as error:
        raise_interrupt(error)
        raise
    except (InfeasibleError, SolverError, ControlDimension):
        raise
    except (ArithmeticError, ValueError, RuntimeError) as error:  # SlycotError is the last
        reason = " ".join(str(error).split())
        raise SolverError(f"Could not solve {problem}: {reason}") from None


@contextmanager
def contained() -> Iterator[None]:
    """Keep overflow quiet until results are checked, and LAPACK's failures from leaking.

    Unlike `guarded`, this lets errors and warnings about a user's functions pass.
    """
    try:
        with np.errstate(all="ignore"):
            yield
    except SystemError as error:
        raise_interrupt(error)
        raise
    except (np.linalg.LinAlgError, ArithmeticError):
        raise SolverError(
            "The filter's equations overflow. Rescale the states, the signals or time."
        ) from None
