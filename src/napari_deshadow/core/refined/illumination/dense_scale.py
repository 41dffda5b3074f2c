"""Estimate the dense scale, which is the share of the light that is left at every pixel.

The lighting network turns the shadow's matte into a log gain for three colours. This module
prepares its inputs, carries its gain over to all the bands, and applies the user's corrections.
"""

from typing import cast

import numpy as np

from ...model.photo import Photo, three_bands
from ...model.stages import MIN_SCALE, DenseScale, Detection, SparseScale
from ...numerics.morphology import dilate, nearest_index
from ...numerics.resampling import (
    band_mean,
    blur,
    expand,
    reduce,
    repeat_bands,
    resize,
    resize_mask,
)
from ...types import Array
from ..blank_border import BORDER_BLEND_WIDTH
from ..text_removal import original_bands
from .edge_ratios import MIN_DEPTH, matte_gain, weighted_median
from .gain_correction import correct_gain
from .highlights import highlight_shoulder
from .matte import edge_matte
from .network import CELL_SIZE, LightingNetwork
from .penumbra import FLOOR, FittedLines
from .resolution import lighting_shape, resize_cubic

MAX_DIMMING = 0.1  # No pixel is darkened by more than this, in log units.
MIN_GAIN = 0.004  # On lit ground, a smaller log gain is set to 0.


def needs_fitted_edge(
    ground: Photo, detection: Detection, lighting: LightingNetwork | None
) -> bool:
    """Tell whether `spread_scale` needs the fitted edge, or only the detector's matte."""
    return detection.matte is None or ground.bands.shape[2] > 3 or lighting is None


def _median_ratio(sparse: SparseScale) -> Array:
    """Return the (B,) weighted median of the log ratios that the sampling lines measured."""
    weights = cast(FittedLines, sparse.lines).weight
    ratio = weighted_median(-np.log(sparse.scales[:, 0]), weights)
    return np.maximum(ratio, np.float32(MIN_DEPTH))


def gain_for_bands(gain: Array, edge_ratio: Array) -> Array:
    """Carry the log gain of three colours over to the bands that `three_bands` made them from.

    Parameters
    ----------
    gain : (h, w, 3) float32
        The log gain of the three colours.
    edge_ratio : (B,) float32
        The positive log ratio of lit to shadow in each band.

    Returns
    -------
    (h, w, B) float32
        The log gain of the bands. Each band takes the gain of the colour that stands for it, times
        its own edge ratio over that colour's.
    """
    band_count = len(edge_ratio)
    if band_count == 1:
        return np.dstack([band_mean(gain)])
    if band_count == 2:
        return np.dstack([gain[..., 0], band_mean(gain[..., 1:])])

    if band_count <= 4:
        # No colour stands for a fourth band, which therefore follows the red.
        colour_of_band = np.arange(band_count) % 3
    else:
        group_sizes = [len(group) for group in np.array_split(edge_ratio, 3)]
        colour_of_band = np.repeat(np.arange(3), group_sizes)
    factors = edge_ratio / three_bands(edge_ratio)[colour_of_band]
    return np.asarray(gain.take(colour_of_band, axis=2) * factors)


def _local_mean(field: Array) -> Array:
    """Return a field blurred over three of the lighting network's cells."""
    return expand(blur(reduce(field, CELL_SIZE), 3.0), CELL_SIZE, field.shape[:2])


def _pull_towards_median(gain: Array, matte: Array, edge_ratio: Array) -> Array:
    """Return the change that moves a log gain half of the way to the (B,) median edge ratio.

    Without the detector's context, the lighting network can mistake the edge of a dark material for
    a deeper shadow. The median over the whole edge is not misled in that way.
    """
    matte = repeat_bands(matte, len(edge_ratio))
    # A local least-squares fit of c in: gain + c * matte = edge_ratio * matte.
    numerator = _local_mean((matte * edge_ratio - gain) * matte)
    denominator = _local_mean(matte * matte)
    return np.asarray(matte * numerator / (denominator + 1e-3) / 2)


def _network_gain(
    lighting: LightingNetwork, ground: Photo, matte: Array, mask: Array, context: Array | None
) -> Array:
    """Return the lighting network's (h, w, 3) log gain. The matte may be on any grid."""
    grid = lighting_shape(ground, mask)
    gain = lighting.log_gain(
        resize(three_bands(original_bands(ground)), grid),
        resize(matte, grid),
        resize_mask(mask, grid),
        resize_mask(ground.valid, grid),
        context,
    )
    return resize_cubic(gain, ground.valid.shape)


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
        The photo after text removal.
    detection : Detection
        Where the shadow is. If it has no matte, one is made from the fitted edge.
    lines : FittedLines or None
        The fitted edge. It may be None if `needs_fitted_edge` is false.
    sparse : SparseScale or None
        The scale that was measured along those lines. It may be None in the same case.
    lighting : LightingNetwork or None
        Without the network, the log gain is the matte times the median edge ratio.

    Returns
    -------
    DenseScale
        The (h, w, B) scale, which is exactly 1 on lit ground away from the shadow, and the
        shoulder over which its highlights roll off.
    """
    valid = ground.valid
    band_count = ground.bands.shape[2]
    edge_ratio = np.ones(band_count, np.float32) if sparse is None else _median_ratio(sparse)

    # The shadow is continued over missing data, so that the end of the data is not an edge.
    mask = detection.mask[nearest_index(valid)]
    if detection.matte is None:
        assert lines is not None
        depth = edge_ratio.mean()
        source_matte = matte_gain(edge_matte(mask, lines), depth) / depth
        matte = source_matte
    else:
        source_matte = detection.matte[nearest_index(resize_mask(valid, detection.matte.shape))]
        matte = resize(source_matte, valid.shape)

    if lighting is None:
        gain = repeat_bands(matte, band_count) * edge_ratio
    else:
        gain = _network_gain(lighting, ground, source_matte, mask, detection.context)
        if band_count != 3:
            gain = gain_for_bands(gain, edge_ratio)
        if detection.matte is None:
            gain += _pull_towards_median(gain, matte, edge_ratio)

    strokes = detection.strokes
    if strokes is not None and (strokes.lit.any() or strokes.shadow.any()):
        correction = correct_gain(ground.colour, three_bands(gain), matte, strokes)
        gain += repeat_bands(correction, band_count)

    # The network's gain reaches a little beyond the matte. Keep it off the spared regions.
    lit = 1 - np.minimum(matte, 1)
    if detection.spared is not None and detection.spared.any():
        spared = np.minimum(2 * blur(detection.spared.astype(np.float32), 1.0), 1)
        gain *= repeat_bands(1 - spared * lit, band_count)

    gain = np.clip(gain, -MAX_DIMMING, -float(np.log(MIN_SCALE)))
    # A soft threshold makes the gain exactly 0 on lit ground, whose pixels then keep every bit.
    gain -= np.clip(gain, -MIN_GAIN, MIN_GAIN) * repeat_bands(lit, band_count)
    if not valid.all():
        # The rim of a blank border still holds some of the picture, and so may be brightened.
        gain[~valid] = np.maximum(gain[~valid], 0) * dilate(valid, BORDER_BLEND_WIDTH)[~valid, None]
    scale = np.exp(gain * np.float32(-detection.confidence))
    return DenseScale(scale, FLOOR, highlight_shoulder(ground, scale))
