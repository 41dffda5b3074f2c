"""Collect the `DeshadowWarning` messages of one thread.

``warnings.catch_warnings`` cannot do this, because it takes the warnings of every thread. But
Python matches a warning against its filters in the thread that warns. So a filter whose pattern is
a thread-local object can record the messages of some threads, and let the others pass.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..core.errors import DeshadowWarning


class _Collector(threading.local):
    """Takes the place of the compiled regular expression in a warnings filter."""

    notes: list[str] | None = None
    """This thread's messages, or None if it is not collecting."""
    pattern = "(?!)"
    """An expression that matches nothing. scikit-learn reads it when it copies the filters."""

    def match(self, text: str) -> bool:
        """Record a message once, and tell whether the filter is to hide it."""
        if self.notes is None:
            return False
        if text not in self.notes:
            self.notes.append(text)
        return True


class _NeverRaised(Warning):
    """A category for a filter that has no effect."""


_COLLECTOR = _Collector()
_FILTER = ("ignore", _COLLECTOR, DeshadowWarning, None, 0)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Collect this thread's `DeshadowWarning` messages in a list, in place of showing them.

    Each message is listed once. If blocks are nested, the innermost one gets the messages.
    """
    filters: Any = warnings.filters
    filters.insert(0, _FILTER)
    # Python skips a warning that it has shown before. Adding any filter makes it forget those.
    warnings.simplefilter("default", _NeverRaised, append=True)
    outer_notes = _COLLECTOR.notes
    notes: list[str] = []
    _COLLECTOR.notes = notes
    try:
        yield notes
    finally:
        _COLLECTOR.notes = outer_notes
        with suppress(ValueError):  # other code may have reset the filters
            filters.remove(_FILTER)
