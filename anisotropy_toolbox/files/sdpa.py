"""A design's linear matrix inequalities, for an outside solver."""

from typing import Any

from ..anisotropic.filters.problem import pose
from ..systems import checks
from .paths import atomic

_SHAPING = {"form": "current", "varying": None, "known": ()}
_INERT = ("gamma", "method", "solver", "maxiter", "progress")


def exportlmi(
    path: Any, plant: Any, nmeas: int, a: float, N: int | None = None, **options: Any
) -> None:
    """Write the program that ``anifilt(..., method="lmi")`` solves, in SDPA sparse format.

    CSDP, SDPA, SeDuMi and YALMIP read the format. The optimal value is the square of
    ``info.bound``, in the plant's units; the unknowns are in scaled coordinates. Nothing is
    solved here. If writing fails, an older file at `path` stays whole.

    Parameters
    ----------
    path : str or path
        By convention it ends in ``.dat-s``.
    plant, nmeas, a, N
        As for `anifilt`.
    **options
        `form`, `varying` and `known`, as for `anifilt`. Its other options are accepted, so that
        one set serves both calls, but they are no part of the program.

    See Also
    --------
    anifilt

    References
    ----------
    I. R. Belov, "Anisotropic filtering for linear discrete time-varying systems with multiplicative
    noises", thesis, 2021, Theorems 5 and 6, with (3.46), (3.47), (3.68) and (3.69).

    Examples
    --------
    >>> import pathlib, tempfile, anisotropy_toolbox as at
    >>> plant = (0.5, [1, 0], [1, 1], [[0, 0], [0, 1]])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "design.dat-s")
    ...     at.exportlmi(path, plant, 1, a=1, form="delayed")
    ...     print(path.read_text().splitlines()[0])
    * Anisotropic filter: delayed form, constant, a = 1, infinite horizon.
    """
    from ..anisotropic.lmi.synthesis import write_lmi

    for name in options:
        checks.choice(name, "Each option", (*_SHAPING, *_INERT))
    shaping: dict[str, Any] = {
        name: options.get(name, default) for name, default in _SHAPING.items()
    }
    problem = pose(plant, nmeas, a, N, **shaping)[0]
    sizes = (problem.n, problem.ny, problem.a, problem.N)
    with atomic(path) as scratch:
        write_lmi(scratch, problem.blocks, *sizes, form=problem.form, varying=problem.varying)
