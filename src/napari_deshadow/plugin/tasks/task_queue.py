"""A queue for work that must not be lost, such as a save. Every task ends in a report."""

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

from ...core.errors import describe_error
from ...core.types import Progress
from ...io.warning_capture import collect_warnings
from .jobs import EXITING, Activity, Cancelled, Post, make_progress_callback

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Report:
    """How a task ended."""

    text: str
    """The message for the user. An empty one is not shown."""
    failed: bool = False
    """Whether the task, or a part of it, failed."""


@dataclass(eq=False)
class _Task:
    """A queued piece of work, with its progress."""

    label: str
    work: Callable[[Progress], Any]
    finish: Callable[[Any], str | Report]
    activity: Activity
    stop: threading.Event = field(default_factory=threading.Event)
    unreported_error: Exception | None = None
    """What ``work`` raised. It is kept here so that it can be logged if Python exits first."""


class TaskQueue:
    """Runs tasks in one worker thread, in the order in which they were added.

    Only `cancel` stops a task, and it takes effect when the task next calls its progress callback.
    So a task must call that callback before it writes a file, and never afterwards. Its report
    then agrees with what is on disk.

    Parameters
    ----------
    post : callable
        Schedules a function to be called on the GUI thread.
    report : callable
        Called on the GUI thread with each task's `Report`.
    finish_at_exit : bool
        Whether Python finishes the tasks before it exits. Otherwise they are cancelled then.
    """

    changed = Signal()
    """`busy` or `activity` has changed."""

    def __init__(
        self, post: Post, report: Callable[[Report], object], finish_at_exit: bool = True
    ) -> None:
        self._post = post
        self._report = report
        self._finish_at_exit = finish_at_exit
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="deshadow-task")
        self._queue: deque[_Task] = deque()
        _QUEUES.add(self)

    @property
    def busy(self) -> bool:
        """Whether a report is still to come."""
        return bool(self._queue)

    @property
    def activity(self) -> Activity | None:
        """What to show in a progress bar, or None."""
        if not self._queue:
            return None
        running = self._queue[0]
        label, fraction = running.activity
        if running.stop.is_set():
            label = "Stopping"
        waiting_count = len(self._queue) - 1
        if waiting_count:
            label += f" ({waiting_count} waiting)"
        return label, fraction

    def add(
        self,
        label: str,
        work: Callable[[Progress], Any],
        finish: Callable[[Any], str | Report] = str,
    ) -> None:
        """Add a task to the end of the queue.

        Parameters
        ----------
        label : str
            What the task does, such as "Saving a.deshadow". The progress bar shows it, and so does
            the report of a task that fails or is cancelled.
        work : callable
            Called in the worker thread with a progress callback. Its warnings join the report.
        finish : callable
            Called on the GUI thread with what ``work`` returned. It returns a `Report`, or the text
            of one. By default, what ``work`` returned is that text.
        """
        task = _Task(label, work, finish, activity=(label, 0.0))
        self._queue.append(task)
        self._thread.submit(self._work, task)
        self.changed.emit()

    def has_task(self, label: str) -> bool:
        """Tell whether a task with this label is running or waiting."""
        return any(task.label == label for task in self._queue)

    def cancel(self) -> None:
        """Stop the first task. Those behind it still run."""
        if self._queue:
            self._queue[0].stop.set()
            self.changed.emit()

    def wait(self) -> None:
        """Block until the work added so far is done. Call it from another worker, or at exit."""
        self.call(lambda: None)

    def call(self, function: Callable[[], Outcome]) -> Outcome:
        """Call a function in the queue's thread, after the work added so far, and return its value.

        This blocks, so do not call it from the queue's own thread.
        """
        return self._thread.submit(function).result()

    def _set_activity(self, task: _Task, label: str, fraction: float) -> None:
        task.activity = label, fraction
        self.changed.emit()

    def _work(self, task: _Task) -> None:
        """Do a task's work, in the worker thread."""
        progress = make_progress_callback(self._post, partial(self._set_activity, task), task.stop)
        outcome = None
        with collect_warnings() as notes:
            try:
                # This raises if the task was cancelled while it waited.
                progress(task.label, 0.0)
                outcome = task.work(progress)
            except Exception as error:
                task.unreported_error = error
        self._post(partial(self._end, task, outcome, notes))

    def _end(self, task: _Task, outcome: Any, notes: list[str]) -> None:
        """Finish a task and report it, on the GUI thread."""
        self._queue.remove(task)
        work_error = task.unreported_error
        task.unreported_error = None
        try:
            if work_error is not None:
                raise work_error
            if task.stop.is_set():
                notes = ["It was too late to cancel.", *notes]
            summary = task.finish(outcome)
            if not isinstance(summary, Report):
                summary = Report(summary)
            report = Report(" ".join([summary.text, *notes]).strip(), summary.failed)
        except Cancelled as cancelled:
            # A task that had done a part of its work says so in the exception's message.
            report = Report(str(cancelled) or f"Cancelled: {task.label}. Nothing has changed.")
        except Exception as error:
            report = Report(f"{task.label} failed. {describe_error(error)}", failed=True)
        self._report(report)
        self.changed.emit()

    def finish_before_exit(self) -> None:
        """Finish or cancel the tasks, and log their errors, since no event loop is left."""
        if not self._finish_at_exit:
            for task in self._queue:
                task.stop.set()
        if self._queue:
            self.wait()
        for task in self._queue:
            error = task.unreported_error
            if error and not isinstance(error, Cancelled):
                logging.getLogger(__name__).error(
                    "%s failed. %s", task.label, describe_error(error)
                )


def _finish_all() -> None:
    EXITING.set()
    for queue in list(_QUEUES):
        queue.finish_before_exit()


_QUEUES: WeakSet[TaskQueue] = WeakSet()
# The public `atexit` runs too late. By then thread pools refuse work, and an export needs one.
threading._register_atexit(_finish_all)  # type: ignore[attr-defined]
