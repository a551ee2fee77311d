"""Run the YALMIP model under Octave or MATLAB, and compare its bounds with ours."""

import argparse
import json
import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.io import loadmat, savemat
from threadpoolctl import threadpool_limits

import anisotropy_toolbox as at

from ..benchmarks.timing import Row, speedup
from .cases import RESULTS, TOLERANCE, label, our_bound, problems, stored

_TIME_LIMIT = 3600


def main(arguments: Sequence[str] = ()) -> int:
    options = _options(arguments)
    results, seconds = (stored(), None) if options.yalmip is None else run_yalmip(options)
    if options.save:
        _save(results)
    print("YALMIP {yalmip}, {solver}, {interpreter}".format(**results["versions"]))
    with threadpool_limits(1):
        return _compare(results, seconds)


def _options(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m validation.yalmip",
        description=f"{__doc__} Without options, compare with the stored results.",
    )
    parser.add_argument("--yalmip", type=Path, metavar="DIR", help="YALMIP's folder")
    parser.add_argument("--solver", type=Path, metavar="DIR", help="the solver's folder")
    parser.add_argument("--solver-name", default="sedumi", help="as YALMIP names it (sedumi)")
    parser.add_argument("--program", help="Octave or MATLAB (default: the first on the PATH)")
    parser.add_argument("--save", action="store_true", help="replace the stored results")
    options = parser.parse_args(arguments)
    if options.yalmip or options.solver or options.save:
        if not (options.yalmip and (options.yalmip / "extras" / "yalmip.m").is_file()):
            parser.error("--yalmip must be the folder that holds extras/yalmip.m")
        if not (options.solver and options.solver.is_dir()):
            parser.error("--solver must be the folder of an installed solver")
        names = [options.program] if options.program else ["octave-cli", "octave", "matlab"]
        options.program = next(filter(None, map(shutil.which, names)), None)
        if options.program is None:
            parser.error(f"found no {' or '.join(names)}; give its path with --program")
    return options


def run_yalmip(options: argparse.Namespace) -> tuple[dict, np.ndarray]:
    """The results as they are stored, and the seconds that YALMIP took on each case."""
    plants, cases = problems()
    job = {
        "yalmip": str(options.yalmip.resolve()),
        "solver": str(options.solver.resolve()),
        "solver_name": options.solver_name,
        "cases": np.array([_struct(case, plants[case["plant"]]) for case in cases], dtype=object),
    }
    here = str(Path(__file__).resolve().parent).replace("'", "''")
    script = f"addpath('{here}'); solve_cases('job.mat', 'answer.mat')"
    is_matlab = "matlab" in Path(options.program).name.lower()
    flags = ["-singleCompThread", "-batch"] if is_matlab else ["--norc", "--quiet", "--eval"]
    with tempfile.TemporaryDirectory() as folder:
        savemat(Path(folder, "job.mat"), job)
        try:
            done = subprocess.run(
                [options.program, *flags, script],
                cwd=folder,
                env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=_TIME_LIMIT,
            )
        except subprocess.TimeoutExpired:
            raise SystemExit(f"{options.program} did not finish in {_TIME_LIMIT} s.") from None
        if not Path(folder, "answer.mat").exists():
            raise SystemExit(f"{options.program} failed:\n{(done.stdout + done.stderr)[-2000:]}")
        answer = loadmat(Path(folder, "answer.mat"), simplify_cells=True)
    for k, case in enumerate(cases):
        case["bound"] = float(f"{answer['bounds'][k]:.9g}")
        case["residual"] = float(f"{answer['residuals'][k]:.2g}")
        case["code"] = int(answer["codes"][k])
    return {"versions": answer["versions"], "cases": cases, "plants": plants}, answer["seconds"]


def _struct(case: dict, plant: dict) -> dict:
    """A case in MATLAB's terms: doubles, an empty N for None, and the noise terms last."""
    return case | {
        "plant": {key: np.moveaxis(np.array(plant[key], dtype=float), 0, 2) for key in "ABCD"},
        "nmeas": float(plant["nmeas"]),
        "a": float(case["a"]),
        "N": [] if case["N"] is None else float(case["N"]),
    }


def _save(results: dict) -> None:
    """Write one case, or one row of a matrix, on each line."""
    text = json.dumps(results, indent=1, allow_nan=False)
    innermost = r"\[[^\[\]{}]*\]|\{[^\[\]{}]*\}"
    RESULTS.write_text(re.sub(innermost, lambda found: " ".join(found[0].split()), text) + "\n")


def _compare(results: dict, their_seconds: np.ndarray | None) -> int:
    cases, plants = results["cases"], results["plants"]
    differences, seconds = [], []
    print("| Case | YALMIP | Ours | Relative difference |\n|---|---|---|---|")
    for case in cases:
        bound, taken = _solve(case, plants[case["plant"]], warm=their_seconds is not None)
        differences.append(abs(bound / case["bound"] - 1))
        seconds.append(taken)
        print(f"| {label(case)} | {case['bound']:.6f} | {bound:.6f} | {differences[-1]:.1e} |")
    rows = [Row("Largest difference from YALMIP", np.max(differences), "", at_most=TOLERANCE)]
    if their_seconds is not None:
        for title, family, task, target in [
            ("LMI design, Tu-154", "tu154", "synthesis", 3),
            ("LMI design, random plants", "random", "synthesis", 3),
            ("LMI analysis, random plants", "random", "analysis", None),
        ]:
            chosen = [c["plant"].startswith(family) and c["task"] == task for c in cases]
            ours, theirs = np.array(seconds)[chosen].sum(), their_seconds[chosen].sum()
            rows.append(speedup(f"{title}, against YALMIP", ours, theirs, target))
    print("\n| Check | Measured | Target | Detail |\n|---|---|---|---|", *rows, sep="\n")
    return 0 if rows[0].met else 1


def _solve(case: dict, plant: dict, warm: bool) -> tuple[float, float]:
    """Our bound and its time; with `warm`, that of a second call, which loads no code."""
    try:
        for _ in range(1 + warm):
            start = time.perf_counter()
            bound = our_bound(case, plant)
    except (at.SolverError, at.InfeasibleError) as error:
        print(f"{label(case)}: {error}")
        bound = np.nan
    return bound, time.perf_counter() - start
