"""Read and write AVIF, at 8, 10 or 12 bits.

imagecodecs decodes and encodes the pixels, but ignores the metadata. That is read from the file's
items, and added to them, through `items`.
"""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....core.types import Array
from ...limits import check_size
from ..metadata import Extra, Metadata, PhotoFile
from ..tags.blocks import metadata_from_blocks
from .boxes import exif_for_box, exif_from_box, iter_boxes
from .heic import QUALITY, SRGB, UNSPECIFIED, choose_matrix, stored_depth, with_nclx
from .items import Item, Property, read_items, write_items
from .mpo import GAIN_MAP
from .pillow import ANIMATION

BRANDS = (b"avif", b"avis")
"""The brands in the file type box of a still picture, and of an animation."""
STILL_FILE_TYPE = b"avif\0\0\0\0avifmif1miaf"
"""The content of the file type box of a still picture."""
SPEED = 8
"""The encoder's speed, from 0 to 10. A slower one makes a smaller file."""
XMP_TYPE = b"application/rdf+xml"
KEPT_PROPERTIES = {
    b"pasp": "the pixels' shape",
    b"clli": "the HDR display data",
    b"mdcv": "the HDR display data",
    b"amve": "the HDR display data",
}
"""The picture's properties that are copied as they are, and what a warning calls them."""
ORIENTATIONS = {None: (1, 8, 3, 6), 0: (4, 5, 2, 7), 1: (2, 7, 4, 5)}
"""The EXIF orientation, by the mirroring and then by the number of anticlockwise quarter turns. The
mirroring is None, 0 for top to bottom, or 1 for left to right."""
TWELVE_BITS = 0x20
"""The flag for 12 bits, in the third byte of the codec's configuration."""


def _crop_to_clean_aperture(pixels: Array, picture: Item) -> Array:
    """Apply the picture's crop, if it has one. The standard calls it the clean aperture."""
    for content in picture.find(b"clap"):
        # There are four fractions: the crop's size, and its centre's offset from the picture's.
        numbers = struct.unpack(">IIIIiIiI", content)
        width = numbers[0] / numbers[1]
        height = numbers[2] / numbers[3]
        column_offset = numbers[4] / numbers[5]
        row_offset = numbers[6] / numbers[7]
        top = max(round((pixels.shape[0] - height) / 2 + row_offset), 0)
        left = max(round((pixels.shape[1] - width) / 2 + column_offset), 0)
        pixels = pixels[top : top + round(height), left : left + round(width)]
    return pixels


def _read_orientation(picture: Item) -> int:
    """Return the EXIF orientation that equals a picture's rotation and mirroring."""
    mirrorings = picture.find(b"imir")
    rotations = picture.find(b"irot")
    mirroring = mirrorings[0][0] & 1 if mirrorings else None
    quarter_turns = rotations[0][0] & 3 if rotations else 0
    return ORIENTATIONS[mirroring][quarter_turns]


def _read_extras(items: dict[int, Item], picture: Item) -> tuple[Extra, ...]:
    extras = [
        Extra(KEPT_PROPERTIES[kind], kind, content)
        for kind, content, _ in picture.properties
        if kind in KEPT_PROPERTIES
    ]
    if any(item.kind == b"tmap" for item in items.values()):
        extras.append(GAIN_MAP)
    # Alpha is an auxiliary picture too, and is the only one that is kept.
    auxiliary_types = [content for item in items.values() for content in item.find(b"auxC")]
    if any(b"alpha" not in content for content in auxiliary_types):
        extras.append(Extra("the auxiliary pictures"))
    return tuple(extras)


