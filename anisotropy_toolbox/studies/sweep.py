"""Run a function over a grid of parameters."""

import inspect
import itertools
import math
import secrets
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, MappingView, Sequence, Set
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from control import ControlArgument, ControlDimension

from ..systems import checks
from ..systems.progress import progress_bar
from .cache import Cache
from .dependencies import Dependencies
from .fingerprint import fingerprint

if TYPE_CHECKING:
    import pandas

MAX_POINTS = 10**6


def sweep(
    func: Callable[..., Any],
    n_jobs: int | None = None,
    *,
    cache: Any = None,
    rng: Any = None,
    progress: bool | None = None,
    **grid: Any,
) -> "pandas.DataFrame":
    """Call a function at every combination of parameter values, in parallel.

    Parameters
    ----------
    func : callable
        Takes the grid's names as keyword arguments. If it also has a parameter ``rng``, that
        receives the point's own `numpy.random.Generator`. It may be a lambda and may close
        over systems. Each point works on its own copy of `func` and of its arguments.
    n_jobs : int, optional
        The number of worker processes; 1 runs in this process, -2 leaves one core free. By
        default every core, or what an enclosing `joblib.parallel_config` gives, such as a
        Dask cluster.
    cache : path, optional
        A folder in which each finished point is stored. A later call with the same function
        and `rng` computes only the points that are missing or failed. It holds pickles, so
        use only a folder that you trust.
    rng : None, int or numpy.random.Generator, optional
        The study's seed. A point's random numbers depend on it and on the point's values,
        not on the workers or on the rest of the grid.
    progress : bool, optional
        By default a bar appears on a terminal after two seconds.
    **grid
        The values of each parameter: a list, tuple, range or 1-D array. A number, string,
        dict or system is one fixed value. At most a million combinations.

    Returns
    -------
    pandas.DataFrame
        One row for each point, the last parameter varying fastest. The columns are the
        parameters; the keys of a returned dict, or else ``result``; and ``error``, which holds
        the message of a point that failed. A key whose name is taken gets the prefix
        ``result_``. ``attrs["rng"]`` is a seed that repeats the study.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> table = at.sweep(lambda a, p: {"ratio": a / p}, n_jobs=1, a=[1, 2], p=[0, 4])
    >>> table.dropna(subset="ratio")[["a", "p", "ratio"]]
       a  p  ratio
    1  1  4   0.25
    3  2  4   0.50
    >>> table.error[0]
    'ZeroDivisionError: division by zero'
    """
    from . import workers
    from .packing import unpack
    from .sharing import Caller

    n_jobs, given_seed = _check_jobs(n_jobs), _seed(rng)
    takes_rng = _check_call(func, grid)
    axes = _axes(grid)
    packed_func = _packed(func, "func")
    packed = [[(name, _packed(value, name)) for value in values] for name, values in axes.items()]
    keys, reach = _keys(axes), Dependencies(func)
    reaches = [[Dependencies(value, reach.names) for value in values] for values in axes.values()]
    caller, files = Caller([reach, *itertools.chain(*reaches)]), _files(keys, reaches)
    seed = secrets.randbits(63) if given_seed is None else given_seed
    store = None if cache is None else Cache(cache, fingerprint((func, given_seed)), reach.total)
    results: dict[int, Any] = {}
    errors: dict[int, str | None] = {}
    if store:
        seed = store.seed(seed)
        for index, key in enumerate(files):
            if (stored := store.load(*key)) is not None:
                with suppress(Exception):  # its class is gone, say; the point is computed again
                    results[index] = unpack(stored)
    tasks = [
        workers.Task(
            index,
            packed_func,
            dict(point),
            (seed, int(keys[index], 16)),
            takes_rng,
            caller.expectation,
        )
        for index, point in enumerate(itertools.product(*packed))
        if index not in results
    ]
    with progress_bar(progress, "sweep", len(tasks)) as advance:

        def record(outcome: workers.Outcome) -> None:
            index, errors[outcome.index] = outcome.index, outcome.error
            if outcome.result is not None:
                if store:
                    store.store(*files[index], outcome.result)
                try:
                    results[index] = unpack(outcome.result)
                except Exception as error:
                    errors[index] = workers.error_text(error)
            advance()

        workers.run(tasks, n_jobs, caller, record)
    table = _table(axes, results, errors)
    table.attrs["rng"] = seed
    return table


