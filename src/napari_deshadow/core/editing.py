"""Apply what the user changes by hand: the paint on the mask, and the sliders."""

from dataclasses import replace

import numpy as np

from .model.marks import Marks
from .model.photo import Photo
from .model.stages import DenseScale, Detection, Relighting, require_two_sides
from .numerics.morphology import distance_to
from .numerics.resampling import band_mean, resize_mask
from .rendering.noise import calm_noise
from .rendering.strength import soften
from .rendering.warmth import warm
from .types import Array


def edit_detection(
    photo: Photo, detection: Detection, edits: Marks[Array], auto: bool
) -> Detection:
    """Apply what the user painted on the mask. With ``auto``, the mask may end up empty."""
    assert edits.added is not None and edits.removed is not None
    mask = (detection.mask | edits.added) & ~edits.removed & photo.valid
    if not auto:
        require_two_sides(photo, mask)
    painted = edits.added | edits.removed
    hints = tuple(h for h in detection.hints if not painted[int(h.row), int(h.column)])
    matte = detection.matte
    spared = edits.removed
    if matte is not None:
        erased = detection.mask & ~mask
        if erased.any():  # An erased shadow takes its penumbra with it.
            spared = spared | (distance_to(erased) < distance_to(mask))
        cleared = resize_mask(spared & ~mask, matte.shape)
        filled = resize_mask(mask & ~detection.mask, matte.shape)
        matte = np.where(filled, np.float32(1), matte * ~cleared)
    if detection.spared is not None:
        spared = spared | detection.spared
    return replace(detection, mask=mask, hints=hints, matte=matte, spared=spared & ~mask)


def apply_adjustments(
    dense: DenseScale,
    corrected: Relighting,
    retouching: Marks[Array],
    *,
    strength: float,
    warmth: float,
    noise_reduction: float,
) -> Relighting:
    """Apply the sliders and the retouching, which are the same under either method."""
    toned = warm(soften(corrected, strength=strength), dense, warmth=warmth)
    if toned.offset is not None:
        toned = replace(toned, shade=1 - band_mean(dense.scale[toned.box]) ** np.float32(strength))
    return replace(calm_noise(toned, noise_reduction=noise_reduction), retouching=retouching)
