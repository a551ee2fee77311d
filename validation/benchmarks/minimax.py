"""Minimax designs with 12 states and 6 sensors, and exact gradients against finite differences."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import anisotropy_toolbox as at
from anisotropy_toolbox.minimax.arguments import check
from anisotropy_toolbox.minimax.equations import bias_risk, white_intensity
from anisotropy_toolbox.minimax.problem import Problem
from anisotropy_toolbox.minimax.risk.bounded import bounded_term
from anisotropy_toolbox.minimax.risk.collocation import Sweep, modal_widths
from anisotropy_toolbox.minimax.risk.steady import Steady
from anisotropy_toolbox.minimax.tuning.bfgs import descend
from anisotropy_toolbox.minimax.tuning.descent import evaluate
from anisotropy_toolbox.minimax.tuning.kalman import constant_gain
from anisotropy_toolbox.numerics.algebraic import lyapunov

from .timing import Row, seconds, speedup

STATES, SENSORS, D, R, ITERATIONS = 12, 6, 0.5, 0.05, 40


def plant(seed: int) -> tuple:
    rng = np.random.default_rng(seed)
    A, G, C = (rng.standard_normal((k, STATES)) / STATES**0.5 for k in (STATES, STATES, SENSORS))
    return A - (np.linalg.eigvals(A).real.max() + 0.2) * np.eye(STATES), G, C, 0


def risk_alone(problem: Problem, K: np.ndarray) -> float:
    """The risk without the work that only its gradient needs."""
    A, C, W = problem.final
    F = A - K @ C
    poles = np.linalg.eigvals(F)
    if poles.real.max() >= 0:
        return np.inf
    if problem.noise == "bias":
        return bias_risk(A, C, W, problem.d, problem.L, K)
    white = np.trace(lyapunov(F, white_intensity(K, W), discrete=False))
    widths = modal_widths(poles, (40 + 3 * STATES) / -poles.real.max(), 50_000)
    h = Sweep(F.T, widths, K.T).values.transpose(2, 0, 1, 3)
    return white + bounded_term(h, widths, problem.d, "any", 0.0)[0]


def against_differences(noise: str) -> Row:
    """The same BFGS, from the same Kalman gain, for the same number of iterations."""
    problem = check(plant(0), np.eye(STATES), D, None, R, None, None, noise).problem()
    start, risk, reached = constant_gain(problem, 1.0), Steady(problem), {}

    def exact(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = evaluate(risk, x.reshape(1, *start.shape), 0.0)
        return value, gradient.ravel()

    def differenced(x: np.ndarray) -> tuple[float, np.ndarray]:
        value = risk_alone(problem, x.reshape(start.shape))
        if value == np.inf:
            return value, 0 * x
        nearby = (x + 1e-6 * np.eye(len(x))).reshape(-1, *start.shape)
        return value, (np.array([risk_alone(problem, K) for K in nearby]) - value) / 1e-6

    def timed(objective, repeat: int) -> float:
        def call() -> None:
            reached[objective] = descend(objective, start.ravel(), ITERATIONS, 0).value

        return seconds(call, repeat, warm=False)

    name = f"minimax descent, {noise}, against finite differences"
    row = speedup(name, timed(exact, 3), timed(differenced, 1), at_least=10)
    detail = f"{row.detail}; risks {reached[exact]:.5f} and {reached[differenced]:.5f}"
    return Row(row.name, row.value, row.unit, at_least=row.at_least, detail=detail)


def run() -> Iterator[Row]:
    at.minimaxfilt((-1, 1, 1, 0), 1, 1)  # compile
    at.minimaxfilt((-1, 1, 1, 0), 1, 1, form="free")
    row = np.eye(STATES)[0]
    for label, options, limit, plants in (
        ("bias", {"noise": "bias"}, 2, 3),
        ("markov", {"noise": "markov"}, None, 3),
        ("any", {}, 15, 3),
        ("any, one row of L", {"L": row}, 15, 1),
        ("free form", {"form": "free"}, 15, 3),
        ("free form, one row of L", {"form": "free", "L": row}, 15, 3),
    ):

        def design(seed: int, options: dict = options) -> None:
            at.minimaxfilt(plant(seed), np.eye(STATES), D, r=R, progress=False, **options)

        slowest = max(seconds(partial(design, seed), 1, warm=False) for seed in range(plants))
        name = f"minimaxfilt, {STATES} states, {SENSORS} sensors, {label}"
        detail = "the slowest of three random plants" if plants > 1 else "a random plant"
        yield Row(name, slowest, "s", at_most=limit, detail=detail)
    for noise in ("bias", "any"):
        yield against_differences(noise)
