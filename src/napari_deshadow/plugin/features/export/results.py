"""Export a result, from the strokes as they are when that is asked."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path

import numpy as np

from ....batch.replay import relight_frames, require_every_frame
from ....batch.survey import write_survey
from ....core.errors import DeshadowError, DeshadowWarning
from ....core.types import Array, Progress
from ....io.atomic import check_target
from ....io.images.metadata import Metadata, upright
from ....io.images.provenance import recording
from ....io.images.stacks import frame_of, write_stack
from ....io.images.writing import format_of, write_photo
from ....io.project.work import frame_name
from ...layers.sources import prepare_frame
from ...workspace.capture import capture_request, capture_snapshot, check_stack
from ...workspace.marks import Snapshot
from ...workspace.runs import Request
from ...workspace.session import Session
from ...workspace.survey_runs import tiff_behind
from ...workspace.workspace import Workspace
from .origin import Origin

Export = Callable[[Progress], str]


def _propagated_frame(workspace: Workspace, snapshot: Snapshot) -> Array | None:
    """What Run all frames made of the frame in view, if that has no marks of its own."""
    check_stack(workspace)
    stack, frame = workspace.display.stack, snapshot.plane.frame
    if stack is None or not stack.current or frame in stack.snapshot.frames:
        if frame and snapshot.frames and frame not in snapshot.frames:
            raise DeshadowError("This frame has no strokes. Draw them, or press Run all frames.")
        return None
    if frame[0] in stack.failures:
        raise DeshadowError(f"This frame was not relit: {stack.failures[frame[0]]}")
    return np.asarray(stack.pixels[frame])


def _single_frame_note(request: Request, advice: str = "") -> str:
    """What to add to a report, if the file holds one frame of several."""
    count = prod(request.plane.frame_counts)
    if count == 1:
        return ""
    return f" It holds only frame {frame_name(request.plane.frame)} of the {count}.{advice}"


def _plan_stack_export(workspace: Workspace, snapshot: Snapshot, path: Path) -> Export:
    """The whole stack: its marked frames relit, or all that Run all frames has made."""
    check_stack(workspace)
    shown = workspace.display.stack
    shown = shown if shown is not None and shown.current else None
    origin, label = Origin.of(snapshot), f"Exporting {path.name}"
    prepare = partial(prepare_frame, snapshot.plane, options=snapshot.options)

    def write(progress: Progress) -> str:
        def inner(_: str, share: float) -> None:
            progress(label, 0.7 * share)

        check_target(path, overwrite=True)
        count = prod(snapshot.plane.frame_counts)
        if shown:
            relit, failures = replace(snapshot, data=shown.pixels).stack(), shown.failures
            done = count - len(failures)
        else:
            frames, stack = snapshot.marks_by_frame(), snapshot.stack()
            if not frames:
                raise DeshadowError("Draw both strokes on one frame first.")
            relit, failures = relight_frames(stack, frames, snapshot.preset, prepare, inner, ())
            require_every_frame(failures)
            done = sum(frame_marks.is_finished for frame_marks in frames.values())
        source, _ = origin.read(relit.size)
        progress(label, 0.7)
        metadata = source.metadata.told(snapshot.options) if source else Metadata()
        metadata = recording(metadata, snapshot.preset)
        write_stack(path, relit, origin.frame_axes, metadata, overwrite=True)
        return f"Exported {path.name}, with {done} of its {count} frames relit."

    return write


def _plan_survey_export(workspace: Workspace, request: Request, path: Path) -> Export:
    """Stream the frame in view to a tiled TIFF."""
    if format_of(path) != "TIFF":
        raise DeshadowError("A survey is exported as a tiled TIFF. End the name in .tif.")
    engine, label = workspace.survey_engine, f"Exporting {path.name}"

    def write(progress: Progress) -> str:
        check_target(path, overwrite=True)
        tiff = tiff_behind(request.file, request.levels[0])
        survey = engine.for_export(request, tiff, lambda *_: progress(label, 0.0))
        write_survey(
            survey,
            path,
            tiff.path if tiff else None,
            overwrite=True,
            progress=lambda step, share: progress(f"{path.name}: {step}", share),
        )
        return f"Exported {path.name}.{_single_frame_note(request)}"

    return write


def plan_export(workspace: Workspace, path: Path) -> Export:
    """Capture what it takes to write a result with all else that its file held.

    Parameters
    ----------
    workspace : Workspace
    path : Path
        Its ending gives the format. Of a stack, only TIFF holds more than the frame in view.

    Returns
    -------
    callable
        Writes the file, in any thread, and gives the sentence that reports it.
    """
    request = capture_request(workspace)
    snapshot = capture_snapshot(workspace, request)
    if snapshot.file and path.exists() and path.samefile(snapshot.file):
        raise DeshadowError("That is the photo itself. Export under another name.")
    if request.levels:
        return _plan_survey_export(workspace, request, path)
    if format_of(path) == "TIFF" and snapshot.plane.frame_axes:
        return _plan_stack_export(workspace, snapshot, path)
    origin, engine = Origin.of(snapshot), workspace.engine
    taught, label = _propagated_frame(workspace, snapshot), f"Exporting {path.name}"

    def write(progress: Progress) -> str:
        check_target(path, overwrite=True)
        if taught is None:
            result = engine.result(request, lambda _, share: progress(label, 0.6 * share))
            image, photo, detector = result.image, result.stages.photo, result.detector
        else:
            image, photo, detector = taught, snapshot.photo(snapshot.plane.frame), None
        image = request.plane.channels_last(image)
        source, turn = origin.read(image.size)
        if source and source.pixels.shape[: origin.frame_axes] == snapshot.plane.frame_counts:
            source = frame_of(source, snapshot.plane.frame)
        if source and source.pixels.dtype != image.dtype:
            message = f"napari read {source.pixels.dtype} as {image.dtype}. Use Open to keep it."
            warnings.warn(message, DeshadowWarning, stacklevel=2)
        metadata = (source.metadata if source else Metadata()).told(snapshot.options)
        metadata = replace(metadata, alpha=photo.encoding.alpha)
        metadata = recording(metadata, snapshot.preset, detector, photo.encoding)
        progress(label, 0.7)
        write_photo(path, upright(image, turn), metadata, overwrite=True)
        return f"Exported {path.name}.{_single_frame_note(request, ' A TIFF takes them all.')}"

    return write


def export_result(session: Session, path: Path) -> None:
    """Queue the export of the chosen photo's result."""
    session.files.add(f"Exporting {path.name}", plan_export(session.require_workspace(), path))
