"""Solve the LMIs again, rescaled or with other settings, until the result is accurate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from ..._guards import guarded
from ...errors import SolverError
from ...numerics.sdp import Outcome

Result = TypeVar("Result")


@dataclass(frozen=True)
class Settings:
    """The solver's tolerance, and a `margin` that keeps ``P`` definite and bounded."""

    tolerance: float
    margin: float


@dataclass(frozen=True)
class Trial(Generic[Result]):
    """A `result` with its verified bound, from a program whose output was divided by `unit`."""

    result: Result
    gamma: float
    outcome: Outcome
    unit: float


SETTINGS = (Settings(1e-8, 0), Settings(1e-7, 1e-9), Settings(1e-6, 1e-7), Settings(1e-5, 1e-6))
RESCALINGS = 3


def best_attempt(
    attempt: Callable[[Settings], Trial[Result]], accuracy: float, floor: float, advice: str
) -> Result:
    """The result whose verified bound is least, if it is within `accuracy` of the optimum.

    Each `attempt` rescales the next by what it found. Bounds below `floor` count as zero, which
    no solver reaches to a relative accuracy.
    """
    best: Trial[Result] | None = None
    optimum, reason = math.inf, "the solver did not converge"
    queue, rescalings = list(SETTINGS), RESCALINGS

    def is_within(trial: Trial[Result], gap: float) -> bool:
        return trial.gamma <= floor or trial.gamma <= optimum * (1 + gap) < math.inf

    while queue:
        settings = queue.pop(0)
        try:
            with guarded("the LMIs"):
                trial = attempt(settings)
        except SolverError as error:
            reason = str(error).rstrip(".")
            continue
        if best is None or trial.gamma < best.gamma:
            best = trial
        if trial.outcome.objective < 1e4 * settings.tolerance:  # It has few digits.
            if rescalings:
                queue, rescalings = [settings, *queue], rescalings - 1
        elif trial.outcome.converged:
            optimum = min(optimum, trial.unit * math.sqrt(trial.outcome.objective))
        if is_within(best, 1e-5):
            break
    if best is not None and is_within(best, accuracy):
        return best.result
    if best is not None and optimum < math.inf:
        reason = f"the verified bound is {best.gamma:.6g}, but the solver claims {optimum:.6g}"
    raise SolverError(
        f"The LMIs could not be solved accurately with any settings: {reason}. "
        f"Try another solver or a shorter horizon, or {advice}."
    )
