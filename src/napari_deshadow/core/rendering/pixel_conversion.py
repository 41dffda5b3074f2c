"""Between a tile of the photo's stored values and (B, h, w) planes of light."""

from dataclasses import replace

import cv2
import numpy as np

from ..model.photo import Photo
from ..numerics.compiling import kernel
from ..numerics.planes import as_interleaved, as_planes
from ..types import Array, Box

MAX_BLACK = 2**16  # beyond this, float32 would not bring an unchanged value back as it was


def _kernel_encoding(photo: Photo) -> Array | None:
    """Black, white, no-data and the level, for a photo that the kernels can read."""
    dtype, encoding = photo.pixels.dtype, photo.encoding
    if dtype not in (np.uint8, np.uint16) or photo.masked is not None:
        return None
    first_bands = isinstance(encoding.relit(photo.pixels.shape[2]), slice)
    if not first_bands or np.ndim(encoding.zero) or np.ndim(encoding.unit):
        return None
    top, nodata = np.iinfo(dtype).max, encoding.nodata
    if not (abs(encoding.black) < MAX_BLACK and encoding.black <= top and encoding.white >= 0):
        return None
    nodata = nodata if nodata is not None and float(nodata).is_integer() else -1
    terms = encoding.black, min(encoding.white, top), min(max(nodata, -1), top + 1), photo.level
    return np.array(terms, np.float32)


@kernel
def _unpack(stored: Array, terms: Array, out: Array) -> None:
    """(h, w * C) values as planes."""
    width, black, nodata, unit = out.shape[2], terms[0], terms[2], np.float32(1) / terms[3]
    step, row = stored.shape[1] // width, np.empty(stored.shape[1], np.float32)
    for y in range(len(stored)):
        for at in range(len(row)):
            value = np.float32(stored[y, at])
            row[at] = np.float32(0) if value == nodata else (value - black) * unit
        if step == 3 and len(out) == 3:  # a step that the compiler knows is many times quicker
            for x in range(width):
                out[0, y, x], out[1, y, x] = row[3 * x], row[3 * x + 1]
                out[2, y, x] = row[3 * x + 2]
        else:
            for band in range(len(out)):
                for x in range(width):
                    out[band, y, x] = row[np.uint64(step * x + band)]


@kernel
def _pack(light: Array, top: int, left: int, terms: Array, stored: Array, changed: Array) -> None:
    """Put planes, from a corner on, into (h, w, C) values, and flag those that change."""
    black, white, nodata, level = terms[0], terms[1], terms[2], terms[3]
    (height, width, step), darkest = stored.shape, max(black, np.float32(0))
    flat, flags = stored.reshape(height, -1), changed.reshape(height, -1)
    row, is_band = np.zeros(width * step, np.float32), np.empty(width * step, np.bool_)
    for at in range(len(row)):
        is_band[at] = at % step < len(light)
    for y in range(height):
        if step == 3 and len(light) == 3:
            red, green = light[0, top + y, left:], light[1, top + y, left:]
            blue = light[2, top + y, left:]
            for x in range(width):
                row[3 * x], row[3 * x + 1], row[3 * x + 2] = red[x], green[x], blue[x]
        else:
            for band in range(len(light)):
                plane = light[band, top + y, left:]
                for x in range(width):
                    row[np.uint64(step * x + band)] = plane[x]
        for at in range(len(row)):
            old = np.float32(flat[y, at])
            new = min(max(np.rint(row[at] * level + black), min(old, darkest)), max(old, white))
            whole = np.int32(new)
            if np.float32(whole) == nodata:  # one step short of it, the pixel stays valid
                whole = np.int32(nodata - 1 if old < nodata else nodata + 1)
            new = np.float32(whole)
            flags[y, at] = is_band[at] & (new != old) & (old != nodata)
            flat[y, at] = whole


def read_light(photo: Photo, tile: Box) -> Array:
    """`Photo.light`, as planes."""
    if (terms := _kernel_encoding(photo)) is None:
        return as_planes(photo.light(tile))
    stored = np.array(photo.pixels[tile], order="C")
    out = np.empty((photo.bands.shape[2], *stored.shape[:2]), np.float32)
    _unpack(stored.reshape(len(stored), -1), terms, out)
    return out


def read_patches(photo: Photo, corners: Array, side: int) -> Array:
    """The same for squares from (N, 2) corners, laid in a column."""

    def column(whole: Array) -> Array:
        return np.vstack([whole[y : y + side, x : x + side] for y, x in corners.tolist()])

    masked = None if photo.masked is None else column(photo.masked)
    return read_light(replace(photo, pixels=column(photo.pixels), masked=masked), np.s_[:, :])


def _copy_where(out: Array, values: Array, where: Array) -> None:
    row, pixel, value = out.strides
    if value == out.itemsize and pixel == value * out.shape[2] and row >= pixel * out.shape[1]:
        cv2.copyTo(*(part.reshape(len(out), -1) for part in (values, where.view(np.uint8), out)))
    else:
        np.copyto(out, values, where=where)


def store_change(photo: Photo, tile: Box, change: Array, out: Array) -> None:
    """Write a tile with an (h, w, B) change in light over ``out``, where there is one."""
    encoding = photo.encoding
    relit = encoding.relit(photo.pixels.shape[2])
    stored = photo.pixels[tile][..., relit]
    exact = np.result_type(stored.dtype, np.float32)
    values = change * exact.type(photo.level / encoding.unit)
    values += stored
    black, white = encoding.zero, encoding.white
    if stored.dtype.kind != "f":
        limits = np.iinfo(stored.dtype)
        black, white = np.ceil(np.maximum(black, limits.min)), min(white, limits.max, 2**62)
        np.rint(values, out=values)
    np.maximum(values, np.minimum(stored, exact.type(black)), out=values)
    np.minimum(values, np.maximum(stored, exact.type(white)), out=values)
    if encoding.nodata is not None and stored.dtype.kind != "f":
        hit = values == encoding.nodata  # one step short of it, the pixel stays valid
        values[hit] += np.sign(stored[hit] - values[hit])
    write = (change != 0) & encoding.usable(stored) & encoding.usable(values)
    if photo.masked is not None:
        write &= ~photo.masked[tile][..., relit]
    np.copyto(target := out[..., relit], values, casting="unsafe", where=write)
    if not isinstance(relit, slice):  # a list of bands gave a copy
        out[..., relit] = target


def store_light(photo: Photo, tile: Box, light: Array, inner: Box, out: Array) -> None:
    """Write the values that new light changes over ``out``. The tile is ``inner`` in the planes."""
    if (terms := _kernel_encoding(photo)) is None:
        store_change(photo, tile, as_interleaved(light[:, *inner]) - photo.light(tile), out)
        return
    stored = np.array(photo.pixels[tile], order="C")
    changed = np.empty(stored.shape, bool)
    _pack(light, inner[0].start, inner[1].start, terms, stored, changed)
    _copy_where(out, stored, changed)
