"""The boundary-value problem (2.4)-(2.5), followed as its right end moves."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..errors import SolverError
from ..systems.checks import Array
from .hamiltonian import sweep_kernel as sweeps
from .hamiltonian.core import Core
from .hamiltonian.interior import find_active_bounds
from .hamiltonian.representations import REPRESENTATIONS
from .local import integrate, track_at
from .result import Track

_NEWTON_STEPS, _DESCENT_STEPS, _REFINEMENTS = 15, 400, 100
_EARLY = 20  # the samples with data, beyond one for each state, that may have no minimum


class Solver:
    """Newton's method on the mesh, with a damped Gauss-Newton descent to fall back on."""

    def __init__(self, core: Core, method: str = "optimal") -> None:
        self.core, self.mesh, self.method = core, core.mesh, method
        self.tol = core.problem.tol
        self.attempts = 0
        """How often a problem without a prior has been solved for more measurements."""
        self.touched = 0
        """The first row whose solution has changed since the last convergence."""
        core.plant.smooth_only = True

    def _sweep(self, first: int) -> int:
        """Theorem 5: solve with (4.12), back to where nothing changes. Returns that row."""
        core, mesh, n = self.core, self.mesh, self.core.n
        core.forward(first, mesh.count)
        negligible = 0.1 * self.tol * core.error_scales(mesh.count - 1, mesh.count)[0, :n]
        end, restarted = core.boundary.solve()
        first = 0 if restarted or self.method != "optimal" else first
        first = sweeps.backward(
            mesh.graph, mesh.back, mesh.starts, end, negligible, core.is_discrete, first, mesh.count
        )
        self.touched = min(self.touched, first)
        self._fill(first)
        return first

    def _fill(self, first: int) -> None:
        mesh, rows = self.mesh, slice(first, self.mesh.count)
        sweeps.fill(mesh.maps[rows], mesh.starts[rows], mesh.stages[rows])

    def _solve_by_theorem(self) -> None:
        """Solve by the chosen theorem. The stable sweep shows how much accuracy that loses."""
        core, mesh, n = self.core, self.mesh, self.core.n
        stable = np.vstack(
            [mesh.starts[1 : mesh.count, :, 0], mesh.stages[mesh.count - 1, -1:, : 2 * n]]
        )
        if not np.isfinite(stable).all():
            return
        z = REPRESENTATIONS[self.method](core)
        scale = np.maximum(core.size[:n], np.ptp(stable[:, :n], axis=0))
        loss = (np.abs(z - stable)[:, :n] / scale).max()
        if not loss <= self.tol:
            raise SolverError(
                f"method={self.method!r} is ill-conditioned from t = {mesh.time:.6g}: its basic "
                f"problem amplifies rounding errors past tol = {self.tol:g}. Use "
                "method='optimal', which is stable on any record, or shorten the record."
            )
        mesh.starts[0, :, 0], mesh.starts[1 : mesh.count, :, 0] = z[0], z[:-1]
        self._fill(0)

    def _newton(self, rows: Array) -> bool:
        """Linearise these rows again, then those that move, until a minimum is reached."""
        core, mesh = self.core, self.mesh
        previous, increases = np.inf, 0
        for _ in range(_NEWTON_STEPS):
            if core.linearise(rows, mesh.stages[rows], curved=True) is not None:
                return False
            first = self._sweep(int(rows[0]))
            if self.method != "optimal":
                self._solve_by_theorem()
            moved = core.movement(first, mesh.count, 2)
            worst = moved.max()
            if worst <= self.tol:
                return core.is_minimum()
            increases += worst >= previous
            if worst == np.inf or increases > 2 or worst > max(10, 4 * previous):
                return False
            # Rows that are close to the tolerance are included, which saves an iteration later.
            rows, previous = first + np.flatnonzero(moved > self.tol / 4), worst
        return False

    def _choose_bounds(self) -> bool:
        """Start Newton's method again from the active bounds that an interior point finds."""
        for gap in (1e-6, 1e-9, 1e-12) if self.core.problem.bounds else ():
            find_active_bounds(self.core, self.touched, self._sweep, gap)
            if self._newton(np.arange(self.touched, self.mesh.count)):
                return True
        return False

    def _descend(self) -> None:
        """Go downhill from the last solution, handing over to Newton's method when near."""
        core, mesh = self.core, self.mesh
        point = mesh.converged[: mesh.count].copy()
        step, last = np.zeros_like(point), np.zeros((mesh.count, len(mesh.nodes), len(core.size)))
        first, damping, near = self.touched, 1.0, 3e-2
        for _ in range(_DESCENT_STEPS):
            rows = np.arange(first, mesh.count)
            core.trouble = ""
            if core.linearise(rows, point[first:] + damping * step[first:], False) is not None:
                damping /= 2  # the step left the model's domain
                if damping < 1e-6:
                    break
                continue
            point[first:] = mesh.stages[rows] = mesh.point[rows]
            if core.boundary.diffuse.size:  # Without a prior, the guess says nothing of the scales.
                core.rescale(first, mesh.count)
            first = min(first, self._sweep(first))
            step[first:] = mesh.stages[first : mesh.count] - point[first:]
            size = np.maximum(core.size, np.ptp(point[..., mesh.variables], axis=(0, 1)))
            scaled = step[..., mesh.variables] / size
            length = np.abs(scaled).max()
            if not length < np.inf:
                break
            # A step that undoes the last one overshot: the secant gives the right fraction.
            change = np.vdot(last, last - scaled)
            secant = damping * np.vdot(last, last) / change if change > 0 else 2 * damping
            damping, last = min(1, 2 * damping, max(secant, damping / 10), 0.5 / length), scaled
            if length < near:
                if self._newton(np.arange(first, mesh.count)):
                    return
                first, near = self.touched, length / 3
                if length < 1e-2 * self.tol:
                    break
        worst = np.abs(last).max(axis=(1, 2)).argmax()
        raise SolverError(
            f"The estimate did not converge to a minimum for the record up to t = "
            f"{mesh.time:.6g}; it is least settled at t = {mesh.t[worst, 0]:.6g}. "
            + (
                f"There, {core.trouble}"
                if core.trouble
                else "The data may fit several trajectories, or the optimum may rest on a kink. "
                "Give a better x0, round off the kink, or use nlfilt with method='local'."
            )
        )

    def converge(self, first: int, final: bool = False) -> None:
        """Correct the solution, whose rows from `first` on are new, to the tolerance."""
        boundary, mesh = self.core.boundary, self.mesh
        boundary.is_held = False
        if final or not boundary.diffuse.size or self.attempts > _EARLY + self.core.n:
            return self._converge(first)
        # Without a prior, the first samples may have no minimum although later ones do. The search
        # then fails, or runs off to where a sensor saturates and the data say nothing.
        seen, guess = boundary.seen(), mesh.stages[0, 0].copy()
        self.attempts += bool(mesh.Q[first : mesh.count].any())
        with suppress(SolverError):
            self._converge(first)
            if (boundary.seen() >= seen).all():
                return
        mesh.stages[: mesh.count] = guess
        boundary.hold(guess[: self.core.n])
        self.core.reset_range()
        self._converge(0)

    def _converge(self, first: int) -> None:
        core, mesh = self.core, self.mesh
        mesh.converged[first : mesh.count] = mesh.stages[first : mesh.count]
        first = 0 if core.boundary.examine() else first
        rows = np.arange(first, mesh.count)
        self.touched = first
        start = self._sweep(first)
        stale = core.movement(start, first, 2) > self.tol / 4
        rows = np.concatenate([start + np.flatnonzero(stale), rows])
        for _ in range(_REFINEMENTS):
            if not (self._newton(rows) or self._choose_bounds()):
                self._descend()
            window = slice(self.touched, mesh.count)
            mesh.converged[window] = mesh.stages[window]
            rows = core.refine(self.touched, mesh.count, self.tol)
            if not rows.size:
                return core.boundary.rescale()
        raise SolverError(
            f"At t = {mesh.t[rows[0], 0]:.6g} the mesh does not settle. Smooth the model there, "
            "or raise tol."
        )


def optimal_filter(
    core: Core, method: str, advance: Callable[[int], object], until_determined: bool = False
) -> list[Track]:
    """The end of the optimal trajectory up to each sample that follows the mesh.

    `until_determined` stops at the first sample at which the data determine every state.
    """
    mesh, solver, tracks = core.mesh, Solver(core, method), []
    for _ in range(mesh.sample[0] + 1, len(mesh.record.t)):
        first = mesh.count
        prediction = _prediction(core) if core.is_discrete else None
        integrate(core, 1, 0.3, 1e-3, curved=False)  # The filter's equation predicts.
        solver.converge(first)
        tracks.append(track_at(core, np.array([mesh.count - 1])))
        tracks[-1].predictions = prediction
        advance(1)
        if until_determined and np.isfinite(tracks[-1].P).all():
            break
    return tracks


def _prediction(core: Core) -> Array:
    """``[P x]`` at the sample after a discrete mesh."""
    last = np.array([core.mesh.count - 1])
    return np.concatenate(
        [Core.filtered_covariances(core, last), core.mesh.graph[last, :, -1:]], axis=2
    )
