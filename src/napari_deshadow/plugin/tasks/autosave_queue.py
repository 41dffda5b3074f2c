"""Read and write the autosaves in one background thread, in the order of the requests."""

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

# Seconds between a change and its autosave. Meanwhile the live run has the processor to itself.
WRITE_DELAY = 0.3


def has_marks(work: Work) -> bool:
    """Tell whether any frame has marks. Start afresh leaves an autosave that has none."""
    return any(frame_marks.is_marked for frame_marks in work.frames.values())


class AutosaveQueue:
    """The autosaves, and the thread that writes them.

    It is separate from the queue for exports, so no export delays it and Cancel does not stop it.

    Parameters
    ----------
    post : callable
        Schedules a function to be called on the GUI thread.
    report : callable
        Called on the GUI thread with each `Report` that has a text. Each error is reported once.
    """

    stored = Signal(object, object)
    """A photo's work is being stored. The arguments are the photo's file, or None if it has none,
    and whether the marks are enough to run, or None if there are no marks."""

    def __init__(self, post: Post, report: Callable[[Report], object]) -> None:
        self._post = post
        self._report = report
        self.store = Autosaves()
        self.queue = TaskQueue(post, self._on_report)
        self._pending_files: list[Path] = []
        self._no_delay = threading.Event()
        self._reported_errors: set[str] = set()
        self._has_pruned = False

    def _on_report(self, report: Report) -> None:
        if not self.queue.busy:
            self._pending_files.clear()
        # A full disk would otherwise give the same error after every stroke.
        is_repeat = report.failed and report.text in self._reported_errors
        if report.text and not is_repeat:
            self._report(report)
        if report.failed:
            self._reported_errors.add(report.text)

    def write_soon(self, file: Path | None, write: Callable[[Progress], None]) -> None:
        """Queue the autosave of a photo. Call this on the GUI thread.

        Parameters
        ----------
        file : Path or None
            The photo's file, if it has one.
        write : callable
            Runs in the queue's thread. It should call `wait_for_more_changes`, and then `write`.
        """
        self._no_delay.clear()
        if file is not None:
            self._pending_files.append(file)
        self.queue.add("Autosave", write, lambda _: "")

    def wait_for_more_changes(self) -> None:
        """Sleep in the queue's thread for `WRITE_DELAY`, or until `skip_delay` is called."""
        self._no_delay.wait(WRITE_DELAY)

    def write(self, file: Path | None, key: str, work: Work, finished: bool | None) -> None:
        """Store a photo's work, and emit `stored`. Call this in the queue's thread.

        Parameters
        ----------
        file : Path or None
            The photo's file, if it has one.
        key : str
            The hash of the photo's pixels, from `pixels_key`.
        work : Work
            The marks and settings.
        finished : bool or None
            Whether the marks are enough to run, or None if there are no marks.
        """
        # The signal comes first, because work that cannot be written is still kept in memory.
        self._post(lambda: self.stored.emit(file, finished))
        self.store.store(file, key, work)
        if not self._has_pruned:
            self._has_pruned = True
            self.store.prune()

    def write_unless_marked(self, file: Path, key: str, work: Work) -> bool:
        """Store finished work unless the photo has marks by now, and tell whether it was stored.

        Call this from another worker. The check and the write both run in the queue's thread, so
        no autosave of the user's own marks can come between them.
        """

        def check_and_write() -> bool:
            existing = self.store.find(file, key)
            if existing is not None and has_marks(existing):
                return False
            self.write(file, key, work, finished=True)
            return True

        self.skip_delay()
        return self.queue.call(check_and_write)

    def has_pending_write(self, path: Path) -> bool:
        """Tell whether a photo's work may have a change for which `stored` is still to come."""
        return any(path.resolve() == file.resolve() for file in self._pending_files)

    def skip_delay(self) -> None:
        """Let the waiting autosaves be written at once."""
        self._no_delay.set()

    def flush(self) -> None:
        """Block until every queued autosave is stored. Call this from another worker."""
        self.skip_delay()
        self.queue.wait()

    def find(self, path: Path, key: str, pixels: Array | None) -> Work | None:
        """Return a photo's newest autosave. Call this from another worker.

        Parameters
        ----------
        path : Path
            The photo's file.
        key : str
            The hash of the photo's pixels, from `pixels_key`.
        pixels : array of shape (H, W) or (H, W, C), or None
            The photo. With it, work is also found that was done in another EXIF orientation.

        Returns
        -------
        Work or None
            None if there is no autosave. One that cannot be read gives None and a warning.
        """
        self.flush()
        try:
            return self.store.find(path, key, pixels)
        except DeshadowError as error:
            warnings.warn(str(error), DeshadowWarning, stacklevel=2)
            return None
