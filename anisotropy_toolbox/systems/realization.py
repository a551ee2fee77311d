"""Check four matrices and a sample time, and make a model of them."""

from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension

from . import checks
from .checks import Array
from .model import Model, join
from .schedule import Schedule, combine, schedule


def sample_time(value: Any, name: str = "dt") -> float | bool:
    """0 for continuous time, a positive period, or True (also MATLAB's -1) for an unnamed one."""
    if isinstance(value, bool | np.bool_):
        return True if value else 0
    dt = checks.scalar(value, name)
    if dt == -1:
        return True
    if dt < 0:
        raise ControlArgument(f"{name} must be 0 (continuous), positive or True; got {dt:g}.")
    return dt or 0


def realize(
    A: Any, B: Any, C: Any, D: Any, dt: float | bool, *, start: float = 0, **names: Any
) -> Model:
    """The model of four matrices, any of which may vary. `names` go to `Model.build`."""

    def read(value: Any, name: str, rows: int | None, columns: int | None) -> Schedule:
        return schedule(value, name, (rows, columns), continuous=dt == 0, start=start)

    a = read(A, "A", None, None)
    n = a.shape[0]
    if a.shape[1] != n:
        raise ControlDimension(f"A must be square; got shape {a.shape}.")
    if n == 0:
        d = read(D, "D", None, None)
        b, c = read(B, "B", 0, d.shape[1]), read(C, "C", d.shape[0], 0)
    else:
        b, c = read(B, "B", n, None), read(C, "C", None, n)
        d = read(D, "D", c.shape[0], b.shape[1])
    same_steps(dict(zip("ABCD", (a, b, c, d), strict=True)))
    return Model.build(combine(_mean_term, a, b, c, d, start=start), n, dt, **names)


def same_steps(parts: dict[str, Schedule]) -> None:
    """Refuse stored matrices of different lengths, rather than cut the longer ones."""
    counts = {name: part.steps for name, part in parts.items() if part.steps is not None}
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise ControlDimension(f"The matrices must store the same number of steps; {listed}.")


def _mean_term(A: Array, B: Array, C: Array, D: Array) -> Array:
    return join(A, B, C, D)[:, None]
