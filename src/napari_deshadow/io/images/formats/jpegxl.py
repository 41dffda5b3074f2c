"""JPEG XL, written without loss."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ....core.types import Array
from ...limits import check_size
from ..metadata import Extra, Metadata, PhotoFile
from ..tags.blocks import from_blocks
from .boxes import exif_for_box, exif_from_box, iter_boxes, make_box
from .heic import SRGB, is_default_colour
from .jpeg2000 import native_depth
from .jpegxl_header import ALPHA, colour_bits, profile_space_bits, read_header, with_colour
from .jpegxl_profile import HEADER_BYTES, profile_bits, read_profile
from .mpo import GAIN_MAP
from .pillow import animation_extras

SIGNATURE, CODESTREAM = make_box(b"JXL ", b"\r\n\x87\n"), b"\xff\x0a"
EFFORT = 3  # of 9
MAX_BLOCK = 16_000_000  # bytes of one box of metadata, unpacked
DROPPED_BOXES = {b"jhgm": GAIN_MAP, b"jumb": Extra("the content credentials")}


def _split_container(data: bytes) -> tuple[bytes, dict[bytes, bytes]]:
    """The codestream, and the other boxes."""
    import imagecodecs

    if data.startswith(CODESTREAM):
        return data, {}
    parts, others = [], {}
    for kind, content in iter_boxes(data):
        if kind in (b"jxlc", b"jxlp"):
            parts.append(content[4 * (kind == b"jxlp") :])
        elif kind == b"brob":
            others[content[:4]] = bytes(imagecodecs.brotli_decode(content[4:], out=MAX_BLOCK))
        else:
            others[kind] = content
    return b"".join(parts), others


def decode(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Read the first frame, which the decoder turns upright."""
    import imagecodecs

    stream, others = _split_container(data)
    header = read_header(stream)
    check_size(name, header.height * header.width, 3 + len(header.channels), max_pixels)
    pixels = imagecodecs.jpegxl_decode(data, index=0)
    if pixels.ndim == 3 and sorted(pixels.shape[:2]) != sorted((header.height, header.width)):
        pixels = np.moveaxis(pixels, 0, 2)  # further channels come first
    extras = [DROPPED_BOXES[kind] for kind in others if kind in DROPPED_BOXES]
    extras += animation_extras(1 + header.animated)
    icc = None
    if header.has_profile:
        pixels, icc, is_own = read_profile(data, pixels)
        extras += [Extra("the ICC profile")] * (not is_own)
    else:
        label = "" if header.colour else "the colour space"
        extras.append(Extra(label, "header", header))
    bands = np.atleast_3d(pixels).shape[2] - (1 if header.grey else 3)
    extras += [Extra("the further channels")] * (bands < len(header.channels))
    kind, premultiplied = header.channels[bands - 1] if bands > 0 else (None, False)
    exif = exif_from_box(others.get(b"Exif", b""))
    metadata = replace(
        from_blocks(name, exif, others.get(b"xml "), turn=1),
        icc=icc,
        alpha=kind == ALPHA,
        premultiplied=premultiplied,
        colour=header.colour if header.colour and not is_default_colour(header.colour) else None,
        depth=header.depth if 8 < header.depth < 16 else None,
        extras=tuple(extras),
    )
    return PhotoFile(pixels, metadata)


def _colour_header_bits(metadata: Metadata, grey: bool, lost: list[str]) -> tuple[str, str, str]:
    """The header's bits for the colour space, for tone mapping, and for the ICC profile."""
    tagged = metadata.colour is not None and not is_default_colour(metadata.colour)
    if icc := metadata.icc:  # a file has a profile or tags, and tags win in other formats too
        if not tagged and len(icc) > HEADER_BYTES and icc[16:20] == (b"GRAY" if grey else b"RGB "):
            return profile_space_bits(grey), "", profile_bits(icc)
        lost.append("the ICC profile")
    colour = metadata.colour if metadata.colour and tagged else SRGB
    for header in metadata.own("header"):
        if header.grey == grey and (header.colour or SRGB) == colour:
            return header.colour_bits, header.tone_bits, ""
    if (bits := colour_bits(colour, grey)) is None:
        lost.append("the colour tags")
    return bits or colour_bits(SRGB, grey) or "", "", ""


def encode(pixels: Array, metadata: Metadata, lost: list[str]) -> bytes:
    """Write JPEG XL."""
    import imagecodecs

    grey = np.atleast_3d(pixels).shape[2] < 3
    depth = native_depth(pixels, metadata) if pixels.dtype.kind == "u" else None
    plain = imagecodecs.jpegxl_encode(pixels, lossless=True, effort=EFFORT, bitspersample=depth)
    stream, others = _split_container(bytes(plain))
    parts = [SIGNATURE, make_box(b"ftyp", b"jxl ", bytes(4), b"jxl ")]
    parts += [make_box(b"jxll", others[b"jxll"])] if b"jxll" in others else []
    parts += [make_box(b"Exif", exif_for_box(metadata.exif))] if metadata.exif else []
    parts += [make_box(b"xml ", metadata.xmp)] if metadata.xmp else []
    return b"".join(
        [*parts, make_box(b"jxlc", with_colour(stream, *_colour_header_bits(metadata, grey, lost)))]
    )
