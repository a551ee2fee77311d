"""Discrete systems whose matrices vary with time, at random, or both."""

from dataclasses import dataclass
from typing import Any

import control
from control import ControlArgument

from . import checks
from .checks import Array
from .model import Model
from .realization import realize, sample_time


@dataclass(frozen=True, eq=False, repr=False)
class VaryingSystem:
    """A discrete linear system whose matrices vary with time, at random, or both.

    Make one with `ltvss`, `multnoise` or `dropout`. It is immutable, and it pickles unless it
    holds a function that does not.

    Attributes
    ----------
    dt : float or True
    nstates, ninputs, noutputs : int
    nterms : int
        The number of multiplicative noise terms.
    steps : int or None
        The number of stored steps; None if the system has no last step.
    state_labels, input_labels, output_labels : list of str

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> at.dropout((0.5, 1, 1, 0), 0.9, outputs=[0])
    <VaryingSystem: 1 states, 1 inputs, 1 outputs, 1 noise terms, time-invariant, dt=True>
    """

    _model: Model

    @property
    def dt(self) -> float | bool:
        return self._model.dt

    @property
    def nstates(self) -> int:
        return self._model.nstates

    @property
    def ninputs(self) -> int:
        return self._model.ninputs

    @property
    def noutputs(self) -> int:
        return self._model.noutputs

    @property
    def nterms(self) -> int:
        return self._model.blocks.shape[0] - 1

    @property
    def steps(self) -> int | None:
        return self._model.blocks.steps

    @property
    def state_labels(self) -> list[str]:
        return list(self._model.states)

    @property
    def input_labels(self) -> list[str]:
        return list(self._model.inputs)

    @property
    def output_labels(self) -> list[str]:
        return list(self._model.outputs)

    def matrices(self, k: int = 0) -> tuple[Array, Array, Array, Array]:
        """The mean ``(A, B, C, D)`` at step `k`, counted from 0."""
        last = float("inf") if self.steps is None else self.steps - 1
        return self._model.matrices(checks.integer(k, "k", 0, last))

    def __repr__(self) -> str:
        timing = "time-invariant" if self._model.is_constant else "a function of the step"
        if self.steps is not None:
            timing = f"{self.steps} steps"
        return (
            f"<VaryingSystem: {self.nstates} states, {self.ninputs} inputs, {self.noutputs} "
            f"outputs, {self.nterms} noise terms, {timing}, dt={self.dt}>"
        )


def publish(model: Model) -> control.StateSpace | VaryingSystem:
    """A model as users get it: a plain `StateSpace` wherever that loses nothing."""
    if model.is_constant and not model.is_noisy:
        return model.statespace()
    return VaryingSystem(model)


def ltvss(A: Any, B: Any, C: Any, D: Any, dt: float | bool = True) -> VaryingSystem:
    """Make the system ``x(k+1) = A(k) x + B(k) w``, ``y(k) = C(k) x + D(k) w``.

    Parameters
    ----------
    A, B, C, D : matrix, list of matrices, 3-D array or function
        A 3-D array has time last, as MATLAB's ``A(:,:,k)``. A function takes the step, from 0.
    dt : float or True, optional
        The sample time.

    Returns
    -------
    VaryingSystem

    See Also
    --------
    multnoise, dropout, simulate

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> sys = at.ltvss(lambda k: 1 / (k + 2), 1, 1, 0)
    >>> sys.matrices(2)[0]
    array([[0.25]])
    """
    period = sample_time(dt)
    if period == 0:
        raise ControlArgument(
            "dt must be positive or True; got 0. A continuous time-varying plant is a tuple "
            "(A, B, C, D, 0) of functions of time."
        )
    return VaryingSystem(realize(A, B, C, D, period))
