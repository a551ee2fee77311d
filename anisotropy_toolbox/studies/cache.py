"""The finished points of studies on disk. docs/reference/sweep.md describes the format."""

import hashlib
import json
import os
import uuid
import warnings
from pathlib import Path
from typing import Any

from control import ControlArgument

from ..systems.checks import describe
from .fingerprint import fingerprint

FORMAT = "anisotropy_toolbox.sweep"
VERSION = 1
_HEADER = "sweep.json"


class Cache:
    """The folder of one study, that is one function with one seed, inside the user's folder.

    A study and a point each have a name, which is their released digest, and a `detail`, which is
    the digest of all the user's code that they reach. The first detail to use a name claims it, so
    that files which were saved without details stay in use. Another detail gets another name.
    """

    def __init__(self, path: Any, study: str, detail: str) -> None:
        if not isinstance(path, str | os.PathLike) or path == "":
            raise ControlArgument(f"cache must be the path of a folder; got {describe(path)}.")
        root = Path(path).expanduser().absolute()
        self._folder = root / study
        try:
            root.mkdir(parents=True, exist_ok=True)
            _check_format(root / _HEADER)
            if self._read("detail") not in (None, detail.encode()):
                self._folder = root / fingerprint((study, detail))
            if not self._folder.is_dir() and any(root.glob("*/*.point")):
                warnings.warn(
                    f"cache '{path}' holds points of another function, other data or another "
                    "rng. They are kept but not used: this study starts from the beginning.",
                    stacklevel=3,
                )
            self._folder.mkdir(exist_ok=True)
        except (OSError, ValueError) as error:
            raise ControlArgument(
                f"cache must be a folder that can be written; '{path}' is not: {error}."
            ) from None
        if self._read("detail") is None:
            self._write("detail", detail.encode())

    def seed(self, fresh: int) -> int:
        """The seed that the study began with, which is `fresh` if it begins now."""
        stored = self._read("seed")
        if stored is not None:
            return int(stored)
        self._write("seed", str(fresh).encode())
        return fresh

    def load(self, key: str, detail: str) -> bytes | None:
        """A point's pickled result; None if it is absent or damaged."""
        return self._read(self._point(key, detail))

    def store(self, key: str, detail: str, result: bytes) -> None:
        self._write(self._point(key, detail), result)

    def _point(self, key: str, detail: str) -> str:
        claim = self._read(f"{key}.detail") if detail else b""
        if claim is None:
            self._write(f"{key}.detail", detail.encode())
        elif claim != detail.encode():
            key = fingerprint((key, detail))
        return f"{key}.point"

    def _read(self, name: str) -> bytes | None:
        try:
            stored = (self._folder / name).read_bytes()
        except OSError:
            return None
        checksum, data = stored[:32], stored[32:]
        return data if hashlib.sha256(data).digest() == checksum else None

    def _write(self, name: str, data: bytes) -> None:
        try:
            _replace(self._folder / name, hashlib.sha256(data).digest() + data)
        except OSError as error:  # a full disk must not cost the results that are in memory
            warnings.warn(
                f"cache '{self._folder.parent}' could not be written ({error.strerror}). The "
                "study goes on, but its new points cannot be resumed.",
                stacklevel=1,
            )


def _check_format(file: Path) -> None:
    if not file.exists():
        _replace(file, json.dumps({"format": FORMAT, "version": VERSION}).encode())
    try:
        header = json.loads(file.read_bytes())
    except ValueError:
        header = None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ControlArgument(
            f"cache must be a folder of sweep results; '{file}' is damaged or another program's. "
            "Choose another folder, or delete that file to use the points beside it."
        )
    if header.get("version") != VERSION:
        raise ControlArgument(
            f"cache '{file.parent}' has format version {header.get('version')}; this release "
            f"reads version {VERSION}. Upgrade anisotropy_toolbox, or choose another folder."
        )


def _replace(file: Path, data: bytes) -> None:
    """Write a file whole or not at all."""
    partial = file.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)
