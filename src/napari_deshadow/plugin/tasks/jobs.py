"""What both kinds of background work share: progress, and a way to stop."""

import threading
import time
from collections.abc import Callable
from functools import partial

from ...core.types import Progress

PROGRESS_INTERVAL = 0.15  # seconds; every repaint redraws napari's whole window

Post = Callable[[Callable[[], object]], object]
"""Has a function called on the GUI thread, after those posted before it."""
Activity = tuple[str, float]
"""What is running, and the share of it that is done."""

EXITING = threading.Event()
"""Set once Python has begun to exit."""


class Cancelled(Exception):
    """Raised inside a job, from its progress callback, to stop it."""


def make_progress_callback(
    post: Post, show: Progress, *stops: threading.Event, quiet_for: float = 0
) -> Progress:
    """A job's progress callback: it shows a step now and then, and raises once stopped."""
    due = time.monotonic() + quiet_for

    def progress(step: str, fraction: float) -> None:
        nonlocal due
        if any(stop.is_set() for stop in stops):
            raise Cancelled
        if time.monotonic() >= due:
            due = time.monotonic() + PROGRESS_INTERVAL
            post(partial(show, step, fraction))

    return progress
