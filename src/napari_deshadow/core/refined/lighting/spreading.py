"""The dense scale: a matte from the fitted penumbra, times a step that follows the material."""

from typing import cast

import cv2
import numpy as np

from ...inputs.photo import Photo, three_bands
from ...inputs.strokes import evenly
from ...numerics.affinity import opponent, remoteness
from ...numerics.boundary import average_along
from ...numerics.compiling import product, side_by_side
from ...numerics.morphology import grow, shrink
from ...numerics.resampling import band_mean, blur, bounding_box, expand, per_band, reduce
from ...stages import MIN_SCALE, DenseScale, Detection, PenumbraStrip, SparseScale
from ...types import Array, Box
from .balancing import REDUCTION, SURROUND, rebalance
from .blending import matte_share, near_mask
from .matching import step_factor
from .matte import MATTE_EXTENT, EdgeFrame
from .penumbra import FLOOR, FittedLines, shadow_regions
from .polishing import erase_blotches, erase_outline
from .steps import matte_gain, plateaus, weighted_median

EXAMPLES = 96
REACH, COLOUR_WIDTH, CHROMA = 260.0, 0.29, 8.0
OTHER_SHADOW = 0.2
MEDIAN_WEIGHT = 0.0016
STEP_SIGMA = 0.64  # reduced pixels
DEEPENING = 1.05  # the umbra is darker than its rim, where the step is read
MAX_DIMMING = 0.058
MIN_GAIN = 0.003  # less is no change at all


def _spread_steps(
    small: Array, mask: Array, regions: Array, strip: PenumbraStrip, steps: Array, corner: Array
) -> Array:
    """(h, w, B), reduced: each pixel takes the steps of near lines on a material like its own."""
    lines = cast(FittedLines, strip.lines)
    median, umbra = (
        weighted_median(steps, lines.weight),
        three_bands(plateaus(strip.values, lines)[0]),
    )
    weighted = np.column_stack([np.ones(len(steps)), steps - median, umbra]) * lines.weight[:, None]
    some = evenly(np.arange(len(steps)), EXAMPLES)
    pooled = average_along(weighted, lines.boundary.contour, max(len(steps) // EXAMPLES, 1))[some]
    colours = pooled[:, -3:] / np.maximum(pooled[:, :1], 1e-12)

    inner = reduce(shrink(mask, 2).astype(np.float32), REDUCTION)
    wanted = grow(reduce(mask.astype(np.float32), REDUCTION) > 0, 2)
    places = np.argwhere(wanted) * REDUCTION + (REDUCTION - 1) / 2 + corner
    metric = opponent(CHROMA).T / np.float32(COLOUR_WIDTH)
    apart = remoteness(places, lines.boundary.points[some], REACH)
    unlike = remoteness(three_bands(np.log(small[wanted] + FLOOR)) @ metric, colours @ metric)
    unlike *= apart
    likeness = 1 / (unlike * unlike * apart)
    if lines.region.any():  # separate shadows may differ in depth
        own = cv2.dilate(regions.astype(np.uint16), np.ones((13, 13)))[::REDUCTION, ::REDUCTION]
        likeness[own[wanted][:, None] != lines.region[some]] *= OTHER_SHADOW
    sums = product(likeness, pooled[:, :-3])
    # Penumbra pixels have no umbra colour, so they take after the inner pixels near them.
    weight = (inner + np.float32(1e-3) * wanted + np.float32(1e-6))[..., None]
    field = np.zeros_like(small)
    field[wanted] = sums[:, 1:] / (sums[:, :1] + MEDIAN_WEIGHT * min(1, pooled[:, 0].sum()))
    field = blur(field * weight, STEP_SIGMA) / blur(weight, STEP_SIGMA) + median
    return np.asarray(np.maximum(field * np.float32(DEEPENING), 0))


def _on_blocks(box: Box) -> Box:
    """Start a box on the reduced grid, so that a far change to the mask does not move that grid."""
    rows, columns = (slice(span.start - span.start % REDUCTION, span.stop) for span in box)
    return rows, columns


def spread_scale(
    ground: Photo,
    detection: Detection,
    lines: FittedLines,
    aligned_strip: PenumbraStrip,
    sparse: SparseScale,
) -> DenseScale:
    """Build the scale from the fit, then correct it against the ground around the shadow."""
    reach = int((lines.centre + MATTE_EXTENT * lines.width).max()) + 2
    box = _on_blocks(bounding_box(detection.mask, max(reach, 4) + SURROUND))
    corner = np.array([span.start for span in box])
    mask, bands, valid = detection.mask[box], ground.bands[box], ground.valid[box]
    small, measured = reduce(bands, REDUCTION), -np.log(sparse.scales[:, 0])
    frame, steps = side_by_side(
        lambda: EdgeFrame.of(mask, lines, corner),
        lambda: _spread_steps(
            small, mask, shadow_regions(detection.mask)[box], aligned_strip, measured, corner
        ),
    )
    step = weighted_median(measured, cast(FittedLines, sparse.lines).weight)
    count, matte = bands.shape[2], frame.matte()
    light, gain = bands + np.float32(FLOOR), np.zeros(bands.shape, np.float32)
    soft = None if detection.matte is None else near_mask(detection.matte[box], mask, matte)
    cast_on = bounding_box(matte > 0 if soft is None else (matte > 0) | (soft > 0), 8)
    steps = expand(steps, REDUCTION, mask.shape)[cast_on]
    gain[cast_on] = matte_gain(per_band(matte[cast_on], count), steps)
    if soft is not None:
        more = per_band(soft[cast_on], count) * steps - gain[cast_on]
        first = np.log(band_mean(light[cast_on])) + band_mean(gain[cast_on])
        gain[cast_on] += more * per_band(matte_share(first, band_mean(more)), count)
        matte = np.maximum(matte, np.minimum(soft, 1))
        if (factor := step_factor(light, gain, matte, valid)) != 1:
            gain, step = gain * factor, step * factor
    fitted = band_mean(gain)
    gain += expand(rebalance(light, gain, matte, valid, step), REDUCTION, mask.shape)
    frame.erase_ridge(light, gain)

    scale, changed = np.ones_like(ground.bands), band_mean(np.abs(gain)) > MIN_GAIN
    if changed.any():
        inner = bounding_box(changed, 16)
        relit = np.log(light[inner]) + gain[inner]
        blotches = erase_blotches(relit, fitted[inner], step)
        blotches += erase_outline(relit + blotches, fitted[inner])
        gain = np.clip(gain[inner] + blotches, -MAX_DIMMING, -float(np.log(MIN_SCALE)))
        gain *= per_band(changed[inner] * np.float32(-detection.confidence), count)
        scale[box][inner] = np.exp(gain)
    return DenseScale(scale, FLOOR)
