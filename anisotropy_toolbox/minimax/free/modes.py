"""The plant's modes on and beyond the edge of stability, and those that no noise drives."""

import math

import numpy as np
from scipy.linalg import null_space, orth, schur

from ..._guards import guarded
from ...numerics.algebraic import growth
from ...numerics.observability import unobservable
from ...systems.checks import Array
from ..problem import Problem

_EDGE = 1e-4  # Rounding spreads the poles of a chain of integrators by this much of `speed`.


def speed(problem: Problem) -> float:
    """The plant's own rate, which noise far larger than the errors can leave far below one."""
    return 1.0 if problem.discrete else min(float(np.abs(problem.final[0]).max()), 1) or 1.0


def slowest_decay(problem: Problem) -> float:
    """The least rate of decay among the modes that are clearly stable, and at most one."""
    rates = -growth(np.linalg.eigvals(problem.final[0]), problem.discrete)
    return float(rates[rates > _EDGE * speed(problem)].min(initial=1))


def unstable(problem: Problem) -> Array:
    """An orthonormal basis of the modes that are not clearly stable."""
    return _between(problem, problem.final[0], -1, math.inf)


def undriven(problem: Problem) -> Array:
    """An orthonormal basis of the states on the edge of stability that no noise reaches."""
    basis = _unreached(problem)
    return basis @ _between(problem, basis.T @ problem.final[0] @ basis, -1, 1)


def bounded_in_the_past(problem: Problem) -> Array | None:
    """A basis of the states that can have been bounded for ever; None if that excludes no drift.

    An undriven constant that feeds an integrator, such as a gyro's bias, is not among them.
    """
    A, edge = problem.final[0], undriven(problem)
    if edge.size == 0:
        return None
    with guarded("for the plant's modes"):
        poles = np.linalg.eigvals(edge.T @ A @ edge)
        steady = np.hstack([null_space(A - pole * np.eye(len(A)), 1e-9) for pole in poles])
        others = np.hstack([null_space(_unreached(problem).T), _between(problem, A, 1, math.inf)])
        basis = orth(np.hstack([others, steady.real, steady.imag]), 1e-7)
        count = basis.shape[1] - orth(others, 1e-7).shape[1]
    return basis if count < edge.shape[1] else None


def _unreached(problem: Problem) -> Array:
    (A, _, W), n = problem.final, problem.n
    part = unobservable(A.T, W[:n, :n], speed(problem))
    return np.linalg.qr(part.scales[:, None] * part.hidden)[0]


def _between(problem: Problem, A: Array, low: float, high: float) -> Array:
    """A basis of the modes of `A` whose growth is between these multiples of the edge's width."""
    edge = _EDGE * speed(problem)

    def is_between(real: float, imaginary: float) -> bool:
        return bool(
            low < growth(np.array(complex(real, imaginary)), problem.discrete) / edge < high
        )

    with guarded("for the plant's modes"):
        _, basis, count = schur(A, sort=is_between)
    return basis[:, :count]
