"""Cut one tile's marks from those of the whole picture, and run the stages on that tile.

Most tiles have no strokes. The network can search those on its own. Otherwise strokes are made up
for them, in the shadows that a coarser run found or whose edges have a known ratio.
"""

from dataclasses import replace

import cv2
import numpy as np

from ..methods import run_stages, stages_without_shadow
from ..model.footprint import Footprint
from ..model.marks import Marks
from ..model.patches import Patches, rasterise_patches
from ..model.photo import Photo
from ..model.stages import Detection, require_two_sides
from ..model.strokes import Strokes, strokes_from_mask, without_overlap
from ..model.working_marks import WorkingMarks
from ..numerics.morphology import distance_to, marked_regions, nearest_index
from ..numerics.resampling import blur
from ..outputs import Stages
from ..refined.detection.colour.ratio_matching import (
    KnownRatios,
    find_by_edge_ratio,
    find_lookalikes,
)
from ..settings import LAST_STAGE, Settings
from ..stage_cache import StageCache
from ..types import Array, Progress, no_progress
from .scale import may_hold_shadow

LIT_RING = (12, 32)  # A made-up lit stroke lies between these working pixels from a shadow.
MIN_RING_RATIO = 1.15  # Its ground must be this many times brighter than the shadow.
MIN_SHADOW_RADIUS = 4  # A tile with no dark disc of this radius, in working pixels, is skipped.


def crop_strokes(original_marks: Marks[Patches], footprint: Footprint, photo: Photo) -> Strokes:
    """Return the strokes that lie in the tile ``photo``, at its working size."""
    lit = rasterise_patches(original_marks.lit, footprint, thin=True) & photo.valid
    shadow = rasterise_patches(original_marks.shadow, footprint, thin=True) & photo.valid
    return without_overlap(lit, shadow)


def _ridges(mask: Array) -> Array:
    """Return a thick skeleton of a mask: the pixels near a local maximum of the depth inside it."""
    depth = distance_to(~mask)
    local_maximum = cv2.dilate(depth, np.ones((15, 15), np.uint8))
    return np.asarray((depth >= 0.85 * local_maximum) & mask)


def _lit_ring(photo: Photo, shadow_strokes: Array, known_shadow: Array) -> Array:
    """Return a ring around the known shadow, where it is brighter than the nearest stroke in it."""
    inner, outer = LIT_RING
    distance = distance_to(known_shadow | shadow_strokes)
    grey = blur(photo.grey, 2.0)
    is_brighter = grey > MIN_RING_RATIO * grey[nearest_index(shadow_strokes)]
    return np.asarray((distance > inner) & (distance < outer) & is_brighter)


def _with_made_up_strokes(
    photo: Photo, strokes: Strokes, known_shadow: Array, needs_lit: bool
) -> Strokes:
    """Add a stroke in each known shadow that the user's strokes do not touch.

    With ``needs_lit``, also add lit strokes around the shadows, as detection by colour needs.
    """
    known_shadow = known_shadow & photo.valid
    unmarked = known_shadow & ~marked_regions(known_shadow, strokes.lit | strokes.shadow)
    shadow = strokes.shadow | _ridges(unmarked)
    lit = strokes.lit
    if needs_lit and shadow.any():
        lit = lit | (_lit_ring(photo, shadow, known_shadow) & photo.valid)
    return Strokes(lit & ~shadow, shadow)


