"""Turn any system argument into a checked model."""

from dataclasses import replace
from typing import Any, Literal

import control
import numpy as np
from control import ControlArgument, ControlDimension
from scipy.sparse import issparse

from . import checks, transfer
from .losses.switched import SwitchedSystem
from .model import Model
from .realization import realize, sample_time
from .varying import VaryingSystem

TimeBase = Literal["discrete", "continuous", "either"]


def as_model(
    sys: Any, name: str = "sys", timebase: TimeBase = "discrete", *, start: float = 0
) -> Model:
    """The model of a `StateSpace`, `TransferFunction`, `VaryingSystem`, tuple or bare matrix.

    A system that does not state its time base takes `timebase`, and is refused if that is
    "either". Functions of time in a tuple are first called at `start`.
    """
    if isinstance(sys, SwitchedSystem):
        raise ControlArgument(
            f"{name} switches with the losses of its links, which this function cannot take. "
            f"{name}.matrices(mode) gives each mode's matrices, and savedesign saves a design."
        )
    if isinstance(sys, VaryingSystem):
        model = sys._model
    else:
        matrices, dt, names = _parts(sys, name)
        if dt is None and timebase == "either":
            raise ControlArgument(
                f"{name} must state its time base. Give (A, B, C, D, dt), with dt = 0 for "
                "continuous time, or the sample time or True for discrete time."
            )
        if dt is None:
            dt = timebase == "discrete"
        try:
            A, B, C, D = matrices
            model = realize(A, B, C, D, sample_time(dt), start=start, **names)
        except (ControlArgument, ControlDimension) as error:
            raise type(error)(f"{name}: {error}") from error.__cause__
    return _in_timebase(model, name, timebase)


def _parts(sys: Any, name: str) -> tuple[tuple[Any, ...], Any, dict[str, Any]]:
    if isinstance(sys, control.StateSpace | control.TransferFunction):
        names = {
            "inputs": _labels(sys.input_labels, sys.ninputs),
            "outputs": _labels(sys.output_labels, sys.noutputs),
        }
        if isinstance(sys, control.TransferFunction):
            return _realize_transfer_function(sys, name), sys.dt, names
        names["states"] = _labels(sys.state_labels, sys.nstates)
        return (sys.A, sys.B, sys.C, sys.D), sys.dt, names
    if isinstance(sys, tuple) and len(sys) in (4, 5):
        return sys[:4], sys[4] if len(sys) == 5 else None, {}
    if isinstance(sys, list | np.ndarray | np.number | float | int) or issparse(sys):
        if isinstance(sys, list) and len(sys) in (4, 5) and all(map(np.isscalar, sys)):
            raise ControlArgument(
                f"{name} is ambiguous: write a tuple (A, B, C, D) for a system, or a nested "
                "list [[...]] for a static gain."
            )
        return ([], [], [], checks.matrix(sys, name)), None, {}
    if hasattr(sys, "_fixed_gain"):
        held = [f".{part}" for part in ("filter", "error", "K", "CL") if part in dir(sys)]
        held += [".design.error"] if "design" in dir(sys) else []
        raise ControlArgument(
            f"{name} must be a system; got a whole design. Pass its {' or '.join(held)}."
        )
    raise ControlArgument(
        f"{name} must be a StateSpace, a TransferFunction, a VaryingSystem or a tuple "
        f"(A, B, C, D[, dt]); got {checks.describe(sys)}."
    )


def _labels(labels: list[str], count: int) -> list[str] | None:
    # python-control keeps labels in a dict, so repeated names leave it short.
    return labels if len(labels) == count else None


def _realize_transfer_function(sys: control.TransferFunction, name: str) -> transfer.Matrices:
    # control.tf2ss drops small coefficients, or cancels poles and zeros that are merely close.
    label = f"each coefficient of {name}"
    pairs = zip(sys.num_array.flat, sys.den_array.flat, strict=True)
    polynomials = [
        (checks.vector(top, label), checks.vector(bottom, label)) for top, bottom in pairs
    ]
    try:
        entries = [transfer.from_polynomials(*pair) for pair in polynomials]
        return transfer.from_entries(entries, sys.noutputs, sys.ninputs, sys.dt != 0)
    except ControlArgument as error:
        raise ControlArgument(f"{name}: {error}") from None


def _in_timebase(model: Model, name: str, timebase: TimeBase) -> Model:
    if timebase == "either" or model.is_discrete == (timebase == "discrete"):
        return model
    if model.nstates == 0 and model.is_constant and not model.is_noisy:
        return replace(model, dt=True if timebase == "discrete" else 0)
    if model.is_discrete:
        raise ControlArgument(
            f"{name} must be a continuous-time system; got a discrete one (dt={model.dt}). "
            "Give the continuous model, with dt=0."
        )
    raise ControlArgument(
        f"{name} must be a discrete-time system; got a continuous one (dt=0). Sample it with "
        "control.c2d(sys, dt), or set dt if its matrices are already discrete."
    )
