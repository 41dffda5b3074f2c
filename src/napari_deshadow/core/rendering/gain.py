"""Apply a relighting's gain to any of the photo's pixels, with bilinear interpolation."""

import numpy as np

from ..model.photo import Photo
from ..model.stages import Relighting
from ..numerics.compiling import is_compiled, kernel
from ..numerics.planes import NO_FIELD, ResampledField, Taps, as_planes, plane_mean, sample_patches
from ..types import Array, Box

ROUNDING_ERROR = np.float32(3e-7)
"""A smaller loss counts as 0. It is only the rounding error of float32 in a scale of 1."""
NO_LIMIT = 1e15
"""The knee and the ceiling if there is no shoulder. No light reaches it, and it can be squared."""


@kernel
def _relight(light: Array, loss: ResampledField, offset: ResampledField, tone: Array) -> None:
    """Relight planes in place, and roll off their highlights.

    ``offset`` may be `NO_FIELD`. ``tone`` holds the floor, and the shoulder's knee and ceiling.
    """
    floor = tone[0]
    knee = tone[1]
    ceiling = tone[2]
    width = light.shape[2]
    one = np.float32(1)
    zeros = np.zeros(width, np.float32)
    for band in range(len(light)):
        for y in range(light.shape[1]):
            loss_above = loss.rows[band, loss.taps.before[y]]
            loss_below = loss.rows[band, loss.taps.after[y]]
            loss_weight = loss.taps.weight[y]
            offset_above = zeros
            offset_below = zeros
            offset_weight = one
            if offset.rows.size:
                offset_above = offset.rows[band, offset.taps.before[y]]
                offset_weight = offset.taps.weight[y]
                offset_below = offset.rows[band, offset.taps.after[y]]
            for x in range(width):
                pixel_loss = loss_above[x] + (loss_below[x] - loss_above[x]) * loss_weight
                old = light[band, y, x]
                pixel_loss = pixel_loss if abs(pixel_loss) > ROUNDING_ERROR else np.float32(0)
                pixel_offset = offset_above[x] + (offset_below[x] - offset_above[x]) * offset_weight
                # This is (old + floor + offset) / scale - floor, in a form that gives exactly the
                # old value where the loss and the offset are 0.
                new = old + ((old + floor) * pixel_loss + pixel_offset) / (one - pixel_loss)
                # A rise r above the knee becomes r / sqrt(1 + (r / headroom)^2). A pixel that was
                # already above the knee rises from its old value, so the shoulder never darkens it.
                start = max(old, knee)
                rise = new - start
                headroom = max(ceiling - start, ROUNDING_ERROR)
                rolled_off = start + rise * headroom / np.sqrt(rise * rise + headroom * headroom)
                light[band, y, x] = rolled_off if rise > 0 else new


def is_first_use() -> bool:
    """Tell whether the kernels have yet to be compiled, as after an install."""
    return not is_compiled(_relight)


class Gain:
    """A relighting, converted to planes that the kernels can apply to a photo.

    Parameters
    ----------
    photo : Photo
        The photo. Only its full size and its working size are read.
    relighting : Relighting
        The relighting. Its box must not be empty.

    Attributes
    ----------
    box : Box
        The part of the working copy that the three fields below cover.
    loss : (B, h, w) float32 array
        One minus the scale. Unlike a scale of 1, a loss of 0 stays exact under interpolation.
    offset : (B, h, w) float32 array or None
        The light that is added before the division by the scale.
    shade : (1, h, w) float32 array
        The share of the light that is restored.
    has_separate_shade : bool
        Whether the relighting gave the shade. Otherwise the shade is the mean of the loss.
    """

    def __init__(self, photo: Photo, relighting: Relighting) -> None:
        self.box = relighting.box
        shoulder = relighting.shoulder or (NO_LIMIT, NO_LIMIT)
        self._tone = np.array([relighting.floor, *shoulder], np.float32)
        self.loss = as_planes(relighting.scale)
        np.subtract(1, self.loss, out=self.loss)
        self.offset = None if relighting.offset is None else as_planes(relighting.offset)
        self.has_separate_shade = relighting.shade is not None
        shade = plane_mean(self.loss) if relighting.shade is None else relighting.shade
        self.shade = as_planes(shade)
        self._row_taps = self._axis_taps(photo, 0)
        self._column_taps = self._axis_taps(photo, 1)

    def _axis_taps(self, photo: Photo, axis: int) -> Taps:
        """Return the position in the fields of every full-size row (axis 0) or column (axis 1)."""
        full_size = photo.shape[axis]
        centres = (np.arange(full_size) + 0.5) * photo.valid.shape[axis] / full_size - 0.5
        return Taps.at(centres - self.box[axis].start, self.loss.shape[1 + axis])

    def taps_at(self, pixels: Box | tuple[Array, Array]) -> tuple[Taps, Taps]:
        """Return the positions in the fields of some full-size rows, and of some columns."""
        return self._row_taps.select(pixels[0]), self._column_taps.select(pixels[1])

    def apply(
        self, light: Array, row_taps: Taps, column_taps: Taps, loss: Array | None = None
    ) -> None:
        """Relight a full-size tile, in place.

        Parameters
        ----------
        light : (B, H, W) float32 array
            The light of the tile.
        row_taps : Taps
            The positions of the tile's rows, from `taps_at`.
        column_taps : Taps
            The positions of its columns.
        loss : (B, H, W) float32 array, optional
            The loss on the tile, to use instead of the interpolated one.
        """
        if loss is None:
            tile_loss = ResampledField.from_field(self.loss, row_taps, column_taps)
        else:
            tile_loss = ResampledField.from_planes(loss)
        offset = NO_FIELD
        if self.offset is not None:
            offset = ResampledField.from_field(self.offset, row_taps, column_taps)
        _relight(light, tile_loss, offset, self._tone)

    def apply_to_box(self, light: Array) -> None:
        """Relight the planes of `box` of the working copy, in place."""
        offset = NO_FIELD if self.offset is None else ResampledField.from_planes(self.offset)
        _relight(light, ResampledField.from_planes(self.loss), offset, self._tone)

    def apply_to_patches(self, light: Array, corners: Array) -> Array:
        """Relight square full-size patches, in place, and return their shade.

        Parameters
        ----------
        light : (B, N * side, side) float32 array
            The patches, one below the other, from `read_patches`.
        corners : (N, 2) int array
            The top row and the left column of each patch.

        Returns
        -------
        (N * side, side) float32 array
        """
        side = light.shape[2]
        rows = (corners[:, :1] + np.arange(side)).ravel()
        columns = (corners[:, 1:] + np.arange(side)).ravel()
        taps = self.taps_at((rows, columns))
        loss = sample_patches(self.loss, *taps, side)
        offset = NO_FIELD
        if self.offset is not None:
            offset = ResampledField.from_planes(sample_patches(self.offset, *taps, side))
        _relight(light, ResampledField.from_planes(loss), offset, self._tone)
        if self.has_separate_shade:
            return plane_mean(sample_patches(self.shade, *taps, side))
        return plane_mean(loss)

    def shade_at(self, row_taps: Taps, column_taps: Taps) -> Array:
        """Return the (H, W) shade on a tile."""
        shade = ResampledField.from_field(self.shade, row_taps, column_taps)
        return np.asarray(shade.to_planes()[0])
