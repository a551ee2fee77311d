"""A local model of the entropy ``phi(x) = -ln det(I - x Lambda) / l``, for the search over q.

``phi(x) / x`` is taken as a polynomial plus one singular term, ``weight * bend(x / edge)``. The
singularity is logarithmic for a finite matrix, and a square root for a spectral density.
"""

import math

import numpy as np

from ...numerics.algebraic import Array
from ...numerics.compiled import compiled


@compiled
def _bend(t: float, root: bool) -> tuple[float, float]:
    """The singular term and its derivative, for t in [0, 1)."""
    if root:
        s = math.sqrt(1 - t)
        return t / (1 + s) ** 2, 1 / (s * (1 + s) ** 2)
    if t < 1e-4:
        return t / 2 + t * t / 3 + t**3 / 4, 0.5 + 2 * t / 3 + 0.75 * t * t
    value = -math.log1p(-t) / t
    return value - 1, (1 / (1 - t) - value) / t


@compiled
def _differences(x: Array, values: Array) -> None:
    """Newton's divided differences, in place."""
    for order in range(1, len(x)):
        for i in range(len(x) - 1, order - 1, -1):
            values[i] = (values[i] - values[i - 1]) / (x[i] - x[i - order])


@compiled
def _bends(x: Array, edge: float, root: bool, out: Array) -> None:
    for i in range(len(x)):
        out[i] = _bend(x[i] / edge, root)[0]
    _differences(x, out)


@compiled
def predict(
    x: Array, ratios: Array, ceiling: float, known: bool, root: bool, alpha: float
) -> tuple[float, float, float]:
    """Fit ``phi / x`` at increasing `x`; return the model's edge, best x, and ``x^2 g''`` there.

    The edge is fitted, but never past `ceiling`, unless that is `known` to be the edge.
    """
    last = len(x) - 1
    data, bends = ratios.copy(), np.empty(len(x))
    _differences(x, data)
    edge = ceiling
    if last >= 2 and not known:
        low, high = math.log(1e-15 * x[last]), math.log(ceiling - x[last])
        for _ in range(44):  # the edge at which the polynomial needs one degree less
            middle = (low + high) / 2
            _bends(x, x[last] + math.exp(middle), root, bends)
            if bends[last] * data[last - 1] > data[last] * bends[last - 1]:
                low = middle
            else:
                high = middle
        edge = min(ceiling, x[last] + math.exp(high))
    _bends(x, edge, root, bends)
    weight = data[last] / bends[last]
    low, high = -40.0, 35.0
    best = slope = before = 0.0
    for step in range(46):  # Belov's A(q) = a, in the logit of x / edge
        middle = (low + high) / 2 - (1e-4 if step == 45 else 0.0)
        point = edge / (1 + math.exp(-middle))
        value = rate = 0.0
        for i in range(last - 1, -1, -1):
            rate = rate * (point - x[i]) + value
            value = value * (point - x[i]) + data[i] - weight * bends[i]
        bend, bend_rate = _bend(point / edge, root)
        value, rate = value + weight * bend, rate + weight * bend_rate / edge
        power = point * (value + point * rate)  # Belov's Phi - 1
        anisotropy = math.log1p(max(power, 0.0)) - point * value
        if step == 45:
            slope = (before - anisotropy) / (1e-4 * max(1 - point / edge, 1e-16))
        else:
            best, before = point, anisotropy
            low, high = (middle, high) if anisotropy < alpha else (low, middle)
    return edge, best, slope / best
