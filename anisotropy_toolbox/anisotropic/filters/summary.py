"""The figures that a design prints beside its norm."""

from typing import TYPE_CHECKING

import numpy as np

from ...numerics.algebraic import pole_margins
from ...systems.model import split

if TYPE_CHECKING:
    from .result import FilterDesign


def time_constant(design: "FilterDesign") -> str | None:
    """The time constant of a constant filter's slowest pole, as text."""
    model = design._filter
    if not (model.is_constant and model.nstates):
        return None
    margin = pole_margins(split(np.asarray(model.blocks.source)[0, 0], model.nstates)[0]).min()
    with np.errstate(divide="ignore"):
        steps = abs(1 / np.log1p(-max(margin, 0)))
    return duration(steps, model.dt)


def duration(steps: float, dt: float) -> str:
    """A number of steps as text, also in seconds if the sample time is known."""
    return f"{steps:.3g} steps" if dt is True else f"{steps * dt:.3g} s ({steps:.3g} steps)"


def is_error_zero(design: "FilterDesign") -> bool:
    """Whether the norm is only rounding error beside the first responses of ``z`` to ``w``."""
    if design._plant is None:
        return design.gamma == 0
    n, nz = design._plant.nstates, design._filter.noutputs
    A, B, C, D = split(np.asarray(design._plant.blocks.source)[0, 0], n)
    size = np.abs(D[:nz]).max()
    for _ in range(min(n, 6)):
        size, B = max(size, np.abs(C[:nz] @ B).max()), A @ B
    return bool(design.gamma <= 1e-8 * size)


def _gap(design: "FilterDesign", lower: float) -> str:
    if lower < 0.99 * design.gamma and is_error_zero(design):
        return "0.00 % (the error is zero but for rounding)"
    if lower < 1e-4 * design.gamma:
        return f"{design.gamma - lower:.3g} (the lower bound is about zero)"
    return f"{100 * (1 - lower / design.gamma) if design.gamma else 0:.2f} %"


def summary(design: "FilterDesign") -> str:
    """The text that a design prints."""
    info, timing = design.info, "constant" if design._filter.is_constant else "time-varying"
    horizon = "per step, infinite horizon" if design.N is None else f"N = {design.N}"
    lines = [
        f"Anisotropic filter: {design.form} form, {timing}, order {design._filter.nstates}",
        f"  a = {design.a:g}, {horizon}; method {info.method}",
        f"  norm         {design.gamma:.7g}",
    ]
    if info.gammas is not None:
        lines.append(f"  each plant   {', '.join(f'{gamma:.7g}' for gamma in info.gammas)}")
    if info.longrun is not None:
        lines.append(f"  long run     {info.longrun:.7g} (the norm on the infinite horizon)")
    if info.bound is not None:
        lines.append(f"  LMI bound    {info.bound:.7g}")
    if info.lower is not None:
        gap = _gap(design, info.lower)
        lines += [f"  lower bound  {info.lower:.7g}", f"  gap          {gap}"]
    if time := time_constant(design):
        lines.append(f"  slowest time constant  {time}")
    return "\n".join(lines)
