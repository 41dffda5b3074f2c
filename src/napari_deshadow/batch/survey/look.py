"""What a survey's shadows look like: the step in light across their edges, on any ground.

Sizes are in half-size working pixels, and steps in log units.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from ...core.inputs.photo import Photo
from ...core.inputs.strokes import Strokes
from ...core.numerics.morphology import (
    distance_to,
    grow,
    label_regions,
    mostly_within,
    nearest_in,
    shrink,
)
from ...core.numerics.resampling import band_mean, blur, reduce
from ...core.refined.finding.colour.evidence import LOG_FLOOR
from ...core.refined.finding.colour.regions import measure_edges
from ...core.types import Array
from .grid import THICK

HALF = 2
MIN_DEPTH = 0.04
FAINT_DEPTH = 0.3  # assumed until a shadow has been seen
HINT_SHARE, MAX_HINT = 0.45, 0.4  # of the depth, and at most: a dip that may be a shadow
REACH = THICK // HALF + 8
MIN_AREA = 20
TOLERANCE, TINT_WEIGHT = 0.4, 2.0  # of the depth; how much more a wrong tint counts
AGREEING, CHANCE = 0.6, 3  # of a region's edge points, and so many more, as pebbles agree by luck
SMALLEST = 0.3  # of the usual shadow's radius
REACHES = (10, 22, 48)  # half the widths of the shadows that are looked for
DIP_SHARE, LEVELS = 0.4, 4  # of the depth; thresholds
LIFT = 2.5  # brightens the ground, so that dark ground shows the same step as pale
LIT_BAND = (5, 16)  # from a shadow
MIN_EDGE = 4  # points


def _edges(colour: Array, mask: Array, valid: Array) -> tuple[Array, Array, Array]:
    """Number a half-size mask's regions, and give each edge point's label and its step."""
    labels, _ = label_regions(mask)
    at, steps, _ = measure_edges(colour, mask, valid)
    near = cv2.dilate(labels.astype(np.uint16), np.ones((3, 3), np.uint8))
    return (
        labels,
        near[tuple(np.clip(it, 0, n - 1) for it, n in zip(at, mask.shape, strict=True))],
        steps,
    )


def _halved(photo: Photo) -> tuple[Array, Array]:
    return reduce(photo.colour, HALF) * np.float32(LIFT), shrink(photo.valid, HALF)[::HALF, ::HALF]


def _doubled(small: Array, shape: tuple[int, ...]) -> Array:
    return small.repeat(HALF, 0).repeat(HALF, 1)[: shape[0], : shape[1]]


def region_steps(photo: Photo, mask: Array) -> tuple[Array, Array]:
    """Number a working-size mask's regions, and give each label's median step; NaN with no edge."""
    colour, valid = _halved(photo)
    labels, owners, steps = _edges(colour, mask[::HALF, ::HALF].copy(), valid)
    medians = np.full((labels.max() + 1, 3), np.nan, np.float32)
    for label in np.flatnonzero(np.bincount(owners, minlength=1) >= MIN_EDGE):
        medians[label] = np.median(steps[owners == label], axis=0)
    medians[0] = np.nan
    return _doubled(labels, mask.shape), medians


def usual(steps: Array) -> list[Array]:
    """The median of some regions' steps, if they are darker inside."""
    steps = steps[np.isfinite(steps[:, 0])]
    step = np.median(steps, axis=0) if len(steps) else np.zeros(3)
    return [step] if step.mean() > MIN_DEPTH else []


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
    return np.log(blur(reduce(photo.grey, HALF), 1.0) + np.float32(LOG_FLOOR / LIFT))


def _dips(photo: Photo) -> Array:
    """How much darker each place is than the brightest ground near it, specks apart."""
    logs = _logs(photo)
    ground = cv2.erode(logs, np.ones((7, 7), np.uint8))
    return np.asarray(cv2.dilate(ground, np.ones((2 * REACH + 1,) * 2, np.uint8)) - logs)


