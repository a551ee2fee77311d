"""Warnings about a filter whose norm is right but does not tell the whole story."""

import warnings
from contextlib import suppress

import numpy as np

from ..._guards import guarded
from ...errors import SolverError
from ...numerics.realizations import block_scales
from ...systems.model import split
from .result import FilterDesign
from .summary import is_error_zero, time_constant


class SlowFilterWarning(UserWarning):
    """No stable filter is optimal, so the design added noise and may forget its start slowly."""


def warn_about(design: FilterDesign, regularized: bool) -> None:
    """Warn the caller of `anifilt`. `regularized` says that the design added noise to the plant."""
    if regularized:
        time = time_constant(design)
        start = f" The filter forgets a wrong start with a time constant of {time}." if time else ""
        warnings.warn(
            "No stable filter attains the least norm, since no noise drives a mode on the unit "
            "circle, such as a bias, or a sensor is exact. A trace of noise was added for the "
            f"design.{start} Give each such mode and sensor the noise that it really has, or use "
            "anikalman with P0 for an unknown start.",
            SlowFilterWarning,
            stacklevel=3,
        )
    size = None
    with suppress(SolverError), guarded("the filter's rounding error"):
        size = _largest_safe_state(design)
    if size is not None:
        warnings.warn(
            "The norm does not hold in floating point for a steady disturbance: the filter's "
            "gains are so large that rounding adds as much as the norm to the error once the "
            f"plant's state reaches about {size:.0e}, for disturbances of size 1. Give the sensors "
            "the noise that they really have, which lowers the gains.",
            stacklevel=3,
        )


def _largest_safe_state(design: FilterDesign) -> float | None:
    """The state at which rounding matches the norm, if a disturbance can bring the plant near it.

    The norm takes the filter's copy of the plant to be exact. Rounding leaves a difference that is
    proportional to the state. The response at ``1 + 1 / T`` times the dominant pole stands for the
    state after ``T`` steps, for up to 1e7 steps and a growth of 1e10; no filter follows a plant
    much further.
    """
    plant, filt, ny = design._plant, design._filter, design._predictor.shape[1]
    if plant is None or not (plant.is_constant and filt.is_constant and plant.nstates):
        return None
    blocks, n, order = np.asarray(plant.blocks.source), plant.nstates, filt.nstates
    A, B, C, D = split(blocks[0, 0], n)
    K = np.asarray(filt.blocks.source)[0, 0][:, np.r_[:order, -ny:0]]
    poles = np.linalg.eigvals(A)
    pole = poles[np.abs(poles).argmax()]
    steps = np.geomspace(10, 1e7 if design.N is None else np.clip(design.N, 10, 1e7), 7)
    points = np.exp(1j * np.angle(pole)) * max(abs(pole), 1) * (1 + 1 / steps)
    states = np.linalg.solve(points[:, None, None] * np.eye(n) - A, B[None])
    sizes = (np.abs(states).max(axis=2) / block_scales(blocks, n)).max(axis=1)
    last = np.flatnonzero(sizes <= 1e10 * sizes[0]).max(initial=0)
    y = C[-ny:] @ states[last] + D[-ny:]
    resolvent = np.linalg.inv(points[last] * np.eye(order) - K[:order, :order])
    signals = np.vstack([resolvent @ K[:order, order:] @ y, y])
    rounding = np.finfo(float).eps / 4 * np.abs(K) @ np.abs(signals)
    error = (np.abs(K[order:, :order] @ resolvent) @ rounding[:order] + rounding[order:]).max()
    if not error > 0.1 * design.gamma or is_error_zero(design):
        return None
    return float(np.abs(states[last]).max() * design.gamma / error)
