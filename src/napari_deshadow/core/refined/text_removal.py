"""The photo with its print lifted off, so that ink cannot pass for shadow or for texture."""

from dataclasses import dataclass, fields, replace

import cv2
import numpy as np

from ..model.photo import Photo
from ..numerics.morphology import label_regions
from ..numerics.resampling import blur, by_bands, per_band
from ..types import Array
from .detection.network.inputs import LOG_FLOOR

MAX_INK_WIDTH = 7  # pixels
MIN_INK_DEPTH = 0.27  # below the surrounding ground
BLANK_DEPTH = 0.037  # a pixel within this of the ground is blank
SURVEY_SIGMA = 12.0  # pixels
MIN_BLANK_SHARE = 0.35  # where fewer pixels are blank, the marks are texture
MIN_INK_SHARE = 0.05  # where fewer are marks, they may be the shadows of twigs
LETTER_AREA = (10, 400)  # pixels
LETTERS = (240, 340)  # with fewer such marks the photo is no page; with more it surely is


@dataclass(frozen=True, eq=False)
class Page(Photo):
    """A photo whose `bands` have had their print lifted."""

    printed: Array
    """The bands as they were."""


def original_bands(ground: Photo) -> Array:
    """The (h, w, B) bands with their print."""
    return ground.printed if isinstance(ground, Page) else ground.bands


def lift_print(photo: Photo) -> Photo:
    """Fill thin, dark marks on otherwise blank ground with the colour around them.

    Only the estimate sees this copy. The result is always made from the photo's own pixels.
    """
    square = np.ones((MAX_INK_WIDTH,) * 2, np.uint8)
    ground = cv2.morphologyEx(photo.grey, cv2.MORPH_CLOSE, square)
    depth = np.log((ground + np.float32(LOG_FLOOR)) / (photo.grey + np.float32(LOG_FLOOR)))
    blank, inked = (
        blur(kind.astype(np.float32), SURVEY_SIGMA)
        for kind in (depth < BLANK_DEPTH, depth > MIN_INK_DEPTH)
    )
    ink = np.clip(cv2.dilate(depth, square[:5, :5]) * np.float32(3 / MIN_INK_DEPTH) - 2, 0, 1)
    printed = np.clip(blank * np.float32(4 / MIN_BLANK_SHARE) - 3.5, 0, 1)
    letters = label_regions((depth > MIN_INK_DEPTH) & (printed > 0.5) & (inked > MIN_INK_SHARE))[1]
    page = np.interp(
        np.count_nonzero((letters >= LETTER_AREA[0]) & (letters <= LETTER_AREA[1])), LETTERS, (0, 1)
    )
    if page == 0:
        return photo
    ink *= printed * np.float32(page)
    filled = by_bands(lambda part: cv2.morphologyEx(part, cv2.MORPH_CLOSE, square), photo.bands)
    filled -= photo.bands
    filled *= per_band(ink, filled.shape[2])
    filled += photo.bands
    own = {item.name: getattr(photo, item.name) for item in fields(Photo)}
    return replace(Page(**own, printed=photo.bands), bands=filled)
