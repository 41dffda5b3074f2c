"""Compute the pixels of a TIFF's overviews and thumbnails, as means over the valid pixels.

A photo in memory is reduced in one call of `downsample`. A streamed one is reduced piece by piece,
with `downsample_box`.
"""

from collections.abc import Callable

import numpy as np

from ....core.numerics.boxes import box_shape, relative_to_box, split_box
from ....core.numerics.resampling import resize
from ....core.types import Array, Box
from ..metadata import Metadata
from .tiles import TiledPage

PIECE_SIDE = 1024  # pixels of the larger page, along each side, that are reduced at once
MIN_VALID_SHARE = 1e-3  # An overview pixel with a smaller share of valid area is missing.


def downsample(
    pixels: Array, size: tuple[int, int], hidden: Array | None, metadata: Metadata
) -> Array:
    """Return the mean of the valid values under each pixel of a smaller picture.

    Parameters
    ----------
    pixels : (H, W) or (H, W, C) array
    size : (int, int)
        The height and the width of the result.
    hidden : (H, W) boolean array or None
        The pixels that a mask hides.
    metadata : Metadata
        Its no-data value and its no-data rule say which other values are left out.

    Returns
    -------
    (h, w) or (h, w, C) array
        It has the type of ``pixels``. A pixel that covers no valid value copies the one at its top
        left corner, so that no-data stays no-data.
    """
    bands = np.atleast_3d(pixels)
    nodata = metadata.nodata
    rule = metadata.nodata_rule
    if rule and len(rule.values) == bands.shape[2]:
        missing = np.asarray(rule.matches(bands).any(axis=2))
        hidden = missing if hidden is None else hidden | missing

    # In the usual case, OpenCV can average the integers directly, which is much faster.
    is_unmasked = hidden is None or not hidden.any()
    is_all_valid = is_unmasked and (nodata is None or nodata not in pixels)
    if is_all_valid and pixels.dtype in (np.uint8, np.uint16):
        return resize(pixels, size)

    small = np.empty((*size, bands.shape[2]), pixels.dtype)
    float_type = np.result_type(pixels.dtype, np.float32)
    rows = np.arange(size[0]) * pixels.shape[0] // size[0]
    columns = np.arange(size[1]) * pixels.shape[1] // size[1]
    for index in range(bands.shape[2]):
        band = bands[..., index]
        valid = np.isfinite(band) & (band != nodata)
        if hidden is not None:
            valid &= ~hidden
        # mean = sum(valid * value) / sum(valid), over the area of each small pixel
        mean = resize(np.where(valid, band, 0).astype(float_type), size)
        if not valid.all():
            share = resize(valid.astype(float_type), size)
            corners = band[np.ix_(rows, columns)]
            mean = mean / np.maximum(share, MIN_VALID_SHARE)
            mean = np.where(share > MIN_VALID_SHARE, mean, corners)
        small[..., index] = mean if pixels.dtype.kind == "f" else np.rint(mean)
    return small.reshape(size + pixels.shape[2:])


def _span_on_larger_page(span: slice, zoom: float, length: int) -> slice:
    """Return the rows, or columns, that lie under some of an overview's. There is at least one."""
    start = int(span.start * zoom)
    stop = min(round(span.stop * zoom), length)
    return slice(start, max(stop, start + 1))


def downsample_box(
    larger: TiledPage,
    size: tuple[int, int],
    box: Box,
    hidden_in: Callable[[tuple[int, int], Box], Array | None],
    metadata: Metadata,
) -> Array:
    """Return one box of an overview, reading a larger page in pieces of bounded size.

    Parameters
    ----------
    larger : TiledPage
        The photo, or the next larger overview.
    size : (int, int)
        The height and the width of the whole overview.
    box : (slice, slice)
        The wanted rows and columns of the overview.
    hidden_in : callable
        Takes a page's size and a box of it. Returns the pixels that a mask hides there, or None.
    metadata : Metadata
        As for `downsample`.

    Returns
    -------
    (h, w, C) array
    """
    larger_size = larger.tiling.size
    zoom = np.divide(larger_size, size)
    piece_size = [max(int(PIECE_SIDE / factor), 1) for factor in zoom]
    small = np.empty((*box_shape(box), larger.bands), larger.dtype)
    for piece in split_box(box, piece_size):
        rows = _span_on_larger_page(piece[0], zoom[0], larger_size[0])
        columns = _span_on_larger_page(piece[1], zoom[1], larger_size[1])
        pixels = larger.read((rows, columns))
        hidden = hidden_in(larger_size, (rows, columns))
        small[relative_to_box(piece, box)] = downsample(pixels, box_shape(piece), hidden, metadata)
    return small
