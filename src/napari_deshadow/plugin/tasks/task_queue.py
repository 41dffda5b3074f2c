"""Work that must not be lost, such as a save: done in order, and ended by a true report."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar
from weakref import WeakSet

from psygnal import Signal

from ...core.errors import describe
from ...core.types import Progress
from ...io.notes import collecting_notes
from .jobs import EXITING, Activity, Cancelled, Post, make_progress_callback

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Report:
    """How a task ended."""

    text: str
    failed: bool = False


@dataclass(eq=False)
class _Task:
    label: str
    work: Callable[[Progress], Any]
    finish: Callable[[Any], str | Report]
    activity: Activity
    stop: threading.Event = field(default_factory=threading.Event)
    unreported_error: Exception | None = None


class TaskQueue:
    """A queue that nothing stops but `cancel`.

    Cancelling takes effect when the work next calls its progress callback. So work calls that
    before it writes and never after, and its report says what is on disk.
    """

    changed = Signal()

    def __init__(self, post: Post, report: Callable[[Report], object], vital: bool = True) -> None:
        """Python waits for a ``vital`` queue before it exits; any other is cancelled then."""
        self._post, self._report, self._vital = post, report, vital
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="deshadow-task")
        self._queue: deque[_Task] = deque()
        _QUEUES.add(self)

    @property
    def busy(self) -> bool:
        """Whether a report is still to come."""
        return bool(self._queue)

    @property
    def activity(self) -> Activity | None:
        """What to show in a progress bar."""
        if not self._queue:
            return None
        first, waiting = self._queue[0], len(self._queue) - 1
        step = "Stopping" if first.stop.is_set() else first.activity[0]
        return step + f" ({waiting} waiting)" * bool(waiting), first.activity[1]

    def add(
        self,
        label: str,
        work: Callable[[Progress], Any],
        finish: Callable[[Any], str | Report] = str,
    ) -> None:
        """Do the work in the background. ``finish`` then words its outcome, on the GUI thread."""
        self._queue.append(task := _Task(label, work, finish, (label, 0.0)))
        self._thread.submit(self._work, task)
        self.changed.emit()

    def has_task(self, label: str) -> bool:
        """Whether a task with this label has yet to end."""
        return any(task.label == label for task in self._queue)

    def cancel(self) -> None:
        """Stop the task on show. Those behind it go on."""
        if self._queue:
            self._queue[0].stop.set()
            self.changed.emit()

    def wait(self) -> None:
        """Block until the work added so far is done. For other threads, and for the exit."""
        self.call(lambda: None)

    def call(self, function: Callable[[], Outcome]) -> Outcome:
        """From another thread: call a function after the work added so far, and before any more."""
        return self._thread.submit(function).result()

    def _set_activity(self, task: _Task, step: str, fraction: float) -> None:
        task.activity = step, fraction
        self.changed.emit()

    def _work(self, task: _Task) -> None:
        progress = make_progress_callback(self._post, partial(self._set_activity, task), task.stop)
        outcome = None
        with collecting_notes() as notes:
            try:
                progress(task.label, 0.0)
                outcome = task.work(progress)
            except Exception as error:
                task.unreported_error = error
        self._post(partial(self._end, task, outcome, notes))

    def _end(self, task: _Task, outcome: Any, notes: list[str]) -> None:
        self._queue.remove(task)
        error, task.unreported_error = task.unreported_error, None
        try:
            if error is not None:
                raise error
            late = ["It was too late to cancel."] * task.stop.is_set()
            said = task.finish(outcome)
            said = said if isinstance(said, Report) else Report(said)
            report = Report(" ".join([said.text, *late, *notes]).strip(), said.failed)
        except Cancelled as stopped:
            report = Report(str(stopped) or f"Cancelled: {task.label}. Nothing has changed.")
        except Exception as failure:
            report = Report(f"{task.label} failed. {describe(failure)}", failed=True)
        self._report(report)
        self.changed.emit()

    def finish_before_exit(self) -> None:
        """No event loop will take the reports, so failures go to standard error."""
        for task in () if self._vital else self._queue:
            task.stop.set()
        if self._queue:
            self.wait()
        for task in self._queue:
            if (error := task.unreported_error) and not isinstance(error, Cancelled):
                logging.getLogger(__name__).error("%s failed. %s", task.label, describe(error))


def _finish_all() -> None:
    EXITING.set()
    for queue in list(_QUEUES):
        queue.finish_before_exit()


_QUEUES: WeakSet[TaskQueue] = WeakSet()
# By the time of `atexit`, thread pools refuse work, and an export needs one to render.
threading._register_atexit(_finish_all)  # type: ignore[attr-defined]
