"""`anikalman`: the anisotropic filter, with the arguments and the habits of a Kalman filter."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from ...._guards import warnings_as
from ....errors import InfeasibleError, SolverError
from ...norm.horizon import level
from ..api import anifilt
from ..cautions import SlowFilterWarning
from .problem import Problem, pose
from .result import AnisotropicEstimator
from .shaping import link_noise, saddle_noise


def anikalman(
    sys: Any,
    QN: Any,
    RN: Any,
    a: float,
    NN: Any = None,
    *,
    dt: float | None = None,
    Cz: Any = None,
    link: Any = None,
    x0: Any = None,
    P0: Any = None,
    angles: Any = (),
    gate: float | None = None,
    depth: int = 3,
) -> AnisotropicEstimator:
    """The Kalman filter for noise that may be coloured in any way, up to the anisotropy `a`.

    The model is that of MATLAB's ``kalman``::

        x+ (or dx/dt) = A x + B [u; w]
        y = C x + D [u; w] + v

    The noises have the total power that `QN` and `RN` state, but need not be white. The filter is
    the Kalman filter for the worst such noise, so it takes gaps and an unknown start as `kalmem`
    does, and it settles on the filter with the least worst-case RMS error of ``Cz x``.

    Parameters
    ----------
    sys : system
        Time-invariant; a tuple must include its sample time, or 0. The last ``len(QN)`` inputs are
        the noise ``w`` and the others are known.
    QN, RN : matrix
        ``E[w w']`` and ``E[v v']``, which may be singular. For a continuous `sys` they are
        intensities: a sensor whose samples have the variance ``s**2`` has ``RN = s**2 * dt``.
    a : float
        The mean anisotropy per step of the whitened ``[w; v]``. 0 gives the Kalman filter and
        infinity the H-infinity filter. `estanisotropy` finds a value from a log.
    NN : matrix, optional
        ``E[w v']``.
    dt : float, optional
        The sample time, which a continuous `sys` needs. Its inputs and noise are held between
        samples.
    Cz : matrix, optional
        The combinations of the states whose error matters; by default every state. Their squared
        errors are added, so weight the rows if their units differ.
    link : Link or list of Link, optional
        How samples are lost. ``design`` is then a filter whose gains switch with the losses, and
        ``rms`` is its guarantee. `exportc` writes that filter.
    x0, P0, angles, gate : optional
        As in `kalmem`. A plant that is not stable needs `P0`.
    depth : int, optional
        With `link`, as in `anifilt`.

    Returns
    -------
    AnisotropicEstimator
        With the methods ``run``, ``smooth`` and ``stream``, the steady ``filter``, the guaranteed
        error ``rms``, and ``design``, the result of `anifilt`.

    Raises
    ------
    InfeasibleError
        If the measurements do not see an unstable mode of ``Cz x``, or the link is too poor.

    See Also
    --------
    kalmem, fitnoise, estanisotropy, anifilt

    References
    ----------
    I. R. Belov, "Anisotropic filtering for linear discrete time-varying systems with
    multiplicative noises", thesis, 2021. The shaping filter is equation (2.32).

    Examples
    --------
    The position of a mass under a random force, measured ten times a second:

    >>> import numpy as np, anisotropy_toolbox as at
    >>> mass = ([[0, 1], [0, 0]], [0, 1], [1, 0], 0, 0)
    >>> est = at.anikalman(mass, 0.1, 0.004, 0.3, dt=0.1, Cz=[1, 0], P0=1e6 * np.eye(2))
    >>> round(est.rms, 3)
    0.21
    >>> est.run(None, [500, 501, np.nan, 503]).x[0].round(1)
    array([500., 501., 502., 503.])
    """
    a = level(a)
    problem = pose(sys, QN, RN, NN, dt, Cz, x0=x0, P0=P0, angles=angles, gate=gate)
    design_for = partial(_design, problem, link, depth)
    design = design_for(a)
    rms = design.gamma * math.sqrt(problem.channels)
    if link is not None:
        return AnisotropicEstimator.of(
            problem, link_noise(design, problem.model.nstates), design, rms
        )
    best = None
    # Near the H-infinity limit rounding can spoil the worst noise. That of a lower level then does
    # nearly as well at the level that was asked for.
    for lower in sorted({min(a, each * problem.channels) for each in (math.inf, 4, 2, 1)})[::-1]:
        with suppress(SolverError):
            shaping = saddle_noise(design if lower == a else design_for(lower))
            found = _checked(AnisotropicEstimator.of(problem, shaping, design, rms))
            best = found if best is None or found.rms < best.rms else best
        if best is not None and best.rms <= rms * (1 + 1e-4):
            break
    if best is None or math.isinf(best.rms):
        raise SolverError(
            "The steady state of the Kalman filter for the worst noise could not be confirmed. "
            "Rescale the states, or raise very small entries of RN."
        )
    if best.rms > 1.01 * rms:
        warnings.warn(
            f"Rounding leaves the guarantee at {best.rms:.6g}, where the fixed gains of .design "
            f"reach {rms:.6g}. Lower a, or rescale the states.",
            stacklevel=2,
        )
    return best


def _design(problem: Problem, link: Any, depth: int, a: float) -> Any:
    """The fixed-gain design. Its slow start is no concern, since the Kalman filter has `P0`."""
    plant, ny, known = problem.plant(), problem.model.noutputs, range(problem.known)
    with warnings_as("ignore", SlowFilterWarning):
        return anifilt(plant, ny, a, known=list(known), link=link, depth=depth)


def _checked(estimator: AnisotropicEstimator) -> AnisotropicEstimator:
    """The estimator with the guarantee of the filter that it settles on, computed afresh."""
    try:
        step = estimator._settled_step()
    except InfeasibleError:  # Some gains tend to zero, or act on states that nothing shows.
        return estimator
    rms = estimator._rms_of(step)
    return estimator if rms <= estimator.rms * (1 + 1e-7) else replace(estimator, rms=rms)
