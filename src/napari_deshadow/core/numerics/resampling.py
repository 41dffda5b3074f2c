"""Resize, blur and interpolate images that have any number of bands.

An image is an (h, w) or (h, w, B) array. Most of the work is done by OpenCV. These functions work
around its limits on the number of bands and on the size of an image.
"""

from collections.abc import Callable

import cv2
import numpy as np

from ..types import Array, Box
from .boxes import ceil_divide
from .downsampling import area_means

OPENCV_MAX_BANDS = 4
"""The most bands that every OpenCV function accepts."""
OPENCV_MAX_SIDE = 32_000
"""The longest side for ``cv2.remap``, in pixels. It uses 16-bit indices."""
LARGE_IMAGE_PIXELS = 1_000_000
"""Above this size, `area_means` shrinks an integer image, because OpenCV does so slowly."""


def apply_in_band_groups(operation: Callable[[Array], Array], image: Array) -> Array:
    """Apply an OpenCV operation to an image, up to four bands at a time.

    Parameters
    ----------
    operation : callable
        It takes a contiguous image, and must treat each band separately.
    image : (h, w) or (h, w, B) array
        The image.

    Returns
    -------
    array
        The result. It keeps a band axis of length 1, which OpenCV alone would drop.
    """
    if image.ndim == 2:
        return operation(np.ascontiguousarray(image))
    results = []
    for first in range(0, image.shape[2], OPENCV_MAX_BANDS):
        bands = image[..., first : first + OPENCV_MAX_BANDS]
        results.append(np.atleast_3d(operation(np.ascontiguousarray(bands))))
    return results[0] if len(results) == 1 else np.concatenate(results, axis=2)


def resize(image: Array, shape: tuple[int, ...]) -> Array:
    """Resize an image: by area averaging to shrink it, and bilinearly to enlarge it.

    Parameters
    ----------
    image : (h, w) or (h, w, B) array
        The image, of a dtype that ``cv2.resize`` accepts.
    shape : tuple of int
        The new height and width come first. Further entries are ignored.

    Returns
    -------
    array
        The resized image, of the same dtype. If the size is unchanged, it is the input itself.
    """
    if image.shape[:2] == tuple(shape[:2]):
        return image
    height, width = image.shape[:2]
    is_large = height * width > LARGE_IMAGE_PIXELS and image.dtype in (np.uint8, np.uint16)
    if is_large and height > 2 * shape[0] and width > 2 * shape[1]:
        return area_means(image, shape)
    is_shrinking = shape[0] * shape[1] < height * width
    mode = cv2.INTER_AREA if is_shrinking else cv2.INTER_LINEAR
    return apply_in_band_groups(
        lambda part: cv2.resize(part, (shape[1], shape[0]), interpolation=mode), image
    )


def reduce(image: Array, factor: int) -> Array:
    """Shrink an image by averaging square blocks of pixels.

    Parameters
    ----------
    image : (h, w) or (h, w, B) array
        The image. Its last row and column are repeated to fill the last blocks.
    factor : int
        The side of a block, in pixels.

    Returns
    -------
    array
        An image of ``ceil(h / factor)`` by ``ceil(w / factor)`` pixels.
    """
    rows = ceil_divide(image.shape[0], factor)
    columns = ceil_divide(image.shape[1], factor)
    # OpenCV takes the padding as top, bottom, left and right.
    padding = (0, rows * factor - image.shape[0], 0, columns * factor - image.shape[1])
    if any(padding):
        image = apply_in_band_groups(
            lambda part: cv2.copyMakeBorder(part, *padding, cv2.BORDER_REPLICATE), image
        )
    return resize(image, (rows, columns))


def expand(image: Array, factor: int, shape: tuple[int, ...]) -> Array:
    """Enlarge the result of `reduce` bilinearly, back to the ``shape`` of the original."""
    large = resize(image, (image.shape[0] * factor, image.shape[1] * factor))
    return large[: shape[0], : shape[1]]


def resize_mask(mask: Array, shape: tuple[int, ...]) -> Array:
    """Resize a boolean mask. A new pixel is set if the mask covers at least half of it."""
    if mask.shape == tuple(shape[:2]):
        return mask
    return resize(mask.view(np.uint8) * np.uint8(255), shape) > 127


