"""The gains with the least mean squared error under white noise, and links that are too poor."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ....errors import InfeasibleError, SolverError
from ....numerics.algebraic import eigenvalues
from ....numerics.tolerances import UNIT_CIRCLE
from ....systems.checks import Array
from ....systems.losses.chain import LossChain, sum_by
from ....systems.losses.link import Link
from ...norm.stationary import UnstableError
from ...norm.switched import covariance_equations
from .equations import covariance, error_matrices, kalman_gains

_LARGEST_VARIANCE = 1e9
"""Beside an error this large, unit noise has no say in the gains."""


def least_squares_gains(
    plant: Array, n: int, chain: LossChain, delayed: bool
) -> tuple[Array, bool] | None:
    """Solve the coupled Riccati equations by Newton's method, and say whether it converged.

    Each step finds the covariances of the present gains, and takes the Kalman gains for those.
    Where a mode covers several histories, that gives good gains but not the best. The result is
    None if no gains are found that keep the error stable.
    """
    start = _stabilizing_gains(plant, n, chain)
    if start is None:
        return None
    best = gains = np.pad(start, ((0, 0), (0, len(plant) - n - chain.ny), (0, 0)))
    variances = np.full((len(chain.transitions.stationary), n), np.inf)
    with suppress(UnstableError, SolverError):
        for _ in range(60):
            P = error_covariances(plant, n, chain, gains)
            previous, variances = variances, np.einsum("cii->ci", P)
            if variances.sum() > previous.sum() * (1 + 1e-6):
                break
            best, gains = gains, kalman_gains(plant, _by_mode(chain, P), chain.received, gains)
            if delayed:
                gains[:, n:] = 0
            floor = 1e-8 * variances.max(initial=0) + 1e-16
            if (previous - variances <= 1e-9 * (variances + floor)).all():
                return gains, chain.is_observed
    return best, False


def error_covariances(plant: Array, n: int, chain: LossChain, gains: Array) -> Array:
    """The steady covariance of the state's error under white noise, for each history of losses."""
    steps = chain.transitions
    S = error_matrices(plant[np.r_[:n, -chain.ny : 0]], gains[chain.modes[-1], :n])
    noise = steps.into(steps.backward[:, None, None] * S[:, :, n:] @ S[:, :, n:].mT)
    return covariance_equations(steps, S[:, :, :n]).solve(noise)


def _by_mode(chain: LossChain, P: Array) -> Array:
    """The mean covariance in each mode. One that the links never reach gets the overall mean."""
    steps, modes = chain.transitions, chain.modes[-1]
    probabilities = np.bincount(modes, steps.weight, chain.nmodes)
    weighted = (steps.weight / probabilities[modes])[:, None, None] * P[steps.source]
    means = sum_by(modes, weighted, chain.nmodes)
    means[probabilities == 0] = np.tensordot(steps.stationary, P, 1)
    return means


def _stabilizing_gains(plant: Array, n: int, chain: LossChain) -> Array | None:
    """Gains ``H`` that make the error mean-square stable, or None if none are found.

    They come from the Riccati recursion with unit noise on every state and sensor, which
    converges exactly when there are any.
    """
    ny, steps, modes = chain.ny, chain.transitions, chain.modes[-1]
    noisy = np.hstack([plant[np.r_[:n, -ny:0], :n], np.eye(n + ny)])
    P, diverging = np.zeros((len(steps.stationary), n, n)), 0
    most = 1024 if _grows(plant, n) else 16384
    for k in range(1, max(64, min(most, int(2e7 / (len(modes) * (n + ny) ** 2)))) + 1):
        gains = kalman_gains(noisy, _by_mode(chain, P), chain.received)
        S = error_matrices(noisy, gains[modes])
        if k >= 4 and k & (k - 1) == 0:
            with suppress(UnstableError, SolverError):
                covariance_equations(steps, S[:, :, :n])
                return gains
            if diverging > max(30, k // 2):
                break
        P = steps.into(steps.backward[:, None, None] * covariance(S, P[steps.source]))
        if (size := P.max(initial=0)) > _LARGEST_VARIANCE:
            P, diverging = P * (_LARGEST_VARIANCE / size), diverging + 1
    return None


def _grows(plant: Array, n: int) -> bool:
    """Whether a mode grows exponentially. Rounding scatters a repeated pole at 1 a little."""
    return bool(np.abs(eigenvalues(plant[:n, :n])).max(initial=0) > 1 + math.sqrt(UNIT_CIRCLE))


def too_poor(plant: Array, n: int, chain: LossChain) -> Exception:
    """The error that says which better links would do."""

    def suffices(links: tuple[Link, ...], depth: int = chain.depth) -> bool:
        return _stabilizing_gains(plant, n, LossChain(links, chain.ny, depth)) is not None

    given = _described(chain.links)
    problem = f"link is too poor: with {given} no gains keep the error mean-square stable."
    if not chain.is_observed and suffices(chain.links, 1):
        return InfeasibleError(f"{problem[:-1]} at depth = 0. Raise depth.")
    for improve, sentence in _REMEDIES:

        def improved(part: float, improve: Remedy = improve) -> tuple[Link, ...]:
            return tuple(improve(link, part) for link in chain.links)

        if part := _largest(lambda part: suffices(improved(part))):
            links = improved(part)
            if len(links) > 1:
                sentence = "With all links improved alike, the limit is about {links}."
            remedy = sentence.format(p=_digits(links[0].p), links=_described(links))
            return InfeasibleError(f"{problem} {remedy}")
    return SolverError(
        "No gains were found that keep the error stable, even with almost no losses: the plant is "
        "nearly undetectable, or very unstable. Add a sensor, or sample faster."
    )


def _fewer_losses(link: Link, part: float) -> Link:
    return replace(link, p=1 - part * (1 - link.p))


def _shorter_runs(link: Link, part: float) -> Link:
    """It also loses less, where runs that short could not add up to its losses."""
    burst = 1 + part * ((link.burst or 1 / link.p) - 1)
    return replace(link, p=max(link.p, 1 / (1 + burst)), burst=burst)


Remedy = Callable[[Link, float], Link]
"""From a link to one that keeps only a part of what makes it poor."""

_REMEDIES: tuple[tuple[Remedy, str], ...] = (
    (_fewer_losses, "The least p that would do is just above {p}."),
    (_shorter_runs, "No p would do with runs of losses that long; the limit is about {links}."),
    (
        lambda link, part: _shorter_runs(_fewer_losses(link, part), part),
        "It needs both fewer losses and shorter runs of them; the limit is about {links}.",
    ),
)


def _largest(suffices: Callable[[float], bool]) -> float | None:
    """The largest number in (0, 1) that suffices, to four digits, or None."""
    low, high = 1e-4, 1.0
    if not suffices(low):
        return None
    while high - low > 4e-5 * high:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if suffices(middle) else (low, middle)
    return low


def _described(links: tuple[Link, ...]) -> str:
    bursts = ["" if link.burst is None else f", burst={_digits(link.burst)}" for link in links]
    pairs = zip(links, bursts, strict=True)
    return ", ".join(f"Link(p={_digits(link.p)}{burst})" for link, burst in pairs)


def _digits(value: float) -> str:
    """Four digits, or more for a number so near 1 that those would not tell it from 1."""
    return f"{value:.{4 if abs(value - 1) > 0.01 else 6}g}"
