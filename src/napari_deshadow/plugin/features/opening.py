"""Open photos and saved work."""

import warnings
from pathlib import Path

from ...batch.survey import is_survey, sample_of
from ...batch.survey.selection import open_survey
from ...core.errors import DeshadowError, DeshadowWarning
from ...core.types import Progress, no_progress
from ...io.datasets.samples import load_sample
from ...io.images.metadata import PhotoFile
from ...io.images.reading import read_photo
from ...io.images.stacks import open_stack, stack_axes
from ...io.images.tiff.tiled import TiledTiff
from ...io.project.autosave import pixels_key
from ...io.project.mark_pictures import fingerprint
from ...io.project.work import SUFFIX, Work
from ..layers.photos import LayerData, add_layers, photo_layers, sample_layers, survey_layers
from ..tasks.autosave_queue import has_marks
from ..workspace.limits import max_pixels, read_work
from ..workspace.session import Session
from ..workspace.status import RECOVERED

SAMPLE = "hand_on_brick"


def _open_if_survey(work: Work) -> TiledTiff | None:
    """The photo of saved work, if the work was done on it as a survey."""
    try:
        tiff = open_survey(work.photo, work.options.get("channel_axis"), None)
    except DeshadowError:  # reading it whole will say what is wrong
        return None
    if fingerprint(sample_of(first := tiff.levels[0])) == work.fingerprint:
        return tiff
    marks = (work.lit, work.mask, work.touch_up, work.restore)
    if any(it is not None and it.shape == first.shape[:2] for it in marks):
        return None
    if not is_survey(work.photo):
        return None
    changed = f"{work.photo} has changed since the work was saved. The result may differ."
    warnings.warn(changed, DeshadowWarning, stacklevel=2)
    return tiff


def work_layers(path: Path, progress: Progress = no_progress) -> list[LayerData]:
    """The layers of saved work: its photo, stack or survey, and its marks."""
    if tiff := _open_if_survey(work := read_work(path)):
        return survey_layers(work.photo, tiff, work, progress)
    photo = work.open_all(accept_changed=True, max_pixels=max_pixels())
    return photo_layers(work.photo, photo, work)


def read_photo_or_stack(path: Path) -> tuple[PhotoFile, tuple[int, int | None]]:
    """A photo; or a stack, if the file's pages form one. Also gives its `stack_axes`."""
    count, axis = axes = stack_axes(path)
    if count:
        return open_stack(path, count, max_pixels=max_pixels(), channel_axis=axis), axes
    photo = read_photo(path, max_pixels=max_pixels(), frame=0)
    if (frames := photo.metadata.frames) > 1:
        message = (
            f"{path.name} has {frames} unlike pages. The first is shown; Export keeps the rest."
        )
        warnings.warn(message, DeshadowWarning, stacklevel=2)
    return photo, axes


def open_sample(session: Session) -> None:
    """Open the first of the bundled samples, with its strokes."""
    add_layers(session.viewer, sample_layers(SAMPLE, load_sample(SAMPLE)))


def open_file(session: Session, path: Path) -> None:
    """Open saved work with its photo; or a photo, faithfully, with any autosaved work."""

    def read(progress: Progress) -> tuple[list[LayerData], str]:
        if path.suffix.lower() == SUFFIX:
            layers, said = work_layers(path, progress), f"Opened {path.name}."
        elif is_survey(path):
            tiff = open_survey(path, None, None)
            work = session.autosaves.find(path, pixels_key(sample_of(tiff.levels[0])), None)
            work = work if work and has_marks(work) else None
            layers, said = survey_layers(path, tiff, work, progress), RECOVERED if work else ""
        else:
            photo, axes = read_photo_or_stack(path)
            key = pixels_key(photo.pixels[(0,) * axes[0]], photo.pixels.shape[: axes[0]])
            work = session.autosaves.find(path, key, None if axes[0] else photo.pixels)
            work = work if work and has_marks(work) else None
            layers, said = photo_layers(path, photo, work, axes), RECOVERED if work else ""
        progress(label, 1.0)
        return layers, said

    def show(opened: tuple[list[LayerData], str]) -> str:
        add_layers(session.viewer, opened[0])
        return opened[1]

    session.keep_work()  # it may be the same photo
    session.files.add(label := f"Opening {path.name}", read, show)
