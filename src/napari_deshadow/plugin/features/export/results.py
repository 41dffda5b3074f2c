"""Export the result of a photo, a stack or a survey, with its file's metadata.

An export has two halves. Planning captures the marks and settings on the GUI thread, at the moment
when the user asks. It returns a function that relights the photo and writes it, in a worker.
"""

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
from ....io.images.provenance import record_settings
from ....io.images.stacks import extract_frame, write_stack
from ....io.images.writing import format_of, write_photo
from ....io.project.work import frame_name
from ...layers.sources import prepare_frame
from ...workspace.capture import capture_request, capture_snapshot, update_stack_visibility
from ...workspace.marks import Snapshot
from ...workspace.runs import Request
from ...workspace.session import Session
from ...workspace.survey_runs import source_tiff
from ...workspace.workspace import Workspace
from .origin import Origin

# Where the progress bar stands, from 0 to 1, when one photo is relit and when the writing begins.
# Reporting the second is the last chance for Cancel to take effect.
PROGRESS_WHEN_RELIT = 0.6
PROGRESS_BEFORE_WRITING = 0.7

Export = Callable[[Progress], str]
"""Writes a file, in any thread, and returns the message for the user."""


def _propagated_frame(workspace: Workspace, snapshot: Snapshot) -> Array | None:
    """Return the frame in view as Run all frames relit it, or None if it must be run by itself."""
    update_stack_visibility(workspace)
    stack = workspace.display.stack
    frame = snapshot.plane.frame
    if stack is None or not stack.current or frame in stack.snapshot.frames:
        only_others_are_marked = frame and snapshot.frames and frame not in snapshot.frames
        if only_others_are_marked:
            raise DeshadowError("This frame has no strokes. Draw them, or press Run all frames.")
        return None
    if frame[0] in stack.failures:
        raise DeshadowError(f"This frame was not relit: {stack.failures[frame[0]]}")
    return np.asarray(stack.pixels[frame])


def _single_frame_note(request: Request, advice: str = "") -> str:
    """Return a note that the file holds only one frame of a stack, or "" for a single photo."""
    count = prod(request.plane.frame_counts)
    if count == 1:
        return ""
    return f" It holds only frame {frame_name(request.plane.frame)} of the {count}.{advice}"


def _plan_photo_export(
    workspace: Workspace, request: Request, snapshot: Snapshot, path: Path
) -> Export:
    """Plan the export of a photo, or of the frame in view."""
    origin = Origin.of(snapshot)
    engine = workspace.engine
    propagated = _propagated_frame(workspace, snapshot)
    plane = snapshot.plane
    label = f"Exporting {path.name}"

    def write(progress: Progress) -> str:
        def run_progress(_: str, fraction: float) -> None:
            progress(label, PROGRESS_WHEN_RELIT * fraction)

        check_target(path, overwrite=True)
        if propagated is None:
            result = engine.result(request, run_progress)
            image = result.image
            photo = result.stages.photo
            detector = result.detector
        else:
            image = propagated
            photo = snapshot.photo(plane.frame)
            detector = None
        image = plane.channels_last(image)

        source, orientation = origin.read(image.size)
        if source and source.pixels.shape[: origin.frame_axis_count] == plane.frame_counts:
            source = extract_frame(source, plane.frame)
        if source and source.pixels.dtype != image.dtype:
            # napari's own reader turns a 16-bit RGB PNG into 8 bits.
            message = f"napari read {source.pixels.dtype} as {image.dtype}. Use Open to keep it."
            warnings.warn(message, DeshadowWarning, stacklevel=2)
        metadata = source.metadata if source else Metadata()
        metadata = metadata.with_options(snapshot.options)
        metadata = replace(metadata, alpha=photo.encoding.alpha)
        metadata = record_settings(metadata, snapshot.preset, detector, photo.encoding)

        progress(label, PROGRESS_BEFORE_WRITING)
        write_photo(path, upright(image, orientation), metadata, overwrite=True)
        note = _single_frame_note(request, " A TIFF takes them all.")
        return f"Exported {path.name}.{note}"

    return write


