"""Let one marked photo stand in for strokes on others, in which the shadow has moved."""

from dataclasses import dataclass, replace

import numpy as np

from ....errors import DeshadowError
from ....model.parameters import Parameters
from ....model.photo import Photo
from ....model.strokes import Strokes
from ....model.working_marks import WorkingMarks
from ....numerics.affinity import COLOURS, density, opponent
from ....numerics.morphology import dilate, distance_to, erode, label_regions
from ....numerics.resampling import band_mean, blur, reduce, resize_mask
from ....types import Array
from .likelihood import CHROMA, REDUCTION, STROKE_FAR, SURVEY, ColourFeatures
from .ratio_matching import TOLERANCE
from .regions import measure_edges

COLOUR_WIDTH, REACH = 0.07, 12.0  # lit ground counts most at its own place
DARKENED_WEIGHT = 0.5
UNCHANGED = 0.35  # of the shadow's depth
SURE_ODDS = 1.0
MIN_AREA = 30  # half-size pixels, as are all sizes here
MIN_EDGE_SHARE = 0.2  # of a region's edge
LOOKALIKE = 0.2  # of the shadow's own likeness to the examples
LIT_BAND = (6, 25)  # from the shadow


@dataclass(frozen=True, eq=False)
class ShadowColourModel:
    """What a marked photo teaches."""

    colour: Array
    """(h, w, 3): its half-size log colours."""
    mask: Array
    examples: tuple[Array, Array]
    """The features of shadow and of lit pixels."""
    step: Array
    level: float
    """Its bright level, as a share of white."""


def fit_colour_model(photo: Photo, mask: Array) -> ShadowColourModel:
    """Keep the colours of a photo's shadow, given its (h, w) mask at the working size."""
    palette = ColourFeatures.of(photo)
    mask = reduce(mask.astype(np.float32), REDUCTION) > 0.5
    _, steps, _ = measure_edges(reduce(photo.colour, REDUCTION), mask, palette.valid)
    if not len(steps):
        raise DeshadowError("The marked photo's shadow is too small to learn from.")
    sides = [
        erode(side, 3) if erode(side, 3).any() else side for side in (mask, ~mask & palette.valid)
    ]
    shadow, lit = (palette.examples(side, SURVEY) for side in sides)
    return ShadowColourModel(
        palette.colour, mask, (shadow, lit), np.median(steps, axis=0), photo.comparable_level
    )


def _odds(colour_model: ShadowColourModel, palette: ColourFeatures) -> Array:
    shadow, lit = colour_model.examples
    darkened = lit.copy()
    darkened[:COLOURS] -= (opponent(CHROMA) @ colour_model.step)[:, None]
    # Ground that looks as it did when lit is lit; ground that has darkened by the step is not.
    dark = density(
        palette.features, shadow, 0, STROKE_FAR, COLOUR_WIDTH, REACH
    ) + DARKENED_WEIGHT * density(palette.features, darkened, 1, STROKE_FAR, COLOUR_WIDTH, REACH)
    light = density(palette.features, lit, 1, STROKE_FAR, COLOUR_WIDTH, REACH)
    logits = np.log((dark + 1e-4) / (light + 1e-3)).reshape(palette.valid.shape)
    if palette.colour.shape == colour_model.colour.shape:
        change = blur(np.abs(palette.colour[..., 0] - colour_model.colour[..., 0]), 1.5)
        logits[(change < UNCHANGED * colour_model.step.mean()) & ~dilate(colour_model.mask, 3)] = (
            -2 * SURE_ODDS
        )
    return blur(np.clip(logits, -4, 4), 1.0)


def propagate_marks(colour_model: ShadowColourModel, photo: Photo) -> WorkingMarks:
    """Strokes for another photo: the hearts of its surest shadows, and the ground beside them."""
    colour = reduce(photo.colour, REDUCTION) * np.float32(
        photo.comparable_level / colour_model.level
    )
    palette = ColourFeatures.of_colour(colour, photo.valid)
    logits = _odds(colour_model, palette)
    candidates = dilate(erode(logits > 0, 1), 1) & palette.valid
    labels, areas = label_regions(candidates)
    at, steps, _ = measure_edges(colour, candidates, palette.valid)
    agrees = (
        np.sqrt(band_mean((steps - colour_model.step) ** 2)) < TOLERANCE * colour_model.step.mean()
    )
    share = np.bincount(labels[at], agrees, len(areas)) / (
        np.bincount(labels[at], minlength=len(areas)) + 1
    )
    accepted = (share > MIN_EDGE_SHARE) & (areas > MIN_AREA)
    if not accepted.any():
        raise DeshadowError("Found no shadow like the one in the marked photo.")
    found = accepted.take(labels)
    depth, away = distance_to(~found), distance_to(found)
    shadow = (
        found
        & (depth >= min(4, depth.max() / 2))
        & (logits >= min(SURE_ODDS, np.median(logits[found])))
    )
    # Dark objects that the lesson knows to be lit get a stroke too, wherever they are.
    likeness = density(
        palette.features, colour_model.examples[0], 0, 1, COLOUR_WIDTH, REACH
    ).reshape(logits.shape)
    lookalike = erode(likeness > LOOKALIKE * np.median(likeness[found]), 2)
    lit = (
        (away > LIT_BAND[0])
        & ((away < LIT_BAND[1]) | lookalike)
        & (logits < -SURE_ODDS)
        & palette.valid
    )
    strokes = Strokes(*(resize_mask(marks, photo.valid.shape) for marks in (lit, shadow)))
    if not (strokes.lit.any() and strokes.shadow.any()):
        raise DeshadowError("Found no shadow's edge like the one in the marked photo.")
    return WorkingMarks(strokes)


def propagation_parameters(parameters: Parameters) -> Parameters:
    """The settings for a lesson's strokes. They are so full that the network does no better."""
    return replace(parameters, detector="colour")
