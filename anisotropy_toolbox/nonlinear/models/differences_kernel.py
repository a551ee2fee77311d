"""First and second derivatives by differences that report their own accuracy."""

from functools import cache

import numpy as np

from ...numerics.algebraic import Array
from ...numerics.compiled import compiled

_ROUNDING = 32 * np.finfo(float).eps
FAR = 3 / 2**0.5
"""The outer offset. It is irrational, so that a step of a whole period does not look smooth."""


@cache
def stencil(size: int, mixed: bool) -> Array:
    """Offsets in columns: the centre, +-1 and +-`FAR` on each axis, and diagonals if `mixed`."""
    axes = np.eye(size)
    offsets = [np.zeros(size), *(step * axis for axis in axes for step in (1, -1, FAR, -FAR))]
    for a in range(size if mixed else 0):
        offsets += [sign * (axes[a] + axes[b]) for b in range(a) for sign in (1, -1)]
    return np.ascontiguousarray(np.transpose(offsets))


@compiled
def differences(values: Array, centre: Array, steps: Array) -> tuple[Array, Array, Array, Array]:
    """Derivatives from `values` (output, point, offset) on the `stencil` scaled by `steps`.

    Returns slopes (order 4), curvatures, and for each point and variable the roughness: the third
    and fourth differences over the first and second, infinite if a value is not finite. The last
    result is the size of those higher differences for each output.
    """
    outputs, count, offsets = values.shape
    size = steps.shape[1]
    mixed = offsets > 1 + 4 * size or size == 1
    slope = np.empty((count, outputs, size))
    curvature = np.zeros((count if mixed else 0, outputs, size, size))
    roughness, excess = np.zeros((count, size)), np.zeros((count, size, outputs))
    second = np.empty(size)
    for s in range(count):
        for i in range(outputs):
            F, noise, variation = values[i, s], abs(values[i, s, 0]), 0.0
            for a in range(size):
                near, far = F[4 * a + 1] - F[4 * a + 2], F[4 * a + 3] - F[4 * a + 4]
                slope[s, i, a] = (FAR**3 * near - far) / (2 * (FAR**3 - FAR) * steps[s, a])
                second[a] = (F[4 * a + 1] - F[0]) + (F[4 * a + 2] - F[0])
                if abs(far) < np.inf:
                    noise += abs(far) * (1 + abs(centre[s, a]) / steps[s, a] / 4)
                    variation = max(variation, abs(far))
            noise *= _ROUNDING
            for a in range(size):
                near, far = F[4 * a + 1] - F[4 * a + 2], F[4 * a + 3] - F[4 * a + 4]
                wide = (F[4 * a + 3] - F[0]) + (F[4 * a + 4] - F[0])
                high = abs(far - FAR * near) + abs(wide - FAR**2 * second[a])
                if not high < np.inf:
                    roughness[s, a] = np.inf
                elif high > 4 * noise + 1e-10 * variation:
                    excess[s, a, i] = high
                    roughness[s, a] = max(roughness[s, a], high / (abs(far) + abs(wide) + high))
            column = 1 + 4 * size
            for a in range(size if mixed else 0):
                for b in range(a + 1):
                    bend = second[a]
                    if b < a:
                        diagonal = (F[column] - F[0]) + (F[column + 1] - F[0])
                        bend, column = (diagonal - second[a] - second[b]) / 2, column + 2
                    if noise < abs(bend) < np.inf:
                        curvature[s, i, a, b] = bend / steps[s, a] / steps[s, b]
                        curvature[s, i, b, a] = curvature[s, i, a, b]
    return slope, curvature, roughness, excess
