"""What a survey's shadows look like: the step in light across their edges, on any ground.

Sizes are in half-size working pixels, and steps in log units.
"""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ...core.inputs.photo import Photo
from ...core.inputs.strokes import Strokes
from ...core.numerics.morphology import distance_to, grow, label_regions, mostly_within, shrink
from ...core.numerics.resampling import band_mean, blur, reduce, resize_mask
from ...core.refined.finding.colour.evidence import LOG_FLOOR
from ...core.refined.finding.colour.regions import measure_edges
from ...core.types import Array
from .grid import THICK

HALF = 2
FAINT_DEPTH = 0.3  # assumed until a shadow has been seen
HINT_SHARE, MAX_HINT = 0.45, 0.3  # of the depth, and at most: a dip that may be a shadow
REACH = THICK // HALF + 8
MIN_AREA = 12
TOLERANCE, TINT_WEIGHT = 0.4, 2.0  # of the depth; how much more a wrong tint counts
CLOSE = 0.2  # the tolerance for overruling a network that knows such shadows
LIT_BAND = (5, 16)  # from a shadow
MIN_EDGE = 6  # points


def region_steps(photo: Photo, mask: Array) -> tuple[Array, Array]:
    """Number a working-size mask's regions, and give each label's median step; NaN with no edge."""
    labels, areas = label_regions(mask)
    small = cv2.dilate(labels[::HALF, ::HALF].astype(np.uint16), np.ones((3, 3), np.uint8))
    valid = shrink(photo.valid, HALF)[::HALF, ::HALF]
    at, steps, _ = measure_edges(reduce(photo.colour, HALF), mask[::HALF, ::HALF].copy(), valid)
    owners = small[tuple(np.clip(it, 0, n - 1) for it, n in zip(at, small.shape, strict=True))]
    medians = np.full((len(areas), 3), np.nan, np.float32)
    for label in np.flatnonzero(np.bincount(owners, minlength=1) >= MIN_EDGE):
        medians[label] = np.median(steps[owners == label], axis=0)
    medians[0] = np.nan
    return labels, medians


def radii(mask: Array) -> tuple[Array, Array]:
    """Number a mask's regions, and give the radius of the largest disc in each."""
    labels, areas = label_regions(mask)
    largest = np.zeros(len(areas), np.float32)
    np.maximum.at(largest, labels[mask], distance_to(~mask)[mask])
    return labels, largest


def touching(mask: Array, marks: Array) -> Array:
    """The regions of a mask that some marks touch."""
    labels, areas = label_regions(mask)
    return np.asarray((np.bincount(labels[marks], minlength=len(areas)) > 0).take(labels) & mask)


def _apart(steps: Array, known: tuple[Array, ...]) -> Array:
    """How far each step is from the nearest known one, as a share of that one's depth."""
    found = np.full(len(steps), np.inf)
    for step in known:
        deeper = band_mean(steps) / step.mean()
        tint = np.sqrt(band_mean((steps / step.mean() - deeper[:, None] * step / step.mean()) ** 2))
        found = np.fmin(found, np.hypot(np.log(np.maximum(deeper, 1e-3)), TINT_WEIGHT * tint))
    return found


def _logs(photo: Photo) -> Array:
    return np.log(blur(reduce(photo.grey, HALF), 1.0) + np.float32(LOG_FLOOR))


def _dips(photo: Photo) -> Array:
    """How much darker each place is than the brightest ground near it, specks apart."""
    logs = _logs(photo)
    ground = cv2.erode(logs, np.ones((5, 5), np.uint8))
    return np.asarray(cv2.dilate(ground, np.ones((2 * REACH + 1,) * 2, np.uint8)) - logs)


@dataclass(frozen=True, eq=False)
class Look:
    """What was learned from a few places."""

    steps: tuple[Array, ...] = ()
    """Those of shadows, (3,) each."""
    lookalikes: tuple[Array, ...] = ()
    """Those of things that pass for shadows, and that a lit stroke says are none."""
    unaided: bool = True
    """Whether the network sees such shadows with no stroke."""

    @cached_property
    def depth(self) -> float:
        """The faintest shadow's."""
        return min((float(step.mean()) for step in self.steps), default=FAINT_DEPTH)

    @property
    def _hint(self) -> float:
        return min(HINT_SHARE * self.depth, MAX_HINT)

    def may_be_in(self, photo: Photo) -> bool:
        """A quick test that spares plain ground the detector."""
        return bool(np.count_nonzero(_dips(photo) > self._hint) >= MIN_AREA)

    def may_cover(self, photo: Photo, bright: float, radius: float) -> bool:
        """Whether some dark place is as thick as a radius in working pixels, or nearly."""
        logs = _logs(photo)
        lit = max(np.log(max(bright, 0) / photo.level + LOG_FLOOR), np.percentile(logs, 99))
        dark = shrink(grow(logs < lit - self._hint, 1), 1) & photo.valid[::HALF, ::HALF]
        return bool(distance_to(~dark).max() >= 0.7 * radius / HALF)

    def misfits(self, photo: Photo, mask: Array, strict: bool) -> Array:
        """The regions of a mask that are lookalikes; if ``strict``, all with another step."""
        if not (self.lookalikes or (strict and self.steps)):
            return np.zeros_like(mask)
        labels, steps = region_steps(photo, mask)
        own, other = _apart(steps, self.steps), _apart(steps, self.lookalikes)
        unlike = other < np.minimum(own, TOLERANCE)
        if strict and self.steps:
            unlike |= own > 1.5 * TOLERANCE
        return np.asarray(unlike.take(labels) & mask)

    def strokes_for(self, photo: Photo, known: Array, spared: Array) -> Strokes:
        """Strokes in and around the dark regions whose edges have a shadow's step.

        Those that lie mostly in ``known`` shadow, or touch what is ``spared``, get none.
        """
        dark = grow(shrink(_dips(photo) > self.depth / 2, 1), 1)
        dark = resize_mask(dark, photo.valid.shape) & photo.valid
        if (
            self.steps
            and (found := dark & ~mostly_within(dark, known) & ~touching(dark, spared)).any()
        ):
            labels, steps = region_steps(photo, found)
            tolerance = CLOSE if self.unaided else TOLERANCE
            limit = np.minimum(_apart(steps, self.lookalikes), tolerance)
            found = (_apart(steps, self.steps) < limit).take(labels)
        if not (self.steps and found.any()):
            return Strokes(*np.zeros((2, *dark.shape), bool))
        inside, away = distance_to(~found) / HALF, distance_to(found) / HALF
        heart = np.minimum(cv2.dilate(inside, np.ones((9, 9), np.uint8)) * 0.7, LIT_BAND[0])
        lit = (away > LIT_BAND[0]) & (away < LIT_BAND[1]) & ~grow(dark | known, LIT_BAND[0])
        return Strokes(lit & photo.valid, found & (inside >= heart))
