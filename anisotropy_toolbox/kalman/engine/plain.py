"""The filter's steps in plain NumPy, for problems that are too small to repay compilation."""

import numpy as np

from ...estimation.angles import TURN
from ...numerics.algebraic import Array
from .. import equations
from ..recursion import RUNAWAY, Belief, Outcome, Steps
from .gate import judge


def sweep(belief: Belief, steps: Steps, outcome: Outcome) -> Belief:
    """Fill `outcome`, and return the belief after the steps. No measurement may be exact.

    The unknowns ``z`` of a step are its noise, the state and the copies, with covariance ``S S'``.
    """
    mean, root, copies = belief.mean, belief.U[..., 0].T, belief.copies
    outliers, loglik = belief.outliers.copy(), belief.loglik.copy()
    n, noises, early, (_, rows, records) = steps.n, steps.noises, steps.early, steps.targets.shape
    shown, (sensors, limits, angles) = outcome.P.shape[1], steps.screen
    for k, (now, needed) in enumerate(steps.clock):
        z, S = np.vstack([np.zeros((noises, records)), mean]), np.eye(noises + len(mean))
        S[noises:, noises:] = root
        arguments = _arguments(noises, n, now, steps.sources[k], copies)
        system = steps.systems[steps.which[k]] @ arguments
        targets = steps.targets[k]
        sensor = sensors[k]

        *corrected, whitened, deviations = _correct(z, S, system, targets[:early], angles[sensor])
        innovation, used = targets[:early] - system[:early] @ z, np.isfinite(deviations).sum()
        if used:
            outside = np.nansum(whitened[:, 0] ** 2) > limits[sensor, used]
            outliers[sensor], outcome.rejected[k] = judge(outliers[sensor], outside)
        if not outcome.rejected[k]:
            z, S = corrected
            loglik += equations.log_likelihood(whitened.T, deviations)
        states = arguments[noises : noises + steps.states]
        outcome.values[k] = np.vstack([states @ z, system[rows + n :] @ z, innovation, whitened])
        outcome.P[k, ..., 0] = (factor := states[:shown] @ S) @ factor.T
        z, S, *_ = _correct(z, S, system[early:], targets[early:], np.zeros(rows, dtype=bool))

        copies = np.vstack([[now, np.nan if now in copies[:1, 0] else needed], copies])
        kept = copies[:, 1] > (-np.inf if np.isnan(needed) else now)
        following = np.vstack([system[rows : rows + n], np.eye(len(z))[noises:][kept.repeat(n)]])
        mean, root = equations.predict(z, S, following, following[:, :0])
        mean[:n] += steps.drives[k] if len(steps.drives) else 0
        copies = copies[kept]
    return Belief(mean, root.T[..., None], copies, outliers, loglik)


def _arguments(noises: int, n: int, now: float, sources: Array, copies: Array) -> Array:
    """The matrix that picks a step's arguments from its unknowns."""
    instants = np.append(now, copies[:, 0])
    unit = np.eye(noises + n * len(instants))
    blocks = unit[noises:].reshape(len(instants), n, -1)[::-1]
    past = [blocks[np.abs(instants[::-1] - s).argmin()] * ~np.isnan(s) for s in sources]
    return np.vstack([unit[: noises + n], *past])


def _correct(z: Array, S: Array, system: Array, targets: Array, angles: Array) -> tuple[Array, ...]:
    """`z` and `S` after each target in turn, the whitened innovations and their deviations."""
    whitened, deviations = np.full(targets.shape, np.nan), np.full(len(targets), np.nan)
    for row in np.flatnonzero(~np.isnan(targets[:, 0])):
        if angles[row]:
            targets[row] -= TURN * np.rint((targets[row] - system[row] @ z) / TURN)
        innovation = targets[row] - system[row] @ z
        unit = equations.condition(np.zeros(len(z)), np.ones(1), S, system[row : row + 1] @ S)
        change = np.outer(unit.x, innovation)
        z, S, deviations[row] = z + change, unit.S, unit.deviations[0]
        left = np.linalg.norm(S, axis=1, keepdims=True)
        z[(left > 0) & (np.abs(change) > RUNAWAY * (left + np.abs(z)))] = np.nan
        whitened[row] = innovation / deviations[row]
    return z, S, whitened, deviations
