"""The boxes that AVIF, JPEG XL and JPEG 2000 files are made of."""

import struct
from collections.abc import Iterator

from ..tags.exif import EXIF_PREFIX


def iter_boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The type and the content of each box."""
    at = 0
    while at + 8 <= len(data):
        (size, kind), head = struct.unpack_from(">I4s", data, at), 8
        if size == 1:
            size, head = int.from_bytes(data[at + 8 : at + 16]), 16
        size = size or len(data) - at
        if size < head or at + size > len(data):
            if not kind.isalnum():  # padding after the last box
                return
            raise EOFError(f"its {kind.decode()} box runs past the end of the file")
        yield kind, data[at + head : at + size]
        at += size


def make_box(kind: bytes, *parts: bytes) -> bytes:
    """One box."""
    size = sum(map(len, parts)) + 8
    head = (
        struct.pack(">I4s", size, kind) if size < 2**32 else struct.pack(">I4sQ", 1, kind, size + 8)
    )
    return b"".join([head, *parts])


def exif_from_box(content: bytes) -> bytes:
    """In a box, EXIF data begins with the offset of its header."""
    return content[4 + int.from_bytes(content[:4]) :]


def exif_for_box(exif: bytes) -> bytes:
    """Undo `exif_from_box`."""
    return bytes(4) + exif.removeprefix(EXIF_PREFIX)
