"""The disturbance that attains the anisotropic norm."""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import control
import numpy as np
from control import ControlArgument
from scipy.optimize import brentq

from ...errors import InfeasibleError, SolverError
from ...numerics.covariances import square_root
from ...systems import checks
from ...systems.checks import Array
from ...systems.model import Model, numbered
from ...systems.schedule import Schedule
from ...systems.simulation import respond
from ...systems.varying import VaryingSystem, publish
from .gram import Gram, Response
from .horizon import analysed, level, warn_of_rounding
from .search import Optimum
from .stationary import UnstableError


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase:
    """The result of `worstcase`.

    Attributes
    ----------
    gamma : float
        The anisotropic norm.
    q : float
        The disturbance has covariance ``(I - q E[F'F])^-1``.
    anisotropy, gain : float
        What the disturbance has and attains, computed from its covariances.
    filter : StateSpace or VaryingSystem
        The shaping filter, from unit white noise to the disturbance.
    """

    gamma: float
    q: float
    anisotropy: float
    gain: float
    _filter: Model
    _start: Array  # the covariance of the filter's first state

    @property
    def filter(self) -> control.StateSpace | VaryingSystem:
        return publish(self._filter)

    def sample(self, steps: int | None = None, rng: Any = None) -> Array:
        """One record of the disturbance, shape (inputs, steps).

        On a finite horizon `steps` defaults to ``N + 1``. On the infinite horizon it defaults
        to 1000, and the record is stationary from its first sample.
        """
        stored = self._filter.blocks.steps
        count = checks.integer((stored or 1000) if steps is None else steps, "steps", 1)
        if stored is not None and count > stored:
            raise ControlArgument(f"steps must be at most N + 1 = {stored}; got {count}.")
        return self._samples(count, 1, checks.generator(rng))[:, 0].T

    def _samples(
        self, count: int, runs: int, rng: np.random.Generator, start: Array | None = None
    ) -> Array:
        """Independent records, shape (steps, runs, inputs), from each run's `start` if given."""
        n, m = self._filter.nstates, self._filter.ninputs
        checks.memory(count * runs * (n + 3 * m), f"A record of {count} steps", "Use fewer steps.")
        if start is None:
            start = rng.standard_normal((runs, n)) @ square_root(self._start).T
        return respond(
            self._filter, rng.standard_normal((count, runs, m)), np.ones((1, 1, 1)), start
        )[1]

    def __repr__(self) -> str:
        return (
            f"<WorstCase: gamma={self.gamma:.7g}, q={self.q:.7g}, anisotropy={self.anisotropy:.6g}>"
        )


def worstcase(sys: Any, a: float, N: int | None = None) -> WorstCase:
    """The Gaussian disturbance of anisotropy `a` that a system amplifies most.

    It is white noise ``v`` through Belov's shaping filter (2.32), ``w = L x + S^(1/2) v``, where
    ``x`` follows the mean system driven by ``w``.

    Parameters
    ----------
    sys : system or matrix
    a : float
    N : int, optional
        As in `anorm`.

    Returns
    -------
    WorstCase
        With ``gamma``, ``q``, ``filter`` and ``sample(steps=None, rng=None)``. Where the gain
        has all but reached the H-infinity norm, ``anisotropy`` may stay below `a`.

    Raises
    ------
    InfeasibleError
        If the system is unstable on the infinite horizon.

    See Also
    --------
    anorm, simulate

    References
    ----------
    I. R. Belov, "Anisotropic filtering for linear discrete time-varying systems with
    multiplicative noises", 2021: equations (2.30) to (2.32).

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> worst = at.worstcase((0.5, 1, 1, 0), 0.1)
    >>> round(worst.gain, 4), round(worst.anisotropy, 4), worst.sample(50, rng=0).shape
    (1.4729, 0.1, (1, 50))
    """
    a = level(a)
    system = analysed(sys, N)
    model, last = system.model, system.N
    if last is not None:  # Refuse before the search, which may take minutes.
        order = model.nstates * (system.chain.nhistories if system.chain else 1)
        floats = 5 * (last + 1) * (order + model.ninputs) ** 2
        checks.memory(floats, f"The worst case for N = {last}", "Shorten N, or leave it out.")
    try:
        gram = system.gram()
    except UnstableError:
        raise InfeasibleError(system.instability) from None
    warn_of_rounding(gram)
    optimum = gram.optimum(a)
    response = worst_response(gram, a, optimum)
    gamma, gain = math.sqrt(optimum.upper), math.sqrt(max(response.squared_gain(), 0))
    if gain > gamma * (1 + 1e-5):
        raise SolverError(f"The disturbance attains {gain:.7g}, above the norm {gamma:.7g}.")
    if gain < gamma * (1 - 1e-4):
        warnings.warn(
            f"The disturbance attains {gain:.6g} of the norm {gamma:.6g}: a worse one would be "
            "narrower in frequency than floating point can represent.",
            stacklevel=2,
        )
    n, shaping = response.nstates, response.shaping_blocks()
    stack = Schedule.constant(shaping[0]) if last is None else Schedule.stored(shaping)
    names: dict[str, Any] = {"inputs": numbered("v", model.ninputs), "outputs": model.inputs}
    shaper = Model.build(stack, n, model.dt, **names)
    start = response.means[0, :n, :n].copy()
    return WorstCase(gamma, response.q, response.anisotropy(), gain, shaper, start)


def worst_response(gram: Gram, a: float, optimum: Optimum, tolerance: float = 1e-10) -> Response:
    """The response whose anisotropy is `a`, or the nearest below it that can be computed.

    The norm is flat in ``q`` at its optimum, so the search leaves ``q`` a little loose. Here it
    is the root of ``A(q) = a``, in the logit of ``q`` over its ceiling, to that `tolerance`.
    """
    if optimum.q == 0 or optimum.upper <= gram.mean * (1 + 2e-8):
        return gram.response(0.0)
    best: Response | None = None
    ceiling = optimum.ceiling

    @cache
    def excess(logit: float) -> float:
        nonlocal best
        with suppress(SolverError):
            response = gram.response(ceiling / (1 + math.exp(-logit)))
            found = response.anisotropy()
            sound = response.squared_gain() <= optimum.upper * (1 + 1e-6)
            if found <= a * (1 + 1e-9) and sound and (best is None or response.q > best.q):
                best = response
            if sound or found > a:
                return min(found / a, 1e3) - 1
        return 1e3

    low = high = math.log(optimum.q / max(ceiling - optimum.q, 1e-15 * ceiling))
    step = 1e-3
    while excess(low) > 0 and low > -60:
        low, high, step = low - step, low, 8 * step
    if -tolerance < excess(low) <= 0 and best is not None:
        return best
    while high < 34 and excess(high) < 0:
        low, high, step = high, min(high + step, 34), 8 * step
    if low < high and excess(low) < 0 < excess(high):
        root = brentq(excess, low, high, xtol=tolerance, maxiter=45, disp=False)
        excess(root - 10 * tolerance)
    return best or gram.response(0.0)
