"""Decide whether a large photo needs tiles, which ones, and at what tile scale.

The decision rests on the *overview*: the detection on the whole working copy. An ordinary photo of
one wide shadow needs no tiles. If the network may search without strokes, and the overview suggests
that there are shadows too small for it, the whole photo is tiled. Otherwise only the tiles on
narrow shadows are run.
"""

from dataclasses import dataclass

import numpy as np

from ..model.footprint import Footprint
from ..model.marks import Marks
from ..model.patches import Patches, rasterise_patches
from ..model.photo import Photo
from ..model.stages import Detection
from ..model.working_marks import WorkingMarks
from ..numerics.boxes import whole_box
from ..numerics.morphology import dilate, erode, label_regions, marked_regions
from ..numerics.resampling import bounding_box
from ..settings import Settings
from ..types import Array
from .grid import Grid, TileIndex
from .scale import (
    MIN_ZOOM,
    TILE_SCALES,
    area_and_outline,
    has_detail,
    mean_width,
    tile_scale_for_width,
)


@dataclass(frozen=True)
class TilingRule:
    """The thresholds that decide on tiles. Sizes are in the overview's working pixels."""

    max_tiles: int = 20
    """The most tiles of one grid. This bounds the time and the memory of a run."""
    narrow_width: float = 24.0
    """A shadow of a smaller mean width is narrow, and gains from tiles."""
    merge_radius: int = 16
    """Narrow pieces within twice this distance of a wide shadow count as part of it."""
    min_narrow_area: int = 100
    """A smaller total area of narrow shadow is ignored, unless the user has marked it."""
    detail_radius: int = 64
    """The photo is tested for fine detail within this distance of a narrow shadow's pixel."""
    small_share: float = 0.01
    """Shadows on at most this share of the photo gain from tiles even if it has no fine detail."""
    max_shadow_share: float = 0.97
    """An unmarked detection on more of the photo than this is taken to be a mistake."""
    width_bias: float = 1.5
    """Fine shadows merge in the overview, and so look about this many times wider than they are."""
    search_zoom: int = 3
    """With no narrow shadow to measure, tiles are this many times finer than the overview."""


TILING_RULE = TilingRule()

Plan = list[tuple[Grid, list[TileIndex]]]
"""The grids to run, the coarsest first, each with the indices of its tiles that are to run."""


@dataclass(frozen=True, eq=False)
class Overview:
    """The run on the whole working copy, as far as detection."""

    photo: Photo
    detection: Detection
    original_marks: Marks[Patches]
    """The marks at the size at which they were drawn."""
    marked_shadow: Array
    """(h, w) bool: the result of `user_marked_shadow`."""


def user_marked_shadow(photo: Photo, marks: WorkingMarks) -> Array:
    """Return the (h, w) working pixels in which the user has marked any shadow, however little.

    They are those of the given mask, or else of the shadow strokes, with the edits of the mask.
    """
    if marks.reduction_error:
        original = marks.original.shadow if marks.original.mask is None else marks.original.mask
        marked = rasterise_patches(original, Footprint.of(photo), thin=True)
    elif marks.given_detection is None:
        marked = marks.strokes.shadow
    else:
        marked = marks.given_detection.mask
    if marks.edits and marks.edits.added is not None and marks.edits.removed is not None:
        marked = (marked | marks.edits.added) & ~marks.edits.removed
    return np.asarray(marked & photo.valid)


def _narrow_regions(mask: Array) -> Array:
    """Return the regions of a mask that are narrow, and are not pieces beside a wide one."""
    labels, areas = label_regions(mask)
    outlines = np.bincount(labels[mask & ~erode(mask, 1)], minlength=len(areas))
    # A region's mean width is 2 * area / outline.
    wide = (2 * areas >= TILING_RULE.narrow_width * outlines).take(labels) & mask
    return np.asarray(mask & ~marked_regions(dilate(mask, TILING_RULE.merge_radius), wide))


def _tiles_on(grid: Grid, mask: Array) -> list[TileIndex]:
    """Return the tiles that have any weight on a mask of the overview's size, or just beside it."""
    overview = Footprint((0, 0), grid.shape, mask.shape, grid.shape)
    rows = overview.centres(0)
    columns = overview.centres(1)
    widened = dilate(mask, 2)
    candidates = grid.tiles_over(overview.photo_box(bounding_box(widened)))
    return [index for index in candidates if grid.weight(index, rows, columns)[widened].any()]


