"""Contexts that keep the numerical libraries' failures and warnings from reaching the user."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from control import ControlDimension

from .errors import InfeasibleError, SolverError


@contextmanager
def guarded(problem: str) -> Iterator[None]:
    """Turn LAPACK's and SLICOT's failures into `SolverError`; the caller checks the result."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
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
    except (np.linalg.LinAlgError, ArithmeticError):
        raise SolverError(
            "The filter's equations overflow. Rescale the states, the signals or time."
        ) from None
