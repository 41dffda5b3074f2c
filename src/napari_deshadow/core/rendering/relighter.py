"""Work out the new light of one full-size tile: sharpen its edges, relight it, damp its noise."""

import numpy as np

from ..model.photo import Photo
from ..numerics.planes import ResampledField, Taps, plane_mean
from ..numerics.resampling import bounding_box
from ..types import Array, Box
from .denoise import MIN_SHADE
from .edge_upsampling import EdgeGuide
from .gain import Gain
from .noise import NoiseGuide
from .pixel_conversion import read_light


def _with_margin(tile: Box, shape: tuple[int, int], margin: int, grid: int) -> tuple[Box, Box]:
    """A tile widened for its filters, to start on a grid; and the tile's place in that."""
    wide = [
        slice(max(s.start - margin, 0) // grid * grid, min(s.stop + margin, n))
        for s, n in zip(tile, shape, strict=True)
    ]
    inner = [slice(s.start - w.start, s.stop - w.start) for s, w in zip(tile, wide, strict=True)]
    return (wide[0], wide[1]), (inner[0], inner[1])


def _field_box(places: tuple[Taps, Taps]) -> Box:
    """The pixels of the fields that are read at these places."""
    rows, columns = (slice(int(taps.before[0]), int(taps.after[-1]) + 1) for taps in places)
    return rows, columns


class Relighter:
    """Any number of threads may share one."""

    def __init__(
        self, photo: Photo, gain: Gain, noise: NoiseGuide | None, edges: EdgeGuide | None
    ) -> None:
        self._photo, self._gain, self._noise, self._edges = photo, gain, noise, edges
        self._active = (gain.loss != 0).any(axis=0)
        if gain.offset is not None:
            self._active |= (gain.offset != 0).any(axis=0)

    def changed_box(self, tile: Box) -> Box | None:
        """The part of a tile that holds all its change, or None if it is lit throughout."""
        near = _field_box(places := self._gain.places(tile))
        if not (active := self._active[near]).any():
            return None
        rows, columns = (
            slice(
                span.start + int(np.searchsorted(taps.after, corner.start + own.start)),
                span.start + int(np.searchsorted(taps.before, corner.start + own.stop)),
            )
            for span, taps, corner, own in zip(
                tile, places, near, bounding_box(active), strict=True
            )
        )
        return (rows, columns) if rows.start < rows.stop and columns.start < columns.stop else None

    def relight(self, tile: Box) -> tuple[Array, Box]:
        """Relit planes that cover a tile, and its place in them."""
        photo, gain, noise, edges = self._photo, self._gain, self._noise, self._edges
        # An edge further off than this is too weak in the tile's noise to leave a seam.
        reach = noise.margin // 2 if noise else 0
        nearby = _field_box(gain.taps_at(_with_margin(tile, photo.shape, reach, 1)[0]))
        if edges and not edges.active[nearby].any():
            edges = None
        if not edges and gain.shade[0][nearby].max() <= MIN_SHADE:
            noise = None
        margin, grid = (noise.margin, noise.grid) if noise else (0, 1)
        margin = max(margin, reach + edges.margin) if edges else margin
        wide, inner = _with_margin(tile, photo.shape, margin, grid)
        light, places, loss = read_light(photo, wide), gain.taps_at(wide), None
        if edges:
            loss = ResampledField.from_field(gain.loss, *places).to_planes()
            edges.upsample(loss, light, *places)
        gain.apply(light, *places, loss)
        if noise:
            lost = (
                gain.shade_at(*places)
                if loss is None or gain.has_separate_shade
                else plane_mean(loss)
            )
            noise.denoise(light, lost, *places, inner[0])
        return light, inner
