"""Read files of marks for a survey, at whatever size they have."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import DeshadowError, DeshadowWarning
from ...core.model.patches import HELD_PIXELS, PIECE, Patch
from ...core.model.photo import MIN_SIDE, Photo, photo_at
from ...core.model.strokes import same_aspect
from ...core.numerics.boxes import covering, pieces, sides, whole
from ...core.numerics.resampling import bounding_box
from ...core.types import Array, no_progress
from ...io.atomic import PathLike
from ...io.images.maps.marks import LazyMarks, mask_values, stroke_values
from ...io.images.metadata import PhotoFile
from ...io.images.reading import read_photo
from ...io.images.tiff.tiled import NotStreamable, open_tiff
from ...io.limits import MAX_PIXELS
from ...io.project.strokes import LIT_VALUE, SHADOW_VALUE, marked_area, split_strokes
from .source import Source

GLANCE = (
    1024  # pixels across, of the copy that tells which of two colours is on the brighter ground
)


def _open_marks(
    path: PathLike,
    shape: tuple[int, ...],
    max_pixels: int | None,
    values: Callable[[PhotoFile], Array],
) -> Any:
    """A picture of marks: lazy if it is a large tiled TIFF, and else the file's ``values``."""
    picture: Any = None
    with suppress(NotStreamable):
        picture = LazyMarks(open_tiff(path).levels[0])
    if picture is None or picture.shape[0] * picture.shape[1] <= HELD_PIXELS:
        picture = values(read_photo(path, max_pixels=max_pixels or MAX_PIXELS))
    if not same_aspect(picture.shape, shape):
        raise DeshadowError(
            f"The size of {path}, {picture.shape[1]} x {picture.shape[0]}, does not match the "
            f"shape of the photo, {shape[1]} x {shape[0]}."
        )
    return picture


def read_area(path: PathLike, shape: tuple[int, ...], max_pixels: int | None) -> Patch:
    """A mask, or what a brush painted."""
    picture = _open_marks(path, shape, max_pixels, lambda marks: mask_values(marks, Path(path)))
    if not isinstance(picture, LazyMarks):
        picture = marked_area(picture, path)
    elif picture.ndim > 2:
        raise DeshadowError(f"{path} is too large to read whole, and must then have one band.")
    return Patch(picture, whole(shape))


def _large_strokes(picture: LazyMarks, shape: tuple[int, ...], name: object) -> list[list[Patch]]:
    found: dict[int, list[Patch]] = {LIT_VALUE: [], SHADOW_VALUE: []}
    for piece in pieces(whole(picture.shape), (PIECE, PIECE)):
        if not (values := np.atleast_3d(picture[piece])[..., 0]).any():
            continue
        if not np.isin(values, [0, *found]).all():
            raise DeshadowError(
                f"{name} is too large to read whole, and must then hold only 0, {SHADOW_VALUE} for "
                f"shadow and {LIT_VALUE} for lit. Or save it at a reduced size."
            )
        for value, patches in found.items():
            patches += Patch(values == value, Patch(picture, whole(shape)).placed(piece)).parts()
    return list(found.values())


def read_stroke_patches(
    path: PathLike, pixels: Any, told: dict[str, Any], max_pixels: int | None
) -> Any:
    """The lit and the shadow strokes. Only the ground under them is read, and only if need be."""
    shape = pixels.shape
    if isinstance(picture := _open_marks(path, shape, max_pixels, stroke_values), LazyMarks):
        return _large_strokes(picture, shape, path)
    plain = np.atleast_3d(picture)
    drawn = bounding_box((plain != plain[0, 0]).any(axis=2), max(picture.shape[:2]) // 50 + 8)
    box = Patch(picture, whole(shape)).placed(drawn)

    def ground() -> Photo:
        source = Source.of((pixels,), no_progress, **told)
        scale = max(int(max(sides(box)) // GLANCE), 1)
        rows, columns = (slice(int(span.start), int(span.stop)) for span in box)
        part = source.read(covering((rows, columns), scale), scale)
        height, width = (max(side, MIN_SIDE) for side in part.values.shape[:2])
        return photo_at(part.values, source.encoding, (height, width), part.missing)

    lit, shadow, note = split_strokes(picture, ground, path, within=drawn)
    if note:
        warnings.warn(note, DeshadowWarning, stacklevel=3)
    return Patch(lit, whole(shape)), Patch(shadow, whole(shape))
