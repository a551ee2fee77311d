"""Read MAT-files of versions 4 to 7.3 safely, and write version 7."""

import os
import pickle
import re
import struct
import subprocess
import sys
import warnings
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from control import ControlArgument

from ...systems import checks
from ..paths import atomic, check_size
from . import decode

SIZE_LIMIT = 2**31
"""Bytes in a file, and in its variables once they are decompressed."""

PATIENCE = 20.0
"""Seconds that a file without checksums may take to read, plus a quarter of that for each MiB."""

_MATRIX, _COMPRESSED = 14, 15
_RESAVE = "Load it in the program that wrote it, and save it with save('-v7', ...)."


def version(file: Path) -> str | None:
    """Which MAT-file this is: "4", "5" (which covers 6 and 7), "7.3", or None if it is none."""
    with file.open("rb") as stream:
        header = stream.read(128)
    marks = {b"\0\1IM": "5", b"\1\0MI": "5", b"\0\2IM": "7.3", b"\2\0MI": "7.3"}
    if header[124:] in marks:
        return marks[header[124:]]
    return "4" if _version4_length(header[:20]) else None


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
            _check_version4(stream, size)
        sound = found == "4" or (found == "5" and _check_version5(stream, size))
    if not sound:
        return _read_apart(file, size)
    try:
        return decode.decode(str(file))
    except Exception as error:
        raise _damaged(decode.reason(error)) from None


def _foreign(header: bytes) -> str:
    if header.startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
        return f"This is Octave's own format, not a MAT-file. {_RESAVE}"
    if header.startswith(b"\x89HDF"):
        return f"This is a plain HDF5 file, not a MAT-file. {_RESAVE}"
    if header.startswith(b"version https://git-lfs"):
        return "This is a Git LFS pointer, not the MAT-file itself. Run git lfs pull."
    if header.startswith(b"MATLAB"):
        return str(_damaged("its header is cut short or altered"))
    return f"path must name a MAT-file (version 4 to 7.3); it starts with {header[:16]!r}."


def _damaged(cause: str) -> ControlArgument:
    return ControlArgument(
        f"The MAT-file is damaged, or holds something that cannot be read ({cause}). "
        "Copy it again, or save only the variables that you need with save('-v7', ...)."
    )


def unreadable(variables: Mapping[str, Any]) -> list[str]:
    """The names of the variables that could not be read."""
    structs = {name: value for name, value in variables.items() if isinstance(value, Mapping)}
    return [name for name, value in structs.items() if value.get(decode.CLASS) == decode.UNREADABLE]


def check_readable(variables: Mapping[str, Any]) -> None:
    """Refuse variables of which any could not be read."""
    if names := unreadable(variables):
        raise _damaged(f"{listing(names, 5)}: {variables[names[0]]['reason']}")


def _version4_length(header: bytes) -> int:
    """The bytes of the version 4 variable that starts with this header; 0 if it is not one."""
    for order, machine in (("<", 0), (">", 1)) if len(header) == 20 else ():
        code, rows, columns, imaginary, name = struct.unpack(f"{order}5I", header)
        precision, kind = divmod(code - 1000 * machine, 10)
        if 0 <= precision <= 5 and kind <= 2 and imaginary <= 1 and 0 < name <= 4096:
            parts = 1 if kind == 2 else 1 + imaginary
            return 20 + name + rows * columns * parts * (8, 4, 4, 2, 2, 1)[precision]
    return 0


def _check_version4(stream: BinaryIO, size: int) -> None:
    while (start := stream.tell()) < size:
        length = _version4_length(stream.read(20))
        if not 0 < length <= size - start:
            raise _damaged(f"the variable at byte {start} is cut short or altered")
        stream.seek(start + length)


def _check_version5(stream: BinaryIO, size: int) -> bool:
    """Refuse a file that is cut short or fails a checksum; say whether all of it has checksums."""
    order = "<" if stream.read(128).endswith(b"IM") else ">"
    checked, total = True, 0
    while (start := stream.tell()) < size:
        kind, length = struct.unpack(f"{order}2I", stream.read(8).ljust(8, b"\0"))
        if start + 8 + length > size:
            raise _damaged(f"it is cut short in the variable at byte {start}")
        if kind == _MATRIX:
            checked = False
        elif kind == _COMPRESSED:
            total = _inflate(stream, length, total)
        else:
            raise _damaged(f"no variable starts at byte {start}")
        stream.seek(start + 8 + length)
    return checked


def _inflate(stream: BinaryIO, length: int, total: int) -> int:
    """Verify one compressed variable, and add its size to `total`."""
    inflater, piece = zlib.decompressobj(), 2**16
    try:
        for done in range(0, length, piece):
            total += len(inflater.decompress(stream.read(min(piece, length - done))))
            check_size(total, SIZE_LIMIT, "Decompressed, the file")
    except zlib.error:
        raise _damaged("a variable fails its checksum") from None
    if not inflater.eof:
        raise _damaged("a compressed variable is incomplete")
    return total


def _read_apart(file: Path, size: int) -> dict[str, Any]:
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
        raise _damaged(f"reading it did not end in {seconds:.0f} s") from None
    except OSError as error:
        raise ControlArgument(
            f"A MAT-file without checksums is read by a second Python process, which did not "
            f"start ({error}). {_RESAVE}"
        ) from None
    if child.returncode != 0 or not child.stdout:
        raise _damaged(f"the reader stopped with status {child.returncode}")
    answer = pickle.loads(child.stdout)  # written by `decode`, never taken from the file
    if isinstance(answer, str):
        raise _damaged(answer)
    return answer


def write_variables(path: Any, variables: Mapping[str, Any]) -> None:
    """Write a version 7 file atomically.

    A mapping becomes a struct, a list or tuple a column cell, None ``[]``, a 1-D array a column,
    and a whole number a double.
    """
    values, matio = _storable(variables), decode.import_matio()
    with atomic(path) as scratch, warnings.catch_warnings():
        warnings.simplefilter("error", matio.utils.matclass.MatWriteWarning)  # it skipped a value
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
