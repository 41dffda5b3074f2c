"""Open photos, stacks, surveys and saved work as layers."""

import warnings
from pathlib import Path

from ...batch.survey import is_survey, sample_of
from ...batch.survey.selection import open_survey
from ...core.errors import DeshadowError, DeshadowWarning
from ...core.types import Array, Progress, no_progress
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

# The bundled sample that the button Try a sample opens.
SAMPLE = "hand_on_brick"


def _open_if_survey(work: Work) -> TiledTiff | None:
    """Open the photo of saved work as a survey, if the work was done on it as one."""
    try:
        tiff = open_survey(work.photo, work.options.get("channel_axis"), None)
    except DeshadowError:
        # The caller then reads the file whole, which reports whatever is wrong with it.
        return None

    # A survey's fingerprint is the hash of a few patches, and a photo's that of all its pixels.
    finest_level = tiff.levels[0]
    if fingerprint(sample_of(finest_level)) == work.fingerprint:
        return tiff

    # So this is either a photo, or a survey that has changed. Only a photo has full-size marks.
    areas = (work.lit, work.mask, work.touch_up, work.restore)
    if any(area is not None and area.shape == finest_level.shape[:2] for area in areas):
        return None
    if not is_survey(work.photo):
        return None
    message = f"{work.photo} has changed since the work was saved. The result may differ."
    warnings.warn(message, DeshadowWarning, stacklevel=2)
    return tiff


def work_layers(path: Path, progress: Progress = no_progress) -> list[LayerData]:
    """Read saved work, and return the layers of its photo, stack or survey, and of its marks.

    Parameters
    ----------
    path : Path
        The ``.deshadow`` file.
    progress : callable, optional
        Called as ``progress(label, fraction)`` while a survey's overviews are made.

    Returns
    -------
    list of (data, attributes, type)
        The layers, as napari's readers return them.

    Raises
    ------
    DeshadowError
        If the work or its photo cannot be read. A photo that has changed gives only a warning.
    """
    work = read_work(path)
    if tiff := _open_if_survey(work):
        return survey_layers(work.photo, tiff, work, progress)
    photo = work.open_all(accept_changed=True, max_pixels=max_pixels())
    return photo_layers(work.photo, photo, work)


def read_photo_or_stack(path: Path) -> tuple[PhotoFile, tuple[int, int | None]]:
    """Read a file into memory: as a stack if its pages are alike, and otherwise its first page.

    Returns
    -------
    photo : PhotoFile
        The pixels and the metadata. A stack's axes of frames come first.
    axes : (int, int or None)
        The number of axes of frames, which is 0 for a photo, and the file's axis of bands.
    """
    axes = stack_axes(path)
    frame_axis_count, band_axis = axes
    if frame_axis_count:
        stack = open_stack(path, frame_axis_count, max_pixels=max_pixels(), channel_axis=band_axis)
        return stack, axes
    photo = read_photo(path, max_pixels=max_pixels(), frame=0)
    pages = photo.metadata.frames
    if pages > 1:
        message = (
            f"{path.name} has {pages} unlike pages. The first is shown; Export keeps the rest."
        )
        warnings.warn(message, DeshadowWarning, stacklevel=2)
    return photo, axes


def open_sample(session: Session) -> None:
    """Open the bundled sample `SAMPLE`, with its strokes."""
    add_layers(session.viewer, sample_layers(SAMPLE, load_sample(SAMPLE)))


def _find_autosave(session: Session, path: Path, key: str, pixels: Array | None) -> Work | None:
    """Return a photo's autosave, if it has one with marks."""
    work = session.autosaves.find(path, key, pixels)
    return work if work and has_marks(work) else None


def _read_layers(session: Session, path: Path, progress: Progress) -> tuple[list[LayerData], str]:
    """Return the layers of any file that Open takes, and the message for the status line."""
    if path.suffix.lower() == SUFFIX:
        return work_layers(path, progress), f"Opened {path.name}."

    if is_survey(path):
        tiff = open_survey(path, None, None)
        work = _find_autosave(session, path, pixels_key(sample_of(tiff.levels[0])), None)
        layers = survey_layers(path, tiff, work, progress)
    else:
        photo, axes = read_photo_or_stack(path)
        frame_axis_count = axes[0]
        first_frame = photo.pixels[(0,) * frame_axis_count]
        key = pixels_key(first_frame, photo.pixels.shape[:frame_axis_count])
        work = _find_autosave(session, path, key, None if frame_axis_count else photo.pixels)
        layers = photo_layers(path, photo, work, axes)
    return layers, RECOVERED if work else ""


def open_file(session: Session, path: Path) -> None:
    """Read a file in the background, and then add its layers to the viewer.

    Parameters
    ----------
    session : Session
        The session, whose status line reports the outcome.
    path : Path
        Saved work, which opens with its photo. Or a photo, a stack or a survey, which opens upright
        and at its full bit depth, with its autosaved work.
    """
    label = f"Opening {path.name}"

    def read(progress: Progress) -> tuple[list[LayerData], str]:
        outcome = _read_layers(session, path, progress)
        # This is the last chance for Cancel to take effect.
        progress(label, 1.0)
        return outcome

    def show(outcome: tuple[list[LayerData], str]) -> str:
        layers, message = outcome
        add_layers(session.viewer, layers)
        return message

    # The file may be the photo that is open now, so its autosave must be up to date.
    session.autosave_now()
    session.files.add(label, read, show)
