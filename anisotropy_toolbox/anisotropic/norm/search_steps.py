"""The arithmetic of one step of the search over ``q``: its bounds, and its next point.

`points` has a row ``(x, phi)`` for each feasible point, by increasing ``x``; see `search` for the
symbols. The functions are written so that `search_kernel` can compile them as they stand.
"""

import math

import numpy as np

from ...numerics.algebraic import Array


def assess(points: Array, alpha: float, ceiling: float) -> tuple[int, float, float, float]:
    """The best point, its ``g``, and how far ``g`` could fall at smaller and at larger ``x``."""
    best, g = 0, np.empty(len(points))
    for i in range(len(points)):
        g[i] = -math.expm1(-points[i, 1] - alpha) / points[i, 0]
        best = i if g[i] < g[best] else best
    steepest = -math.expm1(-alpha)
    if best > 0:
        below = _least_between(points, g, best - 1, steepest, ceiling)
    elif _chord(points, g, 0, steepest) >= 0:
        below = g[0]
    else:  # the geometric mean of the eigenvalues is at most their mean
        below = 1 + steepest * (1 / points[0, 0] - 1)
    above = _least_between(points, g, best, steepest, ceiling)
    return best, float(g[best]), float(g[best] - below), float(g[best] - above)


def _chord(points: Array, g: Array, i: int, steepest: float) -> float:
    """The slope in ``1 / x`` from point i to i + 1; no slope exceeds `steepest`."""
    if i < 0 or i >= len(g) - 1:
        return steepest if i < 0 else -math.inf
    return (g[i] - g[i + 1]) / (1 / points[i, 0] - 1 / points[i + 1, 0])


def _least_between(points: Array, g: Array, i: int, steepest: float, ceiling: float) -> float:
    """Between points i and i + 1, ``g`` lies above the two neighbouring chords."""
    rise, fall = _chord(points, g, i - 1, steepest), _chord(points, g, i + 1, steepest)
    if i == len(g) - 1:
        return g[i] - max(rise, 0.0) * (1 / points[i, 0] - 1 / ceiling)
    width = 1 / points[i, 0] - 1 / points[i + 1, 0]
    if fall == -math.inf or not fall < 0 < rise:
        return g[i + 1] if fall >= 0 else g[i] - max(rise, 0.0) * width
    meet = (g[i + 1] - g[i] + rise * width) / (rise - fall)
    return g[i + 1] + fall * min(max(meet, 0.0), width)


def propose(
    points: Array,
    best: int,
    alpha: float,
    ceiling: float,
    known: bool,
    root: bool,
    slack: float,
    upward: bool,
    caution: float,
    stalled: bool,
) -> float:
    """The model's minimum, or a neighbour that proves it, or a bisection; NaN if none is left.

    `slack` is the gap in ``g`` that ends the search, and `upward` says that the wider gap lies
    at larger ``x``. The share `caution` of the way to an edge that is only estimated is left out.
    """
    here, is_last = points[best, 0], best == len(points) - 1
    left = points[best - 1, 0] if best else 0.0
    right = ceiling if is_last else points[best + 1, 0]
    nodes, ratios = _nearest(points, best)
    edge, target, curvature = _predict(nodes, ratios, ceiling, known, root, alpha)
    touch = 0.4 * slack * here**2 / -math.expm1(-alpha)  # a step that cannot move g by more
    if is_last and not known:
        doubt = 0.4 if edge > ceiling - 1e-6 * (ceiling - here) else caution
        target = min(target, edge - doubt * (edge - here))
    target = min(target, edge - touch)
    reach = here * math.sqrt(slack / curvature) if curvature > 0 else math.inf
    reach = max(touch, min(reach, (edge - here) / 2))
    if abs(target - here) < 0.7 * reach or (is_last and edge - here < 2 * touch):
        # A chord far shorter than the room it is to rule out would have rounding's slope.
        step = max(reach, 2 * touch, 1e-4 * (right - here if upward else here - left))
        target = here + step if upward else here - step
    if stalled or not left + touch / 2 < target < right - (0 if is_last else touch / 2):
        target = math.sqrt(here * (right if upward else max(left, here / 100)))
    return float(target) if left < target < right and target != here else math.nan


