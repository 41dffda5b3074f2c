"""The dense scale: a draft from the measured edge, refined, under the camera's own tone curve."""

import numpy as np

from ...inputs.photo import Photo
from ...numerics.morphology import grow
from ...numerics.resampling import per_band
from ...stages import MIN_SCALE, DenseScale, Detection, PenumbraStrip, SparseScale
from ..ground import Page, as_photographed
from ..surround import RIM
from .balancing import rebalance
from .drafting import draft_gain
from .penumbra import FLOOR, FittedLines
from .refining import Refiner
from .specks import take_specks
from .tint import borrowed_tint
from .tone import fit_floor, under_floor

MAX_DIMMING = 0.1
MIN_GAIN = 0.004  # less is no change at all


def spread_scale(
    ground: Photo,
    detection: Detection,
    lines: FittedLines,
    aligned_strip: PenumbraStrip,
    sparse: SparseScale,
    refiner: Refiner | None,
) -> DenseScale:
    """Build the scale from the fit, then correct it by what it leaves in the photo."""
    draft = draft_gain(ground, detection, lines, aligned_strip, sparse)
    bands, valid, gain = as_photographed(ground)[draft.box], ground.valid[draft.box], draft.gain
    if refiner is not None:
        gain = gain + refiner.refine(ground, detection, lines, draft)
    light = bands + np.float32(FLOOR)
    lifted = ground.bands[draft.box] + np.float32(FLOOR) if isinstance(ground, Page) else light
    gain = gain + rebalance(lifted, gain, draft.matte, valid, draft.step)
    take_specks(light, gain, valid, draft.step)
    gain += borrowed_tint(light, gain, (draft.matte == 0) & valid)
    gain = np.clip(gain, -MAX_DIMMING, -float(np.log(MIN_SCALE)))
    gain -= np.clip(gain, -MIN_GAIN, MIN_GAIN) * per_band(1 - draft.matte, gain.shape[2])
    if not valid.all():
        gain[~valid] = np.maximum(gain[~valid], 0) * grow(valid, RIM)[~valid, None]
    share = np.exp(gain * np.float32(-detection.confidence))
    relit = light / share
    floor, scale = fit_floor(relit, share, draft.matte, valid), np.ones_like(ground.bands)
    scale[draft.box] = np.maximum(under_floor(share, relit, floor), MIN_SCALE)
    return DenseScale(scale, floor)
