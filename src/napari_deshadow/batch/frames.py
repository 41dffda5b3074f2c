"""Relight the marked frames of one file, and write the file whole."""

import warnings
from pathlib import Path

from ..core.errors import DeshadowError, DeshadowWarning
from ..core.model.photo import Photo, prepare_photo
from ..core.refined.detection.colour.propagation import ShadowColourModel
from ..core.types import Progress, no_progress
from ..io.images.change_rasters import NO_CHANGES, ChangeFiles, Relit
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
    """Nothing is written if any frame fails. The runs' notes come as warnings."""
    several = len(marked) > 1
    if several and format_of(target) != "TIFF":
        raise DeshadowError(f"Cannot write {target}: only TIFF holds several frames.")

    # This refuses now what would be refused after the work.
    plan_sidecars(target, next(iter(marked.values()))[0].metadata, overwrite)

    def opened(frame: int) -> Photo:
        return prepare_photo(marked[frame][0].pixels, **marked[frame][0].options)

    marks = {frame: own.in_effect() for frame, (_, own) in marked.items() if own.is_given}
    propagator, relit = Propagator(opened, marks, marked, preset, colour_model), dict[str, Relit]()
    for frame, (source, _) in marked.items():
        progress("Frames", len(relit) / len(marked))
        which = f"Frame {frame}: " * several
        try:
            if (result := propagator.relight(frame)) is None:
                raise DeshadowError("Nothing marks a shadow or a touch-up.")
        except DeshadowError as error:
            raise DeshadowError(f"{which}{error}") from error
        for note in result.notes:
            warnings.warn(which + note, DeshadowWarning, stacklevel=2)
        relit[str(frame)] = Relit.of(source, result)
    with changes.written(target, relit, overwrite):
        write_frames(target, [frame.photo for frame in relit.values()], overwrite=overwrite)
