"""Remove the text from a photo of a page, so that ink is not mistaken for shadow or texture.

A grey-scale morphological closing fills every thin dark mark with the paper around it. The closed
picture replaces the photo only on the ink, and only if the photo has enough letters to be a page.
"""

from dataclasses import dataclass, fields

import cv2
import numpy as np

from ..model.photo import Photo
from ..numerics.morphology import label_regions
from ..numerics.resampling import apply_in_band_groups, blur, repeat_bands
from ..types import Array
from .detection.network.inputs import LOG_FLOOR


@dataclass(frozen=True)
class TextRule:
    """What tells text on paper from other thin dark marks."""

    max_ink_width: int = 7
    """The width of the widest line that is removed, in pixels."""
    min_ink_depth: float = 0.27
    """Ink is at least this much darker than the paper around it, in log units."""
    max_blank_depth: float = 0.037
    """A pixel that is darker than the paper by less than this, in log units, is blank."""
    neighbourhood_sigma: float = 12.0
    """The two shares below are averaged with a Gaussian of this many pixels."""
    min_blank_share: float = 0.35
    """Where a smaller share of the pixels is blank, the marks are texture."""
    min_ink_share: float = 0.05
    """Where a smaller share of the pixels is ink, the marks may be the shadows of twigs."""
    letter_area: tuple[int, int] = (10, 400)
    """The smallest and the largest area of a letter, in pixels."""
    letter_count: tuple[int, int] = (240, 340)
    """Removal fades in between these numbers of letters. With fewer, the photo is not a page."""


TEXT = TextRule()


@dataclass(frozen=True, eq=False)
class Page(Photo):
    """A photo whose `bands` have had their text removed."""

    printed: Array
    """(h, w, B) float32: the bands with their text."""


def original_bands(ground: Photo) -> Array:
    """Return the (h, w, B) bands as they were before text removal."""
    return ground.printed if isinstance(ground, Page) else ground.bands


def _local_share(mask: Array) -> Array:
    """Return the share of each pixel's neighbourhood that is in a mask."""
    return blur(mask.astype(np.float32), TEXT.neighbourhood_sigma)


def _page_weight(ink: Array) -> float:
    """Return how surely a photo is a page, from 0 to 1, given the (h, w) mask of its ink."""
    _, areas = label_regions(ink)
    smallest, largest = TEXT.letter_area
    letters = np.count_nonzero((areas >= smallest) & (areas <= largest))
    return float(np.interp(letters, TEXT.letter_count, (0, 1)))


def lift_print(photo: Photo) -> Photo:
    """Remove the text from the working copy of a printed or handwritten page.

    Thin dark marks on otherwise blank ground are filled with the colour around them. The later
    stages estimate the shadow on this copy. The result is always made from the photo's own pixels,
    so it keeps its text.

    Parameters
    ----------
    photo : Photo
        The photo, from `prepare_photo`. It is not changed.

    Returns
    -------
    Photo
        A photo whose (h, w, B) ``bands`` have no text. The later stages take it as ``ground``.
        If the photo has too few letters to be a page, this is the same object as ``photo``.

    Examples
    --------
    >>> import napari_deshadow as nd
    >>> photo = nd.prepare_photo(nd.load_sample("hand_on_page").image)
    >>> ground = nd.lift_print(photo)
    >>> bool(ground.grey.mean() > photo.grey.mean())
    True
    """
    square = np.ones((TEXT.max_ink_width, TEXT.max_ink_width), np.uint8)
    paper = cv2.morphologyEx(photo.grey, cv2.MORPH_CLOSE, square)
    depth = np.log((paper + np.float32(LOG_FLOOR)) / (photo.grey + np.float32(LOG_FLOOR)))
    is_dark = depth > TEXT.min_ink_depth

    # This weight rises from 0 to 1 as the blank share passes its threshold.
    blank_share = _local_share(depth < TEXT.max_blank_depth)
    on_paper = np.clip(blank_share * np.float32(4 / TEXT.min_blank_share) - 3.5, 0, 1)
    is_among_ink = _local_share(is_dark) > TEXT.min_ink_share
    page_weight = _page_weight(is_dark & (on_paper > 0.5) & is_among_ink)
    if page_weight == 0:
        return photo

    # The weight of the ink rises from 0 at two thirds of the minimum depth to 1 at that depth.
    # The dilation takes in the blurred fringe of each letter.
    nearby_depth = cv2.dilate(depth, square[:5, :5])
    ink = np.clip(nearby_depth * np.float32(3 / TEXT.min_ink_depth) - 2, 0, 1)
    ink *= on_paper * np.float32(page_weight)

    # filled = bands + ink * (closed - bands), computed in place.
    filled = apply_in_band_groups(
        lambda part: cv2.morphologyEx(part, cv2.MORPH_CLOSE, square), photo.bands
    )
    filled -= photo.bands
    filled *= repeat_bands(ink, filled.shape[2])
    filled += photo.bands

    attributes = {field.name: getattr(photo, field.name) for field in fields(Photo)}
    attributes["bands"] = filled
    return Page(**attributes, printed=photo.bands)
