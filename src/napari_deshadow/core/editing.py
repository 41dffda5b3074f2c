"""Apply the user's own changes under either method: edits of the mask, sliders and retouching."""

from dataclasses import replace

import numpy as np

from .model.marks import Marks
from .model.photo import Photo
from .model.stages import DenseScale, Detection, Relighting, require_two_sides
from .numerics.morphology import distance_to
from .numerics.resampling import band_mean, resize_mask
from .rendering.noise import calm_noise
from .rendering.strength import soften
from .rendering.warmth import apply_warmth
from .types import Array


def edit_detection(
    photo: Photo, detection: Detection, edits: Marks[Array], auto: bool
) -> Detection:
    """Apply what the user painted into the mask and erased from it.

    Parameters
    ----------
    photo : Photo
        The working copy.
    detection : Detection
        The detector's output.
    edits : Marks
        Its ``added`` and ``removed`` are (h, w) bool arrays.
    auto : bool
        Whether the shadows were found without strokes. The edited mask may then be empty.

    Returns
    -------
    Detection
        The edited mask and matte. What was erased is spared, and hints under the edits are dropped.

    Raises
    ------
    DeshadowError
        If ``auto`` is False, and the edits leave no shadow or no lit ground.
    """
    assert edits.added is not None and edits.removed is not None
    mask = (detection.mask | edits.added) & ~edits.removed & photo.valid
    if not auto:
        require_two_sides(photo, mask)
    edited = edits.added | edits.removed
    hints = tuple(hint for hint in detection.hints if not edited[int(hint.row), int(hint.column)])

    matte = detection.matte
    spared = edits.removed
    if matte is not None:
        erased = detection.mask & ~mask
        if erased.any():
            # The penumbra of an erased shadow goes too: all that is nearer to it than to the mask.
            spared = spared | (distance_to(erased) < distance_to(mask))
        cleared = resize_mask(spared & ~mask, matte.shape)
        filled = resize_mask(mask & ~detection.mask, matte.shape)
        matte = np.where(filled, np.float32(1), matte * ~cleared)
    if detection.spared is not None:
        spared = spared | detection.spared
    return replace(detection, mask=mask, hints=hints, matte=matte, spared=spared & ~mask)


def apply_adjustments(
    dense: DenseScale,
    relighting: Relighting,
    retouching: Marks[Array],
    *,
    strength: float,
    warmth: float,
    noise_reduction: float,
) -> Relighting:
    """Add the three sliders and the retouching to a relighting. This is the last stage.

    Parameters
    ----------
    dense : DenseScale
        The scale from which the relighting was made.
    relighting : Relighting
        The method's result.
    retouching : Marks
        The touch-up and the area to restore, at the photo's full size.
    strength, warmth, noise_reduction : float
        As in `Parameters`.

    Returns
    -------
    Relighting
        The final relighting. Denoising and retouching take place when it is rendered.
    """
    adjusted = apply_warmth(soften(relighting, strength=strength), dense, warmth=warmth)
    if adjusted.offset is not None:
        # After colour correction, the relighting's scale also holds a change of contrast. So the
        # share of the light that is restored comes from the dense scale: 1 - scale ** strength.
        shade = 1 - band_mean(dense.scale[adjusted.box]) ** np.float32(strength)
        adjusted = replace(adjusted, shade=shade)
    denoised = calm_noise(adjusted, noise_reduction=noise_reduction)
    return replace(denoised, retouching=retouching)
