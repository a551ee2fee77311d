"""`anifilt` on the COMPleib plants of Leibfritz: ``python -m validation.compleib``.

Each plant gets sensor noise of size 0.1 and is designed for at four levels. Every filter must be
stable and within 1 % of its lower bound. At ``a = 0`` the norm must match SciPy's Riccati solution
where that is stabilising, and at ``a = inf`` no frequency may have a larger gain. The project may
not redistribute the plants, so without them nothing is checked.
"""

import math
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import control
import numpy as np
from scipy import linalg

import anisotropy_toolbox as at

from .external import data_folder

LEVELS = (0, 0.1, 1, math.inf)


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


class Outcome(NamedTuple):
    """One design, the processor time that it took, and whether it came with a warning."""

    name: str
    plant: Plant
    design: Any
    seconds: float
    warned: bool


def noisy_designs(folder: Path) -> Iterator[Outcome]:
    """The design for each noisy plant at each level."""
    for name, plant in load(folder, 0.1).items():
        for a in LEVELS:
            system = plant.filtering()
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                start = time.process_time()
                design = at.anifilt(system, plant.nmeas, a)
                seconds = time.process_time() - start
            yield Outcome(name, plant, design, seconds, bool(caught))


def kalman_norm(plant: Plant) -> float | None:
    """The Kalman filter's norm from SciPy's Riccati solver; None if that gives no stable filter."""
    A, B, C, D = control.ssdata(plant.filtering())
    Cy, Dy = C[-plant.nmeas :], D[-plant.nmeas :]
    try:
        P = linalg.solve_discrete_are(A.T, Cy.T, B @ B.T, Dy @ Dy.T, s=B @ Dy.T)
    except (linalg.LinAlgError, ValueError):
        return None
    rows = np.block([[A, B], [C, D]])
    joint = rows @ linalg.block_diag(P, np.eye(B.shape[1])) @ rows.T
    n, y = len(A), slice(-plant.nmeas, None)
    gains = np.linalg.solve(joint[y, y], joint[y]).T
    if np.abs(np.linalg.eigvals(A - gains[:n] @ Cy)).max() > 1 - 1e-8:
        return None
    return math.sqrt(np.diag(joint - gains @ joint[y])[n : -plant.nmeas].sum() / B.shape[1])


def faults(outcome: Outcome) -> Iterator[str]:
    """What is wrong with a design."""
    design = outcome.design
    if not design.gamma <= 1.01 * design.info.lower:
        yield f"the norm {design.gamma:.6g} is far from its bound {design.info.lower:.6g}"
    if not np.abs(design.filter.poles()).max() < 1:
        yield "the filter is unstable"
    if design.a == 0 and not outcome.warned:
        expected = kalman_norm(outcome.plant)
        if expected is not None and not math.isclose(design.gamma, expected, rel_tol=1e-5):
            yield f"the norm is {design.gamma:.7g}, and SciPy's {expected:.7g}"
    if design.a == math.inf:
        A, B, C, D = control.ssdata(design.error)
        points = np.exp(1j * np.r_[0, np.geomspace(1e-7, np.pi, 200)])[:, None, None]
        response = C @ np.linalg.solve(points * np.eye(len(A)) - A, B[None]) + D
        peak = np.linalg.norm(response, 2, axis=(1, 2)).max()
        # A warning admits up to 1e-3 from rounding, which affects this response as well.
        if not peak <= design.gamma * (1 + (1e-3 if outcome.warned else 1e-5)):
            yield f"the norm is {design.gamma:.7g}, but a frequency has the gain {peak:.7g}"


def main() -> int:
    folder = data_folder()
    if folder is None:
        print("Skipped: set ANISOTROPY_DATA to the folder that holds plants/compleib.npz.")
        return 0
    outcomes = list(noisy_designs(folder))
    wrong = [f"{o.name}, a = {o.design.a}: {fault}" for o in outcomes for fault in faults(o)]
    gaps = np.array([1 - o.design.info.lower / o.design.gamma for o in outcomes])
    widest = outcomes[gaps.argmax()]
    print(f"{len(outcomes)} designs, of which {np.sum(gaps < 1e-4)} have a gap below 0.01 %.")
    print(f"The widest gap is {gaps.max():.2%}, for {widest.name} at a = {widest.design.a}.")
    print("With a warning:", ", ".join(dict.fromkeys(o.name for o in outcomes if o.warned)))
    print(*wrong, sep="\n")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main())
