"""Anisotropic filters by linear matrix inequalities (Belov's Theorems 5 and 6, corrected)."""

import os
from dataclasses import dataclass

import numpy as np
from control import ControlArgument

from ..._guards import guarded
from ...numerics import sdp
from ...numerics.algebraic import Array
from . import scaling
from .attempts import Settings, Trial, best_attempt
from .certificate import certify
from .loop import Coordinates, Loop
from .program import anisotropy_rate, require_size
from .unknowns import Design

_OTHER_METHOD = 'use method="auto"'
_UNSTABLE = 'Use method="auto", or varying=True with a short horizon N.'


@dataclass(frozen=True)
class LmiFilter:
    """A filter ``K = [Af Bf; Cf Df]`` by step, and a verified `bound` on its error's norm."""

    K: Array
    bound: float
    solver: str


def lmi_filter(
    blocks: Array,
    n: int,
    nmeas: int,
    a: float,
    N: int | None,
    *,
    form: str,
    varying: bool,
    solver: str | None = None,
) -> LmiFilter:
    """The filter with the least bound that the LMIs certify.

    Parameters
    ----------
    blocks : ndarray
        The plant ``[A B; C D]``, of shape ``(1 or N + 1, 1 + terms, n + p, n + m)``.
    n, nmeas : int
        The number of states, and of the last outputs that are measured.
    a : float
        The anisotropy of the record, or of one step if `N` is None; from 0 to infinity.
    N : int or None
        The last step, or None for the infinite horizon.
    form : {"current", "delayed", "static"}
        "delayed" has ``Df = 0`` and the mean ``Cz`` for ``Cf``; "static" has no state.
    varying : bool
        Whether the filter has matrices of its own at each step.
    solver : str, optional
        One of `SOLVERS`.

    References
    ----------
    I. R. Belov, Anisotropic filtering for linear discrete time-varying systems with
    multiplicative noises, thesis (in Russian), 2021. Theorem 5 with (3.46)-(3.47), Theorem 6
    with (3.68)-(3.69), and the static filter (3.52)-(3.53).

    Examples
    --------
    The best estimate of ``w1`` from ``w1 + w2`` is half of it:

    >>> import numpy as np
    >>> plant = np.array([[[[1.0, 0.0], [1.0, 1.0]]]])
    >>> lmi_filter(plant, 0, 1, 0.0, None, form="static", varying=False).K.round(3)
    array([[[0.5]]])
    """
    solver = sdp.choose(solver)
    plant, Cf, coordinates, rate = _prepare(blocks, n, nmeas, a, N, form, varying)
    # The least output of any step sets what counts as zero: an unstable plant's last is huge.
    outputs = scaling.transform(plant, coordinates.Tx)[:, :, n : plant.shape[2] - nmeas]
    sizes = np.abs(outputs).max(axis=(1, 2, 3))
    floor = 1e-7 * sizes[sizes > 0].min(initial=coordinates.gain)

    def attempt(settings: Settings) -> Trial[LmiFilter]:
        nonlocal coordinates
        loop = Loop.of(plant, nmeas, Cf, varying, coordinates)
        design = Design(loop, varying, rate, settings.margin)
        outcome = design.program.solve(solver, settings.tolerance)
        P, Xe, Xz = design.solution()
        closed, perturbation = loop.close(Xe, Xz), loop.perturbation(P[:, n:, n:], Xe, Xz)
        bound = coordinates.gain * certify(closed, P, None, rate, perturbation).gamma
        coordinates = coordinates.whitened(closed, max(bound, floor))
        return Trial(
            LmiFilter(loop.filter(Xe, Xz), bound, solver), bound, outcome, loop.coordinates.gain
        )

    return best_attempt(attempt, 1e-2, floor, _OTHER_METHOD)


def write_lmi(
    path: str | os.PathLike[str],
    blocks: Array,
    n: int,
    nmeas: int,
    a: float,
    N: int | None,
    *,
    form: str,
    varying: bool,
) -> None:
    """Write the program of `lmi_filter` in SDPA sparse format. Its optimal value is ``bound^2``."""
    plant, Cf, coordinates, rate = _prepare(blocks, n, nmeas, a, N, form, varying)
    with guarded("the LMIs"):
        program = Design(Loop.of(plant, nmeas, Cf, varying, coordinates), varying, rate, 0).program
    program.objective = coordinates.gain**2 * program.objective
    horizon = "infinite horizon" if N is None else f"N = {N}"
    comments = [
        f"Anisotropic filter: {form} form, {'per-step' if varying else 'constant'}, "
        f"a = {a:g}, {horizon}.",
        "The optimal value is gamma^2, the square of the bound in the plant's units.",
        "The unknowns are in scaled coordinates.",
    ]
    program.write(path, comments)


def _prepare(
    blocks: Array, n: int, nmeas: int, a: float, N: int | None, form: str, varying: bool
) -> tuple[Array, Array | None, Coordinates, float]:
    """The plant by step, the ``Cf`` that the form prescribes, the first scaling and ``2 a / l``."""
    m, last = blocks.shape[3] - n, blocks.shape[2] - nmeas
    stationary = len(blocks) == 1 and not varying
    if N is None and not stationary:
        raise ControlArgument("N must be given for a plant or a filter that varies; got None.")
    count = 1 if N is None or stationary else N + 1
    nf = 0 if form == "static" else n
    _require_size(blocks, n, nf, nmeas, count, form, varying)
    Cz = blocks[:, 0, n:last, :n]
    if form == "delayed" and not varying and (Cz != Cz[0]).any():
        raise ControlArgument(
            "varying must be True for the delayed form of this plant: the filter's output matrix "
            'is Cz, which varies. For a constant filter use form="current".'
        )
    if stationary:
        scaling.require_stable(blocks, n, "plant", _UNSTABLE)
    plant = blocks if stationary else scaling.from_rest(blocks, n, count - 1)
    with guarded("the LMIs"):
        Tx = scaling.whitening(plant[:, :, :last], n, stationary)
        gain = scaling.output_size(scaling.transform(plant, Tx)[:, :, n:last], m) or 1.0
        Te = _constant(Tx, varying)[:, :nf, :nf]
    Cf = (Cz if varying else Cz[:1]) if form == "delayed" else None
    return plant, Cf, Coordinates(Tx, Te, gain), anisotropy_rate(a, m, N)


def _require_size(
    blocks: Array, n: int, nf: int, nmeas: int, count: int, form: str, varying: bool
) -> None:
    m, free = blocks.shape[3] - n, nf + (form != "delayed") * (blocks.shape[2] - n - nmeas)
    measured = 1 + blocks[:, 1:, blocks.shape[2] - nmeas :].any(axis=(0, 2, 3)).sum()
    own = nf * (nf + 1) // 2 + free * (nf + nmeas)
    unknowns = count * (n * (n + 1) + m * (m + 3)) // 2 + (count if varying else 1) * own
    order = n + nf + 2 * m + int(measured) * free
    require_size(n, count, unknowns, order, f"Reduce the problem, or {_OTHER_METHOD}.")


def _constant(T: Array, varying: bool) -> Array:
    """The scale of the filter's state, which a constant filter keeps at every step."""
    return T if varying or len(T) == 1 else scaling.root((T @ T.mT).mean(axis=0, keepdims=True))
