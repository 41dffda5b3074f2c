"""Keep the work on every photo in the user's cache folder, as it is done.

Each photo has one file of saved work, named ``PATH-PIXELS.deshadow`` after a hash of its path and a
hash of its pixels. So two copies of a photo have their own marks, and the work on a photo is still
found after the photo has moved.
"""

import hashlib
import os
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from math import inf
from pathlib import Path

from ...core.errors import DeshadowError
from ...core.types import Array
from ..atomic import make_folder, write_bytes
from ..datasets.download import cache_folder
from ..images.metadata import INVERSE_ORIENTATION, upright
from .mark_pictures import fingerprint, orient_marks
from .work import SUFFIX, Work, encode_work, load_work, peek_work

KEY_LENGTH = 20  # hexadecimal digits of each hash
NO_FILE = "memory"  # takes the place of the path's hash for a photo that is in no file

# Old autosaves are deleted while there are more files or more bytes than this.
MAX_FILES = 5000
MAX_BYTES = 500_000_000
MIN_AGE_DAYS = 90  # younger autosaves are never deleted


def _path_key(photo: Path | None) -> str:
    if photo is None:
        return NO_FILE
    path = os.fsencode(os.path.normcase(photo.resolve()))
    return hashlib.sha256(path).hexdigest()[:KEY_LENGTH]


def _file_name(photo: Path | None, key: str) -> str:
    return f"{_path_key(photo)}-{key}{SUFFIX}"


def pixels_key(first_frame: Array, frame_counts: tuple[int, ...] = ()) -> str:
    """Return a short hash that identifies a photo or a stack by its pixels.

    Parameters
    ----------
    first_frame : ndarray
        The photo, or the first frame of the stack.
    frame_counts : tuple of int, optional
        The length of each of the stack's axes of frames.
    """
    key = fingerprint(first_frame)
    if frame_counts:
        key = hashlib.sha256(f"{key} {frame_counts}".encode()).hexdigest()
    return key[:KEY_LENGTH]


class Autosaves:
    """The folder of autosaves. Work that cannot be written is held in memory, and found there."""

    def __init__(self) -> None:
        self.folder = Path(os.getenv("DESHADOW_AUTOSAVE_FOLDER") or cache_folder() / "autosave")
        self._unwritten: dict[str, bytes] = {}

    def store(self, photo: Path | None, key: str, work: Work) -> None:
        """Save the work on a photo, in place of any earlier work. ``key`` is its `pixels_key`."""
        path = self.folder / _file_name(photo, key)
        data = bytes(encode_work(path, work))
        self._unwritten[path.name] = data
        make_folder(self.folder)
        write_bytes(path, data, overwrite=True)
        del self._unwritten[path.name]

    def prune(self) -> None:
        """Delete the oldest autosaves, while there are more than the limits allow."""
        files = []
        for name in self._names():
            path = self.folder / name
            with suppress(OSError):
                files.append((path.stat(), path))
        files.sort(key=lambda file: -file[0].st_mtime)  # the newest first

        cutoff = time.time() - MIN_AGE_DAYS * 24 * 3600
        total_size = 0
        for count, (status, path) in enumerate(files, 1):
            total_size += status.st_size
            if (count > MAX_FILES or total_size > MAX_BYTES) and status.st_mtime < cutoff:
                with suppress(OSError):
                    path.unlink()

    def _names(self) -> list[str]:
        """Return the file names of all autosaves, whether on disk or in memory."""
        names = set(self._unwritten)
        with suppress(OSError):
            names |= {path.name for path in self.folder.iterdir() if path.suffix == SUFFIX}
        return sorted(names)

    def _modified_time(self, name: str) -> float:
        if name in self._unwritten:
            return inf
        try:
            return (self.folder / name).stat().st_mtime
        except OSError:
            return 0

    def _load(self, name: str) -> Work:
        try:
            return load_work(self.folder / name, data=self._unwritten.get(name))
        except DeshadowError as error:
            # Move the file aside, or the autosave of the next stroke would replace it.
            aside = self.folder / f"{name}.unread"
            with suppress(OSError):
                (self.folder / name).replace(aside)
            raise DeshadowError(f"{error} It is kept as {aside.name}.") from error

    def _peek(self, name: str) -> tuple[Path, bool] | None:
        """Return what `peek_work` returns, or None if the autosave cannot be read."""
        with suppress(DeshadowError):
            return peek_work(self.folder / name, data=self._unwritten.get(name))
        return None

    def _missing_photo(self, name: str) -> Path | None:
        """Return the path of an autosave's photo, if that file has been moved or deleted."""
        summary = None if name.startswith(NO_FILE) else self._peek(name)
        if summary is None:
            return None
        photo, _ = summary
        return None if photo.is_file() else photo

    def find(self, photo: Path | None, key: str, pixels: Array | None = None) -> Work | None:
        """Return the work on a photo, or None if there is none.

        Parameters
        ----------
        photo : Path or None
            The photo's file, if it has one.
        key : str
            The photo's `pixels_key`.
        pixels : ndarray, optional
            The photo. With it, work that was done in another orientation is found too, and is
            turned to match.

        Raises
        ------
        DeshadowError
            If the autosave cannot be read. It is then renamed to end in ``.unread``.
        """
        names = self._names()
        name = _file_name(photo, key)
        if name in names:
            return self._load(name)
        if photo is None:
            return None

        # The photo has moved if work on the same pixels refers to a file that is gone.
        for name in names:
            if name.endswith(f"-{key}{SUFFIX}") and self._missing_photo(name):
                return self._load(name)

        # napari's reader ignores a photo's EXIF orientation, and ours applies it. So one file may
        # be opened in two orientations.
        path_key = _path_key(photo)
        if pixels is None or not any(name.startswith(path_key) for name in names):
            return None
        for orientation, inverse in INVERSE_ORIENTATION.items():
            name = _file_name(photo, pixels_key(upright(pixels, orientation)))
            if name in names:
                work = self._load(name)
                frames = {
                    frame: orient_marks(marks, inverse) for frame, marks in work.frames.items()
                }
                return Work.of_frames(photo, work.preset, frames, work.options)
        return None

    def missing_photos(self) -> set[str]:
        """Return the file names of the photos that have work here, and were moved or deleted."""
        photos = map(self._missing_photo, self._names())
        return {photo.name for photo in photos if photo}

    def finished_by_photo(self, photos: Iterable[Path]) -> dict[Path, bool]:
        """For each photo that has work here, tell whether it has enough marks to run.

        No photo is read. If a path has several autosaves, the newest counts.
        """
        names_by_path = defaultdict(list)
        for name in self._names():
            names_by_path[name.partition("-")[0]].append(name)
        finished = {}
        for photo in photos:
            newest = max(names_by_path[_path_key(photo)], key=self._modified_time, default=None)
            summary = self._peek(newest) if newest else None
            if summary:
                finished[photo] = summary[1]
        return finished
