"""The anisotropy of a Gaussian vector, and the mean anisotropy of filtered white noise."""

import math
from typing import Any

import numpy as np
from control import ControlArgument, ControlDimension
from scipy import linalg
from scipy.special import logsumexp

from ..._guards import guarded
from ...errors import SolverError
from ...numerics.algebraic import is_stable, lyapunov, state_scales
from ...systems import checks
from ...systems.checks import Array
from ...systems.convert import as_model

MAX_STATES = 1000
_EPS = np.finfo(float).eps
# Points of the unit circle at which no filter has a reason to lose rank.
_PROBES = np.exp(1j * np.array([0.0137, 0.731, 1.877, 2.953]))


def anisotropy(cov: Any, mean: Any = None) -> float:
    """The anisotropy of a Gaussian vector: how far it is from white noise, in nats.

    For ``m`` entries it is ``-1/2 ln det(m cov / (tr cov + |mean|^2))``, the least relative
    entropy to a Gaussian vector of mean zero and covariance ``lambda I``.

    Parameters
    ----------
    cov : array_like, shape (m, m)
        The covariance about the mean. For a record over steps ``0..N``, that of all its
        samples stacked, which gives the `a` that goes with ``N``.
    mean : array_like, shape (m,), optional
        Zero by default.

    Returns
    -------
    float
        Zero for a multiple of the identity and no mean; ``inf`` for a singular covariance.

    See Also
    --------
    meananisotropy, estanisotropy

    References
    ----------
    I. R. Belov, "Anisotropic filtering for linear discrete time-varying systems with multiplicative
    noises", thesis, 2021, equation (1.9), whose factor -m/2 should be -1/2.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> round(at.anisotropy([[1, 0], [0, 4]]), 6)
    0.223144
    >>> at.anisotropy([[1, 1], [1, 1]])
    inf
    """
    cov = checks.covariance(cov, "cov")
    m = len(cov)
    if m == 0:
        raise ControlDimension("cov must have at least one row; got an empty matrix.")
    mean = np.zeros(m) if mean is None else checks.vector(mean, "mean", m)
    if np.diag(cov).min() <= 0:
        return math.inf
    # The correlation matrix tells a singular covariance from one with unequal variances.
    spread = np.sqrt(np.diag(cov))
    eigenvalues = np.linalg.eigvalsh(cov / spread[:, None] / spread)
    if eigenvalues[0] <= 4 * _EPS * math.sqrt(m) * eigenvalues[-1]:
        return math.inf
    return from_spreads(spread, np.log(eigenvalues).sum(), mean)


def from_spreads(spread: Array, logdet: float, mean: Any = ()) -> float:
    """``-1/2 ln det(m S / (|spread|^2 + |mean|^2))``, in logarithms so that nothing overflows.

    `logdet` is ``ln det S`` after each channel has been divided by its `spread`.
    """
    m = len(spread)
    sizes = np.abs(np.concatenate([spread, mean]))
    logs = 2 * (np.log(sizes[sizes > 0]) - np.log(spread[0]))
    return max(0.0, float(m * logsumexp(logs, b=1 / m) - logs[:m].sum() - logdet) / 2)


def meananisotropy(sys: Any) -> float:
    """The mean anisotropy, per step, of unit Gaussian white noise passed through `sys`.

    With ``p`` outputs and the spectral density ``S = G G*``, it is the average over frequency
    of ``-1/2 ln det(p S / ||G||_2^2)``.

    Parameters
    ----------
    sys : system
        A stable, time-invariant, discrete shaping filter of at most 1000 states, without
        multiplicative noise. It may have delays, zeros anywhere, and any number of inputs.

    Returns
    -------
    float
        Zero for an all-pass filter. ``inf`` if the spectral density is singular, as it is
        with more outputs than inputs.

    See Also
    --------
    anisotropy, estanisotropy

    Examples
    --------
    >>> import control, anisotropy_toolbox as at
    >>> round(at.meananisotropy(control.tf(1, [1, -0.5], True)), 6)
    0.143841
    """
    A, B, C, D = _shaping_filter(sys)
    if len(D) > D.shape[1] or not np.hstack([C, D]).any(axis=1).all():
        return math.inf
    with guarded("for the mean anisotropy of sys"):
        A, B, C, D, gains = _scaled(A, B, C, D)
        if _is_rank_deficient(A, B, C, D):
            return math.inf
        spread = _output_spreads(A, B, C, D)
        C, D = C / spread[:, None], D / spread[:, None]
        return from_spreads(gains * spread, _mean_logdet_spectrum(A, B, C, D))


