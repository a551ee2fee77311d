"""Second moments of a system, and the coordinates in which its LMIs are well scaled.

`blocks` holds ``[A B; C D]`` by step and noise term. A matrix such as the state's covariance is a
stack with one entry if the problem is `stationary`, and otherwise one for each instant
``0..N + 1``.
"""

import numpy as np

from ..._guards import guarded
from ...errors import InfeasibleError, SolverError
from ...numerics.algebraic import Array, eigenvalues, symmetric
from ...numerics.covariances import spectral_factor, standard_deviations
from ...numerics.realizations import block_scales, rescaled
from ...numerics.stochastic import STABILITY_MARGIN, moment_solver

FLOOR = 1e-6
"""Each state gets noise of this fraction of its variance, so that covariances are definite."""


def now_and_next(stack: Array) -> tuple[Array, Array]:
    """``X(k)`` and ``X(k + 1)`` for each step k, from the stack of ``X`` at every instant."""
    return (stack, stack) if len(stack) == 1 else (stack[:-1], stack[1:])


def quadratic_sum(M: Array, X: Array | None = None) -> Array:
    """``sum_i M_i X M_i'`` over the noise terms, at one step or at each. X defaults to I."""
    left = M if X is None else M @ X[..., None, :, :]
    return symmetric((left @ M.mT).sum(axis=-3))


def accumulate(A: Array, source: Array, stationary: bool) -> Array:
    """Solve ``X(k + 1) = sum_i A_i X(k) A_i' + source(k)``: its fixed point, or from X(0) = 0."""
    n = A.shape[-1]
    if not stationary:
        X = np.zeros((len(A) + 1, n, n))
        for k in range(len(A)):
            X[k + 1] = quadratic_sum(A[k], X[k]) + source[k]
        return X
    solve = moment_solver(A[0])
    if solve is None:
        raise SolverError("The matrices do not satisfy the condition for mean-square stability.")
    return solve(source[0])[None]


def cost_to_go(A: Array, source: Array, stationary: bool) -> Array:
    """Solve ``X(k) = sum_i A_i' X(k + 1) A_i + source(k)``, backwards from X(N + 1) = 0."""
    return accumulate(A[::-1].mT, source[::-1], stationary)[::-1]


def transform(blocks: Array, T: Array, gain: float = 1.0) -> Array:
    """The system with the state ``T^-1 x`` and its output divided by `gain`."""
    n = T.shape[-1]
    now, after = now_and_next(T)
    scaled = blocks.copy()
    scaled[..., :n] = scaled[..., :n] @ now[:, None]
    scaled[..., :n, :] = inverse(after)[:, None] @ scaled[..., :n, :]
    scaled[..., n:, :] /= gain
    return scaled


def inverse(T: Array) -> Array:
    """The inverse of a change of coordinates whose rows may be in very different units."""
    sizes = np.abs(T).max(axis=-1, keepdims=True, initial=0)
    return np.linalg.inv(T / sizes) / sizes.mT


def root(X: Array) -> Array:
    """A well-defined, invertible ``T`` with ``T T'`` close to the covariance `X`."""
    factor, _, axes = spectral_factor(
        X, standard_deviations(X), lambda v: np.maximum(v, 1e-12) ** 0.5
    )
    return factor @ axes.mT


def whitening(blocks: Array, n: int, stationary: bool) -> Array:
    """``T`` such that white noise gives ``T^-1 x`` about unit covariance.

    The dual unknowns of the LMIs are covariances of the state, so in these coordinates an error
    in an inequality costs about as much in the bound, whatever units the states came in.
    """
    if n == 0:
        return np.zeros((1 if stationary else len(blocks) + 1, 0, 0))
    scales = block_scales(blocks, n)
    balanced = rescaled(blocks, scales)
    A, source = balanced[..., :n, :n], quadratic_sum(balanced[..., :n, n:])
    variances = now_and_next(accumulate(A, source, stationary))[1].diagonal(axis1=1, axis2=2)
    largest = variances.max(axis=1, keepdims=True)
    variances = np.maximum(variances, 1e-10 * np.where(largest > 0, largest, largest.max() or 1))
    X = accumulate(A, source + FLOOR * variances[:, None] * np.eye(n), stationary)
    if not np.isfinite(X).all():
        raise SolverError("The state's covariance overflows. Shorten the horizon N.")
    if not stationary:
        X[0] = X[1]  # x(0) = 0 has no scale of its own.
    return scales[:, None] * root(X)


def output_size(rows: Array, m: int) -> float:
    """The scaled H2 norm, from the rows ``[C D]`` of a system whose state is white."""
    top = np.abs(rows).max(initial=0)
    return float(top and top * np.sqrt(np.sum((rows / top) ** 2) / (m * len(rows))))


def from_rest(blocks: Array, n: int, N: int) -> Array:
    """A copy for the steps ``0..N``, with the columns that ``x(0) = 0`` multiplies set to zero."""
    steps = np.broadcast_to(blocks, (N + 1, *blocks.shape[1:])).copy()
    steps[0, :, :, :n] = 0
    return steps


def require_stable(blocks: Array, n: int, what: str, advice: str) -> None:
    """Refuse a time-invariant system that is not mean-square stable."""
    if n == 0:
        return
    with guarded("the stability test"):
        As = rescaled(blocks, block_scales(blocks, n))[0, :, :n, :n]
        poles = eigenvalues(As[0])
    radius = np.abs(poles).max()
    if radius >= 1 - STABILITY_MARGIN:
        cause = f"is unstable, with a pole of modulus {radius:.6g}"
    elif moment_solver(As, poles) is None:
        cause = "is not mean-square stable: the noise in A is too strong"
    else:
        return
    raise InfeasibleError(f"The stationary LMIs need a stable {what}, but it {cause}. {advice}")
