"""Cut intervals into pieces on which collocation is accurate."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...errors import SolverError
from ...numerics.algebraic import Array
from ...numerics.tableaux import interpolation
from .intervals import NODES, STAGES, Flow, hamiltonian

CONSTANT_LIMIT, VARYING_LIMIT = 2_000_000, 100_000
"""How many pieces may be added to a record, beyond those in proportion to its length."""

_REACH = 1.5  # over this many time constants, a piece errs by 3e-11
_ENDS = np.array([1e-10, 1 - 1e-10])  # just inside, since a matrix may jump at the end itself
_EXTRAPOLATE = interpolation(NODES, _ENDS)


class Pieces(NamedTuple):
    """The interval that owns each piece, the piece's offset in it, and its length."""

    owner: Array
    offset: Array
    length: Array


def constant_mesh(growth: float, lengths: Array) -> Pieces:
    """Whole intervals, unless an unstable mode would grow enough over one to cost digits."""
    counts = np.maximum(1, np.ceil(growth * lengths / 4))
    if counts.sum() > len(lengths) + CONSTANT_LIMIT:
        raise SolverError(
            f"sys has an unstable mode of rate {growth:.3g}, which needs more than "
            f"{CONSTANT_LIMIT} internal steps over this record. Shorten t."
        )
    owner = np.repeat(np.arange(len(lengths)), counts.astype(int))
    length = (lengths / counts)[owner]
    return Pieces(owner, (np.arange(len(owner)) - np.searchsorted(owner, owner)) * length, length)


def varying_mesh(
    flow_at: Callable[[Array], Flow], starts: Array, lengths: Array, batch: int
) -> Pieces:
    """Bisect until the matrices are polynomials, then grade each span to its fast modes.

    `flow_at` takes instants of any shape, for `batch` spans at a time.
    """
    pending = [Pieces(np.arange(len(starts)), np.zeros(len(starts)), lengths)]
    done: list[Pieces] = []
    allowance = VARYING_LIMIT + 100 * len(starts)
    bisections = VARYING_LIMIT // 5 + 100 * len(starts)
    while pending:
        spans = pending.pop()
        if len(spans.owner) > batch:
            pending.append(Pieces(*(part[batch:] for part in spans)))
        owner, offset, length = (part[:batch] for part in spans)
        begin = starts[owner] + offset
        flow = flow_at(begin[:, None] + length[:, None] * np.concatenate([NODES, _ENDS]))
        smooth = _misfit(flow, begin, length) * np.minimum(1, 1e3 * length / lengths[owner]) < 1e-7
        if not smooth.all():
            half, first = length[~smooth] / 2, offset[~smooth]
            both = np.concatenate([first, first + half])
            pending.append(Pieces(np.tile(owner[~smooth], 2), both, np.tile(half, 2)))
            bisections -= len(half)
        modes = _modes(Flow(*(M[:, [-2, STAGES // 2, -1]] for M in flow)))
        slow = np.abs(modes).max(axis=1) * length <= _REACH
        done.append(Pieces(owner[smooth & slow], offset[smooth & slow], length[smooth & slow]))
        for k in np.flatnonzero(smooth & ~slow):
            steps = _graded(modes[k], length[k], allowance)
            allowance -= len(steps)
            done.append(
                Pieces(np.full(len(steps), owner[k]), np.full(len(steps), offset[k]), steps)
            )
            if allowance < 0:
                break
        if min(allowance, bisections) < 0:
            raise SolverError(
                f"The time-varying plant needs too many internal steps near t = {begin[0]:g}: its "
                "matrices are rough, or it has a fast mode that does not decay. Give smooth "
                "functions of time, or more instants in t."
            )
    # The pieces of a span share its offset until they are sorted, as rounding may merge theirs.
    owner, offset, length = map(np.concatenate, zip(*done, strict=True))
    order = np.lexsort((offset, owner))
    owner, length = owner[order], length[order]
    fraction = length / lengths[owner]
    before = np.cumsum(fraction) - fraction
    return Pieces(owner, (before - before[np.searchsorted(owner, owner)]) * lengths[owner], length)


def _misfit(flow: Flow, begin: Array, length: Array) -> Array:
    """How far, relatively, the polynomial through a span's nodes misses the span's ends."""
    A, B, G, H, D, F = flow
    jitter = (100 * np.spacing(np.abs(begin) + length) / length)[:, None, None]
    worst = np.zeros(len(begin))
    for M in (A, B, H, D, G @ G.mT, G @ F.mT, F @ F.mT):
        values = M.reshape(*M.shape[:2], -1)
        sizes = np.abs(values).max(axis=1, keepdims=True)
        rounding = 1e-14 * sizes.max(axis=2, keepdims=True, initial=0)
        rounding = rounding + jitter * np.ptp(values, axis=1, keepdims=True)
        miss = np.abs(_EXTRAPOLATE @ values[:, :STAGES] - values[:, STAGES:]) - rounding
        worst = np.maximum(worst, (miss / np.where(sizes > 0, sizes, 1)).max((1, 2), initial=0))
    return worst


def _modes(flow: Flow) -> Array:
    """The filter's modes in each span. Growing modes of the plant count as undamped ones."""
    matrix, n = hamiltonian(flow), flow.A.shape[-1]
    poles = np.linalg.eigvals(matrix[..., :n, :n])
    modes = np.concatenate([np.linalg.eigvals(matrix), 1j * np.maximum(poles.real, 0)], axis=-1)
    return modes.reshape(len(modes), -1)


def _graded(modes: Array, length: float, limit: int) -> Array:
    """Steps that resolve each mode near both ends, and lengthen as it dies away from them."""
    modes = modes[np.abs(modes) * length > _REACH]
    shortest, relief = _REACH / np.abs(modes), np.abs(modes.real) / (2 * STAGES + 1)
    if length > (limit + 1) * (shortest * np.exp(np.minimum(relief * length / 2, 100))).min():
        return np.zeros(limit + 1)
    steps: list[float] = []
    covered = 0.0
    while 2 * len(steps) <= limit:
        step = (shortest * np.exp(np.minimum(relief * covered, 100))).min()
        if covered + step >= length / 2:
            steps.append(length / 2 - covered)
            break
        steps.append(step)
        covered += step
    return np.array(steps + steps[::-1])
