"""Save work: write a photo's marks and settings to a ``.deshadow`` file.

Saved work holds no pixels, but refers to the photo's file. If no file holds the layer's pixels,
they are written to a TIFF beside the work.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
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
from ....io.project.mark_pictures import fingerprint, orient_marks
from ....io.project.work import SUFFIX, Work, save_work
from ....io.warning_capture import collect_warnings
from ...layers.pyramids import level_of
from ...workspace.capture import capture_snapshot
from ...workspace.marks import Snapshot
from ...workspace.session import Session
from ...workspace.survey_runs import source_tiff
from .origin import Origin


@dataclass(frozen=True, eq=False)
class _PhotoReference:
    """The file that saved work will refer to, and the marks as they lie on that file's pixels."""

    file: Path
    frames: dict[Frame, Marks[Array]]
    """Each frame's marks, with the fingerprint of its pixels."""
    options: dict[str, Any]
    """The band options with which to read the file."""


def _path_of_copy(work_path: Path, pixels_hash: str) -> Path:
    """Return the path for a copy of the pixels. The hash keeps different photos' copies apart."""
    return work_path.with_name(f"{work_path.stem} photo {pixels_hash[:8]}.tif")


def _refer_to_photo(
    work_path: Path, snapshot: Snapshot, origin: Origin, check_cancelled: Callable[[], None]
) -> _PhotoReference:
    """Refer to a photo's own file if that has the layer's pixels, and otherwise write a copy."""
    pixels = snapshot.pixels(())
    options = dict(snapshot.options)
    # Drop the file's warnings. They were shown when it was opened.
    with collect_warnings():
        source, orientation = origin.read(pixels.size)
    # Saved work is always upright, even if napari's reader showed the photo on its side.
    pixels = upright(pixels, orientation)
    marks = orient_marks(snapshot.marks_by_frame()[()], orientation)
    marks = replace(marks, fingerprint=fingerprint(pixels))
    is_in_file = source is not None and fingerprint(source.pixels) == marks.fingerprint
    check_cancelled()

    if origin.path is not None and is_in_file:
        if origin.band_axis is not None:
            options["channel_axis"] = origin.band_axis
        return _PhotoReference(origin.path, {(): marks}, options)

    copy_path = _path_of_copy(work_path, marks.fingerprint)
    metadata = source.metadata if source else Metadata()
    metadata = replace(metadata, alpha=snapshot.photo(()).encoding.alpha)
    write_photo(copy_path, pixels, metadata, overwrite=True)
    return _PhotoReference(copy_path, {(): marks}, options)


def _refer_to_stack(
    work_path: Path, snapshot: Snapshot, origin: Origin, check_cancelled: Callable[[], None]
) -> _PhotoReference:
    """Refer to a stack's own file if that has the layer's pixels, and otherwise write a copy."""
    stack = snapshot.stack()
    options = dict(snapshot.options)
    frames = {
        frame: replace(marks, fingerprint=fingerprint(stack[frame]))
        for frame, marks in snapshot.marks_by_frame().items()
    }
    with collect_warnings():
        source, _ = origin.read(stack.size)
    stack_hash = fingerprint(stack)
    check_cancelled()

    is_in_file = source is not None and fingerprint(source.pixels) == stack_hash
    if origin.path is not None and is_in_file:
        if origin.band_axis is not None:
            options["channel_axis"] = origin.band_axis
        return _PhotoReference(origin.path, frames, options)

    copy_path = _path_of_copy(work_path, stack_hash)
    write_stack(copy_path, stack, origin.frame_axis_count, overwrite=True)
    # The copy has no metadata, so the work must carry the no-data value.
    if source and source.metadata.nodata is not None:
        options.setdefault("nodata", source.metadata.nodata)
    return _PhotoReference(copy_path, frames, options)


def _refer_to_survey(
    snapshot: Snapshot, origin: Origin, check_cancelled: Callable[[], None]
) -> _PhotoReference:
    """Refer to a survey's tiled TIFF. A survey is too large to copy, so raise if it has none."""
    frame = snapshot.plane.frame
    tiff = source_tiff(origin.path, level_of(snapshot.data, snapshot.plane))
    survey_hash = fingerprint(snapshot.identifying_pixels(frame))
    if frame or tiff is None or fingerprint(sample_of(tiff.levels[0])) != survey_hash:
        raise DeshadowError(
            "Saved work refers to its photo, and this survey is in no tiled TIFF. "
            "Its strokes are autosaved, and Export writes the result."
        )
    marks = replace(snapshot.marks_by_frame()[()], fingerprint=survey_hash)
    check_cancelled()
    return _PhotoReference(origin.path or tiff.path, {(): marks}, dict(snapshot.options))


def save_workspace(session: Session, path: Path) -> None:
    """Save the chosen photo's settings and marked frames as they are now, in the background.

    Parameters
    ----------
    session : Session
        The session, whose status line reports the outcome.
    path : Path
        The ``.deshadow`` file, which is replaced if it exists.

    Raises
    ------
    DeshadowError
        If there is no photo, if it has no marks, or if ``path`` has another suffix.
    """
    snapshot = capture_snapshot(session.require_workspace())
    if path.suffix.lower() != SUFFIX:
        raise DeshadowError(f"The name of saved work must end in {SUFFIX}.")
    if not snapshot.frames:
        raise DeshadowError("There is nothing to save yet. Draw a stroke first.")
    origin = Origin.of(snapshot)
    label = f"Saving {path.name}"

    def write(progress: Progress) -> str:
        def check_cancelled() -> None:
            """Raise if the user has cancelled. Call it before the first write, and never after."""
            progress(label, 0.7)

        check_target(path, overwrite=True)
        if snapshot.plane.is_survey:
            reference = _refer_to_survey(snapshot, origin, check_cancelled)
        elif origin.frame_axis_count:
            reference = _refer_to_stack(path, snapshot, origin, check_cancelled)
        else:
            reference = _refer_to_photo(path, snapshot, origin, check_cancelled)
        work = Work.of_frames(reference.file, snapshot.preset, reference.frames, reference.options)
        save_work(path, work, overwrite=True)

        message = f"Saved {path.name}."
        if reference.file != snapshot.file:
            message += f" These pixels are in no file, so they were saved as {reference.file.name}."
        return message

    session.files.add(label, write)
