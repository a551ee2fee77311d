"""The steady filter as a step with fixed gains, for the C export."""

import math
from functools import partial

import numpy as np
from control import ControlArgument

from ..estimation.fixed import Figure, FixedGain
from ..numerics.algebraic import is_stable, lyapunov
from ..systems.checks import Array
from ..systems.model import split
from .problem import Problem
from .steady import SteadyState, with_delay_line


def check_exportable(problem: Problem) -> None:
    if not problem.model.is_discrete:
        raise ControlArgument(
            "design cannot be exported: its plant is continuous. Sample the plant with "
            "control.c2d, and design the filter for that."
        )
    if problem.is_gated:
        raise ControlArgument(
            "design cannot be exported: its gate needs the covariance at each step, which a "
            "steady filter does not have. Design it without gate, and pass outliers as NaN."
        )


def fixed_gain(problem: Problem, steady: SteadyState) -> FixedGain:
    """The step of ``est.filter``, whose figure is the RMS error of the state."""
    assert problem.channel is not None and steady.Z is not None
    A, _, G, C, D, F, _ = with_delay_line(problem)
    estimated = np.eye(len(C) + problem.shown, len(A) + G.shape[1], -len(C))
    plant = np.vstack([np.hstack([A, G]), estimated, np.hstack([C, F])])
    recompute = partial(_state_error, plant, problem.shown)
    return FixedGain.of(
        "Steady Kalman filter",
        steady.filter,
        np.hstack([C, D])[None],
        figure=Figure("RMS error of the state", math.sqrt(np.trace(steady.Z)), recompute),
        guarantee="It holds, once settled, for the design's noise. It does not cover lost samples.",
        x0=problem.x0 @ np.eye(len(problem.x0), len(A)),
        angles=problem.channel.angles,
    )


def _state_error(plant: Array, shown: int, step: FixedGain) -> float:
    """The steady RMS error of the last `shown` outputs of a step."""
    blocks, order = step.error_blocks(plant[None, None], step.nstates)
    A, B, C, D = split(blocks[0, 0], order)
    if not is_stable(A, True):
        return math.inf
    C, D = C[-shown:], D[-shown:]
    return math.sqrt(max(np.sum(C @ lyapunov(A, B @ B.T, True) * C) + np.sum(D * D), 0))
