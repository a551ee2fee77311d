"""The COMPleib plants of Leibfritz, which the project may not redistribute."""

from pathlib import Path
from typing import NamedTuple

import control
import numpy as np


class Plant(NamedTuple):
    """A discrete plant from ``[w; u]`` to ``[z; y]``, with `nmeas` sensors and `ncon` controls."""

    system: control.StateSpace
    nmeas: int
    ncon: int

    def filtering(self) -> control.StateSpace:
        """The plant without its controls."""
        return self.system[:, : self.system.ninputs - self.ncon]


def load(folder: Path, noise: float = 0.0) -> dict[str, Plant]:
    """Each plant by name, behind a zero-order hold.

    With `noise`, ``w`` ends with a further channel of that size for each sensor.
    """
    with np.load(folder / "plants" / "compleib.npz") as data:
        names = sorted(key.removesuffix("_dt") for key in data if key.endswith("_dt"))
        keys = ("A", "B1", "B", "C1", "C", "D11", "D12", "D21", "dt")
        return {name: _held(noise, *(data[f"{name}_{key}"] for key in keys)) for name in names}


def _held(noise: float, *matrices: np.ndarray) -> Plant:
    A, B1, B2, C1, C2, D11, D12, D21, dt = matrices
    nmeas, ncon = len(C2), B2.shape[1]
    if noise:
        B1, D11 = (np.pad(part, ((0, 0), (0, nmeas))) for part in (B1, D11))
        D21 = np.hstack([D21, noise * np.eye(nmeas)])
    D = np.block([[D11, D12], [D21, np.zeros((nmeas, ncon))]])
    continuous = control.ss(A, np.hstack([B1, B2]), np.vstack([C1, C2]), D)
    return Plant(control.c2d(continuous, dt.item()), nmeas, ncon)
