"""`anifilt` against the LMI design, and its time on large problems."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import anisotropy_toolbox as at
from anisotropy_toolbox._thesis import HORIZON, LEVEL, TABLES
from tests.reference import random_blocks, system_of

from ..external import data_folder, sampled_plant
from .timing import Row, in_turns, seconds, speedup


def run() -> Iterator[Row]:
    for name, options, limit in [
        ("LMI", {"method": "lmi"}, 2),
        ("constant", {}, 1),
        ("time-varying", {"varying": True}, 1),
        ("constant, with longrun", {"longrun": 0.7}, 8),
    ]:
        design = partial(at.anifilt, nmeas=2, a=LEVEL, N=HORIZON, form="delayed", **options)
        design(at.plants.tu154(0.99), maxiter=50)  # This loads the compiled code.
        slowest = max(seconds(partial(design, at.plants.tu154(p)), 1, warm=False) for p in TABLES)
        yield Row(f"anifilt, Tu-154, {name} (slowest of 3)", slowest, "s", at_most=limit)

    rng = np.random.default_rng(0)
    plant = system_of(random_blocks(rng, 20, 3, 4, radius=0.9), 20)
    design = partial(at.anifilt, plant, 2, 0.5)
    times = in_turns(design, partial(design, method="lmi", solver="cvxopt"), 1)
    yield speedup("anifilt, 20 states, against the LMI design", *times, 100)

    lossy = at.dropout(plant, 0.9, [2, 3])
    elapsed = seconds(partial(at.anifilt, lossy, 2, 0.5))
    yield Row("anifilt, 20 states with dropouts", elapsed, "s", at_most=1)

    A, B, C, D = at.plants.tu154().matrices()
    drifting = at.ltvss(lambda k: A * (1 - 1e-3 * np.sin(k / 500) ** 2), B, C, D)
    elapsed = seconds(partial(at.anifilt, drifting, 2, 5000, 10000))
    yield Row("anifilt, 6 time-varying states, N = 10000", elapsed, "s", at_most=2)

    if folder := data_folder():
        iss = sampled_plant(folder, "iss_small", 0.1)
        noise = np.vstack([np.zeros((3, 6)), 1e-3 * np.eye(3, 6, 3)])
        plant = (iss.A, np.pad(iss.B, ((0, 0), (0, 3))), np.vstack([iss.C, iss.C]), noise, 0.1)
        levels = (0.1, 1, np.inf)
        slowest = max(seconds(partial(at.anifilt, plant, 3, a), 1, warm=False) for a in levels)
        yield Row("anifilt, 270 states (slowest of 3 levels)", slowest, "s", at_most=60)
