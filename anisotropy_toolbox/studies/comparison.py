"""The anisotropic filter beside the two classical ones that it lies between."""

import inspect
import math
from typing import TYPE_CHECKING, Any

from control import ControlArgument

from ..anisotropic.filters.api import anifilt
from ..anisotropic.filters.result import FilterDesign
from ..anisotropic.norm.api import anorm
from ..anisotropic.norm.horizon import level

if TYPE_CHECKING:
    import pandas

NAMES = ("H2", "anisotropic", "Hinf")


def three_designs(plant: Any, nmeas: Any, a: Any, N: Any, **options: Any) -> list[FilterDesign]:
    """The designs for the levels 0, `a` and infinity."""
    allowed = set(inspect.signature(anifilt).parameters) - {"plant", "nmeas", "a", "N", "gamma"}
    if unknown := sorted(set(options) - allowed):
        raise ControlArgument(f"options must be among {sorted(allowed)}; got {unknown}.")
    return [anifilt(plant, nmeas, value, N, **options) for value in (0, level(a), math.inf)]


def compare(
    plant: Any, nmeas: int, a: float, N: int | None = None, **options: Any
) -> "pandas.DataFrame":
    """Design the H2, anisotropic and H-infinity filters, and measure each in all three norms.

    Parameters
    ----------
    plant, nmeas, a, N, **options
        As in `anifilt`, but for ``gamma``.

    Returns
    -------
    pandas.DataFrame
        The rows are the filters and the columns the norms, each labelled "H2", "anisotropic"
        and "Hinf". The H2 norm is scaled, as ``anorm(err, 0)``.

    See Also
    --------
    anifilt, plots.tradeoff

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> table = at.compare((0.9, [1, 0], [1, 1], [[0, 0], [0, 1]]), 1, a=0.1)
    >>> table.idxmin().tolist()
    ['H2', 'anisotropic', 'Hinf']
    """
    import pandas

    designs = three_designs(plant, nmeas, a, N, **options)
    levels = [design.a for design in designs]
    return pandas.DataFrame(
        [anorm(design.error, levels, design.N) for design in designs],
        index=pandas.Index(NAMES, name="filter"),
        columns=pandas.Index(NAMES, name="norm"),
    )