@dataclass(frozen=True, eq=False)
class Look:
    """What was learned from a few places."""

    steps: tuple[Array, ...] = ()
    """Those of shadows, (3,) each."""
    lookalikes: tuple[Array, ...] = ()
    """Those of things that pass for shadows, and that a lit stroke says are none."""
    radius: float = 0.0
    """The usual shadow's, in the survey's own pixels."""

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
        lit = max(np.log(max(bright, 0) / photo.level + LOG_FLOOR / LIFT), np.percentile(logs, 99))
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
        return touching(mask, unlike.take(labels) & shrink(mask, 1))

    def _alike(self, colour: Array, mask: Array, valid: Array) -> Array:
        """The regions of a half-size mask along most of whose edge the step is a shadow's."""
        labels, owners, steps = _edges(colour, mask, valid)
        limit = np.minimum(_apart(steps, self.lookalikes), TOLERANCE)
        count = np.bincount(owners, minlength=labels.max() + 1)
        agreeing = np.bincount(owners, _apart(steps, self.steps) < limit, len(count))
        return np.asarray((agreeing > AGREEING * count + CHANCE).take(labels) & mask)

    def alike(self, photo: Photo, mask: Array) -> Array:
        """The regions of a working-size mask that have a shadow's edge."""
        colour, valid = _halved(photo)
        small = self._alike(colour, mask[::HALF, ::HALF].copy(), valid)
        return touching(mask, _doubled(shrink(small, 1), mask.shape))

    def _candidates(self, photo: Photo) -> Iterator[Array]:
        """Places darker than the ground around them, at each size; then the darkest of all."""
        logs = _logs(photo)
        for reach in REACHES:
            square = np.ones((2 * reach + 1,) * 2, np.uint8)
            yield cv2.morphologyEx(logs, cv2.MORPH_BLACKHAT, square) > DIP_SHARE * self.depth
        low, high = np.percentile(logs[::2, ::2], (0.2, 95))
        for level in np.arange(low + self.depth / 2, high - self.depth / 3, self.depth / 3)[
            :LEVELS
        ]:
            yield logs < level

    def with_lookalike(self, photo: Photo, lit: Array, shadow: Array) -> "Look":
        """If lit strokes lie on a dark thing that can be told from a shadow, remember its step."""
        lit, shadow = (grow(marks, 1)[::HALF, ::HALF] for marks in (lit, shadow))
        for dark in self._candidates(photo) if self.steps else ():
            dark = grow(shrink(dark, 1), 1)
            dark = touching(dark, mostly_within(lit, dark)) & ~touching(dark, shadow)
            if steps := usual(region_steps(photo, _doubled(dark, photo.valid.shape))[1]):
                distinct = _apart(np.array(steps), self.steps)[0] > TOLERANCE / 2
                return replace(self, lookalikes=(*self.lookalikes, *steps * bool(distinct)))
        return self

    def strokes_for(self, photo: Photo, scale: int, known: Array, spared: Array) -> Strokes:
        """Strokes in and around the dark regions whose edges have a shadow's step.

        Those that lie mostly in ``known`` shadow, or touch what is ``spared``, get none.
        """
        shape, (colour, valid) = photo.valid.shape, _halved(photo)
        known, spared = known[::HALF, ::HALF], grow(spared, 1)[::HALF, ::HALF]
        found = np.zeros_like(valid)
        for dark in self._candidates(photo) if self.steps else ():
            dark = grow(shrink(dark & valid, 1), 1)
            dark &= ~mostly_within(dark, known | found) & ~touching(dark, spared)
            dark = touching(dark, distance_to(~dark) > SMALLEST * self.radius / scale / HALF)
            if dark.any():
                found |= self._alike(colour, dark, valid)
        if not found.any():
            return Strokes(*np.zeros((2, *shape), bool))
        inside, away, logs = distance_to(~found), distance_to(found), _logs(photo)
        heart = np.minimum(cv2.dilate(inside, np.ones((5, 5), np.uint8)) * 0.7, LIT_BAND[0])
        shadow = found & (inside >= heart)
        lit = (away > LIT_BAND[0]) & (away < LIT_BAND[1]) & ~grow(known, LIT_BAND[0]) & valid
        lit &= logs > logs[nearest_in(shadow)] + self.depth / 2
        return Strokes(_doubled(lit, shape), _doubled(shadow, shape))