def _check_call(func: Any, grid: dict[str, Any]) -> bool:
    """Whether `func` takes ``rng``, after checking that it takes the grid's names."""
    if not callable(func):
        raise ControlArgument(f"func must be a function; got {checks.describe(func)}.")
    if not grid:
        raise ControlArgument("sweep needs a grid; got none. Write sweep(func, a=[0, 1], ...).")
    if "error" in grid:
        raise ControlArgument("The name error is kept for the column of failures. Rename it.")
    try:
        signature = inspect.signature(func)
    except (TypeError, ValueError):  # some built-in functions have none
        return False
    extra = {"rng": None} if "rng" in signature.parameters else {}
    try:
        signature.bind(**grid, **extra)
    except TypeError as error:
        raise ControlArgument(
            f"func must take the grid's names ({', '.join(grid)}) as keyword arguments and need "
            f"no others but rng: {error}. The names n_jobs, cache and progress are sweep's own."
        ) from None
    return bool(extra)


def _check_jobs(n_jobs: Any) -> int | None:
    if n_jobs is None:
        return None
    if np.iterable(n_jobs) or n_jobs == 0:
        raise ControlArgument(
            f"n_jobs must be a number of workers, or -1 for every core; got "
            f"{checks.describe(n_jobs)}. Give the grid by name, as in sweep(func, a=[0, 1])."
        )
    return checks.integer(n_jobs, "n_jobs", -(2**16), 2**16)


def _seed(rng: Any) -> int | None:
    if np.iterable(rng):
        raise ControlArgument(
            f"rng must be one seed for the whole study; got {checks.describe(rng)}. To repeat "
            "each point, give func a parameter such as trial=range(10)."
        )
    generator = checks.generator(rng)
    if rng is None:
        return None
    return int(rng if isinstance(rng, int | np.integer) else generator.integers(2**63))


def _axes(grid: dict[str, Any]) -> dict[str, list[Any]]:
    axes = {name: _values(value, name) for name, value in grid.items()}
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise ControlArgument(
            f"The grid ({', '.join(axes)}) must have at most {MAX_POINTS:,} points; got more. "
            "Thin it, or loop over one parameter inside func."
        )
    return axes


def _values(value: Any, name: str) -> list[Any]:
    if isinstance(value, np.ndarray) and value.ndim > 1:
        raise ControlDimension(
            f"{name} must be a list of values; got an array of shape {value.shape}. Write "
            f"[{name}] for one matrix, or list({name}) for its rows."
        )
    listed = isinstance(value, Sequence | Set | Iterator | MappingView)
    if isinstance(value, str | bytes) or not (listed or getattr(value, "ndim", 0) == 1):
        return [value]
    values = list(itertools.islice(value, MAX_POINTS + 1))
    if not values:
        raise ControlDimension(f"{name} must list at least one value; got none.")
    return values


def _packed(value: Any, name: str) -> bytes:
    from .packing import pack
    from .workers import error_text

    try:
        return pack(value)
    except Exception as error:
        raise ControlArgument(
            f"{name} must be something that can be copied to a worker ({error_text(error)}). "
            "Open files, locks and connections inside func."
        ) from None


def _keys(axes: dict[str, list[Any]]) -> list[str]:
    """A name for each point, from its values. Repeats are numbered, to get their own noise."""
    digests = [[fingerprint((name, value)) for value in values] for name, values in axes.items()]
    seen: Counter[str] = Counter()
    keys = []
    for point in itertools.product(*digests):
        values = " ".join(sorted(point))
        keys.append(fingerprint(f"{values} {seen[values]}"))
        seen[values] += 1
    return keys


def _files(keys: list[str], reaches: list[list[Dependencies]]) -> list[tuple[str, str]]:
    """Each point's key, and a digest of the user's code in its values, empty if they hold none."""
    digests = [[found.total if found.has_code else "" for found in axis] for axis in reaches]
    details = ("".join(sorted(point)) for point in itertools.product(*digests))
    return list(zip(keys, details, strict=True))


def _table(
    axes: dict[str, list[Any]], results: dict[int, Any], errors: dict[int, str | None]
) -> "pandas.DataFrame":
    import pandas

    points = list(itertools.product(*axes.values()))
    columns = {name: [point[i] for point in points] for i, name in enumerate(axes)}
    returned: dict[Any, list[Any]] = {} if results else {"result": [math.nan] * len(points)}
    for index, result in sorted(results.items()):
        for key, value in (result if isinstance(result, Mapping) else {"result": result}).items():
            if key not in returned:
                returned[key] = [math.nan] * len(points)
            returned[key][index] = value
    for key, cells in returned.items():
        label = key
        while label in columns or label == "error" or (label != key and label in returned):
            label = f"result_{label}"
        columns[label] = cells
    table = pandas.DataFrame({label: _column(cells) for label, cells in columns.items()})
    table["error"] = pandas.Series(map(errors.get, range(len(points))), dtype=object)
    return table.infer_objects()


def _column(cells: list[Any]) -> checks.Array:
    """One object in each cell: NumPy and pandas would look inside arrays and systems."""
    column = np.empty(len(cells), dtype=object)
    for index, cell in enumerate(cells):
        if isinstance(cell, np.ndarray):
            cell = cell.copy() if cell.ndim else cell.item()
        column[index] = cell
    return column
