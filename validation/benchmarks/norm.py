"""`anorm` against the dense Gram matrix, `control.linfnorm` and the LMIs."""

from collections.abc import Iterator
from functools import partial

import control
import numpy as np

import anisotropy_toolbox as at
from anisotropy_toolbox._thesis import LEVEL, printed_filter
from tests.reference import dense_norm, random_blocks, system_of

from ..external import data_folder, sampled_plant
from .timing import Row, in_turns, seconds, speedup


def tu154_error() -> at.VaryingSystem:
    return at.errorsys(at.plants.tu154(0.99), 2, printed_filter(0.99))


def dense(system: at.VaryingSystem, a: float, N: int) -> float:
    """The lower triangle of the Gram matrix, a block row at a time, and its eigenvalues."""
    n, m, S = system.nstates, system.ninputs, system._model.blocks.at(0)
    T, direct = S[:, :n], (S[:, n:].mT @ S[:, n:]).sum(axis=0)
    powers = [T[0, :, n:]]
    for _ in range(N):
        powers.append(T[0, :, :n] @ powers[-1])
    reach = np.hstack(powers[::-1])
    gram, Q = np.zeros((m * (N + 1), m * (N + 1))), np.zeros((n, n))
    for k in range(N, -1, -1):
        W = direct + (T.mT @ Q @ T).sum(axis=0)
        gram[k * m : (k + 1) * m, : k * m] = W[n:, :n] @ reach[:, (N + 1 - k) * m :]
        gram[k * m : (k + 1) * m, k * m : (k + 1) * m], Q = W[n:, n:], W[:n, :n]
    return dense_norm(np.linalg.eigvalsh(gram), a)


def finite_horizon() -> Iterator[Row]:
    error = tu154_error()
    for N, target, turns in [(200, 40, 30), (1000, 400, 1)]:
        ours, theirs = (partial(method, error, LEVEL, N) for method in (at.anorm, dense))
        if not np.isclose(ours(), theirs(), rtol=1e-7):
            raise RuntimeError("The recursion and the dense method disagree.")
        times = in_turns(ours, theirs, turns)
        yield speedup(f"anorm, Tu-154 error, N = {N}, against the dense matrix", *times, target)
    short, long = (seconds(partial(at.anorm, error, LEVEL, N)) for N in (10**4, 10**5))
    detail = f"{short:.3g} s and {long:.3g} s"
    yield Row("anorm, N = 100000 over N = 10000", long / short, "times", at_most=12, detail=detail)


def infinite_horizon() -> Iterator[Row]:
    ratios = []
    for seed in range(5):
        system = system_of(random_blocks(np.random.default_rng(seed), 20, 3, 3, radius=0.9), 20)
        by_lmi = partial(at.anibound, system, 0.5, 1, method="lmi", solver="cvxopt")
        ours, lmi = in_turns(partial(at.anorm, system, 0.5), by_lmi, 6)
        ratios.append(speedup("anorm, 20 states, against the LMI (median of 5)", ours, lmi, 100))
    yield sorted(ratios, key=lambda row: row.value)[2]
    folder = data_folder()
    for name in ("build", "iss_small") if folder else ():
        for dt in (0.1, 0.01):
            plant = sampled_plant(folder, name, dt)
            repeat = 5 if plant.nstates < 100 else 1
            peer = seconds(partial(control.linfnorm, plant), repeat)
            levels = (0.001, 0.1, 1, np.inf)
            ours = max(seconds(partial(at.anorm, plant, a), repeat, repeat > 1) for a in levels)
            title = f"anorm over linfnorm, {plant.nstates} states, dt = {dt} (slowest of 4 levels)"
            detail = f"{ours:.3g} s against {peer:.3g} s"
            yield Row(title, ours / peer, "times", at_most=10, detail=detail)


def run() -> Iterator[Row]:
    yield from finite_horizon()
    yield from infinite_horizon()
