"""The norm's recursions over a range of steps, in plain NumPy; `kernel` has the same, compiled.

`blocks` is a stack of ``[A_i B_i; C_i D_i]``, of shape (steps, terms, n + p, n + m), whose last
step holds to the horizon. Each sweep takes the steps from `start` up to `stop`, and updates its
state in place, so a long horizon can be taken in parts. Backward sweeps number the `count` steps
from the last one. `weights` holds ``[M Delta]`` in that order, and its last entry holds from there
on. An output stack of length zero is not filled.
"""

import math

import numpy as np

from ....numerics.algebraic import Array
from ..equations import covariance_step, energy_step, joint_covariance, riccati_step


def _at(stack: Array, k: int) -> Array:
    return stack[min(k, len(stack) - 1)]


@np.errstate(all="ignore")
def variance_sweep(blocks: Array, start: int, stop: int, P: Array, variances: Array) -> int:
    """Fill in the variances of ``x(k + 1)`` under white noise, and return the step reached.

    They serve an estimate of rounding, so it stops once their order of magnitude has settled.
    """
    count, n = variances.shape
    Z = np.eye(blocks.shape[3])
    for k in range(start, stop):
        Z[:n, :n] = P
        P[:] = covariance_step(_at(blocks, k)[:, :n], Z)
        variances[k] = P.diagonal()
        settled = ((variances[k] - Z.diagonal()[:n]) * (count - k) <= 2 * variances[k]).all()
        if (settled and k >= len(blocks) - 1) or not (variances[k] < 1e300).all():
            return k + 1
    return stop


@np.errstate(all="ignore")
def energy_sweep(
    blocks: Array, start: int, stop: int, Q: Array, weights: Array, diagonals: Array, Qs: Array
) -> int:
    """Fill in `weights`, the `diagonals` of ``Q+`` and `Qs`, and return the step reached.

    It stops early if ``Q`` overflows, or is stationary for a time-invariant system.
    """
    count = len(weights)
    for back in range(start, stop):
        if len(Qs):
            Qs[back] = Q
        diagonals[back] = later = Q.diagonal().copy()
        Q[:], weights[back] = energy_step(_at(blocks, count - 1 - back), Q)
        settled = len(blocks) == 1 and (np.abs(Q.diagonal() - later) <= 2e-16 * later).all()
        if settled or not math.isfinite(weights[back, -1, -1]):
            return back + 1
    return stop


@np.errstate(all="ignore")
def constant_input_sweep(
    blocks: Array, start: int, stop: int, count: int, weights: Array, X: Array, E: Array
) -> None:
    """Add up ``E``, such that a constant input ``w`` gives the output energy ``w' E w``.

    ``X w`` is the mean state. Only the symmetric part of ``E`` has a meaning.
    """
    n = len(X)
    for k in range(start, stop):
        AB, row = _at(blocks, k)[0, :n], _at(weights, count - 1 - k)
        E += 2 * row[:, :n] @ X + row[:, n:]
        X[:] = AB[:, :n] @ X + AB[:, n:]


@np.errstate(all="ignore")
def riccati_sweep(
    blocks: Array,
    start: int,
    stop: int,
    count: int,
    weights: Array,
    q: float,
    R: Array,
    Rs: Array,
    gains: Array,
) -> float:
    """These steps' part of ``-ln det(I - q Lambda)``, or infinity if `q` is too large.

    `Rs` and `gains` receive ``R(k + 1)`` and ``[L, S^(1/2)]``, with the first step first.
    """
    entropy = 0.0
    for back in range(start, stop):
        k = count - 1 - back
        try:
            earlier, gain, part = riccati_step(
                _at(blocks, k)[0, : len(R)], _at(weights, back), R, q
            )
        except np.linalg.LinAlgError:
            return math.inf
        if not part < math.inf:
            return math.inf
        if len(Rs):
            Rs[k], gains[k] = R, gain
        R[:], entropy = earlier, entropy + part
    return entropy


@np.errstate(all="ignore")
def moment_sweep(
    blocks: Array, start: int, stop: int, gains: Array, P: Array, means: Array, totals: Array
) -> None:
    """Fill in the covariances of ``(xbar, w)`` and ``(x, w)`` under the shaping filter's `gains`.

    ``xbar`` is the state of the mean system. `P` holds the covariances of ``xbar`` and ``x``.
    """
    n = P.shape[1]
    for k in range(start, stop):
        AB = _at(blocks, k)[:, :n]
        means[k] = totals[k] = joint_covariance(P[0], gains[k])
        totals[k, :n, :n] = P[1]
        P[0] = covariance_step(AB[:1], means[k])
        P[1] = covariance_step(AB, totals[k]) if len(AB) > 1 else P[0]
