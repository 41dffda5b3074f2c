"""Run one job at a time in the background, where each new job replaces the one before."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from psygnal import Signal

from ...core.types import Progress
from .jobs import EXITING, Activity, Cancelled, Post, make_progress_callback

# Seconds before the progress bar shows for a live run, so that it does not flash for a quick one.
PROGRESS_DELAY = 0.4

Job = Callable[[Progress], Iterable[Any]]
"""Takes a progress callback, and yields its outputs one by one."""


@dataclass(eq=False)
class _Run:
    """A submitted job, with its callbacks and its progress."""

    job: Job
    on_output: Callable[[Any], object]
    on_error: Callable[[Exception], object]
    activity: Activity | None
    stop: threading.Event = field(default_factory=threading.Event)


class Scheduler:
    """Runs jobs in one worker thread. Only the newest job counts.

    The only state is the current run. The outputs, progress and errors of any other run are
    dropped when they reach the GUI thread, so a stale result is never shown. Call the methods on
    the GUI thread only.

    Parameters
    ----------
    post : callable
        Schedules a function to be called on the GUI thread.
    """

    changed = Signal()
    """`busy` or `activity` has changed."""

    def __init__(self, post: Post) -> None:
        self._post = post
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="deshadow-run")
        self._current: _Run | None = None

    @property
    def busy(self) -> bool:
        """Whether a run's output is still to come."""
        return self._current is not None

    @property
    def activity(self) -> Activity | None:
        """What to show in a progress bar, or None."""
        return self._current.activity if self._current else None

    def submit(
        self,
        job: Job,
        on_output: Callable[[Any], object],
        on_error: Callable[[Exception], object],
        progress_delay: float = 0,
    ) -> None:
        """Run a job in place of any other.

        Parameters
        ----------
        job : callable
            Called in the worker thread with a progress callback. It yields its outputs.
        on_output : callable
            Called on the GUI thread with each output.
        on_error : callable
            Called on the GUI thread with the exception, if ``job`` or ``on_output`` raises one.
        progress_delay : float
            The time before any progress is shown, in seconds.
        """
        activity = None if progress_delay else ("Starting", 0.0)
        run = _Run(job, on_output, on_error, activity)
        self._set_current(run)
        self._thread.submit(self._work, run, progress_delay)

    def cancel(self) -> None:
        """Drop the current run's output, and stop the run when it next reports progress."""
        self._set_current(None)

    def _set_current(self, run: _Run | None) -> None:
        previous = self._current
        self._current = run
        if previous is not None:
            previous.stop.set()
        if previous is not run:
            self.changed.emit()

    def _set_activity(self, run: _Run, label: str, fraction: float) -> None:
        if run is self._current:
            run.activity = label, fraction
            self.changed.emit()

    def _deliver(self, run: _Run, output: Any) -> None:
        try:
            if run is self._current:
                run.on_output(output)
        except Exception as error:
            self._end(run, error)

    def _end(self, run: _Run, error: Exception | None) -> None:
        if run is self._current:
            self._set_current(None)
            if error is not None:
                run.on_error(error)

    def _work(self, run: _Run, progress_delay: float) -> None:
        """Run a job. This is the only method that is called in the worker thread."""
        if run.stop.is_set():
            return
        progress = make_progress_callback(
            self._post,
            partial(self._set_activity, run),
            run.stop,
            EXITING,
            progress_delay=progress_delay,
        )
        try:
            for output in run.job(progress):
                if run.stop.is_set():
                    raise Cancelled
                self._post(partial(self._deliver, run, output))
        except Exception as error:
            self._post(partial(self._end, run, error))
        else:
            self._post(partial(self._end, run, None))
