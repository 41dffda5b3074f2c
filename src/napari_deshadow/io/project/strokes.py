"""Read strokes and masks, however people save them."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.errors import DeshadowError, DeshadowWarning
from ...core.model.photo import Photo, prepare_photo
from ...core.model.strokes import Strokes, resize_stroke, same_aspect, stroke_contrast
from ...core.numerics.morphology import dilate, erode
from ...core.numerics.resampling import resize_mask
from ...core.types import Array, Box
from ..atomic import PathLike
from ..images.maps.marks import mask_values, stroke_values
from ..images.metadata import PhotoFile, upright
from ..images.reading import read_photo
from ..limits import MAX_PIXELS

LIT_VALUE, SHADOW_VALUE = 255, 128  # the encoding of the paper's authors
SAME_COLOUR = 24  # levels of 255, in pictures that were smoothed or compressed
FEW_COLOURS = 8  # with more, the picture was smoothed or compressed
STRAY_SHARE = 0.1  # of the smaller stroke
CLEARLY_BETTER = 0.1  # log units of contrast


def encode_strokes(lit: Array, shadow: Array) -> Array:
    """Strokes as one 8-bit picture: 255 lit, 128 shadow, 0 unmarked."""
    return lit * np.uint8(LIT_VALUE) + (shadow & ~lit) * np.uint8(SHADOW_VALUE)


def _find_painted_pixels(pixels: Array) -> tuple[Array, Array]:
    """Where a picture differs from its background, and the (N, 3) colours there."""
    pixels = np.atleast_3d(pixels)
    colours = pixels[..., : 3 if pixels.shape[2] >= 3 else 1]
    opacity = pixels[..., -1] if pixels.shape[2] in (2, 4) else None
    if opacity is not None and opacity.min() < opacity.max() / 2:
        marked = opacity > opacity.max() / 4
    else:
        step = max(1, min(pixels.shape[:2]) // 100)
        seen, counts = np.unique(
            colours[::step, ::step].reshape(-1, colours.shape[2]), axis=0, return_counts=True
        )
        black = counts[~seen.any(axis=1)].sum() > counts.sum() / 20
        marked = (colours != (0 if black else seen[counts.argmax()])).any(axis=2)
    values = np.broadcast_to(colours[marked], (int(marked.sum()), 3)).astype(np.float64)
    if pixels.dtype == np.uint16 and values.max(initial=0) > 255:
        values = np.rint(values / 257)
    return marked, values


def _separate_colours(pixels: Array, name: object) -> list[tuple[Array, Array]]:
    """The area and the colour of each of a picture's strokes, which are two at most."""
    marked, values = _find_painted_pixels(pixels)
    _, first, counts = np.unique(values @ [1, 1e3, 1e6], return_index=True, return_counts=True)
    greys = len(first) > 2 and values.max() == LIT_VALUE and not np.ptp(values[first], axis=1).any()
    blurred = bool(len(first) > FEW_COLOURS or greys)
    tolerance, palette = SAME_COLOUR * blurred, values[first]
    if blurred and pixels.shape[2:] not in ((2,), (4,)):  # ringing about the background
        counts = counts * (
            np.abs(palette - np.median(pixels, axis=(0, 1))).max(axis=1) > 2 * tolerance
        )
    found: list[tuple[Array, Array]] = []
    while counts.any() and len(found) < FEW_COLOURS:
        colour = palette[counts.argmax()]
        counts = counts * (np.abs(palette - colour).max(axis=1) > tolerance)
        area = np.zeros(marked.shape, bool)
        area[marked] = np.abs(values - colour).max(axis=1) <= tolerance
        if blurred:  # a smoothed stroke's rim takes every shade on the way to the background
            area &= dilate(erode(area, 1), 1)
        if area.any():
            found.append((area, colour))
    found.sort(key=lambda stroke: -np.count_nonzero(stroke[0]))
    if blurred and len(found) > 1:
        rim = dilate(found[0][0] | found[1][0], 4)
        found[2:] = [(area & ~rim, colour) for area, colour in found[2:]]
        bright, dim = sorted((0, 1), key=lambda index: -found[index][1].sum())
        found[dim] = found[dim][0] & ~dilate(found[bright][0], 4), found[dim][1]
    sizes = [np.count_nonzero(area) for area, _ in found]
    if len(sizes) > 2 and max(sizes[2:]) > STRAY_SHARE * sizes[1] * blurred:
        raise DeshadowError(
            f"{name} has more than two stroke colours. Keep one for lit and one for shadow, "
            "on a plain or transparent background."
        )
    return found[:2]


def _contrast(photo: Photo, lit: Array, shadow: Array) -> float:
    small = [resize_stroke(marks, photo.valid.shape) for marks in (lit, shadow)]
    if not all(marks.any() for marks in small):
        return 0.0
    return float(np.median(stroke_contrast(photo, Strokes(*small))))


