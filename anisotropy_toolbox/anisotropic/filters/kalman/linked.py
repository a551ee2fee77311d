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

from ....errors import InfeasibleError, SolverError
from ....estimation.angles import wrap
from ....estimation.estimate import Estimate
from ....estimation.fixed import FixedGain
from ....estimation.record import check_sample
from ....kalman.records import read_record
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
    def _settled_variances(self) -> Array:
        """The steady variances of the prediction, or the design's if a gain tends to zero."""
        left, n = self._white.projection[0], self._problem.shown
        try:
            P = self._white.nominal.P
        except (InfeasibleError, SolverError):
            P = self._shaping.covariance[:n, :n] / self._problem.gate_scale
        return np.diag(left @ P @ left.T)

    def _is_known(self, P: Array) -> Array:
        """Whether a covariance, or each along the last axis, is near enough to the steady one."""
        left, settled = self._white.projection[0], self._settled_variances
        variances = np.einsum("ij,jk...,ik->...i", left, P, left)
        return np.all(variances <= 2 * settled + 1e-12 * settled.max(), axis=-1)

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
        """A right inverse of ``Cz``, whatever the units of its rows."""
        sizes = np.linalg.norm(self._white.Cz, axis=1)
        sizes[sizes == 0] = 1
        return np.linalg.pinv(self._white.Cz / sizes[:, None]) / sizes

    def _first_known(self, y: Array) -> int:
        """The first step after whose measurement the state is known; the length if none is."""
        count = 64
        while True:
            P = self._white.blank.run(None, as_blank(y[:count].T), 0, progress=False).P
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
        record, x, z = read_record(self._problem, *data)[0], found.x.copy(), found.z.copy()
        steps, used = len(record.t), record.y.transpose(1, 2, 0).reshape(found.z.shape)
        if found.rejected is not None:
            used = np.where(found.rejected, np.nan, used)
        inputs = np.broadcast_to(record.u, (*record.u.shape[:2], record.y.shape[2]))
        for index, trace in enumerate(np.ndindex(x.shape[1:-1])):
            xs, zs, y = (each[:, *trace].T for each in (x, z, used))
            first, u, switched = 0, inputs[..., index], self._switched_at_once()
            if switched is None and (first := self._first_known(y) + 1) < steps:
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
        super().__init__(estimator._problem, t0, estimator._white.blank.stream())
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
