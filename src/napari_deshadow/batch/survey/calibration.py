"""Look at a few tiles to choose a survey's scale, and to see what its strokes show."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, zip_longest

import numpy as np
from scipy.spatial import KDTree

from ...core.errors import DeshadowError
from ...core.model.footprint import Footprint, resample_between
from ...core.model.patches import Patch, Patches, draw
from ...core.model.photo import Photo
from ...core.model.stages import Detection
from ...core.model.strokes import Strokes, evenly, strokes_from_mask
from ...core.numerics.boxes import whole
from ...core.numerics.morphology import distance_to, marked_regions
from ...core.refined.detection.colour.ratio_matching import (
    TOLERANCE,
    KnownSteps,
    median_step,
    step_distance,
    step_under,
)
from ...core.refined.detection.network.reference import CROP_SIDE, Reference
from ...core.stage_cache import StageCache
from ...core.tiling.cropping import crop_strokes, find_marked, run_tile
from ...core.tiling.grid import MARGIN, MAX_SIDE, MAX_STRIDE, Grid
from ...core.tiling.scale import (
    SCALES,
    THICK,
    area_and_outline,
    mean_width,
    scale_for,
    thick_weight,
)
from ...core.types import Array, Progress
from .source import Source
from .tiles import Instructions

COARSEST = 4  # Larger shadows are for the coarser grids.
TILE_BYTES = 48 << 20  # of one tile's full-size pixels
STUDIED = 4  # strokes of either kind
SAMPLED, SEARCHED = 5, 16  # tiles with shadow that are wanted, and that are tried for it
REFERENCE_CROPS = 4
CHECKED = 3  # samples in which a coarser scale must find the shadows again
MIN_FOUND_AGAIN = 0.5  # of their area


def limit_tile_scale(scale: float, source: Source) -> float:
    """Return a scale, or a finer one at which a tile is small in memory and mostly filled."""
    for smaller in sorted((it for it in SCALES if 1 < it <= min(scale, COARSEST)), reverse=True):
        side = MAX_SIDE * smaller
        is_heavy = side**2 * source.channels * source.dtype.itemsize > TILE_BYTES
        if not (
            is_heavy or max(source.shape) < 0.75 * side or min(source.shape) < MARGIN * smaller
        ):
            return smaller
    return min(scale, 1)


def stroke_points(patches: Patches, shape: tuple[int, int]) -> list[Array]:
    """Return each stroke's (N, 2) places on the survey, the largest stroke first."""
    regions = [region for patch in patches for region in patch.regions()]
    strokes = [
        points[((points >= 0) & (points < shape)).all(axis=1)]
        for points, _ in sorted(regions, key=lambda region: -region[1])
    ]
    return [evenly(points, 2000) for points in strokes if len(points)]


def _thin_shadows(detection: Detection, footprint: Footprint) -> tuple[Footprint, Array]:
    """Return a sample of the shadows that the finest grid is to take."""
    scale = float(footprint.zoom.max())
    return footprint, detection.mask & (thick_weight(detection, scale / 2) == 0)


def _total_area_and_outline(samples: list[tuple[Footprint, Array]]) -> Array:
    """Return the (2,) area and outline of the sampled shadows, in the survey's pixels."""
    total = np.zeros(2)
    for footprint, mask in samples:
        scale = float(footprint.zoom.max())
        total += area_and_outline(mask) * (scale**2, scale)
    return total


