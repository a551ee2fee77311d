"""The norm under a link against a frequency grid, and the design against a general optimiser."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, optimize

import anisotropy_toolbox as at
from anisotropy_toolbox._guards import warnings_as
from tests.anisotropic.links.references import random_plant
from tests.reference import dense_norm

from .timing import Row, in_turns, seconds, speedup

LINK, LEVEL = at.Link(0.8, 3), 0.3


def frequency_norm(error: Any, a: float, points: int = 4096) -> float:
    """From the eigenvalues of the spectral density of a system with one link, on a grid.

    The chain's state is the mode (lost now, losses just before), as in the textbook jump system.
    """
    (link,), depth, n = error.links, error.depth, error.nstates
    recover = link.p if link.burst is None else 1 / link.burst
    P = np.zeros((2, depth + 1, 2, depth + 1))
    for count in range(depth + 1):
        fail = recover * (1 - link.p) / link.p
        P[0, count, :, 0], P[1, count, :, min(count + 1, depth)] = (
            (1 - fail, fail),
            (recover, 1 - recover),
        )
    P = P.reshape(error.nmodes, -1)
    probabilities = linalg.null_space(P.T - np.eye(len(P)))[:, 0]
    probabilities = (probabilities / probabilities.sum())[:, None, None]
    A, B, C, D = map(np.array, zip(*map(error.matrices, range(len(P))), strict=True))
    moves = linalg.block_diag(*(np.kron(F.T, F.T) for F in A)) @ np.kron(P, np.eye(n * n))
    Q = np.linalg.solve(np.eye(len(moves)) - moves, (C.mT @ C).ravel()).reshape(-1, n, n)
    E, spread = np.tensordot(P, Q, 1), np.kron(P.T, np.eye(n))
    Delta, M = (
        (probabilities * (B.mT @ E @ B + D.mT @ D)).sum(axis=0),
        np.hstack(B.mT @ E @ A + D.mT @ C),
    )
    A0, B0 = spread @ linalg.block_diag(*A), spread @ np.vstack(probabilities * B)
    values = []
    for angles in np.array_split(np.pi * (np.arange(points) + 0.5) / points, 16):
        shifted = np.exp(1j * angles)[:, None, None] * np.eye(len(A0)) - A0
        lower = M @ np.linalg.solve(shifted, B0[None])
        values.append(np.linalg.eigvalsh(Delta + lower + lower.conj().mT))
    return dense_norm(values, a, np.full(np.size(values), 1 / points))


def by_finite_differences(start: Any, a: float) -> float:
    """The norm that SciPy's BFGS reaches from the gains of a design with one link."""
    arrivals = start._gains[: start.depth + 1]

    def cost(entries: np.ndarray) -> float:
        gains = np.concatenate([entries.reshape(arrivals.shape), 0 * arrivals])
        with warnings_as("ignore"):
            return min(at.anorm(replace(start, _gains=gains).error, a) / start.gamma, 1e3)

    options = {"eps": 1e-5, "gtol": 1e-3}
    return (
        optimize.minimize(cost, arrivals.ravel(), method="BFGS", options=options).fun * start.gamma
    )


def run() -> Iterator[Row]:
    plant = random_plant(np.random.default_rng(0), 6, 2, 1.02)
    design = partial(at.anifilt, plant, 2, LEVEL, link=LINK)
    found, start = design(), at.anifilt(plant, 2, 0, link=LINK)
    ours, grid = (partial(method, found.error, LEVEL) for method in (at.anorm, frequency_norm))
    if not np.isclose(ours(), grid(), rtol=1e-6):
        raise RuntimeError("The recursion and the frequency grid disagree.")
    name = "anorm with a link, 6 states, depth 3, against 4096 frequencies"
    yield speedup(name, *in_turns(ours, grid, 3), 10)
    reached = []
    baseline = seconds(lambda: reached.append(by_finite_differences(start, LEVEL)), 1, warm=False)
    name = "anifilt with a link, 6 states, depth 3, against BFGS with finite differences"
    yield speedup(name, seconds(design), baseline, 30)
    yield Row("Its norm over that of BFGS", found.gamma / reached[0], "times", at_most=1 + 1e-8)
    large = partial(at.anifilt, random_plant(np.random.default_rng(0), 20, 2, 1.02), 2, LEVEL)
    yield Row("anifilt with a link, 20 states", seconds(partial(large, link=LINK), 1, False), "s")
