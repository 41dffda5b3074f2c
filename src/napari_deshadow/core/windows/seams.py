"""Find where stitching has cut a shadow off, as between the tiles of a mosaic or of a slide.

Such an edge is no shadow's: it has no penumbra, and the ground beyond it is of another exposure.
It follows one row or column exactly, is one pixel sharp, and goes on across the lit ground.
"""

import numpy as np

from ..inputs.photo import Photo
from ..inputs.places import Place
from ..numerics.resampling import band_mean
from ..types import Array

SLACK = 4  # working pixels by which a mask may miss the seam
MAX_SPILL = 0.12  # of a detected shadow, which may have run over it
MIN_CUT, MIN_LIT = 16, 48  # working pixels of the seam: along the shadow, and on lit ground
MIN_STEP = 0.2  # log units, across the seam where the shadow meets it
SHARPNESS = 1.5  # times the change between the rows either side
MIN_VOTES = 0.5  # of the lit ground along it, on which it is the greatest of those three
FLOOR = 0.02  # of the bright level


def _last_row(photo: Photo, place: Place, mask: Array, said: Array, side: int) -> int | None:
    """How many of the window's full-size rows, counted from the far side, come before a seam.

    Everything is turned so that ``side``, which is top, left, bottom or right, lies below.
    """
    axis, order = side % 2, 1 if side > 1 else -1
    mask, said = (np.moveaxis(it, axis, 0)[::order] for it in (mask, said))
    zoom = place.zoom[axis]
    share = np.cumsum(mask.sum(axis=1)) / mask.sum()
    first, last = np.searchsorted(share, (1 - MAX_SPILL, 1 - 1e-9))
    first, last = np.flatnonzero(said.any(axis=1)).max(initial=first) - SLACK, last + SLACK
    rows = np.arange(max(int(first * zoom) - 1, 0), min(int(last * zoom) + 3, place.size[axis]))
    if len(rows) < 4:
        return None
    along = place.corner[axis] + (rows if order > 0 else place.size[axis] - 1 - rows)
    across = place.centres(1 - axis).astype(int)
    where = along[:, None], across[None]
    logs = np.log(np.maximum(band_mean(photo.light(where[:: 1 - 2 * axis])), 0) + FLOOR)
    change = np.abs(np.diff(logs, axis=0))
    lit = ~mask[max(first, 0) :].any(axis=0)
    if np.count_nonzero(lit) < MIN_LIT:
        return None
    usual = change[:, lit].mean(axis=1)
    sharpness = usual[1:-1] / (np.maximum(usual[:-2], usual[2:]) + 1e-4)
    at = int(sharpness.argmax()) + 1
    votes = (change[at] > np.maximum(change[at - 1], change[at + 1]))[lit].mean()
    cut = mask[max(int(rows[at] / zoom) - SLACK, 0)]
    if sharpness.max() < SHARPNESS or votes < MIN_VOTES or np.count_nonzero(cut) < MIN_CUT:
        return None
    return int(rows[at + 1]) if np.median(change[at, cut]) > MIN_STEP else None


def within_seams(photo: Photo, place: Place, mask: Array, said: Array, bounds: Array) -> Array:
    """(4,) bounds in the photo, drawn in to the seams at which a window's shadow ends.

    Nothing in ``said``, such as a stroke or the heart of another shadow, is left beyond one.
    """
    bounds = bounds.copy()
    for side in range(4):
        if count := _last_row(photo, place, mask, said, side):
            start, size = place.corner[side % 2], place.size[side % 2]
            bounds[side] = start + (count if side > 1 else size - count)
    return bounds
