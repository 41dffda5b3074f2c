"""Bring large arrays down to a small grid, reading each value once and on every core."""

import numpy as np

from ..types import Array
from .compiling import kernel, parallel_map, read_only

STRIP_VALUES = 2_000_000  # for one thread to read at a time


def _strips(image: Array, count: int) -> list[slice]:
    """Runs of the ``count`` rows of a grid over the image."""
    step = max(STRIP_VALUES * count // image.size, 1)
    return [slice(at, min(at + step, count)) for at in range(0, count, step)]


def _area_weights(old: int, new: int) -> tuple[Array, Array]:
    """Where each of ``new`` cells starts among ``old`` ones, and the (new, K) shares of those."""
    ends = np.arange(new + 1) * old  # in units that make both kinds of cell whole
    reach = int((-(-ends[1:] // new) - ends[:-1] // new).max())
    first = np.minimum(ends[:-1] // new, old - reach)
    starts = (first[:, None] + np.arange(reach)) * new
    shared = np.minimum(starts + new, ends[1:, None]) - np.maximum(starts, ends[:-1, None])
    return first, (np.maximum(shared, 0) / old).astype(np.float32)


@kernel
def _average(
    rows: Array, tops: Array, down: Array, lefts: Array, across: Array, out: Array
) -> None:
    """Fill (h, w, C) from (H, W * C) rows, by the `_area_weights` of either axis."""
    count, total = out.shape[2], np.empty(rows.shape[1], np.float32)
    for y in range(len(out)):
        for x in range(len(total)):
            total[x] = 0
        for tap in range(down.shape[1]):
            share, row = down[y, tap], tops[y] + tap
            for x in range(len(total)):
                total[x] += share * np.float32(rows[row, x])
        for x in range(out.shape[1]):
            for band in range(count):
                at, value = np.uint64(lefts[x] * count + band), np.float32(0.5)
                for tap in range(across.shape[1]):
                    value += across[x, tap] * total[at]
                    at += np.uint64(count)
                out[y, x, band] = np.int32(value)


def area_means(image: Array, shape: tuple[int, ...]) -> Array:
    """Shrink 8-bit or 16-bit unsigned pixels to the rounded mean over each new pixel's area."""
    out = np.empty((*shape[:2], *image.shape[2:]), image.dtype)
    (tops, down), columns = (_area_weights(image.shape[axis], shape[axis]) for axis in (0, 1))

    def shrink(strip: slice) -> None:
        top, target = tops[strip.start], out[strip]
        rows = image[top : tops[strip.stop - 1] + down.shape[1]]
        flat = read_only(np.ascontiguousarray(rows).reshape(len(rows), -1))
        target = target.reshape(*target.shape[:2], -1)
        _average(flat, tops[strip] - top, down[strip], *columns, target)

    parallel_map(shrink, _strips(image, shape[0]))
    return out


@kernel
def _count(marks: Array, tops: Array, columns: Array, out: Array) -> None:
    """Count the set bytes between each two ``tops``, into the cells that their columns name."""
    total = np.empty(marks.shape[1], np.int32)
    for y in range(len(out)):
        for x in range(len(total)):
            total[x] = 0
        for row in range(tops[y], tops[y + 1]):
            for x in range(len(total)):
                total[x] += np.int32(marks[row, x] != 0)
        for x in range(len(total)):
            if total[x]:
                out[y, columns[x]] += total[x]


def count_in_cells(marks: Array, shape: tuple[int, ...]) -> Array:
    """Float32: how many set pixels of a boolean array have their middle in each cell of a grid."""
    rows, columns = (
        (2 * np.arange(old) + 1) * new // (2 * old)
        for old, new in zip(marks.shape, shape, strict=False)
    )
    tops, counts = np.searchsorted(rows, np.arange(shape[0] + 1)), np.zeros(shape[:2], np.float32)

    def count(strip: slice) -> None:
        own = tops[strip.start : strip.stop + 1]
        part = np.ascontiguousarray(marks[own[0] : own[-1]]).view(np.uint8)
        _count(read_only(part), own - own[0], columns, counts[strip])

    parallel_map(count, _strips(marks, shape[0]))
    return counts
