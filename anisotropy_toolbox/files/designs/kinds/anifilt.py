"""The result of `anifilt` as plain arrays, and back. See docs/reference/files.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension

from ....anisotropic.filters.problem import FORMS
from ....anisotropic.filters.result import DesignInfo, FilterDesign
from ....anisotropic.norm.horizon import level
from ....systems import checks
from ....systems.model import Model
from ...mat.label import require
from ...mat.stored import pack_model, shaped, unpack_model
from ..fields import figure, is_empty, system, text

_MATRICES = ("W", "H", "F", "G", "Gamma")
_FACTS = ("bound", "lower", "method", "solver")
_OPTIONAL = ("longrun", "gammas")


def version(design: FilterDesign) -> int:
    """The oldest format version that can hold the design.

    A reader of version 1 passes over `longrun`, `q` and the plant, which change the meaning of
    nothing else. It would take a design for several plants for a design for one.
    """
    return 1 if design.info.gammas is None else 2


def pack(design: FilterDesign) -> dict[str, Any]:
    """The variables of the file."""
    model = design._filter
    Dyu = np.moveaxis(design._predictor[:, :, model.nstates :], 0, 2)
    info = {name: getattr(design.info, name) for name in (*_MATRICES, *_FACTS)}
    for name in _OPTIONAL:
        if (value := getattr(design.info, name)) is not None:
            info[name] = np.array(value)
    return {
        **pack_model(model),
        "nmeas": len(Dyu),
        "Dyu": Dyu[:, :, 0] if model.is_constant else Dyu,
        **{name: getattr(design, name) for name in ("gamma", "a", "N", "form")},
        "info": info,
        "ErrorSystem": pack_model(design._error),
        **({} if design._plant is None else {"Plant": pack_model(design._plant)}),
        **({} if design._q is None else {"q": design._q}),
    }


def unpack(variables: Mapping[str, Any]) -> FilterDesign:
    """The design, with every size checked: the compiled filter trusts them."""
    require(variables, "The file", "nmeas", "Dyu", "gamma", "a", "N", "form", "info")
    model, error = unpack_model(variables, "The file"), system(variables, "ErrorSystem")
    N = None if is_empty(variables["N"]) else checks.integer(variables["N"], "N")
    form = checks.choice(variables["form"], "form", FORMS)
    _check_systems(model, error, N)
    n, nz, steps = model.nstates, model.noutputs, model.blocks.steps
    ny = checks.integer(variables["nmeas"], "nmeas", 1, model.ninputs)
    info = variables["info"]
    require(info, "info", *_MATRICES, *_FACTS)
    time = () if steps is None else (steps,)
    shapes = zip(_MATRICES, ((n, n), (n, ny), (nz, n), (nz, ny), (ny, n)), strict=True)
    W, H, F, G, Gamma = (shaped(info[key], f"info.{key}", size + time) for key, size in shapes)
    Dyu = shaped(variables["Dyu"], "Dyu", (ny, model.ninputs - ny, *time))
    predictor = np.atleast_3d(np.concatenate([Gamma, Dyu], axis=1))
    bound, lower = (figure(info[key], f"info.{key}") for key in ("bound", "lower"))
    method, solver = (text(info[key], f"info.{key}") for key in ("method", "solver"))
    longrun, gammas = (info.get(key) for key in _OPTIONAL)
    if longrun is not None:
        longrun = checks.scalar(longrun, "info.longrun", 0, infinite=True)
    if gammas is not None:
        gammas = tuple(
            checks.scalar(gamma, "info.gammas", 0) for gamma in checks.vector(gammas, "info.gammas")
        )
    plant = system(variables, "Plant") if "Plant" in variables else None
    if plant is not None:
        _check_plant(plant, error, ny, N)
    return FilterDesign(
        gamma=checks.scalar(variables["gamma"], "gamma", 0),
        info=DesignInfo(W, H, F, G, Gamma, bound, lower, method, solver, longrun, gammas),
        a=level(variables["a"]),
        N=N,
        form=form,
        _filter=model,
        _error=error,
        _predictor=np.ascontiguousarray(np.moveaxis(predictor, 2, 0)),
        _plant=plant,
        _q=figure(variables["q"], "q") if "q" in variables else None,
    )


def _check_plant(plant: Model, error: Model, ny: int, N: int | None) -> None:
    expected = (error.ninputs, error.noutputs + ny)
    steps = (None,) if N is None else (None, N + 1)
    if (plant.ninputs, plant.noutputs) != expected or plant.blocks.steps not in steps:
        raise ControlDimension(
            f"Plant must have {expected[0]} inputs, {expected[1]} outputs and the filter's "
            f"horizon; got {plant.ninputs} inputs and {plant.noutputs} outputs."
        )


def _check_systems(model: Model, error: Model, N: int | None) -> None:
    if not model.is_discrete or model.is_noisy or model.noutputs == 0:
        raise ControlArgument(
            "The filter must be discrete, with outputs and without multiplicative noise."
        )
    if (error.dt, error.noutputs) != (model.dt, model.noutputs):
        raise ControlDimension(
            f"ErrorSystem must have the filter's sample time and its {model.noutputs} outputs; "
            f"got {error.noutputs} outputs and dt = {error.dt}."
        )
    for steps in (model.blocks.steps, error.blocks.steps):
        if steps is not None and steps - 1 != N:
            raise ControlDimension(f"N must be {steps - 1}, the last stored step; got {N}.")
