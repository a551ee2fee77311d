"""Semidefinite programs through PICOS, which is imported on first use.

An affine matrix is a PICOS expression or, where it is constant or empty, a NumPy array. Build
them with `product` and `block`, which take both kinds.
"""

import importlib.util
import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from control import ControlArgument

from .._guards import warnings_as
from ..errors import SolverError
from .algebraic import Array

Affine = Any

SOLVERS = ("mosek", "cvxopt", "qics")
ITERATION_LIMIT = 80


def choose(solver: str | None) -> str:
    """The solver to use. None stands for MOSEK where it is licensed, and else for CVXOPT."""
    if solver is None:
        return "cvxopt" if _obstacle("mosek") else "mosek"
    if not isinstance(solver, str) or solver.lower() not in SOLVERS:
        listed = ", ".join(map(repr, SOLVERS))
        raise ControlArgument(f"solver must be None or one of {listed}; got {solver!r}.")
    name = solver.lower()
    if obstacle := _obstacle(name):
        raise SolverError(f"solver={name!r} {obstacle}, or leave solver out to use CVXOPT.")
    return name


def _obstacle(name: str) -> str | None:
    """Why a solver cannot run here, and the remedy."""
    if importlib.util.find_spec(name) is None:
        return f"is not installed. Run `pip install {name}`"
    return _mosek_obstacle() if name == "mosek" else None


@cache
def _mosek_obstacle() -> str | None:
    # PICOS takes an installed MOSEK for a usable one, and a licence may cover linear programs
    # alone. So the test is to solve a small semidefinite program.
    try:
        import mosek

        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
        program = Program()
        program.objective = program.matrix()
        program.require([[program.objective], [np.ones((1, 1)), program.objective]])
        program.solve("mosek", 1e-6)
    except Exception as error:  # mosek.Error, or a native library that does not load
        reason = _reason(error).rstrip(":")
        return f"has no usable licence: {reason}. Install one and restart Python"
    return None


def _reason(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".") or type(error).__name__


def _lift(X: Affine) -> Affine:
    import picos

    return picos.Constant(np.ascontiguousarray(X), shape=X.shape) if _is_constant(X) else X


def _is_constant(X: Affine) -> bool:
    """Whether an affine matrix is a plain array."""
    return isinstance(X, np.ndarray)


def product(X: Affine, right: Array) -> Affine:
    """The matrix product of an affine matrix and a constant one."""
    if _is_constant(X):
        return X @ right
    return X * _lift(right) if right.any() else np.zeros((X.shape[0], right.shape[1]))


def congruence(X: Affine, M: Array) -> Affine:
    """``M' X M`` for a symmetric affine `X`."""
    return product(product(X, M).T, M)


def block(rows: Sequence[Sequence[Affine]]) -> Affine:
    """The symmetric block matrix with this lower triangle, in which None is a zero block."""
    import picos

    sizes = {i: row[i].shape[0] for i, row in enumerate(rows) if row[i].shape[0]}

    def entry(i: int, j: int) -> Affine:
        X = rows[max(i, j)][min(i, j)]
        if X is None:
            return _lift(np.zeros((sizes[i], sizes[j])))
        return _lift(X if i >= j else X.T)

    return picos.block([[entry(i, j) for j in sizes] for i in sizes])


def value(X: Affine) -> Array:
    """The matrix at the last solution."""
    return X if _is_constant(X) else np.reshape(X.np2d, X.shape)


@dataclass(frozen=True)
class Outcome:
    """The solver's unverified objective, and whether it says that it met the tolerance."""

    objective: float
    converged: bool


class Program:
    """Minimise an affine `objective`, plus a small `penalty`, subject to matrix inequalities."""

    def __init__(self) -> None:
        import picos

        self._picos = picos
        self._problem = picos.Problem()
        self._count = 0
        self.objective: Affine = None
        self.penalty: Affine = 0

    def _name(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def matrix(self, rows: int = 1, columns: int = 1) -> Affine:
        """A new unknown matrix."""
        if rows * columns == 0:
            return np.zeros((rows, columns))
        return self._picos.RealVariable(self._name(), (rows, columns))

    def symmetric(self, size: int) -> Affine:
        """A new unknown symmetric matrix."""
        return self._picos.SymmetricVariable(self._name(), size) if size else np.zeros((0, 0))

    def require(self, rows: Sequence[Sequence[Affine]]) -> None:
        """Ask that the `block` matrix with this lower triangle be positive semidefinite."""
        X = block(rows)
        self._problem.add_constraint((X + X.T) / 2 >> 0)

    def solve(self, solver: str, tolerance: float) -> Outcome:
        """Run a solver from `choose`; the unknowns then hold its last iterate, for `value`."""
        self._problem.set_objective("min", self.objective + self.penalty)
        # PICOS gives MOSEK its feasibility tolerances from the absolute options.
        absolute = ("abs_prim_fsb_tol", "abs_dual_fsb_tol") if solver == "mosek" else ()
        try:
            with warnings_as("ignore"), np.errstate(all="ignore"):
                solution = self._problem.solve(
                    solver=solver,
                    verbosity=-1,
                    primals=None,
                    duals=False,
                    max_iterations=ITERATION_LIMIT,
                    rel_prim_fsb_tol=tolerance,
                    rel_dual_fsb_tol=tolerance,
                    rel_ipm_opt_tol=tolerance,
                    abs_ipm_opt_tol=tolerance / 100,
                    cvxopt_kktsolver="qr",
                    **dict.fromkeys(absolute, tolerance),
                )
                objective = float(self.objective.value)
        except Exception as error:  # each solver has exceptions of its own, with no common base
            raise SolverError(f"{solver} stopped: {_reason(error)}") from None
        if not np.isfinite(objective):
            raise SolverError(f"{solver} stopped: its iterates are not finite")
        return Outcome(objective, solution.claimedStatus == "optimal")

    def write(self, path: str | os.PathLike[str], comments: Sequence[str]) -> None:
        """Write the program in SDPA sparse format."""
        self._problem.set_objective("min", self.objective)
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, "program.dat-s")  # PICOS takes the format from the ending
            with warnings_as("ignore", DeprecationWarning):
                self._problem.write_to_file(str(draft))  # it calls its own deprecated code
            body = draft.read_text(errors="replace").splitlines()[1:]  # line 1 names the draft
        Path(path).write_text("\n".join([*(f"* {line}" for line in comments), *body, ""]))
