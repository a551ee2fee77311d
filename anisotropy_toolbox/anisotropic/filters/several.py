"""The checks on a list of plants that one filter is to serve."""

import math
from dataclasses import replace
from typing import Any

import control
import numpy as np
from control import ControlArgument, ControlDimension

from ...systems.convert import as_model
from ...systems.model import Model
from ...systems.varying import VaryingSystem
from .problem import Problem, pose

_SYSTEMS = (control.InputOutputSystem, VaryingSystem)


def is_several(plant: Any) -> bool:
    """Whether `plant` lists systems, and is not a static gain or ``(A, B, C, D)``."""
    if not isinstance(plant, list | tuple):
        return False
    return any(
        isinstance(item, _SYSTEMS)
        or (_is_matrices(item) and not (isinstance(plant, tuple) and len(plant) in (4, 5)))
        for item in plant
    )


def _is_matrices(item: Any) -> bool:
    """A tuple of numbers is a row of a matrix: as a system it would have only one output."""
    return isinstance(item, tuple) and len(item) in (4, 5) and not all(map(np.isscalar, item))


def pose_several(
    plants: Any, nmeas: Any, a: Any, N: Any, form: Any, varying: Any, known: Any
) -> tuple[Problem, list[Model], tuple[int, ...]]:
    """As `pose`, for a list. The first plant's names select the known inputs of all."""
    names = [f"plant[{index}]" for index in range(len(plants))]
    models = list(map(as_model, plants, names))
    _require_alike(models, names)
    ends = sorted({model.blocks.steps for model in models if model.blocks.steps is not None})
    if N is None and ends:
        if len(ends) > 1:
            raise ControlDimension(
                f"plant lists systems with different numbers of steps, {ends}. "
                "Give a horizon N that they all cover."
            )
        N = ends[0] - 1
    if varying is None:
        varying = not all(model.is_constant for model in models)
    problems = []
    for index, (plant, name) in enumerate(zip(plants, names, strict=True)):
        problem, models[index], known = pose(plant, nmeas, a, N, form, varying, known, name)
        problems.append(problem)
    return replace(problems[0], others=tuple(p.blocks for p in problems[1:])), models, known


def _require_alike(models: list[Model], names: list[str]) -> None:
    sizes = [(model.nstates, model.ninputs, model.noutputs) for model in models]
    for name, size in zip(names, sizes, strict=True):
        if size != sizes[0]:
            raise ControlDimension(
                f"{name} must have the shape of plant[0], whose states, inputs and outputs number "
                f"{sizes[0]}; got {size}. Give every plant the same signals, and pad a smaller "
                "one with states that play no part."
            )
    periods = [
        (n, model.dt) for n, model in zip(names, models, strict=True) if model.dt is not True
    ]
    for name, dt in periods[1:]:
        if not math.isclose(dt, periods[0][1]):
            raise ControlArgument(
                f"{name} must have the sample time of {periods[0][0]}, {periods[0][1]}; got {dt}."
            )
