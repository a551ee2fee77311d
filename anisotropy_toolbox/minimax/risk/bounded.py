"""The risk's term for the bounded errors, from the impulse responses ``L Phi(T, s) K(s) e_i``.

These responses `h` are sampled on a mesh, with the axes (sensor, cell, point, row of L).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...systems.checks import Array
from .collocation import POINTS, TABLEAU, WEIGHTS

# The Kronrod extension of the four-point Lobatto rule. Having the ends of a piece among its
# nodes, it cannot overlook a zero close to them.
_RULE = np.array(
    [
        (1 + np.array([-1, -((2 / 3) ** 0.5), -(0.2**0.5), 0, 0.2**0.5, (2 / 3) ** 0.5, 1])) / 2,
        np.array([77, 432, 625, 672, 625, 432, 77]) / 2940,
        np.array([1, 0, 5, 0, 5, 0, 1]) / 12,
    ]
)


class Assessment(NamedTuple):
    """A gain's risk in one class, the worst Markov rates, and the worst covariance found."""

    risk: float
    attained: float  # tr(L P L')
    rates: Array
    P: Array


def worst_rates(
    variance: Callable[[Array, Array], Array], sensors: int, slow: float, fast: float
) -> Array:
    """For each sensor, the rate that maximises ``variance(sensors, rates)``.

    The variance is analytic in a strip of half-width pi/2 about the real axis of the rate's
    logarithm, so a coarse grid shows every peak. Each is then climbed by parabolas.
    """
    grid = np.arange(math.log(slow) - 7, math.log(fast) + 2, 0.6)
    index = np.arange(sensors)
    table = variance(index.repeat(len(grid)), np.tile(np.exp(grid), sensors)).reshape(sensors, -1)
    inner = table[:, 1:-1]
    peaks = (
        (inner > table[:, :-2]) & (inner >= table[:, 2:]) & (inner > 0.9 * table.max(1)[:, None])
    )
    owners, places = np.nonzero(peaks)
    rates, best = np.zeros(sensors), variance(index, np.zeros(sensors))
    if len(owners) == 0:
        return rates
    logs, values = grid[places + 1], np.array([table[owners, places + k] for k in range(3)])
    for step in (0.6, 0.05, 0.002):
        if step < 0.6:
            stencil = np.exp(np.r_[logs - step, logs, logs + step])
            values = variance(np.tile(owners, 3), stencil).reshape(3, -1)
        bend = np.maximum(2 * values[1] - values[0] - values[2], 1e-300)
        logs = logs + np.clip(step * (values[2] - values[0]) / (2 * bend), -0.3, 0.3)
    found = np.exp(logs)
    for owner, rate, value in zip(owners, found, variance(owners, found), strict=True):
        if value > best[owner]:
            rates[owner], best[owner] = rate, value
    return rates


def markov_weights(h: Array, widths: Array, rates: Array) -> Array:
    """The weights ``z`` for which ``sum z h`` is each sensor's term under a unit Markov error."""
    from .kernel import markov_slopes

    if not rates.any():
        weights = (widths[:, None] * WEIGHTS)[:, :, None]
        return weights * (weights * h).sum(axis=(1, 2), keepdims=True)
    pairs = zip(np.ascontiguousarray(h), rates, strict=True)
    return np.array([markov_slopes(kernel, widths, TABLEAU, rate) for kernel, rate in pairs])


def response_rates(h: Array, widths: Array) -> Array:
    """The worst Markov rate of each sensor."""
    from .kernel import markov_slopes

    h = np.ascontiguousarray(h)

    def variance(sensors: Array, rates: Array) -> Array:
        pairs = zip(sensors, rates, strict=True)
        return np.array([np.vdot(markov_slopes(h[i], widths, TABLEAU, a), h[i]) for i, a in pairs])

    return worst_rates(variance, len(h), 1 / widths.sum(), 1 / widths.min())


def sign_weights(h: Array, widths: Array, d: Array, tolerance: float) -> Array:
    """The weights ``z`` for which ``sum z h`` is ``sum sqrt(d_i) integral |h_i|``.

    They integrate against ``sqrt(d_i) h_i / |h_i|``: the error of the worst sign.
    """
    from .kernel import norm_slopes

    h, roots = np.ascontiguousarray(h), np.sqrt(d)[:, None, None, None]
    tolerance *= float(np.sqrt(np.einsum("icjk,icjk->cj", h * roots, h * roots)) @ WEIGHTS @ widths)
    tolerance *= min(1, 50 / len(widths))  # the errors of many zeros add up
    slopes = np.zeros(h.shape)
    for i in np.flatnonzero(d):
        slopes[i] = norm_slopes(h[i], widths, POINTS, _RULE, tolerance / math.sqrt(d[i]))
    return roots * slopes


def bounded_term(
    h: Array, widths: Array, d: Array, noise: str, smoothing: float
) -> tuple[float, Array]:
    """The worst term in the class `noise`, and its derivative by `h`.

    With the `smoothing` ``s``, the kink of ``|h|`` is rounded off to ``sqrt(|h|^2 + s^2) - s``.
    """
    if noise == "any":
        h = np.concatenate([h, np.full((*h.shape[:3], 1), smoothing)], axis=3)
        z = sign_weights(h, widths, d, 1e-9)
        root = float(np.vdot(z, h) - smoothing * widths.sum() * np.sqrt(d).sum())
        return root * root, 2 * root * z[..., :-1]
    rates = response_rates(h, widths) if noise == "markov" else np.zeros(len(d))
    z = d[:, None, None, None] * markov_weights(h, widths, rates)
    return float(np.vdot(z, h)), 2 * z


def worst_sign(g: Array, L: Array, widths: Array, d: Array) -> tuple[float, float, Array]:
    """The term in the class "any"; the term and the covariance for errors of the worst sign.

    `g` is the response of the whole state. The errors are ``sqrt(d_i) xi . h_i / |h_i|`` for one
    standard normal vector ``xi``; they reach the first figure if all `h` keep to one line.
    """
    Z = np.tensordot(g, sign_weights(g @ L.T, widths, d, 1e-11), ((0, 1, 2), (0, 1, 2)))
    return float(np.trace(L @ Z) ** 2), float(np.vdot(L @ Z, L @ Z)), Z @ Z.T
