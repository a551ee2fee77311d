"""The demonstration: the Tu-154 filters of Belov's thesis beside the toolbox's."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ._thesis import HORIZON, LEVEL, TABLES, printed_filter
from .anisotropic.filters.api import anifilt
from .anisotropic.filters.error import errorsys
from .anisotropic.norm.api import anorm
from .files.paths import atomic
from .plants import tu154
from .systems.checks import Array
from .systems.drawing import shade
from .systems.simulation import simulate

PROBABILITY = 0.99
SETTINGS: dict[str, dict[str, Any]] = {
    "LMI": {"method": "lmi"},
    "constant": {},
    "time-varying": {"varying": True},
}


@dataclass(frozen=True)
class Demo:
    """The scaled H2, anisotropic and H-infinity norms of each filter's error."""

    norms: dict[str, tuple[float, ...]]
    lower: float | None
    picture: Path

    def as_dict(self) -> dict[str, Any]:
        columns = ("h2", "anisotropic", "hinf")
        norms = {name: dict(zip(columns, row, strict=True)) for name, row in self.norms.items()}
        problem = {"p": PROBABILITY, "a": LEVEL, "N": HORIZON}
        return {**problem, "norms": norms, "lower": self.lower, "picture": str(self.picture)}

    def __str__(self) -> str:
        thesis = TABLES[PROBABILITY][1][1]
        lines = [
            f"Tu-154 with dropouts: p = {PROBABILITY}, a = {LEVEL}, N = {HORIZON}, delayed form",
            "",
            f"{'Filter':34}{'H2':>8}{'anisotropic':>13}{'Hinf':>8}{'to thesis':>11}",
        ]
        for name, (h2, norm, hinf) in self.norms.items():
            lines.append(f"{name:34}{h2:8.4f}{norm:13.4f}{hinf:8.4f}{norm / thesis - 1:+11.1%}")
        if self.lower is not None:
            lines.append(f"{'no linear filter is below':42}{self.lower:13.4f}")
        lines += ["", "The last two filters are tuned to these steps. To run on, design without N."]
        return "\n".join([*lines, f"Errors through a wind gust: {self.picture}"])


def run(picture: Path) -> Demo:
    """Design the filters, measure them, and save the plot."""
    with atomic(picture) as draft:  # opened first, so that a bad path fails before the work
        plant = tu154(PROBABILITY)
        designs = {
            name: anifilt(plant, 2, LEVEL, HORIZON, form="delayed", **setting)
            for name, setting in SETTINGS.items()
        }
        errors = {"thesis, printed filter": errorsys(plant, 2, printed_filter(PROBABILITY))}
        errors |= {f"toolbox, {name}": design.error for name, design in designs.items()}
        norms: dict[str, tuple[float, ...]] = {"thesis, Table 1": TABLES[PROBABILITY][1]}
        for name, error in errors.items():
            norms[name] = tuple(anorm(error, [0, LEVEL, math.inf], HORIZON).tolist())
        _figure(errors).savefig(draft, format=Path(picture).suffix[1:] or "png", dpi=110)
    return Demo(norms, designs["time-varying"].info.lower, picture)


def _gust(time: Array) -> Array:
    """A one-minus-cosine gust, down and from behind, and the sensors' unit white noise."""
    phase = 2 * np.pi * np.clip((time - 0.3) / 1.5, 0, 1)
    shape, rate = (1 - np.cos(phase)) / 2, np.pi / 1.5 * np.sin(phase)
    noise = np.random.default_rng(0).standard_normal((2, len(time)))
    return np.vstack([-6 * shape, 4 * rate, -6 * rate, noise])


def _figure(errors: dict[str, Any]) -> Any:
    from matplotlib.figure import Figure

    time = 0.01 * np.arange(HORIZON + 1)
    w = _gust(time)
    figure = Figure(figsize=(8, 6.5), layout="constrained")
    wind, speed, height = figure.subplots(3, sharex=True, height_ratios=(1, 2, 2))
    wind.plot(time, w[0], color="0.2")
    for name, error in errors.items():
        response = simulate(error, w, rng=0)  # one seed, so all filters meet the same dropouts
        speed.plot(time, response.outputs[0], label=name, linewidth=1.2)
        height.plot(time, response.outputs[1], linewidth=1.2)
    shade(speed, time, response.dropped[0], "sensors dropped out")
    shade(height, time, response.dropped[0], "")
    wind.set(ylabel="Vertical\nwind [m/s]", title="Tu-154: estimation errors through a wind gust")
    speed.set(ylabel="Airspeed error [m/s]")
    height.set(ylabel="Altitude error [m]", xlabel="Time [s]")
    figure.legend(loc="outside lower center", ncols=3, fontsize="small")
    return figure
