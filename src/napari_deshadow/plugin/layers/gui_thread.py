"""Call functions on the GUI thread, from any thread."""

import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from qtpy import QtCore


class _Relay(QtCore.QObject):
    """Makes one call a turn of the event loop, so that the window lives between any two."""

    _posted = QtCore.Signal()

    def __init__(self) -> None:
        super().__init__()
        self._waiting: deque[Callable[[], object]] = deque()
        self._pause = QtCore.QTimer(self)
        self._pause.setSingleShot(True)
        self._pause.timeout.connect(self._call_next)
        self._posted.connect(self._call_next, QtCore.Qt.ConnectionType.QueuedConnection)

    def post(self, action: Callable[[], object]) -> None:
        self._waiting.append(action)
        with suppress(RuntimeError):  # Qt has been shut down
            self._posted.emit()

    def _call_next(self) -> None:
        if self._waiting and not self._pause.isActive():
            self._pause.start(0)
            try:
                self._waiting.popleft()()
            except Exception:  # Qt would abort on it
                sys.excepthook(*sys.exc_info())


@cache
def poster() -> Callable[[Callable[[], object]], None]:
    """One for the process: Qt crashes if garbage collection in a worker frees its objects."""
    return _Relay().post
