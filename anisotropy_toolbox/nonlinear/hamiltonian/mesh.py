"""The intervals on which the Hamiltonian system is solved, and all that is kept about them."""

import numpy as np

from ...errors import SolverError
from ...numerics.tableaux import interpolation
from ...systems import checks
from ...systems.checks import Array
from ..record import Record
from .collocation_kernel import NODES, STAGES

_SMALLEST = 2.0**-40
_INTERVALS, _INTERVALS_PER_SAMPLE = 50_000, 200
_AHEAD = 256
_HALVES = interpolation(NODES, np.r_[NODES, 1 + NODES] / 2)


class Mesh:
    """A table with a row for each interval; each attribute is a column, valid up to `count`.

    Row 0 has no width: it is the instant at which the problem starts. In discrete time each further
    row is a sample with the step that follows it, and has one stage. The maps and the columns
    `graph`, `back`, `origin` and `starts` are described in the kernels.
    """

    sample: Array
    """The interval covers a `fraction` of the time before this sample, starting at `offset`."""
    offset: Array
    fraction: Array
    width: Array
    point: Array
    """``(x, p, v)`` at each stage, where the Hamiltonian was linearised."""
    stages: Array
    """The solution of the linearised problem there."""
    converged: Array
    """The last solution that converged."""
    reach: Array
    maps: Array
    transfer: Array
    defect: Array
    generator: Array
    sizes: Array
    resolved_at: Array
    """The bound on the eigenvalues at which they were last found to be resolved."""
    graph: Array
    back: Array
    origin: Array
    information: Array
    starts: Array
    t: Array
    clock: Array
    y: Array
    u: Array
    v0: Array
    W: Array
    Q: Array
    S: Array
    whitener: Array
    interval: Array

    def __init__(self, record: Record, graph: Array, v: Array | None) -> None:
        problem = record.problem
        self.problem, self.record = problem, record
        n, k = problem.plant.n, len(problem.plant.unknown)
        z = 2 * n
        self.variables = np.r_[:n, z : z + k]
        self.clock_name = "clock" if problem.plant.dt else "t"
        self.nodes = np.zeros(1) if problem.plant.dt else NODES
        stages = len(self.nodes)
        first = self._rows(np.array([-1 if problem.plant.dt else 0]), np.zeros(1), np.ones(1))
        shapes = {
            **dict.fromkeys(("point", "stages", "converged"), (stages, z + k)),
            **dict.fromkeys(("transfer", "defect"), (z, z + 1)),
            **dict.fromkeys(("graph", "back"), (n, n + 1)),
            "reach": (stages, n + k),
            "maps": (stages, z + k, z + 1),
            "origin": (z, n + 1),
            "information": (len(problem.diffuse), n),
            "generator": (z, z),
            "sizes": (2,),
            "resolved_at": (),
            "starts": (z, 1),
        }
        columns = first | {name: np.zeros((1, *shape)) for name, shape in shapes.items()}
        self.__dict__.update(columns)
        self._names = list(columns)
        self._row_size = sum(column.size for column in columns.values())
        self._ahead: dict[str, Array] = first
        self.count = 1
        self.set_prior(graph)
        self.stages[0, :, :n] = graph[:, n]
        self.stages[0, :, z:] = self.v0[0] if v is None else v

    def set_prior(self, graph: Array) -> None:
        """Make ``[K m]`` the left boundary condition."""
        n = len(graph)
        self.graph[0], self.origin[0] = graph, np.vstack([graph, np.eye(n, n + 1)])

    def _rows(self, sample: Array, offset: Array, fraction: Array) -> dict[str, Array]:
        t = self.record.t
        data = self.record.data(sample, offset[:, None] + fraction[:, None] * self.nodes)
        if self.problem.plant.dt:
            width = 1.0 * (sample >= 0)
        else:
            width = fraction * (t[sample] - t[np.maximum(sample - 1, 0)])
        return {"sample": sample, "offset": offset, "fraction": fraction, "width": width, **data}

    def flat(self, rows: Array, *names: str) -> list[Array]:
        """Copies of these columns at every stage of the `rows`, along one axis."""
        count, columns = len(rows) * len(self.nodes), vars(self)
        taken = [columns[name].take(rows, axis=0) for name in names]
        return [column.reshape((count, *column.shape[2:])) for column in taken]

    def feasible(self, points: Array) -> Array:
        """The points ``(x, p, v)`` with `v` moved within its bounds."""
        if self.problem.bounds:
            points, z = points.copy(), 2 * self.problem.plant.n
            points[..., z:] = np.clip(points[..., z:], *self.problem.bounds)
        return points

    def is_bounded(self, v: Array, span: Array) -> Array:
        """Which bounds are active. The solution keeps such a `v` beyond its bound to show that."""
        assert self.problem.bounds
        low, high = self.problem.bounds
        rounding = 1e-12 * span  # A prior that lies on a bound must not switch it on and off.
        return (v < low - rounding) | (v > high + rounding) | (low == high)

    def values(self, rows: Array | slice) -> Array:
        """The solution ``(x, v)`` at each stage of these rows."""
        return self.feasible(self.stages[rows]).take(self.variables, axis=2)

    @property
    def time(self) -> float:
        """Where the last interval ends."""
        return float(self.t[self.count - 1, -1])

    @property
    def is_complete(self) -> bool:
        """Whether the mesh has reached the last sample of the record."""
        return bool(self.sample[self.count - 1] == len(self.record.t) - 1)

    def reserve(self, count: int) -> None:
        """Make room for `count` rows."""
        if count <= len(self.sample):
            return
        capacity = count + count // 2
        advice = "Split the record, or use method='local'."
        checks.memory(capacity * self._row_size, f"A mesh of {count} intervals", advice)
        for name in self._names:
            old = getattr(self, name)
            new = np.zeros((capacity, *old.shape[1:]), old.dtype)
            new[: self.count] = old[: self.count]
            setattr(self, name, new)

    def extend(self, samples: int) -> None:
        """Add an interval for each of the next `samples`, or two where a gap begins or ends."""
        first = self.sample[self.count - 1] + 1
        if first + samples - 1 > self._ahead["sample"][-1]:
            coming = np.arange(first, min(first + max(samples, _AHEAD), len(self.record.t)))
            self._ahead = self._rows(coming, np.zeros(len(coming)), np.ones(len(coming)))
        skip = first - self._ahead["sample"][0]
        self.reserve(self.count + samples)
        rows = slice(self.count, self.count + samples)
        for name, column in self._ahead.items():
            getattr(self, name)[rows] = column[skip : skip + samples]
        self.resolved_at[rows] = 0
        self.count += samples
        switching = self.record.switches[first : first + samples].nonzero()[0]
        if switching.size:
            self.split(rows.start + switching, "a gap is too short to resolve.")

    def split(self, rows: Array, trouble: str) -> Array:
        """Halve these intervals, in increasing order, and return the rows of the halves.

        `trouble` is the reason that the error gives if they cannot be halved.
        """
        limit = _INTERVALS + _INTERVALS_PER_SAMPLE * (self.sample[self.count - 1] - self.sample[0])
        smallest = rows[self.fraction[rows].argmin()]
        if self.fraction[smallest] <= _SMALLEST or smallest == 0:
            raise SolverError(f"At t = {self.t[smallest, 0]:.6g}, {trouble}")
        if self.count + len(rows) > limit:
            raise SolverError(
                f"Near t = {self.t[smallest, 0]:.6g} the model needs more than {limit} steps: it "
                "changes far faster than it is sampled. Raise tol, add instants to t, or remove "
                "its fastest oscillations."
            )
        self.reserve(self.count + len(rows))
        source = np.sort(np.concatenate([np.arange(rows[0], self.count), rows]))
        self.count += len(rows)
        for name in self._names:
            column = getattr(self, name)
            column[rows[0] : self.count] = column[source]
        left = rows + np.arange(len(rows))
        halves = np.stack([left, left + 1], axis=1).ravel()
        self.fraction[halves] /= 2
        self.offset[left + 1] += self.fraction[left]
        fresh = self._rows(self.sample[halves], self.offset[halves], self.fraction[halves])
        for name, column in fresh.items():
            getattr(self, name)[halves] = column
        for column in (self.stages, self.converged):
            column[halves] = (_HALVES @ column[left]).reshape(len(halves), STAGES, -1)
        self.generator[halves] /= 2
        self.sizes[halves] /= 2
        self.resolved_at[halves] = 0
        return halves

    def ends(self) -> Array:
        """The rows that end at a sample."""
        whole = self.offset[: self.count] + self.fraction[: self.count] == 1
        return np.flatnonzero(whole & (self.sample[: self.count] >= 0))

    def discard_history(self) -> None:
        """Keep only the last row, as the start of what follows."""
        for name in self._names:
            column = getattr(self, name)
            column[0] = column[self.count - 1]
        self.count = 1

    def unresolved(self, rows: Array, tol: float) -> Array:
        """Those of the rows that are too wide for a mode of the Hamiltonian system.

        Each sample and each edge of a gap excites the modes, forwards and backwards in time. A mode
        must be resolved until it has died away, so a stiff model gets a graded mesh.
        """
        limit = min(2, (tol / 4e-6) ** (1 / 9))  # the error of a step is 4e-8 |h lambda|^9
        rows = rows[self.sizes[rows, 0] > np.maximum(limit, 1.1 * self.resolved_at[rows])]
        if not rows.size:
            return rows
        modes = np.linalg.eigvals(self.generator[rows])
        offset, fraction = self.offset[rows], self.fraction[rows]
        piece = np.where(self.record.switches[self.sample[rows]], 0.5, 1)
        distance = np.minimum(offset % piece, piece - offset % piece - fraction) / fraction
        left = np.abs(modes) * np.exp(-np.abs(modes.real) * distance[:, None] / 9)
        coarse = left.max(axis=1) > limit
        self.resolved_at[rows] = np.where(coarse, 0, self.sizes[rows, 0])
        return rows[coarse]
