"""Estimate a rough gain quickly, for the live preview while the user is painting.

The decoder runs on a grid with a ninth of its usual pixels. It reuses DINOv2's tokens from the full
run, so it still recognises what is in the picture. The lighting network does not run: the log gain
is the decoder's matte times one log ratio for the whole photo.
"""

from dataclasses import replace

import numpy as np

from ..model.photo import Photo
from ..model.strokes import Strokes, contrast_error_message
from ..numerics.morphology import dilate, marked_regions
from ..numerics.resampling import resize, resize_mask
from ..types import Array
from .detection.network.constraints import enforce_strokes
from .detection.network.features import ImageFeatures
from .detection.network.regions import select_regions
from .illumination.network import grid_shape
from .illumination.penumbra import FLOOR

REDUCTION = 3  # The draft's grid is this many times coarser than the decoder's usual one.
EDGE_REACH = 4  # The log ratio is measured within this many of the grid's pixels from the edge.
MAX_LIT_MATTE = 0.1  # A pixel with a smaller matte is lit.
MIN_UMBRA_SHARE = 0.6  # A pixel with more than this share of the largest matte is in the umbra.


class Drafter:
    """Estimates a rough gain of one photo, for any strokes.

    Parameters
    ----------
    ground : Photo
        The photo after text removal.
    features : ImageFeatures
        The encoders' features of ``ground``.

    Attributes
    ----------
    shape : tuple of int
        The rows and columns of the draft's grid.
    """

    def __init__(self, ground: Photo, features: ImageFeatures) -> None:
        height, width = ground.valid.shape
        self.shape = grid_shape((height // REDUCTION, width // REDUCTION))
        bands = resize(ground.bands, self.shape)
        valid = resize_mask(ground.valid, self.shape)
        self._ground = replace(ground, bands=bands, valid=valid)
        self._log_bands = np.log(bands + np.float32(FLOOR))
        tokens = features.encoded[-1]
        self._features = ImageFeatures(features.network, self._ground.colour, tokens)

    def _edge_ratio(self, matte: Array) -> Array:
        """Return the (B,) log ratio of lit to shadow, from the ground on both sides of the edge."""
        lit = (matte < MAX_LIT_MATTE) & self._ground.valid
        lit &= dilate(matte >= MAX_LIT_MATTE, EDGE_REACH)
        umbra = matte > MIN_UMBRA_SHARE * matte.max()
        umbra &= dilate(~umbra, EDGE_REACH)
        if not (lit.any() and umbra.any()):
            return np.zeros(self._log_bands.shape[2], np.float32)

        # log(bands) = log(lit ground) - matte * ratio, solved from the means of the two sides.
        light_change = self._log_bands[lit].mean(axis=0) - self._log_bands[umbra].mean(axis=0)
        matte_change = matte[umbra].mean() - matte[lit].mean()
        return np.asarray(np.maximum(light_change / matte_change, 0))

    def log_gain(self, strokes: Strokes, auto: bool, marked_only: bool) -> Array | None:
        """Return the logarithm of a gain that roughly relights the photo.

        Parameters
        ----------
        strokes : Strokes
            The strokes so far. They may have any size with the photo's aspect ratio.
        auto : bool
            Whether shadows are found without strokes, so that the strokes only correct them.
        marked_only : bool
            Whether to keep only the shadows that a shadow stroke touches.

        Returns
        -------
        (rows, columns, B) float32 or None
            The log gain on the draft's grid. None if the strokes do not mark a shadow yet.
        """
        strokes = self._features.resize_strokes(strokes)
        if not auto:
            has_both_strokes = strokes.lit.any() and strokes.shadow.any()
            if not has_both_strokes or contrast_error_message(self._ground, strokes):
                return None

        prediction = self._features.decode(strokes, auto)
        prediction = enforce_strokes(self._features.inputs, strokes, prediction)
        mask = select_regions(prediction.logits, strokes, marked_only) & self._ground.valid
        matte = prediction.matte * marked_regions(prediction.matte > 0, mask)
        # In a fainter matte, some pixels would count both as lit and as umbra.
        if not (matte >= MAX_LIT_MATTE / MIN_UMBRA_SHARE).any():
            return np.zeros_like(self._log_bands)
        return np.outer(matte, self._edge_ratio(matte)).reshape(self._log_bands.shape)
