"""Decide which dark regions are shadow, by comparing their edges with the marked shadow's.

Shadows in one light have about the same log ratio across their edges, and a penumbra. The edge of a
dark object has another ratio, or is sharper. Lengths are in pixels of the half-size grid.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ....model.strokes import Strokes
from ....numerics.boundary import average_along, trace_boundary
from ....numerics.morphology import dilate, erode, label_regions, marked_regions
from ....numerics.resampling import band_mean, sample_bilinear
from ....types import Array
from .. import MIN_UNMARKED_AREA
from ..hints import MIN_HINT_AREA
from .likelihood import LOG_FLOOR, ColourFeatures

# The colour is read at these distances on each side of an edge.
PROBE_DISTANCES = np.array([0.5, 1.25, 2.25, 3.5, 5], np.float32)
MIN_DEPTH = 0.05  # A depth is raised to this many log units before anything is divided by it.

THIN_RADIUS = 3  # A part of a region is thin if it cannot hold a square of this radius.
GROOVE_DEPTH = 1.3  # A thin part that is this many times as deep as the shadow is a groove.
GROOVE_SIGMA = 2.5  # Its depth is averaged with a Gaussian of this many pixels.


@dataclass(frozen=True)
class EdgeRule:
    """How closely the edge of an unmarked region must match that of the marked shadow."""

    shallower_tolerance: float = 0.48
    """The tolerance for a shallower edge, as a share of the shadow's depth."""
    deeper_tolerance: float = 0.24
    """The tolerance for a deeper edge. It is smaller, since a thin shadow can only be fainter."""
    tint_tolerance: float = 0.033
    """The tolerance in tint, in log units."""
    tint_tolerance_per_depth: float = 0.068
    """It grows by this share of the shadow's depth."""
    object_sharpness: float = 0.62
    """An edge that is sharper than this, and than the marked edge, may be an object's."""
    sharpness_tolerance: float = 0.1
    """The tolerance for that excess of sharpness."""
    min_similarity: float = 0.63
    """The mean similarity that a region needs, relative to the marked edge's own."""
    clutter_scatter: float = 0.21
    """If the marked edge's depth scatters by this many log units, twice as much is needed."""
    hint_share: float = 0.25
    """A dropped region gets a hint if it has this share of the similarity that it needed."""


EDGE_RULE = EdgeRule()


@dataclass(frozen=True, eq=False)
class FilteredRegions:
    """The regions of a candidate mask, sorted by `filter_regions`."""

    mask: Array
    """(h, w) bool: the regions that are shadow."""
    doubtful: Array
    """(h, w) bool: the regions that were dropped, but may be shadow."""


def measure_edges(
    colour: Array, mask: Array, valid: Array
) -> tuple[tuple[Array, ...], Array, Array]:
    """Measure the log ratio and the sharpness at N points along the edge of a mask.

    Parameters
    ----------
    colour : (h, w, 3) float32
        The half-size photo, in which 1 is its bright level.
    mask : (h, w) bool
        The dark regions.
    valid : (h, w) bool
        The pixels that hold data.

    Returns
    -------
    pixels : tuple of two (N,) int arrays
        The row and the column of the pixel just inside the mask at each point.
    ratios : (N, 3) float32
        The log ratio of outside to inside.
    sharpness : (N,) float array
        The share of the depth that lies within one pixel. It is near 1 for a hard edge.
    """
    edge = trace_boundary(mask, valid)
    pixels = tuple(np.rint(edge.points - 0.5 * edge.normals).astype(int).T)
    if not len(edge.points):
        return pixels, np.zeros((0, 3), np.float32), np.zeros(0)

    def log_colours(offsets: Array) -> Array:
        values = sample_bilinear(colour, *edge.positions(offsets))
        return np.asarray(np.log(average_along(values, edge.contour, 3) + LOG_FLOOR))

    inside = log_colours(-PROBE_DISTANCES)
    outside = log_colours(PROBE_DISTANCES)
    # The darkest and the brightest probes are compared, because a thin shadow or a narrow gap
    # ends before the last probe. Those nearest to the edge are left out.
    darkest = 1 + band_mean(inside[:, 1:]).argmin(axis=1)
    brightest = 2 + band_mean(outside[:, 2:]).argmax(axis=1)
    points = np.arange(len(inside))
    ratios = outside[points, brightest] - inside[points, darkest]
    sharpness = band_mean(outside[:, 0] - inside[:, 0]) / np.maximum(band_mean(ratios), MIN_DEPTH)
    return pixels, ratios, sharpness


def _find_grooves(features: ColourFeatures, thin: Array, depth: float) -> Array:
    """Return the thin parts that are darker than the umbra. They are grooves or ink, not shadow."""
    square = np.ones((2 * THIN_RADIUS + 1, 2 * THIN_RADIUS + 1), np.uint8)
    brightness = features.vectors[0].reshape(thin.shape)
    # The black top-hat is the depth of each thin dark part below the ground around it.
    dip = cv2.morphologyEx(brightness, cv2.MORPH_BLACKHAT, square)
    excess = (cv2.dilate(dip * thin, square[:3, :3]) - GROOVE_DEPTH * depth) * thin
    return np.asarray(thin & (cv2.GaussianBlur(excess, (0, 0), GROOVE_SIGMA) > 0))


