"""Save a photo's marks and settings, as they are when that is asked."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ....batch.survey import sample_of
from ....core.errors import DeshadowError
from ....core.model.marks import Marks
from ....core.types import Array, Frame, Progress
from ....io.atomic import check_target
from ....io.images.metadata import Metadata, upright
from ....io.images.stacks import write_stack
from ....io.images.writing import write_photo
from ....io.notes import collecting_notes
from ....io.project.mark_pictures import fingerprint, orient_marks
from ....io.project.work import SUFFIX, Work, save_work
from ...layers.pyramids import level_of
from ...workspace.capture import capture_snapshot
from ...workspace.marks import Snapshot
from ...workspace.session import Session
from ...workspace.survey_runs import tiff_behind
from .origin import Origin

_PhotoReference = tuple[Path, dict[Frame, Marks[Array]], dict[str, Any]]
"""The file that holds the pixels, the marks in step with it, and what to say about its bands."""


def _path_of_copy(path: Path, mark: str) -> Path:
    return path.with_name(f"{path.stem} photo {mark[:8]}.tif")


def _refer_to_photo(
    path: Path, snapshot: Snapshot, origin: Origin, check_cancelled: Callable[[], None]
) -> _PhotoReference:
    pixels, options = snapshot.pixels(()), dict(snapshot.options)
    with collecting_notes():  # what reading the file has to say was said when it was opened
        source, turn = origin.read(pixels.size)
    pixels, place = upright(pixels, turn), origin.path
    frame_marks = replace(
        orient_marks(snapshot.marks_by_frame()[()], turn), fingerprint=fingerprint(pixels)
    )
    in_file = source is not None and fingerprint(source.pixels) == frame_marks.fingerprint
    check_cancelled()
    if place is None or not in_file:
        place, alpha = (
            _path_of_copy(path, frame_marks.fingerprint),
            snapshot.photo(()).encoding.alpha,
        )
        metadata = replace(source.metadata if source else Metadata(), alpha=alpha)
        write_photo(place, pixels, metadata, overwrite=True)
    elif origin.band_axis is not None:
        options["channel_axis"] = origin.band_axis
    return place, {(): frame_marks}, options


def _refer_to_stack(
    path: Path, snapshot: Snapshot, origin: Origin, check_cancelled: Callable[[], None]
) -> _PhotoReference:
    stack, place, options = snapshot.stack(), origin.path, dict(snapshot.options)
    frames = {
        frame: replace(frame_marks, fingerprint=fingerprint(stack[frame]))
        for frame, frame_marks in snapshot.marks_by_frame().items()
    }
    with collecting_notes():
        source, mark = origin.read(stack.size)[0], fingerprint(stack)
    check_cancelled()
    if place is None or source is None or fingerprint(source.pixels) != mark:
        write_stack(place := _path_of_copy(path, mark), stack, origin.frame_axes, overwrite=True)
        if source and source.metadata.nodata is not None:
            options.setdefault("nodata", source.metadata.nodata)
    elif origin.band_axis is not None:
        options["channel_axis"] = origin.band_axis
    return place, frames, options


def _refer_to_survey(
    path: Path, snapshot: Snapshot, origin: Origin, check_cancelled: Callable[[], None]
) -> _PhotoReference:
    frame = snapshot.plane.frame
    tiff = tiff_behind(origin.path, level_of(snapshot.data, snapshot.plane))
    mark = fingerprint(snapshot.likeness(frame))
    if frame or tiff is None or fingerprint(sample_of(tiff.levels[0])) != mark:
        raise DeshadowError(
            "Saved work refers to its photo, and this survey is in no tiled TIFF. "
            "Its strokes are autosaved, and Export writes the result."
        )
    frame_marks = replace(snapshot.marks_by_frame()[()], fingerprint=mark)
    check_cancelled()
    return origin.path or tiff.path, {(): frame_marks}, dict(snapshot.options)


def save_workspace(session: Session, path: Path) -> None:
    """Save every marked frame and the settings. Pixels that are in no file are saved beside."""
    snapshot = capture_snapshot(session.require_workspace())
    if path.suffix.lower() != SUFFIX:
        raise DeshadowError(f"The name of saved work must end in {SUFFIX}.")
    if not snapshot.frames:
        raise DeshadowError("There is nothing to save yet. Draw a stroke first.")
    origin, label = Origin.of(snapshot), f"Saving {path.name}"

    def write(progress: Progress) -> str:
        def check_cancelled() -> None:
            progress(label, 0.7)

        check_target(path, overwrite=True)
        put = _refer_to_stack if origin.frame_axes else _refer_to_photo
        put = _refer_to_survey if snapshot.plane.is_survey else put
        place, frames, options = put(path, snapshot, origin, check_cancelled)
        save_work(path, Work.of_frames(place, snapshot.preset, frames, options), overwrite=True)
        copied = f" These pixels are in no file, so they were saved as {place.name}."
        return f"Saved {path.name}." + copied * (place != snapshot.file)

    session.files.add(label, write)
