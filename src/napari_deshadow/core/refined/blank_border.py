"""Set aside a blank surround, as scans, mosaics and vignettes have with no tag to say so.

Left in, it passes for lit ground. A white one also sets the bright level, and makes the whole
picture look like a shadow.
"""

from dataclasses import replace

import numpy as np

from ..model.photo import Photo, levelled
from ..model.strokes import Strokes
from ..numerics.morphology import dilate, label_regions, nearest_in
from ..numerics.resampling import blur
from ..types import Array

BLANK, USUAL_BLANK = 0.025, 0.003  # of the brightest value; JPEG leaves a blank a little uneven
MIN_BORDER = 0.3  # of the photo's border
MIN_PICTURE, MIN_WHOLE = 0.2, 0.99  # the largest part inside: of the photo, and of all inside
RIM = 3  # pixels in which the surround blends with the picture
FILL_SIGMA = 12.0  # pixels
MIN_SHARPNESS = 0.8  # of the change from surround to picture, within that rim


def _find_border(photo: Photo, white: bool) -> Array | None:
    """(h, w): a white or a black surround with its rim, if there is one.

    It is of one value, runs along the border, and holds one picture with a sharp outline.
    Overexposed paper has print on it, or fades into its shadow.
    """
    top = float(photo.grey.max()) or 1.0
    border = np.zeros(photo.valid.shape, bool)
    border[[0, -1]] = border[:, [0, -1]] = True
    if np.mean(np.abs(photo.grey[border] / top - white) < BLANK) < MIN_BORDER:
        return None
    apart = np.abs(photo.bands / np.float32(top) - white).max(axis=2)
    labels, areas = label_regions(apart < BLANK)
    touching = np.bincount(labels[border], minlength=len(areas)) > 0
    touching[0] = False
    blank = touching.take(labels)
    if blank[border].mean() < MIN_BORDER or np.median(apart[blank]) > USUAL_BLANK:
        return None
    outside, parts = dilate(blank, RIM), label_regions(~blank)[1]
    if parts.max() < max(MIN_PICTURE * blank.size, MIN_WHOLE * parts.sum()):
        return None
    near, further = (
        dilate(outside, at + 1) & ~dilate(outside, at) & photo.valid for at in (0, 3 * RIM)
    )
    sharp = near.any() and further.any()
    sharp = sharp and np.median(apart[near]) >= MIN_SHARPNESS * np.median(apart[further])
    return outside if sharp else None


def without_surround(photo: Photo) -> Photo:
    """The photo with its surround as missing data; or the same object, if it has none."""
    for white in (True, False):
        if (outside := _find_border(photo, white)) is not None:
            bands = photo.bands[nearest_in(~outside)]
            # Unblurred, the fill would draw every mark at the outline out into a long dark line.
            bands[outside] = blur(bands, FILL_SIGMA)[outside]
            bands, level = levelled(bands)
            valid = photo.valid & ~outside
            return replace(photo, bands=bands, level=photo.level * level, valid=valid)
    return photo


def as_marked(photo: Photo, inset: Photo, strokes: Strokes) -> Photo:
    """The ``inset`` from `without_surround`, unless a stroke says that the blank is ground."""
    for marks in (strokes.lit, strokes.shadow):
        if 2 * np.count_nonzero(marks & inset.valid) < np.count_nonzero(marks):
            return photo
    return inset
