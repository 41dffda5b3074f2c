"""Read files of strokes and masks for a survey.

A file may have any size with the survey's aspect ratio. It becomes a `Patch` that is stretched over
the whole survey. A file that is itself too large for memory is read tile by tile.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import DeshadowError, DeshadowWarning
from ...core.model.patches import HELD_PIXELS, PIECE_SIDE, Patch
from ...core.model.photo import MIN_SIDE, Photo, make_photo
from ...core.model.strokes import same_aspect
from ...core.numerics.boxes import box_shape, scale_box_down, split_box, whole_box
from ...core.numerics.resampling import bounding_box
from ...core.types import Array, Box, no_progress
from ...io.atomic import PathLike
from ...io.images.maps.marks import LazyMarks, mask_values, stroke_values
from ...io.images.metadata import PhotoFile
from ...io.images.reading import read_photo
from ...io.images.tiff.tiled import NotStreamable, open_tiff
from ...io.limits import MAX_PIXELS
from ...io.project.strokes import LIT_VALUE, SHADOW_VALUE, split_strokes, threshold_mask
from .source import Source

PREVIEW_SIDE = 1024  # pixels; about the size at which the ground under strokes is read


def _open_marks(
    path: PathLike,
    shape: tuple[int, ...],
    max_pixels: int | None,
    get_values: Callable[[PhotoFile], Array],
) -> Any:
    """Return `LazyMarks` for a large tiled TIFF, and ``get_values`` of any other file."""
    picture: Any = None
    with suppress(NotStreamable):
        picture = LazyMarks(open_tiff(path).levels[0])
    if picture is None or picture.shape[0] * picture.shape[1] <= HELD_PIXELS:
        picture = get_values(read_photo(path, max_pixels=max_pixels or MAX_PIXELS))
    if not same_aspect(picture.shape, shape):
        raise DeshadowError(
            f"The size of {path}, {picture.shape[1]} x {picture.shape[0]}, does not match the "
            f"shape of the photo, {shape[1]} x {shape[0]}."
        )
    return picture


def read_area(path: PathLike, shape: tuple[int, ...], max_pixels: int | None) -> Patch:
    """Read a shadow mask, or an area to touch up or to restore.

    Parameters
    ----------
    path : str or Path
    shape : tuple
        The shape of the survey.
    max_pixels : int or None
        The limit for a file that is read whole. None is the default limit.

    Returns
    -------
    Patch
        It covers the whole survey.

    Raises
    ------
    DeshadowError
        If the file cannot be read, or has another aspect ratio.
    """
    picture = _open_marks(path, shape, max_pixels, lambda file: mask_values(file, Path(path)))
    if not isinstance(picture, LazyMarks):
        picture = threshold_mask(picture, path)
    elif picture.ndim > 2:
        raise DeshadowError(f"{path} is too large to read whole, and must then have one band.")
    return Patch(picture, whole_box(shape))


def _read_large_strokes(
    picture: LazyMarks, shape: tuple[int, ...], name: object
) -> tuple[list[Patch], list[Patch]]:
    """Go through a large picture piece by piece, and keep only its lit and its shadow strokes."""
    stretched = Patch(picture, whole_box(shape))
    lit: list[Patch] = []
    shadow: list[Patch] = []
    for piece in split_box(whole_box(picture.shape), (PIECE_SIDE, PIECE_SIDE)):
        values = np.atleast_3d(picture[piece])[..., 0]
        if not values.any():
            continue
        if not np.isin(values, [0, LIT_VALUE, SHADOW_VALUE]).all():
            raise DeshadowError(
                f"{name} is too large to read whole, and must then hold only 0, {SHADOW_VALUE} for "
                f"shadow and {LIT_VALUE} for lit. Or save it at a reduced size."
            )
        box = stretched.placed(piece)
        lit += Patch(values == LIT_VALUE, box).parts()
        shadow += Patch(values == SHADOW_VALUE, box).parts()
    return lit, shadow


def _read_preview(pixels: Any, options: dict[str, Any], box: Box) -> Photo:
    """Return a reduced copy of a box of the survey. The box's bounds may be fractions."""
    source = Source.of((pixels,), no_progress, **options)
    scale = max(int(max(box_shape(box)) // PREVIEW_SIDE), 1)
    rows = slice(int(box[0].start), int(box[0].stop))
    columns = slice(int(box[1].start), int(box[1].stop))
    part = source.read(scale_box_down((rows, columns), scale), scale)
    height, width = part.values.shape[:2]
    shape = max(height, MIN_SIDE), max(width, MIN_SIDE)
    return make_photo(part.values, source.encoding, shape, part.missing)


def read_stroke_patches(
    path: PathLike, pixels: Any, options: dict[str, Any], max_pixels: int | None
) -> tuple[Patch | list[Patch], Patch | list[Patch]]:
    """Read one picture that holds both the lit and the shadow strokes.

    If its two colours are not the standard ones, the one on the brighter ground is lit, and a
    `DeshadowWarning` says so. Only then is the survey read, and only around the strokes.

    Parameters
    ----------
    path : str or Path
    pixels : lazy (H, W) or (H, W, C) array
        The survey.
    options : dict
        Its band options, as keywords for `Source.of`.
    max_pixels : int or None
        The limit for a file that is read whole. None is the default limit.

    Returns
    -------
    lit, shadow : Patch or list of Patch

    Raises
    ------
    DeshadowError
        If the file cannot be read, has another aspect ratio, or does not hold strokes.
    """
    everywhere = whole_box(pixels.shape)
    picture = _open_marks(path, pixels.shape, max_pixels, stroke_values)
    if isinstance(picture, LazyMarks):
        return _read_large_strokes(picture, pixels.shape, path)

    # The corner is taken for the background.
    bands = np.atleast_3d(picture)
    margin = max(picture.shape[:2]) // 50 + 8
    drawn = bounding_box((bands != bands[0, 0]).any(axis=2), margin)
    read_ground = partial(_read_preview, pixels, options, Patch(picture, everywhere).placed(drawn))
    lit, shadow, note = split_strokes(picture, read_ground, path, within=drawn)
    if note:
        warnings.warn(note, DeshadowWarning, stacklevel=3)
    return Patch(lit, everywhere), Patch(shadow, everywhere)
