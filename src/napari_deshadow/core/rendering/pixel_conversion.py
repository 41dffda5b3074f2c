"""Convert a tile between the photo's stored values and planes of light.

Most 8-bit and 16-bit photos take a fast path through two kernels. All others take a general path
in NumPy. Both paths follow the same rules when they store a result:

- A value whose light has not changed is not written, so it keeps every bit.
- A new value is clipped to the range from black to white. An old value outside that range widens
  the range for that pixel.
- No-data stays no-data, and a valid value never becomes no-data.
"""

from dataclasses import replace

import cv2
import numpy as np

from ..model.photo import Photo
from ..numerics.compiling import kernel
from ..numerics.planes import as_interleaved, as_planes
from ..types import Array, Box

MAX_BLACK = 2**16
"""The limit on black for the fast path. Beyond it, float32 would alter unchanged values."""


def _kernel_encoding(photo: Photo) -> Array | None:
    """Return black, white, no-data and the level for the kernels, or None for the general path."""
    dtype = photo.pixels.dtype
    encoding = photo.encoding
    if dtype not in (np.uint8, np.uint16) or photo.masked is not None:
        return None
    relights_first_bands = isinstance(encoding.relit(photo.pixels.shape[2]), slice)
    if not relights_first_bands or np.ndim(encoding.zero) or np.ndim(encoding.unit):
        return None
    highest = np.iinfo(dtype).max
    if not (abs(encoding.black) < MAX_BLACK and encoding.black <= highest and encoding.white >= 0):
        return None

    # No stored value equals -1 or highest + 1, so those stand for a no-data that cannot occur.
    nodata = -1.0
    if encoding.nodata is not None and float(encoding.nodata).is_integer():
        nodata = min(max(encoding.nodata, -1), highest + 1)
    return np.array([encoding.black, min(encoding.white, highest), nodata, photo.level], np.float32)


@kernel
def _unpack(stored: Array, encoding: Array, out: Array) -> None:
    """Convert (h, w * C) stored values to (B, h, w) planes of light. No-data becomes 0."""
    width = out.shape[2]
    black = encoding[0]
    nodata = encoding[2]
    inverse_level = np.float32(1) / encoding[3]
    channels = stored.shape[1] // width
    row = np.empty(stored.shape[1], np.float32)
    for y in range(len(stored)):
        for i in range(len(row)):
            value = np.float32(stored[y, i])
            row[i] = np.float32(0) if value == nodata else (value - black) * inverse_level
        # RGB has its own loop, which is many times faster because the compiler knows the stride.
        if channels == 3 and len(out) == 3:
            for x in range(width):
                out[0, y, x] = row[3 * x]
                out[1, y, x] = row[3 * x + 1]
                out[2, y, x] = row[3 * x + 2]
        else:
            for band in range(len(out)):
                for x in range(width):
                    out[band, y, x] = row[np.uint64(channels * x + band)]


@kernel
def _pack(
    light: Array, top: int, left: int, encoding: Array, stored: Array, changed: Array
) -> None:
    """Convert planes of light, from the corner ``(top, left)`` on, to (h, w, C) stored values.

    ``stored`` holds the old values, and is overwritten. ``changed`` gets true where a value is to
    be written. Elsewhere, as in alpha and no-data, the new content of ``stored`` is meaningless.
    """
    black = encoding[0]
    white = encoding[1]
    nodata = encoding[2]
    level = encoding[3]
    height, width, channels = stored.shape
    darkest = max(black, np.float32(0))
    flat_stored = stored.reshape(height, -1)
    flat_changed = changed.reshape(height, -1)
    row = np.zeros(width * channels, np.float32)
    is_relit = np.empty(width * channels, np.bool_)
    for i in range(len(row)):
        is_relit[i] = i % channels < len(light)
    for y in range(height):
        if channels == 3 and len(light) == 3:
            red = light[0, top + y, left:]
            green = light[1, top + y, left:]
            blue = light[2, top + y, left:]
            for x in range(width):
                row[3 * x] = red[x]
                row[3 * x + 1] = green[x]
                row[3 * x + 2] = blue[x]
        else:
            for band in range(len(light)):
                plane = light[band, top + y, left:]
                for x in range(width):
                    row[np.uint64(channels * x + band)] = plane[x]
        for i in range(len(row)):
            old = np.float32(flat_stored[y, i])
            new = min(max(np.rint(row[i] * level + black), min(old, darkest)), max(old, white))
            integer = np.int32(new)
            if np.float32(integer) == nodata:
                # Stop one short of no-data, so that the pixel stays valid.
                integer = np.int32(nodata - 1 if old < nodata else nodata + 1)
            new = np.float32(integer)
            flat_changed[y, i] = is_relit[i] & (new != old) & (old != nodata)
            flat_stored[y, i] = integer


