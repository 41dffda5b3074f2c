"""Find the shadows in all of a folder's unmarked photos, so that the user need only review them."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from ....core.errors import DeshadowError, describe
from ....core.mark_preparation import prepare_marks
from ....core.model.parameters import DEFAULT_METHOD, Parameters
from ....core.model.photo import prepare_photo
from ....core.types import Progress
from ....io.models.network import new_pipeline
from ....io.project.mark_pictures import fingerprint
from ....io.project.presets import Preset
from ....io.project.work import Work
from ...tasks.encoder_download import ENCODER_DOWNLOAD
from ...tasks.jobs import Cancelled
from ...tasks.task_queue import Report
from .folder_browser import FolderBrowser
from .folder_index import LoadedPhoto, format_names

ALL_MARKED = "Every photo of the folder has marks already."
FINDING = "Finding the shadows in all photos"


def _has_shadow(loaded: LoadedPhoto, work: Work, progress: Progress) -> bool:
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


def _make_report(found: list[Path], shadowless: list[Path], failures: list[str]) -> Report:
    count = len(found) + len(shadowless) + len(failures)
    said = [f"Found shadows in {len(found)} of {count} unmarked photos."]
    if shadowless:
        said.append(f"Found none in {format_names(shadowless)}.")
    if failures:
        said.append(f"Failed: {len(failures)}.")
    said.append("Review them with Next: the list has ? before those that you have not seen.")
    return Report("\n".join([" ".join(said), *failures]), failed=bool(failures))


def find_in_all(browser: FolderBrowser) -> None:
    """Search each unmarked photo, and store Find shadows as its work, with the settings on show.

    A photo that the user marks meanwhile keeps those marks. Cancel keeps what has been found.
    """
    session, folder_index = browser.session, browser.folder_index
    session.keep_work(as_shown=True)
    photos = [path for path in browser.photos if browser.state(path) == "new"]
    if not photos:
        raise DeshadowError(ALL_MARKED)
    parameters = session.workspace.parameters if session.workspace else Parameters()
    preset = Preset(DEFAULT_METHOD, replace(parameters, detector="network"))
    found: list[Path] = []
    shadowless: list[Path] = []
    failures: list[str] = []

    def search(path: Path, progress: Progress) -> None:
        loaded = folder_index.read(path)
        if folder_index.find_work(path, loaded):
            return
        work = Work(path, fingerprint(loaded.photo.pixels), preset, auto=True)
        has_shadow = _has_shadow(loaded, work, progress)
        if session.autosaves.write_unless_marked(path, loaded.key, work):
            (found if has_shadow else shadowless).append(path)
            session.post(partial(browser.on_shadows_found, path))

    def search_all(progress: Progress) -> Report:
        try:
            if ENCODER_DOWNLOAD.supply(progress) is None:
                raise DeshadowError(f"It needs the network's encoder. {ENCODER_DOWNLOAD.failure}")
            for number, path in enumerate(photos):

                def inner(_: str, share: float, number: int = number) -> None:
                    label = f"Finding shadows: {number + 1} of {len(photos)}"
                    progress(label, (number + share) / len(photos))

                inner("", 0.0)
                try:
                    search(path, inner)
                except DeshadowError as error:
                    failures.append(f"{path.name}: {describe(error)}")
        except Cancelled:
            count = len(found) + len(shadowless)
            said = f"Cancelled after {count} of {len(photos)} photos. What was found is kept."
            raise Cancelled(said) from None
        return _make_report(found, shadowless, failures)

    ENCODER_DOWNLOAD.start(retry=True)
    session.tasks.add(FINDING, search_all, lambda report: report)
