"""A norm that no filter beats under the given links, however long its memory of the losses.

Against one admissible disturbance, the best of all filters is the time-varying Kalman filter of
the plant behind the shaping filter. Its error variance is convex in the information matrix
``P^-1`` of any earlier step. So by Jensen's inequality, averaging that matrix over the histories
that a finite chain cannot tell apart can only lower the variance.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ....errors import SolverError
from ....numerics.algebraic import riccati, symmetric
from ....numerics.covariances import standard_deviations
from ....numerics.tolerances import TINY
from ....systems.checks import Array
from ....systems.losses.chain import LossChain
from ...norm.gram import Gram, Response
from ...norm.worst import worst_response
from ..exact.central import least_norm
from ..problem import Problem
from .equations import covariance, error_matrices, kalman_gains

_WORK = 3e8
"""About how many multiplications the recursion may take for each disturbance."""
_MARGIN = 1e-5
"""What the bound gives up for the floor that keeps covariances invertible, and for rounding."""


def lower_bound(problem: Problem, chain: LossChain, gram: Gram) -> float:
    """The squared bound, from the worst disturbances of the design whose error has `gram`."""
    lossless = bound = 0.0
    with suppress(SolverError):
        lossless = bound = least_norm(problem)  # Losses cannot help.
    # Near the H-infinity limit a worst case is a single frequency, which is easy to filter.
    for a in sorted({min(problem.a, cap * problem.size) for cap in (0.03, 0.15, 0.6)})[::-1]:
        with suppress(SolverError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            response = worst_response(gram, a, gram.optimum(a), tolerance=1e-3)
            energy = _least_energy(problem, chain, _shaped_plant(problem, response))
            bound = max(bound, (1 - _MARGIN) * energy / response.power if energy < np.inf else 0)
        if a == problem.a and bound > lossless:
            break
    return bound


def _shaped_plant(problem: Problem, response: Response) -> Array:
    """The stack from ``[shaping states; x; v]`` to ``[shaping states+; x+; z; y]``."""
    plant, n, order = problem.blocks[0, 0], problem.n, response.nstates
    if not response.q:
        return plant[None]
    shaping = response.shaping_blocks()[:, 0]
    driven = np.concatenate([shaping[:, :order], plant[:, n:] @ shaping[:, order:]], axis=1)
    shaped = np.insert(driven, [order] * n, 0, axis=2)
    shaped[:, order:, order : order + n] = plant[:, :n]
    return shaped


def _least_energy(problem: Problem, chain: LossChain, plants: Array) -> float:
    """Of the error on the horizon, or at a late step. Every step gives a bound, and they rise."""
    n, ny = plants.shape[1] - problem.nz - problem.ny, problem.ny
    wanted = 40 if problem.N is None else problem.count
    for depth in (24, 12, 6, 3, 1):
        chain = replace(chain, depth=depth)
        affordable = int(_WORK / (chain.nmodes * (n + ny + 8) ** 3))
        if affordable >= wanted:
            break
    steps = chain.transitions
    received = chain.received[chain.modes[-1]]
    P = np.zeros((len(steps.stationary), n, n))
    if problem.N is None:
        P += _lossless_covariance(plants[0], n, ny)
    energies = [0.0]
    for k in range(min(max(affordable, 4), 1000 if problem.N is None else problem.count)):
        plant = plants[min(k, len(plants) - 1)]
        gains = kalman_gains(plant, P[steps.source], received)
        if problem.form == "delayed":
            gains[:, n:] = 0
        joint = covariance(error_matrices(plant, gains), P[steps.source])
        energies.append(float(np.einsum("e,eii->", steps.weight, joint[:, n:, n:])))
        if problem.N is None and k > n and energies[-1] <= energies[k - k // 4] * (1 + 1e-4):
            break
        spread = standard_deviations(joint[:, :n, :n])
        floor = 1e-4 * (spread + 1e-4 * spread.max(initial=0)) + np.sqrt(TINY)
        information = np.linalg.inv(joint[:, :n, :n] + floor[:, None] ** 2 * np.eye(n))
        P = symmetric(np.linalg.inv(steps.into(steps.backward[:, None, None] * information)))
    return energies[-1] if problem.N is None else sum(energies)


def _lossless_covariance(plant: Array, n: int, ny: int) -> Array:
    """The stationary Kalman filter's, or zero where that cannot be found."""
    A, B, C, D = plant[:n, :n], plant[:n, n:], plant[-ny:, :n], plant[-ny:, n:]
    with suppress(SolverError):
        return riccati(A.T, C.T, B @ B.T, D @ D.T, B @ D.T, True)[0]
    return np.zeros((n, n))
