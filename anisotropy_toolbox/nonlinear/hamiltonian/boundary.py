"""The boundary conditions (2.5), with the generalisations of the paper's Remarks 2 and 3.

A state with no prior has the condition ``p(t0) = 0``. It is met exactly by giving the state a
provisional prior of any variance, and moving that prior's mean `c` until ``p(t0)`` vanishes. This
is an exact diffuse filter. The variance does not affect the result; it keeps growing modes stable.

A linear condition on ``z = (x, p)`` is stored as a matrix ``[Rx Rp]``, in the core's units.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from control import ControlArgument

from ...numerics.algebraic import symmetric
from ...systems.checks import Array
from . import sweep_kernel as sweeps

if TYPE_CHECKING:
    from .core import Core

# Eigenvalues of the information, as a correlation matrix, that count as zero. A nonlinear plant's
# second derivatives are good to few digits, so its small eigenvalues are in doubt until examined.
_SINGULAR, _DOUBTFUL = 1e-11, 1e-4


class _Uncertainty(NamedTuple):
    """What the data say about the mean `c`."""

    root: Array
    """Its covariance, along the directions that the data determine, is ``root root'``."""
    null: Array
    """The other directions among the `seen` states, in units of `scale`."""
    seen: Array
    scale: Array
    eigenvalues: Array


