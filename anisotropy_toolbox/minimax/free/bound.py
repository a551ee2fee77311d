"""A lower bound on the risk of every linear filter, from a motion that the errors can hide.

Let white noises of energy ``E`` move the plant so that ``L x = Z`` now, while each measurement has
stayed within ``s sqrt(d_i)``. An error in the class can cancel such measurements, so no filter has
a risk below ``Z^2 / (E + s^2)``. The best such motion is the covariance of the best filter's error
with the past. With several rows of L there are as many motions, and ``Z`` and ``E`` are matrices.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ...numerics.exponentials import noise_integral
from ...numerics.tolerances import TINY
from ...systems.checks import Array
from ..problem import Problem
from ..risk.collocation import modal_widths
from .stages import is_averaged, with_integrals
from .tail import Tail, largest_covariances
from .weights import Weighted


class Bound(NamedTuple):
    """`lower` bounds the true worst case, and `dual` the formula for the risk; one row, one figure.

    The other fields say what keeps `dual` from the risk: which stages are too wide, and whether
    they end too soon.
    """

    lower: float
    dual: float
    coarse: Array
    short: bool


class Motion:
    """The measurements of the motion inside continuous stages."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._maps = problem, dict[float, tuple[Array, Array]]()
        self._poles = np.linalg.eigvals(problem.final[0])

    def sampled(self, point: Weighted) -> tuple[Array, Array, Array]:
        """Each sample's stage, its weight in Simpson's rule, and its value (sensor, row of L).

        The samples come in threes: both ends and the middle of a piece of a stage.
        """
        (H, adjoints), widths = point.response, point.stages.widths
        old = adjoints @ point.filter(point.w, keep=True).covariances
        young = np.roll(adjoints, 1, axis=0)
        known = np.concatenate([old, young, -H.mT * is_averaged(self._problem)], axis=2)
        parts = []
        for width in np.unique(widths[1:]):
            stages, (weights, maps) = np.flatnonzero(widths == width), self._map(width)
            values = np.tensordot(known[stages], maps, (2, 2)).transpose(0, 2, 3, 1)
            values = values.reshape(-1, *H.shape[1:])
            parts.append((stages.repeat(len(weights)), np.tile(weights, len(stages)), values))
        stages, weights, values = map(np.concatenate, zip(*parts, strict=True))
        return stages, weights, values

    def _map(self, width: float) -> tuple[Array, Array]:
        """The weights, and the maps from ``[x at the old end; adjoint at the young end; -H]``."""
        if width not in self._maps:
            (A, C, W), n = self._problem.final, self._problem.n
            # Fast modes are excited at both ends of a stage.
            half = modal_widths(self._poles, width / 2, 10_000)
            steps = np.r_[half, half[::-1]].repeat(4) / 4
            flows = {step: noise_integral(with_integrals(A, C), W, step) for step in set(steps)}
            size = n + len(W)
            adjoints = [np.eye(size)[n:] / np.r_[np.ones(2 * n), np.full(len(C), width)]]
            for step in steps:
                adjoints.append(flows[step][0].T @ adjoints[-1])
            states = [np.eye(size)[:n]]
            for step, adjoint in zip(steps[::-1], adjoints[-2::-1], strict=True):
                transition, added = flows[step]
                states.append(transition[:n, :n] @ states[-1] + added[:n] @ adjoint)
            maps = C @ np.array(states[::-1]) + W[n:] @ np.array(adjoints)
            triples = (np.arange(0, len(steps), 2)[:, None] + np.arange(3)).ravel()
            self._maps[width] = np.outer(steps[::2], [1 / 3, 4 / 3, 1 / 3]).ravel(), maps[triples]
        return self._maps[width]


