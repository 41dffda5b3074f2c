"""Show at once what a stroke that is still being drawn does to the result on screen.

A draft is rougher than a result, so it is used only where the stroke changes it. Everywhere else
the last result stays. Only the pixels that are on screen are relit. This touches no layer.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.model.footprint import Footprint
from ...core.model.parameters import Parameters
from ...core.model.photo import Photo
from ...core.model.stages import Relighting
from ...core.model.strokes import Strokes
from ...core.numerics.boxes import sides, whole
from ...core.numerics.resampling import (
    any_band,
    band_mean,
    blur,
    bounding_box,
    sample_bilinear_grid,
)
from ...core.outputs import Stages
from ...core.pipeline import render_part
from ...core.refined.draft import Drafter
from ...core.refined.illumination.penumbra import FLOOR
from ...core.rendering.tiles import Renderer
from ...core.types import Array, Box
from ..layers.pictures import Picture, is_large, preview_sampling
from ..layers.viewport import Viewport

BLEND_RANGE = (
    0.08,
    0.2,
)  # Between these changes of the draft's log gain, it takes the result's place.


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """A finished run, whose result is on screen."""

    stages: Stages
    auto: bool
    image: Array | None
    """The full-size result, if it has been rendered."""


@dataclass(frozen=True, eq=False)
class _Baseline:
    """The pixels that drafts are drawn on, and the gains behind them, on the drafts' grid."""

    made_from: tuple[object, ...]
    pixels: Array
    gain: Array
    draft: Array


class QuickPreview:
    """Makes the previews of one photo."""

    def __init__(self, photo: Photo, drafter: Drafter) -> None:
        self.photo = photo
        self.drafter = drafter
        self._canvas: _Baseline | None = None
        self._is_changed = False
        """Whether the last preview differed from the result."""

    def _canvas_for(
        self, shown: FinishedRun | None, box: Box, step: int, marked_only: bool
    ) -> _Baseline:
        made_from = shown and shown.stages, box, step
        if self._canvas and self._canvas.made_from == made_from:
            return self._canvas
        self._is_changed = False
        photo, shape = self.photo, self.drafter.shape
        some = np.s_[step // 2 :: step, step // 2 :: step]
        gain = draft = np.zeros((*shape, photo.bands.shape[2]), np.float32)
        pixels = photo.pixels[box][some]
        if shown:
            gain = -np.log(shown.stages.picture("dense_scale", shape))
            found = self.drafter.log_gain(shown.stages.strokes, shown.auto, marked_only)
            draft = draft if found is None else found
            if shown.image is None:
                pixels = photo.channels_last(render_part(shown.stages, box, step))
            else:
                pixels = photo.channels_last(shown.image)[box][some]
        self._canvas = _Baseline(made_from, np.ascontiguousarray(pixels), gain, draft)
        return self._canvas

    def _relit(self, pixels: Array, change: Array, box: Box, step: int) -> Array:
        """Apply a change of the whole photo's log gain to the pixels of a box."""
        photo = self.photo
        everything = replace(Footprint.of(photo), shape=self.drafter.shape)
        rows, columns = (max(int(side), 2) for side in sides(box) / everything.zoom + 0.5)
        part = Footprint((box[0].start, box[1].start), sides(box), (rows, columns), photo.shape)
        change = sample_bilinear_grid(
            change, *(everything.positions(part.centres(axis), axis) for axis in (0, 1))
        )
        changed = bounding_box(any_band(change != 0), 1)
        masked = (
            None
            if photo.masked is None
            else photo.masked[box][step // 2 :: step, step // 2 :: step]
        )
        on_screen = replace(photo, pixels=pixels, masked=masked, valid=np.ones(part.shape, bool))
        recipe = Relighting(changed, np.exp(-change[changed]), floor=FLOOR)
        return Renderer(on_screen, recipe, plain=True).render()

    def picture(
        self,
        strokes: Strokes,
        auto: bool,
        parameters: Parameters,
        shown: FinishedRun | None,
        view: Viewport,
    ) -> Picture | None:
        """Return the preview for some strokes, or None if there is nothing to show yet."""
        name = "preview"
        if not is_large(self.photo.shape):
            name, view = "result", Viewport(whole(self.photo.shape), 1)
        draft = self.drafter.log_gain(strokes, auto, parameters.marked_only)
        if draft is None or not all(sides(view.box)):
            return None
        step, zoom, corner = preview_sampling(view)
        canvas = self._canvas_for(shown, view.box, step, parameters.marked_only)
        change = draft * np.float32(parameters.strength)
        if shown:
            difference = np.abs(blur(band_mean(draft - canvas.draft), 1.0))
            weight = np.clip(
                (difference - BLEND_RANGE[0]) / (BLEND_RANGE[1] - BLEND_RANGE[0]), 0, 1
            )
            change = (draft - canvas.gain) * (weight * np.float32(parameters.strength))[..., None]
        was_changed, self._is_changed = self._is_changed, bool(change.any())
        if not (was_changed or self._is_changed):
            return None
        pixels = self._relit(canvas.pixels, change, view.box, step)
        return Picture(name, "photo", self.photo.in_callers_layout(pixels), zoom, corner)
