"""Hold images as planes, and interpolate small fields to the size of a tile.

Planes are a C-contiguous (B, h, w) float32 array, with the bands first. Each row of a band is
contiguous, so a kernel can process it with vector instructions. A field is a set of planes, usually
at the working size, that is read at other positions by bilinear interpolation.
"""

from typing import NamedTuple

import numpy as np

from ..types import Array
from .compiling import kernel


def as_planes(image: Array) -> Array:
    """Return a copy of an (h, w, B) or (h, w) image as planes."""
    return np.array(np.moveaxis(np.atleast_3d(image), 2, 0), np.float32, order="C")


def as_interleaved(planes: Array) -> Array:
    """Return a copy of planes as an (h, w, B) image."""
    return np.stack(list(planes), axis=-1)


def plane_mean(planes: Array) -> Array:
    """Return the (h, w) mean of the bands, as a new array."""
    total = planes[0] + planes[1] if len(planes) > 1 else planes[0].copy()
    for plane in planes[2:]:
        total += plane
    total *= np.float32(1 / len(planes))
    return np.asarray(total)


class Taps(NamedTuple):
    """The indices and weights that interpolate one axis linearly, at N positions.

    The result is ``values[before] + (values[after] - values[before]) * weight``.
    """

    before: Array
    """(N,) uint32: the index at or before each position."""
    after: Array
    """(N,) uint32: the next index, or the last one of the axis."""
    weight: Array
    """(N,) float32: the weight of the value at `after`, from 0 to 1."""

    @classmethod
    def at(cls, positions: Array, size: int) -> "Taps":
        """Return the taps of (N,) positions on an axis of ``size``. Outside, the edge repeats."""
        clipped = np.minimum(np.maximum(positions, 0), size - 1)
        before = clipped.astype(np.uint32)
        after = np.minimum(before + np.uint32(1), np.uint32(size - 1))
        return cls(before, after, (clipped - before).astype(np.float32))

    def select(self, index: slice | Array) -> "Taps":
        """Return the taps of some of the positions."""
        return Taps(self.before[index], self.after[index], self.weight[index])


class ResampledField(NamedTuple):
    """A field that is resampled to (B, H, W), but stored with only its columns interpolated.

    A kernel interpolates between the stored rows as it reads them. The full-size field then never
    has to be written to memory.
    """

    rows: Array
    """(B, k, W) float32: the k rows of the field that are needed, at the new width."""
    taps: Taps
    """The position of each of the H new rows among those k."""

    @classmethod
    def from_field(cls, field: Array, row_taps: Taps, column_taps: Taps) -> "ResampledField":
        """Resample (B, h, w) planes on a grid of H rows and W columns, both in increasing order."""
        first = row_taps.before[0]
        row_count = row_taps.after[-1] + 1 - first
        rows = np.empty((len(field), row_count, len(column_taps.weight)), np.float32)
        _interpolate_across(field, int(first), *column_taps, rows)
        return cls(rows, Taps(row_taps.before - first, row_taps.after - first, row_taps.weight))

    @classmethod
    def from_planes(cls, planes: Array) -> "ResampledField":
        """Wrap planes that already have the wanted size, without a copy."""
        height = planes.shape[1]
        return cls(planes, Taps.at(np.arange(height), height))

    def to_planes(self) -> Array:
        """Finish the interpolation, and return the (B, H, W) planes."""
        out = np.empty((len(self.rows), len(self.taps.weight), self.rows.shape[2]), np.float32)
        _interpolate_down(self.rows, *self.taps, out)
        return out


NO_FIELD = ResampledField(np.empty((0, 0, 0), np.float32), Taps.at(np.empty(0), 1))
"""An empty field, for a kernel's optional argument. With None, Numba would compile it twice."""


@kernel
def _interpolate_across(
    field: Array, first: int, before: Array, after: Array, weight: Array, out: Array
) -> None:
    """Interpolate the rows of a field, from row ``first`` on, at the given column taps."""
    # Find the run of columns, from start to stop, that are plain copies of consecutive columns.
    # When the field is read at its own size, that is all but the ends of a row.
    start = 0
    while start + 1 < len(before) and before[start + 1] == before[start]:
        start += 1
    stop = start
    while stop < len(before) and weight[stop] == 0 and before[stop] == before[start] + stop - start:
        stop += 1
    for band in range(len(out)):
        for y in range(out.shape[1]):
            source = field[band, first + y]
            target = out[band, y]
            for span in ((0, start), (stop, len(target))):
                # With an unsigned index, Numba does not check for negative values.
                for x in range(np.uint64(span[0]), np.uint64(span[1])):
                    left = source[before[x]]
                    target[x] = left + (source[after[x]] - left) * weight[x]
            source = source[before[start] :]
            target = target[start:stop]
            for x in range(len(target)):
                target[x] = source[x]


@kernel
def _interpolate_down(rows: Array, before: Array, after: Array, weight: Array, out: Array) -> None:
    """Interpolate between the rows of planes, at the given row taps."""
    for band in range(len(out)):
        for y in range(out.shape[1]):
            top = before[y]
            bottom = after[y]
            row_weight = weight[y]
            for x in range(out.shape[2]):
                above = rows[band, top, x]
                out[band, y, x] = above + (rows[band, bottom, x] - above) * row_weight


@kernel
def _interpolate_patches(field: Array, row_taps: Taps, column_taps: Taps, out: Array) -> None:
    """Fill the result of `sample_patches`."""
    side = out.shape[2]
    for band in range(len(out)):
        for y in range(out.shape[1]):
            top = field[band, row_taps.before[y]]
            bottom = field[band, row_taps.after[y]]
            row_weight = row_taps.weight[y]
            patch_start = y // side * side
            for x in range(side):
                tap = np.uint64(patch_start + x)
                left = column_taps.before[tap]
                right = column_taps.after[tap]
                column_weight = column_taps.weight[tap]
                above = top[left] + (top[right] - top[left]) * column_weight
                below = bottom[left] + (bottom[right] - bottom[left]) * column_weight
                out[band, y, x] = above + (below - above) * row_weight


def sample_patches(field: Array, row_taps: Taps, column_taps: Taps, side: int) -> Array:
    """Interpolate a field on N square patches.

    Parameters
    ----------
    field : (B, h, w) float32 array
        The planes to read.
    row_taps : Taps
        The ``side`` rows of the first patch, then those of the second, and so on.
    column_taps : Taps
        The columns of the patches, in the same order.
    side : int
        The side of a patch, in pixels.

    Returns
    -------
    (B, N * side, side) float32 array
        The patches, one below the other.
    """
    out = np.empty((len(field), len(row_taps.weight), side), np.float32)
    _interpolate_patches(field, row_taps, column_taps, out)
    return out
