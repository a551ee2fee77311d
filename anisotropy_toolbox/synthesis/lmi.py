"""Anisotropic filters by linear matrix inequalities (Belov's Theorems 5 and 6, corrected)."""

import os
from dataclasses import dataclass, replace

import numpy as np
from control import ControlArgument

from ..analysis import lmi_scaling as scaling
from ..analysis.lmi_certificate import certify
from ..analysis.lmi_program import (
    Settings,
    Step,
    Trial,
    anisotropy_rate,
    best_attempt,
    impose,
    require_size,
)
from ..solvers import sdp
from ..solvers.algebraic import Array, guarded
from ..solvers.sdp import Affine, congruence, product
from .lmi_loop import Fit, Frame, Loop

_OTHER_METHOD = 'use method="auto"'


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

    Examples
    --------
    The best estimate of ``w1`` from ``w1 + w2`` is half of it:

    >>> import numpy as np
    >>> plant = np.array([[[[1.0, 0.0], [1.0, 1.0]]]])
    >>> lmi_filter(plant, 0, 1, 0.0, None, form="static", varying=False).K.round(3)
    array([[[0.5]]])
    """
    solver = sdp.choose(solver)
    plant, frame, rate = _prepare(blocks, n, nmeas, a, N, form, varying)
    size = frame.gain

    def attempt(settings: Settings) -> tuple[LmiFilter, Trial]:
        nonlocal frame
        loop = Loop.of(plant, nmeas, form, varying, frame)
        model = _Model(loop, varying, rate, settings.margin)
        outcome = model.program.solve(solver, settings.tolerance)
        P, Xe, Xz = model.solution()
        closed = loop.close(Xe, Xz)
        trial = Trial.of(certify(closed, P, None, rate).gamma, outcome, frame.gain)
        frame = replace(_error_frame(frame, closed), gain=max(trial.gamma, 1e-4 * size))
        return LmiFilter(loop.filter(Xe, Xz), trial.gamma, solver), trial

    return best_attempt(attempt, 1e-2, 1e-5 * size, _OTHER_METHOD)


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
    plant, frame, rate = _prepare(blocks, n, nmeas, a, N, form, varying)
    with guarded("the LMIs"):
        program = _Model(Loop.of(plant, nmeas, form, varying, frame), varying, rate, 0).program
    program.objective = frame.gain**2 * program.objective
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
) -> tuple[Array, Frame, float]:
    """The plant at each step that has inequalities, its first scaling, and ``2 a / l``."""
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
    with guarded("the LMIs"):
        if stationary:
            scaling.require_stable(blocks, n, "plant", 'Use method="auto".')
        plant = blocks if stationary else scaling.from_rest(blocks, n, count - 1)
        Tx = scaling.whitening(plant[:, :, :last], n, stationary)
        gain = scaling.output_size(scaling.transform(plant, Tx)[:, :, n:last], m) or 1.0
        Te = _constant(Tx, varying)[:, :nf, :nf]
    return plant, Frame(Tx, Te, gain), anisotropy_rate(a, m, N)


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


def _error_frame(frame: Frame, closed: Array) -> Frame:
    """The frame in which the estimation error of this closed loop is white."""
    n, nf = frame.Tx.shape[-1], frame.Te.shape[-1]
    T = scaling.whitening(closed, n + nf, stationary=len(frame.Tx) == 1)[:, n:]
    covariance = T @ T.mT + scaling.FLOOR * np.eye(nf)
    if len(frame.Te) == 1:
        covariance = covariance.mean(axis=0, keepdims=True)
    return replace(frame, Te=frame.Te @ scaling.root(covariance))


class _Model:
    """The program in ``P = blkdiag(Px, Pe)``, ``Y = Pe+ Xe`` and ``Xz``, as in Belov's (3.36)."""

    def __init__(self, loop: Loop, varying: bool, rate: float, margin: float) -> None:
        self.loop, self.program = loop, sdp.Program()
        count, _, n, width = loop.state.shape
        nf, pz = loop.error.residual.shape[2], loop.output.residual.shape[2]
        new = self.program.symmetric
        if stationary := len(loop.frame.Tx) == 1:
            self.Px, self.Pe = [new(n)], [new(nf)]
        else:
            # Y = Pe+ Xe is linear for a constant filter only if Pe is constant too.
            inner = [new(nf) for _ in range(count - 1)] if varying else [new(nf)] * (count - 1)
            self.Pe = [np.zeros((nf, nf)), *inner, np.zeros((nf, nf))]
            self.Px = [np.zeros((n, n)), *(new(n) for _ in inner), np.zeros((n, n))]
        self.Y = [self.program.matrix(nf, int(rank)) for rank in loop.error.ranks]
        self.Xz = [self.program.matrix(pz, int(rank)) for rank in loop.output.ranks]
        steps = [self._step(k, stationary) for k in range(count)]
        impose(self.program, steps, width - n - nf, rate, margin)

    def _step(self, k: int, stationary: bool) -> Step:
        after, own = 0 if stationary else k + 1, k % len(self.Y)
        Px, Pe = self.Px[k], self.Pe[k]
        n, states = Px.shape[0], Px.shape[0] + Pe.shape[0]
        start = states if k == 0 and not stationary else 0
        x, e = np.eye(states)[:n, start:], np.eye(states)[n:, start:]
        G = sum(congruence(self.Px[after], rows[:, start:]) for rows in self.loop.state[k])
        squares = []
        for fit, weight, X in (
            (self.loop.error, self.Pe[after], self.Y[own]),
            (self.loop.output, np.eye(self.Xz[own].shape[0]), self.Xz[own]),
        ):
            regressors = fit.regressor[k, :, : X.shape[1], start:]
            for rows, regressor in zip(fit.residual[k, ..., start:], regressors, strict=True):
                if regressor.any():
                    squares.append((product(weight, rows) - product(X, regressor), weight))
                else:
                    G = G + congruence(weight, rows)
        return Step(congruence(Px, x) + congruence(Pe, e), G, squares)

    def solution(self) -> tuple[Array, Array, Array]:
        """``P`` at each instant, and the free parts of the two fits."""
        Px, Pe = (np.array([sdp.value(X) for X in stack]) for stack in (self.Px, self.Pe))
        n = Px.shape[-1]
        P = np.zeros((len(Px), n + Pe.shape[-1], n + Pe.shape[-1]))
        P[:, :n, :n], P[:, n:, n:] = Px, Pe
        Y = _padded(self.Y, self.loop.error)
        Xe = np.linalg.pinv(scaling.ends(Pe)[1][: len(Y)], hermitian=True) @ Y
        return P, Xe, _padded(self.Xz, self.loop.output)


def _padded(unknowns: list[Affine], fit: Fit) -> Array:
    values = np.zeros_like(fit.offset)
    for padded, X in zip(values, unknowns, strict=True):
        padded[:, : X.shape[1]] = sdp.value(X)
    return values
