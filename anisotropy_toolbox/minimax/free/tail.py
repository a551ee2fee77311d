"""The observer that stands for all the measurements older than the last stage.

What the stages leave of ``L x`` is ``adjoint x`` at the oldest lag. The observer estimates that,
which continues the filter's impulse response as ``adjoint exp(F s) K``, with ``F = A - K C``.
"""

import math
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import schur

from ..._guards import guarded
from ...errors import SolverError
from ...numerics.algebraic import growth, is_stable, lyapunov, riccati
from ...numerics.observability import unobservable
from ...systems.checks import Array
from ..problem import Problem

_MARGIN = 1e-9  # a mode that decays more slowly than this, in scaled time, counts as unstable
_EDGE = 1e-4  # rounding spreads the poles of a chain of integrators by up to this much


class Tail(NamedTuple):
    """An observer's gain and covariances.

    `white` is its error covariance under the white noises alone, and `prior` the larger one that
    the stages start from. The bounded errors add at most ``sqrt(tr(a bounded a'))`` to the
    root-mean-square error in ``a x``.
    """

    K: Array
    white: Array
    bounded: Array
    prior: Array


def is_stable_plant(problem: Problem) -> bool:
    """Whether the plant needs no observer."""
    return is_stable(problem.final[0], problem.discrete, _MARGIN)


def kalman_tail(problem: Problem, duration: float, used: Array, span: float) -> Tail:
    """The Kalman filter of the `used` sensors, for white errors of intensity ``duration d``.

    Noise is added only where the Riccati equation needs it: to exact sensors, and to the modes on
    the edge of stability that no noise drives, which are then forgotten in about ten `span`.
    """
    (A, C, W), n, discrete = problem.final, problem.n, problem.discrete
    Q, S, R = W[:n, :n], W[:n, n:][:, used], (W[n:, n:] + np.diag(duration * problem.d))[used]
    C, R, K = C[used], R[:, used], np.zeros((n, problem.p))
    with guarded("for an observer"):
        undriven = unobservable(A.T, Q)
        basis = np.linalg.qr(undriven.scales[:, None] * undriven.hidden)[0]
        basis = basis @ _modes(basis.T @ A @ basis, discrete, -_EDGE, _EDGE) * used.any()
        additions = (0, basis), (1e-12, basis), (1e-8, _modes(A, discrete, -_EDGE, math.inf))
    # The covariance grows as a power of the duration, and is solved for in units of one.
    for (floor, basis), unit in product(additions, (duration**0.5, duration, 1)):
        with suppress(SolverError), guarded("for an observer"):
            process = (Q + duration / (10 * span) ** 2 * basis @ basis.T) / unit
            sensors = (R + floor * np.eye(len(R))) / unit
            size = np.sqrt(np.maximum(np.diag(sensors), 1))
            scaled = C.T / size, process, sensors / size / size[:, None], S / unit / size
            P, gain = riccati(A.T, *scaled, discrete)
            K[:, used] = gain.T / size
            return _assessed(problem, K)._replace(prior=unit * P)
    raise SolverError(
        "No observer with an accurate covariance was found: sys is too close to undetectable. "
        "Rescale or reduce sys."
    )


def diffuse_tail(problem: Problem, span: float) -> Tail:
    """A slow observer of the unstable modes alone, which the stages are to leave nothing to do.

    Its poles are those modes' mirror images, moved inwards by the inverse of the stages' `span`.
    """
    (A, C, _), discrete = problem.final, problem.discrete
    with guarded("for an observer"):
        basis = _modes(A, discrete, -_EDGE, math.inf)
        A, C, k = basis.T @ A @ basis, C @ basis, basis.shape[1]
        shrink = math.exp(-0.5 / span) if discrete else 1
        A = A / shrink if discrete else A + 0.5 / span * np.eye(k)
        gain = riccati(A.T, C.T, np.zeros((k, k)), np.eye(len(C)), 0 * C.T, discrete)[1]
        tail = _assessed(problem, basis @ gain.T * shrink)
    return tail._replace(prior=tail.white + 1e8 * tail.bounded)


def _modes(A: Array, discrete: bool, low: float, high: float) -> Array:
    """An orthonormal basis of the modes that grow at a rate between `low` and `high`."""

    def is_between(real: float, imaginary: float) -> bool:
        return bool(low < growth(np.array(complex(real, imaginary)), discrete) < high)

    _, basis, count = schur(A, sort=is_between)
    return basis[:, :count]


def _assessed(problem: Problem, K: Array) -> Tail:
    (A, C, W), n, discrete = problem.final, problem.n, problem.discrete
    F, J = A - K @ C, np.hstack([np.eye(n), -K])
    decay = -growth(np.linalg.eigvals(F), discrete).max()
    if not decay > _MARGIN / 2:
        raise SolverError("An observer is too close to unstable.")
    white, drive = lyapunov(F, J @ W @ J.T, discrete), K * problem.d @ K.T * problem.p
    # Cauchy's inequality, with a weight that decays half as fast as the slowest mode.
    if discrete:
        radius = 1 - decay / 2
        return Tail(K, white, lyapunov(F / radius, drive, True) / (1 - radius**2), white)
    return Tail(K, white, lyapunov(F + decay / 2 * np.eye(n), drive, False) / decay, white)


def largest_covariances(problem: Problem, tail: Tail, adjoint: Array) -> Array:
    """For each sensor, a bound on the covariance of the error with its older measurements.

    It is the smaller of two: the sum over the modes, and Agmon's inequality between the peak of
    a function and the energies of it and its derivative.
    """
    (A, C, W), n, discrete = problem.final, problem.n, problem.discrete
    F, identity = A - tail.K @ C, np.eye(n)
    if discrete:
        rows = C @ tail.prior @ F.T + W[n:, :n] - W[n:, n:] @ tail.K.T
    else:
        rows = C @ tail.prior + W[n:, :n] - W[n:, n:] @ tail.K.T
    energy = lyapunov(F.T, adjoint.T @ adjoint, discrete)
    pair = (F - identity, F + identity) if discrete else (F, 2 * identity)
    first, second = (np.abs(np.einsum("ij,ij->i", rows @ X.T @ energy, rows @ X.T)) for X in pair)
    peaks = (first * second) ** 0.25
    with suppress(np.linalg.LinAlgError):
        vectors = np.linalg.eig(F)[1]
        residues = np.abs(np.linalg.solve(vectors, rows.T))
        peaks = np.fmin(peaks, np.linalg.norm(adjoint @ vectors, axis=0) @ residues)
    return peaks
