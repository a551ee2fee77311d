"""Kalman filters: starting gains, and lower bounds from errors that the class admits."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.integrate import LSODA
from scipy.linalg import block_diag, null_space

from ..._guards import guarded
from ...errors import SolverError
from ...numerics.algebraic import riccati, symmetric
from ...numerics.covariances import standard_deviations
from ...numerics.tolerances import CANCELLATION, TINY
from ...systems.checks import Array
from ..hidden import undetectable
from ..problem import Matrices, Problem


def _steady(A: Array, C: Array, W: Array) -> tuple[Array, Array]:
    n = len(A)
    P, K = riccati(A.T, C.T, W[:n, :n], W[n:, n:], W[:n, n:], discrete=False)
    return P, K.T


def _gain(C: Array, W: Array, P: Array) -> Array:
    return np.linalg.solve(W[len(P) :, len(P) :], C @ P + W[len(P) :, : len(P)]).T


def _flow(matrices: Callable[[float], Matrices], P0: Array, times: Array, rtol: float) -> Array:
    """The Kalman-Bucy covariance at increasing `times`, from `P0` at time 0."""
    n, upper = len(P0), np.triu_indices(len(P0))
    place = np.zeros((n, n), dtype=int)
    place[upper] = place.T[upper] = np.arange(len(upper[0]))

    def slope(t: float, packed: Array) -> Array:
        (A, C, W), P = matrices(t), packed[place]
        return (A @ P + P @ A.T + W[:n, :n] - _gain(C, W, P) @ (C @ P + W[n:, :n]))[upper]

    solver = LSODA(
        slope, 0, P0[upper], times[-1], rtol=rtol, atol=1e-4 * rtol, max_step=times[-1] / 16
    )
    found: list[Array] = []
    while solver.status == "running" and solver.nfev < 30_000:
        solver.step()
        if solver.status != "failed" and times[len(found)] <= solver.t:
            found += list(
                solver.dense_output()(times[len(found) :][times[len(found) :] <= solver.t]).T
            )
    if solver.status != "finished" or not np.isfinite(found).all():
        raise SolverError("The Kalman filter's Riccati equation could not be integrated.")
    return np.array(found)[:, place]


def _whitened(problem: Problem, W: Array, duration: float) -> Array:
    """`W` with each bounded error replaced by white noise of intensity ``duration d``."""
    return W + np.diag(np.r_[np.zeros(problem.n), duration * problem.d])


def constant_gain(problem: Problem, duration: float) -> Array:
    """The steady Kalman gain of the final plant, for errors taken to be white."""
    (A, C, W), n = problem.final, problem.n
    W = _whitened(problem, W, duration)
    if problem.T is not None and len(hidden := undetectable(A, C)):
        A = A - (hidden.real.max() + 1 / problem.T) * np.eye(n)
    with suppress(SolverError):
        return _steady(A, C, W)[1]
    # A mode on the imaginary axis needs some noise before the filter will move it.
    return _steady(A, C, W + np.diag(np.r_[np.full(n, 1e-4), np.zeros(problem.p)]))[1]


def varying_gain(problem: Problem, duration: float, knots: Array) -> Array:
    """The Kalman-Bucy gain at the knots, for errors taken to be white."""

    def matrices(t: float) -> Matrices:
        A, C, W = problem.at(np.array(t))
        return A, C, _whitened(problem, W, duration)

    pairs = zip(knots, _flow(matrices, problem.P0, knots, 1e-4), strict=True)
    return np.array([_gain(*matrices(t)[1:], P) for t, P in pairs])


def lower_bound(problem: Problem, rates: Array, risk: float) -> float | None:
    """The largest Kalman risk over some admissible errors, near a design's worst `rates`."""
    candidates: list[Array | None] = [None if problem.T is None else np.zeros(problem.p)]
    if problem.noise != "bias":
        common = (
            np.logspace(-4, 1, 11) if problem.T is None else problem.T ** np.array([-1, -0.5, 0])
        )
        candidates += [np.where(rates > 0, rates, rate) for rate in common]
    found = [_lasting_bias(problem)] if problem.T is None else []
    for candidate in candidates:
        with suppress(SolverError), guarded("for a lower bound"):
            found.append(_kalman_risk(problem, candidate))
    # Rounding may lift a tight bound over the risk; more than that marks a failed solution.
    sound = [min(max(bound, 0), risk) for bound in found if bound <= risk * (1 + 1e-6)]
    return max(sound, default=None)


