"""The choice among the plain recursion and the compiled ones."""

import numpy as np

from ...numerics.warmup import use_kernels
from ..recursion import RUNAWAY, Belief, Outcome, Steps
from . import plain

MANY = 16
"""From this many records on, they are filtered side by side in the entries of SIMD vectors."""


def wants_kernels(steps: float, rows: int, size: int) -> bool:
    """Whether to compile for this many steps, with `rows` measurements and `size` unknowns."""
    return use_kernels("kalman", steps * (1 + rows) * (1e-4 + 2e-10 * size**3))


def _is_simple(steps: Steps) -> bool:
    """Whether the kernel for many records can take these steps."""
    _, limits, angles = steps.screen
    special = steps.sources.size or steps.exact or angles.any() or np.isfinite(limits).any()
    return steps.targets.shape[2] >= MANY and not special


def recurse(
    belief: Belief, steps: Steps, outcome: Outcome, compiled: bool = True, side_by_side: bool = True
) -> Belief:
    """Fill `outcome`, and return the belief after the steps.

    The kernel for many records is worth compiling only if they are to be run `side_by_side`.
    """
    shared = belief.U.shape[2] == 1
    if shared and not (compiled or steps.exact):
        return plain.sweep(belief, steps, outcome)
    if side_by_side and _is_simple(steps) and not len(belief.copies):
        from . import records_kernel

        after = records_kernel.sweep(belief, steps, outcome)
        if not _may_lose_digits(steps, outcome):
            return after
    from . import kernel

    if shared:
        return kernel.sweep(belief, steps, outcome)
    found = []
    for r in np.arange(belief.U.shape[2])[:, None]:
        one = steps._replace(targets=steps.targets[..., r], drives=steps.drives[..., r])
        part = Outcome.empty(len(one.which), outcome.values.shape[1], outcome.P.shape[1], 1, 1)
        start = Belief(belief.mean[:, r], belief.U[..., r], *belief[2:4], belief.loglik[r])
        found.append(kernel.sweep(start, one, part))
        outcome.values[..., r], outcome.P[..., r] = part[:2]
    mean, U, _, _, loglik = (np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True))
    return belief._replace(mean=mean, U=U, loglik=loglik)


def _may_lose_digits(steps: Steps, outcome: Outcome) -> bool:
    """Whether a prediction is so far off that the general kernel must check what is left of it."""
    early, width = steps.early, outcome.values.shape[1]
    innovation = outcome.values[:, width - 2 * early : width - early]
    noise = np.linalg.norm(steps.systems[:, :early, : steps.noises], axis=2)
    largest = max(
        np.fmax.reduce(innovation, None, initial=0), -np.fmin.reduce(innovation, None, initial=0)
    )
    return bool(largest > RUNAWAY / 100 * noise[noise > 0].min(initial=np.inf))
