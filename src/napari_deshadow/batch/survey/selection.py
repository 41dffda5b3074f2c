"""Decide whether a file is streamed tile by tile, or read into memory whole."""

from collections.abc import Sequence
from pathlib import Path

from ...core.errors import DeshadowError
from ...io.atomic import PathLike
from ...io.images.tiff.coding import count_bands
from ...io.images.tiff.tiled import TiledTiff, open_tiff
from ...io.images.writing import format_of
from ...io.limits import (
    MAX_PIXELS,
    MAX_STREAMED_PIXELS,
    STREAMING_THRESHOLD,
    check_size,
    equivalent_pixels,
)

INTERMEDIATES = "--intermediates"
"""This option prefers a whole photo, but a streamed run can serve it with the mask and the gain."""


def _pixels_and_bands(file: TiledTiff) -> tuple[int, int]:
    shape = file.levels[0].shape
    return shape[0] * shape[1], count_bands(shape)


def open_survey(path: PathLike, channel_axis: int | None, max_pixels: int | None) -> TiledTiff:
    """Call `open_tiff`, and refuse a file over ``max_pixels``, or over the default limit."""
    file = open_tiff(path, channel_axis=channel_axis)
    check_size(path, *_pixels_and_bands(file), max_pixels or MAX_STREAMED_PIXELS, advice="")
    return file


def _streamable_pixels(path: PathLike, channel_axis: int | None) -> float:
    """Return a file's number of pixels, as the limits count it, or 0 if it cannot be streamed."""
    try:
        file = open_tiff(path, channel_axis=channel_axis)
        return equivalent_pixels(*_pixels_and_bands(file))
    except DeshadowError:  # If the file is damaged, reading it whole will say so.
        return 0


def can_stream(path: PathLike) -> bool:
    """Tell whether a file can be streamed, whatever its size."""
    return _streamable_pixels(path, None) > 0


def is_survey(path: PathLike, *, channel_axis: int | None = None) -> bool:
    """Tell whether a file can be streamed, and is so large that it is streamed by default.

    Parameters
    ----------
    path : str or Path
        Any file. One that is missing or cannot be read is not a survey.
    channel_axis : int, optional
        The axis of the stored array that holds the bands, if the file does not say.

    Returns
    -------
    bool
        True for a file that `open_tiff` opens, and that has over 64 megapixels. A picture with many
        bands counts for more than its pixels.
    """
    return _streamable_pixels(path, channel_axis) > STREAMING_THRESHOLD


def should_stream(
    photo: Path,
    output: Path,
    asked: bool,
    whole_only: Sequence[str],
    channel_axis: int | None,
    max_pixels: int | None,
) -> bool:
    """Decide whether a run streams its photo.

    A survey is streamed by default. But if the run needs the whole photo, and the photo is within
    the limit for that, it is read whole.

    Parameters
    ----------
    photo, output : Path
        The input and the result. Only a TIFF can be written by streaming.
    asked : bool
        Whether the user has asked for streaming.
    whole_only : sequence of str
        The names of the options in use that need the whole photo in memory.
    channel_axis : int or None
        The band axis, if the user has named it.
    max_pixels : int or None
        The user's limit, in place of the defaults for streaming and for reading whole.

    Returns
    -------
    bool

    Raises
    ------
    DeshadowError
        If the photo must be streamed, but its file or an option rules that out.
    """
    may_read_whole = False
    if not asked:
        pixels = _streamable_pixels(photo, channel_axis)
        if pixels <= STREAMING_THRESHOLD:
            return False
        may_read_whole = pixels <= (max_pixels or MAX_PIXELS)
    open_survey(photo, channel_axis, max_pixels)  # This raises if the file cannot be streamed.

    obstacles = list(whole_only)
    if format_of(output) != "TIFF":
        obstacles.append("a result that is not a TIFF")
    if obstacles and may_read_whole:
        return False
    obstacles = [option for option in obstacles if option != INTERMEDIATES]
    if not obstacles:
        return True
    reason = "is to be streamed" if asked else "is too large to read whole, and must be streamed"
    raise DeshadowError(f"{photo} {reason}, which rules out {' and '.join(obstacles)}.")
