"""Correct a draft with the refiner, a small network that sees what the draft has left."""

from collections.abc import Iterator

import cv2
import numpy as np

from ...inputs.photo import Photo
from ...numerics.morphology import distance_to, label_regions
from ...numerics.resampling import blur, bounding_box, expand, per_band, reduce
from ...numerics.runtime import start_session
from ...stages import Detection
from ...types import Array, Box
from ..ground import as_photographed
from .drafting import BLOCK, SURROUND, Draft, on_blocks
from .grain import daylight, without_flattening, without_grain
from .penumbra import FLOOR
from .planes import GAIN, RELIT, TINTS, refiner_input, shadow_colour

SHADED = 0.05  # of the draft's matte
SAY_FADES = (14.0, 28.0)  # pixels beyond that, over which the refiner's say falls to nothing
CELL, VARIETY_SIGMA, BROAD_SIGMA = 8, 6.0, 8.0  # pixels; cells; pixels
VARIED, MAX_WITHHELD = 0.08, 0.6
MAX_WINDOWS = 6  # more shadows than this are refined together


def _windows(reached: Array) -> Iterator[tuple[Box, Array]]:
    """Each separate shadow's window, and the pixels that it answers for.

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
        window = on_blocks(bounding_box(own, SURROUND - int(SAY_FADES[1])))
        yield window, own[window]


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

    def refine(self, ground: Photo, detection: Detection, draft: Draft) -> Array:
        """The (h, w, B) change to the draft's gain."""
        bands, valid = as_photographed(ground)[draft.box], ground.valid[draft.box]
        start, end = SAY_FADES
        say = np.clip((end - distance_to(draft.matte > SHADED)) / (end - start), 0, 1)
        change = np.zeros((3, *say.shape), np.float32)
        for window, own in _windows(say > 0):
            planes = refiner_input(bands[window], valid[window], part := draft.within(window))
            found = self.correct(planes)
            found[0] = without_grain(found[0], planes[RELIT.start], planes[GAIN.start])
            found = without_flattening(found, planes[RELIT], part)
            np.copyto(change[:, *window], found, where=own)
        if detection.spared is not None:
            spared = blur(detection.spared[draft.box].astype(np.float32), 1.0)
            say *= 1 - np.minimum(2 * spared, 1) * (1 - draft.matte)
        varied = _variety(ground.grey[draft.box], (draft.matte < SHADED) & valid)
        varied *= daylight(draft.step)
        for plane in change:
            plane *= say
            # No pixel gives up more than its own change, which would be a halo.
            broad = np.clip(blur(plane, BROAD_SIGMA), np.minimum(plane, 0), np.maximum(plane, 0))
            plane -= broad * varied
        return in_bands(change, draft.step)


def in_bands(change: Array, step: Array) -> Array:
    """The refiner's (3, h, w) answer as (h, w, B), undoing `three_bands`."""
    count = len(step)
    if count == 3:
        return cv2.transform(cv2.merge(list(change)), np.column_stack([shadow_colour(step), TINTS]))
    tints = np.zeros((count, 2), np.float32)
    if count == 4:
        tints[:3] = TINTS
    elif count > 1:
        for tint, third in zip(TINTS, np.array_split(np.arange(count), 3), strict=True):
            tints[third] = tint
    return np.asarray(
        per_band(change[0], count) * shadow_colour(step) + cv2.merge(list(change[1:])) @ tints.T
    )
