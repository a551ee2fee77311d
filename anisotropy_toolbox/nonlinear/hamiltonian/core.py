"""The Hamiltonian system (2.4), linearised on a mesh: what every filter and the smoother share."""

import numpy as np

from ...systems.checks import Array
from ..problem import Problem, Record
from . import collocation_kernel as collocation
from . import sweep_kernel as sweeps
from .collocation_kernel import STAGES
from .mesh import Mesh

_BLOCK = 2**21  # floats of derivatives that are held at once
_FLAT = np.zeros((0, 0, 0, 0))
TOO_ROUGH = (
    "the tolerance cannot be met: the estimate or its covariance overflows, or the model is not "
    "smooth there. Check the model and that its unstable modes are measured, or reduce P0."
)


class Core:
    """A mesh, the scales in which its errors are measured, and the operations on both.

    `size` is the range that each of ``(x, v)`` has covered, and errors are relative to it. `span`
    is also at least the standard deviation, and sets the steps of the differences.
    """

    def __init__(
        self, problem: Problem, record: Record, resume: tuple[Array, ...] | None = None
    ) -> None:
        self.problem, self.plant, self.n = problem, problem.plant, problem.plant.n
        n, k = self.n, len(problem.plant.unknown)
        self.variables = np.r_[:n, 2 * n : 2 * n + k]
        self.trouble = ""
        """Why the last linearisation failed."""
        if resume is None:
            self.mesh = Mesh(problem, record, np.column_stack([problem.P0, problem.x0]), None)
            self.low = self.high = self.mesh.stages[0, 0, self.variables]
        else:
            graph, v, self.low, self.high = resume
            self.mesh = Mesh(problem, record, graph, v)
        step = np.median(np.diff(record.t)) if len(record.t) > 1 else 1.0
        self._input_deviation = np.sqrt(problem.SN.at(record.t[0]).diagonal() / step)
        self._faintest = 1e-4 * np.sqrt(
            np.abs(problem.P0 + problem.W.at(record.t[0]) * step).diagonal()
        )
        self.rescale(0, 1)
        if resume is None:
            self.plant.check(record.t, self.low[None], self.mesh.u[0, :1], self.span)

    def state(self) -> tuple[Array, ...]:
        """What the local filter needs to resume from the end of the mesh."""
        last = self.mesh.count - 1
        return self.mesh.graph[last], self.mesh.stages[last, -1, 2 * self.n :], self.low, self.high

    def rescale(self, first: int, stop: int, keep: bool = False) -> None:
        """Take in the solution on these rows; for good if `keep`."""
        values = self.mesh.stages[first:stop, :, self.variables]
        low = np.minimum(self.low, values.min(axis=(0, 1)))
        high = np.maximum(self.high, values.max(axis=(0, 1)))
        if keep:
            self.low, self.high = low, high
        n, magnitude = self.n, np.maximum(high, -low)
        deviation = np.sqrt(np.abs(self.mesh.graph[stop - 1].diagonal()))
        # A common factor of all the covariances does not change the estimate, so deviations
        # that dwarf every state are scaled down before they serve as a yardstick.
        ratios = np.maximum(magnitude[:n], np.minimum(self._faintest, 1e-4 * deviation)) / deviation
        factor = min(1, ratios.max(where=deviation > 0, initial=0))
        factor = factor if factor and self._faintest.any() else max(factor, 1e-4)
        deviation = factor * np.concatenate([deviation, self._input_deviation])
        size = np.maximum(high - low, np.maximum(1e-2 * deviation, 1e-4 * magnitude))
        size[size < 1e-100] = 1.0  # a variable that is exactly zero has no scale, and needs none
        self.size, self.span = size, np.maximum(size, deviation)
        self._floor = np.maximum(deviation, 1e-13 / self.problem.tol * size)
        self._largest_deviation = self.span / factor
        unit = np.maximum(deviation, 1e-4 * size)[:n]
        self.unit = np.concatenate([unit, factor**2 / unit])

    def linearise(self, rows: Array, point: Array, curved: bool) -> int | None:
        """Linearise these rows about `point`. Returns the first row that failed, if any."""
        size = len(self.variables)
        block = max(1, _BLOCK // (STAGES * (size + len(self.plant.outputs)) * (size + 2) ** 2))
        self.mesh.point[rows] = point
        for first in range(0, len(rows), block):
            failed = self._linearise(rows[first : first + block], curved)
            if failed is not None:
                return failed
        return None

    def _linearise(self, rows: Array, curved: bool) -> int | None:
        mesh, count = self.mesh, len(rows)
        point, t, u, *data = (
            column.take(rows, axis=0).reshape(count * STAGES, *column.shape[2:])
            for column in (mesh.point, mesh.t, mesh.u, mesh.y, mesh.v0, mesh.W, mesh.Q, mesh.S)
        )
        found = self.plant.expand(t, point.take(self.variables, axis=1), u, self.span, curved)
        curvature = found.curvature if curved else _FLAT
        field = collocation.hamiltonian(point, found.value, found.slope, curvature, *data)
        maps, mesh.defect[rows], mesh.generator[rows], mesh.sizes[rows] = collocation.condense(
            field.reshape(count, STAGES, *field.shape[1:]), mesh.width[rows], self.unit
        )
        mesh.maps[rows], mesh.transfer[rows] = maps, maps[:, -1, : 2 * self.n]
        mesh.reach[rows] = found.reach.reshape(count, STAGES, -1)
        if np.isfinite(field.sum() + maps.sum()):
            return None
        sound = np.isfinite(field + maps.reshape(field.shape)).all(axis=(1, 2))
        failed = int(sound.argmin()) // STAGES
        self.trouble = ""
        for stage in range(failed * STAGES, (failed + 1) * STAGES):
            if not np.isfinite(found.value[stage].sum() + found.slope[stage].sum()):
                self.trouble = (
                    f"sys returns NaN or infinity at or next to x = {point[stage, : self.n]}"
                    f"{self.plant.complaint()}. Define the model for every state that the "
                    "estimate may visit."
                )
        return int(rows[failed])

    def forward(self, first: int, stop: int) -> None:
        """Solve (2.9) and (2.10) of the linearised problem across these rows."""
        mesh = self.mesh
        sweeps.forward(mesh.transfer, mesh.graph, mesh.back, self.unit[self.n :], first, stop)

    def yardsticks(self, first: int, stop: int) -> Array:
        """The size of ``(x, v)`` for each row, so that a transient does not blunt the rest."""
        stages = self.mesh.stages[first:stop]
        return collocation.yardsticks(stages, self.variables, self.size, self._floor)

    def movement(self, first: int, stop: int, order: int) -> Array:
        """The error of each row that comes of its solution having left its linearisation."""
        mesh, rows = self.mesh, slice(first, stop)
        if self.plant.is_linear:
            return np.where(np.isfinite(mesh.stages[rows]).all(axis=(1, 2)), 0, np.inf)
        columns = mesh.stages[rows], mesh.point[rows], self.variables, mesh.reach[rows]
        return collocation.movement(*columns, self.yardsticks(first, stop), order)

    def errors(self, first: int, stop: int) -> Array:
        """The discretisation error of each row, in the solution and in `K`."""
        mesh, rows = self.mesh, slice(first, stop)
        columns = mesh.maps[rows], mesh.defect[rows], mesh.starts[rows], mesh.graph[rows]
        found = collocation.errors(*columns, self.yardsticks(first, stop), self._largest_deviation)
        return np.maximum(found, mesh.sizes[rows, 1] / 30)

    def refine(self, first: int, stop: int, tol: float) -> Array:
        """Split the rows that miss `tol`. Returns the new rows, which need linearising."""
        mesh = self.mesh
        rows = np.arange(max(first, 1), stop)
        coarse = self.errors(max(first, 1), stop) > tol
        coarse[mesh.unresolved(rows, tol) - max(first, 1)] = True
        rows, fresh = rows[coarse], rows[:0]
        while rows.size:
            halves = mesh.split(rows, TOO_ROUGH)
            fresh = np.union1d(fresh + np.searchsorted(rows, fresh), halves)
            rows = mesh.unresolved(halves, tol)
        return fresh

    def is_definite(self, K: Array) -> Array:
        """Whether each covariance of a stack is positive semidefinite, as it is at a minimum."""
        spread = np.sqrt(np.abs(K.diagonal(axis1=1, axis2=2))) + 1e-6 * self.span[: self.n]
        scaled = K / spread[:, :, None] / spread[:, None]
        return np.linalg.eigvalsh(np.where(np.isfinite(scaled), scaled, -1))[:, 0] > -1e-3
