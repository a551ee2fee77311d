"""The errors of a solution on a mesh, and the test that it is a minimum."""

import numpy as np

from ...numerics.algebraic import Array
from ...numerics.compiled import compiled
from .collocation_kernel import STAGES, TOP
from .sweep_kernel import compose


@compiled
def error_scales(stages: Array, variables: Array, size: Array, floor: Array) -> Array:
    """What each interval's errors are relative to: `size`, or less where a variable is small."""
    found = np.empty((len(stages), len(size)))
    for i in range(len(stages)):
        for a in range(len(size)):
            largest = floor[a]
            for stage in range(stages.shape[1]):
                largest = max(largest, 10 * abs(stages[i, stage, variables[a]]))
            found[i, a] = min(size[a], largest)
    return found


@compiled
def discretisation_errors(
    maps: Array, defect: Array, starts: Array, graph: Array, size: Array, deviation: Array
) -> Array:
    """The discretisation error of each interval, relative to its `size` of each state.

    It is the highest term of the solution. Taken from the derivatives it is one order sharper,
    but a stiff mode inflates it, so the smaller of the two counts. An error in `p` counts as
    ``K p``, where `deviation` caps the `K` of a diffuse prior.
    """
    n = graph.shape[1]
    found, term = np.zeros(len(maps)), np.empty((2 * n, 1))
    top = np.empty(2 * n)
    for i in range(len(maps)):
        for stage in range(STAGES):
            compose(maps[i, stage], starts[i], term)
            for a in range(2 * n):
                top[a] = TOP[stage] * term[a, 0] + (top[a] if stage else 0.0)
        compose(defect[i], starts[i], term)
        for a in range(2 * n):
            j = a % n
            gain = 1.0 if a < n else min(abs(graph[i, j, j]), deviation[j] ** 2)
            found[i] = max(found[i], min(abs(top[a]), abs(term[a, 0])) * gain / size[i, j])
    return found


@compiled
def linearisation_errors(
    stages: Array, point: Array, variables: Array, reach: Array, size: Array, order: int
) -> Array:
    """The relative error of each interval that comes of linearising at `point`, not `stages`.

    `reach` is the distance over which the model is nearly linear. The error is of the given
    `order` in the distance, except across a kink; it is infinite if the solution is not finite.
    """
    found = np.zeros(len(stages))
    for i in range(len(stages)):
        for stage in range(stages.shape[1]):
            for a in range(len(variables)):
                distance = abs(stages[i, stage, variables[a]] - point[i, stage, variables[a]])
                error = distance / min(size[i, a], reach[i, stage, a])
                if order == 2:
                    error *= 10 * error
                error = min(error, 100 * distance / size[i, a])
                found[i] = max(found[i], error) if distance < np.inf else np.inf
    return found


@compiled
def is_definite(K: Array, floor: Array) -> Array:
    """Whether each matrix, scaled to a unit diagonal, has no eigenvalue below -0.001.

    `floor` is added to the standard deviations by which it is scaled.
    """
    n = len(floor)
    found, factor = np.ones(len(K), np.bool_), np.empty((n, n))
    for s in range(len(K)):
        for i in range(n):  # Cholesky's factorisation succeeds exactly if a matrix is definite.
            for j in range(i + 1):
                rest = K[s, i, j] + (
                    1e-3 * (abs(K[s, i, i]) ** 0.5 + floor[i]) ** 2 if i == j else 0
                )
                for k in range(j):
                    rest -= factor[i, k] * factor[j, k]
                factor[i, j] = rest / factor[j, j] if j < i else np.sqrt(rest)
            found[s] = found[s] and 0 < factor[i, i] < np.inf
    return found
