"""LERC segments as libtiff codes them. tifffile ignores the mask that holds NaN and alpha."""

from typing import Any

import imagecodecs
import numpy as np

from ....core.types import Array

WRAPPERS = (None, "deflate", "zstd")  # by the last value of the LERC tag


def _decode_segment(data: bytes, shape: tuple[int, int, int], dtype: np.dtype) -> Array:
    """Decode a segment of (rows, columns, samples). A last strip may have fewer rows."""
    values, valid = imagecodecs.lerc_decode(data, masks=True)
    _, columns, samples = shape
    if valid is not None and valid.ndim == 3:  # NaN differs between the bands, so each has a mask
        values, valid = np.moveaxis(values, 0, 2), np.moveaxis(valid, 0, 2)
    elif samples > 1 and values.shape[1:] != (columns, samples) and values.shape[0] == samples:
        values = np.moveaxis(values, 0, 2) if values.shape[2:] == (columns,) else values
    values = np.atleast_3d(values)
    valid = np.ones(values.shape[:2], bool) if valid is None else valid
    if values.shape[2] == samples - 1:  # alpha of only 0 and 255 is stored as the mask
        return np.dstack([values, valid * np.uint8(255)])
    return np.where(np.atleast_3d(valid), values, np.nan if dtype.kind == "f" else 0).astype(dtype)


def decode_lerc(page: Any) -> Array:
    """Decode one of tifffile's pages, in the shape that tifffile would give it."""
    key, file = page.keyframe, page.parent.filehandle
    planes, _, height, width, samples = key.shaped
    rows, columns = (key.tilelength, key.tilewidth) if key.is_tiled else (key.rowsperstrip, width)
    down, across = -(-height // rows), -(-width // columns)
    pixels = np.full((planes, height, width, samples), key.nodata, key.dtype)
    for data, number in file.read_segments(page.dataoffsets, page.databytecounts):
        if data:
            plane, row, column = np.unravel_index(number, (planes, down, across))
            part = pixels[plane, row * rows :, column * columns :][:rows, :columns]
            values = _decode_segment(data, (rows, columns, samples), pixels.dtype)
            if page.parent.byteorder == ">":  # libtiff codes the bytes as the file would hold them
                values = values.byteswap()
            part[...] = values[: part.shape[0], : part.shape[1]]
    return pixels.reshape(key.shape)


def encode_lerc(values: Array, wrapper: int) -> bytes:
    """Encode a (rows, columns, samples) segment of floats without loss, with NaN in its mask."""
    valid = ~np.isnan(values)
    options: dict[str, Any] = {"version": 4, "compression": WRAPPERS[wrapper]}
    values = np.where(valid, values, 0)
    if (valid == valid[..., :1]).all():
        masks = None if valid.all() else np.ascontiguousarray(valid[..., 0])
        values = values[..., 0] if values.shape[2] == 1 else values
        return bytes(imagecodecs.lerc_encode(values, masks=masks, planar=False, **options))
    bands, masks = (np.ascontiguousarray(np.moveaxis(it, 2, 0)) for it in (values, valid))
    return bytes(imagecodecs.lerc_encode(bands, masks=masks, planar=True, **options))
