"""A model as plain arrays that MATLAB can use, and back. See docs/reference/files.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension

from ...systems import checks
from ...systems.checks import Array
from ...systems.model import Model, Noise, join, split
from ...systems.realization import sample_time
from ...systems.schedule import Schedule
from .label import require
from .matfile import strings

NAMES = {"states": "StateName", "inputs": "InputName", "outputs": "OutputName"}
NOISE = "MultiplicativeNoise"


def pack_model(model: Model, N: Any = None, name: str = "sys") -> dict[str, Any]:
    """The fields of a struct that holds `model`; of a time-varying one, the steps ``0..N``."""
    steps = _steps(model, N, name)
    blocks = model.blocks.first(steps or 1, name)

    def time_last(stack: Array) -> dict[str, Array]:
        parts = zip("ABCD", split(stack, model.nstates), strict=True)
        axes = ((0, 1), (-1, -2)) if stack.ndim == 4 else (0, -1)
        moved = {letter: np.moveaxis(part, *axes) for letter, part in parts}
        return moved if steps else {letter: part[..., 0] for letter, part in moved.items()}

    fields: dict[str, Any] = time_last(blocks[:, 0])
    fields |= {"Ts": -1.0 if model.dt is True else float(model.dt), "StoredSteps": steps}
    fields |= {key: getattr(model, signals) for signals, key in NAMES.items()}
    if model.is_noisy:
        sources = model.noise.sources
        uses = [[index in term for index in range(len(sources))] for term in model.noise.factors]
        fields[NOISE] = {
            **time_last(blocks[:, 1:]),
            "Probability": np.array([[np.nan if p is None else p for p in sources]]),
            "Factors": np.array(uses),
        }
    return fields


def _steps(model: Model, N: Any, name: str) -> int:
    """How many steps to store; 0 for a time-invariant model."""
    last = None if N is None else checks.integer(N, "N")
    if model.is_constant:
        return 0
    if not model.is_discrete:
        raise ControlArgument(
            f"{name} is made of functions of continuous time, which a file cannot hold. "
            "Sample it, and save the result of ltvss."
        )
    if last is not None:
        return last + 1
    if model.blocks.steps is None:
        raise ControlArgument(
            f"N is required: {name} is a function of the step, which a file cannot hold. "
            "Give N to store the steps 0..N."
        )
    return model.blocks.steps


def is_packed(fields: Any) -> bool:
    """Whether a struct, or the variables of a file, came from `pack_model`."""
    return isinstance(fields, Mapping) and ("StoredSteps" in fields or NOISE in fields)


def unpack_model(fields: Any, name: str = "The system") -> Model:
    """The model in a struct that `pack_model` made, as read from a file."""
    require(fields, name, *"ABCD", "Ts", "StoredSteps", *NAMES.values())
    names = {signals: strings(fields[key], key) for signals, key in NAMES.items()}
    n, m, p = map(len, names.values())
    steps = checks.integer(fields["StoredSteps"], "StoredSteps")
    dt = sample_time(fields["Ts"], "Ts")
    if dt == 0 and (steps or NOISE in fields):
        raise ControlArgument("Ts must be positive or -1 for stored steps or noise terms; got 0.")

    def time_first(struct: Any, prefix: str, *trailing: int) -> Array:
        shapes = {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m)}
        parts = [shaped(struct[key], prefix + key, (*shapes[key], *trailing)) for key in shapes]
        return join(*(part.T.swapaxes(-1, -2) for part in parts))

    blocks, noise = time_first(fields, "", steps or 1)[:, None], None
    if NOISE in fields:
        noise = _noise(fields[NOISE])
        terms = time_first(fields[NOISE], f"{NOISE}.", len(noise.factors), steps or 1)
        blocks = np.concatenate([blocks, terms], axis=1)
    schedule = Schedule.stored(blocks) if steps else Schedule.constant(blocks[0])
    return Model.build(schedule, n, dt, noise=noise, **names)


def _noise(struct: Any) -> Noise:
    require(struct, NOISE, *"ABCD", "Probability", "Factors")
    chances = checks.vector(struct["Probability"], f"{NOISE}.Probability", missing=True)
    if ((chances <= 0) | (chances >= 1)).any():
        raise ControlArgument(f"{NOISE}.Probability must be NaN or between 0 and 1; got {chances}.")
    uses = checks.matrix(struct["Factors"], f"{NOISE}.Factors", (None, len(chances)))
    factors = tuple(tuple(np.flatnonzero(row).tolist()) for row in uses)
    # Terms with the same factors would be correlated, which every norm here assumes they are not.
    if not all(factors) or len(set(factors)) < len(factors):
        raise ControlArgument(f"{NOISE}.Factors must have distinct rows, none of them all false.")
    return Noise(tuple(None if np.isnan(p) else float(p) for p in chances), factors)


def shaped(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    """A finite stored array of a known shape, given back the last axes of 1 that MATLAB drops."""
    array = checks.finite(checks.real_array(value, name), name)
    axes = max(array.ndim, len(shape))
    given, wanted = (size + (1,) * (axes - len(size)) for size in (array.shape, shape))
    if given != wanted and not (array.size == 0 and 0 in shape):
        raise ControlDimension(
            f"{name} must have shape {shape}, to match the names and sizes stored with it; "
            f"got {array.shape}."
        )
    return array.reshape(shape)
