"""The anisotropic norm."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ...systems import checks
from ...systems.checks import Array
from ...systems.progress import progress_bar
from .horizon import analysed, level, warn_of_rounding
from .stationary import UnstableError


def anorm(sys: Any, a: Any, N: int | None = None, *, progress: bool | None = None) -> Any:
    """The anisotropic norm: the largest RMS gain over disturbances of anisotropy at most `a`.

    With ``Lambda = E[F'F]`` for the map ``F`` from the ``l`` scalar inputs to the outputs::

        norm^2 = min over q of (1 - exp((ln det(I - q Lambda) - 2 a) / l)) / q

    The determinant comes from a Riccati equation. The result is an upper bound that a lower
    bound confirms, to 1e-8 as a rule and never worse than 1e-6. A realisation in which
    rounding costs more than that brings a warning, and past 1e-3 a `SolverError`.

    Parameters
    ----------
    sys : system or matrix
        A discrete system, which may vary with time, have multiplicative noise, or switch with
        the losses of a `Link`. It starts at rest. A matrix is a static gain.
    a : float or list of float
        0 gives the H2 norm over ``sqrt(l)``, and ``inf`` the H-infinity norm.
    N : int, optional
        The last step. With it, `a` bounds the anisotropy of the whole record ``w(0..N)``.
        Without it, a system with stored steps is taken over all of them, and a time-invariant
        one on the infinite horizon, where `a` is the mean anisotropy per step.
    progress : bool, optional
        Whether to show a bar over the values of `a`; by default on a terminal, after 2 s.

    Returns
    -------
    float, or ndarray shaped as `a`
        Infinite, with a warning, for a system that is not stable on the infinite horizon.

    See Also
    --------
    worstcase, anibound, anifilt

    References
    ----------
    I. R. Belov, "Anisotropic filtering for linear discrete time-varying systems with
    multiplicative noises", 2021: Theorem 1, equations (2.12) to (2.18).

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> at.anorm((0.5, 1, 1, 0), [0, 1, float("inf")], N=10).round(4).tolist()
    [1.0825, 1.3801, 1.875]
    >>> round(at.anorm((0.5, 1, 1, 0), 0.1), 4)
    1.4729
    """
    given = checks.real_array(a, "a")
    levels = [level(value) for value in given.flat]
    system = analysed(sys, N)
    blocks, unit = _unit_output(system.blocks, system.model.nstates)
    norms = []
    with progress_bar(progress, "anorm", len(levels)) as advance:
        try:
            gram = replace(system, blocks=blocks).gram()
            warn_of_rounding(gram)
        except UnstableError:
            warnings.warn(system.instability, stacklevel=2)
            norms, levels = [math.inf] * len(levels), []
        for value in levels:
            norms.append(unit * math.sqrt(gram.optimum(value, system.tolerance).upper))
            advance()
    return np.reshape(norms, given.shape) if given.ndim else norms[0]


def _unit_output(blocks: Array, n: int) -> tuple[Array, float]:
    """Rescale an output whose square would leave the range of floats."""
    unit = float(np.abs(blocks[:, :, n:]).max())
    if unit == 0 or 1e-30 < unit < 1e30:
        return blocks, 1.0
    return np.concatenate([blocks[:, :, :n], blocks[:, :, n:] / unit], axis=2), unit


def isisometric(sys: Any, N: int | None = None, *, tol: float = 1e-7) -> bool:
    """Whether the expected output energy equals the input energy for every input.

    This is Belov's Lemma 2: ``Delta(k) = I``, and ``M(k)`` vanishes on the reachable states.

    Parameters
    ----------
    sys : system or matrix
    N : int, optional
        The last step, as in `anorm`.
    tol : float, optional
        How far ``E[F'F]`` may be from the identity, block row by block row.

    Returns
    -------
    bool

    References
    ----------
    I. R. Belov, "Anisotropic filtering for linear discrete time-varying systems with
    multiplicative noises", 2021: equations (2.10) and (2.11).

    Examples
    --------
    An all-pass system keeps energy, but not if the record ends before it has come out:

    >>> import anisotropy_toolbox as at
    >>> allpass = (0.6, 0.8, 0.8, -0.6)
    >>> at.isisometric(allpass), at.isisometric(allpass, N=5)
    (True, False)
    """
    tol = checks.scalar(tol, "tol", 0)
    system = analysed(sys, N)
    try:
        gram = system.gram()
    except UnstableError:
        return False
    if abs(gram.mean - 1) > tol:
        return False
    white = gram.response(0.0)
    n = white.nstates
    T, O = white.blocks[:, :, :n], white.blocks[:, :, n:]
    weights = T[..., n:].swapaxes(2, 3) @ white.Q[:, None] @ T + O[..., n:].swapaxes(2, 3) @ O
    M, Delta = np.split(weights.sum(axis=1), [n], axis=2)
    coupling = np.sum(M @ white.means[:, :n, :n] * M, axis=(1, 2))
    mismatch = np.abs(Delta - np.eye(system.model.ninputs)).max()
    return bool(mismatch <= tol and coupling.max() <= tol * tol)