def _nearest(points: Array, best: int) -> tuple[Array, Array]:
    """``x`` and ``phi / x`` at the four points nearest the best; the point -1 is ``x = 0``."""
    low, high, here = best, best, points[best, 0]
    for _ in range(min(3, len(points))):
        below = math.inf if low < 0 else here - (points[low - 1, 0] if low else 0.0)
        above = math.inf if high == len(points) - 1 else points[high + 1, 0] - here
        low, high = (low - 1, high) if below <= above else (low, high + 1)
    nodes, ratios = np.empty(high - low + 1), np.empty(high - low + 1)
    for i in range(low, high + 1):
        nodes[i - low] = points[i, 0] if i >= 0 else 0.0
        ratios[i - low] = points[i, 1] / points[i, 0] if i >= 0 else 1.0
    return nodes, ratios


def _singular_term(t: float, root: bool) -> tuple[float, float]:
    """The singular term and its derivative, for t in [0, 1)."""
    if root:
        s = math.sqrt(1 - t)
        return t / (1 + s) ** 2, 1 / (s * (1 + s) ** 2)
    if t < 1e-4:
        return t / 2 + t * t / 3 + t**3 / 4, 0.5 + 2 * t / 3 + 0.75 * t * t
    value = -math.log1p(-t) / t
    return value - 1, (1 / (1 - t) - value) / t


def _differences(x: Array, values: Array) -> None:
    """Newton's divided differences, in place."""
    for order in range(1, len(x)):
        for i in range(len(x) - 1, order - 1, -1):
            values[i] = (values[i] - values[i - 1]) / (x[i] - x[i - order])


def _singular_differences(x: Array, edge: float, root: bool, out: Array) -> None:
    for i in range(len(x)):
        out[i] = _singular_term(x[i] / edge, root)[0]
    _differences(x, out)


def _predict(
    x: Array, ratios: Array, ceiling: float, known: bool, root: bool, alpha: float
) -> tuple[float, float, float]:
    """Fit ``phi / x`` at increasing `x`; return the model's edge, best x, and ``x^2 g''`` there.

    The model is a polynomial plus one term that is singular at the edge of the feasible range: a
    logarithm for a finite matrix, and a square `root` for a spectral density.
    The edge is fitted, but never past `ceiling`, unless that is `known` to be the edge.
    """
    last = len(x) - 1
    data, singular = ratios.copy(), np.empty(len(x))
    _differences(x, data)
    edge = ceiling
    if last >= 2 and not known:
        low, high = math.log(1e-15 * x[last]), math.log(ceiling - x[last])
        for _ in range(44):  # the edge at which the polynomial needs one degree less
            middle = (low + high) / 2
            _singular_differences(x, x[last] + math.exp(middle), root, singular)
            if singular[last] * data[last - 1] > data[last] * singular[last - 1]:
                low = middle
            else:
                high = middle
        edge = min(ceiling, x[last] + math.exp(high))
    _singular_differences(x, edge, root, singular)
    weight = data[last] / singular[last]
    low, high = -40.0, 35.0
    best = slope = before = 0.0
    for step in range(46):  # Belov's A(q) = a, in the logit of x / edge
        middle = (low + high) / 2 - (1e-4 if step == 45 else 0.0)
        point = edge / (1 + math.exp(-middle))
        value = rate = 0.0
        for i in range(last - 1, -1, -1):
            rate = rate * (point - x[i]) + value
            value = value * (point - x[i]) + data[i] - weight * singular[i]
        term, term_rate = _singular_term(point / edge, root)
        value, rate = value + weight * term, rate + weight * term_rate / edge
        power = point * (value + point * rate)  # Belov's Phi - 1
        anisotropy = math.log1p(max(power, 0.0)) - point * value
        if step == 45:
            slope = (before - anisotropy) / (1e-4 * max(1 - point / edge, 1e-16))
        else:
            best, before = point, anisotropy
            low, high = (middle, high) if anisotropy < alpha else (low, middle)
    return edge, best, slope / best


HELPERS = (
    _chord,
    _least_between,
    _nearest,
    _singular_term,
    _differences,
    _singular_differences,
    _predict,
)
