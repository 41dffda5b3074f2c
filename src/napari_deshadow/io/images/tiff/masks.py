"""Make a mask of valid pixels as GDAL stores one: a page in a TIFF, or a .msk file."""

import zlib
from collections.abc import Callable
from io import BytesIO

import numpy as np
import tifffile

from ....core.numerics.boxes import pieces, sides, whole
from ....core.types import Array, Box
from ..tags.directories import LONG, SHORT, TILES, Directory, Tag
from .coding import BITS, COMPRESSION, PHOTOMETRIC, SAMPLES, TILE_HEIGHT, TILE_WIDTH, Codec
from .layout import HEIGHT, MASK, SUBFILE_TYPE, WIDTH, size_of
from .tags import GDAL_TAG

TILE = 256  # pixels a side, for a photo in strips
PER_DATASET = 2  # GDAL's flag for a mask that all bands share


def mask_page(photo: Directory, hidden: Callable[[Box], Array]) -> Directory:
    """Return the mask that follows a page, given a function that says what is hidden in a box."""
    height, width = size_of(photo)
    tile = photo.number(TILE_HEIGHT, TILE), photo.number(TILE_WIDTH, TILE)
    segments = []
    for box in pieces(whole((height, width)), tile):
        valid = np.zeros(tile, bool)
        valid[whole(sides(box))] = ~hidden(box)
        segments.append(zlib.compress(np.packbits(valid, axis=1).tobytes()))
    shorts = {BITS: 1, SAMPLES: 1, COMPRESSION: Codec.ADOBE_DEFLATE, PHOTOMETRIC: MASK}
    longs = {
        SUBFILE_TYPE: MASK,
        HEIGHT: height,
        WIDTH: width,
        TILE_HEIGHT: tile[0],
        TILE_WIDTH: tile[1],
    }
    tags = {code: Tag.of(SHORT, [value]) for code, value in shorts.items()}
    tags |= {code: Tag.of(LONG, [value]) for code, value in (longs | {TILES[0]: 0}).items()}
    # Pages are named by their offsets, and no other can begin inside the photo's directory.
    return Directory(tags, segments=segments, offset=photo.offset + 1)


def mask_file(hidden: Array, bands: int) -> bytes:
    """Return the .msk file for a picture with so many bands."""
    flags = "".join(
        f'<Item name="INTERNAL_MASK_FLAGS_{band + 1}">{PER_DATASET}</Item>' for band in range(bands)
    )
    tag = GDAL_TAG, "s", 0, f"<GDALMetadata>{flags}</GDALMetadata>", True
    valid = ~hidden * np.uint8(255)
    tifffile.imwrite(buffer := BytesIO(), valid, compression="zlib", metadata=None, extratags=[tag])
    return buffer.getvalue()
