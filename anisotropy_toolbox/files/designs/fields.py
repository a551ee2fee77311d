"""Read the fields of a saved design, checking each one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from control import ControlArgument

from ...systems import checks
from ...systems.model import Model
from ..mat.label import require
from ..mat.stored import unpack_model
from ..paths import about


def is_empty(value: Any) -> bool:
    """Whether a stored value is ``[]``, which stands for None."""
    return isinstance(value, np.ndarray) and value.size == 0


def figure(value: Any, name: str) -> float | None:
    """A norm or a risk that may be absent."""
    return None if is_empty(value) else checks.scalar(value, name, 0)


def figure_or_nan(value: Any, name: str) -> float:
    """A figure from 0 to infinity, or NaN where it was not computed."""
    array = checks.real_array(value, name)
    if array.size == 1 and np.isnan(array).all():
        return math.nan
    return checks.scalar(array, name, 0, infinite=True)


def text(value: Any, name: str) -> str:
    """One row of characters."""
    if not isinstance(value, str):
        raise ControlArgument(f"{name} must be text; got {checks.describe(value)}.")
    return value


def system(variables: Mapping[str, Any], name: str) -> Model:
    """The model in the struct `name`."""
    require(variables, "The file", name)
    with about(name):
        return unpack_model(variables[name], "The struct")


def not_storable(name: str, advice: str) -> ControlArgument:
    """The error for a design that is defined by a function."""
    return ControlArgument(
        f"design cannot be saved: its {name} is a function of time, and a file holds only "
        f"numbers. {advice}"
    )
