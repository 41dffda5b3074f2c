"""Estimate each pixel's odds of being shadow, from the colours under the strokes.

The likelihood of each class is a kernel density estimate over colour and position, from pixels
that are sampled under its strokes. Lengths are in pixels of the half-size grid.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ....model.strokes import Strokes, subsample_evenly, without_overlap
from ....numerics.affinity import COLOUR_FEATURES, cauchy_distance, kernel_density, opponent_matrix
from ....numerics.morphology import label_regions, regions_mostly_within
from ....numerics.resampling import reduce
from ....types import Array

REDUCTION = 2  # Detection by colour works on a grid this many times coarser than the working copy.
LOG_FLOOR = 0.098  # This share of the bright level is added before a logarithm, to damp dark noise.
TINT_WEIGHT = 2.9  # The weight of the two tints in a colour distance, against the brightness.
CLASS_SAMPLES = 256  # The number of pixels that represent all the lit ground, or all the shadow.

SLIP_LENGTH = 13  # A stroke may slip over the shadow's edge by about this many pixels.
SLIP_ODDS = 1.9  # A slipped pixel is this many times more like the other class than like its own.


@dataclass(frozen=True)
class StrokeKernel:
    """The kernel density estimate of the colours under one class of strokes."""

    samples: int = 80
    """The number of pixels that are sampled from the strokes."""
    colour_width: float = 0.055
    """The kernel's width in colour, in log units."""
    reach: float = 82.0
    """The kernel's width in position, in pixels."""
    far_weight: float = 0.057
    """The weight that a sample keeps at any distance, as a share of its weight nearby."""
    background: float = 4.2e-07
    """The likelihood of shadow for a colour that is unlike every stroke."""
    background_lit_odds: float = 11.0
    """Such a colour is this many times more likely to be lit."""


KERNEL = StrokeKernel()


@dataclass(frozen=True, eq=False)
class ColourFeatures:
    """The colour and the position of each pixel of the half-size grid, whose size is (h, w)."""

    colour: Array
    """(h, w, 3): brightness and two tints, in log units."""
    vectors: Array
    """(5, h * w): those three values, then the row and the column."""
    valid: Array
    """(h, w) bool: the pixels that hold data."""

    @classmethod
    def from_colour(cls, colour: Array, valid: Array) -> "ColourFeatures":
        """Return the features of (h, w, 3) half-size colours. ``valid`` has the working size."""
        log_colour = cv2.transform(np.log(colour + LOG_FLOOR), opponent_matrix(TINT_WEIGHT))
        planes = [*cv2.split(log_colour), *np.indices(log_colour.shape[:2], np.float32)]
        vectors = np.stack(planes).reshape(len(planes), -1)
        return cls(log_colour, vectors, valid[::REDUCTION, ::REDUCTION])

    def sample(self, mask: Array) -> Array:
        """Return the (5, K) vectors of up to `CLASS_SAMPLES` pixels, spread evenly over a mask."""
        return self.vectors[:, subsample_evenly(np.flatnonzero(mask), CLASS_SAMPLES)]


def _halve(painted: Array) -> Array:
    """Return the half-size pixels that are at least half painted, or else those painted most."""
    quarters = reduce(painted.view(np.uint8) * np.uint8(4), REDUCTION)
    return np.asarray(quarters >= min(2, quarters.max()))


def halve_strokes(strokes: Strokes) -> Strokes:
    """Reduce strokes from the working size to the half-size grid."""
    return without_overlap(_halve(strokes.lit), _halve(strokes.shadow))


def _colour_similarity(first: Array, second: Array) -> Array:
    """Return the (N, M) colour kernel of `kernel_density` between (5, N) and (5, M) vectors."""
    scale = np.sqrt(3) * KERNEL.colour_width
    distance = cauchy_distance(first[:COLOUR_FEATURES].T, second[:COLOUR_FEATURES].T, scale)
    return np.asarray(1 / (distance * distance * distance))


