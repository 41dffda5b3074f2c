"""Cut one tile's marks from those of the whole picture, and run the stages on it."""

from dataclasses import replace

import cv2
import numpy as np

from ..methods import run_stages, stages_without_shadow
from ..model.footprint import Footprint
from ..model.marks import Marks
from ..model.patches import Patches, draw
from ..model.photo import Photo
from ..model.stages import Detection, require_two_sides
from ..model.strokes import Strokes, kept_apart, strokes_from_mask
from ..model.working_marks import WorkingMarks
from ..numerics.morphology import distance_to, marked_regions, nearest_in
from ..numerics.resampling import blur
from ..outputs import Stages
from ..refined.detection.colour.ratio_matching import KnownSteps, find_by_step, lookalikes_in
from ..settings import LAST_STAGE, Settings
from ..stage_cache import StageCache
from ..types import Array, Progress, no_progress
from .scale import may_hold_shadow

LIT_RING = (12, 32)  # working pixels from a shadow, between which a lit stroke is stood in for
MIN_CONTRAST = 1.15  # That ground must be this many times brighter than the shadow.
MIN_RADIUS = 4  # working pixels; a tile with no dark place of this size has no shadow


def crop_strokes(original_marks: Marks[Patches], place: Footprint, photo: Photo) -> Strokes:
    """Return the strokes that lie in a tile, at its working size."""
    lit = draw(original_marks.lit, place, thin=True) & photo.valid
    shadow = draw(original_marks.shadow, place, thin=True) & photo.valid
    return kept_apart(lit, shadow)


def _middle_lines(mask: Array) -> Array:
    """Return the pixels that lie deepest in each part of a mask."""
    depth = distance_to(~mask)
    return np.asarray((depth >= 0.85 * cv2.dilate(depth, np.ones((15, 15), np.uint8))) & mask)


def _lit_ring(photo: Photo, shadow: Array, known: Array) -> Array:
    """Return a ring around ``known`` shadows, where it is brighter than the ``shadow`` strokes."""
    distance = distance_to(known | shadow)
    grey = blur(photo.grey, 2.0)
    is_brighter = grey > MIN_CONTRAST * grey[nearest_in(shadow)]
    return np.asarray((distance > LIT_RING[0]) & (distance < LIT_RING[1]) & is_brighter)


def _with_stand_ins(photo: Photo, own: Strokes, known: Array, needs_lit: bool) -> Strokes:
    """Add strokes in the shadows that are ``known``, unless the user's own are on them."""
    known = known & photo.valid
    shadow = own.shadow | _middle_lines(known & ~marked_regions(known, own.lit | own.shadow))
    lit = own.lit
    if needs_lit and shadow.any():
        lit = lit | (_lit_ring(photo, shadow, known) & photo.valid)
    return Strokes(lit & ~shadow, shadow)


def crop_marks(
    original_marks: Marks[Patches],
    place: Footprint,
    photo: Photo,
    settings: Settings,
    steps: KnownSteps | None,
    found: Patches,
) -> WorkingMarks | None:
    """Return the marks of a tile whose working copy is ``photo``, or None if it has no shadow."""
    added = draw(original_marks.added, place)
    removed = draw(original_marks.removed, place)
    nothing = np.zeros_like(photo.valid)
    marks = WorkingMarks(Strokes(nothing, nothing), auto=True)
    if added.any() or removed.any():
        marks = replace(marks, edits=Marks(added=added, removed=removed))
    if original_marks.mask is not None:
        mask = (draw(original_marks.mask, place) | added) & ~removed & photo.valid
        if not mask.any():
            return None
        require_two_sides(photo, mask)
        return replace(marks, strokes=strokes_from_mask(photo, mask), given=Detection(mask))

    strokes = crop_strokes(original_marks, place, photo)
    if settings.searches_unaided:
        is_marked = strokes.shadow.any() or added.any()
        if not (is_marked or may_hold_shadow(photo, MIN_RADIUS, steps)):
            return None
        return replace(marks, strokes=strokes)
    known = draw(found, place) | added
    if steps and not settings.parameters.marked_only:
        known |= find_by_step(photo, steps)
    strokes = _with_stand_ins(photo, strokes, known, needs_lit=settings.network is None)
    if not strokes.shadow.any() or not (settings.network or strokes.lit.any()):
        return None
    return replace(marks, strokes=strokes)


def run_tile(
    photo: Photo,
    place: Footprint,
    original_marks: Marks[Patches],
    settings: Settings,
    *,
    found: Patches = (),
    steps: KnownSteps | None = None,
    cache: StageCache | None = None,
    until: str = LAST_STAGE,
    progress: Progress = no_progress,
) -> Stages:
    """Run the stages on one tile. The strokes that lie in it correct what is found.

    Parameters
    ----------
    photo : Photo
        The tile's working copy.
    place : Place
        Where it lies in the whole picture.
    marking : Marks[Patches]
        The marks on the whole picture.
    settings : Settings
    found : Patches, optional
        Shadows that a coarser run found. They stand in for strokes if tiles cannot search.
    steps : KnownSteps, optional
        What strokes elsewhere have shown. Lookalikes are spared by them, and with no network the
        tile's shadows are found by them.
    cache : StageCache, optional
        That of earlier runs on this tile.
    until, progress
        As for `run_stages`.

    Raises
    ------
    DeshadowError
        If the tile has marks, but shows no edge of theirs that can be measured.
    """
    marks = crop_marks(original_marks, place, photo, settings, steps, found)
    if marks is None:
        nothing = np.zeros_like(photo.valid)
        return stages_without_shadow(photo, WorkingMarks(Strokes(nothing, nothing)))
    cache = cache or StageCache()
    if steps and steps.lookalikes:
        mask = run_stages(cache, photo, marks, settings, "detection", progress).detection.mask
        spared = lookalikes_in(photo, mask, steps) & ~marked_regions(mask, marks.strokes.shadow)
        if spared.any():
            marks = replace(marks, edits=Marks(added=np.zeros_like(spared), removed=spared))
    return run_stages(cache, photo, marks, settings, until, progress)


def find_marked(
    photo: Photo,
    place: Footprint,
    original_marks: Marks[Patches],
    settings: Settings,
    auto: bool,
    cache: StageCache,
) -> Detection:
    """Detect in a tile with a shadow stroke. Unless ``auto``, refuse a pair on no shadow."""
    strokes = crop_strokes(original_marks, place, photo)
    if auto or not (strokes.lit.any() and strokes.shadow.any()):
        return run_tile(
            photo, place, original_marks, settings, cache=cache, until="detection"
        ).detection
    return run_stages(cache, photo, WorkingMarks(strokes), settings, "detection").detection
