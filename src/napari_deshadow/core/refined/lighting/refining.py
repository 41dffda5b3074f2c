"""Correct a draft with the refiner, a small network that sees what the draft has left."""

from collections.abc import Iterator

import cv2
import numpy as np

from ...inputs.photo import Photo
from ...numerics.boundary import SPACING
from ...numerics.compiling import kernel
from ...numerics.morphology import distance_to, label_regions
from ...numerics.resampling import blur, bounding_box, expand, per_band, reduce
from ...numerics.runtime import start_session
from ...stages import Detection
from ...types import Array
from ..ground import as_photographed
from .drafting import BLOCK, SOFT_REDUCTION, SURROUND, Draft, on_blocks
from .grain import daylight, without_flattening, without_grain
from .penumbra import FLOOR, FittedLines
from .planes import GAIN, RELIT, TINTS, refiner_input, shadow_colour

SHADED = 0.05  # of the draft's matte
SAY_FADES = (14.0, 28.0)  # pixels beyond that, over which the refiner's say falls to nothing
CELL, VARIETY_SIGMA, BROAD_SIGMA = 8, 6.0, 8.0  # pixels; cells; pixels
VARIED, MAX_WITHHELD = 0.08, 0.6
SOFT, BROAD = 1.45, 10.0  # pixels: the penumbra's width; the shadow's area over its edge's length
MAX_WINDOWS = 6  # more shadows than this are refined together


def _shadows(reached: Array) -> Iterator[Array]:
    """The pixels of each separate shadow, with any small ones that its box holds.

    So adding or taking back one shadow leaves the others as they were.
    """
    labels, areas = label_regions(reached)
    left = reached.copy()
    for label in np.argsort(-areas)[: len(areas) - 1]:
        if not (own := left & (labels == label) if len(areas) <= MAX_WINDOWS + 1 else left).any():
            continue
        inner = bounding_box(own)
        within = np.bincount(labels[inner].ravel(), minlength=len(areas)) == areas
        own = left & within.take(labels)
        left &= ~own
        yield own


def _reduction(widths: Array, area: int) -> int:
    """A broad shadow that is soft nearly all round is refined as well at half size, and faster."""
    broad = 0 < len(widths) * SPACING * BROAD < area
    return SOFT_REDUCTION if broad and np.percentile(widths, 10) > SOFT else 1


@kernel
def _withhold(change: Array, broad: Array, share: Array) -> None:
    for pixel in range(len(share)):
        for at in range(3 * pixel, 3 * pixel + 3):
            own, zero = change[at], np.float32(0)
            change[at] = own - share[pixel] * min(max(broad[at], min(own, zero)), max(own, zero))


def withhold(change: Array, broad: Array, share: Array) -> None:
    """Take an (h, w) share of its broad part from an (h, w, 3) change, in place.

    No pixel gives up more than its own change, which would be a halo.
    """
    _withhold(change.reshape(-1), broad.ravel(), share.ravel())


def _variety(grey: Array, lit: Array) -> Array:
    """(h, w): how much of the refiner's broad change to withhold.

    It judges broad light by the lit ground nearby. Where that is of several materials, it may
    liken the shadow to the wrong one.
    """
    weight = reduce(lit.astype(np.float32), CELL) ** 2 + np.float32(1e-4)
    logs = np.log(reduce(grey, CELL) + np.float32(FLOOR))
    total, mean, square = (blur(weight * logs**power, VARIETY_SIGMA) for power in range(3))
    variance = np.maximum(square / total - (mean / total) ** 2, 0)
    return expand(MAX_WITHHELD * variance / (variance + VARIED**2), CELL, grey.shape)


class Refiner:
    """The refiner's graph, ready to run. Any number of threads may share one."""

    def __init__(self, graph: bytes) -> None:
        self._session = start_session(graph)

    def correct(self, planes: Array) -> Array:
        """(3, h, w): the change to the log gain, in brightness and two tints."""
        height, width = planes.shape[1:]
        extra = (0, 0), (0, -height % BLOCK), (0, -width % BLOCK)
        answer = self._session.run(None, {"planes": np.pad(planes, extra, "symmetric")[None]})
        return np.asarray(answer[0][0, :, :height, :width])

    def _change(self, bands: Array, valid: Array, draft: Draft, reduction: int) -> Array:
        """(h, w, 3): the change in one window, found at a reduced size."""
        shape = valid.shape
        if reduction > 1:
            bands, valid = reduce(bands, reduction), valid[::reduction, ::reduction]
            draft = draft.reduced(reduction)
        planes = refiner_input(bands, valid, draft)
        found = self.correct(planes)
        found[0] = without_grain(found[0], planes[RELIT.start], planes[GAIN.start])
        found = without_flattening(found, planes[RELIT], draft, reduction)
        return expand(cv2.merge(list(found)), reduction, shape)

    def refine(
        self, ground: Photo, detection: Detection, lines: FittedLines, draft: Draft
    ) -> Array:
        """The (h, w, B) change to the draft's gain."""
        bands, valid = as_photographed(ground)[draft.box], ground.valid[draft.box]
        start, end = SAY_FADES
        say = np.clip((end - distance_to(draft.matte > SHADED)) / (end - start), 0, 1)
        change = np.zeros((*say.shape, 3), np.float32)
        corner = [span.start for span in draft.box]
        points = tuple((lines.boundary.points - corner).astype(np.intp).T)
        for own in _shadows(say > 0):
            reduction = _reduction(
                lines.width[own[points]], int(np.count_nonzero(own & draft.mask))
            )
            window = on_blocks(bounding_box(own, SURROUND - int(end)), reduction)
            found = self._change(bands[window], valid[window], draft.within(window), reduction)
            change[window] = cv2.copyTo(found, own[window].view(np.uint8), change[window].copy())
        if detection.spared is not None and detection.spared.any():
            spared = blur(detection.spared[draft.box].astype(np.float32), 1.0)
            say *= 1 - np.minimum(2 * spared, 1) * (1 - draft.matte)
        varied = _variety(ground.grey[draft.box], (draft.matte < SHADED) & valid)
        change *= per_band(say, 3)
        withhold(change, blur(change, BROAD_SIGMA), varied * np.float32(daylight(draft.step)))
        return in_bands(change, draft.step)


def in_bands(change: Array, step: Array) -> Array:
    """The refiner's (h, w, 3) answer as (h, w, B), undoing `three_bands`."""
    count = len(step)
    if count == 3:
        return cv2.transform(change, np.column_stack([shadow_colour(step), TINTS]))
    tints = np.zeros((count, 2), np.float32)
    if count == 4:
        tints[:3] = TINTS
    elif count > 1:
        for tint, third in zip(TINTS, np.array_split(np.arange(count), 3), strict=True):
            tints[third] = tint
    return np.asarray(change @ np.column_stack([shadow_colour(step), tints]).T)
