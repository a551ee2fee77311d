"""Choose a method, run it in scaled units, and measure its controllers as the user would."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import SolverError
from ...systems import checks
from ...systems.checks import Array
from ...systems.model import Model, Noise, numbered
from ...systems.schedule import Schedule
from ..filters.summary import duration
from ..norm.gram import Gram
from ..norm.search import Optimum, squared_bound
from ..norm.stationary import UnstableError
from .loop import Loop, feedback, loop_model
from .optimal import ZERO, best_controller
from .problem import Problem, Units, normalize, require_stabilizable, weakest_mode
from .result import ControllerDesign, ControllerInfo, loop_gram
from .starts import descended_controller

_LARGE = 100
"""From this many states on, a search for the loop's norm costs more than the whole design."""
_SLOW = 2e3
"""The time constant, in steps, past which a loop that only nears the optimum gets a warning."""


def best_design(
    plant: Model,
    problem: Problem,
    order: int,
    start: Array | None,
    maxiter: int | None,
    advance: Callable[[], object],
) -> tuple[ControllerDesign, Gram]:
    """The design, and the Gram operator of its loop."""
    scaled, units = normalize(problem)
    require_stabilizable(scaled)
    n, ny, nu = problem.n, problem.ny, problem.nu
    mean = replace(plant, blocks=Schedule.constant(problem.blocks[:1]), noise=Noise())
    norm = _LoopNorm(mean, problem.a, units)
    controller, gamma, lower, regularized = best = best_controller(scaled, norm, advance)
    if order >= n and not problem.blocks[1:].any():
        if controller is None:
            mode, fault = weakest_mode(scaled)
            raise SolverError(
                f"No controller could be confirmed. The mode of P at {mode:.6g} is the likely "
                f"cause: {fault}. Strengthen that path, or rescale P."
            )
        K, method = controller.K, "riccati"
        applied = units.u[:, None] * (K[n:, :n] + K[n:, n:] @ controller.predictor)
        predictor = units.y[:, None] * controller.predictor
        predictor += problem.blocks[0, -ny:, -nu:] @ applied
    else:
        if Loop.of(problem.blocks, plant.noise, n, 0, ny, nu).weights[0, 1:].any():
            lower = 0.0  # one noise on both u and y changes the loop's mean
        norm, best = _LoopNorm(plant, problem.a, units), best._replace(lower=lower)
        start = None if start is None else start / units.factors(len(start) - nu)
        K, gamma = descended_controller(scaled, order, start, best, norm, maxiter, advance)
        predictor, method = np.zeros((ny, order)), "descent"
    # A bound above the norm that was achieved comes from rounding, and proves nothing.
    lower = min(lower, gamma) if lower <= gamma * (1 + 1e-6) else 0.0
    info = ControllerInfo(lower * units.gain, 1 - lower / gamma if gamma > ZERO else 0.0, method)
    design = ControllerDesign(gamma * units.gain, info, problem.a, plant, norm.model(K), predictor)
    if regularized and (steps := design._time_constant()) > _SLOW:
        checks.warn(
            "No stabilising controller attains the least norm, since a mode or a zero on the unit "
            "circle, such as an integrator, is not driven by w or not weighted in z. This loop "
            f"has a time constant of {duration(steps, plant.dt)}. Add a disturbance that drives "
            "that mode, and a weight on it."
        )
    return design, norm.grams[gamma]


@dataclass(frozen=True)
class _LoopNorm:
    """The scaled norm of a scaled controller, measured on the user's own plant."""

    plant: Model
    a: float
    units: Units
    grams: dict[float, Gram] = field(default_factory=dict)  # by the norm that each gave

    def __call__(self, K: Array, expected: Optimum | None = None) -> float:
        with suppress(SolverError, UnstableError):
            gram = loop_gram(loop_model(self.plant, self.model(K)))
            squared = math.nan
            if expected and expected.q and self.plant.nstates >= _LARGE:
                # Any q bounds the norm from above, so one that meets the lower bound will do.
                q = expected.q / self.units.gain**2
                entropy, least = gram.entropy(q), expected.lower * self.units.gain**2
                bound = squared_bound(entropy, q, 2 * self.a / gram.size)
                if entropy < math.inf and math.isclose(bound, least, rel_tol=1e-6):
                    squared = bound
            squared = gram.optimum(self.a).upper if math.isnan(squared) else squared
            value = math.sqrt(squared) / self.units.gain
            self.grams[value] = gram
            return value
        return math.inf

    def model(self, K: Array) -> Model:
        """The named controller from ``y``, for scaled matrices that act on ``y - D22 u``."""
        ny, nu = len(self.units.y), len(self.units.u)
        D22, order = self.plant.blocks.at(0)[0, -ny:, -nu:], len(K) - nu
        K = K * self.units.factors(order)
        if D22.any() and np.abs(1 + np.linalg.eigvals(K[order:, order:] @ D22)).min() < 1e-7:
            K[order:, order:] *= 1 - 1e-6  # the optimum itself would need an infinite gain
        return Model.build(
            Schedule.constant(feedback(K, -D22)[None]),
            order,
            self.plant.dt,
            states=numbered("xk", order),
            inputs=self.plant.outputs[-ny:],
            outputs=self.plant.inputs[-nu:],
        )
