"""Encode and decode LERC segments as libtiff and GDAL do.

LERC (Limited Error Raster Compression, https://github.com/Esri/lerc) stores a validity mask beside
the values. libtiff uses that mask for NaN, and for an alpha band that has only 0 and 255. tifffile
ignores it, so LERC is handled here.
"""

from typing import Any

import imagecodecs
import numpy as np

from ....core.types import Array

WRAPPERS = (None, "deflate", "zstd")
"""The second compression around the LERC data, by the last value of the LercParameters tag."""
VERSION = 4  # of the LERC format; the one that libtiff writes


def _decode_segment(data: bytes, shape: tuple[int, int, int], dtype: np.dtype) -> Array:
    """Decode a segment of shape (rows, columns, samples). A last strip may have fewer rows."""
    values, valid = imagecodecs.lerc_decode(data, masks=True)
    _, columns, samples = shape
    if valid is not None and valid.ndim == 3:
        # NaN differs between the bands, so they were stored one by one, each with its own mask.
        values = np.moveaxis(values, 0, 2)
        valid = np.moveaxis(valid, 0, 2)
    elif samples > 1 and values.shape[1:] != (columns, samples):
        has_bands_first = values.shape[0] == samples and values.shape[2:] == (columns,)
        if has_bands_first:
            values = np.moveaxis(values, 0, 2)
    values = np.atleast_3d(values)
    if valid is None:
        valid = np.ones(values.shape[:2], bool)

    if values.shape[2] == samples - 1:  # The missing band is alpha, which was stored as the mask.
        return np.dstack([values, valid * np.uint8(255)])
    fill = np.nan if dtype.kind == "f" else 0
    return np.where(np.atleast_3d(valid), values, fill).astype(dtype)


def decode_lerc(page: Any) -> Array:
    """Decode a LERC-compressed page.

    Parameters
    ----------
    page : tifffile.TiffPage or tifffile.TiffFrame
        Its file must be open.

    Returns
    -------
    array
        It has the shape that tifffile would give it. Invalid values are NaN, or 0 in integers.
    """
    keyframe = page.keyframe
    planes, _, height, width, samples = keyframe.shaped
    rows = keyframe.tilelength if keyframe.is_tiled else keyframe.rowsperstrip
    columns = keyframe.tilewidth if keyframe.is_tiled else width
    segment_grid = planes, -(-height // rows), -(-width // columns)

    pixels = np.full((planes, height, width, samples), keyframe.nodata, keyframe.dtype)
    for data, number in page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts):
        if not data:
            continue  # A sparse file leaves out the segments that are all no-data.
        values = _decode_segment(data, (rows, columns, samples), pixels.dtype)
        if page.parent.byteorder == ">":
            values = values.byteswap()  # libtiff swaps the bytes before it compresses them.
        plane, row, column = np.unravel_index(number, segment_grid)
        top = row * rows
        left = column * columns
        target = pixels[plane, top : top + rows, left : left + columns]
        target[...] = values[: target.shape[0], : target.shape[1]]
    return pixels.reshape(keyframe.shape)


def encode_lerc(values: Array, wrapper: int) -> bytes:
    """Encode one segment without loss, with its NaN in LERC's mask.

    Parameters
    ----------
    values : (rows, columns, samples) float array
    wrapper : int
        An index into `WRAPPERS`.

    Returns
    -------
    bytes
    """
    valid = ~np.isnan(values)
    values = np.where(valid, values, 0)
    options: dict[str, Any] = {"version": VERSION, "compression": WRAPPERS[wrapper]}

    bands_share_a_mask = (valid == valid[..., :1]).all()
    if bands_share_a_mask:
        mask = None if valid.all() else np.ascontiguousarray(valid[..., 0])
        if values.shape[2] == 1:
            values = values[..., 0]
        return bytes(imagecodecs.lerc_encode(values, masks=mask, planar=False, **options))
    bands = np.ascontiguousarray(np.moveaxis(values, 2, 0))
    masks = np.ascontiguousarray(np.moveaxis(valid, 2, 0))
    return bytes(imagecodecs.lerc_encode(bands, masks=masks, planar=True, **options))