def _edge_similarity(
    ratios: Array, sharpness: Array, is_marked: Array, shadow_ratio: Array
) -> Array:
    """Return how similar each of N edge points is to the marked shadow's edge, from 0 to 1."""
    rule = EDGE_RULE

    def misfit(error: Array, tolerance: Array | float, deviation: Array) -> Array:
        # Texture scatters the marked edge too, so each tolerance is widened by that scatter.
        scatter = np.median(np.abs(deviation[is_marked]))
        return np.asarray((error / (tolerance + scatter)) ** 2)

    depth = max(float(shadow_ratio.mean()), MIN_DEPTH)
    relative_depth = band_mean(ratios) / depth
    depth_error = relative_depth - 1
    depth_tolerance = np.where(relative_depth < 1, rule.shallower_tolerance, rule.deeper_tolerance)
    depth_misfit = misfit(depth_error, depth_tolerance, depth_error)

    tint_error = np.sqrt(band_mean((ratios - relative_depth[:, None] * shadow_ratio) ** 2))
    tint_tolerance = rule.tint_tolerance + rule.tint_tolerance_per_depth * depth
    tint_misfit = misfit(tint_error, tint_tolerance, tint_error)

    marked_sharpness = np.median(sharpness[is_marked])
    excess = np.maximum(sharpness - max(marked_sharpness, rule.object_sharpness), 0)
    sharpness_misfit = misfit(excess, rule.sharpness_tolerance, sharpness - marked_sharpness)

    total = depth_misfit + tint_misfit + sharpness_misfit
    return np.asarray((1 + total) ** -2.0)


def filter_regions(
    features: ColourFeatures, colour: Array, mask: Array, strokes: Strokes, marked_only: bool
) -> FilteredRegions:
    """Keep the regions under a shadow stroke, and the other regions whose edge is like theirs.

    Parameters
    ----------
    features : ColourFeatures
        The features of the half-size photo.
    colour : (h, w, 3) float32
        That photo, in which 1 is its bright level.
    mask : (h, w) bool
        The regions that have the shadow's colour.
    strokes : Strokes
        The strokes on the same grid.
    marked_only : bool
        Whether to keep only the regions that a shadow stroke touches.

    Returns
    -------
    FilteredRegions
        The regions that are kept, without their grooves, and those that were nearly kept.
    """
    pixels, ratios, sharpness = measure_edges(colour, mask, features.valid)
    marked = marked_regions(mask, strokes.shadow)
    is_marked = marked[pixels]
    if not is_marked.any():
        return FilteredRegions(marked, np.zeros_like(mask))

    # The thin parts of a marked region may be grooves. If enough of the edge is left, measure the
    # shadow only on its thick parts and near the strokes.
    thick = dilate(erode(mask, THIN_RADIUS), THIN_RADIUS)
    near_strokes = dilate(strokes.shadow, THIN_RADIUS - 1)
    is_trusted = is_marked & (dilate(thick, 1) | dilate(near_strokes, THIN_RADIUS + 1))[pixels]
    if is_trusted.sum() > 10:
        is_marked = is_trusted
    shadow_ratio = np.median(ratios[is_marked], axis=0)
    depth = max(float(shadow_ratio.mean()), MIN_DEPTH)
    scatter = float(np.median(np.abs(band_mean(ratios[is_marked]) - depth)))

    grooves = _find_grooves(features, mask & ~thick & ~near_strokes, depth)
    labels, areas = label_regions(mask & ~grooves)
    has_lit_stroke = np.bincount(labels[strokes.lit], minlength=len(areas)) > 0
    has_shadow_stroke = np.bincount(labels[strokes.shadow], minlength=len(areas)) > 0

    # A region's score is the mean similarity of its edge, over the similarity that is needed.
    # More is needed on cluttered ground, where many regions match by chance.
    similarity = _edge_similarity(ratios, sharpness, is_marked, shadow_ratio)
    clutter_factor = 1 + (scatter / EDGE_RULE.clutter_scatter) ** 4
    needed = EDGE_RULE.min_similarity * similarity[is_marked].mean() ** 0.8 * clutter_factor
    edge_lengths = np.bincount(labels[pixels], minlength=len(areas)) + 1
    score = np.bincount(labels[pixels], similarity, len(areas)) / edge_lengths / needed
    score[has_lit_stroke | marked_only] = 0

    is_kept = has_shadow_stroke | ((score > 1) & (areas > MIN_UNMARKED_AREA))
    is_doubtful = ~is_kept & (score > EDGE_RULE.hint_share) & (areas > MIN_HINT_AREA)
    # Label 0 is the background.
    is_kept[0] = False
    is_doubtful[0] = False
    return FilteredRegions(is_kept.take(labels), is_doubtful.take(labels))
