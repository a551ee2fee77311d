"""`anisyn` on the COMPleib plants: ``python -m validation.controllers [name ...]``.

Each plant gets a further ``0.1 I`` of sensor noise and of control weight, and ``a = 0.1``.
"""

import math
import sys
import warnings
from collections.abc import Sequence

import control
import numpy as np

import anisotropy_toolbox as at

from . import compleib
from .external import data_folder

LEVEL, GAP, REQUIRED = 0.1, 0.01, 100


def weighted(plant: compleib.Plant, weight: float) -> control.StateSpace:
    """The plant with ``weight u`` as further outputs in ``z``."""
    P, ny, nu = plant
    rows = weight * np.eye(P.nstates + P.ninputs)[-nu:]
    outputs = np.insert(np.hstack([P.C, P.D]), P.noutputs - ny, rows, axis=0)
    return control.ss(P.A, P.B, *np.hsplit(outputs, [P.nstates]), P.dt)


def main(names: Sequence[str]) -> int:
    folder = data_folder()
    if folder is None:
        print("Skipped: set ANISOTROPY_DATA to the folder of third-party models.")
        return 0
    plants = compleib.load(folder, noise=0.1)
    gaps, mismatches = [], 0
    print("| Plant | Remark |\n|---|---|")
    for name in names or plants:
        P, (_, ny, nu) = weighted(plants[name], 0.1), plants[name]
        try:
            with warnings.catch_warnings(record=True) as cautions:
                warnings.simplefilter("always", UserWarning)
                K, _, gamma, info = at.anisyn(P, ny, nu, LEVEL, progress=False)
                loop = P.lft(K, nu, ny)
                norm = at.anorm(loop, LEVEL)
        except (at.InfeasibleError, at.SolverError) as error:
            print(f"| {name} | {error} |")
            continue
        if not math.isclose(norm, gamma, rel_tol=1e-4):
            mismatches += 1
            print(
                f"| {name} | MISMATCH: python-control's loop does not have the norm {gamma:.7g} |"
            )
        elif info.gap > GAP:
            print(f"| {name} | norm {gamma:.7g}, lower bound {info.lower:.7g} |")
        elif cautions:
            print(f"| {name} | {str(cautions[0].message).split('. ')[0]}. |")
        gaps.append(info.gap)
    print(f"\n| Of {len(names or plants)} plants | Count |\n|---|---|")
    print(f"| With a checked controller | {len(gaps) - mismatches} |")
    for limit in (GAP, 1e-4, 1e-6):
        print(f"| Within {limit:g} of the lower bound | {sum(gap <= limit for gap in gaps)} |")
    too_few = not names and sum(gap <= GAP for gap in gaps) < REQUIRED
    return int(mismatches > 0 or too_few)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