def _without_slips(features: ColourFeatures, painted: Array, opposite: Array, sign: int) -> Array:
    """Return one class of strokes without the parts that slipped over the shadow's edge.

    ``opposite`` holds the strokes of the other class. ``sign`` is 1 for shadow strokes, whose slips
    are brighter than the rest of the stroke, and -1 for lit strokes, whose slips are darker.
    """
    labels, _ = label_regions(painted)
    pixels = np.flatnonzero(painted)
    sampled = subsample_evenly(pixels, CLASS_SAMPLES)
    samples = features.vectors[:, sampled]
    positions = samples[COLOUR_FEATURES:].T

    # Only distant samples of the same class support a colour, or a slip would support itself.
    is_distant = cauchy_distance(positions, positions) > SLIP_LENGTH**2
    similarity = _colour_similarity(samples, samples)
    support = (similarity * is_distant).sum(axis=1) / np.maximum(is_distant.sum(axis=1), 1)
    opposition = _colour_similarity(samples, features.sample(opposite)).mean(axis=1)

    brightness = samples[0]
    stroke_of_sample = labels.take(sampled)
    stroke_brightness = np.zeros(len(sampled))
    for label in np.unique(stroke_of_sample):
        in_stroke = stroke_of_sample == label
        stroke_brightness[in_stroke] = np.median(brightness[in_stroke])

    stands_out = sign * (brightness - stroke_brightness) > 0.1
    has_slipped = (opposition > SLIP_ODDS * support) & stands_out & is_distant.any(axis=1)
    if not has_slipped.any():
        return painted

    # Each painted pixel follows its nearest sample.
    nearest = cauchy_distance(features.vectors[COLOUR_FEATURES:, pixels].T, positions).argmin(
        axis=1
    )
    slips = np.zeros_like(painted)
    slips.flat[pixels[has_slipped[nearest]]] = True
    # A stroke that would lose most of its pixels was drawn there on purpose.
    return np.asarray((painted & ~slips) | regions_mostly_within(painted, slips))


def drop_slips(features: ColourFeatures, strokes: Strokes) -> Strokes:
    """Remove the short parts of strokes that ran over the shadow's edge by accident.

    Such a part has the colour of the other class, and would spoil the colour model of its own.

    Parameters
    ----------
    features : ColourFeatures
        The photo on the half-size grid.
    strokes : Strokes
        The strokes on that grid. Neither class may be empty.

    Returns
    -------
    Strokes
        The strokes without those parts. Each stroke keeps at least half of its pixels.
    """
    lit = _without_slips(features, strokes.lit, strokes.shadow, -1)
    shadow = _without_slips(features, strokes.shadow, strokes.lit, 1)
    return Strokes(lit, shadow)


def _likelihood(features: ColourFeatures, painted: Array) -> Array:
    """Return the (h * w,) likelihood of each pixel under one class of strokes."""
    labels, areas = label_regions(painted)
    pixels = np.flatnonzero(labels)
    stroke_of_pixel = labels.take(pixels)
    order = np.argsort(stroke_of_pixel, kind="stable")

    # Each stroke gets samples in proportion to the square root of its area, so that a short stroke
    # on a new material still counts beside a long one. They are drawn at even quantiles.
    pixel_weights = 1 / np.sqrt(areas[stroke_of_pixel])
    cumulative = np.cumsum(pixel_weights[order]) / pixel_weights.sum()
    quantiles = (np.arange(KERNEL.samples) + 0.5) / KERNEL.samples
    sampled = pixels[order][np.searchsorted(cumulative, quantiles)]

    samples = features.vectors[:, sampled]
    near_weight = 1 / KERNEL.samples
    far_weight = near_weight * KERNEL.far_weight
    return kernel_density(
        features.vectors, samples, near_weight, far_weight, KERNEL.colour_width, KERNEL.reach
    )


def stroke_logits(features: ColourFeatures, strokes: Strokes) -> Array:
    """Return the log odds that each pixel is shadow, judged by its colour.

    Parameters
    ----------
    features : ColourFeatures
        The photo on the half-size grid.
    strokes : Strokes
        The strokes on that grid. Those near a pixel count more than distant ones.

    Returns
    -------
    (h, w) float32
        The logits, which are positive where shadow is more likely than light.
    """
    lit_background = KERNEL.background * KERNEL.background_lit_odds
    shadow = _likelihood(features, strokes.shadow) + np.float32(KERNEL.background)
    lit = _likelihood(features, strokes.lit) + np.float32(lit_background)
    return np.asarray(np.log(shadow / lit).reshape(features.valid.shape))
