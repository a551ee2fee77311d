"""The result of `minimaxfilt` as plain arrays, and back. See docs/reference/files.md."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension

from ....minimax.arguments import Arguments, check, check_form, check_knots, limit_size
from ....minimax.free.result import FreeDesign
from ....minimax.free.taps import Taps
from ....minimax.gain import Gain
from ....minimax.problem import CLASSES
from ....minimax.result import MinimaxDesign, MinimaxInfo
from ....systems import checks
from ....systems.convert import as_model
from ....systems.schedule import Schedule
from ....systems.varying import VaryingSystem
from ...mat.label import require
from ...mat.stored import pack_model, shaped
from ..fields import figure, figure_or_nan, is_empty, not_storable, system

_FIELDS = ("risk", "d", "L", "r", "T", "noise")
_INFO = ("risks", "rates", "P", "attained", "lower", "converged")
_LARGEST_ORDER = 1000


def version(design: MinimaxDesign) -> int:
    """The oldest format version that can hold the design."""
    return 2 if isinstance(design, FreeDesign) else 1


def pack(design: MinimaxDesign) -> dict[str, Any]:
    """The variables of the file."""
    plant, K = design._model, design.K
    if not plant.is_constant:
        raise not_storable("plant", "Keep the script that makes it.")
    if isinstance(design, FreeDesign):
        variables = _pack_free(design)
    else:
        values, knots = (K.values, K.time) if isinstance(K, Gain) else (K, None)
        variables = _pack_filter(design) | {"K": values, "knots": knots}
    return {
        **variables,
        **({} if design._static is None else {"static": design._static}),
        **{name: getattr(design, name) for name in _FIELDS},
        "info": {name: getattr(design.info, name) for name in _INFO},
        "Plant": pack_model(plant),
        "nknown": design._known,
    }


def _pack_free(design: FreeDesign) -> dict[str, Any]:
    """The taps, and the state space too where there is one of a moderate order."""
    plant, delays = design._model, len(design.K.lags) - 1
    order = delays * min(design.K.values.shape[:2])
    has_matrices = order <= (_LARGEST_ORDER if plant.is_discrete else 0)
    top = pack_model(design._realization()) if has_matrices else {"Ts": float(plant.dt)}
    return top | {"form": design.form, "K": asdict(design.K)}


def _pack_filter(design: MinimaxDesign) -> dict[str, Any]:
    model, plant = as_model(design.filter, timebase="continuous"), design._model
    if not isinstance(design.K, Gain):
        return pack_model(model)
    # The matrices are linear in the gain, so they too are linear between its knots.
    at_knots = replace(
        model,
        blocks=Schedule.stored(model.blocks.over(design.K.time)),
        dt=True,
        inputs=plant.inputs[: design._known] + plant.outputs,
        outputs=tuple(f"{name}_hat" for name in plant.states),
    )
    return pack_model(at_knots) | {"Ts": 0}


def unpack(variables: Mapping[str, Any]) -> MinimaxDesign:
    """The design, after the checks that `minimaxfilt` makes of its arguments."""
    require(variables, "The file", "K", "info", "nknown", *_FIELDS)
    plant = system(variables, "Plant")
    n, p = plant.nstates, plant.noutputs
    known = checks.integer(variables["nknown"], "nknown", 0, plant.ninputs)
    d, L, r, T, noise = (variables[name] for name in _FIELDS[1:])
    # A design keeps neither QN nor P0, which running it does not need.
    QN, P0 = np.zeros((plant.ninputs - known,) * 2), np.zeros((n, n))
    given = check(VaryingSystem(plant), QN, d, L, r, None if is_empty(T) else T, P0, noise)
    free = check_form(variables.get("form", "observer"), given, varying=False) == "free"
    if free:
        K = _taps(variables["K"], given)
    else:
        require(variables, "The file", "knots")
        K = _gain(variables["K"], variables["knots"], n, p, given.T)
    return (FreeDesign if free else MinimaxDesign)(
        K=K,
        risk=checks.scalar(variables["risk"], "risk", 0),
        info=_info(variables["info"], len(given.L) if free else n, p),
        d=given.d,
        L=given.L,
        r=given.r,
        T=given.T,
        noise=given.noise,
        _model=given.model,
        _known=known,
        _static=figure(variables["static"], "static") if "static" in variables else None,
    )


def _taps(stored: Any, given: Arguments) -> Any:
    require(stored, "K", *Taps.__dataclass_fields__)
    lags, (rows, n), p = checks.vector(stored["lags"], "K.lags"), given.L.shape, len(given.d)
    if len(lags) == 0 or lags[0] != 0 or (np.diff(lags) <= 0).any():
        raise ControlArgument("K.lags must increase strictly from 0.")
    if given.model.dt and not np.allclose(lags / given.model.dt, np.arange(len(lags))):
        raise ControlArgument("K.lags must advance by the sample time dt.")
    shapes = dict.fromkeys(("values", "means"), (rows, p, len(lags))) | {
        "adjoints": (rows, n, len(lags)),
        "gain": (n, p),
        "filler": (n, p),
    }
    return Taps(lags, **{key: shaped(stored[key], f"K.{key}", shapes[key]) for key in shapes})


def _gain(K: Any, knots: Any, n: int, p: int, T: float | None) -> Any:
    if is_empty(knots):
        return shaped(K, "K", (n, p))
    time = checks.vector(knots, "knots")
    if len(time) < 2:
        raise ControlDimension("knots must hold at least the times 0 and T; got one number.")
    check_knots(time, T, varying=True)
    limit_size(n, varying=True)
    return Gain(time, shaped(K, "K", (n, p, len(time))))


def _info(fields: Any, n: int, p: int) -> MinimaxInfo:
    require(fields, "info", *_INFO)
    require(fields["risks"], "info.risks", *CLASSES)
    rates = checks.real_array(fields["rates"], "info.rates").ravel()
    if len(rates) != p:
        raise ControlDimension(f"info.rates must have {p} entries; got {len(rates)}.")
    return MinimaxInfo(
        risks={key: figure_or_nan(fields["risks"][key], f"info.risks.{key}") for key in CLASSES},
        rates=np.array([figure_or_nan(rate, "info.rates") for rate in rates]),
        P=shaped(fields["P"], "info.P", (n, n)),
        attained=checks.scalar(fields["attained"], "info.attained"),
        lower=figure(fields["lower"], "info.lower"),
        converged=checks.flag(
            checks.scalar(fields["converged"], "info.converged"), "info.converged"
        ),
    )
