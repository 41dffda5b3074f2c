"""Run finer tiles over a large photo whose shadows are too narrow for its working copy.

The run on the whole working copy is the *overview*. Its detection decides which tiles are run. Its
result is used for the thick shadows, and wherever no tile covers the photo.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import DeshadowError
from ..methods import photo_for_method, run_stages, stages_without_shadow
from ..model.footprint import Footprint, resample_between
from ..model.marks import Marks
from ..model.patches import Patch, Patches
from ..model.photo import Photo, make_photo
from ..model.working_marks import WorkingMarks
from ..numerics.boxes import box_shape, whole_box
from ..numerics.morphology import erode
from ..numerics.resampling import bounding_box
from ..outputs import Stages, Tile
from ..refined.blank_border import BORDER_BLEND_WIDTH
from ..refined.detection.network.features import extract_features
from ..settings import ORDER, Settings, progress_before
from ..stage_cache import StageCache
from ..types import Array, Progress
from .cropping import detect_in_marked_tile, run_tile
from .grid import Grid
from .planning import Overview, Plan, plan_tiles, user_marked_shadow
from .scale import thick_shadow_weight

SPARE_TILES = 2  # This many tiles stay cached beyond those of the last run.
MIN_MARK_SIZE = 24  # The overview cannot judge marks that span fewer of its working pixels.
MIN_TILE_WEIGHT = 0.01  # A tile whose weight is everywhere below this is not run.


def _original_marks(photo: Photo, marks: WorkingMarks) -> Marks[Patches]:
    """Return the marks as they were drawn, or those at the working size if there are no others."""
    original = marks.original
    box = whole_box(photo.shape)
    if marks.given_detection is not None and original.mask is None:
        original = replace(original, mask=(Patch(marks.given_detection.mask, box),))
    if not (original.lit or original.shadow):
        lit = Patch(marks.strokes.lit, box)
        shadow = Patch(marks.strokes.shadow, box)
        original = replace(original, lit=(lit,), shadow=(shadow,))
    return original


def _report_tile(progress: Progress, done: int, count: int, _label: str, _fraction: float) -> None:
    """Report which tile is running, in place of the progress of that tile's own stages."""
    progress(f"Looking closer, {done + 1} of {count}", done / count)