def _crop_marks(
    original_marks: Marks[Patches],
    footprint: Footprint,
    photo: Photo,
    settings: Settings,
    edge_ratios: KnownRatios | None,
    marked_shadows: Patches,
) -> WorkingMarks | None:
    """Return the working marks of a tile, or None if it has no shadow. See `run_tile`."""
    added = rasterise_patches(original_marks.added, footprint)
    removed = rasterise_patches(original_marks.removed, footprint)
    empty = np.zeros_like(photo.valid)
    # With `auto`, a tile in which detection finds nothing is no error.
    marks = WorkingMarks(Strokes(empty, empty), auto=True)
    if added.any() or removed.any():
        marks = replace(marks, edits=Marks(added=added, removed=removed))

    if original_marks.mask is not None:
        mask = (rasterise_patches(original_marks.mask, footprint) | added) & ~removed & photo.valid
        if not mask.any():
            return None
        require_two_sides(photo, mask)
        strokes = strokes_from_mask(photo, mask)
        return replace(marks, strokes=strokes, given_detection=Detection(mask))

    strokes = crop_strokes(original_marks, footprint, photo)
    if settings.searches_without_strokes:
        is_marked = strokes.shadow.any() or added.any()
        if not (is_marked or may_hold_shadow(photo, MIN_SHADOW_RADIUS, edge_ratios)):
            return None
        return replace(marks, strokes=strokes)

    known_shadow = rasterise_patches(marked_shadows, footprint) | added
    if edge_ratios and not settings.parameters.marked_only:
        known_shadow |= find_by_edge_ratio(photo, edge_ratios)
    needs_lit = settings.network is None
    strokes = _with_made_up_strokes(photo, strokes, known_shadow, needs_lit)
    if not strokes.shadow.any() or (needs_lit and not strokes.lit.any()):
        return None
    return replace(marks, strokes=strokes)


def run_tile(
    photo: Photo,
    footprint: Footprint,
    original_marks: Marks[Patches],
    settings: Settings,
    *,
    marked_shadows: Patches = (),
    edge_ratios: KnownRatios | None = None,
    cache: StageCache | None = None,
    until: str = LAST_STAGE,
    progress: Progress = no_progress,
) -> Stages:
    """Run the stages on one tile. The strokes that lie in it correct what is detected.

    Parameters
    ----------
    photo : Photo
        The tile, with its working copy.
    footprint : Footprint
        Where it lies in the whole picture.
    original_marks : Marks of patches
        The marks on the whole picture.
    settings : Settings
        The method, its parameters and its networks.
    marked_shadows : tuple of Patch, optional
        Shadows that an earlier run found. If the tile is not searched without strokes, strokes are
        made up in these.
    edge_ratios : KnownRatios, optional
        The edge ratios that strokes elsewhere in a survey have shown. Regions with the ratio of a
        lookalike are spared. With no network, regions with the shadow's ratio are the shadows.
    cache : StageCache, optional
        The outputs of earlier runs on this tile.
    until : str
        The name of the last stage to run.
    progress : callable
        Called before each stage, with its label and the fraction done.

    Returns
    -------
    Stages
        The tile's outputs. If it has no shadow, its scale is 1 everywhere.

    Raises
    ------
    DeshadowError
        If the tile has marks, but no edge of their shadow that can be measured.
    """
    marks = _crop_marks(original_marks, footprint, photo, settings, edge_ratios, marked_shadows)
    if marks is None:
        empty = np.zeros_like(photo.valid)
        return stages_without_shadow(photo, WorkingMarks(Strokes(empty, empty)))
    cache = cache or StageCache()
    if edge_ratios and edge_ratios.lookalikes:
        # Erase the lookalikes as the user would, unless a shadow stroke is on them. The second
        # run takes the detection from the cache.
        mask = run_stages(cache, photo, marks, settings, "detection", progress).detection.mask
        spared = find_lookalikes(photo, mask, edge_ratios) & ~marked_regions(
            mask, marks.strokes.shadow
        )
        if spared.any():
            marks = replace(marks, edits=Marks(added=np.zeros_like(spared), removed=spared))
    return run_stages(cache, photo, marks, settings, until, progress)


def detect_in_marked_tile(
    photo: Photo,
    footprint: Footprint,
    original_marks: Marks[Patches],
    settings: Settings,
    auto: bool,
    cache: StageCache,
) -> Detection:
    """Detect the shadow in a tile that the user has marked, and check the marks.

    The arguments are those of `run_tile`. ``auto`` says that the strokes are only corrections.

    Raises
    ------
    DeshadowError
        If ``auto`` is False, and the tile has strokes of both kinds that show no shadow.
    """
    strokes = crop_strokes(original_marks, footprint, photo)
    if auto or not (strokes.lit.any() and strokes.shadow.any()):
        stages = run_tile(
            photo, footprint, original_marks, settings, cache=cache, until="detection"
        )
    else:
        stages = run_stages(cache, photo, WorkingMarks(strokes), settings, "detection")
    return stages.detection
