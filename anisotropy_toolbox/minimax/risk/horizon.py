"""The risk at time T of a constant or varying gain, and its gradient.

Everything follows from ``Y(s) = L Phi(T, s)``, which is integrated from ``s = T`` back to 0.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...errors import SolverError
from ...numerics.algebraic import symmetric
from ...systems.checks import Array
from ..gain import hats
from ..problem import Problem
from .bounded import Assessment, bounded_term, markov_weights, response_rates, worst_sign
from .collocation import POINTS, ROUGHNESS, WEIGHTS, Sweep, cell_limit, modal_widths, too_fine

GainFunction = Callable[[Array], Array]


class Response(NamedTuple):
    """The filter on a mesh that runs back from T. Constant matrices have no leading axes."""

    widths: Array
    times: Array
    sweep: Sweep
    K: Array
    F: Array
    C: Array
    W: Array

    @property
    def weights(self) -> Array:
        return (self.widths[:, None] * WEIGHTS)[:, :, None, None]

    def inputs(self) -> Array:
        """``[Y, -h]``, through which the white noises reach the error at T."""
        return np.concatenate([self.sweep.values, -self.sweep.values @ self.K], axis=3)


class Horizon:
    """The risk as a function of `K`, the stack of gains at the `knots`; one knot is a constant."""

    def __init__(self, problem: Problem, knots: Array) -> None:
        self.problem, self.knots, self._T = problem, knots, float(problem.T or 0)
        self._constant = problem.constant and len(knots) == 1
        edges = np.union1d(knots, np.linspace(0, self._T, 9 if len(knots) == 1 else 2))
        self._base = self._widths = np.diff(edges)[::-1].copy()
        n = problem.n
        self._most_growth = self._growth(np.zeros((n, problem.p))) + 10
        self._cells = cell_limit(n * (n + problem.p) if self._constant else 6 * n * n + 400)

    def __call__(self, K: Array, smoothing: float = 0.0) -> tuple[float, Array]:
        """The risk and its gradient."""
        problem, n = self.problem, self.problem.n
        # States that L ignores could grow in the filter until rounding decides the risk.
        if self._constant and self._growth(K[0]) > self._most_growth:
            return math.inf, np.zeros(K.shape)
        # A trial gain that needs a far finer mesh than the last fitted one is not worth having.
        cells = min(self._cells, 4 * len(self._widths) + 200)
        response = self._respond(self._joined(K), problem.L, self._widths, 1e-5, cells)
        Y, inputs = response.sweep.values, response.inputs()
        by_inputs = 2 * response.weights * (inputs @ response.W)
        h = -np.moveaxis(inputs[..., n:], 3, 0)
        risk, by_h = bounded_term(h, response.widths, problem.d, problem.noise, smoothing)
        by_h = np.moveaxis(by_h, 0, 3) - by_inputs[..., n:]
        by_Y = by_inputs[..., :n] + by_h @ response.K.mT
        by_Y[-1, -1] += 2 * Y[-1, -1] @ problem.P0
        risk += np.vdot(by_inputs, inputs) / 2 + np.vdot(Y[-1, -1] @ problem.P0, Y[-1, -1])
        through_F = response.sweep.pull_back(by_Y)[0] @ response.C.mT
        if self._constant:
            return float(risk), ((Y.mT @ by_h).sum(axis=(0, 1)) - through_F)[None]
        return float(risk), self._gathered(response, Y.mT @ by_h - through_F)

    def _growth(self, K: Array) -> float:
        """The logarithm of the factor by which the filter's least stable mode grows, or 0."""
        A, C, _ = self.problem.final
        return max(float(np.linalg.eigvals(A - K @ C).real.max()), 0) * self._T

    def prepare(self, K: Array) -> Array:
        """Fit the mesh to this gain, and give ``integral Y' Y`` about each knot."""
        response = self._respond(self._joined(K), self.problem.L, self._base, 3e-6, self._cells)
        self._widths, Y = response.widths, response.sweep.values
        return self._gathered(response, response.weights * (Y.mT @ Y))

    def assess(self, K: Array | GainFunction, noise: str) -> Assessment:
        """The checked risk of a stack of gains, or of a function from times to such a stack."""
        gain = K if callable(K) else self._joined(K)
        identity = np.eye(self.problem.n)
        response = self._respond(gain, identity, self._base, 1e-8, self._cells)
        previous, widths = self._assessed(response, noise), response.widths
        for _ in range(4):
            if 2 * len(widths) > 4 * self._cells:
                break
            widths = np.repeat(widths / 2, 2)
            result = self._assessed(self._on_mesh(gain, identity, widths), noise)
            if abs(result.risk - previous.risk) <= 1e-7 * result.risk:
                return result
            previous = result
        raise SolverError(
            "The risk changes with the integration step. Shorten T, or smooth the jumps in time."
        )

    def _assessed(self, response: Response, noise: str) -> Assessment:
        L, d, n = self.problem.L, self.problem.d, self.problem.n
        inputs, start = response.inputs(), response.sweep.values[-1, -1]
        P = (response.weights * inputs @ response.W @ inputs.mT).sum(axis=(0, 1))
        P += start @ self.problem.P0 @ start.T
        g, rates = -np.moveaxis(inputs[..., n:], 3, 0), np.zeros(len(d))
        # L comes first, as rounding in a large unweighted mode would swamp tr(L P L').
        weighed = L @ inputs
        risk = float(np.vdot(response.weights * weighed @ response.W, weighed))
        risk += float(np.vdot(L @ start @ self.problem.P0, L @ start))
        if noise == "any":
            bound, reached, added = worst_sign(g, L, response.widths, d)
            return Assessment(risk + bound, risk + reached, rates, symmetric(P + added))
        if noise == "markov":
            rates = response_rates(g @ L.T, response.widths)
        z = d[:, None, None, None] * markov_weights(g, response.widths, rates)
        P += np.tensordot(z, g, ((0, 1, 2), (0, 1, 2)))
        risk += float(np.vdot(z @ L.T, g @ L.T))
        return Assessment(risk, risk, rates, symmetric(P))

    def _joined(self, K: Array) -> GainFunction:
        return lambda times: np.tensordot(hats(self.knots, times), K, 1)

    def _gathered(self, response: Response, samples: Array) -> Array:
        weights = hats(self.knots, response.times.ravel())
        return np.tensordot(weights.T, samples.reshape(-1, *samples.shape[2:]), 1)

    def _on_mesh(self, gain: GainFunction, start: Array, widths: Array) -> Response:
        times = np.maximum(self._T - widths.cumsum()[:, None] + widths[:, None] * (1 - POINTS), 0)
        times = np.minimum(times, self._T)
        A, C, W = self.problem.at(times)
        if self._constant:
            K = gain(self.knots)[0]
        else:
            K = gain(times.ravel()).reshape(*times.shape, self.problem.n, -1)
        F = A - K @ C
        return Response(widths, times, Sweep(F, widths, start), K, F, C, W)

    def _respond(
        self, gain: GainFunction, start: Array, widths: Array, tolerance: float, cells: int
    ) -> Response:
        """The response on `widths`, halved where they are too coarse."""
        if self._constant:
            A, C, _ = self.problem.final
            poles = np.linalg.eigvals(A - gain(self.knots)[0] @ C)
            return _finite(self._on_mesh(gain, start, modal_widths(poles, self._T, self._cells)))
        for _ in range(60):
            response = self._on_mesh(gain, start, widths)
            pieces = 1 + _unresolved(_finite(response), tolerance)
            if pieces.max() == 1:
                return response
            widths = np.repeat(widths / pieces, pieces)
            if len(widths) > cells:
                break
        raise too_fine(cells)