class PhotoTiler:
    """Runs the overview and the tiles of one photo at a time.

    It caches each tile's working copy and outputs, so that a new stroke reruns only the tiles that
    it lies in.
    """

    def __init__(self) -> None:
        self._photo: Photo | None = None
        self._blank_border: Array | None = None
        # The most recently used tile comes last.
        self._cached_tiles: dict[Footprint, tuple[Photo, StageCache]] = {}

    def _make_tile(self, footprint: Footprint) -> Photo:
        """Cut a tile from the photo. The overview's blank border counts as missing data in it."""
        photo = self._photo
        assert photo is not None
        pixels = photo.pixels[footprint.box]
        masked = None if photo.masked is None else photo.masked[footprint.box]
        border = self._blank_border
        if border is not None and border[footprint.box_in(photo.valid.shape)].any():
            full_size = replace(footprint, shape=footprint.size)
            blank = resample_between(border, Footprint.of(photo), full_size)
            blank = np.broadcast_to(blank[..., None] > 0.5, pixels.shape)
            masked = blank if masked is None else blank | masked
        return make_photo(pixels, photo.encoding, footprint.shape, masked)

    def _open_tile(self, footprint: Footprint) -> tuple[Photo, StageCache]:
        """Return a tile and the cache of its outputs, and mark it as the most recently used."""
        entry = self._cached_tiles.pop(footprint, None)
        if entry is None:
            entry = self._make_tile(footprint), StageCache()
        self._cached_tiles[footprint] = entry
        return entry

    def _marks_work_in_a_tile(
        self, overview: Overview, marks: WorkingMarks, settings: Settings
    ) -> bool:
        """Tell whether marks that failed in the overview were too small for it, and show a shadow.

        The test is a detection at full resolution around them, which may raise its own error.
        """
        marked = overview.marked_shadow
        if not marked.any():
            return False
        if not marks.reduction_error and max(box_shape(bounding_box(marked))) >= MIN_MARK_SIZE:
            return False
        points = np.argwhere(marked)
        centre = overview.photo.to_full_size(points[len(points) // 2])
        footprint = Grid(overview.photo.shape, 1).footprint_around(centre)
        photo, cache = self._open_tile(footprint)
        detection = detect_in_marked_tile(
            photo, footprint, overview.original_marks, settings, marks.auto, cache
        )
        return bool(detection.mask.any())

    def _run_tile(
        self,
        overview: Overview,
        footprint: Footprint,
        settings: Settings,
        until: str,
        progress: Progress,
    ) -> Stages | None:
        """Run the stages on one tile. Return None if it has no data, or no edge to measure."""
        overview_shadow = Patch(overview.detection.mask, whole_box(overview.photo.shape))
        try:
            photo, cache = self._open_tile(footprint)
            stages = run_tile(
                photo,
                footprint,
                overview.original_marks,
                settings,
                marked_shadows=(overview_shadow,),
                cache=cache,
                until=until,
                progress=progress,
            )
        except DeshadowError:
            return None
        # The encoders' features are large. Only a tile with strokes is likely to get more strokes,
        # and so to need them again.
        features = cache.last(extract_features)
        if features and not (stages.strokes.lit.any() or stages.strokes.shadow.any()):
            features.clear_cache()
        return stages

    def _run_plan(
        self, overview: Overview, plan: Plan, settings: Settings, until: str, progress: Progress
    ) -> tuple[Tile, ...]:
        """Run the tiles of a plan, and give each its blend weight."""
        tiles: list[Tile] = []
        whole_photo = Footprint.of(overview.photo)
        count = sum(len(indices) for _, indices in plan)
        done = 0
        for grid, indices in plan:
            overview_weight = thick_shadow_weight(
                overview.detection, overview.photo.reduction / grid.scale
            )
            grid_tiles: list[Tile] = []
            for index in indices:
                report = partial(_report_tile, progress, done, count)
                done += 1
                footprint = grid.footprint(index)
                available = 1 - resample_between(overview_weight, whole_photo, footprint)
                weight = grid.tile_weight(index) * available
                if weight.max() < MIN_TILE_WEIGHT:
                    continue
                # Where a tile fails, its weight stays with the coarser result.
                stages = self._run_tile(overview, footprint, settings, until, report)
                if stages is not None:
                    grid_tiles.append(Tile(footprint, weight, stages))

            # A finer grid takes its weight from the coarser ones.
            for coarser in tiles:
                taken = sum(
                    resample_between(finer.weight, finer.footprint, coarser.footprint)
                    for finer in grid_tiles
                )
                coarser.weight[...] *= np.maximum(1 - taken, 0)
            tiles += grid_tiles

        for footprint in list(self._cached_tiles)[: -count - SPARE_TILES]:
            del self._cached_tiles[footprint]
        return tuple(tiles)

    def run(
        self,
        cache: StageCache,
        photo: Photo,
        marks: WorkingMarks,
        settings: Settings,
        until: str,
        progress: Progress,
    ) -> Stages:
        """Detect in the overview, run the tiles that this calls for, and finish the overview.

        The arguments are those of `run_stages`, and ``cache`` is that of the overview.

        Returns
        -------
        Stages
            The overview's outputs, combined with those of the tiles.

        Raises
        ------
        DeshadowError
            If the overview fails, and no tile finds a shadow.
        """
        overview_photo = photo_for_method(cache, photo, marks, settings)
        if overview_photo is not self._photo:
            self._photo = overview_photo
            self._cached_tiles = {}
            self._blank_border = None
            if overview_photo is not photo:
                # The border includes a rim that is blurred at the working size, but not in a tile.
                self._blank_border = erode(
                    photo.valid & ~overview_photo.valid, BORDER_BLEND_WIDTH - 1
                )

        # An error from detection in the overview is raised unless detection succeeds in a tile.
        detection_error = None
        try:
            stages = run_stages(cache, photo, marks, settings, "detection", progress)
        except DeshadowError as error:
            stages = stages_without_shadow(overview_photo, marks)
            detection_error = error
        overview = Overview(
            overview_photo,
            stages.detection,
            _original_marks(photo, marks),
            user_marked_shadow(photo, marks),
        )
        # Only whole photos are encoded ahead of time, so tiles run the encoders themselves.
        tile_settings = replace(settings, read=extract_features)
        if detection_error and not self._marks_work_in_a_tile(overview, marks, tile_settings):
            raise detection_error

        # The tiles take the part of the progress between detection and relighting.
        tiles_start = progress_before(ORDER["detection"] + 1)
        tiles_end = progress_before(ORDER["relit"])
        plan = plan_tiles(overview, settings)

        def report_tiles(label: str, fraction: float) -> None:
            progress(label, tiles_start + fraction * (tiles_end - tiles_start))

        def report_overview(label: str, fraction: float) -> None:
            # The stages up to detection were reported before, and the fraction must never fall.
            if fraction >= tiles_start:
                progress(label, max(fraction, tiles_end) if plan else fraction)

        tiles = self._run_plan(overview, plan, tile_settings, until, report_tiles)
        try:
            if detection_error:
                raise detection_error
            stages = run_stages(cache, photo, marks, settings, until, report_overview)
        except DeshadowError:
            if not any(tile.stages.detection.mask.any() for tile in tiles):
                raise
            stages = stages_without_shadow(overview_photo, marks, stages.detection)
        return stages.with_tiles(tiles)
