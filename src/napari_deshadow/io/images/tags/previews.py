"""Find the JPEG pictures inside other data. They would still show the shadow."""

import re
import struct
from collections.abc import Iterator

START_OF_IMAGE = re.compile(
    rb"\xd8\xff[\xc0\xc4\xdb\xe0-\xef\xfe]"
)  # some cameras spoil the first byte
MARKER = re.compile(rb"\xff+([^\0\xd0-\xd7\xff])")
END_OF_IMAGE, START_OF_SCAN = 0xD9, 0xDA


def iter_markers(data: bytes, start: int = 0) -> Iterator[tuple[int, int, int]]:
    """Each marker of the JPEG picture at ``start``, and where its content begins and ends."""
    at = start + 2
    while found := MARKER.search(data, at):
        marker, at = found[1][0], found.end()
        if marker == END_OF_IMAGE:
            yield marker, at, at
            return
        if at + 2 > len(data):
            return
        (length,) = struct.unpack_from(">H", data, at)
        yield marker, at + 2, at + length
        at += length


def find_previews(data: bytes) -> Iterator[tuple[int, int]]:
    """Where each picture begins and ends. One that is cut short ends with the data."""
    at = 0
    while found := START_OF_IMAGE.search(data, at):
        start, at = found.start() - 1, found.end()
        end, scanned = start + 2, False
        for marker, begin, stop in iter_markers(data, start):
            if not scanned and begin != end + 4:  # measurements hold the first bytes by chance
                break
            end, scanned = stop, scanned or marker == START_OF_SCAN
        if scanned:
            yield max(start, 0), (at := end if marker == END_OF_IMAGE else len(data))


def blank_previews(data: bytes) -> bytes:
    """The same data with zeros over every picture, so that nothing else moves."""
    blank = bytearray(data)
    for start, end in find_previews(data):
        blank[start:end] = bytes(end - start)
    return bytes(blank)
