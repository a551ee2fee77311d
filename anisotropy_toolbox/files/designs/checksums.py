"""Checksums of what a design's variables mean, whichever program saved them last.

A design's figures hold only for its matrices, so neither may change alone. The sums are part of
the file format (see docs/reference/files.md): they must never be computed in another way.
"""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from control import ControlArgument

from ...systems import checks
from ..mat.label import require
from ..mat.matfile import is_cell, listing
from ..mat.stored import NAMES

CHECKSUMS = "Checksums"


def with_checksums(variables: Mapping[str, Any]) -> dict[str, Any]:
    """The variables, and a struct with the checksum of each. Signal names are left free."""
    covered = [name for name in variables if name not in (CHECKSUMS, *NAMES.values())]
    return {**variables, CHECKSUMS: {name: _checksum(variables[name], name) for name in covered}}


def verify_checksums(variables: Mapping[str, Any]) -> None:
    """Refuse variables that differ from what was saved. Ones that were added do not count."""
    require(variables, "The file", CHECKSUMS)
    sums = variables[CHECKSUMS]
    require(sums, CHECKSUMS, "Ts")
    require(variables, "The file", *sums)
    changed = [
        name
        for name, value in sums.items()
        if _checksum(variables[name], name) != checks.scalar(value, f"{CHECKSUMS}.{name}")
    ]
    if changed:
        raise ControlArgument(
            f"{listing(changed)} changed after the design was saved, so its parts no longer "
            "belong together. Design and save it again; loadsys reads an edited filter."
        )


def _checksum(value: Any, name: str) -> int:
    total = 0
    for piece in _pieces(value, name):
        total = zlib.crc32(piece, total)
    return total


def _pieces(value: Any, name: str) -> Iterator[bytes]:
    if isinstance(value, Mapping):
        for key in sorted(value.keys() - NAMES.values()):
            yield from _pieces(value[key], f"{name}.{key}")
    elif isinstance(value, list) or is_cell(value):
        for item in value if isinstance(value, list) else value.ravel(order="F"):
            yield from _pieces(item, name)
    elif isinstance(value, str):
        yield value.encode(errors="replace")
    elif value is not None:
        # A program that saves the file again may lose the sign of a zero or the bits of a NaN.
        numbers = checks.real_array(value, name).ravel(order="F")
        yield np.where(np.isnan(numbers), np.nan, numbers + 0.0).astype("<f8").tobytes()
