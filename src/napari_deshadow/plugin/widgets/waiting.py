"""Wait for slow work without freezing the window.

This is for calls that must return their result, such as napari's calls of a sample or a writer.
"""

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

# The time between updates of the dialog, and the time before it appears, in milliseconds.
POLL_INTERVAL = 50
SHOW_AFTER = 300


def wait_for(label: str, work: Callable[[Progress], Outcome]) -> Outcome:
    """Do some work in a thread, show a progress dialog meanwhile, and return the work's result.

    Without a Qt application, or outside the main thread, the work is simply called.

    Parameters
    ----------
    label : str
        The dialog's text, such as "Downloading the sample".
    work : callable
        Takes a progress callback, which raises once the user has cancelled.

    Returns
    -------
    object
        What ``work`` returned. An exception from ``work`` is raised here.

    Raises
    ------
    DeshadowError
        If the user cancels.
    """
    if QApplication.instance() is None or threading.current_thread() is not threading.main_thread():
        return work(no_progress)
    stop = threading.Event()
    fraction_done = 0.0
    cancelled = DeshadowError(f"Cancelled: {label}.")

    def progress(_: str, fraction: float) -> None:
        nonlocal fraction_done
        if stop.is_set():
            raise cancelled
        fraction_done = fraction

    dialog = QProgressDialog(label, "Cancel", 0, 100, QApplication.activeWindow())
    dialog.setWindowModality(Qt.WindowModality.NonModal)
    dialog.setMinimumDuration(SHOW_AFTER)
    dialog.setValue(0)
    loop = QEventLoop()
    timer = QTimer()
    pool = ThreadPoolExecutor(1, "deshadow-download")
    future = pool.submit(work, progress)

    def poll() -> None:
        if future.done():
            loop.quit()
        else:
            # At 100, the dialog would close itself.
            dialog.setValue(int(99 * fraction_done))

    timer.timeout.connect(poll)
    dialog.canceled.connect(loop.quit)
    timer.start(POLL_INTERVAL)
    try:
        # This nested event loop keeps the window responsive.
        loop.exec()
    finally:
        timer.stop()
        stop.set()
        # Do not wait for the thread, or a stalled server would delay Cancel.
        pool.shutdown(wait=False)
        # If the viewer's window has closed, Qt has deleted the dialog already.
        with suppress(RuntimeError):
            dialog.hide()
            dialog.deleteLater()
    if not future.done():
        raise cancelled
    return future.result()
