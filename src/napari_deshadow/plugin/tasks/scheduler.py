"""Runs that only matter until the next: the newest request wins, and nothing stale lands."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from psygnal import Signal

from ...core.types import Progress
from .jobs import EXITING, Activity, Cancelled, Post, make_progress_callback

QUIET_START = 0.4  # seconds; a job that nobody asked for shows no progress if it is quicker

Job = Callable[[Progress], Iterable[Any]]


@dataclass(eq=False)
class _Run:
    job: Job
    deliver: Callable[[Any], object]
    fail: Callable[[Exception], object]
    activity: Activity | None
    stop: threading.Event = field(default_factory=threading.Event)


class Scheduler:
    """Its whole state is the run that is wanted, or None. No other run is ever heard from."""

    changed = Signal()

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
        """What to show in a progress bar."""
        return self._current.activity if self._current else None

    def submit(
        self,
        job: Job,
        deliver: Callable[[Any], object],
        fail: Callable[[Exception], object],
        quiet_for: float = 0,
    ) -> None:
        """Run a job in place of any other, and hand each thing that it yields to ``deliver``."""
        run = _Run(job, deliver, fail, None if quiet_for else ("Starting", 0.0))
        self._set_current(run)
        self._thread.submit(self._work, run, quiet_for)

    def cancel(self) -> None:
        """Drop the run's output, and stop it at its next step."""
        self._set_current(None)

    def _set_current(self, run: _Run | None) -> None:
        earlier, self._current = self._current, run
        if earlier is not None:
            earlier.stop.set()
        if earlier is not run:
            self.changed.emit()

    def _set_activity(self, run: _Run, step: str, fraction: float) -> None:
        if run is self._current:
            run.activity = step, fraction
            self.changed.emit()

    def _deliver(self, run: _Run, item: Any) -> None:
        try:
            if run is self._current:
                run.deliver(item)
        except Exception as error:
            self._end(run, error)

    def _end(self, run: _Run, error: Exception | None) -> None:
        if run is self._current:
            self._set_current(None)
            if error is not None:
                run.fail(error)

    def _work(self, run: _Run, quiet_for: float) -> None:
        if run.stop.is_set():
            return
        show = partial(self._set_activity, run)
        try:
            for item in run.job(
                make_progress_callback(self._post, show, run.stop, EXITING, quiet_for=quiet_for)
            ):
                if run.stop.is_set():
                    raise Cancelled
                self._post(partial(self._deliver, run, item))
        except Exception as error:
            self._post(partial(self._end, run, error))
        else:
            self._post(partial(self._end, run, None))
