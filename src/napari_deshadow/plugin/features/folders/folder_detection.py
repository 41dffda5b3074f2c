"""Find in all: detect the shadows in a folder's unmarked photos, for the user to review."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from ....core.errors import DeshadowError, describe_error
from ....core.mark_preparation import prepare_marks
from ....core.model.parameters import DEFAULT_METHOD, Parameters
from ....core.model.photo import prepare_photo
from ....core.types import Progress
from ....io.models.network import new_pipeline
from ....io.project.mark_pictures import fingerprint
from ....io.project.presets import Preset
from ....io.project.work import Work
from ...tasks.encoder_download import ENCODER_DOWNLOAD
from ...tasks.jobs import Cancelled, progress_of_item
from ...tasks.task_queue import Report
from .folder_browser import FolderBrowser
from .folder_index import LoadedPhoto, format_names

ALL_MARKED = "Every photo of the folder has marks already."
# The task's label. The widget looks for it in the queue, to tell whether the search still runs.
FINDING = "Finding the shadows in all photos"


def _has_shadow(loaded: LoadedPhoto, work: Work, progress: Progress) -> bool:
    """Run only the detection, without strokes, and tell whether it found a shadow."""
    photo = prepare_photo(loaded.photo.pixels, **work.band_options(loaded.photo))
    stages = new_pipeline(ENCODER_DOWNLOAD.supply).run(
        photo,
        prepare_marks(photo, auto=True),
        work.preset.method,
        work.preset.parameters,
        until="detection",
        progress=progress,
    )
    return bool(stages.detection.mask.any())


def _make_report(
    with_shadow: list[Path], without_shadow: list[Path], failures: list[str]
) -> Report:
    count = len(with_shadow) + len(without_shadow) + len(failures)
    summary = [f"Found shadows in {len(with_shadow)} of {count} unmarked photos."]
    if without_shadow:
        summary.append(f"Found none in {format_names(without_shadow)}.")
    if failures:
        summary.append(f"Failed: {len(failures)}.")
    summary.append("Review them with Next: the list has ? before those that you have not seen.")
    return Report("\n".join([" ".join(summary), *failures]), failed=bool(failures))


def find_in_all(browser: FolderBrowser) -> None:
    """Search each unmarked photo of a folder for shadows, in the background.

    Each photo gets an autosave with Find shadows turned on, and with the current photo's
    parameters. The mask itself is not stored. A photo that the user marks meanwhile keeps those
    marks. Cancel keeps the autosaves that have been written.

    Raises
    ------
    DeshadowError
        If every photo has marks already.
    """
    session = browser.session
    folder_index = browser.folder_index
    session.autosave_now(as_shown=True)
    photos = [path for path in browser.photos if browser.state(path) == "new"]
    if not photos:
        raise DeshadowError(ALL_MARKED)
    parameters = session.workspace.parameters if session.workspace else Parameters()
    # Only the network can detect without strokes.
    preset = Preset(DEFAULT_METHOD, replace(parameters, detector="network"))
    with_shadow: list[Path] = []
    without_shadow: list[Path] = []
    failures: list[str] = []

    def search(path: Path, progress: Progress) -> None:
        loaded = folder_index.read(path)
        if folder_index.find_work(path, loaded):
            return
        work = Work(path, fingerprint(loaded.photo.pixels), preset, auto=True)
        has_shadow = _has_shadow(loaded, work, progress)
        if not session.autosaves.write_unless_marked(path, loaded.key, work):
            return
        if has_shadow:
            with_shadow.append(path)
        else:
            without_shadow.append(path)
        session.post(partial(browser.on_shadows_found, path))

    def search_all(progress: Progress) -> Report:
        try:
            if ENCODER_DOWNLOAD.supply(progress) is None:
                raise DeshadowError(f"It needs the network's encoder. {ENCODER_DOWNLOAD.failure}")
            for index, path in enumerate(photos):
                photo_progress = progress_of_item(progress, "Finding shadows:", index, len(photos))
                photo_progress("", 0.0)
                try:
                    search(path, photo_progress)
                except DeshadowError as error:
                    failures.append(f"{path.name}: {describe_error(error)}")
        except Cancelled:
            count = len(with_shadow) + len(without_shadow)
            message = f"Cancelled after {count} of {len(photos)} photos. What was found is kept."
            raise Cancelled(message) from None
        return _make_report(with_shadow, without_shadow, failures)

    ENCODER_DOWNLOAD.start(retry=True)
    session.tasks.add(FINDING, search_all, lambda report: report)
