"""A survey's file with its files of marks, from one tiled TIFF to another."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import DeshadowError, DeshadowWarning
from ...core.inputs.parameters import DEFAULT_METHOD, Parameters
from ...core.inputs.photo import MIN_SIDE, Photo, photo_at
from ...core.inputs.strokes import same_aspect
from ...core.numerics.resampling import bounding_box
from ...core.types import Progress, no_progress
from ...io.atomic import PathLike
from ...io.boxes import covering, pieces, sides, whole
from ...io.limits import MAX_PIXELS, MAX_STREAMED_PIXELS, STREAMED_FROM, check_size, counted
from ...io.options import band_options
from ...io.reading import read_photo
from ...io.strokes import LIT_VALUE, SHADOW_VALUE, marked_area, split_strokes
from ...io.tiff.tiled import Level, NotStreamable, TiledTiff, open_tiff
from .learning import learn_survey
from .patches import HELD_PIXELS, Patch
from .source import PIECE, Source
from .streaming import check_output, write_survey

GLANCE = (
    1024  # pixels across, of the copy that tells which of two colours is on the brighter ground
)


def _size(level: Level) -> tuple[int, int]:
    return level.shape[0] * level.shape[1], (*level.shape, 1)[2]


def is_survey(path: PathLike, *, channel_axis: int | None = None) -> bool:
    """Whether a file can be streamed, and is large enough for that to be done unasked."""
    with suppress(DeshadowError):  # reading it whole will say what is wrong
        return counted(*_size(open_tiff(path, channel_axis=channel_axis).levels[0])) > STREAMED_FROM
    return False


def _picture(path: PathLike, shape: tuple[int, ...], max_pixels: int | None) -> Any:
    """A picture of marks; lazy, if it is a large tiled TIFF."""
    picture: Any = None
    with suppress(NotStreamable):
        picture = open_tiff(path).levels[0]
    if picture is None or _size(picture)[0] <= HELD_PIXELS:
        picture = np.asarray(read_photo(path, max_pixels=max_pixels or MAX_PIXELS).pixels)
    if not same_aspect(picture.shape, shape):
        raise DeshadowError(
            f"The size of {path}, {picture.shape[1]} x {picture.shape[0]}, does not match the "
            f"shape of the photo, {shape[1]} x {shape[0]}."
        )
    return picture


def _area(path: PathLike | None, shape: tuple[int, ...], max_pixels: int | None) -> Patch | None:
    if path is None:
        return None
    picture = _picture(path, shape, max_pixels)
    if not isinstance(picture, Level):
        picture = marked_area(picture, path)
    elif picture.ndim > 2:
        raise DeshadowError(f"{path} is too large to read whole, and must then have one band.")
    return Patch(picture, whole(shape))


def _large_strokes(picture: Level, shape: tuple[int, ...], name: object) -> list[list[Patch]]:
    found: dict[int, list[Patch]] = {LIT_VALUE: [], SHADOW_VALUE: []}
    for piece in pieces(whole(picture.shape), (PIECE, PIECE)):
        if not (values := picture.stored(piece)[..., 0]).any():
            continue
        if not np.isin(values, [0, *found]).all():
            raise DeshadowError(
                f"{name} is too large to read whole, and must then hold only 0, {SHADOW_VALUE} for "
                f"shadow and {LIT_VALUE} for lit. Or save it at a reduced size."
            )
        for value, patches in found.items():
            patches += Patch(values == value, Patch(picture, whole(shape)).placed(piece)).parts()
    return list(found.values())


def _strokes(path: PathLike, file: TiledTiff, told: dict[str, Any], max_pixels: int | None) -> Any:
    """The lit and the shadow strokes. Only the ground under them is read, and only if need be."""
    shape = file.levels[0].shape
    if isinstance(picture := _picture(path, shape, max_pixels), Level):
        return _large_strokes(picture, shape, path)
    plain = np.atleast_3d(picture)
    drawn = bounding_box((plain != plain[0, 0]).any(axis=2), max(picture.shape[:2]) // 50 + 8)
    box = Patch(picture, whole(shape)).placed(drawn)

    def ground() -> Photo:
        source = Source.of(tuple(file.levels), no_progress, **told)
        scale = max(int(max(sides(box)) // GLANCE), 1)
        rows, columns = (slice(int(span.start), int(span.stop)) for span in box)
        pixels = source.read(covering((rows, columns), scale), scale)
        height, width = (max(side, MIN_SIDE) for side in pixels.values.shape[:2])
        return photo_at(pixels.values, source.encoding, (height, width), pixels.missing)

    lit, shadow, note = split_strokes(picture, ground, path, within=drawn)
    if note:
        warnings.warn(note, DeshadowWarning, stacklevel=3)
    return Patch(lit, whole(shape)), Patch(shadow, whole(shape))


def remove_in_survey(
    photo: PathLike,
    output: PathLike,
    *,
    strokes: Any = None,
    mask: Any = None,
    auto: bool = False,
    touch_up: Any = None,
    restore: Any = None,
    method: str = DEFAULT_METHOD,
    parameters: Parameters | Mapping[str, Any] | None = None,
    overwrite: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    max_pixels: int | None = None,
    progress: Progress = no_progress,
    channel_axis: int | None = None,
    alpha: bool | None = None,
    nodata: float | None = None,
    value_range: tuple[float, float] | None = None,
) -> None:
    """Stream a tiled TIFF of any size to a tiled TIFF without its shadows.

    The result appears whole or not at all. Notes come as `DeshadowWarning`.

    Parameters
    ----------
    strokes : path, or a pair of boolean arrays (lit, shadow)
        Drawn in one place, they serve the whole survey.
    mask, touch_up, restore : path or boolean array
        All marks may have any size that has the survey's shape.
    scheduler : str, optional
        The address of a Dask cluster whose workers can read the photo and the marks.
    max_pixels : int, optional
        Larger surveys are refused. By default, 100 gigapixels.

    The rest are those of `remove_shadow` and `remove_in_folder`.
    """
    check_output(output, overwrite)
    file = open_tiff(photo, channel_axis=channel_axis)
    check_size(photo, *_size(file.levels[0]), max_pixels or MAX_STREAMED_PIXELS, advice="")
    told = file.options | band_options(None, alpha, nodata, value_range)
    if isinstance(strokes, str | Path):
        strokes = _strokes(strokes, file, told, max_pixels)
    if strokes is not None and not (isinstance(strokes, list | tuple) and len(strokes) == 2):
        raise DeshadowError("strokes must be a file's path, or two arrays: (lit, shadow).")
    areas = {
        name: _area(it, file.levels[0].shape, max_pixels) if isinstance(it, str | Path) else it
        for name, it in (("mask", mask), ("touch_up", touch_up), ("restore", restore))
    }
    settings: dict[str, Any] = {"method": method, "parameters": parameters, **areas, **told}
    # The file's overviews are left out: they may be stale, or lossy.
    survey = learn_survey(file.levels[0], *strokes or (), auto=auto, progress=progress, **settings)
    write_survey(
        survey, output, overwrite=overwrite, scheduler=scheduler, workers=workers, progress=progress
    )
    for note in survey.notes:
        warnings.warn(note, DeshadowWarning, stacklevel=2)
