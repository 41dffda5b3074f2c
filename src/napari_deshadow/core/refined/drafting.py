"""Find a rough gain quickly, for the preview while a brush is down.

Both networks run on a grid with a quarter of their usual pixels. DINOv2's tokens are those of the
full run, so the draft still knows what is in the picture.
"""

from dataclasses import replace

import numpy as np

from ..inputs.photo import Photo, three_bands
from ..inputs.strokes import Strokes, stroke_fault
from ..numerics.morphology import marked_regions
from ..numerics.resampling import resize, resize_mask
from ..types import Array
from .finding.network.obeying import obey
from .finding.network.reading import Reading
from .finding.network.regions import accepted
from .ground import as_photographed
from .lighting.network import LightingNetwork, grid_shape
from .lighting.spreading import in_bands

REDUCTION = 2  # against the usual grid


class Drafter:
    """Drafts the gain of one photo for any strokes.

    Parameters
    ----------
    ground : Photo
    reading : Reading
        The encoders' features of ``ground``.
    lighting : LightingNetwork
    """

    def __init__(self, ground: Photo, reading: Reading, lighting: LightingNetwork) -> None:
        self.shape = grid_shape(tuple(side // REDUCTION for side in ground.valid.shape))
        self._lighting = lighting
        self._count = ground.bands.shape[2]
        self._colour = resize(three_bands(as_photographed(ground)), self.shape)
        self._valid = resize_mask(ground.valid, self.shape)
        self._reading = Reading(
            reading.network, resize(ground.colour, self.shape), reading.features[-1]
        )
        self._ground = replace(ground, bands=self._reading.colour, valid=self._valid)

    def log_gain(self, strokes: Strokes, auto: bool, marked_only: bool) -> Array | None:
        """Return the (rows, columns, B) log gain, or None if the strokes mark no shadow yet.

        The strokes may have any size with the photo's shape.
        """
        strokes = self._reading.on_grid(strokes)
        if not auto and not (strokes.lit.any() and strokes.shadow.any()):
            return None
        if not auto and stroke_fault(self._ground, strokes):
            return None
        answer = obey(self._reading.view, strokes, self._reading.decode(strokes, auto))
        mask = accepted(answer.odds, strokes, marked_only) & self._valid
        if not mask.any():
            return np.zeros((*self.shape, self._count), np.float32)
        matte = answer.matte * marked_regions(answer.matte > 0, mask)
        gain = self._lighting.log_gain(self._colour, matte, mask, self._valid, answer.context)
        return gain if self._count == 3 else in_bands(gain, np.ones(self._count, np.float32))
