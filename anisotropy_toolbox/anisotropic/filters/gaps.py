"""What missing measurements do to a filter with fixed gains, and the warnings about it.

With ``r`` the innovation on the complete record, the difference ``d`` that the gaps make to the
filter's state obeys ``[d+; dz] = K [d; s]``. Here ``K`` is the filter, and ``s`` is zero for a
measurement that arrives and ``Gamma d + r`` for one that is missing. The covariance of ``dz`` for
white noise needs no data, and is compared with the variance that the norm guarantees.
"""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...errors import SolverError
from ...numerics.warmup import use_kernels
from ...systems.checks import Array
from ...systems.schedule import Schedule
from ..norm.horizon import gram_of
from ..norm.stationary import UnstableError
from .error import error_model
from .summary import is_error_zero

if TYPE_CHECKING:
    from .result import FilterDesign

REMEDY = (
    "Use anikalman, whose gains follow the gaps, or for random losses design with anifilt's link=."
)
_PEAK, _MEAN = 10.0, 3.0
"""How many times its guarantee the error may be at one step, and on average over a long record."""


def added_variances(
    K: Array, Gamma: Array, R: Array, first: int, missing: Array, X: Array, out: Array
) -> None:
    """Put the variance of ``dz`` at each step in `out`, and advance the covariance `X` of ``d``.

    `K` and `Gamma` are stacks that are read from step `first`, and `R` is the covariance of ``r``.
    """
    n = len(X)
    for k, lost in enumerate(missing):
        step = (first + k) % len(K)
        gains = K[step, :, n:] * lost
        transition = K[step, :, :n] + gains @ Gamma[step]
        joint = transition @ X @ transition.T + gains @ R @ gains.T
        X[:], out[k] = joint[:n, :n], np.trace(joint[n:, n:])


class GapMonitor:
    """Follows the NaN of one record or stream, and warns once of each danger."""

    def __init__(self, design: "FilterDesign", *, compiled: bool) -> None:
        self._design, self._compiled = design, compiled
        self._model: tuple[Array, Array, Array] | None = None  # made at the first gap
        self._X = np.zeros((design._filter.nstates,) * 2)
        self._is_error_zero = False
        self._total, self._largest, self._lost = 0.0, 0.0, 0
        self._warned_of_growth = self._warned_of_dropout = False

    def update(self, first: int, missing: Array) -> None:
        """Take the pattern of the steps from `first` on, which has a row for each step."""
        if not (missing.any() or self._X.any()):
            return
        self._lost += int(missing.any(axis=1).sum())
        if text := self._dropout(first + len(missing)):
            self._warned_of_dropout = True
            warnings.warn(text, stacklevel=3)
        if not self._warned_of_growth and (text := self._growth(first, missing)):
            self._warned_of_growth = True
            warnings.warn(text, stacklevel=3)

    def _dropout(self, count: int) -> str | None:
        chances = [p for p in self._design._error.noise.sources if p is not None]
        if self._warned_of_dropout or not chances:
            return None
        if self._lost < max(5, count * min(0.01, (1 - max(chances)) / 4)):
            return None
        return (
            f"y has NaN at {self._lost} of {count} steps, but this filter was designed for "
            "dropout, where a lost sample arrives as an unmarked zero. It scales up every sample "
            "to make up for those zeros, so on a record that marks its losses the estimate is "
            "biased. For losses that show as NaN, leave dropout out and design with link=, or use "
            "anikalman."
        )

    def _growth(self, first: int, missing: Array) -> str | None:
        design, variances = self._design, np.zeros(len(missing))
        guarantee = design.gamma**2 * design._error.ninputs
        scale = guarantee
        if self._model is None:
            self._model = _gap_model(design, guarantee)
            self._is_error_zero = is_error_zero(design)
        # A guarantee of zero gives no measure of growth, so one lost sample sets the scale.
        if self._is_error_zero:
            scale = float(np.sum(_effects(*self._model[:2]) * self._model[2]))
        advance, entries = added_variances, self._model[0][0].size
        if self._compiled and use_kernels("gaps", 2e-5 * len(missing)):
            from .run_kernel import added_variances as advance
        length = 1 + int(1e8 / (entries + 100) ** 1.5)  # Ctrl-C acts between the pieces.
        for start in range(0, len(missing), length):
            piece = slice(start, start + length)
            with np.errstate(all="ignore"):
                advance(*self._model, first + start, missing[piece], self._X, variances[piece])
            if not variances[piece][-1] < 1e30 * scale:
                break
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(variances / (scale + 1e-300), nan=math.inf)
            totals = self._total + np.cumsum(ratios)
        size = float(np.abs(self._X).max(initial=0))
        self._total, self._largest = totals[-1], max(size, self._largest)
        if size < 1e-30 * self._largest:  # The gaps are forgotten, and complete steps cost nothing.
            self._X[:] = 0
        steps = first + np.arange(len(missing))
        beyond = (ratios > _PEAK**2) | (totals > _MEAN**2 * (steps + 100))
        if not beyond.any():
            return None
        worst = math.sqrt(1 + float(ratios.max()) * scale / (guarantee + 1e-300))
        factor = f"about {worst:.2g}" if worst < 1e12 else "over 1e+12"
        return (
            f"The gaps in y make this filter's error grow far past its guarantee from step "
            f"{steps[beyond.argmax()]} on, to {factor} times as much, since its gains are for a "
            f"complete record. {REMEDY}"
        )


