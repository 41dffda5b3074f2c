"""Export a result, and save work. Each takes the strokes as they are when it is asked."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ....batch.replaying import relight_frames, require_every_frame
from ....batch.survey import sample_of, write_survey
from ....core.errors import DeshadowError, DeshadowWarning
from ....core.types import Array, Progress
from ....io.atomic import check_target
from ....io.markup import Frame, Markup, fingerprint
from ....io.metadata import Metadata, upright
from ....io.notes import collecting_notes
from ....io.stacks import frame_of, write_stack
from ....io.work import SUFFIX, Work, save_work
from ....io.writing import format_of, write_photo
from ...layers.pyramids import level_of
from ...layers.sources import prepare_frame
from ...workspace.marks import Snapshot
from ...workspace.runs import Request
from ...workspace.survey_runs import tiff_behind
from ...workspace.workspace import Workspace
from ..time_lapse import check_stack
from .origin import Origin

if TYPE_CHECKING:
    from ...controller import Controller


def _taught_frame(
    controller: "Controller", workspace: Workspace, snapshot: Snapshot
) -> Array | None:
    """What Run all frames made of the frame in view, if that has no marks of its own."""
    check_stack(controller, workspace)
    stack, frame = workspace.display.stack, snapshot.plane.frame
    if stack is None or not stack.current or frame in stack.snapshot.frames:
        if frame and snapshot.frames and frame not in snapshot.frames:
            raise DeshadowError("This frame has no strokes. Draw them, or press Run all frames.")
        return None
    if frame[0] in stack.failures:
        raise DeshadowError(f"This frame was not relit: {stack.failures[frame[0]]}")
    return np.asarray(stack.pixels[frame])


def _export_stack(
    controller: "Controller", workspace: Workspace, snapshot: Snapshot, path: Path
) -> None:
    """The whole file: its marked frames relit, or all that Run all frames has made."""
    check_stack(controller, workspace)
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
            frames, stack = snapshot.markups(), snapshot.stack()
            if not frames:
                raise DeshadowError("Draw both strokes on one frame first.")
            relit, failures = relight_frames(stack, frames, snapshot.preset, prepare, inner, ())
            require_every_frame(failures)
            done = sum(markup.finished for markup in frames.values())
        source, _ = origin.read(relit.size)
        progress(label, 0.7)
        metadata = source.metadata.told(snapshot.options) if source else None
        write_stack(path, relit, origin.frame_axes, metadata, overwrite=True)
        return f"Exported {path.name}, with {done} of its {count} frames relit."

    controller.files.add(label, write)


def _export_survey(
    controller: "Controller", workspace: Workspace, request: Request, path: Path
) -> None:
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
        return f"Exported {path.name}."

    controller.files.add(label, write)


def export_result(controller: "Controller", path: Path) -> None:
    """Write the result with all else that its file held. Of a stack, only TIFF holds the rest."""
    workspace = controller.require_workspace()
    request = workspace.request()
    snapshot = workspace.snapshot(request)
    if snapshot.file and path.exists() and path.samefile(snapshot.file):
        raise DeshadowError("That is the photo itself. Export under another name.")
    if request.levels:
        return _export_survey(controller, workspace, request, path)
    if format_of(path) == "TIFF" and snapshot.file and snapshot.plane.frame_axes:
        return _export_stack(controller, workspace, snapshot, path)
    origin, engine = Origin.of(snapshot), workspace.engine
    taught, label = _taught_frame(controller, workspace, snapshot), f"Exporting {path.name}"

    def write(progress: Progress) -> str:
        check_target(path, overwrite=True)
        if taught is None:
            result = engine.result(request, lambda _, share: progress(label, 0.6 * share))
            image, photo = result.image, result.stages.photo
        else:
            image, photo = taught, snapshot.photo(snapshot.plane.frame)
        image = request.plane.channels_last(image)
        source, turn = origin.read(image.size)
        if source and source.pixels.shape[: origin.frame_axes] == snapshot.plane.frame_counts:
            source = frame_of(source, snapshot.plane.frame)
        if source and source.pixels.dtype != image.dtype:
            message = f"napari read {source.pixels.dtype} as {image.dtype}. Use Open to keep it."
            warnings.warn(message, DeshadowWarning, stacklevel=2)
        metadata = (source.metadata if source else Metadata()).told(snapshot.options)
        metadata = replace(metadata, alpha=photo.encoding.alpha)
        progress(label, 0.7)
        write_photo(path, upright(image, turn), metadata, overwrite=True)
        return f"Exported {path.name}."

    controller.files.add(label, write)


Placed = tuple[Path, dict[Frame, Markup], dict[str, Any]]
"""The file that holds the pixels, the marks in step with it, and what to say about its bands."""


def _copy_beside(path: Path, mark: str) -> Path:
    return path.with_name(f"{path.stem} photo {mark[:8]}.tif")


def _place_photo(
    path: Path, snapshot: Snapshot, origin: Origin, last_call: Callable[[], None]
) -> Placed:
    pixels, options = snapshot.pixels(()), dict(snapshot.options)
    with collecting_notes():  # what reading the file has to say was said when it was opened
        source, turn = origin.read(pixels.size)
    pixels, place = upright(pixels, turn), origin.path
    markup = replace(snapshot.markups()[()].turned(turn), fingerprint=fingerprint(pixels))
    in_file = source is not None and fingerprint(source.pixels) == markup.fingerprint
    last_call()
    if place is None or not in_file:
        place, alpha = _copy_beside(path, markup.fingerprint), snapshot.photo(()).encoding.alpha
        metadata = replace(source.metadata if source else Metadata(), alpha=alpha)
        write_photo(place, pixels, metadata, overwrite=True)
    elif origin.band_axis is not None:
        options["channel_axis"] = origin.band_axis
    return place, {(): markup}, options


def _place_stack(
    path: Path, snapshot: Snapshot, origin: Origin, last_call: Callable[[], None]
) -> Placed:
    stack, place, options = snapshot.stack(), origin.path, dict(snapshot.options)
    frames = {
        frame: replace(markup, fingerprint=fingerprint(stack[frame]))
        for frame, markup in snapshot.markups().items()
    }
    with collecting_notes():
        source, mark = origin.read(stack.size)[0], fingerprint(stack)
    last_call()
    if place is None or source is None or fingerprint(source.pixels) != mark:
        write_stack(place := _copy_beside(path, mark), stack, origin.frame_axes, overwrite=True)
        if source and source.metadata.nodata is not None:
            options.setdefault("nodata", source.metadata.nodata)
    elif origin.band_axis is not None:
        options["channel_axis"] = origin.band_axis
    return place, frames, options


def _place_survey(
    path: Path, snapshot: Snapshot, origin: Origin, last_call: Callable[[], None]
) -> Placed:
    frame = snapshot.plane.frame
    tiff = tiff_behind(origin.path, level_of(snapshot.data, snapshot.plane))
    mark = fingerprint(snapshot.likeness(frame))
    if frame or tiff is None or fingerprint(sample_of(tiff.levels[0])) != mark:
        raise DeshadowError(
            "Saved work refers to its photo, and this survey is in no tiled TIFF. "
            "Its strokes are autosaved, and Export writes the result."
        )
    markup = replace(snapshot.markups()[()], fingerprint=mark)
    last_call()
    return origin.path or tiff.path, {(): markup}, dict(snapshot.options)


def save_workspace(controller: "Controller", path: Path) -> None:
    """Save every marked frame and the settings. Pixels that are in no file are saved beside."""
    snapshot = controller.require_workspace().snapshot()
    if path.suffix.lower() != SUFFIX:
        raise DeshadowError(f"The name of saved work must end in {SUFFIX}.")
    if not snapshot.frames:
        raise DeshadowError("There is nothing to save yet. Draw a stroke first.")
    origin, label = Origin.of(snapshot), f"Saving {path.name}"

    def write(progress: Progress) -> str:
        def last_call() -> None:
            progress(label, 0.7)

        check_target(path, overwrite=True)
        put = _place_stack if origin.frame_axes else _place_photo
        put = _place_survey if snapshot.plane.is_survey else put
        place, frames, options = put(path, snapshot, origin, last_call)
        save_work(path, Work.of_frames(place, snapshot.preset, frames, options), overwrite=True)
        copied = f" These pixels are in no file, so they were saved as {place.name}."
        return f"Saved {path.name}." + copied * (place != snapshot.file)

    controller.files.add(label, write)
