"""A first gain: a matte from the fitted penumbra, times a step that follows the material."""

from dataclasses import dataclass
from typing import cast

import cv2
import numpy as np

from ...inputs.photo import Photo, three_bands
from ...inputs.strokes import evenly
from ...numerics.affinity import opponent, remoteness
from ...numerics.boundary import average_along
from ...numerics.compiling import product, side_by_side
from ...numerics.morphology import grow, nearest_in, shrink
from ...numerics.resampling import band_mean, blur, bounding_box, expand, per_band, reduce
from ...stages import Detection, PenumbraStrip, SparseScale
from ...types import Array, Box
from .matte import MATTE_EXTENT, edge_matte
from .penumbra import FLOOR, FittedLines, shadow_regions
from .steps import matte_gain, plateaus, weighted_median

REDUCTION = 4  # the steps vary slowly
BLOCK = 32  # the refiner halves the grid five times
SOFT_REDUCTION = 2  # of what it is shown of a soft shadow
SURROUND = 48  # pixels of lit ground that are consulted
EXAMPLES = 96
REACH, COLOUR_WIDTH, CHROMA = 260.0, 0.29, 8.0
OTHER_SHADOW = 0.2
MEDIAN_WEIGHT = 0.0016
STEP_SIGMA = 0.64  # reduced pixels
DEEPENING = 1.05  # the umbra is darker than its rim, where the step is read
FRINGE = 14  # pixels beyond the mask in which the detector's matte counts
DETECTORS_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Draft:
    """What the measured edge says of the light, within a box of the working copy."""

    box: Box
    mask: Array
    """(h, w): the detected mask, carried on over missing data."""
    gain: Array
    """(h, w, B), in log units."""
    doubt: Array
    """(h, w): the gain by the detector's matte, less that by the fitted edge."""
    matte: Array
    """(h, w): the larger of those two mattes."""
    depth: Array
    """(h, w): the depth that an umbra would have here."""
    step: Array
    """(B,): the median step."""

    def within(self, window: Box) -> "Draft":
        """A part, given by its place in the box."""
        fields = self.mask, self.gain, self.doubt, self.matte, self.depth
        mask, gain, doubt, matte, depth = (field[window] for field in fields)
        rows, columns = (
            slice(own.start + part.start, own.start + part.stop)
            for own, part in zip(self.box, window, strict=True)
        )
        return Draft((rows, columns), mask, gain, doubt, matte, depth, self.step)

    def reduced(self, factor: int) -> "Draft":
        """The same box, in larger pixels."""
        fields = self.mask.astype(np.float32), self.gain, self.doubt, self.matte, self.depth
        mask, gain, doubt, matte, depth = (reduce(field, factor) for field in fields)
        return Draft(self.box, mask > 0.5, gain, doubt, matte, depth, self.step)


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


def on_blocks(box: Box, reduction: int) -> Box:
    """Start a box on the coarsest grid, so that a far change to the mask moves no grid."""
    rows, columns = (
        slice(span.start - span.start % (BLOCK * reduction), span.stop) for span in box
    )
    return rows, columns


def draft_gain(
    ground: Photo,
    detection: Detection,
    lines: FittedLines,
    aligned_strip: PenumbraStrip,
    sparse: SparseScale,
) -> Draft:
    """Mix the two accounts of the shadow's shape, and multiply by the steps.

    The fitted edge is exact where the edge is plain. The detector's matte is coarser, but it also
    describes what has no such edge: thin parts that never reach full depth, crossings and gaps.
    """
    reach = int((lines.centre + MATTE_EXTENT * lines.width).max()) + 2
    box = on_blocks(bounding_box(detection.mask, max(reach, 4) + SURROUND), SOFT_REDUCTION)
    # Where the data ends, the shadow does not.
    corner, nearest = np.array([span.start for span in box]), nearest_in(ground.valid[box])
    mask = detection.mask[box][nearest]
    measured = -np.log(sparse.scales[:, 0])

    def spread() -> Array:
        small = reduce(ground.bands[box], REDUCTION)
        regions = shadow_regions(detection.mask)[box][nearest]
        found = _spread_steps(small, mask, regions, aligned_strip, measured, corner)
        return expand(found, REDUCTION, mask.shape)

    steps, matte = side_by_side(spread, lambda: edge_matte(mask, lines, corner))
    count, doubt = steps.shape[2], np.zeros_like(matte)
    gain = matte_gain(per_band(matte, count), steps)
    if detection.matte is not None:
        near = blur((grow(mask, FRINGE) | (matte > 0.01)).astype(np.float32), FRINGE / 2)
        soft = detection.matte[box][nearest] * np.clip(near * 2.01 - 1.01, 0, 1)
        more = per_band(soft, count) * steps - gain
        gain += more * np.float32(DETECTORS_SHARE)
        doubt, matte = band_mean(more), np.maximum(matte, np.minimum(soft, 1))
    step = weighted_median(measured, cast(FittedLines, sparse.lines).weight)
    return Draft(box, mask, gain, doubt, matte, band_mean(steps), step)
