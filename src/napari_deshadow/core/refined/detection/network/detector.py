"""Detect the shadow with the network, and turn its prediction into a mask, a matte and hints."""

import numpy as np

from ....model.photo import Photo
from ....model.stages import Detection, Hint, require_two_sides
from ....model.strokes import Strokes
from ....numerics.morphology import dilate, erode, label_regions, marked_regions
from ....numerics.resampling import resize, resize_mask
from ....types import Array
from ..hints import MAYBE_SHADOW, place_hints
from .constraints import CONFIDENT_LOGIT, FRINGE, drop_stroke_specks, enforce_strokes, spare_regions
from .features import ImageFeatures
from .regions import select_regions
from .self_prompting import self_prompt
from .stroke_checks import check_strokes

# An uncertain band that cannot hold a square of this radius, in pixels, is only a penumbra.
MIN_DOUBT_RADIUS = 4
MAYBE_LIT = "This may not be shadow. If it is not, draw a lit stroke here."


def _hints(ground: Photo, logits: Array, kept: Array, marked_only: bool) -> tuple[Hint, ...]:
    """Return hints on wide regions whose odds are nearly even, and on regions that were dropped."""
    is_uncertain = np.abs(logits) < CONFIDENT_LOGIT
    doubtful = dilate(erode(is_uncertain, MIN_DOUBT_RADIUS), MIN_DOUBT_RADIUS)
    doubtful |= (logits > 0) & ~kept
    doubtful &= resize_mask(ground.valid, logits.shape)

    height, width = ground.valid.shape
    pixel_size = (height / logits.shape[0], width / logits.shape[1])
    hints = place_hints(doubtful & kept, MAYBE_LIT, pixel_size)
    if not marked_only:
        hints += place_hints(doubtful & ~kept, MAYBE_SHADOW, pixel_size)
    return tuple(hints)


def detect_by_network(
    ground: Photo,
    strokes: Strokes,
    features: ImageFeatures,
    *,
    auto: bool,
    marked_only: bool,
) -> Detection:
    """Detect the shadows with the network.

    Parameters
    ----------
    ground : Photo
        The photo after text removal.
    strokes : Strokes
        The strokes, at the working size. They override the network where it contradicts them.
    features : ImageFeatures
        The encoders' features of ``ground``.
    auto : bool
        Whether to find shadows without strokes. Any strokes then only correct what is found, and
        the mask may be empty.
    marked_only : bool
        Whether to keep only the shadows that a shadow stroke touches.

    Returns
    -------
    Detection
        The mask at the working size, the matte on the decoder's grid, and hints for the user.

    Raises
    ------
    DeshadowError
        Without ``auto``, if the strokes are swapped, mark no shadow, or leave no lit ground.
    """
    working_shape = ground.valid.shape
    strokes = drop_stroke_specks(strokes)
    grid_strokes = features.resize_strokes(strokes)
    has_strokes = grid_strokes.lit.any() or grid_strokes.shadow.any()

    def select(logits: Array) -> Array:
        return select_regions(logits, grid_strokes, marked_only, features.has_shadow_elsewhere)

    prediction = features.decode(grid_strokes, auto) if has_strokes else features.without_strokes
    if not auto:
        check_strokes(ground, strokes, features, prediction)
    if not marked_only and select(prediction.logits).any():
        prediction = self_prompt(features, grid_strokes, prediction, auto)

    # Sparing a region needs the prediction without strokes, which costs a pass of the decoder.
    # Usually a single lit stroke is only a sample of the light, so that pass is skipped.
    _, lit_areas = label_regions(grid_strokes.lit)
    lit_stroke_count = len(lit_areas) - 1
    may_spare = auto or marked_only or lit_stroke_count > 1
    if may_spare and grid_strokes.lit.any():
        prediction = spare_regions(
            features.inputs, grid_strokes, prediction, features.without_strokes
        )
    if has_strokes:
        prediction = enforce_strokes(features.inputs, grid_strokes, prediction)

    # Enlarging the logits gives a smoother outline than enlarging the mask would.
    logits = prediction.logits
    kept = select(logits)
    dropped = (logits > 0) & ~kept
    mask = (resize(np.where(dropped, -logits, logits), working_shape) > 0) & ground.valid
    if not auto:
        require_two_sides(ground, mask)

    # The matte counts only where it is connected to the mask. That keeps a wide penumbra, and
    # removes faint noise elsewhere.
    matte = prediction.matte * (kept | ~dilate(dropped, FRINGE))
    matte *= marked_regions(matte > 0, kept)

    # The spared regions look like shadow, but must get no gain from the lighting network.
    spared = dropped
    if may_spare:
        spared = spared | (features.without_strokes.logits > 0)
    spared = spared & ~dilate(kept, 2)
    if not marked_only:
        # Only regions under a lit stroke are spared, because the others may be a penumbra.
        spared = marked_regions(spared, grid_strokes.lit)

    return Detection(
        mask,
        hints=_hints(ground, logits, kept, marked_only),
        detector="network",
        matte=matte * resize_mask(ground.valid, matte.shape),
        spared=resize_mask(spared, working_shape),
        context=prediction.context,
        strokes=strokes,
    )
