"""The coupled Lyapunov equations of a Markov jump system."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, gmres

from .._guards import guarded
from ..errors import SolverError
from .algebraic import Array, symmetric

_DIRECT_UNKNOWNS = 400
"""Up to this many unknowns, elimination is faster than iteration."""
_RESCUE_UNKNOWNS = 3500
"""Up to this many, elimination takes about a second, and stands in where iteration fails."""


class CoupledLyapunov:
    """The equations ``X[i] = Q[i] + sum F[e] X[reads[e]] F[e]'``, over `e` with ``writes[e] = i``.

    `is_stable` says whether their recursion converges, which it does exactly when the solution
    for ``Q[i] = I``, kept as `unit`, is positive definite.
    """

    def __init__(self, F: Array, reads: Array, writes: Array) -> None:
        self._F, self._reads, self._writes = F, reads, writes
        self._shape = (int(writes.max()) + 1, *F.shape[1:])
        self._size = int(np.prod(self._shape))
        self._sum = (writes == np.arange(self._shape[0])[:, None]).astype(float)
        if self._sum.size > 10**4:
            self._sum = sparse.csr_array(self._sum)
        self.unit = identity = np.zeros(self._shape) + np.eye(F.shape[1])
        self.is_stable = self._size == 0
        if self._size and np.abs(F).max() < 1e100:
            with guarded("the coupled Lyapunov equations"):
                self._is_direct = self._size <= _DIRECT_UNKNOWNS
                solve = self._direct() if self._is_direct else self._iterative()
                if solve is not None:
                    self._solve = solve
                    self.unit, residual = self._attempt(identity, 0.1)
                    if np.abs(self.unit).max() < 1e15:
                        self.is_stable = bool(np.linalg.eigvalsh(self.unit).min() > 0)
                        if not residual < 0.5:
                            raise SolverError(
                                "Mean-square stability could not be decided: the system is "
                                "marginal."
                            )

    def solve(self, Q: Array) -> Array:
        """The stack ``X`` of a stable system, checked by its residual."""
        if not Q.any():
            return Q
        with guarded("the coupled Lyapunov equations"):
            X, residual = self._attempt(Q, 0.0)
        if not residual <= 1e-11 * np.linalg.norm(X):
            raise SolverError("The coupled Lyapunov equations were solved inaccurately.")
        return X

    def _attempt(self, Q: Array, allowed: float) -> tuple[Array, float]:
        X = symmetric(self._solve(Q.ravel()).reshape(self._shape))
        residual = float(np.linalg.norm(self._moved(X) + Q - X))
        is_accurate = residual <= (allowed or 1e-11 * np.linalg.norm(X))
        if is_accurate or self._is_direct or self._size > _RESCUE_UNKNOWNS:
            return X, residual
        self._solve, self._is_direct = self._direct(), True
        return self._attempt(Q, allowed)

    def _moved(self, X: Array) -> Array:
        terms = self._F @ X[self._reads] @ self._F.mT
        return (self._sum @ terms.reshape(len(terms), -1)).reshape(self._shape)

    def _direct(self) -> Callable[[Array], Array]:
        count, n, _ = self._shape
        matrix = np.eye(self._size)
        blocks = matrix.reshape(count, n, n, count, n, n)
        for F, read, write in zip(self._F, self._reads, self._writes, strict=True):
            blocks[write, :, :, read] -= F[:, None, :, None] * F[:, None]
        factors, pivots, _ = linalg.lapack.dgetrf(matrix.T, overwrite_a=True)
        return lambda Q: linalg.lapack.dgetrs(factors, pivots, Q, trans=1)[0]

    def _iterative(self) -> Callable[[Array], Array] | None:
        """GMRES, or None if one term alone is unstable.

        The preconditioner solves each equation with only its largest term in its own unknown,
        by Smith's doubling.
        """
        own, loops = np.zeros(self._shape), np.flatnonzero(self._reads == self._writes)
        for e in loops[np.argsort(np.linalg.norm(self._F[loops], axis=(1, 2)))]:
            own[self._writes[e]] = self._F[e]
        looped = np.unique(self._writes[loops])
        powers = [own[looped]]
        while (largest := np.abs(powers[-1]).max(initial=0)) > 1e-2:
            if len(powers) > 45 or not largest < 1e100:
                return None
            powers.append(powers[-1] @ powers[-1])

        def precondition(x: Array) -> Array:
            X = x.reshape(self._shape).copy()
            part = X[looped]
            for power in powers[:-1]:
                part += power @ part @ power.mT
            X[looped] = part
            return X

        def apply(x: Array) -> Array:
            X = precondition(x)
            return (X - self._moved(X)).ravel()

        operator = LinearOperator((self._size, self._size), apply, dtype=float)
        return lambda Q: precondition(gmres(operator, Q, rtol=1e-12, restart=100, maxiter=3)[0])
