"""The core for a discrete plant, whose Hamiltonian system is a recursion.

With the same Pontryagin function, (2.4) becomes ``x[k+1] = H_p`` and ``p[k] = H_x``, both taken at
``(x[k], p[k+1])``. There is nothing to collocate, and a row's state is that at its start.
"""

import numpy as np

from ...errors import SolverError
from ...systems.checks import Array
from . import sweep_kernel as sweeps
from .core import Core

_OVERFLOW = "the estimate or its covariance overflows. Check that the unstable modes are measured."


class DiscreteCore(Core):
    """The operations of `Core` in discrete time."""

    is_discrete = True

    def predict(self, samples: int) -> None:
        """Extend the mesh by some samples, with an iterated extended Kalman filter."""
        mesh, n = self.mesh, self.n
        first = mesh.count
        mesh.extend(samples)
        if self.problem.is_quadratic:
            runs, iterations = [np.arange(first, mesh.count)], 1
        else:
            runs, iterations = list(np.arange(first, mesh.count)[:, None]), 2
        for rows in runs:
            row = int(rows[0])
            guess = np.concatenate([mesh.graph[row - 1, :, n], np.zeros(n), mesh.v0[row, 0]])
            mesh.stages[rows] = guess
            for iteration in range(iterations):
                failed = self.linearise(rows, mesh.stages[rows], curved=False)
                if failed is None:
                    self.filter(row, row + len(rows))
                elif iteration:  # The correction left the model's domain.
                    mesh.stages[rows] = guess
                    self.linearise(rows, mesh.stages[rows], curved=False)
                else:
                    raise SolverError(
                        f"At t = {mesh.t[failed, 0]:.6g}, {self.trouble or _OVERFLOW}"
                    )
        self.rescale(first, mesh.count)
        self.keep_range()

    def frozen(self, rows: Array) -> Array | None:
        # Row 0 comes before the first sample, and a terminal prior concerns the last sample itself.
        found = (rows == 0) | (self.boundary.is_closed & (rows == self.mesh.count - 1))
        return found if found.any() else None

    def store(self, rows: Array, field: Array) -> Array:
        mesh, z = self.mesh, 2 * self.n
        mesh.transfer[rows] = field[:, :z] * np.repeat([1, -1], self.n)[:, None]
        maps = field.copy()
        maps[:, :z] = np.eye(z, z + 1)
        mesh.maps[rows, 0] = maps
        return maps

    def filter(self, first: int, stop: int) -> None:
        mesh, n, rows = self.mesh, self.n, slice(first, stop)
        self.forward(first, stop)
        before = mesh.graph[np.maximum(np.arange(first, stop) - 1, 0)]
        mesh.starts[rows, :n] = before[..., :n] @ mesh.back[rows, :, n:] + before[..., n:]
        mesh.starts[rows, n:] = 0
        sweeps.fill(mesh.maps[rows], mesh.starts[rows], mesh.stages[rows])

    def information(self, first: int, stop: int) -> Array:
        n, unit = self.n, self.unit[self.n :, None]
        H, K = self.mesh.transfer[first:stop, n:, :n], self.mesh.graph[first - 1 : stop - 1, :, :n]
        return np.linalg.solve((H @ K - np.eye(n)) / unit, H / unit)

    def filtered_covariances(self, rows: Array) -> Array:
        if self.boundary.is_closed:
            return super().filtered_covariances(rows)
        n, unit = self.n, self.unit
        conditions = np.tile(np.eye(n, 2 * n, n), (len(rows), 1, 1))
        conditions[..., :n] = -self.mesh.transfer[rows, n:, :n] * unit[:n] / unit[n:, None]
        return self.boundary.covariances(rows - 1, conditions)

    def errors(self, first: int, stop: int) -> Array:
        return np.zeros(stop - first)

    def refine(self, first: int, stop: int, tol: float) -> Array:
        return np.arange(0)