def blur(image: Array, sigma: float) -> Array:
    """Blur an image with a Gaussian. The image is reflected at its borders.

    From a sigma of 4, the blur is approximated on a reduced copy, so its cost does not grow.

    Parameters
    ----------
    image : (h, w) or (h, w, B) array
        The image. Each band is blurred separately.
    sigma : float
        The standard deviation, in pixels.

    Returns
    -------
    array
        The blurred image, of the same shape and dtype.
    """
    factor = int(sigma // 2)
    if factor >= 2:
        # Reducing and expanding also blur, with a variance of about 0.25 reduced pixels squared.
        reduced_sigma = float(np.sqrt((sigma / factor) ** 2 - 0.25))
        return expand(blur(reduce(image, factor), reduced_sigma), factor, image.shape)
    size = 2 * int(np.ceil(2.5 * sigma)) + 1
    return apply_in_band_groups(
        lambda part: cv2.GaussianBlur(part, (size, size), sigma, borderType=cv2.BORDER_REFLECT),
        image,
    )


def sample_bilinear(image: Array, rows: Array, columns: Array) -> Array:
    """Interpolate an image bilinearly at any positions. Outside the image, its edge repeats.

    Parameters
    ----------
    image : (h, w) or (h, w, B) array
        The image.
    rows : (M, N) array
        The row of each position. Pixel centres are at whole numbers.
    columns : (M, N) array
        The column of each position.

    Returns
    -------
    (M, N) or (M, N, B) array
        The values, in the image's dtype.
    """
    if rows.size == 0:
        return np.zeros(rows.shape + image.shape[2:], image.dtype)
    for axis in (0, 1):
        if rows.shape[axis] > OPENCV_MAX_SIDE:
            first_rows, last_rows = np.array_split(rows, 2, axis)
            first_columns, last_columns = np.array_split(columns, 2, axis)
            first_half = sample_bilinear(image, first_rows, first_columns)
            last_half = sample_bilinear(image, last_rows, last_columns)
            return np.concatenate([first_half, last_half], axis)
    y = np.ascontiguousarray(rows, np.float32)
    x = np.ascontiguousarray(columns, np.float32)
    return apply_in_band_groups(
        lambda part: cv2.remap(part, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE), image
    )


def sample_bilinear_grid(image: Array, rows: Array, columns: Array) -> Array:
    """Interpolate an image bilinearly on a grid. Outside the image, its edge repeats.

    It interpolates one axis at a time, so it needs no (M, N) arrays of positions.

    Parameters
    ----------
    image : (h, w) or (h, w, B) float array
        The image.
    rows : (M,) array
        The rows of the grid, in increasing order. Pixel centres are at whole numbers.
    columns : (N,) array
        The columns of the grid.

    Returns
    -------
    (M, N) or (M, N, B) array
        The values, in the image's dtype.
    """
    rows = np.clip(rows, 0, image.shape[0] - 1)
    columns = np.clip(columns, 0, image.shape[1] - 1)

    # Interpolate the image's rows that are needed, at the new columns.
    first = int(rows[0])
    last = min(int(rows[-1]) + 2, len(image))
    y, x = np.broadcast_arrays(np.arange(first, last, dtype=np.float32)[:, None], columns)
    resampled_rows = sample_bilinear(image, y, x).reshape(last - first, -1)

    # Interpolate between those rows, in place: (below - above) * fraction + above.
    above = rows.astype(np.intp) - first
    grid = np.diff(resampled_rows, axis=0, append=resampled_rows[-1:]).take(above, axis=0)
    grid *= (rows - np.floor(rows))[:, None]
    grid += resampled_rows.take(above, axis=0)
    return np.asarray(grid.reshape(len(rows), len(columns), *image.shape[2:]))


def band_mean(image: Array) -> Array:
    """Return ``image.mean(axis=-1)`` of a float array. For few bands, it is many times faster."""
    count = image.shape[-1]
    if count == 3:
        total = image[..., 0] + image[..., 1]
        total += image[..., 2]
        total *= np.float32(1 / 3)
        return np.asarray(total)
    means = np.einsum("ij->i", image.reshape(-1, count)) / np.float32(count)
    return np.asarray(means.reshape(image.shape[:-1]))


def any_band(flags: Array) -> Array:
    """Return ``flags.any(axis=-1)`` of a boolean array. For few bands, it is many times faster."""
    result = flags[..., 0].copy()
    for band in range(1, flags.shape[-1]):
        result |= flags[..., band]
    return result


def repeat_bands(image: Array, count: int) -> Array:
    """Return an (h, w) image in a shape that broadcasts quickly with an (h, w, ``count``) one.

    NumPy broadcasts slowly along a short last axis, so up to four bands are real copies. For more
    bands, the result is an (h, w, 1) view.
    """
    if count > OPENCV_MAX_BANDS or image.size == 0:
        return image[..., None]
    return np.atleast_3d(cv2.merge([image] * count))


def bounding_box(mask: Array, margin: int = 0) -> Box:
    """Return the smallest box that holds a mask, widened by ``margin`` pixels within the image."""
    left, top, width, height = cv2.boundingRect(np.ascontiguousarray(mask).view(np.uint8))
    return (
        slice(max(top - margin, 0), min(top + height + margin, mask.shape[0])),
        slice(max(left - margin, 0), min(left + width + margin, mask.shape[1])),
    )


def interpolate_profiles(columns: Array, fractions: Array) -> Array:
    """Interpolate each of N profiles linearly, at positions of its own.

    Parameters
    ----------
    columns : (N, M, ...) float array
        N profiles of M evenly spaced samples, such as the columns of a penumbra strip.
    fractions : (N, K) array
        The positions, from 0 at a profile's first sample to 1 at its last. They are clipped to
        that range.

    Returns
    -------
    (N, K, ...) array
        The interpolated values.
    """
    last = columns.shape[1] - 1
    position = np.clip(fractions, 0, 1) * last
    before = np.minimum(position.astype(np.int32), last - 1)
    weight = position - before.astype(np.float32)
    weight = weight.reshape(before.shape + (1,) * (columns.ndim - 2))
    flat = columns.reshape(-1, *columns.shape[2:])
    index = before + np.arange(len(columns))[:, None] * (last + 1)
    values_before = flat.take(index, axis=0)
    return np.asarray(values_before + (flat.take(index + 1, axis=0) - values_before) * weight)
