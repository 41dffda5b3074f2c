"""Wait for background work where napari wants an answer at once, as it does of a sample."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtWidgets import QApplication, QProgressDialog

from ...core.errors import DeshadowError
from ...core.types import Progress, no_progress

Outcome = TypeVar("Outcome")
POLL_INTERVAL, SHOW_AFTER = 50, 300  # milliseconds


def wait_for(label: str, work: Callable[[Progress], Outcome]) -> Outcome:
    """Do work in a thread while the window lives on, with a progress bar that can cancel."""
    if QApplication.instance() is None or threading.current_thread() is not threading.main_thread():
        return work(no_progress)
    stop, share = threading.Event(), 0.0
    cancelled = DeshadowError(f"Cancelled: {label}.")

    def progress(_: str, fraction: float) -> None:
        nonlocal share
        if stop.is_set():
            raise cancelled
        share = fraction

    dialog = QProgressDialog(label, "Cancel", 0, 100, QApplication.activeWindow())
    dialog.setWindowModality(Qt.WindowModality.NonModal)
    dialog.setMinimumDuration(SHOW_AFTER)
    dialog.setValue(0)
    loop, timer, pool = QEventLoop(), QTimer(), ThreadPoolExecutor(1, "deshadow-download")
    future = pool.submit(work, progress)
    timer.timeout.connect(
        lambda: loop.quit() if future.done() else dialog.setValue(int(99 * share))
    )
    dialog.canceled.connect(loop.quit)
    timer.start(POLL_INTERVAL)
    try:
        loop.exec()
    finally:
        timer.stop()
        stop.set()
        pool.shutdown(wait=False)  # a stalled server must not hold Cancel up
        with suppress(RuntimeError):  # its window has closed
            dialog.hide()
            dialog.deleteLater()
    if not future.done():
        raise cancelled
    return future.result()
