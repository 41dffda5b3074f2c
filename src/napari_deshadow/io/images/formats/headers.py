"""A picture's size from its header alone, so that an oversized file is never read whole."""

import struct
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin

from . import jpeg2000, jpegxl
from .jpegxl_header import HEADER_BYTES, read_header

Size = tuple[int, int]
"""The number of pixels, and of bands."""


def _size_by_pillow(decoder: Any, file: IO[bytes]) -> Size:
    picture = decoder(file)
    return picture.width * picture.height, 4


def _webp_size(file: IO[bytes]) -> Size:
    head = file.read(30)
    if head[12:16] == b"VP8X":  # the extended form
        width, height = (int.from_bytes(head[at : at + 3], "little") + 1 for at in (24, 27))
    elif head[12:16] == b"VP8L":  # lossless
        width, height = (
            (int.from_bytes(head[21:25], "little") >> at) % 2**14 + 1 for at in (0, 14)
        )
    else:
        width, height = (side % 2**14 for side in struct.unpack_from("<HH", head, 26))
    return width * height, 4


def _seek_boxes(file: IO[bytes], path: list[bytes], end: int | None = None) -> Iterator[None]:
    """Move the file to the content of each box at a path of nested types."""
    at = file.tell()
    end = file.seek(0, 2) if end is None else end
    while at + 8 <= end:
        file.seek(at)
        size, kind = struct.unpack(">I4s", file.read(8))
        size = int.from_bytes(file.read(8)) if size == 1 else size or end - at
        if size < 8:
            return
        if kind == path[0]:
            if kind in (b"meta", b"jxlp"):  # these begin with a version, or a number
                file.read(4)
            if path[1:]:
                yield from _seek_boxes(file, path[1:], min(at + size, end))
            else:
                yield
        at += size


def _heif_size(file: IO[bytes]) -> Size:
    """The largest of the file's pictures, which is the primary one."""
    places = _seek_boxes(file, [b"meta", b"iprp", b"ipco", b"ispe"])
    sides = [struct.unpack(">4xII", file.read(12)) for _ in places]
    return max(width * height for width, height in sides), 4


def _jpeg2000_size(file: IO[bytes]) -> Size:
    boxed = file.read(len(jpeg2000.SIGNATURE)) == jpeg2000.SIGNATURE
    file.seek(0)
    if boxed:
        next(_seek_boxes(file, [b"jp2c"]))
    right, bottom, left, top, *_, bands = struct.unpack(">8x8IH", file.read(42))
    return (right - left) * (bottom - top), bands


def _jpegxl_size(file: IO[bytes]) -> Size:
    for kind in (b"jxlc", b"jxlp") if file.read(2) != jpegxl.CODESTREAM else ():
        file.seek(0)
        if any(True for _ in _seek_boxes(file, [kind])):
            break
    else:
        file.seek(0)
    header = read_header(file.read(HEADER_BYTES))
    return header.height * header.width, 3 + len(header.channels)


def _raw_size(file: IO[bytes]) -> Size:
    import rawpy

    with rawpy.RawPy() as raw:
        raw.open_file(file.name)
        return raw.sizes.raw_height * raw.sizes.raw_width, 4


SIZE_READERS: dict[str, Callable[[IO[bytes]], Size]] = {
    "BMP": partial(_size_by_pillow, BmpImagePlugin.BmpImageFile),
    "JPEG": partial(_size_by_pillow, JpegImagePlugin.JpegImageFile),
    "PNG": partial(_size_by_pillow, PngImagePlugin.PngImageFile),
    "WebP": _webp_size,
    "HEIC": _heif_size,
    "AVIF": _heif_size,
    "JPEG 2000": _jpeg2000_size,
    "JPEG XL": _jpegxl_size,
    "RAW": _raw_size,
}


def declared_size(file: IO[bytes], kind: str) -> Size:
    """Return the size that a file's header declares.

    It is (0, 0) if the header cannot be read. The format's decoder then says what is wrong.
    """
    file.seek(0)
    try:
        return SIZE_READERS[kind](file)
    except Exception:  # each codec fails in a way of its own
        return 0, 0
