"""Find the dense scale: the lighting network's gain, for every band of the photo."""

from typing import cast

import numpy as np

from ...model.photo import Photo, three_bands
from ...model.stages import MIN_SCALE, DenseScale, Detection, SparseScale
from ...numerics.morphology import dilate, nearest_in
from ...numerics.resampling import band_mean, blur, expand, per_band, reduce, resize, resize_mask
from ...types import Array
from ..blank_border import RIM
from ..text_removal import original_bands
from .edge_ratios import MIN_DEPTH, matte_gain, weighted_median
from .gain_correction import correct_gain
from .highlights import highlight_shoulder
from .matte import edge_matte
from .network import CELL, LightingNetwork
from .penumbra import FLOOR, FittedLines
from .resolution import lighting_shape, resize_cubic

MAX_DIMMING = 0.1  # log units
MIN_GAIN = 0.004  # On lit ground, less than this is no change at all.


def needs_edge(ground: Photo, detection: Detection, lighting: LightingNetwork | None) -> bool:
    """Tell whether `spread_scale` needs the fitted edge, or only the detector's matte."""
    return detection.matte is None or ground.bands.shape[2] > 3 or lighting is None


def _median_ratio(sparse: SparseScale) -> Array:
    """Return the (B,) log ratio of lit to shadow that most lines measured."""
    steps = weighted_median(-np.log(sparse.scales[:, 0]), cast(FittedLines, sparse.lines).weight)
    return np.maximum(steps, np.float32(MIN_DEPTH))


def gain_for_bands(gain: Array, step: Array) -> Array:
    """Carry an (h, w, 3) log gain over to the B bands from which `three_bands` took the three.

    Each band takes the gain of the colour that stands for it, scaled by its own share of that
    colour's (B,) ``step``. The fourth of four bands has no such colour, and takes the red's.
    """
    count = len(step)
    if count <= 2:
        return np.dstack(
            [gain[..., 0], band_mean(gain[..., 1:])] if count == 2 else [band_mean(gain)]
        )
    sizes = [len(third) for third in np.array_split(step, 3)]
    colours = np.arange(count) % 3 if count <= 4 else np.repeat(np.arange(3), sizes)
    return np.asarray(gain.take(colours, axis=2) * (step / three_bands(step)[colours]))


def _pull_towards_median(gain: Array, matte: Array, step: Array) -> Array:
    """Return the change that takes a log gain broadly half of the way to the (B,) median step.

    With no detector to say what is in the picture, the network can take the edge of a dark
    material for a deeper shadow. The median over the whole edge does not.
    """
    shade = per_band(matte, len(step))
    shortfall, weight = (
        expand(blur(reduce(field, CELL), 3.0), CELL, matte.shape)
        for field in ((shade * step - gain) * shade, shade * shade)
    )
    return np.asarray(shade * shortfall / (weight + 1e-3) / 2)


def spread_scale(
    ground: Photo,
    detection: Detection,
    lines: FittedLines | None,
    sparse: SparseScale | None,
    lighting: LightingNetwork | None,
) -> DenseScale:
    """Estimate the share of the light that is left at every pixel.

    Parameters
    ----------
    ground : Photo
    detection : Detection
        If it has no matte, one is drawn from the fitted edge.
    lines, sparse : FittedLines and SparseScale, or None
        The fitted edge. They may be None unless `needs_edge`.
    lighting : LightingNetwork or None
        Without it, the gain is the matte times the median step.
    """
    bands, valid = original_bands(ground), ground.valid
    count, nearest = bands.shape[2], nearest_in(valid)
    step = np.ones(count, np.float32) if sparse is None else _median_ratio(sparse)
    # Where the data ends, the shadow does not.
    mask = detection.mask[nearest]
    if detection.matte is None:
        assert lines is not None
        matte = own_matte = matte_gain(edge_matte(mask, lines), step.mean()) / step.mean()
    else:
        own_matte = detection.matte[nearest_in(resize_mask(valid, detection.matte.shape))]
        matte = resize(own_matte, valid.shape)

    if lighting is None:
        gain = per_band(matte, count) * step
    else:
        grid = lighting_shape(ground, mask)
        planes = resize(three_bands(bands), grid), resize(own_matte, grid)
        masks = resize_mask(mask, grid), resize_mask(valid, grid)
        gain = resize_cubic(lighting.log_gain(*planes, *masks, detection.context), valid.shape)
        gain = gain if count == 3 else gain_for_bands(gain, step)
        if detection.matte is None:
            gain += _pull_towards_median(gain, matte, step)
    if (strokes := detection.strokes) and (strokes.lit.any() or strokes.shadow.any()):
        gain += per_band(correct_gain(ground.colour, three_bands(gain), matte, strokes), count)
    lit = 1 - np.minimum(matte, 1)
    if detection.spared is not None and detection.spared.any():
        spared = np.minimum(2 * blur(detection.spared.astype(np.float32), 1.0), 1)
        gain *= per_band(1 - spared * lit, count)
    gain = np.clip(gain, -MAX_DIMMING, -float(np.log(MIN_SCALE)))
    gain -= np.clip(gain, -MIN_GAIN, MIN_GAIN) * per_band(lit, count)
    if not valid.all():
        gain[~valid] = np.maximum(gain[~valid], 0) * dilate(valid, RIM)[~valid, None]
    scale = np.exp(gain * np.float32(-detection.confidence))
    return DenseScale(scale, FLOOR, highlight_shoulder(ground, scale))
