"""Export all and Save all: one file for each photo of a folder that has work."""

from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path

from ....batch.replay import write_result
from ....core.errors import DeshadowError, describe
from ....core.types import Progress
from ....io.atomic import make_folder
from ....io.images.writing import result_suffix
from ....io.notes import collecting_notes
from ....io.project.work import SUFFIX, Work, save_work
from ...tasks.jobs import Cancelled
from ...tasks.task_queue import Report
from .folder_browser import FolderBrowser
from .folder_index import LoadedPhoto, format_names

NONE_MARKED = "No photo of the folder has marks yet."

Writer = Callable[[Path, Work, LoadedPhoto, Progress], bool]
"""Writes one photo's file, or says that its work is not ready."""


def _marked_photos(browser: FolderBrowser) -> list[Path]:
    """The photos that may have work. Autosave can be a moment behind on the last ones."""
    browser.session.keep_work(as_shown=True)
    return [
        p
        for p in browser.photos
        if browser.state(p) != "new" or browser.session.autosaves.has_pending_write(p)
    ]


def _target_paths(
    photos: list[Path], siblings: list[Path], output: Path, suffix: str | None
) -> dict[Path, Path]:
    """a.jpg and a.png keep their endings inside their names, if they would otherwise collide."""
    stems = Counter(path.stem.casefold() for path in siblings)
    names = {}
    for path in photos:
        ending = suffix or result_suffix(path)
        shared = stems[path.stem.casefold()] > 1 and (suffix or ending != path.suffix)
        names[path] = (path.name if shared else path.stem) + ending
    return {path: output / name for path, name in names.items()}


def plan_targets(browser: FolderBrowser, output: Path, suffix: str | None) -> dict[Path, Path]:
    """Where each marked photo's file would go. With no ``suffix``, each keeps its format."""
    photos, everything = _marked_photos(browser), browser.photos
    if not photos:
        raise DeshadowError(NONE_MARKED)
    if suffix != SUFFIX and output.resolve() in {path.parent for path in everything}:
        raise DeshadowError(
            "The results need a folder of their own, or they would replace the photos."
        )
    if len({path.name.casefold() for path in photos}) < len(photos):
        raise DeshadowError("Two of the photos have the same name, so one would replace the other.")
    return _target_paths(photos, everything, output, suffix)


def _write_all(
    browser: FolderBrowser,
    targets: dict[Path, Path],
    replace: bool,
    verbs: tuple[str, str],
    write: Writer,
) -> None:
    folder_index, output = (
        browser.folder_index,
        next(iter(targets.values())).parent,
    )
    doing, did = verbs

    def work(progress: Progress) -> Report:
        written, kept, failures = 0, 0, []
        noted: defaultdict[str, list[Path]] = defaultdict(list)
        make_folder(output)
        try:
            for number, (path, target) in enumerate(targets.items()):

                def inner(_: str, share: float, number: int = number) -> None:
                    label = f"{doing} {number + 1} of {len(targets)}"
                    progress(label, (number + share) / len(targets))

                inner("", 0.0)
                if target.exists() and not replace:
                    kept += 1
                    continue
                try:
                    with collecting_notes() as notes:
                        loaded = folder_index.read(path)
                        found = folder_index.find_work(path, loaded)
                        inner("", 0.0)
                        written += bool(found and write(target, found, loaded, inner))
                    for note in notes:
                        noted[note].append(path)
                except Cancelled:
                    raise
                except Exception as error:
                    failures.append(f"{path.name}: {describe(error)}")
        except Cancelled:
            raise Cancelled(f"Cancelled. {did} {written} photos to {output} before that.") from None
        left = len(folder_index.photos) - written - kept - len(failures)
        said = [f"{did} {written} of {len(folder_index.photos)} photos to {output}."]
        said += [f"Not finished: {left}."] * bool(left) + [f"There already: {kept}."] * bool(kept)
        said += [f"Failed: {len(failures)}."] * bool(failures)
        notes = [
            note if paths[0].name in note else f"{format_names(paths)}: {note}"
            for note, paths in noted.items()
        ]
        return Report("\n".join([" ".join(said), *failures, *notes]), failed=bool(failures))

    browser.session.files.add(f"{doing} all", work, lambda report: report)


def export_all(browser: FolderBrowser, targets: dict[Path, Path], replace: bool) -> None:
    """Write the result of every finished photo."""

    def write(target: Path, work: Work, loaded: LoadedPhoto, progress: Progress) -> bool:
        if finished := work.frames[()].is_finished:
            write_result(target, work, loaded.photo, replace, progress)
        return finished

    _write_all(browser, targets, replace, ("Exporting", "Exported"), write)


def save_all(browser: FolderBrowser, targets: dict[Path, Path], replace: bool) -> None:
    """Write the work on every marked photo."""

    def write(target: Path, work: Work, loaded: LoadedPhoto, progress: Progress) -> bool:
        save_work(target, work, overwrite=replace)
        return True

    _write_all(browser, targets, replace, ("Saving", "Saved the work on"), write)
