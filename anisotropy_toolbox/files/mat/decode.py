"""Turn a MAT-file into plain values. This also runs as a script, so it imports nothing of ours.

====================  ==========================================================
MATLAB                Plain value
====================  ==========================================================
numeric, logical      array of two or more axes, or a SciPy sparse matrix
char row, string      str
cell, struct array,   array of dtype object, of MATLAB's shape
char matrix
struct                dict
object                dict of its properties, with its class under "__class__"
table, timetable      DataFrame
anything unreadable   dict with the class `UNREADABLE` and a "reason"
====================  ==========================================================
"""

import os
import pickle
import re
import sys
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse import csc_array, issparse

CLASS = "__class__"
UNREADABLE = "unreadable variable"

_OBJECT_REFERENCE = 0xDD000000


def decode(path: str) -> dict[str, Any]:
    """The variables of a file. A damaged one may raise anything, or even crash the process."""
    with np.errstate(all="ignore"):
        try:
            return _load(path, None)
        except (MemoryError, RecursionError):
            raise
        except Exception:
            # One odd variable in a saved workspace should not lock away the others.
            names = list(import_matio().whosmat(path))
            if len(names) > 500:
                raise
            return {name: _load_one(path, name) for name in names}


def _load_one(path: str, name: str) -> Any:
    try:
        return _load(path, [name])[name]
    except Exception as error:
        return {CLASS: UNREADABLE, "reason": reason(error)}


def _load(path: str, names: list[str] | None) -> dict[str, Any]:
    with open(path, "rb") as stream:
        header = stream.read(128)
    variables = None
    # mat-io cuts short the non-ASCII text that SciPy writes, and fails on text in a code page.
    if not re.match(rb"MATLAB 5.0 MAT-file Platform: (posix|nt),", header):
        with suppress(UnicodeDecodeError):
            variables = import_matio().load_from_mat(
                path, variable_names=names and list(names), add_table_attrs=True, spmatrix=False
            )
    if variables is None:
        from scipy.io import loadmat

        variables = loadmat(path, appendmat=False, variable_names=names, spmatrix=False)
    return {name: _plain(value, {}) for name, value in variables.items() if name[:2] != "__"}


def import_matio() -> Any:
    """Import mat-io, and undo its change to how pandas 2 stores text in the whole program.

    Under pandas 3 this gives a deprecation warning, which the caller ignores.
    """
    import pandas

    with pandas.option_context("future.infer_string", True):
        import matio
    return matio


def _plain(value: Any, seen: dict[int, Any]) -> Any:
    # In place of what they cannot read, the libraries leave a message or the object's reference.
    if isinstance(value, str) and value.startswith("Read error:"):
        return {CLASS: UNREADABLE, "reason": value[:120]}
    is_reference = isinstance(value, np.ndarray) and value.dtype == np.uint32 and value.size > 5
    if is_reference and value.flat[0] == _OBJECT_REFERENCE:
        return {CLASS: UNREADABLE, "reason": "the data of an object cannot be parsed"}
    if issparse(value):
        matrix = csc_array(value)
        matrix.check_format(full_check=True)  # an index out of range would corrupt memory later
        return matrix
    if hasattr(value, "columns"):
        value.attrs = {"units": value.attrs.get("VariableUnits") or value.attrs.get("varUnits")}
        return value
    if isinstance(value, np.ndarray):
        return _array(value, seen)
    if value is None or type(value).__name__ == "MatlabCanonicalEmpty":
        return np.zeros((0, 0))
    if id(value) not in seen:  # handle objects may refer to each other
        fields = seen[id(value)] = {CLASS: str(getattr(value, "classname", type(value).__name__))}
        properties = getattr(value, "properties", None)
        if isinstance(properties, dict):
            fields.update({name: _plain(item, seen) for name, item in properties.items()})
    return seen[id(value)]


def _array(array: Any, seen: dict[int, Any]) -> Any:
    if array.dtype.kind in "UT":
        if array.size > 1:
            rows = np.asarray(array)
            return (np.strings.rstrip(rows) if rows.dtype.kind == "U" else rows).astype(object)
        text = array.item() if array.size else ""
        return text if isinstance(text, str) else ""
    if not array.dtype.hasobject:
        return np.asarray(array)
    if type(array).__name__ == "EmptyMatStruct":
        return {}
    classname = getattr(array, "classname", None)
    items = np.empty(array.shape, dtype=object)
    for index, item in np.ndenumerate(np.asarray(array)):
        if array.dtype.names:
            fields = {name: _plain(item[name], seen) for name in array.dtype.names}
            items[index] = {CLASS: classname, **fields} if classname else fields
        else:
            items[index] = _plain(item, seen)
    return items.item() if items.size == 1 and (array.dtype.names or classname) else items


def reason(error: BaseException) -> str:
    """A library's complaint, on one short line."""
    return " ".join(str(error).split())[:120] or type(error).__name__


def _serve(path: str, memory: int) -> None:
    """Write the variables, or the reason why there are none, to standard output."""
    if sys.platform == "linux":
        import resource

        if resource.getrlimit(resource.RLIMIT_DATA)[0] == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)  # whatever a library prints must stay out of the answer
        try:
            answer = pickle.dumps(decode(path))
        except Exception as error:
            answer = pickle.dumps(reason(error))
        output.write(answer)


if __name__ == "__main__":
    _serve(sys.argv[1], int(sys.argv[2]))
