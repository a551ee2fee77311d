"""The steps from the two H-infinity Riccati equations to the central controller, in plain NumPy.

The plant is ``[A B1 B2; C1 D11 D12; C2 D21 0]``. ``X`` solves the equation of control with full
information, and ``Y`` that of estimating ``z`` from ``y``, both at the level ``gamma^2 = 1 / q``.
Completing the square with ``X`` leaves a filtering problem.
"""

from typing import NamedTuple

import numpy as np

from ...systems.checks import Array


class Estimation(NamedTuple):
    """What is left to do: estimate ``weight u*`` in the plant that the worst disturbance drives."""

    plant: Array  # from [x; r] to [x+; weight u*; y], without the known B2 u
    weight: Array
    wanted: Array  # u* from [x; r]


def estimation_problem(
    plant: Array, ny: int, X_root: Array, feedback: Array, q: float
) -> Estimation:
    """The filtering problem, where ``u* = -feedback' [x; w]`` is the control with full information.

    With ``r = T (w - Fw x)``, the sum of ``q |z|^2 - |w|^2`` is that of
    ``q |weight (u - u*)|^2 - |r|^2``.
    """
    n, nu = len(X_root), feedback.shape[1]
    to_come = np.vstack([X_root.T @ plant[:n], plant[n:-ny]])  # |z|^2 + x+' X x+ as a square
    weight = np.linalg.qr(to_come[:, -nu:]).R
    least = to_come[:, :-nu] - to_come[:, -nu:] @ feedback.T
    coupling = q * least[:, n:].T @ least
    values, vectors = np.linalg.eigh(coupling[:, n:])  # of I - T'T
    lift = np.eye(least.shape[1])  # [x; w] from [x; r]
    lift[n:, n:] = inverse_T = vectors / np.sqrt(1 - values)
    lift[n:, :n] = inverse_T @ (inverse_T.T @ coupling[:, :n])
    wanted, driven = -feedback.T @ lift, plant[:, :-nu] @ lift
    return Estimation(np.vstack([driven[:n], weight @ wanted, driven[-ny:]]), weight, wanted)


def least_step_gain(plant: Array, ny: int, nu: int, X_root: Array, Y_root: Array) -> float:
    """The least gain of one step, from a state of covariance ``Y`` to the cost ``X``, squared.

    A ``q`` is feasible if its ``X`` and ``Y`` exist and this is below ``1 / q``. By Parrott's
    theorem, it is the larger gain of the part that ``y`` misses and the part that ``u`` misses.
    """
    n = len(X_root)
    M = np.vstack([X_root.T @ plant[:n], plant[n:]])
    M = np.hstack([M[:, :n] @ Y_root, M[:, n:]])
    free, seen, reached = M[:-ny, :-nu], M[-ny:, :-nu], M[:-ny, -nu:]
    unseen = free.T - seen.T @ np.linalg.lstsq(seen.T, free.T)[0]
    unreached = free - reached @ np.linalg.lstsq(reached, free)[0]
    return max(float(np.linalg.eigvalsh(part.T @ part)[-1]) for part in (unseen, unreached))


def coupled_root(X_root: Array, Y_root: Array, q: float) -> Array | None:
    """A root of ``Y (I - q X Y)^-1``, that problem's covariance; None if `q` is too large."""
    product = X_root.T @ Y_root
    values, vectors = np.linalg.eigh(q * product.T @ product)
    return Y_root @ vectors / np.sqrt(1 - values) if values.max(initial=0) < 1 else None


def observer_controller(B2: Array, ny: int, problem: Estimation, gains: Array) -> Array:
    """``[Ak Bk; Ck Dk]`` of the filter with the gains ``[H; weight G]``, whose estimate is ``u``.

    With ``e = y - Cf x``, that is ``u = F x + G e`` and ``x+ = Af x + B2 u + H e``.
    """
    n = len(B2)
    G = np.linalg.lstsq(problem.weight, gains[n:], rcond=1e-10)[0]
    control = np.hstack([problem.wanted[:, :n], G])
    K = np.vstack([np.hstack([problem.plant[:n, :n], gains[:n]]) + B2 @ control, control])
    K[:, :n] -= K[:, n:] @ problem.plant[-ny:, :n]
    return K
