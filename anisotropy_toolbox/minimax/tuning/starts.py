"""Short descents from random gains, to find the valleys that no Kalman gain leads to."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import SolverError
from ...numerics.algebraic import is_stable, riccati
from ...systems.checks import Array
from ..problem import Problem
from .descent import Evaluator, Found, risk_function, short_descent

_GOLDEN = (5**0.5 - 1) / 2  # its multiples, less their whole parts, spread evenly
_DRAWS = 6  # each descent starts from the best of this many gains


def explore(evaluator: Evaluator, problem: Problem, usual: Array, lower: float) -> list[Found]:
    """Where the descents end, best first.

    `usual` is a gain of the size to expect, and `lower` a lower bound on the risk.
    """
    rng, risk, ends = np.random.default_rng(0), risk_function(problem, np.zeros(1)), list[Found]()
    # The narrow valleys in which a filter cancels a bias are easier to enter if the bias is large.
    is_bias = problem.noise == "bias"
    larger = [risk_function(replace(problem, d=100 * problem.d), risk.knots)] * is_bias
    # A gain with few entries has the most local minima, and its descents cost the least.
    effort = 24 if is_bias and problem.T is None else 4
    for count in range(min(effort, max(1, 4 * effort // usual.size))):
        # The nearer the best risk is to the bound, the less there is to find.
        if count >= 4 and min((end.risk for end in ends), default=math.inf) < 1.25 * lower:
            break
        exponent = 2 * ((0.5 + _GOLDEN * count) % 1) - 1.5
        size, gains = 10**exponent * max(np.abs(usual).max(), 1), []
        for _ in range(_DRAWS):
            with suppress(SolverError):
                gains.append(_stabilised(problem, size * rng.standard_normal(usual.shape), rng))
        with suppress(SolverError):
            for function in [*larger, risk] if gains else []:
                values = [evaluator(function, K, 0.0)[0] for K in gains]
                end = short_descent(evaluator, function, gains[np.argmin(values)])
                gains = [end.K]
            ends += [end] if gains else []
    return sorted(ends, key=lambda end: end.risk)


def _stabilised(problem: Problem, K: Array, rng: np.random.Generator) -> Array:
    """A multiple of `K` that has unstable poles, with those moved some random way into stability.

    The least gain that stabilises mirrors those poles, and half of it leaves them on the imaginary
    axis. The slow poles in between are what lets a filter tell a bias from the state.
    """
    A, C, _ = problem.final
    for gain in (K, -K, 5 * K, -5 * K):
        if not is_stable(F := A - gain @ C, discrete=False):
            mirror = riccati(F.T, C.T, 0 * F, np.eye(len(C)), 0 * K, discrete=False)[1].T
            return (gain + (1 + 10 ** rng.uniform(-2, 0)) / 2 * mirror)[None]
    return K[None]
