"""Plants with additive noise in place of multiplicative: starts for a descent, and lower bounds.

To a linear filter, ``xi_i S_i [x; w]`` is white noise of covariance ``S_i Z S_i'``, where ``Z``
is the covariance of ``(x, w)``. Once the disturbance is fixed, so is ``Z``.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from ....errors import SolverError
from ....numerics.covariances import square_root
from ....numerics.tolerances import TINY
from ....systems.checks import Array
from ...norm.gram import Response
from ...norm.stationary import UnstableError
from ...norm.worst import worst_response
from ..exact.central import central_filters, least_norm
from ..problem import Problem
from .family import ErrorSystem, Family
from .objective import Point
from .quasinewton import simplex_weights
from .refine import GaussNewton

Mixture = Sequence[tuple[float, ErrorSystem, Response]]
"""Plants, each with a weight and under a disturbance of its own. The weights have the sum 1."""

_MOST_STARTING_PLANTS = 4
_LEVELS = (3.0, 1.5, 0.75, 0.25, 0.05)
"""Values of ``a / l`` whose worst cases give lower bounds. Near the H-infinity limit the worst
case is a single direction, which is easy to filter, so a lower level may give a higher bound."""


def starts(family: Family) -> Iterator[Array]:
    """Cheap filters to begin from: none at all, and the optimal filters of simpler plants."""
    problem = family.problem
    zero = np.zeros((problem.count if problem.varying else 1, *family.model.shape[1:]))
    yield zero
    for error in family.errors[:: math.ceil(len(family.errors) / _MOST_STARTING_PLANTS)]:
        if problem.form == "static":
            with suppress(SolverError, UnstableError):
                white = error.gram(family.parameters(zero)).response(0.0)
                yield _least_squares([(1.0, error, white)])[0]
            continue
        plain = list(_central_starts(error.problem, None))
        yield from plain
        for K in [*plain, zero] if error.problem.is_noisy else []:
            with suppress(SolverError, UnstableError):
                # The plant's part of the response is the same for any filter.
                white = error.gram(family.parameters(K)).response(0.0)
                yield from _central_starts(error.problem, _additive_noise(error, white))
                break


def _central_starts(problem: Problem, extra: Array | None) -> Iterator[Array]:
    for a in {0.0, min(problem.a, 2.0 * problem.size)}:
        posed, columns = replace(problem, a=a), extra
        if not problem.varying:
            posed = replace(posed.stationary, blocks=problem.blocks.mean(axis=0, keepdims=True))
            if extra is not None:
                columns = square_root((extra @ extra.mT).mean(axis=0, keepdims=True))
        for K, _, _ in islice(central_filters(posed, columns, tolerance=1e-5), 1):
            yield K


def lower_bound(family: Family, point: Point) -> float | None:
    """A squared norm that no linear filter of the form beats, or None.

    No filter beats the Kalman filter against any one admissible disturbance, and at the optimum
    its own worst case makes that bound tight. With several plants, the largest norm is at least
    any weighted mean. Leaving out the noise terms gives another bound.
    """
    problem, bounds = family.problem, [-math.inf]
    if problem.is_noisy or problem.others or problem.form == "static":
        with suppress(SolverError, UnstableError):
            weights = _weights(family, point)
            for a in sorted({min(problem.a, level * problem.size) for level in _LEVELS})[::-1]:
                with suppress(SolverError):
                    bounds.append(_least_gain(_worst_cases(family, point, weights, a)))
                    if not bounds[-2] < bounds[-1] < point.value * (1 - 1e-3):
                        break
    if problem.form != "static" and max(bounds) < point.value * (1 - 1e-3):
        for plant in problem.plants:
            with suppress(SolverError):
                bounds.append(least_norm(plant))
    return max(filter(math.isfinite, bounds), default=None)


def _weights(family: Family, point: Point) -> Array:
    """The plants' Lagrange multipliers: at the optimum, their gradients cancel with these."""
    count = len(family.errors)
    if count == 1 or not point.value > 0:
        return np.eye(count)[0]
    pairs = zip(family.errors, point.responses, strict=False)
    slopes = (
        np.array([error.gradient(point.theta, at).ravel() for error, at in pairs]) / point.value
    )
    scaled = np.array(list(map(GaussNewton(family.errors)(point), slopes)))
    return simplex_weights(slopes @ scaled.T, point.values[:count] / point.value)


