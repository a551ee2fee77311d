"""Plants with additive noise in place of multiplicative: starts for a descent, and lower bounds.

To a linear filter, ``xi_i S_i [x; w]`` is white noise of covariance ``S_i Z S_i'``, where ``Z``
is the covariance of ``(x, w)``. Once the disturbance is fixed, so is ``Z``.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from ....errors import SolverError
from ....numerics.covariances import square_root
from ....systems.checks import Array
from ...norm.gram import Response
from ...norm.stationary import UnstableError
from ...norm.worst import worst_response
from ..central import central_filters, least_norm
from .family import Family
from .refine import Point


def additive_noise(family: Family, response: Response) -> Array:
    """Columns to add to ``[B; Dz; Dy]`` that stand for the noise terms under this response."""
    terms = family.problem.blocks[:, 1:]
    covariance = terms @ family.plant_moments(response)[:, None] @ terms.swapaxes(2, 3)
    return square_root(covariance.sum(axis=1))


def least_squares(family: Family, response: Response) -> tuple[Array, float]:
    """The best static filter for the disturbance of this response, and its squared gain.

    The gain errs on the low side: a difference of covariances has only half the digits.
    """
    problem = family.problem
    outputs = problem.blocks[:, :, problem.n :]
    joint = (outputs @ response.totals[:, None] @ outputs.swapaxes(2, 3)).sum(axis=1)
    root = square_root(joint if problem.varying else joint.sum(axis=0, keepdims=True))
    z, y = root[:, : problem.nz], root[:, problem.nz :]
    sizes = np.linalg.norm(y, axis=2)[:, None] + 1e-150
    G = z @ np.linalg.pinv(y / sizes.swapaxes(1, 2), rcond=1e-7) / sizes
    rounding = 1e-14 * np.sum(z**2 + (np.abs(G) @ np.abs(y)) ** 2)
    return G, max(float(np.sum((z - G @ y) ** 2) - rounding), 0.0) / response.power


def starts(family: Family) -> Iterator[Array]:
    """Cheap filters to begin from, as parameters of the family."""
    problem = family.problem
    idle = np.zeros((problem.count if problem.varying else 1, family.rows, family.lift.shape[1]))
    yield idle
    if problem.form == "static":
        with suppress(SolverError, UnstableError):
            yield least_squares(family, family.gram(idle).response(0.0))[0]
        return
    plain = list(_central_starts(family, None))
    yield from plain
    for theta in [*plain, idle] if problem.is_noisy else []:
        with suppress(SolverError, UnstableError):
            white = family.gram(theta).response(0.0)  # the plant's part is the same for any filter
            yield from _central_starts(family, additive_noise(family, white))
            break


def _central_starts(family: Family, extra: Array | None) -> Iterator[Array]:
    problem = family.problem
    for a in {0.0, min(problem.a, 2.0 * problem.size)}:
        posed, columns = replace(problem, a=a), extra
        if not problem.varying:
            mean = problem.blocks.mean(axis=0, keepdims=True)
            posed = replace(problem, blocks=mean, a=a / problem.count, N=None)
            if extra is not None:
                columns = square_root((extra @ extra.swapaxes(1, 2)).mean(axis=0, keepdims=True))
        for K, _, _ in islice(central_filters(posed, columns, tolerance=1e-5), 1):
            yield family.parameters(K)


def lower_bound(family: Family, point: Point) -> float | None:
    """A squared norm that no linear filter of the form beats, or None.

    No filter beats the Kalman filter against any one admissible disturbance, and at the optimum
    its own worst case makes that bound tight. Leaving out the noise terms gives another.
    """
    problem, bounds = family.problem, []
    if problem.form != "static":
        with suppress(SolverError):
            bounds.append(least_norm(problem))
        if not problem.is_noisy:
            return max(bounds, default=None)
    with suppress(SolverError, UnstableError):
        gram = family.gram(point.theta)
        # Near the H-infinity limit a worst case is a single direction, which is easy to filter.
        for a in {min(problem.a, cap * problem.size) for cap in (0.05, 0.25, 0.75, 1.5, 3.0)}:
            with suppress(SolverError):
                bounds.append(_least_gain(family, worst_response(gram, a, gram.optimum(a))))
    return max(filter(math.isfinite, bounds), default=None)


def _least_gain(family: Family, response: Response) -> float:
    """The squared gain of the best filter of any order against this one disturbance."""
    problem = family.problem
    if problem.form == "static":
        return least_squares(family, response)[1]
    n, shaped = problem.n, response.nstates
    shaping, mean = response.shaping_blocks()[:, 0], problem.blocks[:, 0]
    plant = np.zeros((len(shaping), shaped + mean.shape[1], shaped + mean.shape[2]))
    others = np.r_[:shaped, shaped + n : plant.shape[2]]  # the shaping filter's state and input
    plant[:, :shaped, others] = shaping[:, :shaped]
    plant[:, shaped:, others] = mean[:, :, n:] @ shaping[:, shaped:]
    plant[:, shaped:, shaped : shaped + n] = mean[:, :, :n]
    extra = np.pad(additive_noise(family, response), ((0, 0), (shaped, 0), (0, 0)))
    kalman = replace(problem, blocks=plant[:, None], n=shaped + n, a=0.0)
    return least_norm(kalman, extra) * problem.size / response.power