def _shaping_filter(sys: Any) -> tuple[Array, Array, Array, Array]:
    model = as_model(sys)
    if not model.is_constant or model.is_noisy:
        kind = "has multiplicative noise" if model.is_noisy else "varies with time"
        raise ControlArgument(
            f"sys must be a time-invariant filter without multiplicative noise; this one {kind}. "
            "Use anisotropy on the covariance of its output, or estanisotropy on a record."
        )
    if model.noutputs == 0:
        raise ControlDimension("sys must have at least one output; got none.")
    if max(model.nstates, model.ninputs, model.noutputs) > MAX_STATES:
        raise ControlArgument(
            f"sys must have at most {MAX_STATES} states, inputs and outputs; got {model.nstates}, "
            f"{model.ninputs} and {model.noutputs}. Reduce the model."
        )
    A, B, C, D = model.matrices()
    if not is_stable(A, discrete=True, margin=8 * _EPS):
        raise ControlArgument(
            "sys must be stable, or its output has no steady state; it has a pole of modulus "
            f"{np.abs(np.linalg.eigvals(A)).max():.6g}. Move its poles inside the unit circle."
        )
    return A, B, C, D


def _scaled(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The filter with balanced states and outputs of size 1, and what they were divided by."""
    gains = np.ones(len(D))
    for _ in range(3):
        reach = np.abs(np.vstack([B, D])).max() or 1.0  # a common factor changes nothing
        B, D = B / reach, D / reach
        sizes = np.abs(np.hstack([C, D])).max(axis=1)
        C, D, gains = C / sizes[:, None], D / sizes[:, None], gains * sizes
        scales = state_scales(A, B, C)
        A, B, C = A * scales / scales[:, None], B / scales[:, None], C * scales
    return A, B, C, D, gains


def _output_spreads(A: Array, B: Array, C: Array, D: Array) -> Array:
    """The standard deviation of each output, checked against the observability Gramian."""
    P, Q = lyapunov(A, B @ B.T, discrete=True), lyapunov(A.T, C.T @ C, discrete=True)
    direct = np.sum(D**2, axis=1)
    variances = np.sum(C @ P * C, axis=1) + direct
    dual = np.sum(Q @ B * B) + direct.sum()
    if not (variances.min() > 0 and abs(variances.sum() - dual) <= 1e-6 * dual):
        raise SolverError(
            "The output variance of sys is lost in rounding. Give a better conditioned "
            "realization, such as second-order sections in series, not one long polynomial."
        )
    return np.sqrt(variances)


def _responses(A: Array, B: Array, C: Array, D: Array) -> Array:
    """The frequency response at the probes, with zeros where only rounding error is left."""
    states = np.array([np.linalg.solve(z * np.eye(len(A)) - A, B) for z in _PROBES])
    G = C @ states + D
    return np.where(np.abs(G) > 64 * _EPS * (np.abs(C) @ np.abs(states) + np.abs(D)), G, 0)


def _is_rank_deficient(A: Array, B: Array, C: Array, D: Array) -> bool:
    """Whether the outputs are dependent at every frequency, whatever the signals' units."""
    G = _responses(A, B, C, D)
    for axis in (2, 1):
        sizes = np.abs(G).max(axis=axis, keepdims=True)
        G = G / np.where(sizes > 0, sizes, 1)
    return bool(np.linalg.svd(G, compute_uv=False)[:, -1].max() <= 1e-12)


def _mean_logdet_spectrum(A: Array, B: Array, C: Array, D: Array) -> float:
    """The average of ``ln det(G G*)`` over the unit circle.

    The determinant of each pencil is ``det G``, or ``det(G G*)``, times characteristic
    polynomials of the stable `A`, whose logarithms average to zero. Unlike a spectral
    factorisation by a Riccati equation, this allows zeros on the circle.
    """
    n, (p, m) = len(A), D.shape
    if p == m:
        reach = np.abs(np.vstack([B, D])).max(axis=0)
        M, E = np.block([[A, B / reach], [C, D / reach]]), np.diag([1.0] * n + [0.0] * p)
        return 2 * (_mean_logdet(M, E) + float(np.log(reach).sum()))
    # The unknowns: the state of G, the state of G*, and the output and input of G*.
    x, adjoint, w, v = slice(n), slice(n, 2 * n), slice(2 * n, 2 * n + m), slice(2 * n + m, None)
    M, E = np.zeros((2, 2 * n + m + p, 2 * n + m + p))
    M[x, x], M[x, w], E[x, x] = A, B, np.eye(n)
    M[adjoint, adjoint], E[adjoint, adjoint], E[adjoint, v] = np.eye(n), A.T, C.T
    M[w, adjoint], M[w, w], M[w, v] = B.T, -np.eye(m), D.T
    M[v, x], M[v, w] = C, D
    return _mean_logdet(M, E)


def _mean_logdet(M: Array, E: Array) -> float:
    """The average of ``ln |det(M - z E)|`` over the unit circle, by Jensen's formula."""
    alpha, beta = linalg.eigvals(M, E, homogeneous_eigvals=True)
    # The product of the alpha - z beta must be the determinant; test it where that is largest.
    factored = np.log(np.abs(alpha - _PROBES[:, None] * beta)).sum(axis=1)
    direct = np.linalg.slogdet(M - _PROBES[factored.argmax()] * E)[1]
    if not abs(factored.max() - direct) <= 1e-6:
        raise SolverError(
            "The zeros of sys could not be found accurately. Give a minimal, better scaled "
            "realization."
        )
    return float(np.log(np.maximum(np.abs(alpha), np.abs(beta))).sum())
