"""A photo's file with its files of marks: which frames to relight, and the marks on each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from ...core.errors import DeshadowError
from ...core.model.marks import Marks
from ...core.model.packing import packed
from ...core.types import Array
from ..images.maps.marks import stroke_values
from ..images.metadata import PhotoFile
from ..images.reading import count_frames, read_frames
from .strokes import mask_from_picture, strokes_from_picture

Frames = Sequence[int] | Literal["all"] | None
"""The frames of a TIFF that are asked for, beside those that have marks."""
MarkedFrames = dict[int, tuple[PhotoFile, Marks[Array]]]

RETOUCHING_NAMES = (
    "touch_up",
    "restore",
)  # one picture of these goes for every frame that is relit


@dataclass(frozen=True)
class MarkFiles:
    """Each is one picture, or a TIFF with a page for every frame of the photo."""

    strokes: Path | None = None
    mask: Path | None = None
    touch_up: Path | None = None
    restore: Path | None = None


def requested_frames(frames: Frames, count: int, name: object) -> list[int]:
    """The frames in the order given, each once."""
    if isinstance(frames, str):
        if frames != "all":
            raise DeshadowError(f'frames must be "all" or a list of numbers, not {frames!r}.')
        return list(range(count))
    for frame in () if frames is None else frames:
        if frame not in range(count):
            raise DeshadowError(f"{name} has no frame {frame}. Its frames are 0 to {count - 1}.")
    return list(dict.fromkeys(map(int, () if frames is None else frames)))


def _read_pages(path: Path, photo: Path, count: int, max_pixels: int) -> list[PhotoFile]:
    if (pages := count_frames(path)) not in (1, count):
        raise DeshadowError(
            f"{path} has {pages} pages, and {photo} has {count}. Give one page of marks, "
            "or one for each frame."
        )
    return read_frames(path, range(pages), max_pixels=max_pixels)


def _is_blank(page: PhotoFile) -> bool:
    values = stroke_values(page)
    return bool((values == values[0, 0]).all())


def read_marked_frames(
    photo: Path,
    files: MarkFiles,
    auto: bool,
    frames: Frames,
    bands: Mapping[str, Any],
    max_pixels: int,
) -> MarkedFrames:
    """Read the frames that have marks or are asked for; failing both, the first.

    One picture of strokes, or one mask, marks the first of them.
    """
    axis = bands.get("channel_axis")
    count = count_frames(photo, channel_axis=axis)
    due = requested_frames(frames, count, photo)
    paths = {name: path for name, path in vars(files).items() if path}
    pages = {name: _read_pages(path, photo, count, max_pixels) for name, path in paths.items()}
    paged = {
        name: {frame: page for frame, page in enumerate(found) if not _is_blank(page)}
        for name, found in pages.items()
        if len(found) > 1
    }
    due += sorted({at for name in paged.keys() - {"restore"} for at in paged[name]} - set(due))
    sources = read_frames(photo, due or None, max_pixels=max_pixels, channel_axis=axis)
    marked: MarkedFrames = {}
    for frame, source in zip(due or [0], sources, strict=True):
        metadata = replace(source.metadata.told(bands), marks=tuple(paths.values()))
        source = replace(source, metadata=metadata)
        frame_marks: Marks[Array] = Marks(auto=auto)
        for name, path in paths.items():
            single = pages[name][0] if name in RETOUCHING_NAMES or not marked else None
            if (page := paged[name].get(frame) if name in paged else single) is None:
                continue
            if name == "strokes":
                lit, shadow = map(packed, strokes_from_picture(page, source, path))
                frame_marks = replace(frame_marks, lit=lit, shadow=shadow)
            else:
                area: dict[str, Any] = {name: mask_from_picture(page, source, path)}
                frame_marks = replace(frame_marks, **area)
        marked[frame] = source, frame_marks
    return marked
