"""The demonstration: the Tu-154 filters beside Belov's, and a mast in gusty wind."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import control
import numpy as np

from ._thesis import HORIZON, LEVEL, TABLES, printed_filter
from .anisotropic.filters.api import anifilt
from .anisotropic.filters.error import errorsys
from .anisotropic.filters.kalman.api import anikalman
from .anisotropic.norm.api import anorm
from .files.paths import atomic
from .plants import tu154
from .systems.simulation import simulate

PROBABILITY = 0.99
PER_STEP = LEVEL / (HORIZON + 1)


@dataclass(frozen=True)
class Demo:
    """The norms of each filter's error.

    `norms` has the scaled H2, anisotropic and H-infinity norms over the thesis's horizon, and
    `longrun` the anisotropic norm of each constant filter on the infinite one.
    """

    norms: dict[str, tuple[float, ...]]
    lower: float | None
    picture: Path
    longrun: dict[str, float] = field(default_factory=dict)

    def as_dict(self) -> dict[str, Any]:
        columns = ("h2", "anisotropic", "hinf")
        norms = {
            name: {**dict(zip(columns, row, strict=True)), "longrun": self.longrun.get(name)}
            for name, row in self.norms.items()
        }
        problem = {"p": PROBABILITY, "a": LEVEL, "N": HORIZON}
        return {**problem, "norms": norms, "lower": self.lower, "picture": str(self.picture)}

    def __str__(self) -> str:
        lines = [
            f"Tu-154 with dropouts: p = {PROBABILITY}, a = {LEVEL}, N = {HORIZON}, delayed form",
            "",
            f"{'':30}{'first two seconds':^29}{'long run':>13}",
            f"{'Filter':30}{'H2':>8}{'anisotropic':>13}{'Hinf':>8}{'anisotropic':>13}",
        ]
        for name, (h2, norm, hinf) in self.norms.items():
            last = f"{self.longrun[name]:13.4f}" if name in self.longrun else ""
            lines.append(f"{name:30}{h2:8.4f}{norm:13.4f}{hinf:8.4f}{last}")
        if self.lower is not None:
            lines.append(f"{'no linear filter is below':38}{self.lower:13.4f}")
        advice = "A filter that is left running must be designed without N, or with longrun."
        return "\n".join([*lines, "", advice, f"What an anisotropic filter is for: {self.picture}"])


def run(picture: Path) -> Demo:
    """Design the filters, measure them, and save the plot."""
    with atomic(picture) as draft:  # It is opened first, so that a bad path fails before the work.
        plant = tu154(PROBABILITY)
        errors = {"thesis, printed filter": errorsys(plant, 2, printed_filter(PROBABILITY))}
        bound = float(anorm(errors["thesis, printed filter"], PER_STEP))
        settings: dict[str, dict[str, Any]] = {
            "without N": {"a": PER_STEP, "N": None},
            "with longrun": {"longrun": bound},
            "LMI": {"method": "lmi"},
            "constant": {},
            "time-varying": {"varying": True},
        }
        for name, setting in settings.items():
            design = anifilt(plant, 2, form="delayed", **{"a": LEVEL, "N": HORIZON, **setting})
            errors[f"toolbox, {name}"] = design.error
        norms: dict[str, tuple[float, ...]] = {"thesis, Table 1": TABLES[PROBABILITY][1]}
        for name, error in errors.items():
            norms[name] = tuple(anorm(error, [0, LEVEL, math.inf], HORIZON).tolist())
        del errors["toolbox, time-varying"]
        longrun = {name: float(anorm(error, PER_STEP)) for name, error in errors.items()}
        mast_figure().savefig(draft, format=Path(picture).suffix[1:] or "png", dpi=100)
    return Demo(norms, design.info.lower, picture, longrun)


def mast_figure() -> Any:
    """Two filters of a mast's position, as the same noise power turns from white to coloured."""
    from matplotlib.figure import Figure

    dt, steps = 0.05, 6000
    mast = control.c2d(control.ss([[0, 1], [-4, -0.2]], [[0], [1]], [[1, 0]], 0), dt)
    filters = {
        name: anikalman(mast, 1, 0.01, a, Cz=[1, 0])
        for name, a in (("Kalman filter", 0), ("Anisotropic filter, a = 1.2", 1.2))
    }
    load, sensor = np.random.default_rng(0).standard_normal((2, 2 * steps))
    load[steps:] = simulate((0.95, 1, 1, 0), load[steps:]).outputs  # Its anisotropy is 1.16.
    load[steps:] /= load[steps:].std()
    position = np.ravel(simulate(mast, load).outputs)
    time, shown = dt * np.arange(-steps, steps), slice(steps - 1000, steps + 1000)

    figure = Figure(figsize=(8, 5.2), layout="constrained")
    top, *panels = figure.subplots(3, sharex=True, height_ratios=(2, 3, 3))
    top.plot(time[shown], load[shown], color="0.3", linewidth=0.6)
    top.set(ylabel="Wind load", title="A mast under white wind, then under gusts of the same power")
    for panel, (name, est), colour in zip(panels, filters.items(), ("C1", "C0"), strict=True):
        error = est.run(None, position + 0.1 * sensor, covariance=False).x[0] - position
        panel.axhspan(-2 * est.rms, 2 * est.rms, color=colour, alpha=0.15, linewidth=0)
        panel.plot(time[shown], error[shown], color=colour, linewidth=0.8)
        white, gusty = np.sqrt(np.mean(error.reshape(2, -1) ** 2, axis=1))
        title = f"{name}: promises {est.rms:.3f}; RMS error {white:.3f}, then {gusty:.3f}"
        panel.set_title(title, fontsize="medium", loc="left")
        panel.set(ylabel="Position error", ylim=(-0.4, 0.4))
    panels[-1].set_xlabel("Time [s]; each band is twice the promised RMS error")
    return figure
