"""The stationary central filters of a time-invariant plant."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...._guards import guarded
from ....errors import SolverError
from ....numerics.algebraic import Array, is_stable, riccati
from ....numerics.covariances import is_singular
from ....numerics.tolerances import TINY, UNIT_CIRCLE
from .equations import central_step, doubling, errors, measure

_UNINFORMATIVE = 1e-20
"""As in `equations`, with room for the rounding errors that a steady state has gathered."""


class Settled(NamedTuple):
    """A fixed point of `central_step`. Only the cost has a meaning unless it is finite."""

    cost: float
    root: Array
    gains: Array


class Steady:
    """The Kalman filter of ``plant = [A B; Cz Dz; Cy Dy]``, and from it the filter for each ``q``.

    Sensors may be exact or redundant. `start` is an observer gain that may be near Kalman's.
    `SolverError` is raised if no stable filter is optimal, which is so when the path from the
    noise to the sensors has a zero on the unit circle, such as a mode that no noise drives.
    """

    def __init__(
        self, plant: Array, n: int, ny: int, delayed: bool = False, start: Array | None = None
    ) -> None:
        self._n, self._ny, self._delayed = n, ny, delayed
        with guarded("the Kalman filter's Riccati equation"):
            self._basis = np.eye(n)
            try:
                H, self._root = _kalman(plant, n, ny, start)
            except SolverError:
                whitened = _whitened(plant, n, ny)
                if whitened is None:
                    raise
                plant, self._basis = whitened
                H, self._root = _kalman(plant, n, ny, None)
            self._given = plant
            self.gain, self._plant = self._basis @ H, _observed(plant, ny, H)
            M, sizes = errors(self._plant, self._root)
            gains = measure(M, _UNINFORMATIVE * sizes, ny, len(M) - ny)
            self._whitened = gains[-ny:] @ plant[-ny:, :n]
            self._transition = self._plant[:-ny, :n] - gains[:-ny] @ plant[-ny:, :n]
            self._covariance = M[:-ny] @ M[n:-ny].T  # of (x+, z) with z

    def at(self, q: float) -> Settled:
        """The central filter. Its cost is infinite if `q` is infeasible, and NaN if unsure."""
        n, root, cost = self._n, self._root, math.inf
        gains = np.zeros((len(self._transition), self._ny))
        with guarded("the central filter's Riccati equation"):
            excess = self._excess(q) if q else (root[:, :0], 0.0)
            if excess is None or excess[1] == math.inf:
                return Settled(math.nan if excess else cost, root, gains)
            root = np.hstack([root, excess[0]])
            cost, following, gains = central_step(
                self._plant, root, self._ny, self._delayed, q, _UNINFORMATIVE
            )
            gains[:n] = self._basis @ gains[:n] + self.gain
            # Where P grows without bound towards the H-infinity limit, so does its rounding error.
            growth = np.sum(root**2) / (np.sum(self._root**2) + TINY)
            tolerance = min(1e-7 * max(growth, 1), 1e-2)
            if cost < math.inf and not _agree(following, root, self._given, tolerance):
                cost = math.nan
        return Settled(cost, self._basis @ following, gains)

    def is_accurate(self) -> bool:
        """Whether doubling keeps its digits, as a lower bound needs.

        It loses them to a slow repeated pole whose powers grow by cancellation. No scaling of the
        states changes the diagonal of those powers, which therefore shows it.
        """
        power = self._plant[: self._n, : self._n]
        with np.errstate(all="ignore"):
            for passes in range(40):
                power = power @ power
                if passes >= 10 and not np.abs(np.diag(power)).max(initial=0) < 300:
                    return False
        return True

    def _excess(self, q: float) -> tuple[Array, float] | None:
        """A root of ``P(q) - P(0)``, whose recursion rises to its limit if `q` is feasible."""
        n = self._n
        values, vectors = np.linalg.eigh(self._covariance[n:])
        if not q * values[-1] < 1:
            return None
        weight = vectors * np.sqrt(q / (1 - q * values))
        L, Cz = self._covariance[:n] @ weight, weight.T @ self._transition[n:]
        return doubling(
            self._transition[:n] + L @ Cz, L, self._whitened.T @ self._whitened - Cz.T @ Cz
        )


def discounted(plant: Array, n: int, decay: float) -> Array:
    """The plant with ``[A B]`` multiplied by ``1 + decay``, which moves its zeros likewise.

    Its gain ``H``, divided by that factor, makes the true error die out at least at the rate
    `decay`. With a negative `decay` every filter's norm falls, so the optimum is a lower bound.
    """
    return np.vstack([(1 + decay) * plant[:n], plant[n:]])


def stabilizing_gain(plant: Array, n: int, ny: int) -> Array:
    """The gain for unit noise on each state and each sensor."""
    return _unit_noise_gain(plant[:n, :n], plant[-ny:, :n])


def _unit_noise_gain(A: Array, C: Array) -> Array:
    return riccati(A.T, C.T, np.eye(len(A)), np.eye(len(C)), np.zeros(C.T.shape), True)[1].T


def _whitened(plant: Array, n: int, ny: int) -> tuple[Array, Array] | None:
    """The plant in coordinates in which the states' errors are nearly uncorrelated, and the basis.

    This is for errors so strongly correlated that their covariance has no digits left, as when one
    sensor must tell many unstable modes apart. For other plants the result is None.
    """
    with suppress(SolverError):
        if np.abs(stabilizing_gain(plant, n, ny)).max(initial=0) < 100:
            return None
    unit = np.delete(np.eye(len(plant)), range(n, len(plant) - ny), axis=1)
    noisy, basis = np.hstack([plant, 1e-3 * unit]), np.eye(n)
    for _ in range(50 + 10 * n):
        basis = central_step(noisy, basis, ny, False, 0.0)[1]
    result = np.hstack([plant[:, :n] @ basis, plant[:, n:]])
    result[:n] = linalg.solve_triangular(basis, result[:n], lower=True)
    return result, basis


def _observed(plant: Array, ny: int, H: Array) -> Array:
    """The plant with ``H y`` taken from ``x+``, and with zeros where its noise cancels."""
    n, result = len(H), plant.copy()
    result[:n] -= H @ plant[-ny:]
    noise = result[:n, n:]
    noise[np.abs(noise) < 1e-15 * (np.abs(H) @ np.abs(plant[-ny:, n:]))] = 0
    return result


def _first_gains(plant: Array, n: int, ny: int, start: Array | None) -> Iterator[Array]:
    """Gains from which to start Newton's method, the most promising first."""
    A, B, C, D = plant[:n, :n], plant[:n, n:], plant[-ny:, :n], plant[-ny:, n:]
    if is_singular(D):
        with suppress(SolverError):
            yield _gain_from_rest(plant, n, ny)
    if start is not None:
        yield start
    with suppress(SolverError):
        yield riccati(A.T, C.T, B @ B.T, D @ D.T, B @ D.T, True)[1].T
    yield stabilizing_gain(plant, n, ny)


