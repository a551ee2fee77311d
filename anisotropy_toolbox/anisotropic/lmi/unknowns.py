"""The change of variables that makes the design's inequalities linear."""

import numpy as np

from ...numerics import sdp
from ...numerics.algebraic import Array
from ...numerics.sdp import Affine, congruence, product
from . import scaling
from .loop import Loop, Regression
from .program import Step, impose


class Design:
    """The program in ``P = blkdiag(Px, Pe)``, ``Y = Pe+ Xe`` and ``Xz``, as in Belov's (3.36)."""

    def __init__(self, loop: Loop, varying: bool, rate: float, margin: float) -> None:
        self.loop, self.program = loop, sdp.Program()
        count, _, n, width = loop.state.shape
        nf, pz = loop.error.residual.shape[2], loop.output.residual.shape[2]
        new = self.program.symmetric
        if stationary := len(loop.coordinates.Tx) == 1:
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
        for regression, weight, X in (
            (self.loop.error, self.Pe[after], self.Y[own]),
            (self.loop.output, np.eye(self.Xz[own].shape[0]), self.Xz[own]),
        ):
            regressors = regression.regressor[k, :, : X.shape[1], start:]
            for rows, regressor in zip(
                regression.residual[k, ..., start:], regressors, strict=True
            ):
                if regressor.any():
                    squares.append((product(weight, rows) - product(X, regressor), weight))
                else:
                    G = G + congruence(weight, rows)
        return Step(congruence(Px, x) + congruence(Pe, e), G, squares)

    def solution(self) -> tuple[Array, Array, Array]:
        """``P`` at each instant, and the unknown gains of the two regressions."""
        Px, Pe = (np.array([sdp.value(X) for X in stack]) for stack in (self.Px, self.Pe))
        n = Px.shape[-1]
        P = np.zeros((len(Px), n + Pe.shape[-1], n + Pe.shape[-1]))
        P[:, :n, :n], P[:, n:, n:] = Px, Pe
        Y = _padded(self.Y, self.loop.error)
        Xe = np.linalg.pinv(scaling.now_and_next(Pe)[1][: len(Y)], hermitian=True) @ Y
        return P, Xe, _padded(self.Xz, self.loop.output)


def _padded(unknowns: list[Affine], regression: Regression) -> Array:
    values = np.zeros_like(regression.offset)
    for padded, X in zip(values, unknowns, strict=True):
        padded[:, : X.shape[1]] = sdp.value(X)
    return values