def _read_metadata(items: dict[int, Item], primary_id: int, name: Path) -> Metadata:
    picture = items[primary_id]
    # A "cdsc" reference names the picture that an item describes. Without one, assume the primary.
    descriptions = [
        item for item in items.values() if primary_id in item.references.get(b"cdsc", [primary_id])
    ]
    exif = next((exif_from_box(item.data) for item in descriptions if item.kind == b"Exif"), None)
    xmp = next((item.data for item in descriptions if item.content_type == XMP_TYPE), None)
    # Each colour property begins with its type: "nclx" for colour tags, and else an ICC profile.
    colours = {content[:4]: content[4:] for content in picture.find(b"colr")}
    metadata = replace(
        metadata_from_blocks(name, exif, xmp, format_orientation=_read_orientation(picture)),
        icc=colours.get(b"prof") or colours.get(b"rICC"),
        extras=_read_extras(items, picture),
    )
    if b"nclx" in colours:
        primaries, transfer, matrix = struct.unpack_from(">HHH", colours[b"nclx"])
        return with_nclx(metadata, primaries, transfer, matrix)
    return metadata


def decode(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Decode an AVIF file's primary picture. Values of 10 or 12 bits are scaled to 16 bits.

    The `formats` package describes the arguments.
    """
    import imagecodecs

    items, primary_id = read_items(data)
    picture = items[primary_id]
    width, height = struct.unpack_from(">II", picture.find(b"ispe")[0], 4)
    check_size(name, width * height, 4, max_pixels)
    metadata = _read_metadata(items, primary_id, name)
    if any(kind == b"moov" for kind, _ in iter_boxes(data)):
        # This is an animation. Asked for one frame of several, the decoder writes past the end of
        # its buffer, so give it a file with only the still picture.
        data = write_items(STILL_FILE_TYPE, items, primary_id)
        metadata = replace(metadata, extras=(*metadata.extras, ANIMATION))
    pixels = _crop_to_clean_aperture(imagecodecs.avif_decode(data), picture)
    if pixels.dtype == np.uint16:
        # If the picture is a grid of tiles, only the tiles have the codec's configuration.
        first_tile = items[picture.references.get(b"dimg", [primary_id])[0]]
        depth = 12 if first_tile.find(b"av1C")[0][2] & TWELVE_BITS else 10
        # Repeat the highest bits in the lowest, so that white becomes exactly 65535.
        pixels = pixels << (16 - depth) | pixels >> (2 * depth - 16)
        metadata = replace(metadata, depth=depth, value_range=(0, 65535))
    return PhotoFile(pixels, replace(metadata, alpha=pixels.shape[2:] in ((2,), (4,))))


def encode(pixels: Array, metadata: Metadata, lost: list[str]) -> bytes:
    """Encode uint8 or uint16 pixels as a lossy AVIF file, without chroma subsampling.

    The `formats` package describes the arguments.
    """
    import imagecodecs

    depth = stored_depth(pixels, metadata, lost, default=12)
    if metadata.colour:
        primaries, transfer = metadata.colour
    elif metadata.icc:
        primaries = transfer = UNSPECIFIED
    else:
        primaries, transfer = SRGB
    encoded = bytes(
        imagecodecs.avif_encode(
            pixels >> (16 - depth) if depth > 8 else pixels,
            QUALITY,
            speed=SPEED,
            bitspersample=depth,
            primaries=primaries,
            transfer=transfer,
            matrix=choose_matrix(metadata),
        )
    )

    # Take the encoder's file apart, add the metadata, and put it together again.
    items, primary_id = read_items(encoded)
    properties = items[primary_id].properties
    if metadata.icc:
        properties.append(Property(b"colr", b"prof" + metadata.icc))
    for extra in metadata.extras:
        if extra.key in KEPT_PROPERTIES:
            properties.append(Property(extra.key, extra.data))
    references = {b"cdsc": [primary_id]}
    if metadata.exif:
        items[max(items) + 1] = Item(b"Exif", exif_for_box(metadata.exif), references=references)
    if metadata.xmp:
        items[max(items) + 1] = Item(b"mime", metadata.xmp, XMP_TYPE, references=references)
    _, file_type = next(iter_boxes(encoded))
    return write_items(file_type, items, primary_id)
