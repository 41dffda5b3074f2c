"""AVIF, at 8, 10 or 12 bits. imagecodecs codes the pixels, and knows nothing of the metadata."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....core.types import Array
from ...limits import check_size
from ..metadata import Extra, Metadata, PhotoFile
from ..tags.blocks import from_blocks
from .boxes import exif_for_box, exif_from_box, iter_boxes
from .heic import QUALITY, SRGB, UNSPECIFIED, choose_matrix, stored_depth, with_nclx
from .items import Item, read_items, write_items
from .mpo import GAIN_MAP
from .pillow import animation_extras

BRANDS = (b"avif", b"avis")
STILL_FILE_TYPE = b"avif\0\0\0\0avifmif1miaf"
SPEED = 8  # of 10
XMP_TYPE = b"application/rdf+xml"
KEPT_PROPERTIES = {
    b"pasp": "the pixels' shape",
    **dict.fromkeys((b"clli", b"mdcv", b"amve"), "the HDR display data"),
}
# The EXIF orientation, by the mirror (none, top to bottom, left to right) and the quarter turns.
ORIENTATIONS = {None: (1, 8, 3, 6), 0: (4, 5, 2, 7), 1: (2, 7, 4, 5)}
TWELVE_BITS = 0x20  # a flag in the codec's settings


def _crop_to_clean_aperture(pixels: Array, picture: Item) -> Array:
    """Apply the clean aperture, which is given about the centre."""
    for content in picture.find(b"clap"):
        parts = struct.unpack(">IIIIiIiI", content)
        width, height, right, down = (a / b for a, b in zip(parts[::2], parts[1::2], strict=True))
        top = max(round((pixels.shape[0] - height) / 2 + down), 0)
        left = max(round((pixels.shape[1] - width) / 2 + right), 0)
        pixels = pixels[top : top + round(height), left : left + round(width)]
    return pixels


def _read_metadata(items: dict[int, Item], primary: int, name: Path) -> Metadata:
    picture = items[primary]
    about = [it for it in items.values() if primary in it.refers.get(b"cdsc", [primary])]
    exif = next((exif_from_box(it.data) for it in about if it.kind == b"Exif"), None)
    xmp = next((it.data for it in about if it.content_type == XMP_TYPE), None)
    mirror = next((content[0] & 1 for content in picture.find(b"imir")), None)
    turns = next((content[0] & 3 for content in picture.find(b"irot")), 0)
    extras = [
        Extra(KEPT_PROPERTIES[kind], kind, it)
        for kind, it, _ in picture.properties
        if kind in KEPT_PROPERTIES
    ]
    extras += [GAIN_MAP] * any(item.kind == b"tmap" for item in items.values())
    auxiliary = [kind for item in items.values() for kind in item.find(b"auxC")]
    extras += [Extra("the auxiliary pictures")] * any(b"alpha" not in it for it in auxiliary)
    colours = {content[:4]: content[4:] for content in picture.find(b"colr")}
    metadata = replace(
        from_blocks(name, exif, xmp, turn=ORIENTATIONS[mirror][turns]),
        icc=colours.get(b"prof") or colours.get(b"rICC"),
        extras=tuple(extras),
    )
    if b"nclx" in colours:
        return with_nclx(metadata, *struct.unpack_from(">HHH", colours[b"nclx"]))
    return metadata


def decode(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Read the primary picture. Ten or twelve bits are scaled to sixteen."""
    import imagecodecs

    items, primary = read_items(data)
    width, height = struct.unpack_from(">II", items[primary].find(b"ispe")[0], 4)
    check_size(name, width * height, 4, max_pixels)
    metadata = _read_metadata(items, primary, name)
    if animated := any(kind == b"moov" for kind, _ in iter_boxes(data)):
        # Asked for one frame of several, the decoder writes past the end of its buffer.
        data = write_items(STILL_FILE_TYPE, items, primary)
    pixels = _crop_to_clean_aperture(imagecodecs.avif_decode(data), items[primary])
    if pixels.dtype == np.uint16:
        coded = items[items[primary].refers.get(b"dimg", [primary])[0]]  # a grid's first tile
        depth = 12 if coded.find(b"av1C")[0][2] & TWELVE_BITS else 10
        pixels = pixels << (16 - depth) | pixels >> (2 * depth - 16)
        metadata = replace(metadata, depth=depth, value_range=(0, 65535))
    extras = metadata.extras + animation_extras(1 + animated)
    alpha = pixels.shape[2:] in ((2,), (4,))
    return PhotoFile(pixels, replace(metadata, alpha=alpha, extras=extras))


def encode(pixels: Array, metadata: Metadata, lost: list[str]) -> bytes:
    """Write AVIF, with colour at full resolution."""
    import imagecodecs

    depth = stored_depth(pixels, metadata, lost, 12)
    primaries, transfer = metadata.colour or ((UNSPECIFIED,) * 2 if metadata.icc else SRGB)
    plain = imagecodecs.avif_encode(
        pixels >> (16 - depth) if depth > 8 else pixels,
        QUALITY,
        speed=SPEED,
        bitspersample=depth,
        primaries=primaries,
        transfer=transfer,
        matrix=choose_matrix(metadata),
    )
    items, primary = read_items(plain := bytes(plain))
    properties = items[primary].properties
    properties += [(b"colr", b"prof" + metadata.icc, False)] if metadata.icc else []
    properties += [(it.key, it.data, False) for it in metadata.extras if it.key in KEPT_PROPERTIES]
    about = {b"cdsc": [primary]}
    if metadata.exif:
        items[max(items) + 1] = Item(b"Exif", exif_for_box(metadata.exif), refers=about)
    if metadata.xmp:
        items[max(items) + 1] = Item(b"mime", metadata.xmp, XMP_TYPE, refers=about)
    return write_items(next(iter_boxes(plain))[1], items, primary)
