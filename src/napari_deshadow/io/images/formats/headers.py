"""Read a picture's size from its header, so that an oversized file is never read into memory."""

import io
import struct
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin

from . import jpeg2000, jpegxl
from .jpegxl_header import HEADER_BYTES, read_header

Size = tuple[int, int]
"""The number of pixels, and the number of bands. Up to four bands all count as four."""


def _size_by_pillow(decoder: Any, file: IO[bytes]) -> Size:
    picture = decoder(file)
    return picture.width * picture.height, 4


def _webp_size(file: IO[bytes]) -> Size:
    """Read the size from the first chunk, which has one of three forms (RFC 9649)."""
    head = file.read(30)
    chunk_type = head[12:16]
    if chunk_type == b"VP8X":
        # Extended: each side, less 1, in 24 bits.
        width = int.from_bytes(head[24:27], "little") + 1
        height = int.from_bytes(head[27:30], "little") + 1
    elif chunk_type == b"VP8L":
        # Lossless: each side, less 1, in 14 bits.
        packed = int.from_bytes(head[21:25], "little")
        width = packed % 2**14 + 1
        height = (packed >> 14) % 2**14 + 1
    else:
        # Lossy: each side in the low 14 bits of 16.
        width, height = struct.unpack_from("<HH", head, 26)
        width %= 2**14
        height %= 2**14
    return width * height, 4


def _seek_boxes(file: IO[bytes], path: list[bytes], end: int | None = None) -> Iterator[int]:
    """Move the file to the content of each box at a path of nested types, and yield its position.

    The search starts at the file's position. See `boxes` for the form of a box.
    """
    offset = file.tell()
    if end is None:
        end = file.seek(0, io.SEEK_END)
    while offset + 8 <= end:
        file.seek(offset)
        size, kind = struct.unpack(">I4s", file.read(8))
        if size == 1:
            size = int.from_bytes(file.read(8))
        elif size == 0:
            size = end - offset
        if size < 8:
            return
        if kind == path[0]:
            if kind in (b"meta", b"jxlp"):
                file.read(4)  # These begin with a version, or with a sequence number.
            if len(path) > 1:
                yield from _seek_boxes(file, path[1:], min(offset + size, end))
            else:
                yield file.tell()
        offset += size


def _heif_size(file: IO[bytes]) -> Size:
    """Return the size of the largest picture in a HEIC or AVIF file, which is the primary one."""
    pixel_counts = []
    for _ in _seek_boxes(file, [b"meta", b"iprp", b"ipco", b"ispe"]):
        width, height = struct.unpack(">4xII", file.read(12))
        pixel_counts.append(width * height)
    return max(pixel_counts), 4


def _jpeg2000_size(file: IO[bytes]) -> Size:
    """Read the size from the SIZ segment, with which the codestream begins."""
    has_container = file.read(len(jpeg2000.SIGNATURE)) == jpeg2000.SIGNATURE
    file.seek(0)
    if has_container:
        next(_seek_boxes(file, [b"jp2c"]))
    right, bottom, left, top, *_, band_count = struct.unpack(">8x8IH", file.read(42))
    return (right - left) * (bottom - top), band_count


def _seek_jpegxl_codestream(file: IO[bytes]) -> None:
    """Move to the codestream. It is the whole file, or in one box, or split over several."""
    if file.read(2) != jpegxl.CODESTREAM:
        for kind in (b"jxlc", b"jxlp"):
            file.seek(0)
            if next(_seek_boxes(file, [kind]), None) is not None:
                return
    file.seek(0)


def _jpegxl_size(file: IO[bytes]) -> Size:
    _seek_jpegxl_codestream(file)
    header = read_header(file.read(HEADER_BYTES))
    return header.height * header.width, 3 + len(header.extra_channels)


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


def declared_size(file: IO[bytes], format_name: str) -> Size:
    """Return the size that a file's header declares.

    Parameters
    ----------
    file : binary file
        It is left at any position.
    format_name : str
        A key of `SIZE_READERS`.

    Returns
    -------
    Size
        (0, 0) if the header cannot be read. The format's decoder then says what is wrong.
    """
    file.seek(0)
    try:
        return SIZE_READERS[format_name](file)
    except Exception:  # The codecs' errors have no class in common.
        return 0, 0
