"""Choose the tile scale from the width of the shadows, and test cheaply whether tiles can help.

A shadow that is too thick for a tile to see the light around it stays with a coarser run.
"""

import cv2
import numpy as np

from ..model.photo import Photo
from ..model.stages import Detection
from ..numerics.morphology import distance_to, erode
from ..numerics.resampling import band_mean, blur, reduce, resize
from ..refined.detection.colour.ratio_matching import KnownRatios
from ..types import Array, Box
from .grid import smoothstep

TILE_SCALES = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
"""The tile scales to choose from. They lie far apart, so a new stroke seldom changes the choice."""
MIN_ZOOM = 1.9  # Tiles must be this many times finer than a working copy to be worth their time.
BEST_WIDTH = 16.0  # The detector does best on shadows of about this mean width, in working pixels.

# These two are in the working pixels of the finer tiles.
THICK_RADIUS = (
    112  # A tile may see too little light around a shadow that holds a disc of this radius.
)
FADE_DISTANCES = (48, 112)  # The coarser result fades out between these distances from that disc.

MIN_PENUMBRA_MATTE = 0.15  # Where the matte is above this, a pixel counts as part of the shadow.
DETAIL_ZOOM = 3  # Detail is looked for at this many times the resolution of the working copy.
MIN_DIP_RANGE = (0.1, 0.4)  # Limits of the least drop in log brightness that may be a shadow.
MIN_DIP_SHARE = 0.45  # Within those limits, that drop is this share of a marked shadow's log ratio.


def area_and_outline(mask: Array) -> Array:
    """Return the number of pixels in a mask, and the number on its outline, as a (2,) array."""
    return np.array([np.count_nonzero(mask), np.count_nonzero(mask & ~erode(mask, 1))], float)


def mean_width(sizes: Array) -> float:
    """Return ``2 * area / outline`` from `area_and_outline`, or from a sum of its results.

    This is the width of a stripe, and about the radius of a disc.
    """
    area, outline = sizes
    return float(2 * area / max(outline, 1))


def tile_scale_for_width(width: float) -> float:
    """Return the tile scale that brings a mean width, in the picture's pixels, nearest the best."""
    return min(
        TILE_SCALES, key=lambda tile_scale: abs(np.log(max(width, 1) / tile_scale / BEST_WIDTH))
    )


def thick_shadow_weight(detection: Detection, zoom: float) -> Array:
    """Return the blend weight that a coarse run keeps, because its shadows are too thick for tiles.

    Parameters
    ----------
    detection : Detection
        The output of the coarse run.
    zoom : float
        How many times finer the tiles are.

    Returns
    -------
    (h, w) float32 array
        It is 1 on and around the thick shadows, and falls smoothly to 0 away from them.
    """
    shaded = detection.mask
    if detection.matte is not None:
        shaded = shaded | (resize(detection.matte, shaded.shape) > MIN_PENUMBRA_MATTE)
    disc_centres = distance_to(~shaded) * zoom >= THICK_RADIUS
    if not disc_centres.any():
        return np.zeros(shaded.shape, np.float32)
    near, far = FADE_DISTANCES
    return smoothstep((far + THICK_RADIUS - distance_to(disc_centres) * zoom) / (far - near))


def may_hold_shadow(
    photo: Photo, radius: float, known_ratios: KnownRatios | None, lit_level: float = 0.0
) -> bool:
    """Tell quickly whether a tile has a dark region large enough to be worth running the detector.

    Parameters
    ----------
    photo : Photo
        The tile.
    radius : float
        The region must hold a disc of this radius, in working pixels.
    known_ratios : KnownRatios or None
        The edge ratio of a marked shadow. Regions that are much fainter do not count.
    lit_level : float
        The brightness of lit ground elsewhere, in the units of ``photo.level``. It is needed
        because a tile that lies wholly in a shadow shows no light of its own.
    """
    # The test runs at half the working size.
    log_grey = np.log(blur(reduce(photo.grey, 2), 1.0) + np.float32(0.02))
    log_lit = max(np.log(max(lit_level, 0) / photo.level + 0.02), np.percentile(log_grey, 95))
    expected_dip = MIN_DIP_SHARE * known_ratios.shadow.mean() if known_ratios else 0
    min_dip = np.clip(expected_dip, *MIN_DIP_RANGE)
    dark = (log_grey < log_lit - min_dip) & photo.valid[::2, ::2]
    return bool(2 * distance_to(~dark).max() >= radius)


def has_detail(photo: Photo, box: Box) -> bool:
    """Tell whether a box of a photo shows more detail than the working copy does.

    The test compares the root mean square of the Laplacian at two resolutions. In real texture and
    at sharp edges it is about the same at both. In an enlarged photo it falls at least in
    proportion to the zoom.
    """
    stride = max(int(photo.reduction / DETAIL_ZOOM), 1)
    zoom = min(DETAIL_ZOOM, photo.reduction)
    grey = band_mean(photo.light(tuple(slice(span.start, span.stop, stride) for span in box)))

    def roughness(pixel_size: float) -> float:
        shape = tuple(max(round(side * stride / pixel_size), 3) for side in grey.shape)
        return cv2.norm(cv2.Laplacian(resize(grey, shape), -1)) / np.prod(shape) ** 0.5

    return bool(zoom * roughness(photo.reduction / zoom) > roughness(photo.reduction))
