"""The choice among the plain recursion and the compiled ones."""

import numpy as np

from ...numerics.warmup import use_kernels
from ..recursion import Belief, Outcome, Steps
from . import plain

MANY = 32
"""From this many records on, they are filtered side by side in the entries of SIMD vectors."""


def wants_kernels(steps: float, rows: int, size: int) -> bool:
    """Whether to compile for this many steps, with `rows` measurements and `size` unknowns."""
    return use_kernels("kalman", steps * (1 + rows) * (1e-4 + 2e-10 * size**3))


def recurse(
    belief: Belief, steps: Steps, outcome: Outcome, compiled: bool = True, fast: bool = True
) -> Belief:
    """Fill `outcome`, and return the belief after the steps.

    With `fast`, the kernels for many records and for well-conditioned steps take what they can.
    """
    if belief.U.shape[2] == 1 and not (compiled or steps.exact):
        return plain.sweep(belief, steps, outcome)
    _, limits, angles = steps.screen
    special = steps.sources.size or steps.exact or angles.any() or np.isfinite(limits).any()
    if special or not fast:
        return _general(belief, steps, outcome)
    if steps.targets.shape[2] >= MANY:
        from . import records_kernel

        return records_kernel.sweep(belief, steps, outcome) or _general(belief, steps, outcome)
    if len(steps.systems) > 1 + len(steps.which) // 8:  # preparing them would cost the gain
        return _general(belief, steps, outcome)
    from . import cholesky_kernel

    start, count, wait = 0, len(steps.which), 8
    while start < count:
        belief, done = cholesky_kernel.sweep(belief, *_part(steps, outcome, slice(start, count)))
        if (start := start + done) < count:
            belief = _general(belief, *_part(steps, outcome, slice(start, start + wait)))
            start, wait = start + wait, 8 * wait
    return belief


def _part(steps: Steps, outcome: Outcome, span: slice) -> tuple[Steps, Outcome]:
    which, targets, drives, clock, sources = (part[span] for part in steps[1:6])
    screen = steps.screen._replace(sensor=steps.screen.sensor[span])
    parts = which, targets, drives, clock, sources, steps.early, steps.states, steps.exact, screen
    return Steps(steps.systems, *parts), Outcome(*(part[span] for part in outcome))


def _general(belief: Belief, steps: Steps, outcome: Outcome) -> Belief:
    """The general kernel, for one record at a time unless they share their covariance."""
    from . import kernel

    if belief.U.shape[2] == 1:
        return kernel.sweep(belief, steps, outcome)
    found = []
    for r in range(belief.U.shape[2]):
        own = slice(r, r + 1)
        one = steps._replace(targets=steps.targets[..., own], drives=steps.drives[..., own])
        part = Outcome.of(one, outcome.P.shape[1], 1)
        start = Belief(belief.mean[:, own], belief.U[..., own], *belief[2:4], belief.loglik[own])
        found.append(kernel.sweep(start, one, part))
        outcome.values[..., own], outcome.P[..., own] = part[:2]
    mean, U, _, _, loglik = (np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True))
    return belief._replace(mean=mean, U=U, loglik=loglik)
