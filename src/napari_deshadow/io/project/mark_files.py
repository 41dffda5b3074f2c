"""Read a photo's file together with its files of marks, and pair each frame with its marks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from ...core.errors import DeshadowError
from ...core.model.marks import Marks
from ...core.model.packing import pack_if_large
from ...core.types import Array
from ..images.maps.marks import stroke_values
from ..images.metadata import PhotoFile
from ..images.reading import count_frames, read_frames
from .strokes import mask_from_picture, strokes_from_picture

Frames = Sequence[int] | Literal["all"] | None
"""The frames of a TIFF that the user asks for, in addition to those that have marks."""
MarkedFrames = dict[int, tuple[PhotoFile, Marks[Array]]]
"""Each frame that is to be relit, with its marks, by its number."""

RETOUCHING_NAMES = ("touch_up", "restore")


@dataclass(frozen=True)
class MarkFiles:
    """The files of one photo's marks. Each is one picture, or a TIFF with a page for each frame."""

    strokes: Path | None = None
    mask: Path | None = None
    touch_up: Path | None = None
    restore: Path | None = None


def requested_frames(frames: Frames, count: int, name: object) -> list[int]:
    """Return the numbers of the frames that were asked for, in the order given and each once.

    Parameters
    ----------
    frames : "all", sequence of int or None
        The request.
    count : int
        How many frames there are.
    name : object
        What an error message calls the stack.

    Raises
    ------
    DeshadowError
        If a frame does not exist.
    """
    if frames is None:
        return []
    if isinstance(frames, str):
        if frames != "all":
            raise DeshadowError(f'frames must be "all" or a list of numbers, not {frames!r}.')
        return list(range(count))
    for frame in frames:
        if frame not in range(count):
            raise DeshadowError(f"{name} has no frame {frame}. Its frames are 0 to {count - 1}.")
    return list(dict.fromkeys(map(int, frames)))


def _read_pages(path: Path, photo: Path, frame_count: int, max_pixels: int) -> list[PhotoFile]:
    page_count = count_frames(path)
    if page_count not in (1, frame_count):
        raise DeshadowError(
            f"{path} has {page_count} pages, and {photo} has {frame_count}. "
            "Give one page of marks, or one for each frame."
        )
    return read_frames(path, range(page_count), max_pixels=max_pixels)


def _is_blank(page: PhotoFile) -> bool:
    values = stroke_values(page)
    return bool((values == values[0, 0]).all())


def _with_page(
    marks: Marks[Array], name: str, page: PhotoFile, source: PhotoFile, path: Path
) -> Marks[Array]:
    """Return the marks with one picture added. ``name`` is its field in `MarkFiles`."""
    if name == "strokes":
        lit, shadow = map(pack_if_large, strokes_from_picture(page, source, path))
        return replace(marks, lit=lit, shadow=shadow)
    area: dict[str, Any] = {name: mask_from_picture(page, source, path)}
    return replace(marks, **area)


def read_marked_frames(
    photo: Path,
    files: MarkFiles,
    auto: bool,
    frames: Frames,
    options: Mapping[str, Any],
    max_pixels: int,
) -> MarkedFrames:
    """Read the frames of a photo that have marks or are asked for, or else its first frame.

    A single picture of strokes, or a single mask, marks the first of those frames. A single picture
    of retouching applies to each of them.

    Parameters
    ----------
    photo : Path
        The photo's file.
    files : MarkFiles
        The files of its marks.
    auto : bool
        Whether to find the shadows of every frame without strokes.
    frames : "all", sequence of int or None
        The frames that are asked for.
    options : mapping
        The band options that the user gave.
    max_pixels : int
        Larger files are refused.

    Returns
    -------
    dict
        The pixels and the marks of each frame, by its number. The requested frames come first.
    """
    channel_axis = options.get("channel_axis")
    frame_count = count_frames(photo, channel_axis=channel_axis)
    wanted = requested_frames(frames, frame_count, photo)
    paths = {name: path for name, path in vars(files).items() if path}

    single_pictures: dict[str, PhotoFile] = {}
    pages_by_frame: dict[str, dict[int, PhotoFile]] = {}
    for name, path in paths.items():
        pages = _read_pages(path, photo, frame_count, max_pixels)
        if len(pages) == 1:
            single_pictures[name] = pages[0]
        else:
            pages_by_frame[name] = {
                frame: page for frame, page in enumerate(pages) if not _is_blank(page)
            }

    # An area to restore changes nothing by itself, so it is no reason to relight a frame.
    with_marks = {
        frame for name in pages_by_frame if name != "restore" for frame in pages_by_frame[name]
    }
    wanted += sorted(with_marks - set(wanted))
    sources = read_frames(photo, wanted or None, max_pixels=max_pixels, channel_axis=channel_axis)

    marked: MarkedFrames = {}
    for frame, source in zip(wanted or [0], sources, strict=True):
        metadata = replace(source.metadata.with_options(options), marks=tuple(paths.values()))
        source = replace(source, metadata=metadata)
        is_first = not marked
        marks: Marks[Array] = Marks(auto=auto)
        for name, path in paths.items():
            page = None
            if name in pages_by_frame:
                page = pages_by_frame[name].get(frame)
            elif is_first or name in RETOUCHING_NAMES:
                page = single_pictures[name]
            if page is not None:
                marks = _with_page(marks, name, page, source, path)
        marked[frame] = (source, marks)
    return marked
