"""Algebraic Lyapunov and Riccati equations and related tests, on SLICOT, with checked results."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .._guards import guarded
from ..errors import SolverError

Array = NDArray[Any]


def symmetric(X: Array) -> Array:
    """The symmetric part of a matrix, or of each in a stack."""
    return (X + X.swapaxes(-1, -2)) / 2


def growth(poles: Array, discrete: bool) -> Array:
    """How far each pole lies on the unstable side of the stability boundary."""
    return np.abs(poles) - 1 if discrete else poles.real


def eigenvalues(A: Array) -> Array:
    """Of a square matrix; infinite if it has overflowed."""
    return np.linalg.eigvals(A) if np.isfinite(A).all() else np.full(len(A), np.inf)


def is_stable(A: Array, discrete: bool, margin: float = 0.0) -> bool:
    """Whether every eigenvalue is more than `margin` inside the stable region."""
    return bool((growth(eigenvalues(A), discrete) < -margin).all())


def pole_margins(A: Array) -> Array:
    """``1 - |pole|`` for each pole of a discrete system, also where many lie close to 1.

    LAPACK's balancing counts the diagonal, and so would leave such a matrix badly scaled.
    """
    return 1 - np.abs(1 + eigenvalues(A - np.eye(len(A))))


def state_scales(A: Array, B: Array, C: Array) -> Array:
    """Powers of two ``s`` such that the states ``x / s`` balance ``[A B; C 0]``."""
    n = len(A)
    sizes = np.zeros((n + 1, n + 1))
    sizes[:n, :n] = np.abs(A) * (1 - np.eye(n))
    sizes[:n, n] = np.abs(B).max(axis=1, initial=0)
    sizes[n, :n] = np.abs(C).max(axis=0, initial=0)
    scales = linalg.lapack.dgebal(sizes, scale=1, permute=0)[3]
    return scales[:n] / scales[n]


def lyapunov(A: Array, Q: Array, discrete: bool) -> Array:
    """Solve ``A X A' - X + Q = 0``, or ``A X + X A' + Q = 0``. `A` must be stable."""
    import slycot

    if len(A) == 0:
        return np.zeros((0, 0))
    with guarded("a Lyapunov equation"):
        schur, _, X, scale, *_ = slycot.sb03md57(
            A.copy(), C=-symmetric(Q), dico="D" if discrete else "C", trana="T"
        )
        X = symmetric(X / scale)
        residual = A @ X @ A.T - X + Q if discrete else A @ X + X @ A.T + Q
        size = linalg.norm(A) ** 2 + 1 if discrete else linalg.norm(A)
        accurate = linalg.norm(residual) <= 1e-10 * (size * linalg.norm(X) + linalg.norm(Q))
    if not is_stable(schur, discrete):  # slycot's own eigenvalues are single precision
        raise SolverError("A Lyapunov equation has no meaningful solution: its matrix is unstable.")
    if not accurate:
        raise SolverError("A Lyapunov equation was solved inaccurately. Rescale the states.")
    return X


def riccati(
    A: Array, B: Array, Q: Array, R: Array, S: Array, discrete: bool
) -> tuple[Array, Array]:
    """The stabilising solution ``X`` of the control Riccati equation, and the gain ``K``.

    Discrete: ``X = A'XA + Q - K'(R + B'XB)K`` with ``K = (R + B'XB)^-1 (B'XA + S')``.
    Continuous: ``0 = A'X + XA + Q - K'RK`` with ``K = R^-1 (B'X + S')``.

    The weights may be indefinite, and in discrete time `R` singular. The residual and the
    stability of ``A - BK`` are checked; the sign of ``R + B'XB`` is the caller's to check.
    """
    n, m = B.shape
    if n == 0 or m == 0:
        return lyapunov(A.T, Q, discrete), np.zeros((m, n))
    problem = (A, B, symmetric(Q), symmetric(R), S, discrete)
    # The Schur method can fail to reorder, and doubling needs an invertible R, so each backs the
    # other up. Doubling is all matrix products, which wins on large problems.
    methods = [_schur, _doubling][:: -1 if n > 64 else 1] if discrete else [_schur]
    for method in methods[:-1]:
        with suppress(SolverError):
            return _solve_riccati(method, problem)
    return _solve_riccati(methods[-1], problem)


def _solve_riccati(method: Callable[..., Array], problem: tuple[Any, ...]) -> tuple[Array, Array]:
    A, B, Q, R, S, discrete = problem
    with guarded("a Riccati equation"):
        X = symmetric(method(*problem))
        for _ in range(4):  # Newton steps mend what bad scaling has cost
            V, U = (R + B.T @ X @ B, B.T @ X @ A + S.T) if discrete else (R, B.T @ X + S.T)
            K = np.linalg.solve(V, U)
            terms = [Q, -U.T @ K, *((A.T @ X @ A, -X) if discrete else (A.T @ X, X @ A))]
            residual = np.sum(terms, axis=0)
            if np.linalg.norm(residual) <= 1e-11 * sum(map(np.linalg.norm, terms)):
                break
            X = X + lyapunov((A - B @ K).T, residual, discrete)
        else:
            raise SolverError("A Riccati equation has no accurate stabilising solution.")
    if not is_stable(A - B @ K, discrete):
        raise SolverError("A Riccati equation has no stabilising solution.")
    return X, K


def _schur(A: Array, B: Array, Q: Array, R: Array, S: Array, discrete: bool) -> Array:
    import slycot

    copies = (np.array(part, order="F") for part in (A, B, Q, R))
    return slycot.sb02od(*B.shape, *copies, "D" if discrete else "C", L=S.copy())[0]


def _doubling(A: Array, B: Array, Q: Array, R: Array, S: Array, discrete: bool) -> Array:
    """Each pass doubles the number of steps of the Riccati recursion that ``X`` stands for."""
    n = len(A)
    RB, RS = np.hsplit(np.linalg.solve(R, np.hstack([B.T, S.T])), 2)
    A, G, X = A - B @ RS, B @ RB, Q - S @ RS
    for _ in range(45):
        WA, WG = np.hsplit(np.linalg.solve(np.eye(n) + G @ X, np.hstack([A, G])), 2)
        A, G, X = A @ WA, symmetric(G + A @ WG @ A.T), symmetric(X + A.T @ X @ WA)
        if not 1e-10 < np.abs(A).max() < 1e100:
            break
    return X
