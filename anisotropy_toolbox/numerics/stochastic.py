"""The generalised Lyapunov equation of a system with multiplicative noise."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, gmres

from .._guards import guarded
from ..errors import SolverError
from .algebraic import Array, eigenvalues, lyapunov, symmetric

STABILITY_MARGIN = 1e-12
"""A pole nearer than this to the unit circle cannot be told from one that is on it."""


Solver = Callable[[Array], Array]


def moment_solver(As: Array, poles: Array | None = None) -> Solver | None:
    """``Q -> X`` with ``X = sum Ai X Ai' + Q``, or None if `As` is not mean-square stable.

    The system is stable exactly when the solution for ``Q = I`` is positive definite. `poles`
    are those of the mean, if the caller has them. Every solution's residual is checked.
    """
    mean, noise = As[0], As[1:][As[1:].any(axis=(1, 2))]
    powers = _squarings(mean)
    if powers is None or (len(noise) and _series(powers, noise, np.eye(len(mean))) is None):
        return _factorised(mean, noise, poles)
    fallback = cache(lambda: _factorised(mean, noise, poles))

    def solve(Q: Array) -> Array:
        if (X := _series(powers, noise, Q)) is not None:
            return X
        if (accurate := fallback()) is None:
            raise SolverError("Mean-square stability could not be decided: the system is marginal.")
        return accurate(Q)

    return solve


def _squarings(A: Array) -> list[Array] | None:
    """``A, A^2, A^4, ...`` until they vanish; None if that is slow, or if they grow far first."""
    powers = [np.ascontiguousarray(A)]
    while len(powers) <= 20 and (size := np.vdot(powers[-1], powers[-1])) < 1e12:
        if size < 1e-9:
            return powers
        powers.append(powers[-1].dot(powers[-1]))
    return None


def _series(powers: list[Array], noise: Array, Q: Array) -> Array | None:
    """The solution as a series in the noise terms, or None if a few terms leave a residual.

    Each term solves the mean system's Lyapunov equation by doubling. Two or three
    suffice where the noise is weak or, as in a filter's error, is not fed back.
    """
    X, source = np.zeros_like(Q), Q
    with np.errstate(all="ignore"):
        for _ in range(5):
            term = source
            for power in powers:
                term = term + power.dot(term).dot(power.T)
            X = X + term
            source = _moved(noise, term)
            if np.vdot(source, source) <= 1e-30 * np.vdot(X, X):
                X = symmetric(X)
                residual = powers[0] @ X @ powers[0].T + _moved(noise, X) + Q - X
                error = np.vdot(residual, residual)
                return (
                    X
                    if error <= min(1e-26 * np.vdot(X, X), 1e-8 * np.vdot(Q, Q)) < np.inf
                    else None
                )
    return None


def _factorised(mean: Array, noise: Array, poles: Array | None) -> Solver | None:
    """As `moment_solver`, by factorisations, which also serve near the border of stability."""
    poles = eigenvalues(mean) if poles is None else poles
    if not (np.abs(poles) < 1 - STABILITY_MARGIN).all():
        return None
    if len(noise) == 0:
        return lambda Q: lyapunov(mean, Q, True)
    As, identity = np.concatenate([mean[None], noise]), np.eye(len(mean))
    with guarded("a generalised Lyapunov equation"):
        solve = _direct(As) if len(mean) <= 16 else _iterative(mean, noise)
        X = solve(identity)
        if not linalg.norm(X, check_finite=False) < 1e15:
            return None
        if not linalg.norm(_moved(As, X) + identity - X) < 0.5:
            raise SolverError("Mean-square stability could not be decided: the system is marginal.")
    if np.linalg.eigvalsh(X)[0] <= 0:
        return None

    def checked(Q: Array) -> Array:
        with guarded("a generalised Lyapunov equation"):
            X = solve(Q)
            if linalg.norm(_moved(As, X) + Q - X) <= 1e-11 * linalg.norm(X):
                return X
        raise SolverError("A generalised Lyapunov equation was solved inaccurately.")

    return checked


def _moved(As: Array, X: Array) -> Array:
    return (As @ X @ As.swapaxes(1, 2)).sum(axis=0)


def _direct(As: Array) -> Solver:
    n = As.shape[1]
    kronecker = (As[:, :, None, :, None] * As[:, None, :, None, :]).sum(axis=0)
    factors = linalg.lu_factor(np.eye(n * n) - kronecker.reshape(n * n, n * n))
    return lambda Q: symmetric(
        linalg.lu_solve(factors, Q.ravel(), check_finite=False).reshape(n, n)
    )


def _iterative(mean: Array, noise: Array) -> Solver:
    """GMRES, preconditioned by the mean system's Lyapunov equation in Schur form."""
    import slycot

    n = len(mean)
    schur, basis = linalg.schur(mean)

    def invert(Q: Array) -> Array:
        found = slycot.sb03md57(schur.copy(), basis, -symmetric(Q), "D", fact="F", trana="T")
        X, scale = found[2:4]
        return (X / scale).ravel()

    operator = LinearOperator(
        (n * n, n * n), lambda x: x - invert(_moved(noise, x.reshape(n, n))), dtype=float
    )

    def solve(Q: Array) -> Array:
        x, _ = gmres(operator, invert(Q), rtol=1e-13, restart=80 if n <= 500 else 25, maxiter=4)
        return symmetric(x.reshape(n, n))

    return solve
