"""A filtering problem in plain arrays, and the checks that make one from a user's arguments."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension

from ...numerics.realizations import block_scales, rescaled
from ...systems import checks
from ...systems.checks import Array
from ...systems.model import Model
from ...systems.schedule import Schedule, combine
from ..norm.horizon import level, on_horizon

FORMS = ("current", "delayed", "static")


@dataclass(frozen=True)
class Problem:
    """Estimate ``z`` from ``y`` in ``[x+; z; y] = blocks [x; w]``.

    A filter for it is a stack ``K = [Af Bf; Cf Df]`` of length 1, or ``N + 1`` if `varying`.
    """

    blocks: Array
    n: int
    ny: int
    a: float
    N: int | None
    form: str
    varying: bool
    observer: bool = False  # whether the filter must copy the plant, as known inputs need

    @property
    def nz(self) -> int:
        return self.blocks.shape[2] - self.n - self.ny

    @property
    def order(self) -> int:
        return 0 if self.form == "static" else self.n

    @property
    def count(self) -> int:
        return 1 if self.N is None else self.N + 1

    @property
    def size(self) -> int:
        return self.count * (self.blocks.shape[3] - self.n)

    @property
    def alpha(self) -> float:
        return 2 * self.a / self.size

    @property
    def is_noisy(self) -> bool:
        return bool(self.blocks[:, 1:].any())


@dataclass(frozen=True)
class Units:
    """Powers of two that bring the states, ``z`` and each measurement to a size near 1."""

    x: Array
    z: float
    y: Array

    def restore(self, K: Array, problem: Problem) -> Array:
        """A filter for the scaled problem, in the user's units."""
        x = self.x[: problem.order]
        rows, columns = np.append(x, [self.z] * problem.nz), np.append(x, self.y)
        return K * rows[:, None] / columns


def normalize(problem: Problem) -> tuple[Problem, Units]:
    """The problem in units that suit the solvers."""
    n, nz = problem.n, problem.nz
    sizes = np.abs(problem.blocks).max(axis=(0, 1), keepdims=True)
    states, outputs = np.ones(n), np.ones(nz + problem.ny)
    for _ in range(8):
        rows = sizes[0, 0, n:].max(axis=1)
        rows[:nz] = rows[:nz].max()
        rows = np.exp2(np.round(np.log2(np.where(rows > 0, rows, 1))))
        sizes[:, :, n:] /= rows[:, None]
        scales = block_scales(sizes, n)
        sizes, states, outputs = rescaled(sizes, scales), states * scales, outputs * rows
    blocks = rescaled(problem.blocks, states)
    blocks[:, :, n:] /= outputs[:, None]
    return replace(problem, blocks=blocks), Units(states, float(outputs[0]), outputs[nz:])


def partition(plant: Model, nmeas: Any, known: Any) -> tuple[int, tuple[int, ...], Model]:
    """The number of measurements, the known inputs, and the plant without those inputs."""
    ny = checks.integer(nmeas, "nmeas", 1)
    if ny >= plant.noutputs:
        raise ControlDimension(
            f"nmeas must be less than the plant's {plant.noutputs} outputs; got {ny}. The last "
            "nmeas outputs are measured, and at least one before them must be left to estimate."
        )
    inputs = checks.indices(() if known is None else known, "known", plant.inputs)
    rest = [index for index in range(plant.ninputs) if index not in inputs]
    if not rest:
        raise ControlArgument("known must leave at least one input as a disturbance; it lists all.")
    if not inputs:
        return ny, inputs, plant
    columns = [*range(plant.nstates), *(plant.nstates + index for index in rest)]
    blocks = combine(partial(np.take, indices=columns, axis=-1), plant.blocks)
    return ny, inputs, replace(plant, blocks=blocks, inputs=tuple(plant.inputs[i] for i in rest))


def pose(
    plant: Any, nmeas: Any, a: Any, N: Any, form: Any, varying: Any, known: Any
) -> tuple[Problem, Model, tuple[int, ...]]:
    """Check a design's arguments; also return the plant on its horizon, and the known inputs."""
    a, form = level(a), checks.choice(form, "form", FORMS)
    model, blocks, last = on_horizon(plant, N, "plant")
    if not model.is_constant:
        model = replace(model, blocks=Schedule.stored(blocks))
    varying = not model.is_constant if varying is None else checks.flag(varying, "varying")
    if varying and last is None:
        raise ControlArgument("varying=True needs a finite horizon. Give N.")
    ny, inputs, disturbed = partition(model, nmeas, known)
    if varying:
        floats = 4 * (last or 0) * blocks[0].size
        checks.memory(floats, f"A time-varying filter for N = {last}", "Shorten the horizon.")
    blocks = np.asarray(disturbed.blocks.source)
    return Problem(blocks, model.nstates, ny, a, last, form, varying, bool(inputs)), model, inputs
