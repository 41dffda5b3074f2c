"""Propagate the marks of an example frame to other frames, in which the shadow has moved.

The example frame gives the colours of its shadow and of its lit ground, and the log ratio across
the shadow's edge. In another frame, strokes are then drawn on the regions that match both, and
on the lit ground beside them. Lengths and areas are in pixels of the half-size grid.
"""

from dataclasses import dataclass, replace

import numpy as np

from ....errors import DeshadowError
from ....model.parameters import Parameters
from ....model.photo import Photo
from ....model.strokes import Strokes
from ....model.working_marks import WorkingMarks
from ....numerics.affinity import COLOUR_FEATURES, kernel_density, opponent_matrix
from ....numerics.morphology import dilate, distance_to, erode, label_regions
from ....numerics.resampling import band_mean, blur, reduce, resize_mask
from ....types import Array
from .likelihood import KERNEL, REDUCTION, TINT_WEIGHT, ColourFeatures
from .ratio_matching import RATIO_TOLERANCE
from .regions import measure_edges


@dataclass(frozen=True)
class PropagationRule:
    """How the shadow is recognised in another frame, and where the strokes are drawn."""

    colour_width: float = 0.07
    """The width in colour of the density kernel, in log units."""
    reach: float = 12.0
    """Its width in position, in pixels. It is short, since the camera usually stays in place."""
    darkened_weight: float = 0.5
    """The weight of lit samples that are darkened by the edge ratio, against real shadow."""
    max_unchanged: float = 0.35
    """Lit ground is still lit if it has changed by less than this share of the shadow's depth."""
    confident_logit: float = 1.0
    """Strokes are drawn where the logits have at least this size."""
    min_area: int = 30
    """A smaller region, in pixels, is not taken for the shadow."""
    min_edge_share: float = 0.2
    """This share of a region's edge must have the example's log ratio."""
    lookalike_share: float = 0.2
    """Ground looks like shadow if it has this share of the shadow's similarity to the samples."""
    lit_band: tuple[int, int] = (6, 25)
    """The lit stroke lies between these distances from the shadow, in pixels."""


PROPAGATION = PropagationRule()


@dataclass(frozen=True, eq=False)
class ShadowColourModel:
    """The colours of an example frame, by which its shadow is found in other frames."""

    colour: Array
    """(h, w, 3): the half-size frame, as brightness and two tints in log units."""
    mask: Array
    """(h, w) bool: its shadow."""
    shadow_samples: Array
    """(5, K): the feature vectors of some pixels in the shadow."""
    lit_samples: Array
    """(5, K): those of some lit pixels."""
    edge_ratio: Array
    """(3,): the median log ratio of lit to shadow across the edge."""
    level: float
    """The frame's `Photo.comparable_level`."""


def _interior(mask: Array) -> Array:
    """Return a mask without the pixels near its edge, or all of it if nothing would be left."""
    interior = erode(mask, 3)
    return interior if interior.any() else mask


def fit_colour_model(photo: Photo, mask: Array) -> ShadowColourModel:
    """Learn the colours of the shadow and of the lit ground in an example frame.

    Parameters
    ----------
    photo : Photo
        The example frame.
    mask : (h, w) bool
        Its shadow, at the working size.

    Returns
    -------
    ShadowColourModel
        The model that `propagate_marks` takes.

    Raises
    ------
    DeshadowError
        If the shadow is too small to have an edge on the half-size grid.
    """
    colour = reduce(photo.colour, REDUCTION)
    features = ColourFeatures.from_colour(colour, photo.valid)
    mask = reduce(mask.astype(np.float32), REDUCTION) > 0.5
    _, ratios, _ = measure_edges(colour, mask, features.valid)
    if not len(ratios):
        raise DeshadowError("The marked photo's shadow is too small to learn from.")
    return ShadowColourModel(
        colour=features.colour,
        mask=mask,
        shadow_samples=features.sample(_interior(mask)),
        lit_samples=features.sample(_interior(~mask & features.valid)),
        edge_ratio=np.median(ratios, axis=0),
        level=photo.comparable_level,
    )


def _density(features: ColourFeatures, samples: Array, *, near: float, far: float) -> Array:
    """Return the (h, w) density of samples that weigh ``far`` anywhere and ``near`` more nearby."""
    values = kernel_density(
        features.vectors, samples, near, far, PROPAGATION.colour_width, PROPAGATION.reach
    )
    return values.reshape(features.valid.shape)


