"""Round a step's coefficients to single precision, and find what that costs."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import InfeasibleError, SolverError
from ...estimation.fixed import Figure, FixedGain
from ...numerics.algebraic import eigenvalues, is_stable
from ...numerics.realizations import responses
from ...numerics.tolerances import TINY, UNIT_CIRCLE
from ...systems.checks import Array
from ...systems.model import split

TOLERATED = 1e-3
"""The relative loss from rounding past which the user is warned."""

_ADVICE = 'Use dtype="double", a longer sample time, or better scaled states.'


def in_single_precision(step: FixedGain) -> tuple[FixedGain, str]:
    """The rounded step, and a sentence on the effect of rounding."""
    model, gains, predictor = map(_round, (step.model, step.gains, step.predictor))
    x0 = None if step.x0 is None else _round(step.x0)
    rounded = replace(step, model=model, gains=gains, predictor=predictor, x0=x0)
    if step.figure and step.figure.recompute:
        loss, effect = _change_of_figure(step.figure, rounded)
    elif step.varying or step.switching:
        loss, effect = math.inf, "has an effect that cannot be checked without the plant"
    else:
        loss, effect = _change_of_response(step, rounded)
    note = f"Rounding the coefficients to float {effect}."
    if loss > TOLERATED:
        warnings.warn(f"{note} {_ADVICE}", stacklevel=3)
    return rounded, note


def _round(array: Array) -> Array:
    largest = np.abs(array).max(initial=0)
    if largest > np.finfo(np.float32).max:
        raise InfeasibleError(f"The coefficient {largest:.3g} is too large for float. {_ADVICE}")
    return array.astype(np.float32).astype(float)


def _change_of_figure(figure: Figure, rounded: FixedGain) -> tuple[float, str]:
    assert figure.recompute is not None
    value = math.inf
    with suppress(SolverError):
        value = figure.recompute(rounded)
    if not value < math.inf:
        raise InfeasibleError(
            f"Rounding the coefficients to float spoils the design: the {figure.name} is then not "
            f"finite, or too ill-conditioned to compute. {_ADVICE}"
        )
    loss = (value - figure.value) / max(figure.value, TINY)
    return loss, f"takes the {figure.name} from {figure.value:.7g} to {value:.7g}"


def _change_of_response(step: FixedGain, rounded: FixedGain) -> tuple[float, str]:
    """The largest relative change on a grid; a notch is measured against the median gain."""
    exact, coarse = (split(_system(each), step.nstates) for each in (step, rounded))
    if is_stable(exact[0], True, UNIT_CIRCLE) and not is_stable(coarse[0], True, UNIT_CIRCLE):
        raise InfeasibleError(
            f"Rounding the coefficients to float makes the system unstable. {_ADVICE}"
        )
    poles = eigenvalues(exact[0])
    damped = poles[np.abs(poles) < 1 - UNIT_CIRCLE]
    peaks = np.abs(np.angle(damped[np.argsort(np.abs(damped))[-20:]]))
    angles = np.append(np.geomspace(1e-5, 3, 60), peaks)
    undamped = np.abs(np.angle(poles[np.abs(poles) >= 1 - UNIT_CIRCLE]))
    angles = angles[np.abs(angles[:, None] - undamped).min(axis=1, initial=1) > 1e-3]
    expected, found = (responses(*system, angles)[0] for system in (exact, coarse))
    size, change = (np.linalg.norm(part, axis=(1, 2)) for part in (expected, found - expected))
    loss = float((change / np.maximum(size, np.median(size) + TINY)).max())
    return loss, f"changes the frequency response by up to {100 * loss:.2g} %"


def _system(step: FixedGain) -> Array:
    """``[A B; C D]`` for the inputs ``[u; y]``."""
    gains = step.gains[0, 0]
    return np.hstack([step.model[0] - gains @ step.predictor[0], gains])
