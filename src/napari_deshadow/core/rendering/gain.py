"""A relighting's fields as planes, and their plain use on any full-size box."""

import numpy as np

from ..inputs.photo import Photo
from ..numerics.compiling import kernel
from ..numerics.planes import Stretched, Taps, as_planes, plane_mean
from ..stages import Relighting
from ..types import Array, Box


@kernel
def _relight(
    light: Array, loss: Array, loss_taps: Taps, offset: Array, taps: Taps, floor: np.float32
) -> None:
    """The loss and the offset, which may be empty, are `Stretched`."""
    width, one = light.shape[2], np.float32(1)
    nothing = np.zeros(width, np.float32)
    for band in range(len(light)):
        for y in range(light.shape[1]):
            top, bottom = loss[band, loss_taps.before[y]], loss[band, loss_taps.after[y]]
            above = offset[band, taps.before[y]] if offset.size else nothing
            below = offset[band, taps.after[y]] if offset.size else nothing
            part, lower = loss_taps.share[y], taps.share[y]
            for x in range(width):
                lost, own = top[x] + (bottom[x] - top[x]) * part, light[band, y, x]
                added = above[x] + (below[x] - above[x]) * lower
                relit = own + ((own + floor) * lost + added) / (one - lost)
                light[band, y, x] = relit if (lost != 0) | (added != 0) else own


class Gain:
    """The fields are (B, h, w), over `box` of the working copy."""

    def __init__(self, photo: Photo, relighting: Relighting) -> None:
        self.box, self._floor = relighting.box, np.float32(relighting.floor)
        self.loss = as_planes(relighting.scale)
        np.subtract(1, self.loss, out=self.loss)  # unlike a scale of 1, 0 interpolates exactly
        self.offset = None if relighting.offset is None else as_planes(relighting.offset)
        self.hidden = relighting.shade is not None
        """Whether the shade is other than the mean of the loss."""
        shade = plane_mean(self.loss) if relighting.shade is None else relighting.shade
        self.shade = as_planes(shade)
        """(1, h, w): the share of the light that is restored."""
        self._axes = list(zip(self.box, photo.shape, photo.valid.shape, strict=True))

    def places(self, tile: Box) -> tuple[Taps, Taps]:
        """Where a full-size tile's rows and its columns lie in the fields."""
        down, across = (
            Taps.at((np.arange(it.start, it.stop) + 0.5) * small / full - 0.5 - own.start, size)
            for it, (own, full, small), size in zip(
                tile, self._axes, self.loss.shape[1:], strict=True
            )
        )
        return down, across

    def apply(self, light: Array, down: Taps, across: Taps, loss: Array | None = None) -> None:
        """Relight planes in place. ``loss`` is one of their size, instead of the field's."""
        lost = Stretched.of(self.loss, down, across) if loss is None else Stretched.already(loss)
        offset = Stretched(light[:0], down)
        if self.offset is not None:
            offset = Stretched.of(self.offset, down, across)
        _relight(light, *lost, *offset, self._floor)

    def shade_at(self, down: Taps, across: Taps) -> Array:
        """(H, W): the shade on a tile."""
        return np.asarray(Stretched.of(self.shade, down, across).planes()[0])
