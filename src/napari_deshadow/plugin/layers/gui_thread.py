"""Call functions on the GUI thread, from any thread."""

import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from qtpy import QtCore


class _CallQueue(QtCore.QObject):
    """Calls posted functions in order, on the thread that created it.

    It makes one call in each turn of the event loop, so the window responds between any two.
    """

    _posted = QtCore.Signal()

    def __init__(self) -> None:
        super().__init__()
        self._pending: deque[Callable[[], object]] = deque()
        self._next_turn = QtCore.QTimer(self)
        """Active from the start of one call until the event loop's next turn."""
        self._next_turn.setSingleShot(True)
        self._next_turn.timeout.connect(self._call_next)
        self._posted.connect(self._call_next, QtCore.Qt.ConnectionType.QueuedConnection)

    def post(self, action: Callable[[], object]) -> None:
        """Queue a function. Any thread may call this."""
        self._pending.append(action)
        # Once Qt has been shut down, emitting raises a RuntimeError.
        with suppress(RuntimeError):
            self._posted.emit()

    def _call_next(self) -> None:
        if self._pending and not self._next_turn.isActive():
            self._next_turn.start(0)
            action = self._pending.popleft()
            try:
                action()
            except Exception:
                # Qt would abort the process on an exception that leaves a slot.
                sys.excepthook(*sys.exc_info())


@cache
def gui_thread_poster() -> Callable[[Callable[[], object]], None]:
    """Return the function that queues a call on the GUI thread. First ask for it on that thread.

    The queue is cached for the life of the process, because Qt crashes if the garbage collector
    frees one of its objects in a worker thread.
    """
    return _CallQueue().post
