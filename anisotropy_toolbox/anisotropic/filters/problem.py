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
    observer: bool = False  # Whether the plant has known inputs, which need a copy of it.
    others: tuple[Array, ...] = ()  # The blocks of further plants that the filter must serve.

    @property
    def plants(self) -> list["Problem"]:
        """The problem for each plant alone."""
        return [replace(self, blocks=blocks, others=()) for blocks in (self.blocks, *self.others)]

    @property
    def stationary(self) -> "Problem":
        """The problem on the infinite horizon, with the same anisotropy per step."""
        return replace(self, a=self.a / self.count, N=None)

    @property
    def is_time_invariant(self) -> bool:
        """Whether the filter and every plant are constant."""
        return not self.varying and all(len(b) == 1 for b in (self.blocks, *self.others))

    @property
    def can_copy(self) -> bool:
        """Whether the filter can hold a copy of the first plant."""
        return self.order > 0 and (self.varying or len(self.blocks) == 1)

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
    stacks = (problem.blocks, *problem.others)
    sizes = np.max([np.abs(blocks).max(axis=(0, 1), keepdims=True) for blocks in stacks], axis=0)
    states, outputs = np.ones(n), np.ones(nz + problem.ny)
    for _ in range(8):
        rows = sizes[0, 0, n:].max(axis=1)
        rows[:nz] = rows[:nz].max()
        rows = np.exp2(np.round(np.log2(np.where(rows > 0, rows, 1))))
        sizes[:, :, n:] /= rows[:, None]
        scales = block_scales(sizes, n)
        sizes, states, outputs = rescaled(sizes, scales), states * scales, outputs * rows
    divisors = np.append(np.ones(n), outputs)[:, None]
    first, *others = (rescaled(blocks, states) / divisors for blocks in stacks)
    scaled = replace(problem, blocks=first, others=tuple(others))
    return scaled, Units(states, float(outputs[0]), outputs[nz:])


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
    plant: Any, nmeas: Any, a: Any, N: Any, form: Any, varying: Any, known: Any, name: str = "plant"
) -> tuple[Problem, Model, tuple[int, ...]]:
    """Check a design's arguments; also return the plant on its horizon, and the known inputs."""
    a, form = level(a), checks.choice(form, "form", FORMS)
    model, blocks, last = on_horizon(plant, N, name)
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