def _gain_from_rest(plant: Array, n: int, ny: int) -> Array:
    """The gain after some steps from rest. With exact sensors, other starts lead to huge gains.

    The gain of a combination of sensors that is predicted exactly costs nothing. The recursion
    leaves it at zero, though it may be all that can move an unstable pole.
    """
    root, C = np.zeros((n, n)), plant[-ny:, :n]
    for _ in range(min(n, 30) + 2):
        _, following, gains = central_step(plant, before := root, ny, False, 0.0, _UNINFORMATIVE)
        if _agree(root := following, before, plant, 1e-12):
            break
    H, F = gains[:n], plant[:n, :n] - gains[:n] @ C
    if is_stable(F, True):
        return H
    M, sizes = errors(plant[-ny:], root)
    sizes = np.sqrt(np.where(sizes > 0, sizes, 1))[:, None]
    combinations, values, _ = np.linalg.svd(M / sizes)
    exact = np.linalg.qr((combinations / sizes)[:, np.count_nonzero(values**2 > _UNINFORMATIVE) :])[
        0
    ].T
    return H + _unit_noise_gain(F, exact @ C) @ exact


def _error_root(closed: Array, n: int) -> tuple[Array, float] | None:
    """A root of an observer's error covariance, and its time constant; None if it is unstable."""
    found = doubling(closed[:n, :n], closed[:n, n:])
    if found is None or not found[1] * UNIT_CIRCLE < 1:
        return None
    root, sizes = found[0], np.abs(found[0]).max(axis=1, initial=0)
    # An exact sensor would answer the rounding errors in a known state with a huge gain.
    return root * (sizes > 1e-17 * sizes.max(initial=0))[:, None], found[1]


def _kalman(plant: Array, n: int, ny: int, start: Array | None) -> tuple[Array, Array]:
    """The Kalman gain and a root of its error covariance, by Newton's method.

    Each step finds the error of the present gain, and corrects the gain by regression on it. Every
    gain is stabilising, and a sensor that is predicted exactly keeps the gain that it had.
    """
    for H in _first_gains(plant, n, ny, start):
        if found := _error_root(closed := _observed(plant, ny, H), n):
            break
    previous = None
    for _ in range(150):
        if found is None:
            break
        root, time = found
        M, sizes = errors(closed, root)
        correction = measure(M, _UNINFORMATIVE * sizes, ny, len(M) - ny)[:n]
        cost, tolerance = np.sum(M[n:-ny] ** 2), 1e-9 + 1e-15 * time
        # A pole on its way to the unit circle keeps moving after the covariance has come to rest.
        if (
            previous is not None
            and abs(time - previous[1]) < 0.05 * time + 10
            and _agree(root, previous[0], plant, 100 * tolerance)
            and previous[2] - cost <= tolerance * cost + 1e-24 * sizes[n:-ny].sum()
        ):
            return H, root
        H, previous = H + correction, (root, time, cost)
        found = _error_root(closed := _observed(plant, ny, H), n)
    raise SolverError("The Kalman filter's Riccati equation has no stabilising solution.")


def _agree(root: Array, other: Array, plant: Array, tolerance: float) -> bool:
    """Whether two roots give the same covariance."""
    n, P = len(root), root @ root.T
    floor = 1e-12 * np.abs(plant[:n, n:]).max(initial=0) ** 2
    size = tolerance * (np.abs(P).max(initial=0) + floor)
    return bool(size < math.inf and np.abs(P - other @ other.T).max(initial=0) <= size)
