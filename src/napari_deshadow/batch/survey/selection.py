"""Decide whether a file is streamed, or read whole."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ...core.errors import DeshadowError
from ...io.atomic import PathLike
from ...io.images.tiff.tiled import TiledTiff, open_tiff
from ...io.images.writing import format_of
from ...io.limits import MAX_PIXELS, MAX_STREAMED_PIXELS, STREAMED_FROM, check_size, counted

INTERMEDIATES = "--intermediates"  # a streamed run has two of them


def _size(file: TiledTiff) -> tuple[int, int]:
    height, width, bands, *_ = (*file.levels[0].shape, 1)
    return height * width, bands


def open_survey(path: PathLike, channel_axis: int | None, max_pixels: int | None) -> TiledTiff:
    """Open a tiled TIFF, unless it is over the limit for streamed files."""
    file = open_tiff(path, channel_axis=channel_axis)
    check_size(path, *_size(file), max_pixels or MAX_STREAMED_PIXELS, advice="")
    return file


def _pixels(path: PathLike, channel_axis: int | None) -> float:
    with suppress(DeshadowError):  # reading it whole will say what is wrong
        return counted(*_size(open_tiff(path, channel_axis=channel_axis)))
    return 0


def can_stream(path: PathLike) -> bool:
    """Whether a file is a tiled TIFF that can be streamed, whatever its size."""
    return _pixels(path, None) > 0


def is_survey(path: PathLike, *, channel_axis: int | None = None) -> bool:
    """Whether a file can be streamed, and is large enough for that to be done unasked."""
    return _pixels(path, channel_axis) > STREAMED_FROM


def streams(
    photo: Path,
    output: Path,
    asked: bool,
    whole_only: Sequence[str],
    channel_axis: int | None,
    max_pixels: int | None,
) -> bool:
    """``whole_only`` names the options in use that need the whole photo in memory.

    With any, a file is read whole if it is within the limit for that, and streaming was not asked.
    """
    if not asked and (pixels := _pixels(photo, channel_axis)) <= STREAMED_FROM:
        return False
    open_survey(photo, channel_axis, max_pixels)
    if not (
        obstacles := [*whole_only, *["a result that is not a TIFF"] * (format_of(output) != "TIFF")]
    ):
        return True
    if not asked and pixels <= (max_pixels or MAX_PIXELS):
        return False
    if not (obstacles := [option for option in obstacles if option != INTERMEDIATES]):
        return True
    why = "is to be streamed" if asked else "is too large to read whole, and must be streamed"
    raise DeshadowError(f"{photo} {why}, which rules out {' and '.join(obstacles)}.")
