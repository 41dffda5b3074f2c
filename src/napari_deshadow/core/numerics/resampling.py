"""Resizing, blurring and look-up for arrays with any number of bands."""

from collections.abc import Callable

import cv2
import numpy as np

from ..types import Array, Box
from .downsampling import area_means

OPENCV_MAX_BANDS = 4
OPENCV_MAX_SIDE = 32_000  # pixels; remap indexes with 16 bits
LARGE_IMAGE_PIXELS = 1_000_000  # pixels; OpenCV shrinks more than this slowly


def by_bands(operation: Callable[[Array], Array], image: Array) -> Array:
    """Run an OpenCV operation so that the band axis survives, however long it is."""
    if image.ndim == 2:
        return operation(np.ascontiguousarray(image))
    parts = [
        np.atleast_3d(operation(np.ascontiguousarray(image[..., first : first + OPENCV_MAX_BANDS])))
        for first in range(0, image.shape[2], OPENCV_MAX_BANDS)
    ]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)


def resize(image: Array, shape: tuple[int, ...]) -> Array:
    """Resize to ``shape[:2]``: by area when shrinking, linearly when enlarging."""
    if image.shape[:2] == tuple(shape[:2]):
        return image
    large = image.shape[0] * image.shape[1] > LARGE_IMAGE_PIXELS and image.dtype in (
        np.uint8,
        np.uint16,
    )
    if large and image.shape[0] > 2 * shape[0] and image.shape[1] > 2 * shape[1]:
        return area_means(image, shape)
    shrinking = shape[0] * shape[1] < image.shape[0] * image.shape[1]
    mode = cv2.INTER_AREA if shrinking else cv2.INTER_LINEAR
    return by_bands(lambda part: cv2.resize(part, (shape[1], shape[0]), interpolation=mode), image)


def reduce(image: Array, factor: int) -> Array:
    """Shrink by a whole factor, repeating the last rows and columns to fill the last blocks."""
    rows, columns = (-(-side // factor) for side in image.shape[:2])
    extra = (0, rows * factor - image.shape[0], 0, columns * factor - image.shape[1])
    padded = (
        image
        if not any(extra)
        else by_bands(lambda part: cv2.copyMakeBorder(part, *extra, cv2.BORDER_REPLICATE), image)
    )
    return resize(padded, (rows, columns))


def expand(image: Array, factor: int, shape: tuple[int, ...]) -> Array:
    """Undo the size change of `reduce`, for an original of the given shape."""
    large = resize(image, (image.shape[0] * factor, image.shape[1] * factor))
    return large[: shape[0], : shape[1]]


def resize_mask(mask: Array, shape: tuple[int, ...]) -> Array:
    """Resize a boolean mask; a pixel is set when half of it is covered."""
    if mask.shape == tuple(shape[:2]):
        return mask
    return resize(mask.view(np.uint8) * np.uint8(255), shape) > 127


def blur(image: Array, sigma: float) -> Array:
    """Gaussian blur. A wide one runs on a reduced copy, so the cost does not grow with it."""
    factor = int(sigma // 2)
    if factor >= 2:
        narrow = float(np.sqrt((sigma / factor) ** 2 - 0.25))  # resizing blurs too
        return expand(blur(reduce(image, factor), narrow), factor, image.shape)
    size = 2 * int(np.ceil(2.5 * sigma)) + 1
    return by_bands(
        lambda part: cv2.GaussianBlur(part, (size, size), sigma, borderType=cv2.BORDER_REFLECT),
        image,
    )


def sample_bilinear(image: Array, rows: Array, columns: Array) -> Array:
    """Interpolate linearly at two (M, N) arrays of positions; outside, the edge repeats."""
    if rows.size == 0:
        return np.zeros(rows.shape + image.shape[2:], image.dtype)
    for axis in (0, 1):
        if rows.shape[axis] > OPENCV_MAX_SIDE:
            halves = zip(
                np.array_split(rows, 2, axis), np.array_split(columns, 2, axis), strict=True
            )
            return np.concatenate([sample_bilinear(image, *half) for half in halves], axis)
    y, x = (np.ascontiguousarray(array, np.float32) for array in (rows, columns))
    return by_bands(
        lambda part: cv2.remap(part, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE), image
    )


def sample_bilinear_grid(image: Array, rows: Array, columns: Array) -> Array:
    """`sample_bilinear` at every pair of (M,) rising rows and (N,) columns, one axis at a time."""
    rows, columns = (
        np.clip(at, 0, side - 1) for at, side in zip((rows, columns), image.shape, strict=False)
    )
    first, last = int(rows[0]), min(int(rows[-1]) + 2, len(image))
    y, x = np.broadcast_arrays(np.arange(first, last, dtype=np.float32)[:, None], columns)
    across = sample_bilinear(image, y, x).reshape(last - first, -1)
    above = rows.astype(np.intp) - first
    grid = np.diff(across, axis=0, append=across[-1:]).take(above, axis=0)
    grid *= (rows - np.floor(rows))[:, None]
    grid += across.take(above, axis=0)
    return np.asarray(grid.reshape(len(rows), len(columns), *image.shape[2:]))


def band_mean(image: Array) -> Array:
    """The mean over the last axis; many times faster than ``mean``."""
    count = image.shape[-1]
    if count == 3:
        total = image[..., 0] + image[..., 1]
        total += image[..., 2]
        total *= np.float32(1 / 3)
        return np.asarray(total)
    flat = np.einsum("ij->i", image.reshape(-1, count)) / np.float32(count)
    return np.asarray(flat.reshape(image.shape[:-1]))


def any_band(flags: Array) -> Array:
    """``any`` over the last axis, many times faster."""
    found = flags[..., 0].copy()
    for band in range(1, flags.shape[-1]):
        found |= flags[..., band]
    return found


def per_band(image: Array, count: int) -> Array:
    """(h, w) repeated as (h, w, count). NumPy broadcasts over a short last axis very slowly."""
    if count > OPENCV_MAX_BANDS or image.size == 0:
        return image[..., None]
    return np.atleast_3d(cv2.merge([image] * count))


def bounding_box(mask: Array, margin: int = 0) -> Box:
    """The rows and columns that hold a boolean mask, widened by a margin."""
    left, top, width, height = cv2.boundingRect(np.ascontiguousarray(mask).view(np.uint8))
    return (
        slice(max(top - margin, 0), min(top + height + margin, mask.shape[0])),
        slice(max(left - margin, 0), min(left + width + margin, mask.shape[1])),
    )


def read_columns(columns: Array, fractions: Array) -> Array:
    """Interpolate each of the (N, M, ...) columns at its own (N, K) fractions."""
    last = columns.shape[1] - 1
    position = np.clip(fractions, 0, 1) * last
    below = np.minimum(position.astype(np.int32), last - 1)
    weight = (position - below.astype(np.float32)).reshape(below.shape + (1,) * (columns.ndim - 2))
    flat = columns.reshape(-1, *columns.shape[2:])
    index = below + np.arange(len(columns))[:, None] * (last + 1)
    low = flat.take(index, axis=0)
    return np.asarray(low + (flat.take(index + 1, axis=0) - low) * weight)
