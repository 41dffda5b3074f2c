"""Run finer tiles over a large photo whose shadows are too narrow for its working copy.

The run on the whole working copy is the *overview*. It decides whether tiles are needed, and at
what scale. It keeps the thick shadows, and whatever no tile covers.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import DeshadowError
from ..methods import photo_for_method, run_stages, stages_without_shadow
from ..model.footprint import Footprint, resample_between
from ..model.marks import Marks
from ..model.patches import Patch, Patches, draw
from ..model.photo import Photo, photo_at
from ..model.stages import Detection
from ..model.working_marks import WorkingMarks
from ..numerics.boxes import whole
from ..numerics.morphology import dilate, erode, label_regions, marked_regions
from ..numerics.resampling import bounding_box
from ..outputs import Stages, Tile
from ..refined.blank_border import RIM
from ..refined.detection.network.features import extract_features
from ..settings import ORDER, STAGES, Settings
from ..stage_cache import StageCache
from ..types import Array, Progress
from .cropping import find_marked, run_tile
from .grid import Grid, Index
from .scale import (
    MIN_ZOOM,
    SCALES,
    area_and_outline,
    has_detail,
    mean_width,
    scale_for,
    thick_weight,
)

MAX_TILES = 20  # bounds the time and the memory of a run
SPARE_TILES = 2  # These are kept beyond those in use, for the next stroke.
MERGING = 1.5  # In the overview, fine shadows merge, and so look about this much wider.
# The sizes that follow are in the overview's pixels.
NARROW = 24.0  # A shadow of a smaller mean width gains from tiles.
NEAR = 16  # Pieces within twice this of a wide shadow belong to it.
MIN_AREA = 100  # Less narrow shadow than this is a speck, unless it is marked.
TINY = 24  # The overview cannot judge marks that are smaller.
SMALL = 0.01  # Shadows on less of the photo than this gain even if it has no finer detail.
EVERYWHERE = 0.97  # What is found unaided on more than this share of the photo is no shadow.

Plan = list[tuple[Grid, list[Index]]]
"""The tiles of each grid that are to run, the coarsest grid first."""


@dataclass(frozen=True, eq=False)
class Overview:
    """The whole photo, as far as detection."""

    photo: Photo
    detection: Detection
    original_marks: Marks[Patches]
    asked: Array
    """(h, w) bool: where the user has said that there is shadow, however little."""


def _original_marks(photo: Photo, marks: WorkingMarks) -> Marks[Patches]:
    """Return the marks as they were drawn, or those at the working size if there are no others."""
    original_marks, box = marks.original, whole(photo.shape)
    if marks.given_detection is not None and original_marks.mask is None:
        original_marks = replace(original_marks, mask=(Patch(marks.given_detection.mask, box),))
    if not (original_marks.lit or original_marks.shadow):
        lit, shadow = Patch(marks.strokes.lit, box), Patch(marks.strokes.shadow, box)
        original_marks = replace(original_marks, lit=(lit,), shadow=(shadow,))
    return original_marks


def _narrow_regions(mask: Array) -> Array:
    """Return the regions of a mask that are narrow, and are not pieces beside a wide one."""
    labels, areas = label_regions(mask)
    outlines = np.bincount(labels[mask & ~erode(mask, 1)], minlength=len(areas))
    is_wide = (2 * areas >= NARROW * outlines).take(labels) & mask
    return np.asarray(mask & ~marked_regions(dilate(mask, NEAR), is_wide))


def _tiles_on(grid: Grid, mask: Array) -> list[Index]:
    """Return the tiles that have any weight on a mask of the overview's size, or just beside it."""
    zoom = np.divide(grid.shape, mask.shape)
    rows, columns = (
        (np.arange(side) + 0.5) * by for side, by in zip(mask.shape, zoom, strict=True)
    )
    near = dilate(mask, 2)
    box = Footprint((0, 0), grid.shape, mask.shape, grid.shape).photo_box(bounding_box(near))
    return [
        index for index in grid.tiles_over(box) if grid.weight(index, rows, columns)[near].any()
    ]


