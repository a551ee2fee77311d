"""Whether the gaps in a record make a minimax filter's error grow far past its guarantee.

The filter is linear, so it can be tried on a record with the same gaps that holds nothing but a
sensor error of the allowed size. Whatever it then puts out is error.
"""

import numpy as np

from ..systems import checks
from ..systems.checks import Array

_GROWTH = 30.0  # how many times its guaranteed RMS value the error may be at one instant


def trial_record(y: Array, d: Array, first: int = 0) -> Array:
    """Errors of variance `d` with irregular signs, and NaN where `y` (time first) has it."""
    signs = np.where(np.sin(np.arange(first, first + len(y), dtype=float) ** 2) < 0, -1, 1)
    return np.where(np.isnan(y), np.nan, signs[:, None] * np.sqrt(d))


def warn_of_growth(t: Array, errors: Array, risk: float) -> bool:
    """Warn if the `errors` (time last) on a trial record are too large, and return True if so."""
    sizes = np.abs(errors).max(axis=0)
    beyond = sizes > _GROWTH * np.sqrt(risk)
    if risk > 0 and beyond.any():
        checks.warn(
            "The gaps in y make this filter's error grow far past its guarantee from t = "
            f"{t[beyond.argmax()]:.12g} on, since its gains are for a complete record. Design for "
            "the rate at which samples arrive, or use kalmem, whose gains follow the gaps."
        )
        return True
    return False
