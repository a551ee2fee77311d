"""An estimator from `kalmem` as the arguments that define it, and back."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension

from ....errors import InfeasibleError, SolverError
from ....kalman import Sensor, kalmem
from ....kalman.problem import Channel
from ....kalman.result import KalmanEstimator
from ....systems import checks
from ....systems.schedule import Schedule
from ....systems.varying import VaryingSystem
from ...mat.label import require
from ...mat.matfile import is_cell
from ...mat.stored import pack_model
from ..fields import is_empty, not_storable, system

_CHANNEL = ("RN", "memory", "delays", "anomalous")
_ADVICE = (
    "Keep the script that makes it or, for a discrete plant, give kalmem the steps as a 3-D "
    "array with time last."
)


def version(design: KalmanEstimator) -> int:
    """The oldest format version that can hold the design."""
    problem = design._problem
    screened = any(channel.angles or channel.gate for channel in problem.channels)
    per_sample = any(channel.RN.steps for channel, _ in problem.sensors)
    return 2 if screened or per_sample or problem.further or problem.reported else 1


def pack(estimator: KalmanEstimator) -> dict[str, Any]:
    """The variables of the file: the steady filter if there is one, then the definition."""
    problem, model = estimator._problem, estimator._problem.model
    if callable(model.blocks.source):
        raise not_storable("plant", _ADVICE)
    sensors = [
        {"C": _pack_matrix(C, "sampled.C"), **_pack_channel(channel, "sampled.")}
        for channel, C in problem.sensors
    ]
    plant = pack_model(model)
    definition = {
        "Ts": plant["Ts"],
        "Plant": plant,
        "QN": _pack_matrix(problem.QN, "QN"),
        "NN": _pack_matrix(problem.NN, "NN") if problem.channel else None,
        **(_pack_channel(problem.channel, "") if problem.channel else dict.fromkeys(_CHANNEL)),
        "sampled": sensors if problem.further else next(iter(sensors), None),
        "x0": problem.x0,
        "P0": problem.P0,
        **({"Reported": problem.reported} if problem.reported else {}),
    }
    # Many estimators have no steady state, and their definition is worth saving all the same.
    with suppress(InfeasibleError, SolverError, ControlArgument):
        steady = estimator._steady
        gains = {name: getattr(steady, name) for name in "LMPZ"}
        return {**pack_model(steady.filter), **gains, **definition}
    return definition


def _pack_channel(channel: Channel, prefix: str) -> dict[str, Any]:
    def terms(found: dict[float, Schedule], name: str) -> dict[str, Any] | None:
        H = [_pack_matrix(value, f"{prefix}{name}[{key:g}]") for key, value in found.items()]
        return {"Time": np.array(list(found)), "H": H} if found else None

    return {
        "RN": _pack_matrix(channel.RN, f"{prefix}RN"),
        "memory": terms(channel.memory, "memory"),
        "delays": terms(channel.delays, "delays"),
        "anomalous": channel.directions,
        **({"angles": np.array(channel.angles) + 1.0} if channel.angles else {}),
        **({"gate": channel.gate} if channel.gate else {}),
    }


def _pack_matrix(matrix: Schedule, name: str) -> Any:
    if callable(matrix.source):
        raise not_storable(name, _ADVICE)
    if matrix.steps == 1:  # MATLAB would drop a last axis of 1, and leave a constant
        return [matrix.source[0]]
    return matrix.source[0] if matrix.is_constant else np.moveaxis(matrix.source, 0, 2)


def unpack(variables: Mapping[str, Any]) -> KalmanEstimator:
    """The estimator, made afresh by `kalmem`, which checks all of it."""
    require(variables, "The file", "QN", "NN", "sampled", "x0", "P0", *_CHANNEL)
    stored, sampled = variables["sampled"], []
    for fields in stored.flat if is_cell(stored) else [] if is_empty(stored) else [stored]:
        require(fields, "sampled", "C", *_CHANNEL)
        sampled.append(Sensor(_matrix(fields["C"]), **_channel(fields, "sampled.")))
    estimator = kalmem(
        VaryingSystem(system(variables, "Plant")),
        _matrix(variables["QN"]),
        NN=_optional(variables["NN"]),
        x0=variables["x0"],
        P0=_optional(variables["P0"]),
        sampled=sampled[0] if len(sampled) == 1 else sampled,
        **_channel(variables, ""),
    )
    if "Reported" not in variables:
        return estimator
    states = estimator._problem.model.nstates
    return estimator._reporting(checks.integer(variables["Reported"], "Reported", 1, states))


def _channel(fields: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {
        "RN": _optional(fields["RN"]),
        "memory": _terms(fields["memory"], f"{prefix}memory"),
        "delays": _terms(fields["delays"], f"{prefix}delays"),
        "anomalous": checks.real_array(fields["anomalous"], f"{prefix}anomalous"),
        "angles": checks.vector(fields.get("angles", []), f"{prefix}angles") - 1,
        "gate": fields.get("gate"),
    }


def _terms(fields: Any, name: str) -> dict[float, Any] | None:
    if is_empty(fields):
        return None
    require(fields, name, "Time", "H")
    times = checks.vector(fields["Time"], f"{name}.Time").tolist()
    if not is_cell(fields["H"]) or not fields["H"].size == len(times) == len(set(times)):
        raise ControlDimension(
            f"{name}.H must be a cell with one matrix for each of {name}.Time, which must differ."
        )
    return dict(zip(times, map(_matrix, fields["H"].flat), strict=True))


def _matrix(value: Any) -> Any:
    return list(value.flat) if is_cell(value) else value


def _optional(value: Any) -> Any:
    return None if is_empty(value) else _matrix(value)
