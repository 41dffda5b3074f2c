"""Measure a survey's shadows in a few tiles, so that all other tiles can be treated alike.

Three things are measured:

- The *tile scale*, which is the number of full-size pixels along one working pixel. It follows from
  the shadows' mean width.
- The *edge ratio*, which is the log of lit over shadow across their edges, in three bands.
- The *reference*, which is some crops around the strokes that the network sees beside every tile.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
from scipy.spatial import KDTree

from ...core.errors import DeshadowError
from ...core.model.footprint import Footprint, resample_between
from ...core.model.patches import Patch, Patches, rasterise_patches
from ...core.model.photo import Photo
from ...core.model.stages import Detection
from ...core.model.strokes import Strokes, strokes_from_mask, subsample_evenly
from ...core.numerics.boxes import whole_box
from ...core.numerics.morphology import distance_to, marked_regions
from ...core.refined.detection.colour.ratio_matching import (
    RATIO_TOLERANCE,
    KnownRatios,
    median_edge_ratio,
    ratio_distance,
    ratio_under_lit_strokes,
)
from ...core.refined.detection.network.reference import CROP_SIDE, Reference
from ...core.stage_cache import StageCache
from ...core.tiling.cropping import crop_strokes, detect_in_marked_tile, run_tile
from ...core.tiling.grid import MARGIN, MAX_SIDE, MAX_STRIDE, Grid
from ...core.tiling.scale import (
    THICK_RADIUS,
    TILE_SCALES,
    area_and_outline,
    mean_width,
    thick_shadow_weight,
    tile_scale_for_width,
)
from ...core.types import Array, Progress
from .source import Source
from .tiles import Instructions

MAX_TILE_SCALE = 4  # Shadows that would need more are left to the coarser grids.
MAX_TILE_BYTES = 48 << 20  # of one tile's full-size pixels
MIN_TILE_FILL = 0.75  # The survey's longer side must be at least this share of a tile's side.


@dataclass(frozen=True)
class Sampling:
    """How much of a survey the calibration looks at."""

    strokes: int = 4
    """The number of strokes of each kind, the largest first."""
    points_per_stroke: int = 2000
    """The most points by which a stroke is represented."""
    points_for_distance: int = 200
    """The most points of a shadow stroke from which the nearest lit stroke is sought."""
    shadowed_tiles: int = 5
    """The number of random tiles with a shadow that is enough."""
    tried_tiles: int = 16
    """The most random tiles that are tried for those."""
    reference_crops: int = 4
    """The most crops in the reference."""
    rechecked_tiles: int = 3
    """The number of samples in which the shadows are detected again, at the chosen tile scale."""
    min_recall: float = 0.5
    """The share of those shadows' area that must be found again."""


SAMPLING = Sampling()


@dataclass(frozen=True, eq=False)
class _Sample:
    """The shadows in one tile that are thin enough for the finest grid."""

    footprint: Footprint
    mask: Array
    """(h, w) bool, at the tile's working size."""

    @classmethod
    def from_detection(cls, detection: Detection, footprint: Footprint) -> "_Sample":
        scale = float(footprint.zoom.max())
        is_thin = thick_shadow_weight(detection, scale / 2) == 0
        return cls(footprint, detection.mask & is_thin)


def _total_area_and_outline(samples: list[_Sample]) -> Array:
    """Return the (2,) area and outline of the sampled shadows, in full-size pixels."""
    total = np.zeros(2)
    for sample in samples:
        scale = float(sample.footprint.zoom.max())
        total += area_and_outline(sample.mask) * (scale**2, scale)
    return total


def limit_tile_scale(scale: float, source: Source) -> float:
    """Return a tile scale, or a finer one if its tiles would outgrow the memory or the survey."""
    candidates = [
        candidate for candidate in TILE_SCALES if 1 < candidate <= min(scale, MAX_TILE_SCALE)
    ]
    for candidate in sorted(candidates, reverse=True):
        side = MAX_SIDE * candidate
        fits_in_memory = side**2 * source.channels * source.dtype.itemsize <= MAX_TILE_BYTES
        is_long_enough = max(source.shape) >= MIN_TILE_FILL * side
        is_wide_enough = min(source.shape) >= MARGIN * candidate
        if fits_in_memory and is_long_enough and is_wide_enough:
            return candidate
    return min(scale, 1)


