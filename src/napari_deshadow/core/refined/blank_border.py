"""Find a blank white or black border around a picture, and treat it as missing data.

Scans, mosaics and vignettes often have such a border, with no alpha band or no-data tag to mark it.
If it were left in, it would be taken for lit ground. A white border would also set the bright
level, so that the whole picture would look like a shadow.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..model.photo import Photo, divide_by_bright_level
from ..model.strokes import Strokes
from ..numerics.morphology import dilate, label_regions, nearest_index
from ..numerics.resampling import blur
from ..types import Array

BORDER_BLEND_WIDTH = 3  # The border blends into the picture over this many pixels.
FILL_SIGMA = 12.0  # The values that replace the border are blurred by this many pixels.


@dataclass(frozen=True)
class BorderRule:
    """What tells a blank border from overexposed paper or from a black shadow."""

    max_deviation: float = 0.025
    """A pixel is blank if it is this close to white or black, as a share of the brightest value.

    It is not 0, because JPEG compression leaves a blank area a little uneven.
    """
    max_median_deviation: float = 0.003
    """Half of the blank pixels must be this close."""
    min_perimeter_share: float = 0.3
    """The border must cover this share of the photo's outermost pixels."""
    min_picture_share: float = 0.2
    """The largest region inside the border must cover this share of the photo."""
    min_connected_share: float = 0.99
    """That region must also hold this share of all the pixels inside the border."""
    min_sharpness: float = 0.8
    """This share of the change at the border must happen within `BORDER_BLEND_WIDTH` pixels."""


BORDER = BorderRule()


def _ring(region: Array, distance: int) -> Array:
    """Return the ring, one pixel wide, that lies just beyond ``distance`` pixels from a region."""
    return np.asarray(dilate(region, distance + 1) & ~dilate(region, distance))


def _find_border(photo: Photo, blank_value: int) -> Array | None:
    """Return the (h, w) mask of the border with its rim, or None if there is no border.

    ``blank_value`` is 1 to look for a white border, and 0 for a black one.
    """
    brightest = float(photo.grey.max()) or 1.0
    perimeter = np.zeros(photo.valid.shape, bool)
    perimeter[[0, -1]] = True
    perimeter[:, [0, -1]] = True

    # This cheap test settles most photos.
    perimeter_deviation = np.abs(photo.grey[perimeter] / brightest - blank_value)
    if np.mean(perimeter_deviation < BORDER.max_deviation) < BORDER.min_perimeter_share:
        return None

    # A border has one value, and is connected to the photo's perimeter.
    deviation = np.abs(photo.bands / np.float32(brightest) - blank_value).max(axis=2)
    labels, areas = label_regions(deviation < BORDER.max_deviation)
    touches_perimeter = np.bincount(labels[perimeter], minlength=len(areas)) > 0
    touches_perimeter[0] = False
    blank = touches_perimeter.take(labels)
    if blank[perimeter].mean() < BORDER.min_perimeter_share:
        return None
    if np.median(deviation[blank]) > BORDER.max_median_deviation:
        return None

    # It encloses one picture. Overexposed paper encloses many small pieces of text.
    _, inner_areas = label_regions(~blank)
    if inner_areas.max() < BORDER.min_picture_share * blank.size:
        return None
    if inner_areas.max() < BORDER.min_connected_share * inner_areas.sum():
        return None

    # Its outline is sharp. Overexposed paper fades gradually into its shadow.
    border = dilate(blank, BORDER_BLEND_WIDTH)
    near = _ring(border, 0) & photo.valid
    far = _ring(border, 3 * BORDER_BLEND_WIDTH) & photo.valid
    if not (near.any() and far.any()):
        return None
    is_sharp = np.median(deviation[near]) >= BORDER.min_sharpness * np.median(deviation[far])
    return border if is_sharp else None


def exclude_blank_border(photo: Photo) -> Photo:
    """Return the photo with its blank border marked as missing data.

    Parameters
    ----------
    photo : Photo
        The photo and its working copy.

    Returns
    -------
    Photo
        A copy in which the border is not valid, and whose bright level is that of the picture
        inside. If there is no border, this is the same object as ``photo``.
    """
    for blank_value in (1, 0):
        border = _find_border(photo, blank_value)
        if border is None:
            continue
        bands = photo.bands[nearest_index(~border)]
        # Without the blur, the fill would stretch each dark mark on the outline into a long line.
        bands[border] = blur(bands, FILL_SIGMA)[border]
        bands, level = divide_by_bright_level(bands)
        return replace(photo, bands=bands, level=photo.level * level, valid=photo.valid & ~border)
    return photo


def keep_border_if_marked(photo: Photo, without_border: Photo, strokes: Strokes) -> Photo:
    """Choose whether the blank border is left out, given the user's strokes.

    Parameters
    ----------
    photo : Photo
        The whole photo.
    without_border : Photo
        The same photo, as `exclude_blank_border` returned it.
    strokes : Strokes
        The strokes, at the working size.

    Returns
    -------
    Photo
        ``photo`` if the lit or the shadow strokes lie mostly on the border, since that shows it to
        be real ground. Otherwise ``without_border``.
    """
    for painted in (strokes.lit, strokes.shadow):
        if 2 * np.count_nonzero(painted & without_border.valid) < np.count_nonzero(painted):
            return photo
    return without_border
