"""Find and erase the JPEG previews inside other data, because they would still show the shadow.

Each camera maker stores previews in its own way. A metadata library would have to know the maker's
format, whereas searching for the JPEG markers works for all of them.
"""

import re
import struct
from collections.abc import Iterator

START_OF_IMAGE = re.compile(rb"\xd8\xff[\xc0\xc4\xdb\xe0-\xef\xfe]")
"""A picture's first two markers, but for the first byte, FF, which some cameras overwrite."""
MARKER = re.compile(rb"\xff+([^\0\xd0-\xd7\xff])")
"""Any marker. FF 00 and the restart markers are part of the compressed pixels, and do not match."""
END_OF_IMAGE = 0xD9
START_OF_SCAN = 0xDA


def iter_markers(data: bytes, start: int = 0) -> Iterator[tuple[int, int, int]]:
    """Yield each marker of the JPEG picture at ``start``, with the start and end of its content.

    The last marker is `END_OF_IMAGE`, unless the picture is cut short.
    """
    offset = start + 2
    while match := MARKER.search(data, offset):
        marker = match[1][0]
        offset = match.end()
        if marker == END_OF_IMAGE:
            yield marker, offset, offset
            return
        if offset + 2 > len(data):
            return
        # The length includes its own two bytes.
        (length,) = struct.unpack_from(">H", data, offset)
        yield marker, offset + 2, offset + length
        offset += length


def find_previews(data: bytes) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each JPEG picture. One that is cut short ends with the data."""
    offset = 0
    while match := START_OF_IMAGE.search(data, offset):
        start = match.start() - 1
        offset = match.end()
        end = start + 2
        has_pixels = False
        for marker, content_start, content_end in iter_markers(data, start):
            # Other data may match the first bytes by chance. In a true picture, the segments before
            # the pixels have no gaps: only a marker and a length, four bytes, lie between them.
            if not has_pixels and content_start != end + 4:
                break
            end = content_end
            has_pixels = has_pixels or marker == START_OF_SCAN
        if has_pixels:
            offset = end if marker == END_OF_IMAGE else len(data)
            yield max(start, 0), offset


def blank_previews(data: bytes) -> bytes:
    """Return the data with zeros in place of each JPEG picture, so that nothing else moves."""
    blanked = bytearray(data)
    for start, end in find_previews(data):
        blanked[start:end] = bytes(end - start)
    return bytes(blanked)
