"""Relight the marked frames of one file, and write the file whole."""

import warnings
from pathlib import Path

from ..core.errors import DeshadowError, DeshadowWarning
from ..core.model.photo import Photo, prepare_photo
from ..core.refined.detection.colour.propagation import ShadowColourModel
from ..core.types import Progress, no_progress
from ..io.images.change_rasters import NO_CHANGES, ChangeFiles, RelitFrame
from ..io.images.sidecars import plan_sidecars
from ..io.images.writing import format_of, write_frames
from ..io.project.mark_files import MarkedFrames
from ..io.project.presets import Preset
from .propagation import Propagator


def relight_file(
    target: Path,
    marked: MarkedFrames,
    preset: Preset,
    overwrite: bool,
    colour_model: ShadowColourModel | None = None,
    progress: Progress = no_progress,
    changes: ChangeFiles = NO_CHANGES,
) -> None:
    """Relight the frames of one photo's file, and write the result.

    Nothing is written if any frame fails. Each frame's notes are given as warnings.

    Parameters
    ----------
    target : Path
        The file to write. For several frames it must be a TIFF.
    marked : dict
        The frames to relight with their marks, from `read_marked_frames`.
    preset : Preset
        The method and its parameters.
    overwrite : bool
        Whether existing files may be replaced.
    colour_model : ShadowColourModel, optional
        The model of an example photo's shadow. It is used if no frame is marked.
    progress : callable, optional
        Called before each frame. It may raise to cancel.
    changes : ChangeFiles, optional
        Where to write the mask and the gain.
    """
    has_several_frames = len(marked) > 1
    if has_several_frames and format_of(target) != "TIFF":
        raise DeshadowError(f"Cannot write {target}: only TIFF holds several frames.")

    # Find out before the work whether the sidecar files can be written.
    first_source, _ = next(iter(marked.values()))
    plan_sidecars(target, first_source.metadata, overwrite)

    def open_frame(frame: int) -> Photo:
        source, _ = marked[frame]
        return prepare_photo(source.pixels, **source.options)

    marks_by_frame = {
        frame: marks.in_effect() for frame, (_, marks) in marked.items() if marks.is_given
    }
    propagator = Propagator(open_frame, marks_by_frame, marked, preset, colour_model)
    relit: dict[str, RelitFrame] = {}
    for frame, (source, _) in marked.items():
        progress("Frames", len(relit) / len(marked))
        prefix = f"Frame {frame}: " if has_several_frames else ""
        try:
            result = propagator.relight(frame)
        except DeshadowError as error:
            raise DeshadowError(f"{prefix}{error}") from error
        if result is None:
            raise DeshadowError(f"{prefix}Nothing marks a shadow or a touch-up.")
        for note in result.notes:
            warnings.warn(prefix + note, DeshadowWarning, stacklevel=2)
        relit[str(frame)] = RelitFrame.of(source, result)
    with changes.written(target, relit, overwrite):
        write_frames(target, [frame.photo for frame in relit.values()], overwrite=overwrite)