def split_strokes(
    pixels: Array,
    photo: Callable[[], Photo],
    name: object,
    turn: int = 1,
    within: Box = (slice(None), slice(None)),
) -> tuple[Array, Array, str | None]:
    """Part one picture of strokes into lit and shadow, with a note if brightness decided.

    ``within`` is the part of the picture that the photo shows.
    """
    found = _separate_colours(pixels, name)
    nothing = np.zeros(pixels.shape[:2], bool)
    named = {
        level: area
        for area, colour in found
        for level in (LIT_VALUE, SHADOW_VALUE)
        if np.abs(colour - level).max() <= 2
    }
    if len(named) == len(found):
        return named.get(LIT_VALUE, nothing), named.get(SHADOW_VALUE, nothing), None
    if len(found) == 1:
        raise DeshadowError(
            f"{name} has only one stroke colour, so the lit or the shadow stroke is missing."
        )
    if _contrast(photo(), *(upright(area[within], turn) for area, _ in found)) < 0:
        found.reverse()
    colour = found[0][1]
    which = f"value {colour[0]:g}" if np.ptp(colour) == 0 else f"colour {tuple(map(int, colour))}"
    return found[0][0], found[1][0], f"Took {which} in {name} for lit: the photo is brighter there."


def _candidate_orientations(marks: PhotoFile, photo: PhotoFile, name: object) -> list[int]:
    """The orientations that may bring a file of marks in step with the upright photo."""
    own = photo.metadata.orientation if marks.metadata.orientation == 1 else 1
    shape, wanted = marks.pixels.shape[:2], photo.pixels.shape[:2]
    turns = [t for t in sorted({1, own}) if same_aspect(shape[:: -1 if t > 4 else 1], wanted)]
    if not turns:
        raise DeshadowError(
            f"The size of {name}, {shape[1]} x {shape[0]}, does not match the shape of the photo, "
            f"{wanted[1]} x {wanted[0]}."
        )
    return turns


def _choose_orientation(turns: list[int], contrast: Callable[[int], float], name: object) -> int:
    """Marks count as upright, unless they clearly fit the photo as it is stored."""
    turn = turns[0]
    if len(turns) > 1 and contrast(turns[1]) > max(contrast(turns[0]), 0) + CLEARLY_BETTER:
        turn = turns[1]
    if turn != 1:
        message = f"{name} fits the photo as stored, so it was turned upright with the photo."
        warnings.warn(message, DeshadowWarning, stacklevel=3)
    return turn


def read_strokes(
    path: PathLike, photo: PhotoFile, *, max_pixels: int = MAX_PIXELS
) -> tuple[Array, Array]:
    """Read a picture of strokes as boolean ``lit`` and ``shadow`` arrays of the photo's size.

    255 is lit and 128 is shadow. With any other two values or colours, the one on the brighter
    part of the photo is lit, and a `DeshadowWarning` says so.
    """
    return strokes_from_picture(read_photo(path, max_pixels=max_pixels), photo, path)


def strokes_from_picture(marks: PhotoFile, photo: PhotoFile, path: PathLike) -> tuple[Array, Array]:
    """`read_strokes`, for a picture that has been read."""
    marks = replace(marks, pixels=stroke_values(marks))

    def prepared() -> Photo:
        return prepare_photo(photo.pixels, **photo.options)

    def contrast(turn: int) -> float:
        lit, shadow, _ = split_strokes(marks.pixels, prepared, path, turn)
        return _contrast(prepared(), upright(lit, turn), upright(shadow, turn))

    turn = _choose_orientation(_candidate_orientations(marks, photo, path), contrast, path)
    lit, shadow, note = split_strokes(marks.pixels, prepared, path, turn)
    if note:
        warnings.warn(note, DeshadowWarning, stacklevel=2)
    lit, shadow = (resize_stroke(upright(area, turn), photo.pixels.shape) for area in (lit, shadow))
    return lit & ~shadow, shadow & ~lit


def read_mask(path: PathLike, photo: PhotoFile, *, max_pixels: int = MAX_PIXELS) -> Array:
    """Read a picture of a mask as a boolean array of the photo's size. Bright is shadow."""
    return mask_from_picture(read_photo(path, max_pixels=max_pixels), photo, path)


def marked_area(picture: Array, path: PathLike) -> Array:
    """What is bright or opaque in a picture of a mask, at its own size. Masked is unmarked."""
    pixels = np.atleast_3d(np.asarray(picture))
    gaps = np.atleast_3d(np.ma.getmask(picture)).all(axis=2)  # (1, 1) if there are none
    if pixels.shape[2] in (2, 4) and pixels[..., -1].min() < pixels[..., -1].max():
        values = pixels[..., -1]
    else:
        values = pixels[..., : 3 if pixels.shape[2] >= 3 else 1].max(axis=2)
    if len(levels := np.unique(values[~gaps] if gaps.any() else values)) == 3:
        raise DeshadowError(
            f"{path} holds the three values {levels.tolist()}, so it looks like strokes, "
            "not a mask."
        )
    middle = (float(levels[0]) + float(levels[-1])) / 2 if len(levels) > 1 else 0
    return np.asarray((values > middle) & ~gaps)


def mask_from_picture(marks: PhotoFile, photo: PhotoFile, path: PathLike) -> Array:
    """`read_mask`, for a picture that has been read."""
    mask = marked_area(mask_values(marks, Path(path)), path)

    def contrast(turn: int) -> float:
        turned = upright(mask, turn)
        return _contrast(prepare_photo(photo.pixels, **photo.options), ~turned, turned)

    turn = _choose_orientation(_candidate_orientations(marks, photo, path), contrast, path)
    return resize_mask(upright(mask, turn), photo.pixels.shape)
