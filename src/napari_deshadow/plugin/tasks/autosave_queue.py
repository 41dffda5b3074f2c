"""Reads and writes the autosaves in the background, in the order in which they were asked for."""

import threading
import warnings
from collections.abc import Callable
from pathlib import Path

from psygnal import Signal

from ...core.errors import DeshadowError, DeshadowWarning
from ...core.types import Array, Progress
from ...io.project.autosave import Autosaves
from ...io.project.work import Work
from .jobs import Post
from .task_queue import Report, TaskQueue

WRITE_DELAY = 0.3  # seconds before a write, in which the live run has the processor to itself


def has_marks(work: Work) -> bool:
    """Whether work holds anything. Start afresh leaves work that does not."""
    return any(frame_marks.is_marked for frame_marks in work.frames.values())


class AutosaveQueue:
    """It is apart from the files' queue, so that no export delays it and no Cancel stops it."""

    stored = Signal(object, object)
    """A photo's file, and whether its work is finished; None if it has no marks."""

    def __init__(self, post: Post, report: Callable[[Report], object]) -> None:
        self._post = post
        self._report = report
        self.store = Autosaves()
        self.queue = TaskQueue(post, self._on_report)
        self._pending_files: list[Path] = []
        self._no_delay = threading.Event()
        self._reported_errors: set[str] = set()
        self._pruned = False

    def _on_report(self, report: Report) -> None:
        if not self.queue.busy:
            self._pending_files.clear()
        if report.text and not (report.failed and report.text in self._reported_errors):
            self._report(report)
        if report.failed:
            self._reported_errors.add(report.text)

    def write_soon(self, file: Path | None, write: Callable[[Progress], None]) -> None:
        """Queue a function that will `wait_for_more_changes`, and then `write` a file's work."""
        self._no_delay.clear()
        self._pending_files += filter(None, [file])
        self.queue.add("Autosave", write, lambda _: "")

    def wait_for_more_changes(self) -> None:
        """In the queue's thread: wait a moment for further changes, unless told to `hurry`."""
        self._no_delay.wait(WRITE_DELAY)

    def write(self, file: Path | None, key: str, work: Work, finished: bool | None) -> None:
        """In the queue's thread: store a photo's work, and have `stored` tell of it."""
        self._post(lambda: self.stored.emit(file, finished))
        self.store.store(file, key, work)
        if not self._pruned:
            self._pruned = True
            self.store.prune()

    def write_unless_marked(self, file: Path, key: str, work: Work) -> bool:
        """In a worker: store finished work, unless the photo has marks by now. Say if it was."""

        def write() -> bool:
            earlier = self.store.find(file, key)
            if earlier is not None and has_marks(earlier):
                return False
            self.write(file, key, work, finished=True)
            return True

        self.hurry()
        return self.queue.call(write)

    def has_pending_write(self, path: Path) -> bool:
        """Whether `stored` has yet to tell of a change to a file's work."""
        return any(path.resolve() == file.resolve() for file in self._pending_files)

    def hurry(self) -> None:
        """Write what is waiting with no pause."""
        self._no_delay.set()

    def flush(self) -> None:
        """In a worker: wait until all that is known is in the store."""
        self.hurry()
        self.queue.wait()

    def find(self, path: Path, key: str, pixels: Array | None) -> Work | None:
        """In a worker: the autosaved work on a file. One that cannot be read is a warning."""
        self.flush()
        try:
            return self.store.find(path, key, pixels)
        except DeshadowError as error:
            warnings.warn(str(error), DeshadowWarning, stacklevel=2)
            return None
