"""Collect one thread's `DeshadowWarning`s. `warnings.catch_warnings` would take every thread's."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..core.errors import DeshadowWarning


class _Collector(threading.local):
    """Stands in a warnings filter for its pattern, which is tried in the thread that warns."""

    notes: list[str] | None = None
    pattern = "(?!)"
    """For those who copy the filters by their text, as scikit-learn does. It matches nothing."""

    def match(self, text: str) -> bool:
        if self.notes is not None and text not in self.notes:
            self.notes.append(text)
        return self.notes is not None


class _NeverRaised(Warning):
    """Adding any filter makes Python forget which warnings it has shown once."""


_COLLECTOR = _Collector()
_FILTER = ("ignore", _COLLECTOR, DeshadowWarning, None, 0)


@contextmanager
def collecting_notes() -> Iterator[list[str]]:
    """Gives the list that this thread's warnings go to meanwhile, instead of being shown."""
    filters: Any = warnings.filters
    filters.insert(0, _FILTER)
    warnings.simplefilter("default", _NeverRaised, append=True)
    outer, notes = _COLLECTOR.notes, list[str]()
    _COLLECTOR.notes = notes
    try:
        yield notes
    finally:
        _COLLECTOR.notes = outer
        with suppress(ValueError):  # someone has reset the filters
            filters.remove(_FILTER)
