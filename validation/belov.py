"""Recompute section 4.3 of Belov's thesis (2021): ``python -m validation.belov``."""

import math
import sys
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import anisotropy_toolbox as at
from anisotropy_toolbox._thesis import HORIZON, LEVEL, TABLES, printed_filter

from .benchmarks.timing import seconds

LEVELS = (0, LEVEL, math.inf)
NAMES = ("H2", "anisotropic", "Hinf")
TABLE_4 = {
    50: (0.2873, 0.7747, 1.3166),
    100: (1.9813, 0.9921, 6.1350),
    200: (14.6203, 0.93, 38.2096),
}
OUTPUT = Path("output")


def design(p: float, a: float, N: int | None = HORIZON, **options):
    return at.anifilt(at.plants.tu154(p), 2, a, N, form="delayed", **options)


def printed_error(p: float):
    return at.errorsys(at.plants.tu154(p), 2, printed_filter(p))


def measured(p: float):
    """The Tu-154 with only its measured outputs."""
    A, B, C, D = at.plants.tu154().matrices()
    return at.dropout((A, B, C[4:], D[4:], 0.01), p, [0, 1])


def cell(norms) -> str:
    return " / ".join(f"{norm:.4f}" for norm in norms)


def tables() -> list[str]:
    """Print Tables 1-3 beside our filters, and return the mismatches."""
    print("Tables 1-3: the H2 / anisotropic / Hinf norms of each filter's error\n")
    print("| p | Filter | Thesis | Printed filter | LMI | Toolbox |\n|---|---|---|---|---|---|")
    mismatches = []
    for p, rows in TABLES.items():
        printed = at.anorm(printed_error(p), LEVELS, HORIZON)
        if not np.allclose(printed, rows[1], rtol=0.005, atol=0):
            mismatches.append(f"p = {p}: the printed filter is more than 0.5 % off its row")
        for index, (a, name) in enumerate(zip(LEVELS, NAMES, strict=True)):
            lmi, ours = (
                at.anorm(design(p, a, method=method).error, LEVELS, HORIZON)
                for method in ("lmi", "auto")
            )
            cells = cell(rows[index]), cell(printed) if index == 1 else "", cell(lmi), cell(ours)
            print(f"| {p} | {name} | {' | '.join(cells)} |", flush=True)
            if not ours[index] < rows[index][index]:
                mismatches.append(f"p = {p}: our {name} filter does not beat the thesis's")
    return mismatches


def horizons() -> list[str]:
    """Print how filters designed for 200 steps, and for all time, do on each horizon.

    The bound ``longrun`` is the thesis filter's own norm on the infinite horizon.
    """
    print("\nThe anisotropic norm at N = 200, and on the infinite horizon with a = 100 / 201\n")
    print("| p | Filter | N = 200 | Infinite | Lower bound |\n|---|---|---|---|---|")
    per_step, mismatches = LEVEL / (HORIZON + 1), []
    for p in TABLES:
        limit = at.anorm(printed_error(p), per_step)
        designs = {
            "LMI": design(p, LEVEL, method="lmi"),
            "constant, for N = 200": design(p, LEVEL),
            "constant, for N = 200, with longrun": design(p, LEVEL, longrun=limit),
            "time-varying, for N = 200": design(p, LEVEL, varying=True),
            "constant, without N": design(p, per_step, None),
        }
        errors = {"thesis": printed_error(p)} | {name: d.error for name, d in designs.items()}
        for name, error in errors.items():
            forever = "" if error.steps else f"{at.anorm(error, per_step):.4f}"
            lower = designs[name].info.lower if name in designs else None
            bound = "" if lower is None else f"{lower:.5f}"
            print(f"| {p} | {name} | {at.anorm(error, LEVEL, HORIZON):.5f} | {forever} | {bound} |")
        both = designs["constant, for N = 200, with longrun"].error
        is_better = at.anorm(both, LEVEL, HORIZON) <= 0.97 * TABLES[p][1][1]
        if not (is_better and at.anorm(both, per_step) <= limit):
            mismatches.append(f"p = {p}: the filter with longrun does not win on both horizons")
        best = designs["time-varying, for N = 200"]
        if not best.gamma <= 1.02 * best.info.lower:
            mismatches.append(f"p = {p}: the time-varying filter is 2 % above its lower bound")
    return mismatches


def timings() -> None:
    print("\nTable 4: seconds here, and in brackets the thesis's, on other hardware\n")
    print("| N | Norm of the plant | LMI design | Norm of the error |\n|---|---|---|---|")
    for N, thesis in TABLE_4.items():
        calls = (
            partial(at.anorm, measured(0.99), LEVEL, N),
            partial(design, 0.99, LEVEL, N, method="lmi"),
            partial(at.anorm, printed_error(0.99), LEVEL, N),
        )
        cells = (f"{seconds(call):.2g} ({then})" for call, then in zip(calls, thesis, strict=True))
        print(f"| {N} | {' | '.join(cells)} |")


def figures() -> None:
    figure = Figure(figsize=(13, 4), layout="constrained")
    by_p, simulated, by_N = figure.subplots(1, 3)
    chances = np.linspace(0, 1, 41)
    by_p.plot(chances, [at.anorm(measured(p), LEVEL, 100) for p in chances])
    by_p.set(title="Figure 6: from w to y, a = 100, N = 100", xlabel="p", ylabel="Norm")
    at.plots.gains(at.montecarlo(design(0.95, LEVEL), 2000, rng=0), ax=simulated)
    simulated.set_title("Figure 21: our constant filter, p = 0.95")
    lasts = np.unique(np.geomspace(10, 5000, 30).astype(int))
    norms = [at.anorm(printed_error(0.99), LEVELS, N) for N in lasts]
    by_N.semilogx(lasts, norms, label=NAMES)
    by_N.set(title="Figure 22: the printed filter, p = 0.99", xlabel="N", ylabel="Norm")
    by_N.legend()
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / "belov.png", dpi=80)
    print(f"\nFigures 6, 21 and 22: {OUTPUT / 'belov.png'}")


def main() -> int:
    mismatches = tables() + horizons()
    timings()
    figures()
    for mismatch in mismatches:
        print(f"MISMATCH: {mismatch}")
    return 1 if mismatches else 0


if __name__ == "__main__":
    sys.exit(main())
