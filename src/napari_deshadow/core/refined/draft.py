"""Find a rough gain quickly, for the preview while a brush is down.

The decoder runs on a grid with a ninth of its usual pixels. DINOv2's tokens are those of the full
run, so it still knows what is in the picture. The gain is its matte times one step.
"""

from dataclasses import replace

import numpy as np

from ..model.photo import Photo
from ..model.strokes import Strokes, stroke_fault
from ..numerics.morphology import dilate, marked_regions
from ..numerics.resampling import resize, resize_mask
from ..types import Array
from .detection.network.constraints import enforce_strokes
from .detection.network.features import ImageFeatures
from .detection.network.regions import select_regions
from .illumination.network import grid_shape
from .illumination.penumbra import FLOOR

REDUCTION = 3  # against the usual grid
REACH = 4  # The step is measured within this many pixels of the shadow's edge.
LIT, UMBRA = 0.1, 0.6  # of the matte


class Drafter:
    """Drafts the gain of one photo, given the encoders' features of it, for any strokes."""

    def __init__(self, ground: Photo, features: ImageFeatures) -> None:
        self.shape = grid_shape(tuple(side // REDUCTION for side in ground.valid.shape))
        bands, valid = resize(ground.bands, self.shape), resize_mask(ground.valid, self.shape)
        self._ground = replace(ground, bands=bands, valid=valid)
        self._logs = np.log(bands + np.float32(FLOOR))
        self._reading = ImageFeatures(features.network, self._ground.colour, features.features[-1])

    def _step(self, matte: Array) -> Array:
        """Return the (B,) log ratio of lit to shadow, from the ground on both sides of the edge."""
        lit, dark = (matte < LIT) & self._ground.valid, matte > UMBRA * matte.max()
        lit, dark = lit & dilate(matte >= LIT, REACH), dark & dilate(~dark, REACH)
        if not (lit.any() and dark.any()):
            return np.zeros(self._logs.shape[2], np.float32)
        difference = self._logs[lit].mean(axis=0) - self._logs[dark].mean(axis=0)
        return np.asarray(np.maximum(difference / (matte[dark].mean() - matte[lit].mean()), 0))

    def log_gain(self, strokes: Strokes, auto: bool, marked_only: bool) -> Array | None:
        """Return the (rows, columns, B) log gain, or None if the strokes mark no shadow yet.

        The strokes may have any size with the photo's shape.
        """
        strokes = self._reading.resize_strokes(strokes)
        if not auto and not (strokes.lit.any() and strokes.shadow.any()):
            return None
        if not auto and stroke_fault(self._ground, strokes):
            return None
        prediction = enforce_strokes(
            self._reading.inputs, strokes, self._reading.decode(strokes, auto)
        )
        mask = select_regions(prediction.logits, strokes, marked_only) & self._ground.valid
        matte = prediction.matte * marked_regions(prediction.matte > 0, mask)
        if not (matte >= LIT / UMBRA).any():
            return np.zeros_like(self._logs)
        return np.outer(matte, self._step(matte)).reshape(self._logs.shape)
