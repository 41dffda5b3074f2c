"""Read JPEG 2000, and write it without loss, with any number of bands.

imagecodecs decodes and encodes the codestream, which holds the pixels. The JP2 container around it
(ISO/IEC 15444-1, annex I) is read and assembled here, so that its metadata is carried over. That
includes the GeoJP2 and GML boxes, which place a map.
"""

import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....core.errors import DeshadowError
from ....core.types import Array
from ...limits import check_size
from ..metadata import Extra, Metadata, PhotoFile
from ..tags.blocks import metadata_from_blocks
from ..tags.exif import EXIF_PREFIX
from .boxes import iter_boxes, make_box
from .png import INCHES_PER_METRE

SIGNATURE = make_box(b"jP  ", b"\r\n\x87\n")
"""The first bytes of a container."""
CODESTREAM = b"\xff\x4f\xff\x51"
"""The first bytes of a codestream."""
BARE_SUFFIXES = (".j2k", ".j2c")
"""The endings of a file that is only a codestream."""

# A "uuid" box begins with 16 bytes that say what it holds.
EXIF = b"JpgTiffExif->JP2"
XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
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
"""The other boxes that are copied, and what a warning calls them."""

# The colour spaces that a "colr" box can name.
CMYK = 12
SRGB = 16
GREY = 17

# The channel types in a "cdef" box.
COLOUR = 0
OPACITY = 1
PREMULTIPLIED = 2
UNSPECIFIED = 65535

SIGNED = 0x80
"""The flag for signed values. The rest of its byte is the number of bits, less 1."""


def _named_colour_space(number: int) -> bytes:
    """Return the content of a "colr" box that names a colour space, which is its method 1."""
    return struct.pack(">BHI", 1, 0, number)


def _read_resolution(content: bytes) -> tuple[float, float] | None:
    """Return the horizontal and vertical pixels per inch in a "res " box, if it has any."""
    dpi = None
    for _, fields in iter_boxes(content):
        # Pixels per metre = numerator / denominator * 10 ** exponent, with the vertical first.
        y_numerator, y_denominator, x_numerator, x_denominator, y_exponent, x_exponent = (
            struct.unpack(">4H2b", fields)
        )
        if y_denominator and x_denominator:
            x_per_metre = x_numerator / x_denominator * 10**x_exponent
            y_per_metre = y_numerator / y_denominator * 10**y_exponent
            dpi = (x_per_metre / INCHES_PER_METRE, y_per_metre / INCHES_PER_METRE)
    return dpi


def _with_header(metadata: Metadata, header: dict[bytes, bytes], band_count: int) -> Metadata:
    """Add the alpha, the resolution and the ICC profile that the header's boxes give."""
    # After a count, "cdef" has each band's index, its type, and the colour that it belongs to.
    definitions = header.get(b"cdef", b"")[2:]
    band_types = {band: kind for band, kind, _ in struct.iter_unpack(">HHH", definitions)}
    last_type = band_types.get(band_count - 1)
    # With method 2 or 3, "colr" has a profile after its first three bytes.
    colour = header.get(b"colr", b"\1")
    return replace(
        metadata,
        dpi=_read_resolution(header.get(b"res ", b"")),
        icc=colour[3:] if colour[0] in (2, 3) else None,
        alpha=last_type in (OPACITY, PREMULTIPLIED) if definitions else None,
        premultiplied=last_type == PREMULTIPLIED,
    )


def _read_metadata(boxes: list[tuple[bytes, bytes]], name: Path) -> Metadata:
    """Read the metadata in the boxes outside the header."""
    blocks = {}
    extras = []
    for kind, content in boxes:
        if kind == b"uuid" and content[:16] in BLOCK_UUIDS:
            blocks[content[:16]] = content[16:]
        elif kind == b"uuid" and content.startswith(GEO):
            extras.append(Extra("the GeoJP2 placement", kind, content, depends_on_size=True))
        elif kind in KEPT_BOXES:
            extras.append(Extra(KEPT_BOXES[kind], kind, content, depends_on_size=kind == b"asoc"))
    is_map = any(extra.depends_on_size for extra in extras)
    metadata = metadata_from_blocks(
        name,
        blocks.get(EXIF),
        blocks.get(XMP),
        blocks.get(PHOTOSHOP),
        blocks.get(IPTC),
        # Map programs ignore the EXIF orientation.
        format_orientation=1 if is_map else None,
    )
    return replace(metadata, extras=tuple(extras))


