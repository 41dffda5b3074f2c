"""Reduce large arrays to a small grid, in one pass over the data and on several threads."""

import numpy as np

from ..types import Array
from .compiling import kernel, parallel_map, read_only

STRIP_VALUES = 2_000_000
"""The number of input values that one thread reads at a time."""


def _strips(image: Array, row_count: int) -> list[slice]:
    """Split ``row_count`` output rows into strips that each read about `STRIP_VALUES` values."""
    height = max(STRIP_VALUES * row_count // image.size, 1)
    return [slice(top, min(top + height, row_count)) for top in range(0, row_count, height)]


def _area_weights(old: int, new: int) -> tuple[Array, Array]:
    """Return the weights that average ``old`` pixels down to ``new`` pixels along one axis.

    New pixel ``i`` is the sum over ``k`` of ``weights[i, k]`` times old pixel ``first[i] + k``. The
    result is ``(first, weights)``.
    """
    # Measure the axis in old * new units. An old pixel is then `new` units long and a new pixel is
    # `old` units long, so every edge is an integer.
    edges = np.arange(new + 1) * old
    first = edges[:-1] // new
    stop = (edges[1:] + new - 1) // new
    tap_count = int((stop - first).max())
    first = np.minimum(first, old - tap_count)
    starts = (first[:, None] + np.arange(tap_count)) * new
    overlap = np.minimum(starts + new, edges[1:, None]) - np.maximum(starts, edges[:-1, None])
    return first, (np.maximum(overlap, 0) / old).astype(np.float32)


@kernel
def _average(
    rows: Array, tops: Array, row_weights: Array, lefts: Array, column_weights: Array, out: Array
) -> None:
    """Fill an (h, w, C) array from (H, W * C) rows, with the `_area_weights` of both axes."""
    band_count = out.shape[2]
    line = np.empty(rows.shape[1], np.float32)
    for y in range(len(out)):
        # Average down the columns into one line, and then along that line.
        for x in range(len(line)):
            line[x] = 0
        for tap in range(row_weights.shape[1]):
            weight = row_weights[y, tap]
            row = tops[y] + tap
            for x in range(len(line)):
                line[x] += weight * np.float32(rows[row, x])
        for x in range(out.shape[1]):
            for band in range(band_count):
                # With an unsigned index, Numba does not check for negative values.
                index = np.uint64(lefts[x] * band_count + band)
                value = np.float32(0.5)  # The cast below truncates, so this makes it round.
                for tap in range(column_weights.shape[1]):
                    value += column_weights[x, tap] * line[index]
                    index += np.uint64(band_count)
                out[y, x, band] = np.int32(value)


def area_means(image: Array, shape: tuple[int, ...]) -> Array:
    """Shrink an integer image by area averaging, as ``cv2.INTER_AREA`` does.

    Parameters
    ----------
    image : (H, W) or (H, W, C) uint8 or uint16 array
        It need not be contiguous. Only one strip for each thread is copied at a time.
    shape : tuple of int
        The new height and width come first. Neither may be larger than the image's.

    Returns
    -------
    (h, w) or (h, w, C) array
        The rounded mean over the area of each new pixel, in the image's dtype.
    """
    out = np.empty((*shape[:2], *image.shape[2:]), image.dtype)
    tops, row_weights = _area_weights(image.shape[0], shape[0])
    lefts, column_weights = _area_weights(image.shape[1], shape[1])

    def average_strip(strip: slice) -> None:
        top = tops[strip.start]
        rows = image[top : tops[strip.stop - 1] + row_weights.shape[1]]
        flat = read_only(np.ascontiguousarray(rows).reshape(len(rows), -1))
        target = out[strip]
        target = target.reshape(*target.shape[:2], -1)
        _average(flat, tops[strip] - top, row_weights[strip], lefts, column_weights, target)

    parallel_map(average_strip, _strips(image, shape[0]))
    return out


@kernel
def _count(mask: Array, tops: Array, cell_columns: Array, out: Array) -> None:
    """Count the set bytes in the rows from ``tops[y]`` to ``tops[y + 1]``, into ``out[y]``."""
    line = np.empty(mask.shape[1], np.int32)
    for y in range(len(out)):
        for x in range(len(line)):
            line[x] = 0
        for row in range(tops[y], tops[y + 1]):
            for x in range(len(line)):
                line[x] += np.int32(mask[row, x] != 0)
        for x in range(len(line)):
            if line[x]:
                out[y, cell_columns[x]] += line[x]


def _cell_indices(old: int, new: int) -> Array:
    """Return which of ``new`` cells holds the centre of each of ``old`` pixels, along one axis."""
    # This is floor((i + 0.5) * new / old), in integers.
    return (2 * np.arange(old) + 1) * new // (2 * old)


def count_in_cells(marks: Array, shape: tuple[int, ...]) -> Array:
    """Count the set pixels of a mask in each cell of a grid that covers it.

    Parameters
    ----------
    marks : (H, W) bool array
        The mask. Each pixel belongs to the cell that holds its centre.
    shape : tuple of int
        The grid's numbers of rows and of columns come first.

    Returns
    -------
    (h, w) float32 array
        The counts.
    """
    cell_rows = _cell_indices(marks.shape[0], shape[0])
    cell_columns = _cell_indices(marks.shape[1], shape[1])
    tops = np.searchsorted(cell_rows, np.arange(shape[0] + 1))
    counts = np.zeros(shape[:2], np.float32)

    def count_strip(strip: slice) -> None:
        strip_tops = tops[strip.start : strip.stop + 1]
        rows = np.ascontiguousarray(marks[strip_tops[0] : strip_tops[-1]]).view(np.uint8)
        _count(read_only(rows), strip_tops - strip_tops[0], cell_columns, counts[strip])

    parallel_map(count_strip, _strips(marks, shape[0]))
    return counts
