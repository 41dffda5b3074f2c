"""Compute the new light of one full-size tile: upsample its edges, apply the gain, and denoise."""

import numpy as np

from ..model.photo import Photo
from ..numerics.boxes import relative_to_box
from ..numerics.planes import ResampledField, Taps, plane_mean
from ..numerics.resampling import bounding_box
from ..types import Array, Box
from .denoise import MIN_SHADE
from .edge_upsampling import EdgeGuide
from .gain import Gain
from .noise import NoiseGuide
from .pixel_conversion import read_light


def _with_margin(tile: Box, shape: tuple[int, int], margin: int, alignment: int = 1) -> Box:
    """Widen a tile within the photo, so that it also starts at a multiple of ``alignment``."""

    def widen(span: slice, size: int) -> slice:
        start = max(span.start - margin, 0) // alignment * alignment
        return slice(start, min(span.stop + margin, size))

    return widen(tile[0], shape[0]), widen(tile[1], shape[1])


def _field_box(row_taps: Taps, column_taps: Taps) -> Box:
    """Return the box of the fields that the taps of a tile read."""
    rows = slice(int(row_taps.before[0]), int(row_taps.after[-1]) + 1)
    columns = slice(int(column_taps.before[0]), int(column_taps.after[-1]) + 1)
    return rows, columns


def _pixels_that_read(span: slice, taps: Taps, field_start: int, field_stop: int) -> slice:
    """Return the part of a tile's rows or columns whose taps read a given range of the fields."""
    start = span.start + int(np.searchsorted(taps.after, field_start))
    stop = span.start + int(np.searchsorted(taps.before, field_stop))
    return slice(start, stop)


class Relighter:
    """Computes the relit light of any tile of one photo. Several threads may share one.

    Parameters
    ----------
    photo : Photo
        The photo to relight.
    gain : Gain
        The gain to apply.
    noise : NoiseGuide or None
        The noise to remove, if any.
    edges : EdgeGuide or None
        The hard edges to upsample, if any.
    """

    def __init__(
        self, photo: Photo, gain: Gain, noise: NoiseGuide | None, edges: EdgeGuide | None
    ) -> None:
        self._photo = photo
        self._gain = gain
        self._noise = noise
        self._edges = edges
        self._changes_light = (gain.loss != 0).any(axis=0)
        if gain.offset is not None:
            self._changes_light |= (gain.offset != 0).any(axis=0)

    def changed_box(self, tile: Box) -> Box | None:
        """Return the box that holds all of a tile's change, or None if nothing in it changes."""
        row_taps, column_taps = self._gain.taps_at(tile)
        field_box = _field_box(row_taps, column_taps)
        changes_light = self._changes_light[field_box]
        if not changes_light.any():
            return None
        top = field_box[0].start
        left = field_box[1].start
        rows, columns = bounding_box(changes_light)
        rows = _pixels_that_read(tile[0], row_taps, top + rows.start, top + rows.stop)
        columns = _pixels_that_read(tile[1], column_taps, left + columns.start, left + columns.stop)
        if rows.start >= rows.stop or columns.start >= columns.stop:
            return None
        return rows, columns

    def relight(self, tile: Box) -> tuple[Array, Box]:
        """Return the relit light of a tile.

        Parameters
        ----------
        tile : Box
            The tile, in full-size pixels.

        Returns
        -------
        light : (B, H, W) float32 array
            The light of the tile and of a margin around it. Only the tile's part is a result.
        inner : Box
            The tile's position in ``light``.
        """
        photo = self._photo
        gain = self._gain
        noise = self._noise
        edges = self._edges

        # Skip what cannot change this tile. An edge outside the tile affects it only through the
        # denoising, and from beyond half of that margin it is too weak to leave a seam.
        edge_reach = noise.margin // 2 if noise else 0
        nearby = _field_box(*gain.taps_at(_with_margin(tile, photo.shape, edge_reach)))
        if edges and not edges.active[nearby].any():
            edges = None
        if not edges and gain.shade[0][nearby].max() <= MIN_SHADE:
            noise = None

        margin = noise.margin if noise else 0
        if edges:
            margin = max(margin, edge_reach + edges.margin)
        padded = _with_margin(tile, photo.shape, margin, noise.alignment if noise else 1)
        inner = relative_to_box(tile, padded)
        light = read_light(photo, padded)
        taps = gain.taps_at(padded)

        loss = None
        if edges:
            loss = ResampledField.from_field(gain.loss, *taps).to_planes()
            edges.upsample(loss, light, *taps)
        gain.apply(light, *taps, loss)
        if noise:
            if loss is None or gain.has_separate_shade:
                shade = gain.shade_at(*taps)
            else:
                shade = plane_mean(loss)
            noise.denoise(light, shade, *taps, inner[0])
        return light, inner
