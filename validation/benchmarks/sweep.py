"""A Monte Carlo study of 30 s on one core, against the same study on two."""

import time
from collections.abc import Iterator

import joblib
import numpy as np

import anisotropy_toolbox as at

from .timing import Row, seconds, speedup

POINTS = {"p": [0.99, 0.97, 0.95, 0.9], "trial": range(30)}


def mean_square(p: float, trial: int, runs: int, rng: np.random.Generator) -> float:
    plant = at.plants.tu154(p)
    outputs = (at.simulate(plant, rng.standard_normal((5, 1000)), rng).outputs for _ in range(runs))
    return float(np.mean([np.mean(y**2) for y in outputs]))


def run(duration: float = 30.0) -> Iterator[Row]:
    from joblib.externals.loky import get_reusable_executor

    rng = np.random.default_rng(0)
    one_run = seconds(lambda: mean_square(0.9, 0, 10, rng)) / 10
    runs = max(1, round(duration / one_run / len(POINTS["p"]) / len(POINTS["trial"])))

    def timed(n_jobs: int) -> tuple[float, list[float]]:
        start = time.perf_counter()
        table = at.sweep(mean_square, n_jobs, rng=0, progress=False, runs=runs, **POINTS)
        return time.perf_counter() - start, table.result.tolist()

    serial, expected = timed(1)
    get_reusable_executor(reuse=True).shutdown()  # so that starting the workers is counted
    target = 1.7 if joblib.cpu_count() > 1 else None
    for label, at_least in [("starting its workers", target), ("workers running", None)]:
        parallel, results = timed(2)
        if results != expected:
            raise RuntimeError("The study's results depend on the number of workers.")
        yield speedup(f"sweep on two cores, {label}", parallel, serial, at_least)
