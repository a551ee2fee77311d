"""Overflow in code that also calls the user's functions."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..errors import SolverError


@contextmanager
def contained() -> Iterator[None]:
    """Keep overflow quiet until results are checked, and LAPACK's failures from leaking.

    Unlike `algebraic.guarded`, this lets errors and warnings about a user's functions pass.
    """
    try:
        with np.errstate(all="ignore"):
            yield
    except (np.linalg.LinAlgError, ArithmeticError):
        raise SolverError(
            "The filter's equations overflow. Rescale the states, the signals or time."
        ) from None
