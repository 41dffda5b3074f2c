"""Split the touch-up brush's marks into strokes, and find a gain for each stroke.

Each stroke is solved on a reduced crop of the relit photo, by `touch_up_solver`. The gain is then
interpolated to the full-size tiles.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy  # Its subpackages are slow to import. This way, they load on first use.

from ..model.photo import Photo
from ..model.strokes import resize_stroke
from ..numerics.morphology import dilate, label_regions
from ..numerics.resampling import reduce, sample_bilinear_grid
from ..types import Array, Box
from .touch_up_solver import solve_touch_up

CROP_MARGIN = 24
"""The width of the ground around a stroke that is read with it, in working pixels."""
MAX_UPSAMPLING = 4
"""A stroke is solved at up to this many times the working size."""
MAX_STROKE_PIXELS = 200_000
"""A large stroke is upsampled less, so that it covers about this many pixels."""
STRIP_ROWS = 64
"""The number of reduced rows that are read at a time. It bounds the memory for a large crop."""


@dataclass(frozen=True, eq=False)
class TouchUpGain:
    """The gain of one stroke of the touch-up brush."""

    box: Box
    """The full-size pixels that the gain covers."""
    reduction: int
    """The number of full-size pixels along one pixel of the gain."""
    log_gain: Array
    """(h, w, B) float32. The gain applies to the light plus `TouchUpRule.intensity_floor`."""

    def _positions(self, tile: Box, axis: int) -> Array:
        """Return the positions in the gain of a tile's rows (axis 0) or columns (axis 1)."""
        pixels = np.arange(tile[axis].start, tile[axis].stop) - self.box[axis].start
        return ((pixels + 0.5) / self.reduction - 0.5).astype(np.float32)

    def on_tile(self, tile: Box) -> Array:
        """Return the (H, W, B) log gain on a full-size tile that overlaps `box`."""
        rows = self._positions(tile, 0)
        columns = self._positions(tile, 1)
        return sample_bilinear_grid(self.log_gain, rows, columns)


def _read_reduced(read_light: Callable[[Box], Array], box: Box, reduction: int) -> Array:
    """Return the light of a full-size box, reduced by a whole factor one strip at a time."""
    rows, columns = box
    height = STRIP_ROWS * reduction
    strips = []
    for top in range(rows.start, rows.stop, height):
        strip = (slice(top, min(top + height, rows.stop)), columns)
        strips.append(reduce(read_light(strip), reduction))
    return np.vstack(strips)


def _crop_box(photo: Photo, stroke_box: Box, zoom: float) -> Box:
    """Add `CROP_MARGIN` to a box of the working copy, and convert it to full-size pixels."""

    def convert(axis: int) -> slice:
        start = int((stroke_box[axis].start - CROP_MARGIN) * zoom)
        stop = int((stroke_box[axis].stop + CROP_MARGIN) * zoom)
        return slice(max(start, 0), min(stop, photo.shape[axis]))

    return convert(0), convert(1)


def _working_index(
    photo: Photo, box: Box, reduction: int, shape: tuple[int, ...]
) -> tuple[Array, ...]:
    """Return the index that resamples a working-size array to a reduced crop of a given shape."""

    def nearest(axis: int) -> Array:
        working_size = photo.valid.shape[axis]
        centres = box[axis].start + (np.arange(shape[axis]) + 0.5) * reduction
        positions = centres * working_size / photo.shape[axis]
        return np.asarray(np.minimum(positions, working_size - 1).astype(int))

    return np.ix_(nearest(0), nearest(1))


def touch_up_gains(
    photo: Photo, brushed: Array, read_light: Callable[[Box], Array]
) -> Iterator[TouchUpGain]:
    """Solve for the gain of each stroke of the touch-up brush, one stroke at a time.

    Parameters
    ----------
    photo : Photo
        The photo.
    brushed : (H, W) bool array
        The brush's marks, at full size. Marks that nearly touch count as one stroke.
    read_light : callable
        It returns the (h, w, B) relit light of a full-size box.

    Yields
    ------
    TouchUpGain
    """
    zoom = photo.shape[1] / photo.valid.shape[1]
    labels, areas = label_regions(dilate(resize_stroke(brushed, photo.valid.shape), 1))
    for label, stroke_box in enumerate(scipy.ndimage.find_objects(labels), 1):
        box = _crop_box(photo, stroke_box, zoom)
        upsampling = np.clip(np.sqrt(MAX_STROKE_PIXELS / areas[label]), 1, MAX_UPSAMPLING)
        reduction = max(round(zoom / upsampling), 1)
        bands = _read_reduced(read_light, box, reduction)
        index = _working_index(photo, box, reduction, bands.shape)
        # Other strokes may lie in the crop. They are neither solved here nor used as a reference.
        any_stroke = reduce(brushed[box].view(np.uint8) * np.uint8(255), reduction) > 0
        stroke = any_stroke & (labels[index] == label)
        if stroke.any() and min(stroke.shape) > 1:
            unit = max(zoom / reduction, 0.5)
            log_gain = solve_touch_up(bands, stroke, ~any_stroke, photo.valid[index], unit)
            yield TouchUpGain(box, reduction, log_gain)