def _gap_model(design: "FilterDesign", guarantee: float) -> tuple[Array, Array, Array]:
    """The first three arguments of `added_variances`."""
    n, ny = design._filter.nstates, design._predictor.shape[1]
    K = np.ascontiguousarray(np.asarray(design._filter.blocks.source)[:, 0][..., np.r_[:n, -ny:0]])
    Gamma = np.ascontiguousarray(design._predictor[:, :, :n])
    with suppress(SolverError, UnstableError):
        if design._plant is not None:
            return K, Gamma, _innovation_covariance(design, K, Gamma)
    # Without the plant, one innovation is taken to move the estimate by about its error.
    effects = np.diag(_effects(K, Gamma))
    return K, Gamma, np.diag(guarantee / (10 * ny) / np.where(effects > 0, effects, math.inf))


def _effects(K: Array, Gamma: Array) -> Array:
    """The mean ``E'E``, where ``E r`` is what an innovation adds to this and the next estimate."""
    n = Gamma.shape[2]
    E = np.concatenate([K[:, n:, n:], (K[:, n:, :n] + K[:, n:, n:] @ Gamma) @ K[:, :n, n:]], axis=1)
    return (E.mT @ E).mean(axis=0)


def _innovation_covariance(design: "FilterDesign", K: Array, Gamma: Array) -> Array:
    """The covariance of ``y - Gamma xhat`` under white noise, averaged over the horizon."""
    plant, (_, ny, order) = design._plant, Gamma.shape
    assert plant is not None
    blocks = np.asarray(plant.blocks.source)[:, :, np.r_[: plant.nstates, -ny:0, -ny:0]]
    predictor = np.concatenate([K[:, :order], np.pad(Gamma, ((0, 0), (0, 0), (0, ny)))], axis=1)
    twice = replace(plant, blocks=_schedule(blocks), outputs=plant.outputs[-ny:] * 2)
    error = error_model(twice, ny, _schedule(predictor))
    N = None if design.N is None else min(design.N, 1000)
    blocks = error.blocks.first(1 if N is None else N + 1, "plant")
    totals = gram_of(blocks, error.nstates, N, condition=False).response(0.0).totals
    outputs = blocks[:, :, error.nstates :]
    return (outputs @ totals[:, None] @ outputs.mT).sum(axis=1).mean(axis=0)


def _schedule(stack: Array) -> Schedule:
    return Schedule.stored(stack) if len(stack) > 1 else Schedule.constant(stack[0])
