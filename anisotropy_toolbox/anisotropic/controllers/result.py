"""The result of `anisyn`."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import control
import numpy as np

from ...estimation.fixed import Figure, FixedGain, FixedGainStream
from ...estimation.protocol import Design
from ...numerics.algebraic import eigenvalues
from ...numerics.tolerances import TINY
from ...systems import checks
from ...systems.checks import Array
from ...systems.model import Model
from ...systems.varying import VaryingSystem, publish
from ..filters.summary import duration
from ..norm.gram import Gram
from ..norm.horizon import gram_of
from ..norm.stationary import UnstableError
from .loop import loop_model, with_matrices


@dataclass(frozen=True)
class ControllerInfo:
    """What is proved about a controller.

    Attributes
    ----------
    lower : float
        No stabilising linear controller, of any order, has a smaller norm.
    gap : float
        ``1 - lower / gamma``: the largest share of the norm that another controller could save.
        It is 0 where the norm is only rounding error.
    method : {"riccati", "descent"}
    """

    lower: float
    gap: float
    method: str


@dataclass(frozen=True, eq=False, repr=False)
class ControllerDesign(Design):
    """The result of `anisyn`. It unpacks as ``K, CL, gamma, info``.

    Attributes
    ----------
    K : StateSpace
        From ``y`` to ``u``, with the plant's names for them.
    CL : StateSpace or VaryingSystem
        The closed loop from ``w`` to ``z``.
    gamma : float
        The anisotropic norm of `CL`.
    info : ControllerInfo
    a : float
        The mean anisotropy that the design is for.
    """

    gamma: float
    info: ControllerInfo
    a: float
    _plant: Model
    _controller: Model
    _predictor: Array  # gives the controller's prediction of y from its state

    _kind = "anisyn"

    @property
    def K(self) -> control.StateSpace:
        return self._controller.statespace()

    @property
    def CL(self) -> control.StateSpace | VaryingSystem:
        return publish(loop_model(self._plant, self._controller))

    def __iter__(self) -> Iterator[Any]:
        return iter((self.K, self.CL, self.gamma, self.info))

    def stream(self, *, x0: Any = None) -> FixedGainStream:
        """A controller to feed sample by sample: ``step(y_k)`` returns ``u_k``.

        A controller from the Riccati equations replaces a NaN in ``y`` by its own prediction. One
        from a descent holds no model of the plant, and reads a NaN as zero.

        Parameters
        ----------
        x0 : array_like, optional
            The controller's first state; zero by default.
        """
        start = None if x0 is None else checks.vector(x0, "x0", self._controller.nstates)
        return FixedGainStream(self._fixed_gain(), start)

    def _fixed_gain(self) -> FixedGain:
        def recompute(step: FixedGain) -> float:
            controller = with_matrices(self._controller, step.matrices()[0])
            with suppress(UnstableError):
                return loop_gram(loop_model(self._plant, controller)).optimum(self.a).upper ** 0.5
            return math.inf

        stable = "mean-square stable" if self._plant.is_noisy else "stable"
        return FixedGain.of(
            "Anisotropic controller",
            self._controller,
            self._predictor[None],
            figure=Figure(f"closed loop's norm at a = {self.a:g}", self.gamma, recompute),
            guarantee=(
                f"The loop is {stable}, and the norm bounds the RMS of z over the RMS of w for "
                "every disturbance of mean anisotropy at most a. This holds for the plant of the "
                "design if no y is NaN, and if out is applied in the same step, with no change "
                "of sign."
            ),
        )

    def _time_constant(self) -> float:
        """Of the mean loop's slowest pole, in steps."""
        A = loop_model(self._plant, self._controller).matrices()[0]
        return -1 / math.log(np.abs(eigenvalues(A)).max(initial=TINY))

    def __repr__(self) -> str:
        order, mean = self._controller.nstates, "mean " * self._plant.is_noisy
        time = duration(self._time_constant(), self._plant.dt)
        return (
            f"Anisotropic controller: {f'order {order}' if order else 'static gain'}\n"
            f"  a = {self.a:g}; method {self.info.method}\n"
            f"  norm         {self.gamma:.7g}\n"
            f"  lower bound  {self.info.lower:.7g} (for controllers of any order)\n"
            f"  gap          {100 * self.info.gap:.2f} %\n"
            f"  slowest time constant of the {mean}loop  {time}"
        )


def loop_gram(loop: Model) -> Gram:
    """The Gram operator from which `anorm` finds the norm of a time-invariant loop."""
    return gram_of(loop.blocks.first(1, "P"), loop.nstates, None)
