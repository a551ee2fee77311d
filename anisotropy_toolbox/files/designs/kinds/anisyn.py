"""The result of `anisyn` as plain arrays, and back. See docs/reference/control.md."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from control import ControlArgument

from ....anisotropic.controllers.loop import check_controller
from ....anisotropic.controllers.problem import signal_counts
from ....anisotropic.controllers.result import ControllerDesign, ControllerInfo
from ....anisotropic.norm.horizon import level
from ....systems import checks
from ...mat.label import require
from ...mat.stored import pack_model, shaped, unpack_model
from ..fields import system, text


def version(design: ControllerDesign) -> int:
    """The oldest format version that can hold the design."""
    return 2


def pack(design: ControllerDesign) -> dict[str, Any]:
    """The variables of the file."""
    return {
        **pack_model(design._controller),
        "Predictor": design._predictor,
        "gamma": design.gamma,
        "a": design.a,
        "info": asdict(design.info),
        "Plant": pack_model(design._plant),
    }


def unpack(variables: Mapping[str, Any]) -> ControllerDesign:
    """The design, with every size checked."""
    require(variables, "The file", "Predictor", "gamma", "a", "info")
    controller, plant = unpack_model(variables, "The file"), system(variables, "Plant")
    if not all(model.is_discrete and model.is_constant for model in (controller, plant)):
        raise ControlArgument("The controller and Plant must be discrete and time-invariant.")
    ny, nu = signal_counts(plant, controller.ninputs, controller.noutputs)
    check_controller(controller, "The controller", plant, ny, nu)
    gamma, info = checks.scalar(variables["gamma"], "gamma", 0), variables["info"]
    require(info, "info", "lower", "gap", "method")
    lower = checks.scalar(info["lower"], "info.lower", 0, gamma)
    gap = checks.scalar(info["gap"], "info.gap", 0, 1)
    return ControllerDesign(
        gamma,
        ControllerInfo(lower, gap, text(info["method"], "info.method")),
        level(variables["a"]),
        plant,
        controller,
        shaped(variables["Predictor"], "Predictor", (ny, controller.nstates)),
    )
