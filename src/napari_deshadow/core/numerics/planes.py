"""Pictures as (B, h, w) float32 planes, whose rows the processor works on many pixels at a time."""

from typing import NamedTuple

import numpy as np

from ..types import Array
from .compiling import kernel


def as_planes(image: Array) -> Array:
    """A copy of an (h, w, B) or (h, w) picture."""
    return np.array(np.moveaxis(np.atleast_3d(image), 2, 0), np.float32, order="C")


def as_interleaved(planes: Array) -> Array:
    """The way back, to (h, w, B)."""
    return np.stack(list(planes), axis=-1)


def plane_mean(planes: Array) -> Array:
    """(h, w): the mean of the bands."""
    total = planes[0] + planes[1] if len(planes) > 1 else planes[0].copy()
    for plane in planes[2:]:
        total += plane
    total *= np.float32(1 / len(planes))
    return np.asarray(total)


class Taps(NamedTuple):
    """Places along one axis of a field, for linear interpolation; outside, the edge repeats."""

    before: Array
    after: Array
    share: Array
    """Of the value after."""

    @classmethod
    def at(cls, positions: Array, size: int) -> "Taps":
        """For (N,) positions on an axis of a size."""
        inside = np.minimum(np.maximum(positions, 0), size - 1)
        before = inside.astype(np.uint32)
        after = np.minimum(before + np.uint32(1), np.uint32(size - 1))
        return cls(before, after, (inside - before).astype(np.float32))


class ResampledField(NamedTuple):
    """A field that is interpolated along its rows. A kernel does the rest as it reads each row."""

    rows: Array
    """(B, k, W)."""
    taps: Taps
    """Where each of the H rows wanted lies among those."""

    @classmethod
    def from_field(cls, field: Array, down: Taps, across: Taps) -> "ResampledField":
        """For (B, h, w) planes, at every pair of rising places."""
        first = down.before[0]
        rows = np.empty((len(field), down.after[-1] + 1 - first, len(across.share)), np.float32)
        _interpolate_across(field, int(first), *across, rows)
        return cls(rows, Taps(down.before - first, down.after - first, down.share))

    @classmethod
    def from_planes(cls, planes: Array) -> "ResampledField":
        """For planes that have every row wanted."""
        return cls(planes, Taps.at(np.arange(planes.shape[1]), planes.shape[1]))

    def to_planes(self) -> Array:
        """(B, H, W): the whole of it."""
        out = np.empty((len(self.rows), len(self.taps.share), self.rows.shape[2]), np.float32)
        _interpolate_down(self.rows, *self.taps, out)
        return out


NO_FIELD = ResampledField(np.empty((0, 0, 0), np.float32), Taps.at(np.empty(0), 1))
"""For a kernel whose field is optional."""


@kernel
def _interpolate_across(
    field: Array, first: int, before: Array, after: Array, share: Array, out: Array
) -> None:
    # At the field's own size, all but the ends of a row is a plain copy.
    start = 0
    while start + 1 < len(before) and before[start + 1] == before[start]:
        start += 1
    stop = start
    while stop < len(before) and share[stop] == 0 and before[stop] == before[start] + stop - start:
        stop += 1
    for band in range(len(out)):
        for y in range(out.shape[1]):
            source, target = field[band, first + y], out[band, y]
            for ends in ((0, start), (stop, len(target))):
                for x in range(np.uint64(ends[0]), np.uint64(ends[1])):
                    left = source[before[x]]
                    target[x] = left + (source[after[x]] - left) * share[x]
            source, target = source[before[start] :], target[start:stop]
            for x in range(len(target)):
                target[x] = source[x]


@kernel
def _interpolate_patches(field: Array, down: Taps, across: Taps, out: Array) -> None:
    side = out.shape[2]
    for band in range(len(out)):
        for y in range(out.shape[1]):
            top, bottom = field[band, down.before[y]], field[band, down.after[y]]
            lower, first = down.share[y], y // side * side
            for x in range(side):
                at = np.uint64(first + x)
                left, right, along = across.before[at], across.after[at], across.share[at]
                above = top[left] + (top[right] - top[left]) * along
                below = bottom[left] + (bottom[right] - bottom[left]) * along
                out[band, y, x] = above + (below - above) * lower


def sample_patches(field: Array, down: Taps, across: Taps, side: int) -> Array:
    """(B, N * side, side): a column of squares. The taps hold each one's places in turn."""
    out = np.empty((len(field), len(down.share), side), np.float32)
    _interpolate_patches(field, down, across, out)
    return out


@kernel
def _interpolate_down(rows: Array, before: Array, after: Array, share: Array, out: Array) -> None:
    for band in range(len(out)):
        for y in range(out.shape[1]):
            top, bottom, part = before[y], after[y], share[y]
            for x in range(out.shape[2]):
                above = rows[band, top, x]
                out[band, y, x] = above + (rows[band, bottom, x] - above) * part