def lower_bound(point: Weighted, tail: Tail, motion: Motion, tolerance: float) -> Bound:
    """The bound from this filter's motion, and what would bring it within the `tolerance`."""
    problem, widths = point.problem, point.stages.widths
    roots, bounded = np.sqrt(problem.d), problem.d > 0
    E = point.stages.white_covariance(problem.L, point.response, tail.prior)
    Z = E + point.psi.T @ (point.w[:, None] * point.psi)
    peaks = largest_covariances(problem, tail, point.response.adjoints[-1])
    older = (peaks[bounded] / roots[bounded]).max(initial=0)
    # At this level the measurements between the nodes may cost a quarter of the tolerance.
    level = np.sqrt(point.slopes.max(initial=0) + tolerance * point.risk / 4)
    least, coarse = max(older, np.sqrt(point.slopes.max(initial=0))), np.zeros(len(widths), bool)
    if not problem.discrete and len(widths) > 1:
        clipping = _Clipping(point, *motion.sampled(point))
        costs = clipping.costs(level)
        coarse = costs > tolerance * point.risk / 2 / (np.count_nonzero(costs > 0) or 1)
        coarse[clipping.stages[::3][clipping.peaks > level]] = True
        least = max(least, clipping.peaks.max())
        if clipping.exact.size:  # No sampled motion keeps such a sensor at zero throughout.
            coarse[clipping.stages[clipping.exact.max(axis=1) > 1e-3 * level]] = True
            return Bound(0.0, 0.0, coarse, bool(older > level))
        span = least, max(least, clipping.highest) * (1 + 1e-9) + TINY
        options = {"xatol": 1e-2 * tolerance * span[1], "maxiter": 15}
        found = minimize_scalar(
            lambda s: s * s + clipping.costs(s).sum(), bounds=span, options=options
        )
        least = found.x if found.fun < least**2 + clipping.costs(least).sum() else least
        E = E + clipping.energy(least)
    lower = np.vdot(Z, np.linalg.lstsq(E + least**2 * np.eye(len(E)), Z)[0])
    dual = np.trace(Z) ** 2 / (np.trace(E) + least**2 + TINY)
    return Bound(float(lower), float(dual), coarse, bool(older > level))


class _Clipping:
    """Keeps the measurements within a level by changing the sensors' own white noises.

    A sensor without such noise cannot be clipped, so the level must be above its `peaks`.
    `exact` holds the sizes of the measurements that have no bounded error either.
    """

    def __init__(self, point: Weighted, stages: Array, weights: Array, y: Array) -> None:
        problem, widths = point.problem, point.stages.widths
        own, self.stages, self._count = _own_noise(problem), stages, len(widths)
        noisy, roots = own > 0, np.sqrt(problem.d)
        fixed = ~noisy & (roots > 0)
        sizes = np.linalg.norm(y, axis=2)
        self.exact, sizes = sizes[:, ~noisy & ~fixed], sizes / np.where(roots > 0, roots, np.inf)
        self.highest, self.peaks = sizes.max(), _peaks(sizes[:, fixed]).max(axis=1, initial=0)
        self._v = (
            -own[noisy, None] * point.response.H[stages][:, noisy] / widths[stages, None, None]
        )
        self._rest, self._roots = y[:, noisy] - self._v, roots[noisy]
        self._sizes = np.linalg.norm(self._rest, axis=2)
        self._weights = weights[:, None] / own[noisy]
        self._before = (self._v**2).sum(axis=2)

    def costs(self, level: float) -> Array:
        """The energy that each stage gains."""
        after = np.maximum(self._sizes - level * self._roots, 0) ** 2
        gained = (self._weights * (after - self._before)).sum(axis=1)
        return np.bincount(self.stages, gained, self._count)

    def energy(self, level: float) -> Array:
        """What the matrix ``E`` gains."""
        kept = np.maximum(1 - level * self._roots / np.maximum(self._sizes, TINY), 0)
        after, before = (
            np.tensordot(v * self._weights[:, :, None], v, ((0, 1), (0, 1)))
            for v in (self._rest * kept[:, :, None], self._v)
        )
        return after - before


def _peaks(sizes: Array) -> Array:
    """The peak of the parabola through each three samples, between the outer two."""
    left, middle, right = sizes[::3], sizes[1::3], sizes[2::3]
    bend, slope = 2 * middle - left - right, (right - left) / 2
    inside = bend > np.abs(slope)
    return np.where(inside, middle + slope**2 / (2 * bend + ~inside), np.maximum(left, right))


def _own_noise(problem: Problem) -> Array:
    """Intensities of independent white noises, one on each sensor, that its noise contains.

    Noise that also drives the state counts half. Clipping adds a ripple within each stage, which
    is too fast to move the state, so the sensor's white noise is still what it costs.
    """
    W, n = problem.final[2], problem.n
    own = np.diag(W)[n:]
    some, spread = n + np.flatnonzero(own > 0), np.sqrt(own[own > 0])
    part = np.linalg.eigvalsh(W[np.ix_(some, some)] / spread / spread[:, None]).min(initial=1)
    return own * (part if part > 1e-10 else 0) / (2 if W[:n, n:].any() else 1)