def _finest_within_limit(photo: Photo, wanted: float, mask: Array | None) -> Plan:
    """Return the tiles on a mask, or all, at the wanted scale or the next with few enough."""
    for scale in SCALES:
        grid = Grid(photo.shape, scale)
        if scale < max(wanted, 1) or (mask is None and len(grid) > MAX_TILES):
            continue
        if photo.reduction < MIN_ZOOM * scale:
            break
        indices = grid.tiles_over(whole(grid.shape)) if mask is None else _tiles_on(grid, mask)
        if len(indices) <= MAX_TILES:
            return [(grid, indices)]
    return []


def _shows_detail(photo: Photo, mask: Array) -> bool:
    """Tell whether a photo has detail about the middle one of a mask's pixels."""
    pixels = np.flatnonzero(mask)
    point = np.zeros_like(mask)
    point.flat[pixels[len(pixels) // 2]] = True
    return has_detail(photo, Footprint.of(photo).photo_box(bounding_box(point, 4 * NEAR)))


def plan_tiles(overview: Overview, settings: Settings) -> Plan:
    """Choose the tiles to run. An ordinary photo of one wide shadow needs none."""
    photo, asked = overview.photo, overview.asked
    found = overview.detection.mask
    if not asked.any() and found.mean() > EVERYWHERE:
        found = np.zeros_like(found)
    known = found | asked
    narrow = _narrow_regions(known)
    marked = marked_regions(narrow, asked)
    is_wide_marked = (asked & ~narrow).any()
    # A photo with many narrow shadows, or none, may hold more that the overview cannot see.
    is_broken_up = known.any() and mean_width(area_and_outline(known)) < NARROW
    searches = settings.searches_unaided and (
        is_broken_up or not known.any() or (marked.any() and not is_wide_marked)
    )
    if searches and is_broken_up:
        narrow = known
    if not (searches or marked.any() or np.count_nonzero(narrow) >= MIN_AREA):
        return []
    is_small = (narrow if marked.any() else known).mean() <= SMALL
    if not is_small and not _shows_detail(photo, narrow):
        return []

    def wanted(mask: Array) -> float:
        return scale_for(mean_width(area_and_outline(mask)) * photo.reduction / MERGING)

    coarsest = max(scale for scale in SCALES if MIN_ZOOM * scale <= photo.reduction)
    scale = min(wanted(narrow), coarsest) if narrow.any() else min(photo.reduction / 3, coarsest)
    if not searches:
        return _finest_within_limit(photo, scale, narrow)
    plan = _finest_within_limit(photo, scale, None)
    searched = plan[0][0].scale if plan else photo.reduction
    closest = marked if plan else narrow
    if closest.any() and searched >= MIN_ZOOM * max(wanted(closest), 1):
        finer = _finest_within_limit(photo, wanted(closest), closest)
        plan += [(grid, indices) for grid, indices in finer if searched >= MIN_ZOOM * grid.scale]
    return plan


class PhotoTiler:
    """Runs one photo at a time, and keeps its tiles, so that a stroke reruns only its own."""

    def __init__(self) -> None:
        self._photo: Photo | None = None
        self._surround: Array | None = None
        self._kept: dict[Footprint, tuple[Photo, StageCache]] = {}

    def _open(self, place: Footprint) -> tuple[Photo, StageCache]:
        """Return a tile's working copy and cache. The overview's surround is missing data in it."""
        photo = self._photo
        assert photo is not None
        if place not in self._kept:
            pixels = photo.pixels[place.box]
            masked = None if photo.masked is None else photo.masked[place.box]
            if self._surround is not None and self._surround[place.box_in(photo.valid.shape)].any():
                blank = resample_between(
                    self._surround, Footprint.of(photo), replace(place, shape=place.size)
                )
                blank = np.broadcast_to(blank[..., None] > 0.5, pixels.shape)
                masked = blank if masked is None else blank | masked
            self._kept[place] = photo_at(pixels, photo.encoding, place.shape, masked), StageCache()
        self._kept[place] = self._kept.pop(place)  # The most recently used come last.
        return self._kept[place]

    def _overrule(
        self, overview: Overview, marks: WorkingMarks, settings: Settings, error: DeshadowError
    ) -> None:
        """Raise the overview's error, unless the marks are tiny and make sense in a tile."""
        photo, asked = overview.photo, overview.asked
        if not asked.any():
            raise error
        rows, columns = bounding_box(asked)
        if (
            not marks.reduction_error
            and max(rows.stop - rows.start, columns.stop - columns.start) >= TINY
        ):
            raise error
        points = np.argwhere(asked)
        place = Grid(photo.shape, 1).place_around(photo.to_full_size(points[len(points) // 2]))
        tile, cache = self._open(place)
        if not find_marked(
            tile, place, overview.original_marks, settings, marks.auto, cache
        ).mask.any():
            raise error

    def _run_tiles(
        self, overview: Overview, plan: Plan, settings: Settings, until: str, progress: Progress
    ) -> tuple[Tile, ...]:
        """Run the plan. A finer grid takes its weight from the coarser ones."""
        tiles: list[Tile] = []
        everything = Footprint.of(overview.photo)
        count = sum(len(indices) for _, indices in plan)
        done = 0
        for grid, indices in plan:
            kept = thick_weight(overview.detection, overview.photo.reduction / grid.scale)
            own: list[Tile] = []
            for index in indices:
                label, share = f"Looking closer, {done + 1} of {count}", done / count
                done += 1
                place = grid.place(index)
                weight = grid.own_weight(index) * (1 - resample_between(kept, everything, place))
                if weight.max() < 0.01:
                    continue
                try:
                    photo, cache = self._open(place)
                    stages = run_tile(
                        photo,
                        place,
                        overview.original_marks,
                        settings,
                        found=(Patch(overview.detection.mask, whole(overview.photo.shape)),),
                        cache=cache,
                        until=until,
                        progress=lambda *_, label=label, share=share: progress(label, share),
                    )
                except DeshadowError:  # It has no data or no edge, so the overview stands here.
                    continue
                own.append(Tile(place, weight, stages))
                reading = cache.last(extract_features)
                if reading and not (stages.strokes.lit.any() or stages.strokes.shadow.any()):
                    reading.forget()
            for tile in tiles:
                taken = sum(
                    resample_between(finer.weight, finer.footprint, tile.footprint) for finer in own
                )
                tile.weight[...] *= np.maximum(1 - taken, 0)
            tiles += own
        for place in list(self._kept)[: -count - SPARE_TILES]:
            del self._kept[place]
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
        """Run the overview, with the given cache, and then its tiles. See `run_stages`."""
        inset = photo_for_method(cache, photo, marks, settings)
        if inset is not self._photo:
            self._photo, self._kept = inset, {}
            self._surround = None if inset is photo else erode(photo.valid & ~inset.valid, RIM - 1)
        error = None
        try:
            stages = run_stages(cache, photo, marks, settings, "detection", progress)
        except DeshadowError as caught:
            stages, error = stages_without_shadow(inset, marks), caught
        original_marks = _original_marks(photo, marks)
        overview = Overview(
            inset, stages.detection, original_marks, user_marked_shadow(photo, marks)
        )
        tile_settings = replace(settings, read=extract_features)
        if error:
            self._overrule(overview, marks, tile_settings, error)

        start = (ORDER["detection"] + 1) / (len(STAGES) + 1)
        end = ORDER["relit"] / (len(STAGES) + 1)
        plan = plan_tiles(overview, settings)
        tiles = self._run_tiles(
            overview,
            plan,
            tile_settings,
            until,
            lambda step, share: progress(step, start + share * (end - start)),
        )
        has_found = any(tile.stages.detection.mask.any() for tile in tiles)

        def report(step: str, share: float) -> None:
            if share >= start:
                progress(step, max(share, end) if plan else share)

        try:
            if error:
                raise error
            stages = run_stages(cache, photo, marks, settings, until, report)
        except DeshadowError:
            if not has_found:
                raise
            stages = stages_without_shadow(inset, marks, stages.detection)
        return stages.with_tiles(tiles)


def user_marked_shadow(photo: Photo, marks: WorkingMarks) -> Array:
    """Return the (h, w) places where the user has said that there is shadow, however little."""
    asked = marks.strokes.shadow if marks.given_detection is None else marks.given_detection.mask
    if marks.reduction_error:
        drawn = marks.original.shadow if marks.original.mask is None else marks.original.mask
        asked = draw(drawn, Footprint.of(photo), thin=True)
    if marks.edits and marks.edits.added is not None and marks.edits.removed is not None:
        asked = (asked | marks.edits.added) & ~marks.edits.removed
    return np.asarray(asked & photo.valid)
