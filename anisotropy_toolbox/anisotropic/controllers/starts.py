"""Where a descent starts, and the choice among the controllers that the starts lead to."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from operator import itemgetter

import numpy as np
from scipy.linalg import block_diag

from ..._guards import guarded
from ...errors import InfeasibleError, SolverError
from ...numerics.algebraic import lyapunov
from ...numerics.covariances import square_root
from ...numerics.tolerances import CANCELLATION
from ...systems.checks import Array
from ...systems.model import split
from .descent import Family
from .optimal import Best, Norm
from .problem import Problem

_RANDOM_STARTS = 3


def descended_controller(
    problem: Problem,
    order: int,
    K0: Array | None,
    full: Best,
    norm: Norm,
    maxiter: int | None,
    advance: Callable[[], object],
) -> tuple[Array, float]:
    """The best controller found and its norm; `full` is the best one for the mean plant.

    Each start gets a short descent, and the best of them the rest of the evaluations.
    """
    family, rng = Family.of(problem, order, advance), np.random.default_rng(0)
    budget = _affordable_evaluations(family) if maxiter is None else maxiter
    floor, least_radius = full.lower * (1 + 1e-6), math.inf
    found: list[tuple[Array, float]] = []

    def descend(K: Array, evaluations: int) -> None:
        """Keep the result with its confirmed norm; or the start, if rounding misled the descent."""
        point = family.descend(K, evaluations, floor)
        pairs = [(point.theta, norm(point.theta))]
        if not pairs[0][1] <= math.sqrt(point.value) * (1 + 1e-4):
            pairs.append((K, norm(K)))
        if (pair := min(pairs, key=itemgetter(1)))[1] < math.inf:
            found.append(pair)

    for K in _starts(family, K0, full, budget, rng):
        K, radius = family.stabilize(K, max(10, min(40, budget // 20)))
        least_radius = min(least_radius, radius)
        if radius < 1:
            descend(K, budget // 8)
        if found and (K0 is not None or len(found) >= 4 or found[-1][1] <= floor):
            break
    if found:
        descend(min(found, key=itemgetter(1))[0], budget - len(found) * budget // 8)
        return min(found, key=itemgetter(1))
    if least_radius < 1:
        raise SolverError(
            "The closed loop is too ill-conditioned for its norm to be confirmed. Rescale P, or "
            "give another K0."
        )
    kind = f"controller of order {order}" if order else "static gain"
    sense, remedy = "", "Raise order"
    if len(problem.blocks) > 1:
        sense, remedy = " in mean square", "Lessen the multiplicative noise or the dropouts"
        remedy += ", raise order" if order < problem.n else ""
    raise InfeasibleError(
        f"No {kind} was found that stabilises P{sense}: with the best, the state grows by the "
        f"factor {least_radius:.6g} a step. {remedy}, or give a stabilising K0."
    )


def _affordable_evaluations(family: Family) -> int:
    """A budget that depends on the sizes alone, so that a design does not depend on the clock."""
    work = (family.base.shape[3] + 6) ** 3 * (1 if family.base.shape[1] == 1 else 5)
    return int(np.clip(4e8 / work, 40, 1200))


def _starts(
    family: Family, K0: Array | None, full: Best, budget: int, rng: np.random.Generator
) -> Iterator[Array]:
    """The user's start, the best controller cut down, a static gain, and then random ones."""
    problem, order = family.problem, family.loop.order
    if K0 is not None:
        yield _padded(K0, problem, order, rng)
    if full.controller is not None and order >= problem.n:
        yield _padded(full.controller.K, problem, order, rng)
    elif full.controller is not None:
        yield from _reductions(
            Family.of(problem, problem.n, family.advance), full.controller.K, order
        )
    gain = np.zeros((problem.nu, problem.ny))
    if order:
        static = Family.of(problem, 0, family.advance)
        gain = static.descend(static.stabilize(gain, 10)[0], budget // 8, 0.0).theta
    yield _padded(gain, problem, order, rng)
    for size in np.geomspace(0.1, 3, _RANDOM_STARTS):
        K = size * rng.normal(size=(order + problem.nu, order + problem.ny))
        K[:order, :order] = np.diag(rng.uniform(0, 1, order))
        yield K


def _padded(K: Array, problem: Problem, order: int, rng: np.random.Generator) -> Array:
    """With further states that read ``y`` at the plant's speeds, but do not yet reach ``u``."""
    n, given = problem.n, len(K) - problem.nu
    added = np.arange(given, order)
    radii = np.clip(np.abs(np.linalg.eigvals(problem.blocks[0, :n, :n])), 0.1, 0.999) if n else 0.5
    poles = np.quantile(radii, rng.uniform(size=len(added))) ** rng.uniform(1, 2, len(added))
    K = np.insert(np.insert(K, [given] * len(added), 0, axis=0), [given] * len(added), 0, axis=1)
    K[added, added] = poles
    K[added, order:] = np.sqrt(1 - poles**2)[:, None] * rng.normal(size=(len(added), problem.ny))
    return K


def _reductions(family: Family, K: Array, order: int) -> list[Array]:
    """Controllers with the states of `K` that matter most in the loop (closed-loop balancing).

    The other states are replaced by their regression on those and on ``y``, by their steady
    values, or by zero.
    """
    n, ny, nu, found = family.loop.n, family.loop.ny, family.loop.nu, []
    with suppress(SolverError), guarded("for a reduced controller"):
        A, B, C, _ = split(family.blocks(K)[0, 0], 2 * n)
        P, Q = lyapunov(A, B @ B.T, True), lyapunov(A.T, C.T @ C, True)
        reached, seen = square_root(P[n:, n:]), square_root(Q[n:, n:])
        left, values, right = np.linalg.svd(seen.T @ reached)
        sizes = np.sqrt(values[:order] + CANCELLATION * values[0])
        keep, lift = (seen @ left[:, :order] / sizes).T, reached @ right[:order].T / sizes
        written, read = block_diag(keep, np.eye(nu)) @ K, block_diag(keep, np.eye(ny))
        signals = family.read[0, 0] @ block_diag(square_root(P), np.eye(B.shape[1]))
        found.append(np.linalg.lstsq((read @ signals).T, (written @ signals).T)[0].T)
        truncated, rest = block_diag(lift, np.eye(ny)), np.eye(n) - lift @ keep
        settled = np.linalg.solve(np.eye(n) - rest @ K[:n, :n], rest @ K[:n] @ truncated)
        found += [written @ truncated + written[:, :n] @ settled, written @ truncated]
    return [K for K in found if np.isfinite(K).all()]
