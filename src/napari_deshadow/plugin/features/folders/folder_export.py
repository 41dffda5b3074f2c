"""Export all and Save all: write one file for each photo of a folder that has marks."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from ....batch.replay import replay_to_file
from ....core.errors import DeshadowError, describe_error
from ....core.types import Progress
from ....io.atomic import make_folder
from ....io.images.writing import result_suffix
from ....io.project.work import SUFFIX, Work, save_work
from ....io.warning_capture import collect_warnings
from ...tasks.jobs import Cancelled, progress_of_item
from ...tasks.task_queue import Report
from .folder_browser import FolderBrowser
from .folder_index import LoadedPhoto, format_names

NONE_MARKED = "No photo of the folder has marks yet."

Writer = Callable[[Path, Work, LoadedPhoto, Progress], bool]
"""Writes one photo's file to a path, and returns True. For unfinished work it may return False."""


def _marked_photos(browser: FolderBrowser) -> list[Path]:
    """Return the photos that have marks, and those whose autosave is still waiting."""
    browser.session.autosave_now(as_shown=True)
    autosaves = browser.session.autosaves
    return [
        path
        for path in browser.photos
        if browser.state(path) != "new" or autosaves.has_pending_write(path)
    ]


def _target_paths(
    photos: list[Path], all_photos: list[Path], output: Path, suffix: str | None
) -> dict[Path, Path]:
    """Return the file to write for each photo.

    If two photos share a stem, such as a.jpg and a.png, a new suffix is added after the old one:
    a.jpg.tif and a.png.tif. All photos of the folder count for that, so that a file's name does not
    depend on which of them are marked.
    """
    stem_counts = Counter(path.stem.casefold() for path in all_photos)
    targets = {}
    for path in photos:
        new_suffix = suffix or result_suffix(path)
        keeps_own_name = not suffix and new_suffix == path.suffix
        could_collide = stem_counts[path.stem.casefold()] > 1 and not keeps_own_name
        stem = path.name if could_collide else path.stem
        targets[path] = output / (stem + new_suffix)
    return targets


def plan_targets(browser: FolderBrowser, output: Path, suffix: str | None) -> dict[Path, Path]:
    """Return the file that `export_all` or `save_all` should write for each marked photo.

    Parameters
    ----------
    browser : FolderBrowser
        The open folder.
    output : Path
        The folder to write to.
    suffix : str or None
        The files' suffix, with its dot. With None, each photo keeps its format if that can be
        written.

    Returns
    -------
    dict of Path to Path
        The file to write, by the photo's path.

    Raises
    ------
    DeshadowError
        If no photo has marks, or if the files would replace the photos or each other.
    """
    photos = _marked_photos(browser)
    if not photos:
        raise DeshadowError(NONE_MARKED)
    if suffix != SUFFIX and output.resolve() in {path.parent for path in browser.photos}:
        raise DeshadowError(
            "The results need a folder of their own, or they would replace the photos."
        )
    if len({path.name.casefold() for path in photos}) < len(photos):
        raise DeshadowError("Two of the photos have the same name, so one would replace the other.")
    return _target_paths(photos, browser.photos, output, suffix)


@dataclass
class _Tally:
    """What has become of the photos so far."""

    written: int = 0
    skipped: int = 0
    """The number of files that existed, and were not replaced."""
    failures: list[str] = field(default_factory=list)
    photos_by_note: defaultdict[str, list[Path]] = field(default_factory=lambda: defaultdict(list))
    """Many photos give the same warning, and the report has it only once."""

    def make_report(self, past_tense: str, photo_count: int, output: Path) -> Report:
        """Return a summary, then a line for each failure, and a line for each warning."""
        unfinished = photo_count - self.written - self.skipped - len(self.failures)
        summary = [f"{past_tense} {self.written} of {photo_count} photos to {output}."]
        if unfinished:
            summary.append(f"Not finished: {unfinished}.")
        if self.skipped:
            summary.append(f"There already: {self.skipped}.")
        if self.failures:
            summary.append(f"Failed: {len(self.failures)}.")

        lines = [" ".join(summary), *self.failures]
        for note, paths in self.photos_by_note.items():
            names_its_photo = paths[0].name in note
            lines.append(note if names_its_photo else f"{format_names(paths)}: {note}")
        return Report("\n".join(lines), failed=bool(self.failures))


def _write_all(
    browser: FolderBrowser,
    targets: dict[Path, Path],
    replace: bool,
    write: Writer,
    label: str,
    past_tense: str,
) -> None:
    """Queue one task that writes every target. After a photo fails, it goes on to the next.

    ``label`` starts the progress bar's text, and ``past_tense`` starts the report.
    """
    folder_index = browser.folder_index
    output = next(iter(targets.values())).parent
    tally = _Tally()

    def write_one(path: Path, target: Path, progress: Progress) -> None:
        progress("", 0.0)
        if target.exists() and not replace:
            tally.skipped += 1
            return
        try:
            with collect_warnings() as notes:
                loaded = folder_index.read(path)
                work = folder_index.find_work(path, loaded)
                # Reading may have taken long, so give Cancel another chance.
                progress("", 0.0)
                if work and write(target, work, loaded, progress):
                    tally.written += 1
            for note in notes:
                tally.photos_by_note[note].append(path)
        except Cancelled:
            raise
        except Exception as error:
            tally.failures.append(f"{path.name}: {describe_error(error)}")

    def write_every_target(progress: Progress) -> Report:
        make_folder(output)
        try:
            for index, (path, target) in enumerate(targets.items()):
                write_one(path, target, progress_of_item(progress, label, index, len(targets)))
        except Cancelled:
            message = f"Cancelled. {past_tense} {tally.written} photos to {output} before that."
            raise Cancelled(message) from None
        return tally.make_report(past_tense, len(folder_index.photos), output)

    browser.session.files.add(f"{label} all", write_every_target, lambda report: report)


def export_all(browser: FolderBrowser, targets: dict[Path, Path], replace: bool) -> None:
    """Relight and write every photo that has enough marks to run, in the background.

    Parameters
    ----------
    browser : FolderBrowser
        The open folder.
    targets : dict of Path to Path
        The file to write for each photo, from `plan_targets`.
    replace : bool
        Whether to replace a file that exists. Otherwise its photo is skipped.
    """

    def write(target: Path, work: Work, loaded: LoadedPhoto, progress: Progress) -> bool:
        if not work.frames[()].is_finished:
            return False
        replay_to_file(target, work, loaded.photo, replace, progress)
        return True

    _write_all(browser, targets, replace, write, "Exporting", "Exported")


def save_all(browser: FolderBrowser, targets: dict[Path, Path], replace: bool) -> None:
    """Save the work on every marked photo, in the background. The arguments are `export_all`'s."""

    def write(target: Path, work: Work, loaded: LoadedPhoto, progress: Progress) -> bool:
        save_work(target, work, overwrite=replace)
        return True

    _write_all(browser, targets, replace, write, "Saving", "Saved the work on")
