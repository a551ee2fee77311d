"""Checked paths, errors that name their file, and writes that succeed or leave no trace."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from control import ControlArgument, ControlDimension

from ..systems import checks


def as_path(path: Any) -> Path:
    """A path from a string or a path object, with ``~`` expanded."""
    name = os.fsdecode(path) if isinstance(path, str | bytes | os.PathLike) else ""
    if not name or "\0" in name:
        raise ControlArgument(f"path must be the name of a file; got {checks.describe(path)}.")
    return Path(os.path.expanduser(name))


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Start the message of each argument error with the file or variable that it is about."""
    try:
        yield
    except (ControlArgument, ControlDimension) as error:
        raise type(error)(f"{subject}: {error}") from error.__cause__


@contextmanager
def reading(path: Any) -> Iterator[Path]:
    """The path of a file that exists and is not empty. Errors inside the block name it.

    As in MATLAB's ``load``, the ending ``.mat`` may be left out.
    """
    file = as_path(path)
    if not os.path.isfile(file) and os.path.isfile(f"{file}.mat"):
        file = Path(f"{file}.mat")
    with about(file):
        try:
            size = file.stat().st_size
            if not file.is_file():
                raise ControlArgument("path must name a file; got a folder, a pipe or a device.")
            if size == 0:
                raise ControlArgument("The file is empty. Save or copy it again.")
            yield file
        except OSError as error:
            raise ControlArgument(
                f"path must name a file that can be read ({error.strerror or error})."
            ) from error


def check_size(size: int, limit: int, what: str) -> None:
    """Refuse `size` bytes past `limit`."""
    if size > limit:
        raise ControlArgument(
            f"{what} takes {size / 2**20:.0f} MiB, past the limit of {limit / 2**20:.0f} MiB. "
            "Save the part that you need in a file of its own."
        )


@contextmanager
def atomic(path: Any) -> Iterator[Path]:
    """A scratch path with the same ending, which replaces `path` if the block ends without error.

    A link is written through, and a file that is replaced keeps its permissions.
    """
    given = as_path(path)
    target = Path(os.path.realpath(given))
    scratch = target.parent / f".partial-{secrets.token_hex(8)}{target.suffix[:16]}"
    try:
        if given.exists() and not given.is_file():
            raise ControlArgument(f"{given}: path must name a file; got a folder, pipe or device.")
        if target.exists() and not os.access(target, os.W_OK):
            raise ControlArgument(f"{given}: The file is read-only. Choose another path.")
        scratch.touch(exist_ok=False)
        if target.exists():
            shutil.copymode(target, scratch)
        yield scratch
        with scratch.open("rb+") as stream:
            os.fsync(stream.fileno())
        os.replace(scratch, target)
    except OSError as error:
        raise ControlArgument(
            f"{given}: The file could not be written ({error.strerror or error}). Check that its "
            "folder exists and has room, and that no other program has it open."
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()
