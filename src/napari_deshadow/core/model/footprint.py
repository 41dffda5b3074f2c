"""A part of a photo with a working grid of its own, and how pictures pass between such grids."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..numerics.resampling import resize, sample_bilinear_grid
from ..types import Array, Box
from .photo import Photo

ROUNDING = 0.004  # Weights that were interpolated add up to 1 within this.


@dataclass(frozen=True)
class Footprint:
    """Where a working copy lies in the full-size photo."""

    corner: tuple[int, int]
    size: tuple[int, int]
    """In the photo's pixels, as is the corner."""
    shape: tuple[int, int]
    """The working size."""
    whole: tuple[int, int]
    """The photo's size."""

    @classmethod
    def of(cls, photo: Photo) -> "Footprint":
        """The place of a photo's own working copy."""
        return cls((0, 0), photo.shape, (photo.valid.shape[0], photo.valid.shape[1]), photo.shape)

    @property
    def box(self) -> Box:
        """The photo's rows and columns."""
        return self.box_in(self.whole)

    @property
    def zoom(self) -> Array:
        """(2,): the size of a working pixel."""
        return np.asarray(np.divide(self.size, self.shape))

    def box_in(self, shape: tuple[int, ...]) -> Box:
        """Its rows and columns in a copy of the whole photo of any size: one of each at least."""
        spans = []
        for start, size, whole, side in zip(
            self.corner, self.size, self.whole, shape, strict=False
        ):
            first = min(round(start * side / whole), side - 1)
            spans.append(slice(first, max(round((start + size) * side / whole), first + 1)))
        return spans[0], spans[1]

    def centres(self, axis: int) -> Array:
        """The middles of its working rows, or columns, in pixels from the photo's edge."""
        return np.asarray(self.corner[axis] + (np.arange(self.shape[axis]) + 0.5) * self.zoom[axis])

    def positions(self, distances: Array, axis: int) -> Array:
        """Return the working rows, or columns, at some distances from the photo's edge."""
        return np.asarray((distances - self.corner[axis]) / self.zoom[axis] - 0.5, np.float32)

    def photo_box(self, box: Box) -> Box:
        """Return the photo's pixels under a box of working pixels."""
        rows, columns = (
            slice(start + int(span.start * zoom), start + round(span.stop * zoom))
            for span, start, zoom in zip(box, self.corner, self.zoom, strict=True)
        )
        return rows, columns

    def sample(self, picture: Array, shape: tuple[int, ...], box: Box) -> Array:
        """Read a picture of this place in a box of a copy of the whole photo, of some ``shape``."""
        own = replace(self, shape=(picture.shape[0], picture.shape[1]))
        rows, columns = (
            own.positions((np.arange(span.start, span.stop) + 0.5) * full / side, axis)
            for axis, (span, full, side) in enumerate(zip(box, self.whole, shape, strict=False))
        )
        return sample_bilinear_grid(picture, rows, columns)

    def with_pixels_from(self, own: Photo, whole: Photo) -> Photo:
        """This place's working copy, with its pixels from a copy of the whole photo of any size."""
        box = self.box_in(whole.shape)
        masked = None if whole.masked is None else whole.masked[box]
        return replace(own, pixels=whole.pixels[box], masked=masked, channel_axis=-1)


def resample_between(picture: Array, source: Footprint, target: Footprint) -> Array:
    """An (h, w) picture on another grid, as float32; 0 beyond the source. A mask becomes shares."""
    carried, spans, positions = np.zeros(target.shape, np.float32), [], []
    shape = np.clip(np.rint(source.size / target.zoom), 1, source.shape).astype(int).tolist()
    for axis in (0, 1):
        along = (target.centres(axis) - source.corner[axis]) / source.size[axis]
        spans.append(slice(*np.searchsorted(along, (0, 1))))
        positions.append((along[spans[axis]] * shape[axis] - 0.5).astype(np.float32))
    if all(map(len, positions)):
        carried[tuple(spans)] = sample_bilinear_grid(
            resize(picture.astype(np.float32), shape), *positions
        )
    return carried


def remainder(shape: tuple[int, ...], weights: Iterable[tuple[Box, Array]]) -> Array:
    """Return what is left of a weight of 1, once some boxes have taken theirs."""
    left = np.ones(shape, np.float32)
    for box, weight in weights:
        left[box] -= weight
    left[left < ROUNDING] = 0
    return left
