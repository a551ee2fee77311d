"""The Hamiltonian system (2.4), linearised on a mesh: what every filter and the smoother share."""

import numpy as np

from ...systems.checks import Array
from ..record import Record
from . import accuracy_kernel as accuracy
from . import collocation_kernel as collocation
from . import sweep_kernel as sweeps
from .boundary import Boundary
from .linearisation import linearise
from .mesh import Mesh

_BLOCK = 2**21  # floats of derivatives that are held at once
TOO_ROUGH = (
    "the tolerance cannot be met: the estimate or its covariance overflows, or the model is not "
    "smooth there. Check the model and that its unstable modes are measured, or reduce P0."
)


class Core:
    """A mesh, the scales in which its errors are measured, and the operations on both.

    `size` is the range that each of ``(x, v)`` has covered, and errors are relative to it. `span`
    is also at least the standard deviation, and sets the steps of the differences.
    """

    is_discrete = False

    def __init__(self, record: Record, resume: tuple[Array, ...] | None = None) -> None:
        problem = record.problem
        self.problem, self.plant, self.n = problem, problem.plant, problem.plant.n
        self.trouble = ""
        """Why the last linearisation failed."""
        if resume is None:
            self.mesh = Mesh(record, np.column_stack([problem.P0, problem.x0]), None)
            self.low = self.high = self.mesh.values(slice(1))[0, 0]
        else:
            graph, v, self.low, self.high = resume
            self.mesh = Mesh(record, graph, v)
        self.boundary = Boundary(self, problem.diffuse if resume is None else ())
        step = 1.0 if self.is_discrete or len(record.t) == 1 else np.median(np.diff(record.t))
        start = 0 if self.is_discrete else record.t[0]
        self._input_deviation = np.sqrt(problem.SN.at(start).diagonal() / step)
        self._least_magnitude = 1e-4 * np.sqrt(
            np.abs(problem.P0 + problem.W.at(start) * step).diagonal()
        )
        self.rescale(0, 1)
        if resume is None:
            self.plant.check(record.t, self.low[None], self.mesh.u[0, :1])

    def state(self) -> tuple[Array, ...]:
        """What the local filter needs to resume from the end of the mesh."""
        last = self.mesh.count - 1
        return self.mesh.graph[last], self.mesh.stages[last, -1, 2 * self.n :], self.low, self.high

    def rescale(self, first: int, stop: int) -> None:
        """Set the scales from the solution on these rows."""
        values = self.mesh.values(slice(first, stop))
        low = np.minimum(self.low, values.min(axis=(0, 1)))
        high = np.maximum(self.high, values.max(axis=(0, 1)))
        self._range = low, high
        n, magnitude = self.n, np.maximum(high, -low)
        deviation = np.sqrt(np.abs(self.mesh.graph[stop - 1].diagonal()))
        # A common factor of all the covariances does not change the estimate, so deviations
        # that dwarf every state are scaled down before they serve as a scale.
        ratios = (
            np.maximum(magnitude[:n], np.minimum(self._least_magnitude, 1e-4 * deviation))
            / deviation
        )
        factor = min(1, ratios.max(where=deviation > 0, initial=0))
        factor = factor if factor and self._least_magnitude.any() else max(factor, 1e-4)
        deviation = factor * np.concatenate([deviation, self._input_deviation])
        size = np.maximum(high - low, np.maximum(1e-2 * deviation, 1e-4 * magnitude))
        size[size < 1e-100] = 1.0  # a variable that is exactly zero has no scale, and needs none
        self.size, self.span = size, np.maximum(size, deviation)
        self._floor = np.maximum(deviation, 1e-13 / self.problem.tol * size)
        self._largest_deviation = self.span / factor
        unit = np.maximum(deviation, 1e-4 * size)[:n]
        self.unit = np.concatenate([unit, factor**2 / unit])

    def keep_range(self) -> None:
        """Make the range of the rows that `rescale` last saw a part of every later scale."""
        self.low, self.high = self._range

    def reset_range(self) -> None:
        """Take the scales from the present solution alone, and not from earlier guesses."""
        self.low = self.high = self.mesh.values(slice(1))[0, 0]
        self.rescale(0, self.mesh.count)
        self.keep_range()

    def linearise(self, rows: Array, point: Array, curved: bool) -> int | None:
        """Linearise these rows about `point`. Returns the first row that failed, if any."""
        size = len(self.size)
        floats = len(self.mesh.nodes) * (size + len(self.plant.outputs)) * (size + 2) ** 2
        block = max(1, _BLOCK // floats)
        self.mesh.point[rows] = point
        for first in range(0, len(rows), block):
            failed = self._linearise(rows[first : first + block], curved)
            if failed is not None:
                return failed
        return None

    def _linearise(self, rows: Array, curved: bool) -> int | None:
        mesh, shape = self.mesh, (len(rows), len(self.mesh.nodes), -1)
        field, found, regime = linearise(mesh, rows, self.span, curved, self.frozen(rows))
        maps = self.store(rows, field)
        mesh.reach[rows] = found.reach.reshape(shape)
        if regime is not None and self.plant.smooth_only:
            # Across a corner K has a kink, which does not affect the optimum and is not resolved.
            mesh.sizes[rows[np.ptp(regime.reshape(shape) * 1.0, axis=1).max(axis=1) > 0.1], 1] = 0
        if np.isfinite(field.sum() + maps.sum()):
            return None
        failed = int(
            np.isfinite(field.reshape(shape) + maps.reshape(shape)).all(axis=(1, 2)).argmin()
        )
        defined = np.isfinite(found.value.sum(axis=1) + found.slope.sum(axis=(1, 2)))
        undefined = mesh.point[rows[failed], ~defined.reshape(shape[:2])[failed], : self.n]
        self.trouble = self.plant.undefined_at(undefined[-1]) if len(undefined) else ""
        return int(rows[failed])

    def frozen(self, rows: Array) -> Array | None:
        """Which of the rows leave the state as it is, whatever the plant does."""
        return None

    def store(self, rows: Array, field: Array) -> Array:
        """Solve the linear equations `field` across these rows. Returns the maps to the stages."""
        mesh = self.mesh
        maps, mesh.defect[rows], mesh.generator[rows], mesh.sizes[rows] = collocation.condense(
            field.reshape(len(rows), -1, *field.shape[1:]), mesh.width[rows], self.unit
        )
        mesh.maps[rows], mesh.transfer[rows] = maps, maps[:, -1, : 2 * self.n]
        return maps

    def forward(self, first: int, stop: int) -> None:
        """Solve (2.9) and (2.10) of the linearised problem across these rows."""
        mesh, unit = self.mesh, self.unit[self.n :]
        columns = mesh.transfer, mesh.graph, mesh.back, mesh.origin
        sweeps.forward(*columns, unit, self.is_discrete, first, stop)
        if self.boundary.diffuse.size:
            self.boundary.accumulate(first, stop)

    def filter(self, first: int, stop: int) -> None:
        """Solve the linearised problem at each stage of these rows from the data up to it."""
        mesh, unit = self.mesh, self.unit[self.n :]
        self.forward(first, stop)
        sweeps.fill_causal(mesh.maps, mesh.graph, mesh.starts, mesh.stages, unit, first, stop)

    def information(self, first: int, stop: int) -> Array:
        """``-dp/dm`` at the start of these rows: what each row's data say of the state there."""
        rows, n = slice(first, stop), self.n
        return self.mesh.back[rows, :, :n] @ self.mesh.transfer[rows, n:, :n]

    def filtered_covariances(self, rows: Array) -> Array:
        """The covariance at the samples of these rows, from the data up to each."""
        boundary = self.boundary
        if boundary.is_closed or boundary.diffuse.size:
            return boundary.covariances(rows, boundary.end_condition()[None])
        return self.mesh.graph[rows, :, :-1]

    def error_scales(self, first: int, stop: int) -> Array:
        """The size of ``(x, v)`` for each row, so that a transient loosens `tol` nowhere else."""
        stages = self.mesh.feasible(self.mesh.stages[first:stop])
        return accuracy.error_scales(stages, self.mesh.variables, self.size, self._floor)

    def movement(self, first: int, stop: int, order: int) -> Array:
        """Each row's error from being linearised away from its solution, to the given `order`."""
        mesh, rows, bounds = self.mesh, slice(first, stop), self.problem.bounds
        if self.problem.is_quadratic:
            return np.where(np.isfinite(mesh.stages[rows]).all(axis=(1, 2)), 0, np.inf)
        stages, point = mesh.feasible(mesh.stages[rows]), mesh.feasible(mesh.point[rows])
        scales = self.error_scales(first, stop)
        found = accuracy.linearisation_errors(
            stages, point, mesh.variables, mesh.reach[rows], scales, order
        )
        if bounds:  # The inputs that drove the solution must be those that the bounds allow.
            v = slice(2 * self.n, None)
            used = np.where(
                mesh.is_bounded(mesh.point[rows, :, v], self.span[self.n :]),
                point[..., v],
                mesh.stages[rows, :, v],
            )
            excess = np.abs(used - stages[..., v]) / scales[:, None, self.n :]
            found = np.fmax(found, excess.max(axis=(1, 2), initial=0))
        return found

    def errors(self, first: int, stop: int) -> Array:
        """The discretisation error of each row, in the solution and in `K`."""
        mesh, rows = self.mesh, slice(first, stop)
        columns = mesh.maps[rows], mesh.defect[rows], mesh.starts[rows], mesh.graph[rows]
        found = accuracy.discretisation_errors(
            *columns, self.error_scales(first, stop), self._largest_deviation
        )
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

    def is_minimum(self) -> bool:
        """Whether the criterion is convex in the last state, at the solution on the mesh."""
        P = self.filtered_covariances(np.array([self.mesh.count - 1]))
        if self.boundary.diffuse.size:
            P[P == np.inf] = 0
        return bool(self.is_definite(P)[0]) and self.boundary.is_convex()

    def is_definite(self, K: Array) -> Array:
        """Whether each covariance of a stack is positive semidefinite, as it is at a minimum."""
        return accuracy.is_definite(np.ascontiguousarray(K), 1e-6 * self.span[: self.n])
