"""The estimator that `anikalman` returns for a lossy link.

Kalman's gains follow the gaps as is best for one noise, and the worst other noise can then cause
far more than the link's guarantee. So the Kalman filter only finds the start. From then on ``Cz x``
comes from the design whose gains switch with the losses, which is what the guarantee is for.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....estimation.angles import wrap
from ....estimation.estimate import Estimate
from ....estimation.fixed import FixedGain
from ....estimation.record import check_sample
from ....kalman.stream import KalmanStream
from ....systems.checks import Array
from .result import AnisotropicEstimator
from .stream import AnisotropicStream, as_blank


@dataclass(frozen=True, eq=False, repr=False)
class LinkedEstimator(AnisotropicEstimator):
    """The result of `anikalman` with a link.

    Once the start is known, `run` and `stream` take ``Cz x`` from the switched filter `design`. The
    other states, the covariances, the innovations and `smooth` are those without a link.
    """

    @cached_property
    def _known_variances(self) -> Array:
        """Twice the switched filter's own variances under white noise and the link's losses.

        The Kalman filter does no worse on average, so it gets below these however poor the link.
        """
        return 2 * self.design._white_variances()

    def _is_known(self, P: Array) -> Array:
        """Whether a covariance, or each along the last axis, is small enough to switch."""
        left = self._white.projection[0]
        return np.all(np.einsum("ij,jk...,ik->...i", left, P, left) <= self._known_variances, -1)

    def _switched(self, x: Array, u: Array | None = None) -> Any:
        """The design's stream from the prior mean `x`, or from the estimate `x` and its input."""
        A, B, _, _ = self._white.model.matrices()
        start = x if u is None else A @ x + B[:, : len(u)] @ u
        return self.design.stream(x0=self._white.projection[0] @ start)

    def _switched_at_once(self) -> Any:
        """The design's stream if `P0` is small enough, and else None."""
        nominal = self._white.nominal._problem
        return self._switched(nominal.x0) if self._is_known(nominal.prior) else None

    def _corrected(self, switched: Any, x: Array, z: Array, y: Array, u: Array) -> list[Array]:
        """Kalman's `x` and `z` with ``Cz x`` from the switched filter. Time is the first axis."""
        assert self._problem.channel is not None
        Cz, C = self._white.Cz, self._white.model.matrices()[2]
        y = z + wrap(y - z, self._problem.channel.angles)
        change = (switched._advance(y, u)[1] - x @ Cz.T) @ self._spread.T
        return [x + change, z + change @ C.T]

    @cached_property
    def _spread(self) -> Array:
        """A right inverse of ``Cz`` that does not depend on the units of its rows or states."""
        deviations = np.sqrt(self._white.projection[1] ** 2 @ self._known_variances)
        deviations[deviations == 0] = 1
        rows = self._white.Cz * deviations
        sizes = np.linalg.norm(rows, axis=1)
        sizes[sizes == 0] = 1
        return deviations[:, None] * np.linalg.pinv(rows / sizes[:, None]) / sizes

    def _first_known(self, y: Array) -> int:
        """The first step after whose measurement the state is known; the length if none is."""
        count = 64
        while True:
            P = self._white.ungated.run(None, as_blank(y[:count].T), 0, progress=False).P
            assert P is not None
            known = self._is_known(P)
            if known.any() or count >= len(y):
                return int(known.argmax()) if known.any() else len(y)
            count *= 8

    def _estimate(
        self, data: tuple[Any, ...], covariance: Any, hold: Any, progress: Any, smoothing: bool
    ) -> Estimate:
        found = super()._estimate(data, covariance, hold, progress, smoothing)
        if smoothing:
            return found
        assert found.z is not None
        x, z, (used, inputs) = found.x.copy(), found.z.copy(), self._used_record(data, found)
        for trace in np.ndindex(x.shape[1:-1]):
            xs, zs, y, u = (each[:, *trace].T for each in (x, z, used, inputs))
            first, switched = 0, self._switched_at_once()
            if switched is None and (first := self._first_known(y) + 1) < len(y):
                switched = self._switched(xs[first - 1], u[first - 1])
            if switched is not None:
                late = (each[first:] for each in (xs, zs, y, u))
                xs[first:], zs[first:] = self._corrected(switched, *late)
        return replace(found, x=x, z=z)

    def stream(self, t0: float | None = None, *, hold: bool = False) -> KalmanStream:
        """A filter that takes one sample at a time, and gives what `run` gives."""
        return LinkedStream(self, t0)

    def _guaranteed_step(self) -> tuple[FixedGain, Any, str]:
        step, factor = self.design._fixed_gain(), math.sqrt(self._white.channels)
        start, norm = self._white.nominal._problem.x0, step.figure.recompute
        moved = replace(step, x0=self._white.projection[0] @ start)
        return moved, lambda rounded: factor * norm(rounded), step.guarantee

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, with {', '.join(map(repr, self.design.links))}>"


class LinkedStream(AnisotropicStream):
    """The stream of `anikalman` with a link."""

    def __init__(self, estimator: LinkedEstimator, t0: float | None) -> None:
        super().__init__(estimator._problem, t0, estimator._white.ungated.stream())
        self._estimator, self._switched = estimator, estimator._switched_at_once()

    def step(
        self, y: Any = None, u: Any = None, *, t: float | None = None, sample: Any = None
    ) -> Array:
        estimator, x = self._estimator, super().step(y, u, t=t, sample=sample)
        y, u = check_sample(estimator._signals, y, u)
        if self._switched is not None:
            used = y if self.rejected is None else np.where(self.rejected, np.nan, y)
            rows = (np.atleast_2d(np.asarray(each)) for each in (x, self.z, used, u))
            (x,), (self.z,) = estimator._corrected(self._switched, *rows)
            self.x = x.copy()
        elif estimator._is_known(np.asarray(self._nominal.P)):
            self._switched = estimator._switched(x, u)
        return x
