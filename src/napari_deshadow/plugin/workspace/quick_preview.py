"""Show at once what a stroke that is still being drawn does to the result on the screen.

A `Drafter` gives a rough log gain for any strokes. That is less accurate than a result, so it is
used only where the new stroke changes it. Everywhere else the last result stays. Only the pixels
that are on the screen are relit. This runs in a worker thread, and changes no layer.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.model.footprint import Footprint
from ...core.model.parameters import Parameters
from ...core.model.photo import Photo
from ...core.model.stages import Relighting
from ...core.model.strokes import Strokes
from ...core.numerics.boxes import box_shape, whole_box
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

# Where a stroke changes the draft's log gain by less than the first value, the last result stays.
# From the second value on, the draft replaces it. In between, the two are blended linearly.
BLEND_RANGE = (0.08, 0.2)


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """The run whose result is on the screen."""

    stages: Stages
    auto: bool
    """Whether Find shadows was on."""
    image: Array | None
    """The full-size result, if it has been rendered."""


@dataclass(frozen=True, eq=False)
class _Baseline:
    """What the screen showed before the stroke. Every draft of the stroke starts from this."""

    key: tuple[object, ...]
    """The stages, the box and the stride that it was made from."""
    pixels: Array
    """(rows, columns, C): the pixels on the screen, of the last result or else of the photo."""
    log_gain: Array
    """(h, w, B), on the drafter's grid: the log gain of the last result, or zeros."""
    draft_log_gain: Array
    """(h, w, B): the drafter's log gain for the strokes of the last result, or zeros."""


class QuickPreview:
    """Makes the quick drafts of one photo."""

    def __init__(self, photo: Photo, drafter: Drafter) -> None:
        self.photo = photo
        self.drafter = drafter
        self._baseline: _Baseline | None = None
        self._differs_from_baseline = False
        """Whether the last draft differed from the baseline."""

    def _baseline_for(
        self, last_run: FinishedRun | None, box: Box, stride: int, marked_only: bool
    ) -> _Baseline:
        """Return the baseline, which is cached until the result or the view changes."""
        key = (last_run.stages if last_run else None, box, stride)
        if self._baseline and self._baseline.key == key:
            return self._baseline
        self._differs_from_baseline = False
        photo = self.photo
        shape = self.drafter.shape
        samples = np.s_[stride // 2 :: stride, stride // 2 :: stride]
        zeros = np.zeros((*shape, photo.bands.shape[2]), np.float32)
        if last_run is None:
            pixels = photo.pixels[box][samples]
            self._baseline = _Baseline(key, np.ascontiguousarray(pixels), zeros, zeros)
            return self._baseline

        # The gain is 1 / scale.
        log_gain = -np.log(last_run.stages.picture("dense_scale", shape))
        draft_log_gain = self.drafter.log_gain(last_run.stages.strokes, last_run.auto, marked_only)
        if draft_log_gain is None:
            draft_log_gain = zeros
        if last_run.image is None:
            pixels = photo.channels_last(render_part(last_run.stages, box, stride))
        else:
            pixels = photo.channels_last(last_run.image)[box][samples]
        self._baseline = _Baseline(key, np.ascontiguousarray(pixels), log_gain, draft_log_gain)
        return self._baseline

    def _relight(self, pixels: Array, log_gain: Array, box: Box, stride: int) -> Array:
        """Relight the subsampled pixels of a box, by a log gain that covers the whole photo."""
        photo = self.photo
        # Resample the log gain onto a grid of the same resolution that covers only the box.
        draft_grid = replace(Footprint.of(photo), shape=self.drafter.shape)
        rows, columns = (max(int(side), 2) for side in box_shape(box) / draft_grid.zoom + 0.5)
        corner = (box[0].start, box[1].start)
        box_grid = Footprint(corner, box_shape(box), (rows, columns), photo.shape)
        row_positions = draft_grid.positions(box_grid.centres(0), 0)
        column_positions = draft_grid.positions(box_grid.centres(1), 1)
        log_gain = sample_bilinear_grid(log_gain, row_positions, column_positions)

        # Render the pixels on the screen as if they were a whole photo with that working grid.
        masked = None
        if photo.masked is not None:
            masked = photo.masked[box][stride // 2 :: stride, stride // 2 :: stride]
        valid = np.ones(box_grid.shape, bool)
        on_screen = replace(photo, pixels=pixels, masked=masked, valid=valid)
        changed = bounding_box(any_band(log_gain != 0), 1)
        relighting = Relighting(changed, np.exp(-log_gain[changed]), floor=FLOOR)
        return Renderer(on_screen, relighting, plain=True).render()

    def picture(
        self,
        strokes: Strokes,
        auto: bool,
        parameters: Parameters,
        last_run: FinishedRun | None,
        view: Viewport,
    ) -> Picture | None:
        """Return a quick draft for some strokes.

        Parameters
        ----------
        strokes : Strokes
            All strokes, with the one that is being drawn. They may have any size.
        auto : bool
            Whether Find shadows is on.
        parameters : Parameters
            Only ``strength`` and ``marked_only`` are used.
        last_run : FinishedRun or None
            The run whose result is on the screen, or None if the photo itself is.
        view : Viewport
            The part of the photo that is on the canvas.

        Returns
        -------
        Picture or None
            The "preview" of a large photo's part in view, or the whole "result" of a small one.
            It is None if the screen need not change.
        """
        name = "preview"
        if not is_large(self.photo.shape):
            name = "result"
            view = Viewport(whole_box(self.photo.shape), 1)
        draft = self.drafter.log_gain(strokes, auto, parameters.marked_only)
        if draft is None or not all(box_shape(view.box)):
            return None
        stride, zoom, corner = preview_sampling(view)
        baseline = self._baseline_for(last_run, view.box, stride, parameters.marked_only)

        strength = np.float32(parameters.strength)
        if last_run:
            # change = weight * strength * (draft - the result's log gain). The weight compares two
            # drafts, before and after the stroke, so the drafter's own errors cancel out of it.
            low, high = BLEND_RANGE
            difference = np.abs(blur(band_mean(draft - baseline.draft_log_gain), 1.0))
            weight = np.clip((difference - low) / (high - low), 0, 1)
            change = (draft - baseline.log_gain) * (weight * strength)[..., None]
        else:
            change = draft * strength

        # A draft with no change is still needed once, to remove the change of the one before.
        last_draft_differed = self._differs_from_baseline
        self._differs_from_baseline = bool(change.any())
        if not (last_draft_differed or self._differs_from_baseline):
            return None
        pixels = self._relight(baseline.pixels, change, view.box, stride)
        return Picture(name, "photo", self.photo.in_callers_layout(pixels), zoom, corner)
