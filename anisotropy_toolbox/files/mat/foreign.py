"""Models from what MATLAB and Octave users save: objects, structs and loose variables."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension

from ...systems import checks, transfer
from ...systems.checks import Array
from ...systems.model import Model, numbered, split
from ...systems.realization import realize, same_steps, sample_time
from ...systems.schedule import Schedule, combine, schedule
from .decode import CLASS
from .matfile import check_readable, is_cell, strings
from .stored import NAMES

Fields = Mapping[str, Any]

_ALIASES = {"tsam": "ts", "stname": "statename", "inname": "inputname", "outname": "outputname"}
_EMPTY = np.zeros((0, 0))


def _lowered(fields: Fields) -> dict[str, Any]:
    return {_ALIASES.get(key.lower(), key.lower()): value for key, value in fields.items()}


def _is_empty(value: Any) -> bool:
    return 0 in getattr(value, "shape", ())


def from_variables(fields: Fields, state_matrix: str, dt: Any) -> Model:
    """The model in a struct or a workspace whose state matrix is called "A" or "a"."""
    case = str.upper if state_matrix == "A" else str.lower
    letters = {key: case(key) if case(key) in fields else case(key).swapcase() for key in "abcde"}
    others = {key: value for key, value in fields.items() if key.lower() not in letters}
    properties = _lowered(others) | {key: fields.get(used, _EMPTY) for key, used in letters.items()}
    # Beside A, B, C, a variable d or e is as likely to be a disturbance or an error.
    if all(letters[key] == case(key) for key in "bc"):
        twin = all(case(key).swapcase() in fields for key in "abc")
        A, B, C = (getattr(properties[key], "shape", ()) for key in "abc")
        for key, shape in (("d", C[:1] + B[1:2]), ("e", A[:2])):
            if letters[key] == case(key) or letters[key] not in fields:
                continue
            if twin or getattr(properties[key], "shape", ())[:2] != shape:
                properties[key] = _EMPTY
            else:
                checks.warn(f"The variable {letters[key]} was taken as the matrix {case(key)}.")
    if np.any(_numbers(properties, "internaldelay")):
        raise ControlArgument(
            "A, B, C, D alone do not describe a system with an InternalDelay. Save the ss object."
        )
    periods = {sample_time(value, key) for key, value in others.items() if _is_period(key, value)}
    doubt = "The file gives no sample time Ts"
    if len(periods) > 1:
        periods, doubt = set(), "The file gives several sample times"
    elif {"ad", "bd"} <= set(properties) and periods != {0}:
        periods, doubt = set(), "The file also holds Ad and Bd, so A and B may be continuous"
    elif "dt" in fields and not periods:
        doubt += " (its variable dt may be a simulation step)"
    return _state_space(properties, choose_dt(next(iter(periods), None), dt, doubt))


def _is_period(key: str, value: Any) -> bool:
    return key.lower() in ("ts", "tsam") and getattr(value, "shape", ()) == (1, 1)


def choose_dt(stored: float | bool | None, dt: Any, doubt: str = "") -> float | bool:
    """The sample time from the file's and the caller's, which may add to it but not differ."""
    if dt is None:
        if stored is None:
            raise ControlArgument(
                f"{doubt}. Pass dt=0 for continuous time, or the sample time (or True) for "
                "discrete time."
            )
        return stored
    dt = sample_time(dt)
    if stored is None or (stored is True and dt != 0):
        return dt
    if (dt is True and stored != 0) or math.isclose(stored, dt, rel_tol=1e-6):
        return stored
    raise ControlArgument(
        f"dt must agree with the file's Ts = {-1 if stored is True else stored}; got {dt}. "
        "Leave dt out; to sample a continuous system, use control.c2d on the result."
    )


def from_object(sys: Fields, dt: Any) -> Model:
    """The model of an ``ss``, ``tf``, ``zpk`` or ``idss`` object."""
    data, parent = sys.get("Data_"), sys.get("lti")
    if isinstance(data, Mapping) and isinstance(data.get("Delay"), Mapping):
        properties = _lowered({key.rstrip("_"): value for key, value in sys.items()} | dict(data))
        properties |= {f"{key.lower()}delay": value for key, value in data["Delay"].items()}
        properties |= _identified(data.get("Structure"))
    elif isinstance(parent, Mapping) and "tsam" in parent:  # Octave's control package
        properties = _lowered({**parent, **sys})
    else:
        properties = {}
    kind = "ss" if sys[CLASS] == "idss" else sys[CLASS]
    needed = {"ss": "abcd", "tf": ("num", "den"), "zpk": "zpk"}.get(kind, ())
    if not needed or not {"ts", *needed} <= set(properties):
        raise ControlArgument(
            f"This {sys[CLASS]} object cannot be read. In MATLAB, convert it with ss(...), or "
            "save the matrices from [A, B, C, D, Ts] = ssdata(...)."
        )
    period = checks.scalar(properties["ts"], "Ts")
    # Octave marks a static gain, which suits any time base, with -2.
    dt = sample_time(dt or 0) if period == -2 else choose_dt(sample_time(period, "Ts"), dt)
    return (_state_space if kind == "ss" else _transfer_function)(properties, dt)


def _identified(structure: Any) -> dict[str, Any]:
    """The properties of an identified model, which keeps each matrix in a parameter object."""
    fields = _lowered(structure) if isinstance(structure, Mapping) else {}
    values = {key: x.get("Value_") if isinstance(x, Mapping) else x for key, x in fields.items()}
    return {key: value for key, value in values.items() if value is not None}


def _varying(value: Any, name: str) -> Any:
    """A cell of matrices as the list of its steps."""
    if not is_cell(value):
        return value
    return [checks.matrix(item, f"{name}{{{k + 1}}}") for k, item in enumerate(value.ravel("F"))]


def _state_space(properties: Fields, dt: float | bool) -> Model:
    check_readable({key: properties[key] for key in "abcde" if key in properties})
    A, B, C, D, E = (_varying(properties.get(key.lower(), _EMPTY), key) for key in "ABCDE")
    is_zero = getattr(D, "shape", ()) == (1, 1) and D[0, 0] == 0
    if (is_zero or _is_empty(D)) and not _is_empty(A):
        D = 0
    model = realize(A, B, C, D, dt)
    n, blocks = model.nstates, model.blocks
    if n and not _is_empty(E):
        mass = schedule(E, "E", (n, n), continuous=dt == 0)
        same_steps({"the system": blocks, "E": mass})
        blocks = combine(_explicit, blocks, mass)
    internal = _delays(properties, "InternalDelay", None, dt)
    p, m = model.noutputs - len(internal), model.ninputs - len(internal)
    size = _numbers(properties, "iosize").ravel().tolist()
    if min(p, m) < 0 or size[:2] not in ([], [p, m]):
        raise ControlDimension(f"The matrices must fit the object's size {size}; got {[p, m]}.")
    if _delays(properties, "IODelay", None, dt).any():
        raise ControlArgument(
            "A state-space model cannot have an IODelay. Give InputDelay and OutputDelay."
        )
    return _finish(blocks, n, internal, properties, dt)


def _explicit(blocks: Array, E: Array) -> Array:
    n = E.shape[-1]
    top = transfer.solve(E[:, None], blocks[:, :, :n], "E")
    return np.concatenate([top, blocks[:, :, n:]], axis=2)


def _transfer_function(properties: Fields, dt: float | bool) -> Model:
    tops, bottoms = (properties[key] for key in (("num", "den") if "num" in properties else "zp"))
    if not (is_cell(tops) and is_cell(bottoms) and tops.ndim == 2 and tops.shape == bottoms.shape):
        raise ControlDimension("The numerators and denominators must be cells of one size.")
    p, m = tops.shape
    lags = _delays(properties, "IODelay", (p, m), dt)
    entries = []
    for index in np.ndindex(p, m):
        top, bottom = tops[index], bottoms[index]
        if "num" in properties:
            entry = transfer.from_polynomials(_polynomial(top), _polynomial(bottom))
        else:
            gain = float(checks.matrix(properties["k"], "The gain", (p, m))[index])
            entry = transfer.from_roots(_roots(top), _roots(bottom), gain)
        entries.append(transfer.series(entry, transfer.delay_lines(lags[index][None])))
    model = realize(*transfer.from_entries(entries, p, m, dt != 0), dt)
    return _finish(model.blocks, model.nstates, np.zeros(0), properties, dt)


def _polynomial(value: Any) -> Array:
    return checks.vector(value.get("poly") if isinstance(value, Mapping) else value, "A polynomial")


def _roots(value: Any) -> Array:
    real, imaginary = (checks.vector(part(value), "A root") for part in (np.real, np.imag))
    return real + 1j * imaginary


def _numbers(properties: Fields, name: str) -> Array:
    return checks.finite(checks.real_array(properties.get(name.lower(), _EMPTY), name), name)


def _delays(properties: Fields, name: str, shape: tuple[int, ...] | None, dt: float) -> Array:
    """Delays in steps, of this shape (None: any number of them)."""
    steps = _numbers(properties, name)
    if steps.any() and dt == 0:
        raise ControlArgument(
            f"The system is continuous and has a time delay ({name} = {steps.max():g}), which no "
            "finite state holds. In MATLAB, sample it with c2d or approximate it with pade."
        )
    if (steps < 0).any() or (steps % 1).any():
        raise ControlArgument(f"{name} must be whole numbers of steps; got {steps.ravel()}.")
    if shape is None:
        return steps.ravel()
    if steps.size == 1 or not steps.any():
        return np.full(shape, steps.max(initial=0))
    if steps.squeeze().shape != tuple(size for size in shape if size != 1):
        raise ControlDimension(f"{name} must have shape {shape}; got {steps.shape}.")
    return steps.reshape(shape)


def _finish(blocks: Schedule, n: int, internal: Array, properties: Fields, dt: float) -> Model:
    """Absorb the delays as states after the model's own `n`, and name the signals."""
    p, m = (size - n - len(internal) for size in blocks.shape[1:])
    before = _delays(properties, "InputDelay", (m,), dt)
    after = _delays(properties, "OutputDelay", (p,), dt)
    counts = {"states": ("x", n), "inputs": ("u", m), "outputs": ("y", p)}
    names: dict[str, Any] = {
        signals: _names(properties, key, *counts[signals]) for signals, key in NAMES.items()
    }
    if not (len(internal) or before.any() or after.any()):
        return Model.build(blocks, n, dt, **names)
    if not blocks.is_constant:
        raise ControlArgument("A time-varying system cannot have delays. Add them as states.")
    system = split(blocks.at(0)[0], n)
    if len(internal):
        system = transfer.close_delays(system, internal)
    system = transfer.series(transfer.delay_lines(before), system, keep_second_first=True)
    system = transfer.series(system, transfer.delay_lines(after))
    names["states"] += numbered("delay", len(system[0]) - n)
    return realize(*system, dt, **names)


def _names(properties: Fields, key: str, prefix: str, count: int) -> list[str]:
    given = strings(properties.get(key.lower(), ""), key)
    if not any(given):
        given = [""] * count
    if len(given) == 1 and count > 1:  # MATLAB expands one name to a vector of them
        given = list(numbered(given[0], count))
    if len(given) != count:
        raise ControlDimension(f"{key} must hold {count} names; got {len(given)}.")
    return [name or default for name, default in zip(given, numbered(prefix, count), strict=True)]
