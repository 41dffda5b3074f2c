"""Find shadows by the log ratio across their edges, in tiles that have no strokes.

Under one sun, the ratio of lit to shadow is much the same on any ground. Strokes in one part of a
large picture therefore show what the edge of a shadow is like in all the others. Lengths are in
pixels of the half-size grid.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ....model.photo import Photo
from ....model.strokes import Strokes
from ....numerics.morphology import (
    dilate,
    erode,
    label_regions,
    marked_regions,
    regions_mostly_within,
)
from ....numerics.resampling import band_mean, blur, expand, reduce
from ....types import Array
from .likelihood import LOG_FLOOR, REDUCTION
from .regions import measure_edges

# The photo is multiplied by this before `LOG_FLOOR` is added. The floor then matters less, so that
# dark ground shows the same log ratio as pale ground.
BRIGHTENING = 2.5
SHADOW_RADII = (10, 22, 48)  # Shadows of up to these half-widths, in pixels, are looked for.
RATIO_TOLERANCE = 0.4  # Two log ratios match if they differ by less than this share of the depth.
MIN_MATCHING_SHARE = 0.6  # This share of the points on a region's edge must match,
CHANCE_MATCHES = 3  # and this many more, since the few points around a pebble can match by chance.


@dataclass(frozen=True, eq=False)
class KnownRatios:
    """The edge ratios that the strokes in one part of a large picture have shown."""

    shadow: Array
    """(3,): the log ratio of lit to shadow."""
    lookalikes: tuple[Array, ...] = ()
    """The (3,) log ratios of things that look like shadow, but have a lit stroke on them."""


def _halve(mask: Array) -> Array:
    """Reduce a mask from the working size to the half-size grid."""
    return mask[::REDUCTION, ::REDUCTION].copy()


def _to_working_size(mask: Array, photo: Photo) -> Array:
    return expand(mask.astype(np.float32), REDUCTION, photo.valid.shape) > 0.5


def _edge_ratios(photo: Photo, mask: Array) -> tuple[tuple[Array, Array], Array]:
    """Return the rows and columns of a half-size mask's edge, and the (N, 3) log ratios there."""
    colour = reduce(photo.colour, REDUCTION) * np.float32(BRIGHTENING)
    valid = _halve(erode(photo.valid, REDUCTION))
    (rows, columns), ratios, _ = measure_edges(colour, mask, valid)
    rows = np.clip(rows, 0, mask.shape[0] - 1)
    columns = np.clip(columns, 0, mask.shape[1] - 1)
    return (rows, columns), ratios


def median_edge_ratio(photo: Photo, mask: Array) -> Array | None:
    """Return the median log ratio across the edge of a mask.

    Parameters
    ----------
    photo : Photo
        The photo or the tile.
    mask : (h, w) bool
        Its dark regions, at the working size.

    Returns
    -------
    (3,) float32 or None
        The log ratio of outside to inside. None if there is no edge, or the inside is no darker.
    """
    _, ratios = _edge_ratios(photo, _halve(mask))
    if not len(ratios):
        return None
    ratio = np.median(ratios, axis=0)
    return ratio if ratio.mean() > 0 else None


def _dark_masks(photo: Photo, depth: float) -> Iterator[Array]:
    """Yield half-size masks of what may be shadows of a given depth, from narrow to wide."""
    grey = blur(reduce(photo.grey, REDUCTION), 1.0)
    log_grey = np.log(grey + np.float32(LOG_FLOOR / BRIGHTENING))
    for radius in SHADOW_RADII:
        # The black top-hat says how much darker each pixel is than the ground around it.
        square = np.ones((2 * radius + 1, 2 * radius + 1), np.uint8)
        yield cv2.morphologyEx(log_grey, cv2.MORPH_BLACKHAT, square) > RATIO_TOLERANCE * depth
    # A shadow that is wider than every square is found among the darkest pixels of all.
    yield log_grey < np.percentile(log_grey[::2, ::2], 2) + depth / 2


