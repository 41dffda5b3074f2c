"""Encode a mask of valid pixels as GDAL stores one: as a page in a TIFF, or as a .msk file."""

import zlib
from collections.abc import Callable
from io import BytesIO

import numpy as np
import tifffile

from ....core.numerics.boxes import box_shape, split_box, whole_box
from ....core.types import Array, Box
from ..tags.directories import LONG, SHORT, Directory, Tag
from .coding import BITS, COMPRESSION, SAMPLES, TILE_HEIGHT, TILE_WIDTH, Codec
from .layout import HEIGHT, MASK, PHOTOMETRIC, SUBFILE_TYPE, WIDTH, size_of
from .segments import attach_segments
from .tags import GDAL_TAG

DEFAULT_TILE_SIDE = 256  # pixels; used if the photo itself is stored in strips
PER_DATASET = 2  # GDAL's flag for a mask that all bands share


def mask_page(photo: Directory, hidden_in: Callable[[Box], Array]) -> Directory:
    """Return a tiled 1-bit mask page for a photo.

    Parameters
    ----------
    photo : Directory
        The page to be masked. The mask gets its size and its tiles.
    hidden_in : callable
        Returns the (h, w) boolean array of the hidden pixels in a box. It is called for each tile.

    Returns
    -------
    Directory
        The mask, with its segments. In the file, it must follow the photo's page.
    """
    height, width = size_of(photo)
    tile_height = photo.number(TILE_HEIGHT, DEFAULT_TILE_SIDE)
    tile_width = photo.number(TILE_WIDTH, DEFAULT_TILE_SIDE)
    segments = []
    for box in split_box(whole_box((height, width)), (tile_height, tile_width)):
        valid = np.zeros((tile_height, tile_width), bool)  # Tiles at the edge are stored whole too.
        valid[whole_box(box_shape(box))] = ~hidden_in(box)
        segments.append(zlib.compress(np.packbits(valid, axis=1).tobytes()))
    tags = {
        SUBFILE_TYPE: Tag.of(LONG, [MASK]),
        WIDTH: Tag.of(LONG, [width]),
        HEIGHT: Tag.of(LONG, [height]),
        BITS: Tag.of(SHORT, [1]),
        COMPRESSION: Tag.of(SHORT, [Codec.ADOBE_DEFLATE]),
        PHOTOMETRIC: Tag.of(SHORT, [MASK]),
        SAMPLES: Tag.of(SHORT, [1]),
        TILE_WIDTH: Tag.of(LONG, [tile_width]),
        TILE_HEIGHT: Tag.of(LONG, [tile_height]),
    }
    # The new page needs an unused id. No other page can start inside the photo's directory.
    return attach_segments(Directory(tags, offset=photo.offset + 1), segments)


def encode_mask_file(hidden: Array, bands: int) -> bytes:
    """Return the content of a .msk file.

    Parameters
    ----------
    hidden : (H, W) boolean array
        The pixels that hold no data.
    bands : int
        The number of bands in the photo. They all share the mask.

    Returns
    -------
    bytes
    """
    flags = "".join(
        f'<Item name="INTERNAL_MASK_FLAGS_{band + 1}">{PER_DATASET}</Item>' for band in range(bands)
    )
    tag = GDAL_TAG, "s", 0, f"<GDALMetadata>{flags}</GDALMetadata>", True
    valid = ~hidden * np.uint8(255)
    buffer = BytesIO()
    tifffile.imwrite(buffer, valid, compression="zlib", metadata=None, extratags=[tag])
    return buffer.getvalue()
