"""A control problem in plain arrays, its checks, and units that suit the solvers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from control import ControlDimension
from scipy import linalg

from ...errors import InfeasibleError
from ...numerics.algebraic import is_stable
from ...numerics.observability import hidden_modes
from ...numerics.realizations import block_scales, rescaled
from ...numerics.tolerances import UNIT_CIRCLE
from ...systems import checks
from ...systems.checks import Array
from ...systems.model import Model, Noise


@dataclass(frozen=True)
class Problem:
    """Make ``z`` small in ``[x+; z; y] = blocks [x; w; u]``, by feedback from ``y`` to ``u``.

    `blocks` has the mean and then each term of multiplicative noise. A controller is the array
    ``[Ak Bk; Ck Dk]``. The methods ignore the feedthrough from ``u`` to ``y``, since a controller
    can subtract it.
    """

    blocks: Array
    n: int
    ny: int
    nu: int
    a: float
    noise: Noise

    @property
    def nw(self) -> int:
        return self.blocks.shape[2] - self.n - self.nu


@dataclass(frozen=True)
class Units:
    """Powers of two that bring the signals to a size near 1; `gain` is the unit of the norm."""

    y: Array
    u: Array
    gain: float

    def factors(self, order: int) -> Array:
        """What multiplies each entry of a scaled controller to give it in the user's units."""
        return np.append(np.ones(order), self.u)[:, None] / np.append(np.ones(order), self.y)


def signal_counts(plant: Model, nmeas: Any, ncon: Any) -> tuple[int, int]:
    """The checked numbers of measurements and of controls."""
    ny, nu = checks.integer(nmeas, "nmeas", 1), checks.integer(ncon, "ncon", 1)
    if ny >= plant.noutputs:
        raise ControlDimension(
            f"nmeas must be less than the {plant.noutputs} outputs of P; got {ny}. The last nmeas "
            "outputs are measured, and at least one before them must be left to keep small."
        )
    if nu >= plant.ninputs:
        raise ControlDimension(
            f"ncon must be less than the {plant.ninputs} inputs of P; got {nu}. The last ncon "
            "inputs are the controls, and at least one before them must be a disturbance."
        )
    return ny, nu


def normalize(problem: Problem) -> tuple[Problem, Units]:
    """The problem with balanced states, one unit for all of ``w`` and one for all of ``z``."""
    n, ny, nu = problem.n, problem.ny, problem.nu
    sizes = np.abs(problem.blocks).max(axis=0)[None, None]
    sizes[..., -ny:, -nu:] = 0
    states, outputs, inputs = np.ones(n), np.ones(sizes.shape[2] - n), np.ones(sizes.shape[3] - n)
    for _ in range(8):
        rows = _powers_of_two(sizes[0, 0, n:].max(axis=1), ny)
        sizes[:, :, n:] /= rows[:, None]
        columns = _powers_of_two(sizes[0, 0, :, n:].max(axis=0), nu)
        sizes[..., n:] /= columns
        scales = block_scales(sizes, n)
        sizes, states = rescaled(sizes, scales), states * scales
        outputs, inputs = outputs * rows, inputs * columns
        if (scales == 1).all() and (rows == 1).all() and (columns == 1).all():
            break
    blocks = rescaled(problem.blocks, states)
    blocks[:, n:] /= outputs[:, None]
    blocks[:, :, n:] /= inputs
    blocks[:, -ny:, -nu:] = 0
    units = Units(outputs[-ny:], 1 / inputs[-nu:], float(outputs[0] * inputs[0]))
    return replace(problem, blocks=blocks), units


def _powers_of_two(sizes: Array, free: int) -> Array:
    """The nearest to each of the last `free` sizes, and to the largest of the others."""
    sizes[:-free] = sizes[:-free].max()
    return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1))))


def require_stabilizable(problem: Problem) -> None:
    """Feedback can move a mode only if the controls reach it and the measurements see it."""
    mean, n = problem.blocks[0], problem.n
    A, B, C = mean[:n, :n], mean[:n, -problem.nu :], mean[-problem.ny :, :n]
    if is_stable(A, True, UNIT_CIRCLE):
        return
    for pair, fault, remedy in (
        ((A.T, B.T), "stabilisable: the controls do not reach", "an actuator"),
        ((A, C), "detectable: the measurements do not see", "a sensor"),
    ):
        modes = hidden_modes(*pair)
        if np.abs(modes).max(initial=0) >= 1 - UNIT_CIRCLE:
            worst = np.real_if_close(modes[np.abs(modes).argmax()]).item()
            raise InfeasibleError(
                f"P is not {fault} its mode at {worst:.6g}, which is not stable. Add {remedy} "
                "for that mode, or remove it; if it belongs to a weight, make the weight stable."
            )


def weakest_mode(problem: Problem) -> tuple[complex, str]:
    """Of the slowest and the unstable modes, the one that feedback has least hold on, and why."""
    mean, n = problem.blocks[0], problem.n
    modes, left, right = linalg.eig(mean[:n, :n], left=True)
    reach = np.linalg.norm(left.conj().T @ mean[:n, -problem.nu :], axis=1)
    sight = np.linalg.norm(mean[-problem.ny :, :n] @ right, axis=0)
    slow = np.abs(modes) >= min(np.abs(modes).max(), 1) - 1e-6
    index = np.where(slow, np.minimum(reach, sight), np.inf).argmin()
    fault = (
        "the controls barely reach it" if reach[index] < sight[index] else "it is barely measured"
    )
    return np.real_if_close(modes[index]).item(), fault
