"""The observer that stands for all the measurements older than the last stage.

What the stages leave of ``L x`` is ``adjoint x`` at the oldest lag. The observer estimates that,
which continues the filter's impulse response as ``adjoint exp(F s) K``, with ``F = A - K C``.
"""

import math
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._guards import guarded
from ...errors import SolverError
from ...numerics.algebraic import growth, is_stable, lyapunov, riccati
from ...systems.checks import Array
from ..equations import white_intensity
from ..problem import Problem
from . import modes

_MARGIN = 1e-9  # A mode that decays more slowly than this part of `speed` counts as unstable.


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
    return is_stable(problem.final[0], problem.discrete, _MARGIN * modes.speed(problem))


def kalman_tail(problem: Problem, duration: float, used: Array, span: float) -> Tail:
    """The Kalman filter of the `used` sensors, for white errors of intensity ``duration d``.

    Noise is added only where the Riccati equation needs it: to exact sensors, and to the modes on
    the edge of stability that no noise drives, which are then forgotten in ten `span` or more.
    """
    (_, C, W), n = problem.final, problem.n
    rows, basis = np.r_[:n, n + np.flatnonzero(used)], modes.undriven(problem) * used.any()
    additions = (0, basis), (1e-12, basis), (1e-8, modes.unstable(problem))
    span = max(span, 10 / modes.slowest_decay(problem))
    for (floor, basis), solve in product(additions, (_by_schur, _by_newton)):
        with suppress(SolverError), guarded("for an observer"):
            process = duration / (10 * span) ** 2 * basis @ basis.T
            noise = (W + block_diag(process, np.diag(duration * problem.d + floor)))[rows][:, rows]
            K = np.zeros((n, problem.p))
            P, K[:, used] = solve(problem, C[used], noise)
            return _assessed(problem, K)._replace(prior=P)
    raise SolverError(
        "No observer with an accurate covariance was found: sys is too close to undetectable. "
        "Rescale or reduce sys."
    )


def _by_schur(problem: Problem, C: Array, W: Array) -> tuple[Array, Array]:
    """The Kalman filter's covariance and gain, solved for in units between those of its noises."""
    n = problem.n
    unit = math.sqrt(np.diag(W)[n:].max(initial=1))
    size = np.sqrt(np.maximum(np.diag(W)[n:] / unit, 1))
    R, S = W[n:, n:] / unit / size / size[:, None], W[:n, n:] / unit / size
    P, gain = riccati(problem.final[0].T, C.T / size, W[:n, :n] / unit, R, S, problem.discrete)
    return unit * P, gain.T / size


def _by_newton(problem: Problem, C: Array, W: Array) -> tuple[Array, Array]:
    """The same by Kleinman's iteration, which takes noises of any size."""
    A, n, discrete = problem.final[0], problem.n, problem.discrete
    K = np.zeros(C.T.shape) if is_stable_plant(problem) else diffuse_tail(problem, 1e3).K
    previous = np.full(n, math.inf)
    for _ in range(150):
        P = lyapunov(A - K @ C, white_intensity(K, W), discrete)
        if (np.diag(P) >= previous * (1 - 1e-9)).all():
            return P, K
        R, S = (W[n:, n:] + C @ P @ C.T, A @ P @ C.T) if discrete else (W[n:, n:], P @ C.T)
        step, previous = np.linalg.solve(R, (S + W[:n, n:]).T).T - K, np.diag(P)
        # A part of the step stabilises too, and keeps a small gain from overshooting by far.
        longest = 4 * np.linalg.norm(K) + modes.speed(problem)
        K = K + step * longest / max(np.linalg.norm(step), longest)
    raise SolverError("A Riccati equation has no stabilising solution.")


def diffuse_tail(problem: Problem, span: float) -> Tail:
    """A slow observer of the unstable modes alone, which the stages are to leave nothing to do.

    Its poles are those modes' mirror images, moved inwards by the inverse of the stages' `span`.
    """
    (A, C, _), discrete = problem.final, problem.discrete
    with guarded("for an observer"):
        basis = modes.unstable(problem)
        A, C, k = basis.T @ A @ basis, C @ basis, basis.shape[1]
        shrink = math.exp(-0.5 / span) if discrete else 1
        A = A / shrink if discrete else A + 0.5 / span * np.eye(k)
        gain = riccati(A.T, C.T, np.zeros((k, k)), np.eye(len(C)), 0 * C.T, discrete)[1]
        tail = _assessed(problem, basis @ gain.T * shrink)
    return tail._replace(prior=tail.white + 1e8 * tail.bounded)


def _assessed(problem: Problem, K: Array) -> Tail:
    (A, C, W), n, discrete = problem.final, problem.n, problem.discrete
    F = A - K @ C
    decay = -growth(np.linalg.eigvals(F), discrete).max()
    if not decay > _MARGIN / 2 * modes.speed(problem):
        raise SolverError("An observer is too close to unstable.")
    white, drive = lyapunov(F, white_intensity(K, W), discrete), K * problem.d @ K.T * problem.p
    # Cauchy's inequality, with a weight that decays half as fast as the slowest mode.
    if discrete:
        radius = 1 - decay / 2
        return Tail(K, white, lyapunov(F / radius, drive, True) / (1 - radius**2), white)
    return Tail(K, white, lyapunov(F + decay / 2 * np.eye(n), drive, False) / decay, white)


def older_error(problem: Problem, tail: Tail, adjoint: Array) -> float:
    """A bound on the root-mean-square error that the bounded errors cause through the tail."""
    (A, C, _), bound = problem.final, math.sqrt(abs(np.vdot(adjoint @ tail.bounded, adjoint)))
    with suppress(np.linalg.LinAlgError):  # The sum over the modes suits a stiff observer better.
        poles, vectors = np.linalg.eig(A - tail.K @ C)
        residues = np.abs(np.linalg.solve(vectors, tail.K)) @ np.sqrt(problem.d)
        sizes = np.linalg.norm(adjoint @ vectors, axis=0) / -growth(poles, problem.discrete)
        bound = float(np.fmin(bound, sizes @ residues))
    return bound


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