def stroke_points(patches: Patches, shape: tuple[int, int]) -> list[Array]:
    """Split marks into connected strokes.

    Parameters
    ----------
    patches : tuple of Patch
    shape : (int, int)
        The size of the survey. Points outside it are dropped.

    Returns
    -------
    list of (N, 2) arrays
        The rows and columns of some points on each stroke, the largest stroke first.
    """
    regions = [region for patch in patches for region in patch.regions()]
    strokes = []
    for points, _area in sorted(regions, key=lambda region: -region[1]):
        is_inside = ((points >= 0) & (points < shape)).all(axis=1)
        if is_inside.any():
            strokes.append(subsample_evenly(points[is_inside], SAMPLING.points_per_stroke))
    return strokes


def _middle_point(points: Array) -> Array:
    """Return one of a stroke's (N, 2) points. Unlike their mean, it always lies on the stroke."""
    return np.asarray(points[len(points) // 2])


def _contains(footprint: Footprint, point: Array) -> bool:
    end = np.add(footprint.corner, footprint.size)
    return bool(((point >= footprint.corner) & (point < end)).all())


def _is_cut_off(mask: Array, footprint: Footprint) -> bool:
    """Tell whether a tile's mask touches a side beyond which the survey goes on."""
    for axis, (span, length) in enumerate(zip(footprint.box, footprint.whole, strict=True)):
        if span.start > 0 and mask.take(0, axis).any():
            return True
        if span.stop < length and mask.take(-1, axis).any():
            return True
    return False


class Calibrator:
    """Collects the shadows' width and edge ratio from sample tiles.

    Call `detect_at_stroke` and `sample_random_tiles` to collect. Then ask for the `tile_scale`, the
    `edge_ratios` and the `reference`.

    The samples are at full resolution, unless a stroke or its shadow needs a larger view. At a
    coarser one, dappled shadows would merge, small ones would vanish, and the width would come out
    too large.

    Parameters
    ----------
    source : Source
    instructions : Instructions
        The settings and the marks.
    progress : callable
    """

    def __init__(self, source: Source, instructions: Instructions, progress: Progress) -> None:
        self._source = source
        self._marks = instructions.marks
        self._settings = instructions.settings()
        self._progress = progress
        self._stroke_samples: list[_Sample] = []
        self._random_samples: list[_Sample] = []
        self._edge_ratios: list[Array] = []
        self.marked_shadows: list[Patch] = []
        """The shadows that were found under strokes."""

    def _tile_around(
        self, point: Array, scale: float, side: int = MAX_SIDE
    ) -> tuple[Footprint, Photo | None]:
        """Read a tile of ``side`` working pixels around a point. A large one is read reduced."""
        self._progress("Learning", 0.0)
        footprint = Grid(self._source.shape, scale).footprint_around(point, side)
        if scale <= MAX_TILE_SCALE and side * scale <= 2 * MAX_SIDE:
            return footprint, self._source.tile(footprint)
        return self._source.reduced_tile(footprint, int(scale), self._progress)

    def _record_edge_ratio(self, photo: Photo, mask: Array) -> None:
        ratio = median_edge_ratio(photo, mask)
        if ratio is not None:
            self._edge_ratios.append(ratio)

    def _is_in_marked_shadow(self, point: Array) -> bool:
        one_pixel = Footprint(tuple(point.astype(int)), (1, 1), (1, 1), self._source.shape)
        return bool(rasterise_patches(tuple(self.marked_shadows), one_pixel).any())

    def _with_nearest_lit_point(self, points: Array, lit: list[Array]) -> Array:
        """Add the nearest point of a lit stroke to a shadow stroke's, if a tile needs both."""
        if not lit:
            return points
        lit_points = np.vstack(lit)
        distances, nearest = KDTree(lit_points).query(
            subsample_evenly(points, SAMPLING.points_for_distance)
        )
        is_near = distances.min() < max(MAX_STRIDE, np.ptp(points, axis=0).max())
        # Detection by colour needs a lit stroke, however far away it is. The network does not.
        if is_near or not self._settings.network:
            return np.vstack([points, lit_points[nearest[distances.argmin()]]])
        return points

    def _needs_larger_tile(self, mask: Array, footprint: Footprint) -> bool:
        """Tell whether a marked shadow runs out of its tile, and the rest of it is needed."""
        if not _is_cut_off(mask, footprint):
            return False
        return bool(
            self._settings.parameters.marked_only or distance_to(~mask).max() > THICK_RADIUS
        )

    def detect_at_stroke(self, points: Array, lit: list[Array], auto: bool) -> None:
        """Detect and measure the shadow under one stroke, in a tile just large enough for it.

        Parameters
        ----------
        points : (N, 2) array
            Points on the shadow stroke.
        lit : list of (N, 2) arrays
            Points on each lit stroke.
        auto : bool
            Whether the strokes only correct a search of the whole survey.

        Raises
        ------
        DeshadowError
            If the stroke lies on no-data, or the strokes cannot be used.
        """
        if self._is_in_marked_shadow(_middle_point(points)):
            return
        points = self._with_nearest_lit_point(points, lit)
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        extent = np.ptp(points, axis=0).max()

        # Start with the finest tile that holds the points, and double it until it holds the shadow.
        scale = 1
        while MAX_STRIDE * scale < extent:
            scale *= 2
        while True:
            footprint, photo = self._tile_around(centre, scale)
            stroke = crop_strokes(self._marks, footprint, photo).shadow if photo else None
            if photo is None or stroke is None or not stroke.any():
                raise DeshadowError("The shadow stroke lies on no-data only. Draw it elsewhere.")
            detection = detect_in_marked_tile(
                photo, footprint, self._marks, self._settings, auto, StageCache()
            )
            mask = marked_regions(detection.mask, stroke)
            if scale >= TILE_SCALES[-1] or not self._needs_larger_tile(mask, footprint):
                break
            scale *= 2

        if not mask.any():
            return
        self.marked_shadows += Patch(mask, footprint.box).parts()
        self._record_edge_ratio(photo, mask)
        if not auto:  # A correction must not change the tile scale of the whole survey.
            self._stroke_samples.append(_Sample.from_detection(detection, footprint))

    def _detect_without_strokes(self, photo: Photo, footprint: Footprint) -> Detection | None:
        """Return what a tile would detect if no strokes lay in it, or None if that fails."""
        marks = replace(self._marks, lit=(), shadow=())
        try:
            stages = run_tile(photo, footprint, marks, self._settings, until="detection")
        except DeshadowError:
            return None
        return stages.detection

    def _random_tiles(self) -> Iterator[tuple[Footprint, Photo]]:
        """Yield full-resolution tiles that hold data, and some of the mask if there is one."""
        grid = Grid(self._source.shape, 1)
        indices = grid.tiles_over(whole_box(grid.shape))
        order = np.random.default_rng(0).permutation(len(indices))  # The same in every run.
        for number in order[: SAMPLING.tried_tiles]:
            self._progress("Learning", 0.0)
            footprint = grid.footprint(indices[number])
            if (
                self._marks.mask is not None
                and not rasterise_patches(self._marks.mask, footprint).any()
            ):
                continue
            if photo := self._source.tile(footprint):
                yield footprint, photo

    def sample_random_tiles(self) -> None:
        """Measure the shadows in tiles from all over the survey, until enough have been seen.

        Raises
        ------
        DeshadowError
            If a given mask cannot be used in any of the tiles, as when it is inverted.
        """
        errors = []
        for footprint, photo in self._random_tiles():
            if self._marks.mask is None:
                detection = self._detect_without_strokes(photo, footprint)
            else:
                mask = rasterise_patches(self._marks.mask, footprint) & photo.valid
                has_edge = mask.any() and (photo.valid & ~mask).any()
                if not has_edge:
                    continue
                try:
                    strokes_from_mask(photo, mask)  # Only its check of the mask is wanted.
                except DeshadowError as error:
                    errors.append(error)
                self._record_edge_ratio(photo, mask)
                detection = Detection(mask)
            if detection and detection.mask.any():
                self._random_samples.append(_Sample.from_detection(detection, footprint))
            if len(self._random_samples) == SAMPLING.shadowed_tiles:
                break
        if errors and len(errors) == len(self._random_samples):
            raise errors[0]

    def edge_ratios(self, lit: list[Array], scale: float) -> KnownRatios | None:
        """Return the edge ratio of the marked shadows, and those of their lookalikes.

        Parameters
        ----------
        lit : list of (N, 2) arrays
            Points on each lit stroke. A dark thing under one counts as a lookalike, if its edge
            ratio differs from the shadows'.
        scale : float
            The tile scale.

        Returns
        -------
        KnownSteps or None
            None if no shadow's edge could be measured.
        """
        if not self._edge_ratios:
            return None
        shadow_ratio = np.median(self._edge_ratios, axis=0)
        lookalikes = []
        for points in lit[: SAMPLING.strokes]:
            footprint, photo = self._tile_around(_middle_point(points), scale, CROP_SIDE)
            if photo is None:
                continue
            strokes = crop_strokes(self._marks, footprint, photo)
            ratio = ratio_under_lit_strokes(photo, strokes, shadow_ratio.mean())
            if (
                ratio is not None
                and ratio_distance(ratio[None], shadow_ratio)[0] > RATIO_TOLERANCE / 2
            ):
                lookalikes.append(ratio)
        return KnownRatios(shadow_ratio, tuple(lookalikes))

    def reference(self, lit: list[Array], shadow: list[Array], scale: float) -> Reference | None:
        """Return crops around the largest strokes, given the (N, 2) points of each, if any."""
        # Take shadow and lit strokes in turn, so that both kinds get into the few crops.
        strokes = [points for pair in zip_longest(shadow, lit) for points in pair]
        crops: list[tuple[Photo, Strokes]] = []
        footprints: list[Footprint] = []
        for points in strokes:
            if points is None or len(crops) == SAMPLING.reference_crops:
                continue
            middle = _middle_point(points)
            if any(_contains(footprint, middle) for footprint in footprints):
                continue
            footprint, photo = self._tile_around(middle, scale, CROP_SIDE)
            if photo is not None:
                photo = self._source.with_shared_encoding(photo)
                footprints.append(footprint)
                crops.append((photo, crop_strokes(self._marks, footprint, photo)))
        return Reference(crops) if crops else None

    def tile_scale_by_width(self) -> float:
        """Return the tile scale that suits the mean width of the shadows seen so far."""
        # The marked and the random shadows are measured apart, and the narrower kind decides.
        widths = []
        for samples in (self._stroke_samples, self._random_samples):
            total = _total_area_and_outline(samples)
            if total[0] > 0:
                widths.append(mean_width(total))
        if widths:
            return limit_tile_scale(tile_scale_for_width(min(widths)), self._source)
        if self.marked_shadows:  # None of them was measured, as when all are too thick.
            return limit_tile_scale(2, self._source)
        return 1  # No shadow was seen, so any that there are may be small.

    def _recall_at(self, scale: float) -> float:
        """Return the share of the sampled shadows' area that is also detected at a tile scale."""
        samples = self._stroke_samples + self._random_samples
        samples.sort(key=lambda sample: -sample.mask.sum())
        recalled_area = 0.0
        total_area = 0.0
        for sample in samples[: SAMPLING.rechecked_tiles]:
            total_area += np.count_nonzero(sample.mask)
            centre = np.add(sample.footprint.corner, np.divide(sample.footprint.size, 2))
            footprint, photo = self._tile_around(centre, scale)
            detection = self._detect_without_strokes(photo, footprint) if photo else None
            if detection:
                coverage = resample_between(detection.mask, footprint, sample.footprint)
                recalled_area += np.count_nonzero(sample.mask & (coverage > 0.25))
        return recalled_area / total_area if total_area else 1.0

    def tile_scale(self) -> float:
        """Return the tile scale by width, or a finer one if the network loses the shadows at that.

        Seen from too far, compact shadows can pass for a pattern on the ground.
        """
        scale = self.tile_scale_by_width()
        if self._settings.searches_without_strokes:
            while scale > 1 and self._recall_at(scale) < SAMPLING.min_recall:
                scale = TILE_SCALES[TILE_SCALES.index(scale) - 1]
        return scale
