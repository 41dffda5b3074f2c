"""Say where a working copy lies in the full-size photo, and resample between such grids.

A distance is measured in the photo's pixels from its top or left edge, so the centre of the first
pixel is at 0.5. A position is an array index with a fraction, so that centre is at 0.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..numerics.resampling import resize, sample_bilinear_grid
from ..types import Array, Box
from .photo import Photo

WEIGHT_TOLERANCE = 0.004  # Weights that were interpolated add up to 1 within this.


@dataclass(frozen=True)
class Footprint:
    """The rectangle of a photo that a working copy covers, and the working size of that copy."""

    corner: tuple[int, int]
    """The top row and the left column, in the photo's pixels."""
    size: tuple[int, int]
    """The height and the width, in the photo's pixels."""
    shape: tuple[int, int]
    """The height and the width, in working pixels."""
    whole: tuple[int, int]
    """The height and the width of the whole photo."""

    @classmethod
    def of(cls, photo: Photo) -> "Footprint":
        """Return the footprint of a photo's own working copy, which covers all of it."""
        return cls((0, 0), photo.shape, (photo.valid.shape[0], photo.valid.shape[1]), photo.shape)

    @property
    def box(self) -> Box:
        """The rows and columns of the photo that it covers."""
        return self.box_in(self.whole)

    @property
    def zoom(self) -> Array:
        """(2,): the height and the width of a working pixel, in the photo's pixels."""
        return np.asarray(np.divide(self.size, self.shape))

    def box_in(self, shape: tuple[int, ...]) -> Box:
        """Return the box that it covers in the whole photo resized to a shape. It is not empty."""

        def span(axis: int) -> slice:
            start = self.corner[axis] * shape[axis] / self.whole[axis]
            stop = (self.corner[axis] + self.size[axis]) * shape[axis] / self.whole[axis]
            first = min(round(start), shape[axis] - 1)
            return slice(first, max(round(stop), first + 1))

        return span(0), span(1)

    def centres(self, axis: int) -> Array:
        """Return the distances of the centres of the working rows (axis 0) or columns (axis 1)."""
        return np.asarray(self.corner[axis] + (np.arange(self.shape[axis]) + 0.5) * self.zoom[axis])

    def positions(self, distances: Array, axis: int) -> Array:
        """Convert distances along an axis to float32 positions in the working copy."""
        return np.asarray((distances - self.corner[axis]) / self.zoom[axis] - 0.5, np.float32)

    def photo_box(self, box: Box) -> Box:
        """Convert a box of working pixels to a box of the photo's pixels."""

        def span(axis: int) -> slice:
            start = int(box[axis].start * self.zoom[axis])
            stop = round(box[axis].stop * self.zoom[axis])
            return slice(self.corner[axis] + start, self.corner[axis] + stop)

        return span(0), span(1)

    def sample(self, picture: Array, shape: tuple[int, ...], box: Box) -> Array:
        """Interpolate a picture of this footprint onto a grid that covers the whole photo.

        Parameters
        ----------
        picture : (rows, columns) or (rows, columns, B) array
            Values that cover the footprint, at any size.
        shape : tuple of int
            The size of the grid over the whole photo.
        box : Box
            The part of that grid to return.

        Returns
        -------
        array
            The values at the pixels of ``box``. Beyond the footprint, its edge repeats.
        """
        source = replace(self, shape=(picture.shape[0], picture.shape[1]))

        def positions(axis: int) -> Array:
            indices = np.arange(box[axis].start, box[axis].stop)
            return source.positions((indices + 0.5) * self.whole[axis] / shape[axis], axis)

        return sample_bilinear_grid(picture, positions(0), positions(1))

    def with_pixels_from(self, tile: Photo, photo: Photo) -> Photo:
        """Return this footprint's ``tile`` with pixels cut from the whole ``photo``.

        The working copy stays as it is. The photo may be a reduced one, as for a preview.
        """
        box = self.box_in(photo.shape)
        masked = None if photo.masked is None else photo.masked[box]
        return replace(tile, pixels=photo.pixels[box], masked=masked, channel_axis=-1)


def resample_between(picture: Array, source: Footprint, target: Footprint) -> Array:
    """Resample a picture from one footprint's working grid to another's.

    Parameters
    ----------
    picture : (h, w) array
        Values on the grid of ``source``. A boolean mask becomes the share of each pixel it covers.
    source, target : Footprint
        Two footprints in the same photo.

    Returns
    -------
    float32 array of ``target.shape``
        It is 0 outside ``source``.
    """
    resampled = np.zeros(target.shape, np.float32)
    # A finer source is first averaged down to the target's pixel size, to avoid aliasing.
    shape = np.clip(np.rint(source.size / target.zoom), 1, source.shape).astype(int).tolist()
    spans = []
    positions = []
    for axis in (0, 1):
        # The target's pixels that lie inside the source have fractions from 0 to 1.
        fractions = (target.centres(axis) - source.corner[axis]) / source.size[axis]
        inside = slice(*np.searchsorted(fractions, (0, 1)))
        spans.append(inside)
        positions.append((fractions[inside] * shape[axis] - 0.5).astype(np.float32))
    rows, columns = positions
    if len(rows) and len(columns):
        reduced = resize(picture.astype(np.float32), shape)
        resampled[tuple(spans)] = sample_bilinear_grid(reduced, rows, columns)
    return resampled


def remaining_weight(shape: tuple[int, ...], weights: Iterable[tuple[Box, Array]]) -> Array:
    """Return 1 minus the sum of some blend weights, as a float32 array of a shape.

    Each weight comes with the box that it covers. What is left within rounding of 0 becomes 0.
    """
    remaining = np.ones(shape, np.float32)
    for box, weight in weights:
        remaining[box] -= weight
    remaining[remaining < WEIGHT_TOLERANCE] = 0
    return remaining