def _shadow_logits(model: ShadowColourModel, features: ColourFeatures) -> Array:
    """Return the (h, w) log odds that each pixel of another frame is shadow."""
    darkened_samples = model.lit_samples.copy()
    darkened_samples[:COLOUR_FEATURES] -= (opponent_matrix(TINT_WEIGHT) @ model.edge_ratio)[:, None]

    # The shadow moves, so its colours count equally everywhere. The ground stays, so its colours
    # count most in their own place: as they were for light, and darkened for shadow.
    shadow = _density(features, model.shadow_samples, near=0, far=KERNEL.far_weight)
    darkened = _density(features, darkened_samples, near=1, far=KERNEL.far_weight)
    lit = _density(features, model.lit_samples, near=1, far=KERNEL.far_weight)
    logits = np.log((shadow + PROPAGATION.darkened_weight * darkened + 1e-4) / (lit + 1e-3))

    # Ground that was lit and has not changed is still lit, even if it has the shadow's colour.
    if features.colour.shape == model.colour.shape:
        change = blur(np.abs(features.colour[..., 0] - model.colour[..., 0]), 1.5)
        is_unchanged = change < PROPAGATION.max_unchanged * model.edge_ratio.mean()
        logits[is_unchanged & ~dilate(model.mask, 3)] = -2 * PROPAGATION.confident_logit
    return blur(np.clip(logits, -4, 4), 1.0)


def _matching_regions(
    model: ShadowColourModel, colour: Array, candidates: Array, valid: Array
) -> Array:
    """Return the candidate regions that have the example's log ratio on enough of their edge."""
    labels, areas = label_regions(candidates)
    pixels, ratios, _ = measure_edges(colour, candidates, valid)
    error = np.sqrt(band_mean((ratios - model.edge_ratio) ** 2))
    matches = error < RATIO_TOLERANCE * model.edge_ratio.mean()
    edge_lengths = np.bincount(labels[pixels], minlength=len(areas)) + 1
    matching_share = np.bincount(labels[pixels], matches, len(areas)) / edge_lengths
    is_shadow = (matching_share > PROPAGATION.min_edge_share) & (areas > PROPAGATION.min_area)
    return np.asarray(is_shadow.take(labels))


def propagate_marks(colour_model: ShadowColourModel, photo: Photo) -> WorkingMarks:
    """Draw the strokes for another frame, from the colours of an example frame.

    Parameters
    ----------
    colour_model : ShadowColourModel
        The example frame's colours, from `fit_colour_model`.
    photo : Photo
        The other frame. It need not have the same size.

    Returns
    -------
    WorkingMarks
        Shadow strokes that fill the inner parts of the shadows, and lit strokes around them.

    Raises
    ------
    DeshadowError
        If the frame has no shadow like the example's, or no lit ground beside one.
    """
    # Each frame has its own bright level, so this one is brought to the example's units.
    level_ratio = np.float32(photo.comparable_level / colour_model.level)
    colour = reduce(photo.colour, REDUCTION) * level_ratio
    features = ColourFeatures.from_colour(colour, photo.valid)
    logits = _shadow_logits(colour_model, features)
    candidates = dilate(erode(logits > 0, 1), 1) & features.valid
    mask = _matching_regions(colour_model, colour, candidates, features.valid)
    if not mask.any():
        raise DeshadowError("Found no shadow like the one in the marked photo.")

    # Both thresholds are lowered for a thin or a faint shadow, so that it still gets a stroke.
    distance_inside = distance_to(~mask)
    is_inner = distance_inside >= min(4, distance_inside.max() / 2)
    is_confident = logits >= min(PROPAGATION.confident_logit, np.median(logits[mask]))
    shadow = mask & is_inner & is_confident

    # The lit stroke is a band around the shadow. It also covers distant lit ground that has the
    # shadow's colour, such as a stain, which the detector would otherwise relight.
    similarity = _density(features, colour_model.shadow_samples, near=0, far=1)
    lookalikes = erode(similarity > PROPAGATION.lookalike_share * np.median(similarity[mask]), 2)
    distance = distance_to(mask)
    nearest, furthest = PROPAGATION.lit_band
    lit = (distance > nearest) & ((distance < furthest) | lookalikes)
    lit &= (logits < -PROPAGATION.confident_logit) & features.valid

    strokes = Strokes(resize_mask(lit, photo.valid.shape), resize_mask(shadow, photo.valid.shape))
    if not (strokes.lit.any() and strokes.shadow.any()):
        raise DeshadowError("Found no shadow's edge like the one in the marked photo.")
    return WorkingMarks(strokes)


def propagation_parameters(parameters: Parameters) -> Parameters:
    """Return the parameters for a frame whose strokes were propagated.

    They choose detection by colour. The strokes cover so much that the network does no better.
    """
    return replace(parameters, detector="colour")
