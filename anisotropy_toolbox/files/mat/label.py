"""The label on each file that the toolbox saves: what it holds, and in which format version."""

from collections.abc import Mapping
from typing import Any

from control import ControlArgument

from ...systems import checks
from ..paths import reading
from .matfile import check_readable, listing, read_variables, strings, write_variables

LABEL = "anisotropy_toolbox"
FORMAT_VERSION = 2
"""The newest format that this release reads. A file gets the oldest version that can hold it."""


def save(path: Any, kind: str, variables: Mapping[str, Any], version: int = 1) -> None:
    """Write `variables` atomically, labelled as a file of this `kind`."""
    # The label comes first and lists the rest, so a file cut between two variables is noticed.
    label = {"kind": kind, "format_version": version, "variables": list(variables)}
    write_variables(path, {LABEL: label, **variables})


def load(path: Any, *kinds: str) -> tuple[str, dict[str, Any]]:
    """The kind and the variables of a file that `save` wrote as one of `kinds`."""
    with reading(path) as file:
        kind, variables = unwrap(read_variables(file))
        if kind is None or kind not in kinds:
            got = (
                f"of kind {kind!r}" if kind else f"without its label, holding {listing(variables)}"
            )
            raise ControlArgument(
                f"path must name a file that {LABEL} saved, of kind "
                f"{' or '.join(map(repr, kinds))}; got one {got}."
            )
        return kind, variables


def unwrap(variables: Mapping[str, Any]) -> tuple[str | None, dict[str, Any]]:
    """The kind of a file (None if it has no label) and its other variables."""
    contents = dict(variables)
    if LABEL not in contents:
        return None, contents
    label = contents.pop(LABEL)
    check_readable({LABEL: label})
    # A later format may change everything else, so its number is looked at first.
    require(label, LABEL, "format_version")
    version = checks.integer(label["format_version"], f"{LABEL}.format_version", 1)
    if version > FORMAT_VERSION:
        raise ControlArgument(
            f"The file has format version {version}, and this release of {LABEL} reads up to "
            f"version {FORMAT_VERSION}. Upgrade {LABEL}."
        )
    require(label, LABEL, "kind", "variables")
    require(contents, "The file", *strings(label["variables"], f"{LABEL}.variables"))
    check_readable(contents)
    return "".join(strings(label["kind"], f"{LABEL}.kind")), contents


def require(fields: Any, name: str, *wanted: str) -> None:
    """Refuse a stored struct that lacks any of the `wanted` fields."""
    absent = [key for key in wanted if not isinstance(fields, Mapping) or key not in fields]
    if absent:
        raise ControlArgument(
            f"{name} lacks {listing(absent)}: it was cut short or edited. Save it again."
        )
