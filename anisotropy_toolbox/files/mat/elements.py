"""Check how a MAT-file is put together, and find its size in memory, before it is read."""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from control import ControlArgument

from ..paths import check_size

_MATRIX, _COMPRESSED, _DOUBLE_CLASS = 14, 15, 6
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4}  # the types that are shorter than a double
_OBJECT_DATA = (b"\0\1IM\0\0\0\0", b"\1\0MI\0\0\0\0")  # an array of bytes that holds more elements
_PIECE = 2**16
_IN_MEMORY = "Decompressed, with its numbers in full length, the file"


def damaged(cause: str) -> ControlArgument:
    """The error for a file that cannot be read."""
    return ControlArgument(
        f"The MAT-file is damaged, or holds something that cannot be read ({cause}). "
        "Copy it again, or save only the variables that you need with save('-v7', ...)."
    )


def version4_sizes(header: bytes) -> tuple[int, int] | None:
    """The bytes on disk and in memory of the version 4 variable that starts with this header."""
    for order, machine in (("<", 0), (">", 1)) if len(header) == 20 else ():
        code, rows, columns, imaginary, name = struct.unpack(f"{order}5I", header)
        precision, kind = divmod(code - 1000 * machine, 10)
        if 0 <= precision <= 5 and kind <= 2 and imaginary <= 1 and 0 < name <= 4096:
            count = rows * columns * (1 if kind == 2 else 1 + imaginary)
            return 20 + name + count * (8, 4, 4, 2, 2, 1)[precision], 8 * count
    return None


def check_version4(stream: BinaryIO, size: int, limit: int) -> None:
    """Refuse a file of `size` bytes that is cut short, or takes more than `limit` in memory."""
    total = 0
    while (start := stream.tell()) < size:
        length, loaded = version4_sizes(stream.read(20)) or (0, 0)
        if not 0 < length <= size - start:
            raise damaged(f"the variable at byte {start} is cut short or altered")
        check_size(total := total + loaded, limit, _IN_MEMORY)
        stream.seek(start + length)


def check_version5(stream: BinaryIO, size: int, limit: int) -> bool:
    """The same for versions 5 to 7, with their checksums. Say whether every variable has one."""
    order = "<" if stream.read(128).endswith(b"IM") else ">"
    has_checksums, total = True, 0
    while (start := stream.tell()) < size:
        tag = stream.read(8)
        kind, length = struct.unpack(f"{order}2I", tag.ljust(8, b"\0"))
        if start + 8 + length > size:
            raise damaged(f"it is cut short in the variable at byte {start}")
        if kind == _MATRIX:
            has_checksums = False
            stream.seek(start)
            pieces = _pieces(stream, 8 + length)
        elif kind == _COMPRESSED:
            pieces = _inflated(_pieces(stream, length))
        else:
            raise damaged(f"no variable starts at byte {start}")
        for loaded in _loaded_sizes(pieces, order):
            check_size(total := total + loaded, limit, _IN_MEMORY)
    return has_checksums


def _pieces(stream: BinaryIO, length: int) -> Iterator[bytes]:
    return (stream.read(min(_PIECE, length - done)) for done in range(0, length, _PIECE))


def _inflated(pieces: Iterator[bytes]) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    try:
        yield from map(inflater.decompress, pieces)
    except zlib.error:
        raise damaged("a variable fails its checksum") from None
    if not inflater.eof:
        raise damaged("a compressed variable is incomplete")


def _loaded_sizes(pieces: Iterator[bytes], order: str) -> Iterator[int]:
    """For each piece of a variable, the bytes that it adds to the variable's size in memory.

    MATLAB stores doubles that are whole numbers in the shortest integer type that holds them.
    Structs, cells and objects hold their elements one after another, so one pass meets them all.
    """
    data, position, is_double = b"", 0, False
    for piece in pieces:
        data, position = data[position:] + piece, max(position - len(data), 0)
        size = len(piece)
        while position + 24 <= len(data):
            kind, length, _, _, flags = struct.unpack_from(f"{order}5I", data, position)
            position += 8
            if kind == _MATRIX:
                is_double = flags & 0xFF == _DOUBLE_CLASS
            elif data.startswith(_OBJECT_DATA, position) and kind == 2 and not is_double:
                position += 8
            elif kind < 2**16:  # a larger number marks data that lie inside the tag
                if is_double and kind in _ITEM_BYTES:
                    size += length * (8 // _ITEM_BYTES[kind] - 1)
                position += length + -length % 8
        yield size