def decode(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Decode a JP2 file or a bare codestream. The `formats` package describes the arguments."""
    import imagecodecs

    boxes = list(iter_boxes(data)) if data.startswith(SIGNATURE) else [(b"jp2c", data)]
    codestream = next(content for kind, content in boxes if kind == b"jp2c")
    # The SIZ segment gives the picture's edges, the number of bands, and the first band's depth.
    right, bottom, left, top, *_, band_count, depth_byte = struct.unpack_from(
        ">8IHB", codestream, 8
    )
    check_size(name, (right - left) * (bottom - top), band_count, max_pixels)
    header: dict[bytes, bytes] = {}
    for kind, content in iter_boxes(dict(boxes).get(b"jp2h", b"")):
        header.setdefault(kind, content)  # Of several boxes of one type, the first counts.
    if header.get(b"colr") == _named_colour_space(CMYK):
        raise DeshadowError(f"{name} holds CMYK colour, which is not supported. Save it as RGB.")
    metadata = _with_header(_read_metadata(boxes, name), header, band_count)

    # Given the container, the decoder would convert the values by their profile. It does need the
    # container to apply a palette.
    hides_container = metadata.icc and b"pclr" not in header
    pixels = imagecodecs.jpeg2k_decode(codestream if hides_container else data, planar=False)
    depth = (depth_byte & ~SIGNED) + 1
    if 8 < depth < 8 * pixels.itemsize:
        value_range = (0, 2**depth - 1) if pixels.dtype.kind == "u" else None
        metadata = replace(metadata, depth=depth, value_range=value_range)
    return PhotoFile(pixels, metadata)


def native_depth(pixels: Array, metadata: Metadata) -> int:
    """Return the bits to store: the source's own if the values still fit, and else the dtype's."""
    # Other formats have a depth too, but HEIC's and AVIF's values have been scaled to 16 bits.
    depth = metadata.depth if metadata.format in ("JPEG 2000", "JPEG XL") else None
    if depth and pixels.dtype == np.uint16 and pixels.max() < 2**depth:
        return depth
    return 8 * pixels.itemsize


def _encode_resolution(dpi: float) -> tuple[int, int]:
    """Return the pixels per metre as a 16-bit number, and the power of ten to multiply it by."""
    per_metre = dpi * INCHES_PER_METRE
    exponent = int(np.ceil(np.log10(per_metre / 65535)))
    return round(per_metre / 10**exponent), exponent


def _count_colour_bands(band_count: int, metadata: Metadata) -> int:
    """Return 3 if the first bands are to be declared as RGB, and 1 if the first is to be grey."""
    roles = [band.role for band in metadata.map.bands] if metadata.map else []
    is_multispectral = len(roles) == band_count and roles[0] != "red" and not metadata.icc
    data_band_count = band_count - 1 if metadata.alpha else band_count
    return 3 if data_band_count >= 3 and not is_multispectral else 1


def _channel_definitions(band_count: int, colour_count: int, metadata: Metadata) -> bytes:
    """Return the "cdef" box, which says which bands are colours and which is alpha."""
    # Each definition is a band's index, its type, and its colour, from 1. Colour 0 means all.
    definitions = [(band, COLOUR, band + 1) for band in range(colour_count)]
    definitions += [(band, UNSPECIFIED, UNSPECIFIED) for band in range(colour_count, band_count)]
    if metadata.alpha:
        definitions[-1] = (band_count - 1, PREMULTIPLIED if metadata.premultiplied else OPACITY, 0)
    fields = [struct.pack(">3H", *definition) for definition in definitions]
    return make_box(b"cdef", struct.pack(">H", band_count), *fields)


def _header_boxes(pixels: Array, metadata: Metadata, depth: int) -> Iterator[bytes]:
    """Yield the header's boxes: the size, the colour space, the bands' types and the resolution."""
    height, width, band_count = np.atleast_3d(pixels).shape
    depth_byte = depth - 1
    if pixels.dtype.kind == "i":
        depth_byte += SIGNED
    # The compression type is always 7. The two flags after it are not set.
    yield make_box(b"ihdr", struct.pack(">IIH4B", height, width, band_count, depth_byte, 7, 0, 0))

    colour_count = _count_colour_bands(band_count, metadata)
    if metadata.icc:
        yield make_box(b"colr", b"\2\0\0", metadata.icc)
    else:
        yield make_box(b"colr", _named_colour_space(SRGB if colour_count == 3 else GREY))
    if band_count > colour_count:
        yield _channel_definitions(band_count, colour_count, metadata)
    if metadata.dpi and min(metadata.dpi) > 0:
        x_numerator, x_exponent = _encode_resolution(metadata.dpi[0])
        y_numerator, y_exponent = _encode_resolution(metadata.dpi[1])
        fields = struct.pack(">4H2b", y_numerator, 1, x_numerator, 1, y_exponent, x_exponent)
        yield make_box(b"res ", make_box(b"resc", fields))


def encode_bare(pixels: Array, metadata: Metadata, lost: list[str]) -> bytes:
    """Encode 8-bit or 16-bit pixels without loss, as a codestream with no container."""
    import imagecodecs

    depth = native_depth(pixels, metadata)
    return bytes(
        imagecodecs.jpeg2k_encode(
            pixels, codecformat="j2k", reversible=True, bitspersample=depth, planar=False
        )
    )


def encode(pixels: Array, metadata: Metadata, lost: list[str]) -> bytes:
    """Encode 8-bit or 16-bit pixels without loss, as a JP2 file.

    The `formats` package describes the arguments.
    """
    blocks = {
        EXIF: (metadata.exif or b"").removeprefix(EXIF_PREFIX),
        XMP: metadata.xmp,
        PHOTOSHOP: metadata.photoshop,
        IPTC: metadata.iptc,
    }
    boxes = [
        SIGNATURE,
        make_box(b"ftyp", b"jp2 ", bytes(4), b"jp2 "),
        make_box(b"jp2h", *_header_boxes(pixels, metadata, native_depth(pixels, metadata))),
    ]
    boxes += [make_box(b"uuid", uuid, block) for uuid, block in blocks.items() if block]
    boxes += [make_box(extra.key, extra.data) for extra in metadata.extras]
    boxes.append(make_box(b"jp2c", encode_bare(pixels, metadata, lost)))
    return b"".join(boxes)