class Calibrator:
    """Collects the shadows' width and their step from sample tiles.

    The samples are at full resolution. At a coarser one, dappled shadows would merge, small ones
    would vanish, and the width would come out too large.
    """

    def __init__(self, source: Source, instructions: Instructions, progress: Progress) -> None:
        self._source = source
        self._marks = instructions.marks
        self._settings = instructions.settings()
        self._progress = progress
        self._stroke_samples: list[tuple[Footprint, Array]] = []
        self._random_samples: list[tuple[Footprint, Array]] = []
        self._steps: list[Array] = []
        self.marked: list[Patch] = []
        """The shadows that strokes mark."""

    def _tile_around(
        self, point: Array, scale: float, side: int = MAX_SIDE
    ) -> tuple[Footprint, Photo | None]:
        self._progress("Learning", 0.0)
        footprint = Grid(self._source.shape, scale).place_around(point, side)
        if scale <= COARSEST and side * scale <= 2 * MAX_SIDE:
            return footprint, self._source.tile(footprint)
        return self._source.reduced_tile(footprint, int(scale), self._progress)

    def _note_step(self, photo: Photo, mask: Array) -> None:
        if (step := median_step(photo, mask)) is not None:
            self._steps.append(step)

    def _goes_on(self, footprint: Footprint, mask: Array) -> bool:
        """Tell whether a marked shadow runs out of a tile, and the rest of it is needed."""
        runs_out = any(
            (span.start > 0 and mask.take(0, axis).any())
            or (span.stop < length and mask.take(-1, axis).any())
            for axis, (span, length) in enumerate(zip(footprint.box, footprint.whole, strict=True))
        )
        is_thick = distance_to(~mask).max() > THICK
        return runs_out and bool(self._settings.parameters.marked_only or is_thick)

    def detect_at_stroke(self, points: Array, lit: list[Array], auto: bool) -> None:
        """Find the shadow under a stroke's (N, 2) points, in a tile just large enough for it."""
        middle = Footprint(
            tuple(points[len(points) // 2].astype(int)), (1, 1), (1, 1), self._source.shape
        )
        if draw(tuple(self.marked), middle).any():
            return
        if lit:
            lit_points = np.vstack(lit)
            distances, nearest = KDTree(lit_points).query(evenly(points, 200))
            is_near = distances.min() < max(MAX_STRIDE, np.ptp(points, axis=0).max())
            if is_near or not self._settings.network:
                points = np.vstack([points, lit_points[nearest[distances.argmin()]]])
        scale = 1
        while MAX_STRIDE * scale < np.ptp(points, axis=0).max():
            scale *= 2
        while True:
            footprint, photo = self._tile_around(
                (points.min(axis=0) + points.max(axis=0)) / 2, scale
            )
            if (
                photo is None
                or not (stroke := crop_strokes(self._marks, footprint, photo).shadow).any()
            ):
                raise DeshadowError("The shadow stroke lies on no-data only. Draw it elsewhere.")
            detection = find_marked(
                photo, footprint, self._marks, self._settings, auto, StageCache()
            )
            mask = marked_regions(detection.mask, stroke)
            if scale >= SCALES[-1] or not self._goes_on(footprint, mask):
                break
            scale *= 2
        if not mask.any():
            return
        self.marked += Patch(mask, footprint.box).parts()
        self._note_step(photo, mask)
        if not auto:  # A correction must not change the scale of the whole survey.
            self._stroke_samples.append(_thin_shadows(detection, footprint))

    def _found_unmarked(self, photo: Photo, footprint: Footprint) -> Detection | None:
        """Return what a tile would find with no strokes in it."""
        marks = replace(self._marks, lit=(), shadow=())
        try:
            stages = run_tile(photo, footprint, marks, self._settings, until="detection")
        except DeshadowError:
            return None
        return stages.detection

    def _sample_tiles(self) -> Iterator[tuple[Footprint, Photo]]:
        grid, mask = Grid(self._source.shape, 1), self._marks.mask
        indices = grid.tiles_over(whole(grid.shape))
        for number in np.random.default_rng(0).permutation(len(indices))[:SEARCHED]:
            self._progress("Learning", 0.0)
            footprint = grid.place(indices[number])
            if (mask is None or draw(mask, footprint).any()) and (
                photo := self._source.tile(footprint)
            ):
                yield footprint, photo

    def sample(self) -> None:
        """Look here and there until some shadows have been seen."""
        errors, count = [], 0
        for footprint, photo in self._sample_tiles():
            if self._marks.mask is None:
                detection = self._found_unmarked(photo, footprint)
            else:
                detection = Detection(draw(self._marks.mask, footprint) & photo.valid)
                if not (detection.mask.any() and (photo.valid & ~detection.mask).any()):
                    continue
                try:
                    strokes_from_mask(photo, detection.mask)
                except DeshadowError as error:
                    errors.append(error)
                self._note_step(photo, detection.mask)
            if detection and detection.mask.any():
                self._random_samples.append(_thin_shadows(detection, footprint))
                count += 1
            if count == SAMPLED:
                break
        if errors and len(errors) == count:  # The mask is inverted, or marks no shadow.
            raise errors[0]

    def steps(self, lit: list[Array], scale: float) -> KnownSteps | None:
        """Return the marked shadows' step, and those of the lookalikes under some lit strokes."""
        if not self._steps:
            return None
        shadow, lookalikes = np.median(self._steps, axis=0), []
        for points in lit[:STUDIED]:
            footprint, photo = self._tile_around(points[len(points) // 2], scale, CROP_SIDE)
            if photo is None:
                continue
            strokes = crop_strokes(self._marks, footprint, photo)
            step = step_under(photo, strokes, shadow.mean())
            if step is not None and step_distance(step[None], shadow)[0] > TOLERANCE / 2:
                lookalikes.append(step)
        return KnownSteps(shadow, tuple(lookalikes))

    def reference(self, lit: list[Array], shadow: list[Array], scale: float) -> Reference | None:
        """Return crops around the largest strokes, given the (N, 2) points of each."""
        crops: list[tuple[Photo, Strokes]] = []
        places: list[Footprint] = []
        for points in chain.from_iterable(zip_longest(shadow, lit)):
            if points is None or len(crops) == REFERENCE_CROPS:
                continue
            middle = points[len(points) // 2]
            if any(
                ((middle >= it.corner) & (middle < np.add(it.corner, it.size))).all()
                for it in places
            ):
                continue
            footprint, photo = self._tile_around(middle, scale, CROP_SIDE)
            if photo is not None:
                places.append(footprint)
                crops.append(
                    (
                        self._source.with_shared_encoding(photo),
                        crop_strokes(self._marks, footprint, photo),
                    )
                )
        return Reference(crops) if crops else None

    def scale_by_width(self) -> float:
        """Return the scale that suits the shadows seen so far. If none was, they may be small."""
        totals = map(_total_area_and_outline, (self._stroke_samples, self._random_samples))
        widths = [mean_width(sizes) for sizes in totals if sizes[0]]
        if not widths:
            return limit_tile_scale(2, self._source) if self.marked else 1
        return limit_tile_scale(scale_for(min(widths)), self._source)

    def _found_again(self, scale: float) -> float:
        """Return the share of the sampled shadows that the network also finds at a scale."""
        found = total = 0.0
        for footprint, mask in sorted(
            self._stroke_samples + self._random_samples, key=lambda sample: -sample[1].sum()
        )[:CHECKED]:
            coarse, photo = self._tile_around(
                np.add(footprint.corner, np.divide(footprint.size, 2)), scale
            )
            if photo and (detection := self._found_unmarked(photo, coarse)):
                found += np.count_nonzero(
                    mask & (resample_between(detection.mask, coarse, footprint) > 0.25)
                )
            total += np.count_nonzero(mask)
        return found / total if total else 1.0

    def scale(self) -> float:
        """Return the scale by width, or a finer one if the network loses the shadows at that.

        Seen from too far, compact shadows can pass for a pattern on the ground.
        """
        scale = self.scale_by_width()
        while (
            scale > 1
            and self._settings.searches_unaided
            and self._found_again(scale) < MIN_FOUND_AGAIN
        ):
            scale = SCALES[SCALES.index(scale) - 1]
        return scale