def _finite(response: Response) -> Response:
    if not np.abs(response.sweep.values).max() < 1e100:
        raise SolverError("The filter's error overflows before time T. Shorten T.")
    return response


def _unresolved(response: Response, tolerance: float) -> Array:
    """Which cells fail to resolve the response, the gain or the plant."""
    Y, widths, inputs = response.sweep.values, response.widths, response.inputs()

    def roughness(samples: Array) -> Array:
        return np.abs(ROUGHNESS @ samples.reshape(*Y.shape[:2], -1)).max(axis=1)

    size = np.maximum.accumulate(np.abs(Y).max(axis=(1, 2, 3)))
    coarse = np.maximum(roughness(Y), widths * roughness(Y @ response.F)) > tolerance * size
    for samples in (inputs[..., Y.shape[3] :], inputs @ response.W):
        total = np.abs(samples).max(axis=(2, 3)) @ WEIGHTS @ widths
        coarse |= widths * roughness(samples) > tolerance * total
    # Radau steps damp whatever they do not resolve, so growth must be resolved however small Y is.
    for F in (response.F[:, 0], response.F[:, -1]):
        stiff = np.flatnonzero(widths * np.abs(F).sum(axis=2).max(axis=1) > 3)
        growth = np.linalg.eigvals(F[stiff]).real.max(axis=1, initial=-math.inf)
        coarse[stiff] |= widths[stiff] * growth > 3
    return coarse
