"""Choose the tiles' scale from the shadows' width, and keep the thickest for a coarser one."""

import cv2
import numpy as np

from ..model.photo import Photo
from ..model.stages import Detection
from ..numerics.morphology import distance_to, erode
from ..numerics.resampling import band_mean, blur, reduce, resize
from ..refined.detection.colour.ratio_matching import KnownSteps
from ..types import Array, Box
from .grid import smoothstep

SCALES = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
"""Pixels along one working pixel. The steps are wide, so a stroke seldom changes the choice."""
MIN_ZOOM = 1.9  # Tiles must be this many times finer than a working copy to be worth their time.
BEST_WIDTH = 16.0  # The detector does best on real shadows of about this mean width.
THICK = 112  # A tile may see too little light around a shadow that holds a disc of this radius.
HANDOVER = (48, 112)  # The coarser result fades out between these distances from such a shadow.
PENUMBRA = 0.15  # of the matte
DETAIL_ZOOM = 3  # Detail is looked for this many times finer than the working copy.
DIPS = (0.1, 0.4)  # the range of the least dip in log brightness that may be a shadow


def area_and_outline(mask: Array) -> Array:
    """Return the number of pixels in a mask, and the number on its outline, as a (2,) array."""
    return np.array([np.count_nonzero(mask), np.count_nonzero(mask & ~erode(mask, 1))], float)


def mean_width(sizes: Array) -> float:
    """Return twice the area over the outline: a stripe's width, and about a disc's radius."""
    return float(2 * sizes[0] / max(sizes[1], 1))


def scale_for(width: float) -> float:
    """Return the scale at which shadows of a mean width, in pixels, come nearest to the best."""
    return min(SCALES, key=lambda scale: abs(np.log(max(width, 1) / scale / BEST_WIDTH)))


def thick_weight(detection: Detection, zoom: float) -> Array:
    """Return the (h, w) weight that a result keeps against tiles ``zoom`` times finer.

    It is 1 on and around the shadows that are too thick for those tiles, and 0 away from them.
    """
    shaded = detection.mask
    if detection.matte is not None:
        shaded = shaded | (resize(detection.matte, shaded.shape) > PENUMBRA)
    cores = distance_to(~shaded) * zoom >= THICK
    if not cores.any():
        return np.zeros(shaded.shape, np.float32)
    near, far = HANDOVER
    return smoothstep((far + THICK - distance_to(cores) * zoom) / (far - near))


def may_hold_shadow(
    photo: Photo, radius: float, steps: KnownSteps | None, bright: float = 0.0
) -> bool:
    """Tell quickly whether any dark place has room for a disc, and so is worth the detector.

    Parameters
    ----------
    photo : Photo
    radius : float
        In working pixels.
    steps : KnownSteps or None
        Places that are much fainter than a marked shadow are passed over.
    bright : float
        The level of lit ground elsewhere, in the units of ``photo.level``. A tile that lies
        wholly in a shadow shows no light of its own.
    """
    logs = np.log(blur(reduce(photo.grey, 2), 1.0) + np.float32(0.02))
    lit = max(np.log(max(bright, 0) / photo.level + 0.02), np.percentile(logs, 95))
    dip = np.clip(0.45 * steps.shadow.mean() if steps else 0, *DIPS)
    dark = (logs < lit - dip) & photo.valid[::2, ::2]
    return bool(2 * distance_to(~dark).max() >= radius)


def has_detail(photo: Photo, box: Box) -> bool:
    """Tell whether a box of a photo shows more than the working copy. An enlargement does not.

    In texture and at sharp edges, neighbouring pixels differ about as much at any size.
    """
    step = max(int(photo.reduction / DETAIL_ZOOM), 1)
    zoom = min(DETAIL_ZOOM, photo.reduction)
    grey = band_mean(photo.light(tuple(slice(span.start, span.stop, step) for span in box)))
    roughness = []
    for reduction in (photo.reduction / zoom, photo.reduction):
        shape = tuple(max(round(side * step / reduction), 3) for side in grey.shape)
        roughness.append(cv2.norm(cv2.Laplacian(resize(grey, shape), -1)) / np.prod(shape) ** 0.5)
    return bool(zoom * roughness[0] > roughness[1])
