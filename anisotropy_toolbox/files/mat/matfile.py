"""Read MAT-files of versions 4 to 7.3 safely, and write version 7."""

import os
import pickle
import re
import subprocess
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from control import ControlArgument

from ..._guards import warnings_as
from ...systems import checks
from ..paths import atomic, check_size
from . import decode
from .elements import check_version4, check_version5, damaged, version4_sizes

SIZE_LIMIT = 2**31
"""Bytes in a file, and in its variables once they are in memory."""

PATIENCE = 20.0
"""Seconds that a file without checksums may take to read, plus a quarter of that for each MiB."""

_RESAVE = "Load it in the program that wrote it, and save it with save('-v7', ...)."


def version(file: Path) -> str | None:
    """Which MAT-file this is: "4", "5" (which covers 6 and 7), "7.3", or None if it is none."""
    with file.open("rb") as stream:
        header = stream.read(128)
    marks = {b"\0\1IM": "5", b"\1\0MI": "5", b"\0\2IM": "7.3", b"\2\0MI": "7.3"}
    if header[124:] in marks:
        return marks[header[124:]]
    return "4" if version4_sizes(header[:20]) else None


def read_variables(file: Path) -> dict[str, Any]:
    """The variables of a MAT-file, as the plain values that `decode` lists.

    Call it inside `paths.reading`, which checks the path and names the file in errors.
    """
    size = file.stat().st_size
    check_size(size, SIZE_LIMIT, "The file")
    found = version(file)
    with file.open("rb") as stream:
        if found is None:
            raise ControlArgument(_foreign(stream.read(128)))
        if found == "4":
            check_version4(stream, size, SIZE_LIMIT)
        is_verified = found == "4" or (found == "5" and check_version5(stream, size, SIZE_LIMIT))
    if not is_verified:
        return _read_in_child(file, size)
    try:
        with warnings_as("ignore"):
            return decode.decode(str(file))
    except Exception as error:
        raise damaged(decode.reason(error)) from None


def _foreign(header: bytes) -> str:
    if header.startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
        return f"This is Octave's own format, not a MAT-file. {_RESAVE}"
    if header.startswith(b"\x89HDF"):
        return f"This is a plain HDF5 file, not a MAT-file. {_RESAVE}"
    if header.startswith(b"version https://git-lfs"):
        return "This is a Git LFS pointer, not the MAT-file itself. Run git lfs pull."
    if header.startswith(b"MATLAB"):
        return str(damaged("its header is cut short or altered"))
    return f"path must name a MAT-file (version 4 to 7.3); it starts with {header[:16]!r}."


def unreadable(variables: Mapping[str, Any]) -> list[str]:
    """The names of the variables that could not be read."""
    structs = {name: value for name, value in variables.items() if isinstance(value, Mapping)}
    return [name for name, value in structs.items() if value.get(decode.CLASS) == decode.UNREADABLE]


def check_readable(variables: Mapping[str, Any]) -> None:
    """Refuse variables of which any could not be read."""
    if names := unreadable(variables):
        raise damaged(f"{listing(names, 5)}: {variables[names[0]]['reason']}")


def _read_in_child(file: Path, size: int) -> dict[str, Any]:
    """Read in a child process: one wrong byte can crash or hang the compiled readers."""
    seconds = PATIENCE * (1 + size / 2**22)
    memory = min(2**30 + 2000 * size, 2 * checks.MEMORY_LIMIT)
    command = [sys.executable, "-P", decode.__file__, str(file), str(memory)]
    settings = {
        "PYTHONPATH": os.pathsep.join(str(folder) for folder in sys.path if folder),
        "OPENBLAS_NUM_THREADS": "1",
    }
    try:
        child = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=seconds,
            env={**os.environ, **settings},
        )
    except subprocess.TimeoutExpired:
        raise damaged(f"reading it did not end in {seconds:.0f} s") from None
    except OSError as error:
        raise ControlArgument(
            f"A MAT-file without checksums is read by a second Python process, which did not "
            f"start ({error}). {_RESAVE}"
        ) from None
    if child.returncode != 0 or not child.stdout:
        raise damaged(f"the reader stopped with status {child.returncode}")
    answer = pickle.loads(child.stdout)  # written by `decode`, never taken from the file
    if isinstance(answer, str):
        raise damaged(answer)
    return answer


def write_variables(path: Any, variables: Mapping[str, Any]) -> None:
    """Write a version 7 file atomically.

    A mapping becomes a struct, a list or tuple a column cell, None ``[]``, a 1-D array a column,
    and a whole number a double.
    """
    values = _storable(variables)
    with warnings_as("ignore"):
        matio = decode.import_matio()
    skipped_value = matio.utils.matclass.MatWriteWarning
    with atomic(path) as scratch, warnings_as("error", skipped_value):
        matio.save_to_mat(str(scratch), values, version="v7")


def _storable(value: Any) -> Any:
    if isinstance(value, Mapping):
        for name in value:
            if not re.fullmatch(r"[A-Za-z]\w{0,62}", str(name), re.ASCII):
                raise ControlArgument(f"{name!r} cannot name a MATLAB variable or field.")
        return {name: _storable(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        cell = np.empty((len(value), 1), dtype=object)
        for index, item in enumerate(value):
            cell[index, 0] = _storable(item)
        return cell
    if isinstance(value, str):
        return value
    array = np.zeros((0, 0)) if value is None else np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise ControlArgument(f"A MAT-file cannot store {checks.describe(value)}.")
    check_size(array.nbytes, SIZE_LIMIT, "One of the arrays")
    array = array.astype(float) if array.dtype.kind in "iuf" else array
    return array.reshape(-1, 1) if array.ndim < 2 else array


def is_cell(value: Any) -> bool:
    """Whether a plain value is a cell array or an array of structs or objects."""
    return isinstance(value, np.ndarray) and value.dtype == object


def strings(value: Any, name: str) -> list[str]:
    """The texts in a char array, a string array or a cell of either; ``[]`` holds none."""
    if isinstance(value, str):
        return [value] if value else []
    if isinstance(value, np.ndarray):
        items = ["" if np.size(item) == 0 else item for item in value.ravel(order="F")]
        if all(isinstance(item, str) for item in items):
            return items
    raise ControlArgument(f"{name} must be text or a cell of texts; got {checks.describe(value)}.")


def listing(names: Iterable[str], most: int = 100) -> str:
    """Names for a message."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "nothing"
