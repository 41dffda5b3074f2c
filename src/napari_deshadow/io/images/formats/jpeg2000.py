"""JPEG 2000, without loss, of any number of bands. GeoJP2 and GML boxes are carried over."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....core.errors import DeshadowError
from ....core.types import Array
from ...limits import check_size
from ..metadata import Extra, Metadata, PhotoFile
from ..tags.blocks import from_blocks
from ..tags.exif import EXIF_PREFIX
from .boxes import iter_boxes, make_box
from .png import INCHES_PER_METRE

SIGNATURE, CODESTREAM = make_box(b"jP  ", b"\r\n\x87\n"), b"\xff\x4f\xff\x51"
BARE_SUFFIXES = (".j2k", ".j2c")  # a codestream with no boxes around it
EXIF, XMP = b"JpgTiffExif->JP2", bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
IPTC = bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38")
PHOTOSHOP = bytes.fromhex("2c4c0100850440b9a03e562148d6dfeb")
GEO = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
BLOCK_UUIDS = (EXIF, XMP, PHOTOSHOP, IPTC)
KEPT_BOXES = {
    b"uuid": "the maker's data",
    b"xml ": "the XML data",
    b"asoc": "the GML data",
    b"uinf": "",
    b"jp2i": "the rights data",
}
CMYK, SRGB, GREY = 12, 16, 17
OPACITY, PREMULTIPLIED, UNSPECIFIED = 1, 2, 65535


def _read_header(header: dict[bytes, bytes], metadata: Metadata, bands: int) -> Metadata:
    colour, roles = header.get(b"colr", b"\1"), header.get(b"cdef", b"")[2:]
    last = {band: role for band, role, _ in struct.iter_unpack(">HHH", roles)}.get(bands - 1)
    alpha = last in (OPACITY, PREMULTIPLIED) if roles else None
    dpi = None
    for _, content in iter_boxes(header.get(b"res ", b"")):
        up, up_by, across, across_by, up_power, across_power = struct.unpack(">4H2b", content)
        if up_by and across_by:
            per_metre = across / across_by * 10**across_power, up / up_by * 10**up_power
            dpi = per_metre[0] / INCHES_PER_METRE, per_metre[1] / INCHES_PER_METRE
    icc = colour[3:] if colour[0] in (2, 3) else None
    return replace(metadata, icc=icc, dpi=dpi, alpha=alpha, premultiplied=last == PREMULTIPLIED)


def decode(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Read a JP2 file or a bare codestream."""
    import imagecodecs

    found = list(iter_boxes(data)) if data.startswith(SIGNATURE) else [(b"jp2c", data)]
    stream = next(content for kind, content in found if kind == b"jp2c")
    right, bottom, left, top, *_, bands, bits = struct.unpack_from(">8IHB", stream, 8)
    check_size(name, (right - left) * (bottom - top), bands, max_pixels)
    header = dict(
        reversed(list(iter_boxes(dict(found).get(b"jp2h", b""))))
    )  # the first of a kind counts
    if header.get(b"colr") == struct.pack(">BHI", 1, 0, CMYK):
        raise DeshadowError(f"{name} holds CMYK colour, which is not supported. Save it as RGB.")
    blocks, extras = {}, []
    for kind, content in found:
        if kind == b"uuid" and content[:16] in BLOCK_UUIDS:
            blocks[content[:16]] = content[16:]
        elif kind == b"uuid" and content.startswith(GEO):
            extras.append(Extra("the GeoJP2 placement", kind, content, depends_on_size=True))
        elif kind in KEPT_BOXES:
            extras.append(Extra(KEPT_BOXES[kind], kind, content, depends_on_size=kind == b"asoc"))
    on_map = any(extra.depends_on_size for extra in extras)  # map tools ignore the orientation
    exif, xmp, photoshop, iptc = map(blocks.get, BLOCK_UUIDS)
    metadata = from_blocks(name, exif, xmp, photoshop, iptc, turn=1 if on_map else None)
    metadata = _read_header(header, replace(metadata, extras=tuple(extras)), bands)
    # Given the boxes, the decoder would convert the pixels by their profile.
    whole = not metadata.icc or b"pclr" in header
    pixels = imagecodecs.jpeg2k_decode(data if whole else stream, planar=False)
    depth = (bits & 127) + 1
    depth_kept = depth if 8 < depth < 8 * pixels.itemsize else None
    value_range = (0, 2**depth - 1) if depth_kept and pixels.dtype.kind == "u" else None
    return PhotoFile(pixels, replace(metadata, depth=depth_kept, value_range=value_range))


