"""Progress and cancellation, which every kind of background work shares."""

import threading
import time
from collections.abc import Callable
from functools import partial

from ...core.types import Progress

# The least time between two updates of the progress bar, in seconds. Each redraws the whole window.
PROGRESS_INTERVAL = 0.15

Post = Callable[[Callable[[], object]], object]
"""Schedules a function to be called on the GUI thread, after those that were posted before it."""
Activity = tuple[str, float]
"""The label of the work that is running, and the fraction of it that is done, from 0 to 1."""

EXITING = threading.Event()
"""Set once Python has begun to exit."""


class Cancelled(Exception):
    """Raised inside a job, by its progress callback, to stop it."""


def make_progress_callback(
    post: Post, show: Progress, *stops: threading.Event, progress_delay: float = 0
) -> Progress:
    """Return the callback through which a job reports its progress, and is cancelled.

    Parameters
    ----------
    post : callable
        Schedules the calls of ``show``.
    show : callable
        Called as ``show(label, fraction)``, at most once in `PROGRESS_INTERVAL`.
    *stops : threading.Event
        Once any of these is set, the callback raises `Cancelled`.
    progress_delay : float
        The time before the first call of ``show``, in seconds.

    Returns
    -------
    callable
        The job calls it as ``progress(label, fraction)``.
    """
    next_update = time.monotonic() + progress_delay

    def progress(label: str, fraction: float) -> None:
        nonlocal next_update
        if any(stop.is_set() for stop in stops):
            raise Cancelled
        if time.monotonic() >= next_update:
            next_update = time.monotonic() + PROGRESS_INTERVAL
            post(partial(show, label, fraction))

    return progress


def progress_of_item(progress: Progress, label: str, index: int, count: int) -> Progress:
    """Return the progress callback for one item of a job that has ``count`` items.

    It shows a label such as "Exporting 3 of 80", and the fraction of the whole job that is done.
    ``index`` counts from 0.
    """

    def item_progress(_: str, fraction: float) -> None:
        progress(f"{label} {index + 1} of {count}", (index + fraction) / count)

    return item_progress