def _kalman_risk(problem: Problem, rates: Array | None) -> float:
    """The least risk under Markov errors, or for None under a bias watched for ever."""
    n, p, L = problem.n, problem.p, problem.L

    def matrices(t: float) -> Matrices:
        A, C, W = problem.at(np.array(t))
        if rates is None:
            return A, C, W
        wider, lower = np.zeros((n + 2 * p, n + 2 * p)), np.zeros((n + p, n + p))
        old, new = np.r_[:n, n + p : n + 2 * p], np.arange(n, n + p)
        wider[old[:, None], old], wider[new, new] = W, 2 * rates * problem.d
        lower[:n, :n], lower[new, new] = A, -rates
        return lower, np.hstack([C, np.eye(p)]), wider

    P0 = problem.P0 if rates is None else block_diag(problem.P0, np.diag(problem.d))
    if problem.constant:
        regular, P0 = _differentiated(*matrices(0), P0)
        if problem.T is None:
            P = _steady(*regular)[0]
        else:
            P = _flow(lambda t: regular, P0, np.array([problem.T]), 1e-9)[0]
    elif is_singular(problem):
        raise SolverError("A time-varying measurement without white noise has no Kalman filter.")
    else:
        P = _flow(matrices, P0, np.array([problem.T]), 1e-9)[0]
    return float(np.vdot(L @ P[:n, :n], L)) + (_lasting_bias(problem) if rates is None else 0)


def least_intensity(problem: Problem) -> float:
    """The least intensity of white noise in any combination of the sensors."""
    R = problem.probes()[2][:, problem.n :, problem.n :]
    sizes = np.linalg.eigvalsh(R)
    spread = standard_deviations(R) + TINY
    regular = np.linalg.eigvalsh(R / spread[:, :, None] / spread[:, None]).min() > 1e-12
    return max(float(sizes.min()), 1e-300) if regular else 0.0


def is_singular(problem: Problem) -> bool:
    """Whether some combination of the sensors is free of white noise."""
    return least_intensity(problem) == 0


def _differentiated(A: Array, C: Array, W: Array, P0: Array) -> tuple[Matrices, Array]:
    """An equivalent filtering problem with white noise on every measurement.

    A noise-free ``y`` tells exactly as much as ``y(0)`` and ``dy/dt + y``.
    """
    n = len(A)
    for _ in range(n + 1):
        sizes, axes = np.linalg.eigh(W[n:, n:])
        exact = sizes <= CANCELLATION * np.abs(W).max()
        if not exact.any():
            return (A, C, W), P0
        known = axes[:, exact].T @ C
        P0 = symmetric(P0 - P0 @ known.T @ np.linalg.pinv(known @ P0 @ known.T) @ known @ P0)
        J = block_diag(np.eye(n), axes[:, ~exact].T)
        J = np.vstack([J, np.hstack([known, np.zeros((len(known), len(C)))])])
        C, W = np.vstack([axes[:, ~exact].T @ C, known @ A + known]), J @ W @ J.T
    raise SolverError("A measurement is free of noise in all its derivatives.")


def _lasting_bias(problem: Problem) -> float:
    """The part of the bias that no stable filter can tell from an offset of the integrators.

    A filter's static gain ``M`` has ``M C V = V`` wherever ``A V = 0``.
    """
    (A, C, _), roots = problem.final, np.sqrt(problem.d)
    V = null_space(A)
    if V.size == 0:
        return 0.0
    one, free = problem.L @ V @ np.linalg.pinv(C @ V) * roots, null_space((C @ V).T).T * roots
    return math.fsum(((one - one @ np.linalg.pinv(free) @ free) ** 2).ravel())
