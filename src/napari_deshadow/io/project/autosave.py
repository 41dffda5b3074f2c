"""The work on every photo, kept in the user's cache folder as it is done.

Each photo has one file of saved work, named ``PLACE-PIXELS.deshadow`` after a hash of its path and
one of its pixels. So copies of one photo keep their own strokes, and a moved photo finds its own.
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
from ..images.metadata import UNDOING_TURN, upright
from .mark_pictures import fingerprint, orient_marks
from .work import SUFFIX, Work, encode_work, load_work, peek_work

KEY_LENGTH = 20  # hexadecimal digits
NO_FILE = "memory"
MAX_FILES, MAX_BYTES = 5000, 500_000_000
MIN_AGE_DAYS = 90  # no work that is younger is ever pruned


def _path_key(photo: Path | None) -> str:
    if photo is None:
        return NO_FILE
    return hashlib.sha256(os.fsencode(os.path.normcase(photo.resolve()))).hexdigest()[:KEY_LENGTH]


def pixels_key(first_frame: Array, frame_counts: tuple[int, ...] = ()) -> str:
    """What tells one photo, or one stack, from another."""
    key = fingerprint(first_frame)
    if frame_counts:
        key = hashlib.sha256(f"{key} {frame_counts}".encode()).hexdigest()
    return key[:KEY_LENGTH]


class Autosaves:
    """Stores and finds work. What cannot be written is held in memory, and found there."""

    def __init__(self) -> None:
        self.folder = Path(os.getenv("DESHADOW_AUTOSAVE_FOLDER") or cache_folder() / "autosave")
        self._unwritten: dict[str, bytes] = {}

    def store(self, photo: Path | None, key: str, work: Work) -> None:
        """Keep a photo's work in place of any earlier."""
        path = self.folder / f"{_path_key(photo)}-{key}{SUFFIX}"
        data = self._unwritten[path.name] = bytes(encode_work(path, work))
        make_folder(self.folder)
        write_bytes(path, data, overwrite=True)
        del self._unwritten[path.name]

    def prune(self) -> None:
        """Delete the work that was changed longest ago, while there is more than the limits."""
        found = []
        for path in (self.folder / name for name in self._names()):
            with suppress(OSError):
                found.append((path.stat(), path))
        size, safe_from = 0, time.time() - MIN_AGE_DAYS * 24 * 3600
        for count, (status, path) in enumerate(sorted(found, key=lambda it: -it[0].st_mtime), 1):
            size += status.st_size
            if (count > MAX_FILES or size > MAX_BYTES) and status.st_mtime < safe_from:
                with suppress(OSError):
                    path.unlink()

    def _names(self) -> list[str]:
        names = set(self._unwritten)
        with suppress(OSError):
            names |= {path.name for path in self.folder.iterdir() if path.suffix == SUFFIX}
        return sorted(names)

    def _stored_at(self, name: str) -> float:
        with suppress(OSError):
            return inf if name in self._unwritten else (self.folder / name).stat().st_mtime
        return 0

    def _load(self, name: str) -> Work:
        try:
            return load_work(self.folder / name, data=self._unwritten.get(name))
        except DeshadowError as error:
            aside = self.folder / f"{name}.unread"
            with suppress(OSError):  # or the next stroke would replace it
                (self.folder / name).replace(aside)
            raise DeshadowError(f"{error} It is kept as {aside.name}.") from error

    def _peek(self, name: str) -> tuple[Path, bool] | None:
        with suppress(DeshadowError):
            return peek_work(self.folder / name, data=self._unwritten.get(name))
        return None

    def find(self, photo: Path | None, key: str, pixels: Array | None = None) -> Work | None:
        """The work on a photo. With its ``pixels``, also work done on it turned another way."""
        place, names = _path_key(photo), self._names()
        if (own := f"{place}-{key}{SUFFIX}") in names:
            return self._load(own)
        if photo is None:
            return None
        for name in names:
            moved = name.endswith(f"-{key}{SUFFIX}") and not name.startswith(NO_FILE)
            if moved and (seen := self._peek(name)) and not seen[0].is_file():
                return self._load(name)
        # napari's reader ignores a phone photo's orientation, and ours applies it.
        if pixels is not None and any(name.startswith(place) for name in names):
            for turn, back in UNDOING_TURN.items():
                if (name := f"{place}-{pixels_key(upright(pixels, turn))}{SUFFIX}") in names:
                    work = self._load(name)
                    frames = {
                        at: orient_marks(frame_marks, back)
                        for at, frame_marks in work.frames.items()
                    }
                    return Work.of_frames(photo, work.preset, frames, work.options)
        return None

    def missing_photos(self) -> set[str]:
        """The names of the files that have work here, and have been moved or deleted."""
        seen = (self._peek(name) for name in self._names() if not name.startswith(NO_FILE))
        return {found[0].name for found in seen if found and not found[0].is_file()}

    def survey(self, photos: Iterable[Path]) -> dict[Path, bool]:
        """For each photo that has work here, whether that is finished. No photo is read."""
        by_place = defaultdict(list)
        for name in self._names():
            by_place[name.partition("-")[0]].append(name)
        newest = {p: max(by_place[_path_key(p)], key=self._stored_at, default=None) for p in photos}
        return {p: seen[1] for p, name in newest.items() if name and (seen := self._peek(name))}
