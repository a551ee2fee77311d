"""The error system of a filter that is still unknown, in well-scaled coordinates.

Its state is ``(x, e)`` with ``e = x - xhat``. Every matrix here is a stack by step and noise
term, and acts on the scaled ``(x, e, w)``.
"""

from dataclasses import dataclass

import numpy as np

from ...numerics.algebraic import Array
from . import scaling


@dataclass(frozen=True)
class Coordinates:
    """The scaled signals are ``Tx^-1 x``, ``Te^-1 e`` and the output error over `gain`.

    `Te` is empty for a static filter.
    """

    Tx: Array
    Te: Array
    gain: float

    def whitened(self, closed: Array, gain: float) -> "Coordinates":
        """The coordinates in which the estimation error of this closed loop is about white."""
        n, nf = self.Tx.shape[-1], self.Te.shape[-1]
        A, B = closed[..., : n + nf, : n + nf], closed[..., : n + nf, n + nf :]
        X = scaling.accumulate(A, scaling.quadratic_sum(B), len(self.Tx) == 1)[:, n:, n:]
        X[0] = scaling.now_and_next(X)[1][0]
        if len(self.Te) == 1:
            X = X.mean(axis=0, keepdims=True)
        floor = scaling.FLOOR * X.trace(axis1=1, axis2=2)[:, None, None] + 1e-10
        return Coordinates(self.Tx, self.Te @ scaling.root(X + floor * np.eye(nf)), gain)


@dataclass(frozen=True)
class Regression:
    """The error of a linear estimate, ``residual - X regressor``, with the unknown gain ``X``.

    `residual` is the least-squares error, and `regressor` is an orthonormal basis of the signals
    ``(xhat, y)`` that the filter reads, padded with zero rows. Signals that repeat each other, or
    are zero, would otherwise leave unknowns that nothing determines. The filter's gain on those
    signals is ``(offset + X) basis``.
    """

    residual: Array
    regressor: Array
    basis: Array
    offset: Array
    ranks: Array
    signals: Array

    @classmethod
    def of(cls, target: Array, signals: Array, shared: bool) -> "Regression":
        """The rows ``target - gain signals``; a `shared` gain is the same at every step."""
        groups = 1 if shared else len(signals)

        def side_by_side(rows: Array) -> Array:
            width = len(rows) // groups * rows.shape[1] * rows.shape[3]
            grouped = rows.reshape(groups, len(rows) // groups * rows.shape[1], *rows.shape[2:])
            return grouped.swapaxes(1, 2).reshape(groups, rows.shape[2], width)

        wide = side_by_side(signals)
        sizes = np.abs(wide).max(axis=2, keepdims=True, initial=0)
        sizes[sizes == 0] = 1
        U, values, _ = np.linalg.svd(wide / sizes, full_matrices=False)
        kept = values > 1e-10
        basis = (U / sizes * (kept / np.where(kept, values, 1))[:, None]).mT
        offset = side_by_side(target) @ (basis @ wide).mT  # This keeps X small.
        regressor = basis[:, None] @ signals
        residual = target - offset[:, None] @ regressor
        return cls(residual, regressor, basis, offset, kept.sum(axis=1), signals)

    def rows(self, X: Array) -> Array:
        return self.residual - X[:, None] @ self.regressor

    def gain(self, X: Array) -> Array:
        return (self.offset + X) @ self.basis

    def rounding(self, X: Array) -> Array:
        """How far rounding may move the `rows` of the returned `gain`, where its terms cancel."""
        terms = (np.abs(self.offset) + np.abs(X)) @ np.abs(self.basis)
        return 4 * np.finfo(float).eps * terms[:, None] @ np.abs(self.signals)


@dataclass(frozen=True)
class Loop:
    """The rows of the error system: the plant's `state`, its `error`, and the `output`."""

    coordinates: Coordinates
    state: Array
    error: Regression
    output: Regression
    fixed_output: Array
    """The part of ``[Cf Df]`` that the form prescribes."""

    @classmethod
    def of(
        cls, plant: Array, nmeas: int, Cf: Array | None, varying: bool, coordinates: Coordinates
    ) -> "Loop":
        """The loop of a filter whose output is ``Cf xhat``, or is free if `Cf` is None."""
        (Tx, Tx_after), (Te, Te_after) = (
            scaling.now_and_next(coordinates.Tx),
            scaling.now_and_next(coordinates.Te),
        )
        n, nf, last = Tx.shape[-1], Te.shape[-1], plant.shape[2] - nmeas
        zeros = np.zeros((*plant.shape[:3], nf))
        rows = np.concatenate([plant[..., :n] @ Tx[:, None], zeros, plant[..., n:]], axis=3)
        estimate = np.zeros_like(rows[:, :, :nf])
        estimate[:, 0, :, :n], estimate[:, 0, :, n : n + nf] = Tx[:, :nf], -Te
        finite = len(coordinates.Tx) > 1
        if finite:
            estimate[0] = 0
        signals = np.concatenate([estimate, rows[:, :, last:]], axis=2)

        fixed = np.zeros((len(plant) if varying else 1, last - n, nf + nmeas))
        if Cf is not None:
            fixed[:, :, :n] = Cf
        target = (rows[:, :, n:last] - fixed[:, None] @ signals) / coordinates.gain
        output = Regression.of(target, signals * (Cf is None), not varying)

        if finite:
            signals = np.concatenate([signals[:-1], 0 * signals[-1:]])  # x(N + 1) is unused.
        error = Regression.of(
            scaling.inverse(Te_after)[:, None] @ rows[:, :, :nf], signals, not varying
        )
        return cls(
            coordinates, scaling.inverse(Tx_after)[:, None] @ rows[:, :, :n], error, output, fixed
        )

    def close(self, Xe: Array, Xz: Array) -> Array:
        """The blocks of the error system, for the unknown gains of the two regressions."""
        return np.concatenate([self.state, self.error.rows(Xe), self.output.rows(Xz)], axis=2)

    def perturbation(self, Pe: Array, Xe: Array, Xz: Array) -> float:
        """The size of the rounding errors between `close` and the error system of `filter`."""
        error = scaling.quadratic_sum(
            self.error.rounding(Xe).mT, np.abs(scaling.now_and_next(Pe)[1])
        )
        squares = error + scaling.quadratic_sum(self.output.rounding(Xz).mT)
        return float(np.sqrt(squares.trace(axis1=1, axis2=2).max()))

    def filter(self, Xe: Array, Xz: Array) -> Array:
        """``[Af Bf; Cf Df]`` in the plant's own coordinates and units."""
        update = scaling.now_and_next(self.coordinates.Te)[1] @ self.error.gain(Xe)
        output = self.fixed_output + self.coordinates.gain * self.output.gain(Xz)
        return np.concatenate([update, output], axis=1)
