"""The estimator that `anikalman` returns."""

import math
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...._guards import contained
from ....errors import SolverError
from ....estimation.estimate import Estimate
from ....estimation.fixed import Figure, FixedGain
from ....kalman.records import read_record
from ....kalman.result import KalmanEstimator
from ....kalman.steady import SteadyState, steady_state
from ....kalman.stream import KalmanStream
from ....numerics.realizations import responses
from ....systems.checks import Array
from ....systems.model import Model
from ...level.innovations import WorstCaseEstimate
from ...norm.horizon import gram_of
from ...norm.stationary import UnstableError
from .problem import Problem
from .shaping import Shaping, coloured_problem
from .stream import AnisotropicStream, no_less_than


@dataclass(frozen=True, eq=False, repr=False)
class AnisotropicEstimator(KalmanEstimator):
    """An anisotropic Kalman filter, as `anikalman` makes it.

    It has the methods and the steady state of the result of `kalmem`, for the plant's own states.
    Its covariances are those under the worst-case noise, at the power that `QN` and `RN` state.
    That noise can be easier than white noise for some states, or across a gap. So `run`, `smooth`,
    `covariance` and `stream` raise each variance to at least that of the ordinary Kalman filter.

    Attributes
    ----------
    rms : float
        The guaranteed RMS error of ``Cz x`` once the filter has settled. With a link it covers
        the link's losses, since `run` and `stream` then take ``Cz x`` from `design`.
    design : FilterDesign or LinkDesign
        The result of `anifilt` for the plant with whitened noise.
    """

    rms: float
    design: Any
    _white: Problem
    _shaping: Shaping

    _kind = "anikalman"

    @classmethod
    def _of(cls, white: Problem, shaping: Shaping, design: Any, rms: float) -> Self:
        """The Kalman filter of the plant behind the shaping filter."""
        return cls(coloured_problem(white, shaping), rms, design, white, shaping)

    @property
    def _is_coloured(self) -> bool:
        return self._problem.reported is not None

    def _estimate(
        self, data: tuple[Any, ...], covariance: Any, hold: Any, progress: Any, smoothing: bool
    ) -> Estimate:
        found = super()._estimate(data, covariance, hold, progress, smoothing)
        if not self._is_coloured:
            return found
        values = {field.name: getattr(found, field.name) for field in fields(found)}
        used = (None, *self._used_record(data, found), None)
        nominal = self._white.ungated._estimate(used, covariance, False, False, smoothing)
        if found.P is not None:
            values["P"] = no_less_than(found.P, nominal.P)
        return WorstCaseEstimate(**values, _nominal_whitened=nominal.whitened)

    def _used_record(self, data: tuple[Any, ...], found: Estimate) -> tuple[Array, Array]:
        """``y`` with NaN where the gate rejected it, and ``u``, with the axes of `found`."""
        record, axes = read_record(self._problem, *data)[0], found.x.shape[1:]
        y, u = (
            np.broadcast_to(each.transpose(1, 2, 0), (each.shape[1], *(1, *axes)[-2:]))
            for each in (record.y, record.u)
        )
        y, u = y.reshape(len(y), *axes), u.reshape(len(u), *axes)
        return y if found.rejected is None else np.where(found.rejected, np.nan, y), u

    def covariance(
        self, t: Any, samples: Any = None, *, memory: bool = False, progress: bool | None = None
    ) -> Array:
        """The covariance of the error along a record with nothing missing, as for `kalmem`."""
        P = super().covariance(t, samples, memory=memory, progress=progress)
        return no_less_than(P, self._white.ungated.covariance(t, progress=False))

    def stream(self, t0: float | None = None, *, hold: bool = False) -> KalmanStream:
        """A filter that takes one sample at a time, and gives what `run` gives.

        Parameters
        ----------
        t0 : float, optional
            The time of the first step; 0 by default.
        hold : bool, optional
            It has no effect, since the known inputs are always held between samples.
        """
        if not self._is_coloured:
            return super().stream(t0, hold=hold)
        return AnisotropicStream(self._problem, t0, self._white.ungated.stream())

    @cached_property
    def _steady(self) -> SteadyState:
        with suppress(SolverError):
            self._white.nominal._steady  # noqa: B018  It tells why there is none, if that is so.
        with contained():
            steady = steady_state(self._problem)
            return steady._replace(filter=_of_plant_order(steady.filter, self._problem.shown))

    def _settled_step(self) -> FixedGain:
        """The steady filter, with the outputs ``[y_e; x_e]``."""
        filt, known = self._steady.filter, self._white.known
        _, _, C, D = self._problem.model.matrices()
        predictor = np.hstack([C[:, : filt.nstates], D[:, :known]])[None]
        x0 = self._problem.x0[: filt.nstates]
        return FixedGain.of("Steady anisotropic Kalman filter", filt, predictor, x0=x0)

    def _rms_of(self, step: FixedGain, *, rounded: bool = True) -> float:
        """The guarantee of the steady filter. Rounding lets the plant's state into its error."""
        plant, order = self._white.blocks(step.nstates), step.nstates
        pick = np.zeros((order + len(self._white.Cz), step.model.shape[1]))
        pick[:order, :order], pick[order:, -self._problem.shown :] = np.eye(order), self._white.Cz
        picked = replace(
            step,
            outputs=("",) * len(self._white.Cz),
            model=pick @ step.model,
            gains=pick @ step.gains,
        )
        blocks, size = picked.error_blocks(plant, order)
        if not rounded:
            blocks, size = np.ascontiguousarray(blocks[..., size - order :, size - order :]), order
        try:
            gram = gram_of(blocks, size, None)
        except UnstableError:
            return math.inf
        return math.sqrt(gram.optimum(self.design.a).upper * self._white.channels)

    def _guaranteed_step(self) -> tuple[FixedGain, Any, str]:
        """The step that `rms` is for, a function that finds `rms` for it, and what it covers."""
        return self._settled_step(), self._rms_of, "It does not cover lost samples."

    def _exported_step(self) -> FixedGain:
        assert self._problem.channel is not None
        step, recompute, scope = self._guaranteed_step()
        name = f"guaranteed RMS error of Cz x at a = {self.design.a:g}"
        return replace(
            step,
            figure=Figure(name, self.rms, recompute),
            guarantee=f"It holds once settled, for noise of the power of QN and RN. {scope}",
            angles=self._problem.channel.angles,
        )

    def __repr__(self) -> str:
        facts = super().__repr__().partition(": ")[2].removesuffix(">")
        return (
            f"<AnisotropicEstimator: {facts}; a = {self.design.a:g}, "
            f"RMS error of Cz x at most {self.rms:.6g} once settled>"
        )


def _of_plant_order(filt: Model, n: int) -> Model:
    """The steady filter on its first `n` states, if the measurements never move the others.

    That is so at the saddle point, where the shaping filter's state is the error of the prediction,
    whose best estimate is zero.
    """
    A, B, C, D = filt.matrices()
    if len(A) == n:
        return filt
    short = A[:n, :n], B[:n], C[:, :n], D
    angles = np.unique(np.append(np.abs(np.angle(np.linalg.eigvals(A))), np.geomspace(1e-6, 3, 20)))
    whole, part = responses(A, B, C, D, angles)[0], responses(*short, angles)[0]
    sizes = np.abs(whole).max(axis=0)
    if (np.abs(whole - part) > 1e-7 * sizes + 1e-12 * sizes.max(axis=1, keepdims=True)).any():
        return filt
    return Model.constant(
        *short, filt.dt, states=filt.states[:n], inputs=filt.inputs, outputs=filt.outputs
    )
