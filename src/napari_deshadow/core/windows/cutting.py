"""Cut a window's photo and marks from the full-size ones."""

from dataclasses import replace

import numpy as np

from ..inputs.photo import Photo, photo_at
from ..inputs.places import Place, carry
from ..inputs.strokes import kept_apart, resize_stroke, strokes_from_mask
from ..numerics.morphology import distance_to, grow
from ..numerics.resampling import resize_mask
from ..stages import Detection, Edits, Marks, require_two_sides
from ..types import Array

LIT_RING = (24, 30)  # working pixels from the shadow, where a lit stroke is stood in for


def cut_photo(photo: Photo, place: Place, surround: Array | None) -> Photo:
    """A window's own working copy. The overview's blank ``surround`` is missing data in it."""
    pixels, masked = photo.pixels[place.box], photo.masked
    masked = None if masked is None else masked[place.box]
    if surround is not None and surround[place.box_in(surround.shape)].any():
        blank = carry(surround, Place.of(photo), replace(place, shape=place.size)) > 0.5
        blank = np.broadcast_to(blank[..., None], pixels.shape)
        masked = blank if masked is None else blank | masked
    return photo_at(pixels, photo.encoding, place.shape, masked)


def _cut(picture: Array, place: Place) -> Array:
    """A window's part of a picture of the whole photo: at the working size, or finer."""
    part = picture[place.box_in(picture.shape)]
    if picture.shape == place.whole or part.shape[0] >= 2 * place.shape[0]:
        return part
    rows, columns = (
        (place.centres(axis) * picture.shape[axis] / place.whole[axis]).astype(int)
        for axis in (0, 1)
    )
    return picture[np.ix_(rows, columns)]


def cut_edits(marks: Marks, place: Place) -> Edits:
    """What was painted on the mask within a window."""
    if marks.edits is None:
        return Edits(*np.zeros((2, *place.shape), bool))
    painted = marks.drawn.edits
    if painted is None:
        painted = marks.edits.added.view(np.int8) - marks.edits.removed.view(np.int8)
    part = _cut(painted, place)
    return Edits(*(resize_mask(part == sign, place.shape) for sign in (1, -1)))


def cut_marks(marks: Marks, place: Place, photo: Photo, seeds: Array, unaided: bool) -> Marks:
    """The marks of a window whose working copy is ``photo``, with its ``seeds`` at that size.

    A stroke that the window lacks is stood in for, unless the detector can work ``unaided``.
    """

    def stroke(drawn: Array | None, reduced: Array) -> Array:
        part = _cut(reduced if drawn is None else drawn, place)
        return resize_stroke(np.ascontiguousarray(part), place.shape) & photo.valid

    drawn = marks.drawn
    if marks.given is not None:
        part = _cut(marks.given.mask if drawn.mask is None else drawn.mask, place)
        mask = resize_mask(np.ascontiguousarray(part), place.shape) & photo.valid
        require_two_sides(photo, mask)
        return Marks(strokes_from_mask(photo, mask), Detection(mask))
    lit, shadow = stroke(drawn.lit, marks.strokes.lit), stroke(drawn.shadow, marks.strokes.shadow)
    if unaided and (marks.auto or not (lit.any() and shadow.any())):
        return Marks(kept_apart(lit, shadow), auto=True)
    if not shadow.any():
        depth = distance_to(~seeds)
        shadow = seeds & (depth >= depth.max() / 2) & ~lit & photo.valid
    if not lit.any():
        near, far = (grow(seeds | shadow, radius) for radius in LIT_RING)
        lit = far & ~near & photo.valid
    return Marks(kept_apart(lit, shadow))