def read_light(photo: Photo, tile: Box) -> Array:
    """Return `Photo.light` of a full-size tile, as new (B, h, w) planes."""
    encoding = _kernel_encoding(photo)
    if encoding is None:
        return as_planes(photo.light(tile))
    stored = np.array(photo.pixels[tile], order="C")
    out = np.empty((photo.bands.shape[2], *stored.shape[:2]), np.float32)
    _unpack(stored.reshape(len(stored), -1), encoding, out)
    return out


def read_patches(photo: Photo, corners: Array, side: int) -> Array:
    """Return the light of square full-size patches, one below the other.

    Parameters
    ----------
    photo : Photo
        The photo to read.
    corners : (N, 2) int array
        The top row and the left column of each patch. The patches must lie within the photo.
    side : int
        The side of a patch, in pixels.

    Returns
    -------
    (B, N * side, side) float32 array
    """

    def stack_patches(image: Array) -> Array:
        return np.vstack([image[y : y + side, x : x + side] for y, x in corners.tolist()])

    masked = None if photo.masked is None else stack_patches(photo.masked)
    patches = replace(photo, pixels=stack_patches(photo.pixels), masked=masked)
    return read_light(patches, np.s_[:, :])


def _copy_where(out: Array, values: Array, where: Array) -> None:
    """Do ``np.copyto(out, values, where=where)``, through OpenCV if each row is contiguous."""
    row_stride, pixel_stride, channel_stride = out.strides
    height, width, channels = out.shape
    has_contiguous_rows = (
        channel_stride == out.itemsize
        and pixel_stride == channel_stride * channels
        and row_stride >= pixel_stride * width
    )
    if has_contiguous_rows:
        mask = where.view(np.uint8).reshape(height, -1)
        cv2.copyTo(values.reshape(height, -1), mask, out.reshape(height, -1))
    else:
        np.copyto(out, values, where=where)


def store_change(photo: Photo, tile: Box, change: Array, out: Array) -> None:
    """Add a change of light to a tile's stored values, and write the values that it affects.

    Parameters
    ----------
    photo : Photo
        The photo that holds the old values.
    tile : Box
        The tile, of h x w full-size pixels.
    change : (h, w, B) float32 array
        The new light minus the old.
    out : (h, w, C) array
        The destination, of the photo's dtype. It is left alone where the change is 0.
    """
    encoding = photo.encoding
    relit_bands = encoding.relit(photo.pixels.shape[2])
    stored = photo.pixels[tile][..., relit_bands]
    is_integer = stored.dtype.kind != "f"
    float_type = np.result_type(stored.dtype, np.float32).type
    values = change * float_type(photo.level / encoding.unit)
    values += stored

    black = encoding.zero
    white = encoding.white
    if is_integer:
        limits = np.iinfo(stored.dtype)
        black = np.ceil(np.maximum(black, limits.min))
        # As a float, the largest 64-bit integer rounds up and would overflow. 2**62 is exact.
        white = min(white, limits.max, 2**62)
        np.rint(values, out=values)
    np.maximum(values, np.minimum(stored, float_type(black)), out=values)
    np.minimum(values, np.maximum(stored, float_type(white)), out=values)
    if encoding.nodata is not None and is_integer:
        # Stop one short of no-data, so that the pixel stays valid.
        hits_nodata = values == encoding.nodata
        values[hits_nodata] += np.sign(stored[hits_nodata] - values[hits_nodata])

    write = (change != 0) & encoding.usable(stored) & encoding.usable(values)
    if photo.masked is not None:
        write &= ~photo.masked[tile][..., relit_bands]
    target = out[..., relit_bands]
    np.copyto(target, values, casting="unsafe", where=write)
    if not isinstance(relit_bands, slice):
        out[..., relit_bands] = target  # Indexing with a list gave a copy.


def store_light(photo: Photo, tile: Box, light: Array, inner: Box, out: Array) -> None:
    """Convert a tile's new light to stored values, and write those that have changed.

    Parameters
    ----------
    photo : Photo
        The photo that holds the old values.
    tile : Box
        The tile, of h x w full-size pixels.
    light : (B, H, W) float32 array
        The new light of the tile, and of any margin around it.
    inner : Box
        The tile's position in ``light``.
    out : (h, w, C) array
        The destination, of the photo's dtype.
    """
    encoding = _kernel_encoding(photo)
    if encoding is None:
        store_change(photo, tile, as_interleaved(light[:, *inner]) - photo.light(tile), out)
        return
    stored = np.array(photo.pixels[tile], order="C")
    changed = np.empty(stored.shape, bool)
    _pack(light, inner[0].start, inner[1].start, encoding, stored, changed)
    _copy_where(out, stored, changed)