class Boundary:
    """The priors at the two ends of a core's mesh."""

    def __init__(self, core: "Core", diffuse: tuple[int, ...]) -> None:
        self.core, self.mesh, self.n = core, core.mesh, core.n
        self.diffuse = np.array(diffuse, dtype=int)
        self.is_closed = False
        """Whether the mesh ends with the record, so that the terminal prior applies."""
        self.is_held = False
        """Whether the provisional prior stands in for data that do not yet determine `c`."""
        self._is_scaled, self._examined = False, 0
        self._least = _SINGULAR if core.plant.is_linear else _DOUBTFUL

    def accumulate(self, first: int, stop: int) -> None:
        """Add up ``-dp(t0)/dc``, the information on the first state, across these rows."""
        mesh, first = self.mesh, max(first, 1)
        M = mesh.origin[first - 1 : stop - 1, self.n :, :-1]
        gained = M[:, self.diffuse] @ self.core.information(first, stop) @ M.mT
        mesh.information[first:stop] = mesh.information[first - 1] + gained.cumsum(axis=0)

    def solve(self) -> tuple[Array, bool]:
        """Meet both conditions. Returns `p` at the end, and whether every row has changed."""
        mesh, diffuse, end = self.mesh, self.diffuse, self._terminal()[0]
        if not diffuse.size:
            return end[:, None], False
        start = mesh.origin[mesh.count - 1, self.n + diffuse] @ np.append(end, 1)
        root, tol = self._uncertainty().root, self.core.problem.tol
        step = root.T @ start
        shift = root @ step
        if (
            step @ step < (tol / 10) ** 2
            and (np.abs(shift) < tol / 10 * self.core.size[diffuse]).all()
        ):
            return end[:, None], False
        prior = mesh.graph[0].copy()
        prior[diffuse, -1] += shift
        self._restart(prior)
        return self._terminal()[0][:, None], True

    def examine(self) -> bool:
        """Decide from first derivatives alone whether weak information is real.

        Returns whether that was needed, in which case every row has to be linearised again.
        """
        mesh, core = self.mesh, self.core
        is_due = mesh.count > 1.2 * self._examined or mesh.is_complete
        if not (self.diffuse.size and self._least == _DOUBTFUL and is_due):
            return False
        sizes = np.abs(self._uncertainty().eigenvalues)
        if not ((sizes > _SINGULAR) & (sizes <= _DOUBTFUL)).any():
            return False
        self._examined = mesh.count
        core.linearise(np.arange(mesh.count), mesh.stages[: mesh.count], curved=False)
        core.forward(0, mesh.count)
        if self._uncertainty().eigenvalues.min() > _SINGULAR:
            self._least = _SINGULAR
        return True

    def rescale(self) -> None:
        """Size the provisional variances by the first data. Call this at a solution only."""
        if self._is_scaled or not self.diffuse.size:
            return
        self.core.reset_range()
        prior, diffuse = self.mesh.graph[0].copy(), self.diffuse
        old = prior[diffuse, diffuse]
        information = self.mesh.information[self.mesh.count - 1][:, diffuse]
        new = np.maximum(1 / information.diagonal() - old, 1e-6 * old)
        changed = (information.diagonal() > 0) & ((new > 1e3 * old) | (new < 1e-3 * old))
        if changed.any():
            prior[diffuse, diffuse] = np.where(changed, new, old)
            self._restart(prior)
        else:
            self._is_scaled = self._uncertainty().root.shape[1] == len(diffuse)

    def seen(self) -> Array:
        """Which of the states without a prior have any effect on the data."""
        return self.mesh.information[self.mesh.count - 1][:, self.diffuse].diagonal() != 0

    def hold(self, x: Array) -> None:
        """Centre the provisional prior on `x`, and leave it there."""
        prior, self.is_held = self.mesh.graph[0].copy(), True
        prior[self.diffuse, -1] = x[self.diffuse]
        self.mesh.set_prior(prior)
        self._is_scaled = False

    def close(self) -> None:
        """Bring in the terminal prior, once the mesh has reached the end of the record."""
        prior, diffuse, terminal = (
            self.mesh.graph[0].copy(),
            self.diffuse,
            self.core.problem.terminal,
        )
        if terminal is None:
            return
        prior[diffuse, diffuse] += (prior[diffuse, diffuse] == 0) * self.core.span[diffuse] ** 2
        self._restart(prior)
        known = np.delete(np.arange(self.n), terminal.diffuse)
        spread = (self.mesh.graph[self.mesh.count - 1, :, :-1] + terminal.P)[np.ix_(known, known)]
        scale = np.sqrt(np.abs(spread.diagonal()))
        if known.size and not (
            scale.all() and np.linalg.cond(spread / scale / scale[:, None]) < 1e13
        ):
            raise ControlArgument(
                "xT cannot be met: PT fixes a part of the last state that P0 and QN leave no "
                "freedom to move. Make PT positive definite, or raise P0 or QN."
            )
        self.is_closed = True

    def absorb(self) -> None:
        """Fold the uncertainty of `c` into the last row, so that an ordinary filter can go on."""
        if not self.diffuse.size:
            return
        mesh, n, last = self.mesh, self.n, self.mesh.count - 1
        root = self._uncertainty().root
        spread = mesh.origin[last, n + self.diffuse, :n].T @ root
        mesh.graph[last, :, :n] += spread @ spread.T
        # The first state is x(t0) = c + K p(t0), and both of its terms depend on c.
        moved = np.eye(n)[:, self.diffuse] - mesh.graph[0, :, :n] @ mesh.information[last].T
        mesh.origin[last, :n, :n] += moved @ root @ spread.T
        self.diffuse = self.diffuse[:0]

    def is_convex(self) -> bool:
        """Whether the criterion is convex in the states that have no prior."""
        return not self.diffuse.size or self._uncertainty().eigenvalues.min(initial=0) > -_DOUBTFUL

    def end_condition(self) -> Array:
        """``x + PT p = 0`` for the states with a terminal prior, and ``p = 0`` for the others."""
        n, unit, terminal = self.n, self.core.unit, self.core.problem.terminal
        if terminal is None or not self.is_closed:
            return np.eye(n, 2 * n, n)
        condition = np.hstack([np.eye(n), terminal.P]) * unit / unit[:n, None]
        condition[list(terminal.diffuse)] = np.eye(n, 2 * n, n)[list(terminal.diffuse)]
        return condition

    def future_conditions(self) -> Array:
        """The condition that the later data put on `z` at the end of every row."""
        core, unit = self.core, self.core.unit
        transfer = self.mesh.transfer[: self.mesh.count, :, :-1] * unit / unit[:, None]
        return sweeps.future_conditions(transfer, self.end_condition(), core.is_discrete)

    def covariances(self, rows: Array, conditions: Array) -> Array:
        """The covariance of `x` at the end of these rows, given the past and the `conditions`.

        It is the response of `x` to a jump in `p`, ``K (Rx K + Rp)^-1 Rp``, plus the part that
        comes from `c`. A state that the data do not determine gets an infinite variance.
        """
        n, unit = self.n, self.core.unit
        K = self.mesh.graph[rows, :, :n] * unit[n:] / unit[:n, None]
        Rx, Rp = conditions[..., :n], conditions[..., n:]
        gain = unit[:n, None] * K @ np.linalg.solve(Rx @ K + Rp, conditions)
        P = symmetric(gain[..., n:] / unit[n:])
        if self.diffuse.size:
            A = self.mesh.origin[rows[:, None], n + self.diffuse, :n].mT
            A, found = A - gain[..., :n] / unit[:n] @ A, self._uncertainty()
            P += A @ found.root @ (A @ found.root).mT
            lost = _undetermined(A, found)
            P[lost[:, :, None] | lost[:, None]] = 0
            P[lost[:, :, None] & np.eye(n, dtype=bool)] = np.inf
        return P

    def initial_state(self, rows: Array) -> Array:
        """``x(t0)`` from the data up to these rows; NaN where they do not determine it."""
        x = self.mesh.origin[rows, : self.n, -1]
        if self.diffuse.size:
            x[:, self.diffuse[_undetermined(np.eye(len(self.diffuse)), self._uncertainty())]] = (
                np.nan
            )
        return x

    def _restart(self, prior: Array) -> None:
        self.mesh.set_prior(prior)
        self.core.forward(0, self.mesh.count)

    def _terminal(self) -> tuple[Array, Array]:
        """`p` at the end of the mesh, and the information that the terminal prior gives there."""
        n, unit, terminal = self.n, self.core.unit, self.core.problem.terminal
        if terminal is None or not self.is_closed:
            return np.zeros(n), np.zeros((n, n))
        graph, condition = self.mesh.graph[self.mesh.count - 1], self.end_condition()
        Rx, Rp = condition[:, :n] / unit[:n], condition[:, n:] / unit[n:]
        information = np.linalg.solve(Rx @ graph[:, :n] + Rp, Rx)
        return information @ (terminal.x - graph[:, n]), information

    def _uncertainty(self) -> _Uncertainty:
        mesh, last = self.mesh, self.mesh.count - 1
        M = mesh.origin[last, self.n + self.diffuse, :-1]
        information = mesh.information[last][:, self.diffuse] + M @ self._terminal()[1] @ M.T
        information = symmetric(information)
        seen = (information.diagonal() != 0) & (not self.is_held)
        scale = np.sqrt(np.abs(information.diagonal()))[seen]
        correlation = information[np.ix_(seen, seen)] / scale / scale[:, None]
        values, vectors = np.linalg.eigh(np.where(np.isfinite(correlation), correlation, -1))
        least = self._least
        kept, root = np.abs(values) > least, np.zeros((len(seen), len(values)))
        root[seen] = vectors / scale[:, None] / np.sqrt(np.maximum(np.abs(values), least))
        return _Uncertainty(root[:, kept], vectors[:, ~kept], seen, scale, values)


def _undetermined(A: Array, found: _Uncertainty) -> Array:
    """Which entries of ``A c`` change along a direction that the data do not determine."""
    scaled = A[..., found.seen] / found.scale
    leak = np.linalg.norm(scaled @ found.null, axis=-1)
    return A[..., ~found.seen].any(axis=-1) | (leak > 1e-4 * np.linalg.norm(scaled, axis=-1))
