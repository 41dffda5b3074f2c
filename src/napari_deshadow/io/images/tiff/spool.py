"""Keep the encoded tiles of a streamed TIFF on disk, until the whole file can be written."""

import os
import tempfile
import threading
from pathlib import Path

import numpy as np

from ....core.types import Array
from .segments import FileSegments, LazySegments


class Spool:
    """A temporary file that only grows. Threads may share it.

    It has no name, so nothing is left behind even if the process is killed.
    """

    def __init__(self, folder: Path) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 - `close` closes it
        self._lock = threading.Lock()

    def append(self, data: bytes) -> int:
        """Store some bytes, and return their offset."""
        with self._lock:
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(data)
        return offset

    def read(self, offset: int, length: int) -> bytes:
        """Return bytes that were stored."""
        with self._lock:
            self._file.seek(offset)
            return self._file.read(length)

    def close(self) -> None:
        """Delete the file."""
        self._file.close()


class SpooledSegments(LazySegments):
    """The tiles of one page. The new ones are in a spool, and the others in the original file.

    Parameters
    ----------
    count : int
        The number of segments in the page.
    spool : Spool
    original : FileSegments, optional
        The same page in the original file. Without it, every segment must be `put`.
    """

    def __init__(self, count: int, spool: Spool, original: FileSegments | None = None) -> None:
        self._spool = spool
        self._original = original
        # Where each segment lies in the spool, or -1 if it is not there.
        self._offsets = np.full(count, -1, np.int64)
        self.lengths = np.zeros(count, np.int64)
        if original is not None:
            self.lengths[:] = original.lengths[:count]

    def put(self, numbers: int | Array, data: bytes) -> None:
        """Give new content to one segment, or to all that a boolean array selects."""
        self._offsets[numbers] = self._spool.append(data)
        self.lengths[numbers] = len(data)

    def fill_missing(self, data: bytes) -> None:
        """Give the same content to every segment that has not been `put`."""
        self.put(self._offsets < 0, data)

    def __getitem__(self, number: int) -> bytes:
        if self._offsets[number] < 0:
            assert self._original is not None
            return self._original[number]
        return self._spool.read(int(self._offsets[number]), int(self.lengths[number]))
