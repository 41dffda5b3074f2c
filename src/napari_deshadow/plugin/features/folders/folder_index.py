"""List a folder's photos, and find the work on each. This reads files, so it runs in workers."""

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
from ....io.project.autosave import pixels_key
from ....io.project.mark_pictures import fingerprint
from ....io.project.work import Work, list_work, peek_work
from ....io.warning_capture import collect_warnings
from ...tasks.autosave_queue import AutosaveQueue, has_marks
from ...workspace.limits import max_pixels, max_work_bytes, read_work

# A message names at most this many files or folders.
MAX_NAMES = 5


def format_names(paths: list[Path]) -> str:
    """Return the names of the first few files, and how many more there are."""
    names = ", ".join(path.name for path in paths[:MAX_NAMES])
    if len(paths) > MAX_NAMES:
        return f"{names} and {len(paths) - MAX_NAMES} more"
    return names


@dataclass(frozen=True, eq=False)
class LoadedPhoto:
    """A photo that has been read into memory."""

    photo: PhotoFile
    key: str
    """The hash of its pixels, by which its autosave is found."""
    notes: list[str]
    """The warnings from reading it."""


def _natural_sort_key(path: Path) -> list[tuple[str, int]]:
    """Return a key that compares the numbers in names by value, so that 2 comes before 10."""
    parts = re.findall(r"(\D*)(\d*)", path.name.casefold())
    return [(text, int(number or -1)) for text, number in parts]


def _suggest_subfolders(folder: Path) -> str:
    """Return a sentence that names the subfolders with photos, or "" if there are none."""
    names: list[str] = []
    with suppress(OSError):
        for child in sorted(folder.iterdir()):
            with suppress(DeshadowError):
                if len(names) < MAX_NAMES and child.is_dir() and list_pictures(child):
                    names.append(child.name)
    return f" These folders in it hold pictures: {', '.join(names)}." if names else ""


class FolderIndex:
    """A folder's photos, and the work on each.

    A photo's work is its autosave. If it has none, it is the saved work in the folder that refers
    to the photo. A folder with only saved work lists the photos that the work refers to.

    Parameters
    ----------
    folder : Path
        The folder. Its subfolders are not searched.
    autosaves : AutosaveQueue
        The autosaves to search.
    progress : callable
        Called as ``progress(label, fraction)``.

    Raises
    ------
    DeshadowError
        If the folder has no photos and no saved work.
    """

    def __init__(self, folder: Path, autosaves: AutosaveQueue, progress: Progress) -> None:
        self.folder = folder.resolve()
        self._autosaves = autosaves
        self.cleared: set[Path] = set()
        """The photos whose marks the user has dropped, as far as `find_work` has seen."""
        self._work_files: dict[Path, Path] = {}
        """The folder's files of saved work, by the resolved paths of their photos."""

        finished_in_saved_work = {}
        for work_file in list_work(folder):
            try:
                photo, finished = peek_work(work_file, max_bytes=max_work_bytes())
            except DeshadowError as error:
                warnings.warn(str(error), DeshadowWarning, stacklevel=2)
                continue
            self._work_files[photo.resolve()] = work_file
            finished_in_saved_work[photo.resolve()] = finished

        photos = [path for paths in list_pictures(self.folder).values() for path in paths]
        self.photos = sorted(photos or self._work_files, key=_natural_sort_key)
        """The photos' paths, in the order of their names."""
        if not self.photos:
            advice = _suggest_subfolders(folder)
            raise DeshadowError(f"{folder} holds no photos and no saved work.{advice}")

        self.finished: dict[Path, bool] = {}
        """For each photo that had work when the folder was opened, whether it is enough to run."""
        for path in self.photos:
            if path.resolve() in finished_in_saved_work:
                self.finished[path] = finished_in_saved_work[path.resolve()]
        autosaves.flush()
        self.finished |= autosaves.store.finished_by_photo(self.photos)
        self._find_work_on_moved_photos(progress)

    def _find_work_on_moved_photos(self, progress: Progress) -> None:
        """Add to `finished` the photos whose autosaves were made before they were moved here.

        Only its pixels identify such a photo, and reading every photo would be slow. So a photo is
        read only if it has the name of one that has an autosave and has gone missing.
        """
        missing_names: set[str] = set()
        if len(self.finished) < len(self.photos):
            missing_names = self._autosaves.store.missing_photos()
        for index, path in enumerate(self.photos):
            progress("Looking for earlier work", index / len(self.photos))
            if path not in self.finished and path.name in missing_names:
                with suppress(DeshadowError):
                    if work := self.find_work(path, self.read(path)):
                        self.finished[path] = work.frames[()].is_finished

    def _saved_work(self, path: Path) -> Work | None:
        """Return the folder's saved work on a photo. Work on a stack's frames does not count."""
        work_file = self._work_files.get(path.resolve())
        if work_file is None:
            return None
        try:
            work = read_work(work_file)
        except DeshadowError as error:
            warnings.warn(str(error), DeshadowWarning, stacklevel=2)
            return None
        return None if work.frame else work

    def read(self, path: Path) -> LoadedPhoto:
        """Read one of the photos, or raise a `DeshadowError`."""
        with collect_warnings() as notes:
            # A TIFF's axes can be ambiguous, and its saved work may say which has the bands.
            saved = self._saved_work(path) if path.suffix.lower() in (".tif", ".tiff") else None
            band_axis = saved.options.get("channel_axis") if saved else None
            photo = read_photo(path, max_pixels=max_pixels(), channel_axis=band_axis)
        return LoadedPhoto(photo, pixels_key(photo.pixels), notes)

    def find_work(self, path: Path, loaded: LoadedPhoto) -> Work | None:
        """Return a photo's marks and settings.

        Parameters
        ----------
        path : Path
            One of `photos`.
        loaded : LoadedPhoto
            That photo, from `read`.

        Returns
        -------
        Work or None
            The work, with the photo's present path and fingerprint. None if it has no marks. Saved
            work on a photo that has changed is returned too, with a warning.
        """
        work = self._autosaves.find(path, loaded.key, loaded.photo.pixels)
        if work is None:
            work = self._saved_work(path)
            # A photo's key is the start of its fingerprint.
            if work and not work.fingerprint.startswith(loaded.key):
                message = f"{path.name} has changed since its work was saved."
                warnings.warn(message, DeshadowWarning, stacklevel=2)
        elif not has_marks(work):
            self.cleared.add(path)

        if work is None or not has_marks(work):
            return None
        if not work.fingerprint.startswith(loaded.key):
            work = replace(work, fingerprint=fingerprint(loaded.photo.pixels))
        return replace(work, photo=path)
