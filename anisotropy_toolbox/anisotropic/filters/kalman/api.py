"""`anikalman`: the anisotropic filter, with the arguments and the habits of a Kalman filter."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...._guards import warnings_as
from ....errors import InfeasibleError, SolverError
from ....systems import checks
from ...norm.horizon import level
from ..api import anifilt
from ..cautions import SlowFilterWarning
from ..result import FilterDesign
from ..summary import is_error_zero
from .linked import LinkedEstimator
from .problem import Problem, pose
from .result import AnisotropicEstimator
from .shaping import saddle_noise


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
    Cz : matrix or list of str, optional
        The combinations of the states whose error matters, or their names; by default every state.
        Their squared errors are added, so weight the rows if their units differ.
    link : Link or list of Link, optional
        How samples are lost at random. ``rms`` then covers those losses: once the start is known,
        ``Cz x`` comes from the filter ``design``, whose gains switch with them.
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
    if link is None:
        return _settling(problem, _design(problem, a))
    switched = _design(problem, a, link=link, depth=depth)
    rms = switched.gamma * math.sqrt(problem.channels)
    shaping = _settling(problem, _design(problem, a))._shaping
    return LinkedEstimator._of(problem, shaping, switched, rms)


def _settling(problem: Problem, design: FilterDesign) -> AnisotropicEstimator:
    """The Kalman filter that settles on the design, with its guarantee computed afresh."""
    promised = design.gamma * math.sqrt(problem.channels)
    built, checked = [], []
    # Near the H-infinity limit rounding can spoil the worst noise. That of a lower level then does
    # nearly as well at the level that was asked for.
    for a in sorted({min(design.a, each * problem.channels) for each in (math.inf, 4, 2, 1)})[::-1]:
        with suppress(SolverError):
            shaping = saddle_noise(problem, design if a == design.a else _design(problem, a))
            built.append(AnisotropicEstimator._of(problem, shaping, design, promised))
            try:
                rms = built[-1]._rms_of(built[-1]._settled_step(), rounded=False)
            except InfeasibleError:  # Some gains tend to zero, or act on states that nothing shows.
                return built[-1]
            if rms <= promised * (1 + 1e-7):
                return built[-1]
            if rms < math.inf:
                checked.append(replace(built[-1], rms=rms))
            if rms <= promised * (1 + 1e-4):
                break
    if not built:
        raise SolverError("The worst noise cannot be computed. Rescale the states, or lower a.")
    best = min(checked, key=lambda estimator: estimator.rms, default=built[0])
    if not checked:
        checks.warn(
            "The steady state of this filter is too ill-conditioned to compute, so rms is "
            "confirmed only for the fixed gains of .design. Rescale the states."
        )
    elif best.rms > 1.01 * promised and not is_error_zero(design):
        checks.warn(
            f"Rounding leaves the guarantee at {best.rms:.6g}, where the fixed gains of .design "
            f"reach {promised:.6g}. Lower a, or rescale the states."
        )
    return best


def _design(problem: Problem, a: float, **options: Any) -> Any:
    """The fixed-gain design. Its slow start is no concern, since the Kalman filter has `P0`."""
    plant, ny, known = problem.plant(), problem.model.noutputs, range(problem.known)
    with warnings_as("ignore", SlowFilterWarning):
        return anifilt(plant, ny, a, known=list(known), **options)
