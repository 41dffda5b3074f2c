"""Export a result, and save work. Each takes the strokes as they are when it is asked."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.errors import DeshadowError, DeshadowWarning
from ...core.types import Array, Progress
from ...io.atomic import check_target
from ...io.markup import Frame, Markup, fingerprint
from ...io.metadata import Metadata, PhotoFile, upright
from ...io.reading import read_photo
from ...io.stacks import read_stack, write_stack
from ...io.work import SUFFIX, Work, save_work
from ...io.writing import format_of, write_photo
from ..layers.tags import AXIS_KEY, PATH_KEY
from .frames import check_stack
from .limits import max_pixels
from .marks import Snapshot
from .notes import collecting_notes
from .workspace import Workspace

if TYPE_CHECKING:
    from .driver import Driver


@dataclass(frozen=True)
class _Origin:
    """The file behind a layer."""

    path: Path | None
    band_axis: int | None
    is_upright: bool
    """napari's reader leaves a phone photo as it is stored."""

    @classmethod
    def of(cls, snapshot: Snapshot) -> "_Origin":
        plane, tags = snapshot.plane, snapshot.plane.layer.metadata
        path = None if plane.frame_axes else snapshot.file
        return cls(path, tags.get(AXIS_KEY, plane.band_axis), PATH_KEY in tags)

    def read(self, size: int) -> tuple[PhotoFile | None, int]:
        """The file, and the turn that the layer still lacks."""
        if self.path is None:
            return None, 1
        try:
            limit = max(max_pixels(), size)
            source = read_photo(self.path, max_pixels=limit, channel_axis=self.band_axis)
        except DeshadowError as error:
            message = f"The photo's metadata was not copied. {error}"
            warnings.warn(message, DeshadowWarning, stacklevel=2)
            return None, 1
        return source, 1 if self.is_upright else source.metadata.orientation


def _taught_frame(driver: "Driver", workspace: Workspace, snapshot: Snapshot) -> Array | None:
    """What Run all frames made of the frame in view, if that has no marks of its own."""
    check_stack(driver, workspace)
    stack, frame = workspace.display.stack, snapshot.plane.frame
    if stack is None or not stack.current or frame in stack.snapshot.frames:
        if frame and snapshot.frames and frame not in snapshot.frames:
            raise DeshadowError("This frame has no strokes. Draw them, or press Run all frames.")
        return None
    if frame[0] in stack.failures:
        raise DeshadowError(f"This frame was not relit: {stack.failures[frame[0]]}")
    return np.asarray(stack.pixels[frame])


def export_result(driver: "Driver", path: Path) -> None:
    """Write the result for the frame in view, with the metadata of the photo's file."""
    workspace = driver.require_workspace()
    request = workspace.request()
    snapshot = workspace.snapshot(request)
    if snapshot.file and path.exists() and path.samefile(snapshot.file):
        raise DeshadowError("That is the photo itself. Export under another name.")
    format_of(path)
    origin, engine = _Origin.of(snapshot), workspace.engine
    taught, label = _taught_frame(driver, workspace, snapshot), f"Exporting {path.name}"

    def write(progress: Progress) -> str:
        check_target(path, overwrite=True)
        if taught is None:
            result = engine.result(request, lambda _, share: progress(label, 0.6 * share))
            image, photo = result.image, result.stages.photo
        else:
            image, photo = taught, snapshot.photo(snapshot.plane.frame)
        image = request.plane.channels_last(image)
        source, turn = origin.read(image.size)
        if source and source.pixels.dtype != image.dtype:
            message = f"napari read {source.pixels.dtype} as {image.dtype}. Use Open to keep it."
            warnings.warn(message, DeshadowWarning, stacklevel=2)
        metadata = replace(source.metadata if source else Metadata(), alpha=photo.encoding.alpha)
        progress(label, 0.7)
        write_photo(path, upright(image, turn), metadata, overwrite=True)
        return f"Exported {path.name}."

    driver.files.add(label, write)


Placed = tuple[Path, dict[Frame, Markup], dict[str, Any]]
"""The file that holds the pixels, the marks in step with it, and what to say about its bands."""


def _copy_beside(path: Path, mark: str) -> Path:
    return path.with_name(f"{path.stem} photo {mark[:8]}.tif")


def _place_photo(
    path: Path, snapshot: Snapshot, origin: _Origin, last_call: Callable[[], None]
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


def _place_stack(path: Path, snapshot: Snapshot, last_call: Callable[[], None]) -> Placed:
    plane, place = snapshot.plane, snapshot.file
    stack = np.asarray(snapshot.data)
    if plane.band_axis is not None:
        stack = np.moveaxis(stack, plane.band_axis, -1)
    frames = {
        frame: replace(markup, fingerprint=fingerprint(stack[frame]))
        for frame, markup in snapshot.markups().items()
    }
    mark, axes = fingerprint(stack), len(plane.frame_axes)
    try:
        in_file = place and fingerprint(read_stack(place, axes, max_pixels=stack.size)) == mark
    except DeshadowError:
        in_file = False
    last_call()
    if place is None or not in_file:
        write_stack(place := _copy_beside(path, mark), stack, axes, overwrite=True)
    return place, frames, snapshot.options


def save_workspace(driver: "Driver", path: Path) -> None:
    """Save every marked frame and the settings. Pixels that are in no file are saved beside."""
    snapshot = driver.require_workspace().snapshot()
    if path.suffix.lower() != SUFFIX:
        raise DeshadowError(f"The name of saved work must end in {SUFFIX}.")
    if not snapshot.frames:
        raise DeshadowError("There is nothing to save yet. Draw a stroke first.")
    origin, label = _Origin.of(snapshot), f"Saving {path.name}"

    def write(progress: Progress) -> str:
        def last_call() -> None:
            progress(label, 0.7)

        check_target(path, overwrite=True)
        if snapshot.plane.frame_axes:
            place, frames, options = _place_stack(path, snapshot, last_call)
        else:
            place, frames, options = _place_photo(path, snapshot, origin, last_call)
        save_work(path, Work.of_frames(place, snapshot.preset, frames, options), overwrite=True)
        copied = f" These pixels are in no file, so they were saved as {place.name}."
        return f"Saved {path.name}." + copied * (place != snapshot.file)

    driver.files.add(label, write)
