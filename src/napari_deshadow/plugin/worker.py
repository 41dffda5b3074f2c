"""Run one job at a time off the GUI thread. A newer job cancels the older."""

import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from typing import Any

from psygnal import Signal
from qtpy import QtCore

from ..core.types import Progress

# Every repaint redraws napari's whole window, so a quick job shows no progress at all.
QUIET_START, PROGRESS_INTERVAL = 0.4, 0.15  # seconds

Job = Callable[[Progress], Iterable[Any]]


class Cancelled(Exception):
    """Raised inside a job, from its progress callback, to stop it."""


class _Relay(QtCore.QObject):
    """Calls functions on the GUI thread."""

    posted = QtCore.Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.posted.connect(self._call, QtCore.Qt.ConnectionType.QueuedConnection)

    def _call(self, action: Callable[[], object]) -> None:
        action()


@cache
def _relay() -> _Relay:
    """One for the process: Qt crashes if garbage collection in a worker frees its objects."""
    return _Relay()


class Worker:
    """Its signals, and a job's callbacks, fire on the GUI thread, and never for a cancelled job."""

    progressed = Signal(str, float)
    stopped = Signal()

    def __init__(self) -> None:
        self._relay = _relay()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="deshadow")
        self._stop: threading.Event | None = None

    @property
    def busy(self) -> bool:
        """Whether a job's output is still to come."""
        return self._stop is not None

    def start(
        self,
        job: Job,
        deliver: Callable[[Any], object],
        fail: Callable[[Exception], object],
        quiet: bool = False,
    ) -> None:
        """Run a job, and hand each thing that it yields to ``deliver``."""
        if self._stop is not None:
            self._stop.set()
        self._stop = threading.Event()
        if not quiet:
            self.progressed.emit("Starting", 0.0)
        self._thread.submit(self._work, job, deliver, fail, self._stop, quiet)

    def call_soon(self, action: Callable[[], object]) -> None:
        """Call a function on the GUI thread, once the present event is over."""
        self._relay.posted.emit(action)

    def cancel(self) -> None:
        """Drop the running job's output, and stop it at its next step."""
        if self._stop is not None:
            self._stop.set()
            self._stop = None
            self.stopped.emit()

    def _work(
        self,
        job: Job,
        deliver: Callable[[Any], object],
        fail: Callable[[Exception], object],
        stop: threading.Event,
        quiet: bool,
    ) -> None:
        due = time.monotonic() + QUIET_START * quiet

        def post(action: Callable[[], object]) -> None:
            if stop.is_set() or not threading.main_thread().is_alive():
                raise Cancelled
            try:
                self._relay.posted.emit(lambda: stop.is_set() or action())
            except RuntimeError:  # Qt has been shut down
                raise Cancelled from None

        def progress(step: str, fraction: float) -> None:
            nonlocal due
            if stop.is_set() or time.monotonic() >= due:
                due = time.monotonic() + PROGRESS_INTERVAL
                post(lambda: self.progressed.emit(step, fraction))

        def land(item: Any) -> None:
            try:
                deliver(item)
            except Exception as error:  # Qt would abort on it
                self.cancel()
                fail(error)

        with suppress(Cancelled):
            try:
                post(lambda: None)  # it may have been cancelled while it waited
                for item in job(progress):
                    post(partial(land, item))
            except Exception as error:  # once stopped, this post raises too
                post(partial(fail, error))
            post(self.cancel)
