"""A folder's photos and the work on each, as files. All of it runs in workers."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ....core.errors import DeshadowError, DeshadowWarning
from ....core.types import Progress
from ....io.images.folders import list_pictures
from ....io.images.metadata import PhotoFile
from ....io.images.reading import read_photo
from ....io.notes import collecting_notes
from ....io.project.autosave import pixels_key
from ....io.project.mark_pictures import fingerprint
from ....io.project.work import Work, list_work, peek_work
from ...tasks.autosave_queue import AutosaveQueue, has_marks
from ...workspace.limits import max_pixels, max_work_bytes, read_work

MAX_NAMES = 5  # files or folders, in one sentence


def format_names(paths: list[Path]) -> str:
    """The names of a few files, and how many more there are."""
    names = ", ".join(path.name for path in paths[:MAX_NAMES])
    return f"{names} and {len(paths) - MAX_NAMES} more" if len(paths) > MAX_NAMES else names


@dataclass(frozen=True, eq=False)
class LoadedPhoto:
    """A photo, read."""

    photo: PhotoFile
    key: str
    notes: list[str]


def _natural_sort_key(path: Path) -> list[tuple[str, int]]:
    """Puts 2 before 10."""
    parts = re.findall(r"(\D*)(\d*)", path.name.casefold())
    return [(text, int(number or -1)) for text, number in parts]


def _suggest_subfolders(folder: Path) -> str:
    """A sentence that names the subfolders which hold photos, if there are any."""
    names: list[str] = []
    with suppress(OSError):
        for inner in sorted(folder.iterdir()):
            with suppress(DeshadowError):
                if len(names) < MAX_NAMES and inner.is_dir() and list_pictures(inner):
                    names.append(inner.name)
    return f" These folders in it hold pictures: {', '.join(names)}." if names else ""


class FolderIndex:
    """A photo's work is its autosave; failing that, saved work in the folder that refers to it."""

    def __init__(self, folder: Path, autosaves: AutosaveQueue, progress: Progress) -> None:
        self.folder, self._autosaves = folder.resolve(), autosaves
        self._saved: dict[Path, Path] = {}
        self.cleared: set[Path] = set()
        """Photos whose marks the user was found to have dropped."""
        saved_finished = {}
        for path in list_work(folder):
            try:
                photo, finished = peek_work(path, max_bytes=max_work_bytes())
            except DeshadowError as error:
                warnings.warn(str(error), DeshadowWarning, stacklevel=2)
                continue
            self._saved[photo.resolve()], saved_finished[photo.resolve()] = path, finished
        photos = [path for paths in list_pictures(self.folder).values() for path in paths]
        self.photos = sorted(photos or self._saved, key=_natural_sort_key)
        if not self.photos:
            raise DeshadowError(
                f"{folder} holds no photos and no saved work.{_suggest_subfolders(folder)}"
            )
        autosaves.flush()
        known = {p: saved_finished[p.resolve()] for p in self.photos if p.resolve() in self._saved}
        known |= autosaves.store.survey(self.photos)
        moved = autosaves.store.missing_photos() if len(known) < len(self.photos) else set()
        for number, path in enumerate(self.photos):
            progress("Looking for earlier work", number / len(self.photos))
            if path not in known and path.name in moved:
                with suppress(DeshadowError):
                    if work := self.find_work(path, self.read(path)):
                        known[path] = work.frames[()].is_finished
        self.finished = known
        """For each photo that had work when the folder was opened, whether it can be run."""

    def _saved_work(self, path: Path) -> Work | None:
        if (saved := self._saved.get(path.resolve())) is None:
            return None
        try:
            work = read_work(saved)
        except DeshadowError as error:
            warnings.warn(str(error), DeshadowWarning, stacklevel=2)
            return None
        return None if work.frame else work

    def read(self, path: Path) -> LoadedPhoto:
        """Read a photo."""
        with collecting_notes() as notes:
            saved = self._saved_work(path) if path.suffix.lower() in (".tif", ".tiff") else None
            axis = saved.options.get("channel_axis") if saved else None
            photo = read_photo(path, max_pixels=max_pixels(), channel_axis=axis)
        return LoadedPhoto(photo, pixels_key(photo.pixels), notes)

    def find_work(self, path: Path, loaded: LoadedPhoto) -> Work | None:
        """The marks and settings of a photo, if it has any."""
        work = self._autosaves.find(path, loaded.key, loaded.photo.pixels)
        if work is not None and not has_marks(work):
            self.cleared.add(path)
        if work is None:
            work = self._saved_work(path)
            if work and not work.fingerprint.startswith(loaded.key):
                changed = f"{path.name} has changed since its work was saved."
                warnings.warn(changed, DeshadowWarning, stacklevel=2)
        if work is None or not has_marks(work):
            return None
        if not work.fingerprint.startswith(loaded.key):
            work = replace(work, fingerprint=fingerprint(loaded.photo.pixels))
        return replace(work, photo=path)
