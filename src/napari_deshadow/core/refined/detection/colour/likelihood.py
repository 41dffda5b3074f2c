"""What the strokes say about every pixel's colour. Sizes are in pixels of the half-size grid."""

from dataclasses import dataclass

import cv2
import numpy as np

from ....model.photo import Photo
from ....model.strokes import Strokes, evenly, kept_apart
from ....numerics.affinity import COLOURS, cauchy_distance, density, opponent
from ....numerics.morphology import label_regions, mostly_within
from ....numerics.resampling import reduce
from ....types import Array

REDUCTION = 2
LOG_FLOOR = 0.098  # of the bright level
CHROMA = 2.9
STROKE_EXAMPLES = 80  # of each class
STROKE_WIDTH, STROKE_REACH, STROKE_FAR = 0.055, 82.0, 0.057
UNKNOWN, UNKNOWN_IS_LIT = 4.2e-07, 11.0  # a colour unlike every stroke has these odds of being lit

SURVEY = 256  # pixels of each class on which the strokes are checked against each other
SLIP_LENGTH = 13  # what a stroke may run over an edge; its colours get no support from so near
SLIP_ODDS = 1.9


@dataclass(frozen=True, eq=False)
class ColourFeatures:
    """The photo on the half-size grid."""

    colour: Array
    """(h, w, 3): brightness and two tints, in log units."""
    features: Array
    """(5, h * w): that colour, and the place."""
    valid: Array

    @classmethod
    def of(cls, photo: Photo) -> "ColourFeatures":
        """Reduce a photo's working copy."""
        return cls.of_colour(reduce(photo.colour, REDUCTION), photo.valid)

    @classmethod
    def of_colour(cls, colour: Array, valid: Array) -> "ColourFeatures":
        """From (h, w, 3) half-size colours and the working copy's valid pixels."""
        fine = cv2.transform(np.log(colour + LOG_FLOOR), opponent(CHROMA))
        planes = [*cv2.split(fine), *np.indices(fine.shape[:2], np.float32)]
        valid = valid[::REDUCTION, ::REDUCTION]
        return cls(fine, np.stack(planes).reshape(len(planes), -1), valid)

    def examples(self, where: Array, count: int) -> Array:
        """(5, count): the features of pixels spread evenly over a mask."""
        return self.features[:, evenly(np.flatnonzero(where), count)]


def halve_strokes(strokes: Strokes) -> Strokes:
    """Strokes on the half-size grid."""
    lit, shadow = (
        reduce(m.view(np.uint8) * np.uint8(4), REDUCTION) for m in (strokes.lit, strokes.shadow)
    )
    lit, shadow = (cover >= min(2, cover.max()) for cover in (lit, shadow))
    return kept_apart(lit, shadow)


def _likeness(first: Array, second: Array) -> Array:
    unlike = cauchy_distance(first[:COLOURS].T, second[:COLOURS].T, np.sqrt(3) * STROKE_WIDTH)
    return np.asarray(1 / (unlike * unlike * unlike))


def _without_slips(palette: ColourFeatures, own: Array, other: Array, sign: int) -> Array:
    """Drop the short parts of one class of strokes that slipped over an edge."""
    labels, areas = label_regions(own)
    pixels = np.flatnonzero(own)
    index = evenly(pixels, SURVEY)
    mine, theirs, stroke = (
        palette.features[:, index],
        palette.examples(other, SURVEY),
        labels.take(index),
    )
    alike, against = _likeness(mine, mine), _likeness(mine, theirs).mean(axis=1)
    apart = cauchy_distance(mine[COLOURS:].T, mine[COLOURS:].T)
    distant = apart > SLIP_LENGTH**2
    support = (alike * distant).sum(axis=1) / np.maximum(distant.sum(axis=1), 1)
    typical = np.array(
        [np.median(mine[0, stroke == s]) if (stroke == s).any() else 0 for s in range(len(areas))]
    )
    slipped = (
        (against > SLIP_ODDS * support)
        & (sign * (mine[0] - typical[stroke]) > 0.1)
        & distant.any(axis=1)
    )
    if not slipped.any():
        return own
    nearest = cauchy_distance(palette.features[COLOURS:, pixels].T, mine[COLOURS:].T).argmin(axis=1)
    slips = np.zeros_like(own)
    slips.flat[pixels[slipped[nearest]]] = True
    return np.asarray((own & ~slips) | mostly_within(own, slips))


def drop_slips(palette: ColourFeatures, strokes: Strokes) -> Strokes:
    """Half-size strokes without their slips."""
    lit = _without_slips(palette, strokes.lit, strokes.shadow, -1)
    shadow = _without_slips(palette, strokes.shadow, strokes.lit, 1)
    return Strokes(lit, shadow)


def stroke_logits(palette: ColourFeatures, strokes: Strokes) -> Array:
    """(h, w): the log odds of shadow, from the colours under the strokes, near ones first."""
    densities = []
    for marks in (strokes.shadow, strokes.lit):
        labels, areas = label_regions(marks)
        index = np.flatnonzero(labels)
        # A short stroke on a new material must be heard beside a long one.
        voice = 1 / np.sqrt(areas[labels.take(index)])
        order = np.argsort(labels.take(index), kind="stable")
        picks = np.searchsorted(
            np.cumsum(voice[order]) / voice.sum(),
            (np.arange(STROKE_EXAMPLES) + 0.5) / STROKE_EXAMPLES,
        )
        examples, weight = palette.features[:, index[order][picks]], 1 / STROKE_EXAMPLES
        found = density(
            palette.features, examples, weight, weight * STROKE_FAR, STROKE_WIDTH, STROKE_REACH
        )
        densities.append(found)
    shadow, lit = (
        densities[0] + np.float32(UNKNOWN),
        densities[1] + np.float32(UNKNOWN * UNKNOWN_IS_LIT),
    )
    return np.asarray(np.log(shadow / lit).reshape(palette.valid.shape))
