"""Read and make the boxes that AVIF, JPEG XL and JPEG 2000 files consist of.

A box is a 4-byte size, a 4-byte type and its content, which may be more boxes (ISO/IEC 14496-12).
The size includes the header. A size of 1 means that an 8-byte size follows the type, and a size
of 0 means that the box runs to the end of the data.
"""

import struct
from collections.abc import Iterator

from ..tags.exif import EXIF_PREFIX


def iter_boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the type and the content of each box. Raise `EOFError` if one is cut short."""
    offset = 0
    while offset + 8 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, offset)
        header_size = 8
        if size == 1:
            size = int.from_bytes(data[offset + 8 : offset + 16])
            header_size = 16
        if size == 0:
            size = len(data) - offset
        if size < header_size or offset + size > len(data):
            if not kind.isalnum():
                return  # This is only padding after the last box.
            raise EOFError(f"its {kind.decode()} box runs past the end of the file")
        yield kind, data[offset + header_size : offset + size]
        offset += size


def make_box(kind: bytes, *parts: bytes) -> bytes:
    """Return a box of a type, whose content is the parts joined together."""
    size = sum(map(len, parts)) + 8
    if size < 2**32:
        header = struct.pack(">I4s", size, kind)
    else:
        header = struct.pack(">I4sQ", 1, kind, size + 8)
    return b"".join([header, *parts])


def exif_from_box(content: bytes) -> bytes:
    """Return the EXIF data in a box. Its first four bytes give the offset of the TIFF header."""
    return content[4 + int.from_bytes(content[:4]) :]


def exif_for_box(exif: bytes) -> bytes:
    """Return the content of a box that holds EXIF data. See `exif_from_box`."""
    return bytes(4) + exif.removeprefix(EXIF_PREFIX)