def _finest_within_limit(photo: Photo, wanted_scale: float, mask: Array | None) -> Plan:
    """Plan the tiles on a mask, or on the whole photo if that is None.

    They have the wanted tile scale, or the next coarser one that needs few enough tiles. The plan
    is empty if that is hardly finer than the overview.
    """
    for tile_scale in TILE_SCALES:
        grid = Grid(photo.shape, tile_scale)
        if tile_scale < max(wanted_scale, 1):
            continue
        if mask is None and len(grid) > TILING_RULE.max_tiles:
            continue
        if photo.reduction < MIN_ZOOM * tile_scale:
            break
        indices = grid.tiles_over(whole_box(grid.shape)) if mask is None else _tiles_on(grid, mask)
        if len(indices) <= TILING_RULE.max_tiles:
            return [(grid, indices)]
    return []


def _has_detail_near(photo: Photo, mask: Array) -> bool:
    """Tell whether a photo has fine detail around the middle one of a mask's pixels."""
    indices = np.flatnonzero(mask)
    point = np.zeros_like(mask)
    point.flat[indices[len(indices) // 2]] = True
    box = bounding_box(point, TILING_RULE.detail_radius)
    return has_detail(photo, Footprint.of(photo).photo_box(box))


def _best_tile_scale(photo: Photo, mask: Array) -> float:
    """Return the tile scale that suits the shadows in a mask of the overview's size."""
    return tile_scale_for_width(
        mean_width(area_and_outline(mask)) * photo.reduction / TILING_RULE.width_bias
    )


def plan_tiles(overview: Overview, settings: Settings) -> Plan:
    """Choose the tiles to run after an overview.

    Parameters
    ----------
    overview : Overview
        Its photo must be at least `MIN_ZOOM` times as large as its working copy.
    settings : Settings
        They say whether the network may search tiles that have no strokes.

    Returns
    -------
    list of (Grid, list of Index)
        No grid, or one, or a coarse one over the whole photo and a finer one on marked shadows.
    """
    photo = overview.photo
    marked = overview.marked_shadow
    detected = overview.detection.mask
    if not marked.any() and detected.mean() > TILING_RULE.max_shadow_share:
        detected = np.zeros_like(detected)
    shadow = detected | marked
    narrow = _narrow_regions(shadow)
    marked_narrow = marked_regions(narrow, marked)

    # A photo may hold shadows that the overview cannot see if those it can see are mostly narrow,
    # if it sees none, or if the user has marked only narrow ones.
    is_mostly_narrow = (
        shadow.any() and mean_width(area_and_outline(shadow)) < TILING_RULE.narrow_width
    )
    is_only_narrow_marked = marked_narrow.any() and not (marked & ~narrow).any()
    searches_everywhere = settings.searches_without_strokes and (
        is_mostly_narrow or not shadow.any() or is_only_narrow_marked
    )
    if searches_everywhere and is_mostly_narrow:
        narrow = shadow

    has_narrow = marked_narrow.any() or np.count_nonzero(narrow) >= TILING_RULE.min_narrow_area
    if not (searches_everywhere or has_narrow):
        return []
    # An enlarged photo has no more to show in tiles, unless its shadows are very small.
    shadow_share = (narrow if marked_narrow.any() else shadow).mean()
    if shadow_share > TILING_RULE.small_share and not _has_detail_near(photo, narrow):
        return []

    if narrow.any():
        tile_scale = _best_tile_scale(photo, narrow)
    else:
        tile_scale = photo.reduction / TILING_RULE.search_zoom
    coarsest = max(option for option in TILE_SCALES if MIN_ZOOM * option <= photo.reduction)
    tile_scale = min(tile_scale, coarsest)
    if not searches_everywhere:
        return _finest_within_limit(photo, tile_scale, narrow)

    # The limit on tiles may make the search too coarse for the marked shadows. Those then get a
    # finer grid as well. If no search fits the limit, all narrow shadows get one.
    plan = _finest_within_limit(photo, tile_scale, None)
    if plan:
        search_grid, _ = plan[0]
        search_scale = search_grid.scale
        needs_finer = marked_narrow
    else:
        search_scale = photo.reduction
        needs_finer = narrow
    if needs_finer.any():
        finer_scale = _best_tile_scale(photo, needs_finer)
        if search_scale >= MIN_ZOOM * max(finer_scale, 1):
            for grid, indices in _finest_within_limit(photo, finer_scale, needs_finer):
                if search_scale >= MIN_ZOOM * grid.scale:
                    plan.append((grid, indices))
    return plan