def _worst_cases(family: Family, point: Point, weights: Array, a: float) -> Mixture:
    return [
        (weight, error, worst_response(gram, a, gram.optimum(a)))
        for weight, error, gram in zip(weights, family.errors, point.grams, strict=False)
        if weight > 0
    ]


def _additive_noise(error: ErrorSystem, response: Response) -> Array:
    """Columns to add to ``[B; Dz; Dy]`` that stand for the noise terms under this response."""
    terms = error.problem.blocks[:, 1:]
    return square_root((terms @ error.plant_moments(response)[:, None] @ terms.mT).sum(axis=1))


def _least_squares(mixture: Mixture) -> tuple[Array, float]:
    """The best static filter for these disturbances, and its mean squared gain.

    The gain errs on the low side: a difference of covariances has only half the digits.
    """
    problem, parts = mixture[0][1].problem, []
    for weight, error, response in mixture:
        outputs = error.problem.blocks[:, :, problem.n :]
        covariances = (outputs @ response.totals[:, None] @ outputs.mT).sum(axis=1)
        parts.append(weight / response.power * covariances)
    joint = np.sum(parts, axis=0)
    root = square_root(joint if problem.varying else joint.sum(axis=0, keepdims=True))
    z, y = root[:, : problem.nz], root[:, problem.nz :]
    sizes = np.linalg.norm(y, axis=2)[:, None] + TINY
    G = z @ np.linalg.pinv(y / sizes.mT, rcond=1e-7) / sizes
    rounding = 1e-14 * np.sum(z**2 + (np.abs(G) @ np.abs(y)) ** 2)
    return G, max(float(np.sum((z - G @ y) ** 2) - rounding), 0.0)


def _least_gain(mixture: Mixture) -> float:
    """The mean squared gain of the best filter of any order against these disturbances.

    That filter is Kalman's for the sum of the outputs of the plants, driven independently.
    """
    problem = mixture[0][1].problem
    if problem.form == "static":
        return _least_squares(mixture)[1]
    plants = [_behind_shaping_filter(error, response) for _, error, response in mixture]
    steps, rows, columns = plants[0].shape
    outputs = problem.nz + problem.ny
    n, count = rows - outputs, len(plants)
    total = np.zeros((steps, count * n + outputs, count * columns))
    for i, (plant, (weight, _, response)) in enumerate(zip(plants, mixture, strict=True)):
        plant[:, :, n:] *= math.sqrt(weight * problem.size / response.power)
        states, inputs = (
            i * n + np.arange(n),
            count * n + i * (columns - n) + np.arange(columns - n),
        )
        total[:, np.r_[states, -outputs:0][:, None], np.r_[states, inputs]] = plant
    kalman = replace(problem, blocks=total[:, None], n=count * n, a=0.0)
    return least_norm(kalman) * kalman.size / problem.size


def _behind_shaping_filter(error: ErrorSystem, response: Response) -> Array:
    """The mean plant after the shaping filter of this response, with the additive noise."""
    n, shaped = error.problem.n, response.nstates
    shaping, mean = response.shaping_blocks()[:, 0], error.problem.blocks[:, 0]
    plant = np.zeros((len(shaping), shaped + mean.shape[1], shaped + mean.shape[2]))
    own = np.r_[:shaped, shaped + n : plant.shape[2]]  # The shaping filter's state and input.
    plant[:, :shaped, own] = shaping[:, :shaped]
    plant[:, shaped:, own] = mean[:, :, n:] @ shaping[:, shaped:]
    plant[:, shaped:, shaped : shaped + n] = mean[:, :, :n]
    extra = np.pad(_additive_noise(error, response), ((0, 0), (shaped, 0), (0, 0)))
    return np.concatenate([plant, extra], axis=2)