def native_depth(pixels: Array, metadata: Metadata) -> int:
    """The file's own bits, if the values still fit in them."""
    depth = metadata.depth if metadata.format in ("JPEG 2000", "JPEG XL") else None
    fits = depth and pixels.dtype == np.uint16 and pixels.max() < 2**depth
    return depth if depth and fits else 8 * pixels.itemsize


def _encode_resolution(dots: float) -> tuple[int, int]:
    """Dots a metre, as digits and a power of ten."""
    power = int(np.ceil(np.log10(dots * INCHES_PER_METRE / 65535)))
    return round(dots * INCHES_PER_METRE / 10**power), power


def _header_boxes(pixels: Array, metadata: Metadata, depth: int) -> Iterator[bytes]:
    height, width, bands = np.atleast_3d(pixels).shape
    bits = depth - 1 + 128 * (pixels.dtype.kind == "i")
    yield make_box(b"ihdr", struct.pack(">IIH4B", height, width, bands, bits, 7, 0, 0))
    roles_on_map = [band.role for band in metadata.map.bands] if metadata.map else []
    multispectral = len(roles_on_map) == bands and roles_on_map[0] != "red" and not metadata.icc
    colours = 3 if bands - bool(metadata.alpha) >= 3 and not multispectral else 1
    named = struct.pack(">BHI", 1, 0, SRGB if colours == 3 else GREY)
    yield make_box(b"colr", b"\2\0\0" + metadata.icc if metadata.icc else named)
    if bands > colours:
        roles = [
            (band, 0, band + 1) if band < colours else (band, UNSPECIFIED, UNSPECIFIED)
            for band in range(bands)
        ]
        if metadata.alpha:
            roles[-1] = bands - 1, PREMULTIPLIED if metadata.premultiplied else OPACITY, 0
        yield make_box(
            b"cdef", struct.pack(">H", bands), *(struct.pack(">3H", *it) for it in roles)
        )
    if metadata.dpi and min(metadata.dpi) > 0:
        (across, across_power), (up, up_power) = map(_encode_resolution, metadata.dpi)
        yield make_box(
            b"res ",
            make_box(b"resc", struct.pack(">4H2b", up, 1, across, 1, up_power, across_power)),
        )


def encode_bare(pixels: Array, metadata: Metadata, lost: list[str]) -> bytes:
    """Write a codestream alone."""
    import imagecodecs

    options: dict[str, Any] = {"bitspersample": native_depth(pixels, metadata), "planar": False}
    return bytes(imagecodecs.jpeg2k_encode(pixels, codecformat="j2k", reversible=True, **options))


def encode(pixels: Array, metadata: Metadata, lost: list[str]) -> bytes:
    """Write a JP2 file."""
    exif = metadata.exif and metadata.exif.removeprefix(EXIF_PREFIX)
    blocks = zip(BLOCK_UUIDS, (exif, metadata.xmp, metadata.photoshop, metadata.iptc), strict=True)
    parts = [
        SIGNATURE,
        make_box(b"ftyp", b"jp2 ", bytes(4), b"jp2 "),
        make_box(b"jp2h", *_header_boxes(pixels, metadata, native_depth(pixels, metadata))),
        *(make_box(b"uuid", key, block) for key, block in blocks if block),
        *(make_box(extra.key, extra.data) for extra in metadata.extras),
        make_box(b"jp2c", encode_bare(pixels, metadata, lost)),
    ]
    return b"".join(parts)