def _plan_stack_export(workspace: Workspace, snapshot: Snapshot, path: Path) -> Export:
    """Plan the export of a whole stack.

    If the result of Run all frames is up to date, that is written. Otherwise only the marked frames
    are relit, and the others are written as they are.
    """
    update_stack_visibility(workspace)
    all_frames = workspace.display.stack
    if all_frames is not None and not all_frames.current:
        all_frames = None
    origin = Origin.of(snapshot)
    label = f"Exporting {path.name}"
    prepare = partial(prepare_frame, snapshot.plane, options=snapshot.options)

    def write(progress: Progress) -> str:
        def run_progress(_: str, fraction: float) -> None:
            progress(label, PROGRESS_BEFORE_WRITING * fraction)

        check_target(path, overwrite=True)
        count = prod(snapshot.plane.frame_counts)
        if all_frames:
            # This moves the bands to the last axis.
            relit = replace(snapshot, data=all_frames.pixels).stack()
            relit_count = count - len(all_frames.failures)
        else:
            frames = snapshot.marks_by_frame()
            stack = snapshot.stack()
            if not frames:
                raise DeshadowError("Draw both strokes on one frame first.")
            # The empty tuple asks for no frames beyond the marked ones.
            relit, failures = relight_frames(
                stack, frames, snapshot.preset, prepare, run_progress, ()
            )
            require_every_frame(failures)
            relit_count = sum(marks.is_finished for marks in frames.values())

        source, _ = origin.read(relit.size)
        progress(label, PROGRESS_BEFORE_WRITING)
        metadata = source.metadata.with_options(snapshot.options) if source else Metadata()
        metadata = record_settings(metadata, snapshot.preset)
        write_stack(path, relit, origin.frame_axis_count, metadata, overwrite=True)
        return f"Exported {path.name}, with {relit_count} of its {count} frames relit."

    return write


def _plan_survey_export(workspace: Workspace, request: Request, path: Path) -> Export:
    """Plan to stream a survey to a tiled TIFF. Of a stack of surveys, take the frame in view."""
    if format_of(path) != "TIFF":
        raise DeshadowError("A survey is exported as a tiled TIFF. End the name in .tif.")
    engine = workspace.survey_engine
    label = f"Exporting {path.name}"

    def write(progress: Progress) -> str:
        check_target(path, overwrite=True)
        tiff = source_tiff(request.file, request.levels[0])
        survey = engine.for_export(request, tiff, lambda *_: progress(label, 0.0))
        write_survey(
            survey,
            path,
            tiff.path if tiff else None,
            overwrite=True,
            progress=lambda activity, fraction: progress(f"{path.name}: {activity}", fraction),
        )
        return f"Exported {path.name}.{_single_frame_note(request)}"

    return write


def plan_export(workspace: Workspace, path: Path) -> Export:
    """Capture a photo's marks and settings, and return the function that exports its result.

    Call this on the GUI thread. Later changes to the marks do not affect the export.

    Parameters
    ----------
    workspace : Workspace
        The photo's workspace.
    path : Path
        The file to write, which is replaced if it exists. Its suffix gives the format. Of a stack,
        a TIFF gets every frame, and any other format the frame in view.

    Returns
    -------
    callable
        Takes a progress callback, writes the file, and returns the message for the user. It may be
        called in any thread.

    Raises
    ------
    DeshadowError
        If ``path`` is the photo's own file, if its format cannot hold a survey, or if the frame in
        view has neither marks nor a result from Run all frames.
    """
    request = capture_request(workspace)
    snapshot = capture_snapshot(workspace, request)
    if snapshot.file and path.exists() and path.samefile(snapshot.file):
        raise DeshadowError("That is the photo itself. Export under another name.")
    # Only a survey's request has the levels of a pyramid.
    if request.levels:
        return _plan_survey_export(workspace, request, path)
    if format_of(path) == "TIFF" and snapshot.plane.frame_axes:
        return _plan_stack_export(workspace, snapshot, path)
    return _plan_photo_export(workspace, request, snapshot, path)


def export_result(session: Session, path: Path) -> None:
    """Queue the export of the chosen photo's result. See `plan_export` for the details."""
    export = plan_export(session.require_workspace(), path)
    session.files.add(f"Exporting {path.name}", export)