def ratio_under_lit_strokes(photo: Photo, strokes: Strokes, depth: float) -> Array | None:
    """Return the edge ratio of the dark region that the lit strokes lie on.

    Parameters
    ----------
    photo : Photo
        The photo or the tile.
    strokes : Strokes
        Its strokes, at the working size. A region that a shadow stroke touches is left out.
    depth : float
        The depth of the real shadows, in log units.

    Returns
    -------
    (3,) float32 or None
        The log ratio. None if the lit strokes lie on nothing dark enough to pass for a shadow.
    """
    lit = _halve(dilate(strokes.lit, 1))
    shadow = _halve(dilate(strokes.shadow, 1))
    for dark in _dark_masks(photo, depth):
        dark = dilate(erode(dark, 1), 1)
        under_lit = marked_regions(dark, regions_mostly_within(lit, dark)) & ~marked_regions(
            dark, shadow
        )
        ratio = median_edge_ratio(photo, _to_working_size(under_lit, photo))
        if ratio is not None and ratio.mean() > RATIO_TOLERANCE * depth:
            return ratio
    return None


def ratio_distance(ratios: Array, known: Array) -> Array:
    """Return how far some log ratios are from a known one, relative to its depth.

    Parameters
    ----------
    ratios : (N, 3) float array
        The log ratios to compare.
    known : (3,) float array
        The known log ratio. Its mean must be positive.

    Returns
    -------
    (N,) float array
        The distances. An error in tint counts twice as much as one in depth.
    """
    relative_depth = band_mean(ratios) / known.mean()
    depth_error = np.log(np.maximum(relative_depth, 1e-3))
    residual = ratios - relative_depth[:, None] * known
    tint_error = np.sqrt(band_mean(np.square(residual))) / known.mean()
    return np.asarray(np.hypot(depth_error, 2 * tint_error))


def _matching_regions(
    photo: Photo, mask: Array, wanted: Sequence[Array], unwanted: Sequence[Array]
) -> Array:
    """Return the regions of a half-size mask whose edge mostly has a wanted log ratio.

    A point does not count if it is closer to an unwanted ratio.
    """
    labels, areas = label_regions(dilate(mask, 1))
    pixels, ratios = _edge_ratios(photo, mask)
    distance = np.min([ratio_distance(ratios, ratio) for ratio in wanted], axis=0)
    matches = distance < RATIO_TOLERANCE
    for ratio in unwanted:
        matches &= distance < ratio_distance(ratios, ratio)
    match_counts = np.bincount(labels[pixels], matches, len(areas))
    edge_lengths = np.bincount(labels[pixels], minlength=len(areas))
    is_matching = match_counts > MIN_MATCHING_SHARE * edge_lengths + CHANCE_MATCHES
    return np.asarray(mask & is_matching.take(labels))


def find_by_edge_ratio(photo: Photo, known: KnownRatios) -> Array:
    """Find the dark regions that have the shadow's log ratio along their edge.

    Parameters
    ----------
    photo : Photo
        The photo or the tile.
    known : KnownRatios
        The log ratios of the shadow, and of what must not be taken for it.

    Returns
    -------
    (h, w) bool
        The shadows, at the working size.
    """
    valid = _halve(photo.valid)
    shadows = np.zeros_like(valid)
    for dark in _dark_masks(photo, known.shadow.mean()):
        candidates = dilate(erode(dark & valid, 1), 1)
        shadows |= _matching_regions(photo, candidates, [known.shadow], known.lookalikes)
    return _to_working_size(shadows, photo)


def find_lookalikes(photo: Photo, mask: Array, known: KnownRatios) -> Array:
    """Find the regions of a mask whose edge has the log ratio of something that is not shadow.

    Parameters
    ----------
    photo : Photo
        The photo or the tile.
    mask : (h, w) bool
        The detected shadows, at the working size.
    known : KnownRatios
        The known log ratios. There must be at least one lookalike.

    Returns
    -------
    (h, w) bool
        The regions of ``mask`` that are closer to a lookalike than to the shadow.
    """
    lookalikes = _matching_regions(photo, _halve(mask), known.lookalikes, [known.shadow])
    return marked_regions(mask, _to_working_size(erode(lookalikes, 1), photo))
