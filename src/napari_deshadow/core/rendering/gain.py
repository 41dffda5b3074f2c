"""A relighting's fields as planes, and their plain use on any full-size box."""

import numpy as np

from ..model.photo import Photo
from ..model.stages import Relighting
from ..numerics.compiling import is_compiled, kernel
from ..numerics.planes import NO_FIELD, ResampledField, Taps, as_planes, plane_mean, sample_patches
from ..types import Array, Box

ROUNDING = np.float32(3e-7)  # a smaller loss is float32's error in a scale of 1
NO_LIMIT = 1e15  # no light reaches this, and its square fits in float32


@kernel
def _relight(light: Array, loss: ResampledField, offset: ResampledField, tone: Array) -> None:
    """The offset may be empty. ``tone`` holds the floor, and both ends of the shoulder."""
    floor, knee, ceiling = tone[0], tone[1], tone[2]
    width, one = light.shape[2], np.float32(1)
    nothing = np.zeros(width, np.float32)
    for band in range(len(light)):
        for y in range(light.shape[1]):
            top, bottom = loss.rows[band, loss.taps.before[y]], loss.rows[band, loss.taps.after[y]]
            part, above, below, lower = loss.taps.share[y], nothing, nothing, one
            if offset.rows.size:
                above, lower = offset.rows[band, offset.taps.before[y]], offset.taps.share[y]
                below = offset.rows[band, offset.taps.after[y]]
            for x in range(width):
                lost, own = top[x] + (bottom[x] - top[x]) * part, light[band, y, x]
                lost = lost if abs(lost) > ROUNDING else np.float32(0)
                added = above[x] + (below[x] - above[x]) * lower
                new = own + ((own + floor) * lost + added) / (one - lost)
                # A rise r into a shoulder with room s left becomes r / sqrt(1 + (r / s)^2).
                start = max(own, knee)
                rise, room = new - start, max(ceiling - start, ROUNDING)
                rolled = start + rise * room / np.sqrt(rise * rise + room * room)
                light[band, y, x] = rolled if rise > 0 else new


def is_first_use() -> bool:
    """Tell whether the kernels have yet to be compiled, as after an install."""
    return not is_compiled(_relight)


class Gain:
    """The fields are (B, h, w), over `box` of the working copy."""

    def __init__(self, photo: Photo, relighting: Relighting) -> None:
        self.box = relighting.box
        shoulder = relighting.shoulder or (NO_LIMIT, NO_LIMIT)
        self._tone = np.array([relighting.floor, *shoulder], np.float32)
        self.loss = as_planes(relighting.scale)
        np.subtract(1, self.loss, out=self.loss)  # unlike a scale of 1, 0 interpolates exactly
        self.offset = None if relighting.offset is None else as_planes(relighting.offset)
        self.has_separate_shade = relighting.shade is not None
        """Whether the shade is other than the mean of the loss."""
        shade = plane_mean(self.loss) if relighting.shade is None else relighting.shade
        self.shade = as_planes(shade)
        """(1, h, w): the share of the light that is restored."""
        axes = zip(self.box, photo.shape, photo.valid.shape, self.loss.shape[1:], strict=True)
        self._taps = [
            Taps.at((np.arange(full) + 0.5) * small / full - 0.5 - own.start, size)
            for own, full, small, size in axes
        ]

    def taps_at(self, pixels: Box | tuple[Array, Array]) -> tuple[Taps, Taps]:
        """Where full-size rows and columns lie in the fields."""
        axes: tuple[slice | Array, ...] = pixels
        down, across = (
            Taps(taps.before[at], taps.after[at], taps.share[at])
            for taps, at in zip(self._taps, axes, strict=True)
        )
        return down, across

    def apply(self, light: Array, down: Taps, across: Taps, loss: Array | None = None) -> None:
        """Relight planes in place. ``loss`` is one of their size, instead of the field's."""
        lost = (
            ResampledField.from_field(self.loss, down, across)
            if loss is None
            else ResampledField.from_planes(loss)
        )
        offset = (
            NO_FIELD
            if self.offset is None
            else ResampledField.from_field(self.offset, down, across)
        )
        _relight(light, lost, offset, self._tone)

    def apply_to_box(self, light: Array) -> None:
        """Relight planes of the working copy's `box`."""
        offset = NO_FIELD if self.offset is None else ResampledField.from_planes(self.offset)
        _relight(light, ResampledField.from_planes(self.loss), offset, self._tone)

    def apply_to_patches(self, light: Array, corners: Array) -> Array:
        """Relight a column of full-size squares from (N, 2) corners, and give their shade."""
        side = light.shape[2]
        rows, columns = (corners.T[..., None] + np.arange(side)).reshape(2, -1)
        places = self.taps_at((rows, columns))
        loss, offset = sample_patches(self.loss, *places, side), NO_FIELD
        if self.offset is not None:
            offset = ResampledField.from_planes(sample_patches(self.offset, *places, side))
        _relight(light, ResampledField.from_planes(loss), offset, self._tone)
        return plane_mean(
            sample_patches(self.shade, *places, side) if self.has_separate_shade else loss
        )

    def shade_at(self, down: Taps, across: Taps) -> Array:
        """(H, W): the shade on a tile."""
        return np.asarray(ResampledField.from_field(self.shade, down, across).to_planes()[0])
