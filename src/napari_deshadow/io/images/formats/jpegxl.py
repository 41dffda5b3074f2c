"""Read JPEG XL, and write it without loss.

imagecodecs decodes and encodes the pixels. EXIF and XMP data lie in boxes around the codestream,
and are handled here. The colour space lies inside it: see `jpegxl_header` and `jpegxl_profile`.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ....core.types import Array
from ...limits import check_size
from ..metadata import Extra, Metadata, PhotoFile
from ..tags.blocks import metadata_from_blocks
from .boxes import exif_for_box, exif_from_box, iter_boxes, make_box
from .heic import SRGB, is_default_colour
from .jpeg2000 import native_depth
from .jpegxl_header import ALPHA, colour_bits, profile_space_bits, read_header, with_colour
from .jpegxl_profile import ICC_HEADER_BYTES, profile_bits, read_profile
from .mpo import GAIN_MAP
from .pillow import ANIMATION

SIGNATURE = make_box(b"JXL ", b"\r\n\x87\n")
"""The first bytes of a container."""
CODESTREAM = b"\xff\x0a"
"""The first bytes of a codestream."""
EFFORT = 3
"""The encoder's effort, from 1 to 9. More effort makes a smaller file, and takes longer."""
MAX_BLOCK = 16_000_000
"""The most bytes to which a box of metadata is decompressed."""
DROPPED_BOXES = {b"jhgm": GAIN_MAP, b"jumb": Extra("the content credentials")}
"""The boxes that are true only of the old pixels."""
HEADER_KEY = "header"
"""The key of the extra that holds the source's header, whose colour space is copied."""


def _split_container(data: bytes) -> tuple[bytes, dict[bytes, bytes]]:
    """Return a file's codestream, and the content of its other boxes by their types."""
    import imagecodecs

    if data.startswith(CODESTREAM):
        return data, {}
    pieces = []
    boxes = {}
    for kind, content in iter_boxes(data):
        if kind == b"jxlc":
            pieces.append(content)
        elif kind == b"jxlp":
            # This is one piece of the codestream, after its sequence number.
            pieces.append(content[4:])
        elif kind == b"brob":
            # This is another box, compressed with Brotli, after its type.
            boxes[content[:4]] = bytes(imagecodecs.brotli_decode(content[4:], out=MAX_BLOCK))
        else:
            boxes[kind] = content
    return b"".join(pieces), boxes


def decode(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Decode the first frame of a JPEG XL file. The `formats` package describes the arguments."""
    import imagecodecs

    codestream, boxes = _split_container(data)
    header = read_header(codestream)
    check_size(name, header.height * header.width, 3 + len(header.extra_channels), max_pixels)
    pixels = imagecodecs.jpegxl_decode(data, index=0)
    # With extra channels other than alpha, the decoder puts the bands first. The sides are sorted
    # for this comparison, because the decoder may have turned the picture.
    if pixels.ndim == 3 and sorted(pixels.shape[:2]) != sorted((header.height, header.width)):
        pixels = np.moveaxis(pixels, 0, 2)

    extras = [DROPPED_BOXES[kind] for kind in boxes if kind in DROPPED_BOXES]
    if header.animated:
        extras.append(ANIMATION)
    icc = None
    if header.has_profile:
        pixels, icc, is_original = read_profile(data, pixels)
        if not is_original:
            extras.append(Extra("the ICC profile"))
    else:
        # Other formats can hold the colour space only if ITU-T H.273 has numbers for it.
        label = "" if header.colour else "the colour space"
        extras.append(Extra(label, HEADER_KEY, header))

    extra_band_count = np.atleast_3d(pixels).shape[2] - (1 if header.grey else 3)
    if extra_band_count < len(header.extra_channels):
        extras.append(Extra("the further channels"))
    last_band = header.extra_channels[extra_band_count - 1] if extra_band_count > 0 else None
    exif = exif_from_box(boxes.get(b"Exif", b""))
    metadata = replace(
        # The decoder turns the pixels upright itself.
        metadata_from_blocks(name, exif, boxes.get(b"xml "), format_orientation=1),
        icc=icc,
        alpha=last_band is not None and last_band.kind == ALPHA,
        premultiplied=last_band is not None and last_band.premultiplied,
        colour=header.colour if header.colour and not is_default_colour(header.colour) else None,
        depth=header.depth if 8 < header.depth < 16 else None,
        extras=tuple(extras),
    )
    return PhotoFile(pixels, metadata)


def _profile_fits(icc: bytes, grey: bool) -> bool:
    """Tell whether an ICC profile is more than a header, and is for the pixels' colour space."""
    return len(icc) > ICC_HEADER_BYTES and icc[16:20] == (b"GRAY" if grey else b"RGB ")


def _colour_header_bits(metadata: Metadata, grey: bool, lost: list[str]) -> tuple[str, str, str]:
    """Return the header's bits for the colour space, for tone mapping, and for the ICC profile."""
    colour = SRGB
    if metadata.colour and not is_default_colour(metadata.colour):
        colour = metadata.colour
    if metadata.icc:
        # A file has either a profile or colour tags. The tags win, as they do in other formats.
        if colour == SRGB and _profile_fits(metadata.icc, grey):
            return profile_space_bits(grey), "", profile_bits(metadata.icc)
        lost.append("the ICC profile")
    # A JPEG XL source's own bits also keep custom primaries and the tone mapping.
    for header in metadata.extra_data(HEADER_KEY):
        if header.grey == grey and (header.colour or SRGB) == colour:
            return header.colour_bits, header.tone_bits, ""
    bits = colour_bits(colour, grey)
    if bits is None:
        lost.append("the colour tags")
        bits = colour_bits(SRGB, grey)
        assert bits is not None
    return bits, "", ""


def encode(pixels: Array, metadata: Metadata, lost: list[str]) -> bytes:
    """Encode unsigned or float pixels of one to four bands as a lossless JPEG XL file.

    The `formats` package describes the arguments.
    """
    import imagecodecs

    grey = np.atleast_3d(pixels).shape[2] < 3
    depth = native_depth(pixels, metadata) if pixels.dtype.kind == "u" else None
    encoded = imagecodecs.jpegxl_encode(pixels, lossless=True, effort=EFFORT, bitspersample=depth)
    codestream, encoder_boxes = _split_container(bytes(encoded))
    boxes = [SIGNATURE, make_box(b"ftyp", b"jxl ", bytes(4), b"jxl ")]
    if b"jxll" in encoder_boxes:
        # This box declares the level of the standard that the codestream needs.
        boxes.append(make_box(b"jxll", encoder_boxes[b"jxll"]))
    if metadata.exif:
        boxes.append(make_box(b"Exif", exif_for_box(metadata.exif)))
    if metadata.xmp:
        boxes.append(make_box(b"xml ", metadata.xmp))
    colour, tone, profile = _colour_header_bits(metadata, grey, lost)
    boxes.append(make_box(b"jxlc", with_colour(codestream, colour, tone, profile)))
    return b"".join(boxes)
