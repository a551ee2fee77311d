"""Turn an approximate solution of the LMIs into a bound that is verified in NumPy.

With ``G`` from `step_cost`, the matrices ``P`` and the number ``eta = 1 / q`` certify

    gamma^2 = eta - exp(-2 a / l) prod_k det(eta I - G_ww(k))^(1 / l)

if ``blkdiag(P(k), eta I) >= G(k)`` at every step. `rate` stands for ``2 a / l`` throughout.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from ...errors import SolverError
from ...numerics.algebraic import Array
from .scaling import cost_to_go, now_and_next, quadratic_sum

_ROUNDING = 1e-14
_SHIFTS = np.logspace(-14, 1, 46)


@dataclass(frozen=True)
class Certificate:
    """A verified bound `gamma`. `Q` weighs the noise terms, and is `P` in the single test."""

    gamma: float
    eta: float
    P: Array
    Q: Array


def step_cost(blocks: Array, P: Array, Q: Array) -> Array:
    """``G = [A0 B0]' P+ [A0 B0] + sum_(i>0) [Ai Bi]' Q+ [Ai Bi] + sum_i [Ci Di]' [Ci Di]``."""
    n = P.shape[-1]
    state, output = blocks[:, :, :n].mT, blocks[:, :, n:].mT
    return (
        quadratic_sum(state[:, :1], now_and_next(P)[1])
        + quadratic_sum(state[:, 1:], now_and_next(Q)[1])
        + quadratic_sum(output)
    )


def certify(
    blocks: Array, P: Array, Q: Array | None, rate: float, perturbation: float = 0.0
) -> Certificate:
    """The least verified bound near a solver's `P`; ``Q=None`` is the single-matrix test.

    A solver leaves the inequalities violated by its tolerance. Adding ``t Z``, where
    ``Z = sum_i Ai' Z+ Ai + I``, gives them the slack ``t I``, so ``t`` is searched. Nothing is
    assumed of `P`, `Q` or ``Z``: each trial is checked afresh. On a finite horizon the state
    columns of step 0 must be zero, as ``x(0) = 0`` makes them. The bound also holds for blocks
    that differ by `perturbation`, in the norm that ``P`` and the output define.
    """
    n = P.shape[-1]
    identity = np.broadcast_to(np.eye(n), (len(blocks), n, n))
    Z = cost_to_go(blocks[..., :n, :n], identity, stationary=len(P) == 1)
    trials = (
        _verify(blocks, P + t * Z, None if Q is None else Q + t * Z, rate, perturbation)
        for t in _SHIFTS
    )
    verified = [trial for trial in trials if trial]
    if not verified:
        raise SolverError("the solver's matrices do not satisfy the inequalities")
    return min(verified, key=lambda trial: trial.gamma)


def _verify(
    blocks: Array, P: Array, Q: Array | None, rate: float, perturbation: float
) -> Certificate | None:
    n = P.shape[-1]
    if Q is not None:
        lyapunov_gap = now_and_next(Q)[0] - step_cost(blocks, Q, Q)[:, :n, :n]
        if not _is_definite(lyapunov_gap - _rounding(now_and_next(Q)[0])):
            return None
    Q = P if Q is None else Q
    G = (1 + perturbation) * (step_cost(blocks, P, Q) + perturbation * np.eye(blocks.shape[3]))
    gap = now_and_next(P)[0] - G[:, :n, :n] - _rounding(now_and_next(P)[0])
    # On the infinite horizon, Q > 0 with these two gaps proves mean-square stability.
    if not _is_definite(gap) or (len(P) == 1 and not _is_definite(Q)):
        return None
    coupling = np.linalg.solve(np.linalg.cholesky(gap), G[:, :n, n:])
    least = np.linalg.eigvalsh(G[:, n:, n:] + coupling.mT @ coupling).max()  # Schur complement
    square, eta = _least_bound(np.linalg.eigvalsh(G[:, n:, n:]).ravel(), least, rate)
    return Certificate(math.sqrt(max(square, 0) * (1 + 1e-10)), eta, P, Q)


def _rounding(X: Array) -> Array:
    """A matrix that exceeds the rounding error of forming a difference from `X`."""
    identity = np.eye(X.shape[-1])
    return _ROUNDING * np.abs(X).sum(axis=-1, keepdims=True) * identity


def _is_definite(X: Array) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(X)).all())
    except np.linalg.LinAlgError:
        return False


def _least_bound(values: Array, least: float, rate: float) -> tuple[float, float]:
    """``gamma^2`` and the best ``eta > least``, from the eigenvalues of all the ``G_ww``."""
    if rate == 0:
        return float(values.mean()), math.inf
    if least <= 0:
        return 0.0, 0.0

    def eta(excess: float) -> float:
        return float(least * (1 + math.exp(excess)))

    def square(excess: float) -> float:
        return -eta(excess) * math.expm1(np.log1p(-values / eta(excess)).mean() - rate)

    edge = -23.0
    inside = minimize_scalar(square, bounds=(edge, 40), options={"xatol": 1e-4}).x
    best = min(edge, inside, key=square)
    return square(best), eta(best)
