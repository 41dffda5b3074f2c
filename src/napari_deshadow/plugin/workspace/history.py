"""Undo and redo for one photo: its strokes, deleted layers and settings, all in one order.

napari keeps a separate history for each Labels layer. This history records the order of the strokes
across layers, leaves their pixels to napari, and holds every other kind of change itself.
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Protocol

MAX_ENTRIES = 100  # As many as napari keeps for a layer.
SETTINGS = ("method", "parameters", "auto")  # The attributes whose changes can be undone.


class Change(Protocol):
    """A change to the marks that can be undone."""

    def undo_or_redo(self, redo: bool) -> bool:
        """Undo the change, or redo it. Return False if that is no longer possible."""


@dataclass(frozen=True)
class Swap:
    """A change that one function both undoes and redoes, by swapping two states."""

    swap: Callable[[], object]

    def undo_or_redo(self, redo: bool) -> bool:
        """Swap the states, which always succeeds."""
        self.swap()
        return True


@dataclass(eq=False)
class HistoryEntry:
    """Everything that one press of Undo takes back."""

    changes: list[Change] = field(default_factory=list)
    """The changes to the marks, in the order in which they were made."""
    before: dict[str, Any] = field(default_factory=dict)
    """The old values of the settings that changed."""
    after: dict[str, Any] = field(default_factory=dict)
    """The new values of those settings."""
    gesture: object = None
    """An object that identifies one action of the user, such as a drag of a slider."""

    @property
    def has_changes(self) -> bool:
        """Whether there is anything to undo."""
        return bool(self.changes or self.after)


class History:
    """The undo and redo stacks of one photo.

    Parameters
    ----------
    owner : object
        The object that has the `SETTINGS` as attributes, which is the photo's workspace.
    """

    def __init__(self, owner: object) -> None:
        self._owner = owner
        self._done: deque[HistoryEntry] = deque(maxlen=MAX_ENTRIES)
        self._undone: deque[HistoryEntry] = deque()
        self._open_entry: HistoryEntry | None = None
        self.is_replaying = False
        """Whether an entry is being undone or redone. What that changes is not recorded."""

    def can_undo_or_redo(self, redo: bool) -> bool:
        """Tell whether there is an entry to undo, or one to redo."""
        return bool(self._undone if redo else self._done)

    def _current_settings(self) -> dict[str, Any]:
        settings = {name: getattr(self._owner, name) for name in SETTINGS}
        # This set is changed in place, so it is copied. The other settings are immutable.
        settings["auto"] = set(settings["auto"])
        return settings

    def _push(self, entry: HistoryEntry) -> None:
        """Add an entry, or merge it into the last one if both belong to one gesture."""
        self._undone.clear()
        last = self._done[-1] if self._done else None
        if last and entry.gesture is not None and entry.gesture is last.gesture:
            last.changes += entry.changes
            last.before = entry.before | last.before
            last.after = last.after | entry.after
        else:
            self._done.append(entry)

    def add_change(self, change: Change, gesture: object = None) -> None:
        """Record a change that has been made. It joins the open entry, if there is one."""
        if not self.is_replaying:
            with self.single_entry(gesture) as entry:
                entry.changes.append(change)

    def apply_swap(self, swap: Callable[[], object]) -> None:
        """Make and record a change by calling a function that undoes it when called again."""
        swap()
        self.add_change(Swap(swap))

    @contextmanager
    def single_entry(self, gesture: object = None) -> Iterator[HistoryEntry]:
        """Record all changes of marks and settings within a ``with`` block as one entry.

        Parameters
        ----------
        gesture : object, optional
            Consecutive entries with the same object are merged into one.

        Yields
        ------
        HistoryEntry
            A nested block gets the entry of the outermost one. An entry that stays empty is
            not kept.
        """
        if self._open_entry is not None:
            yield self._open_entry
            return
        entry = HistoryEntry(gesture=gesture)
        self._open_entry = entry
        before = self._current_settings()
        try:
            yield entry
        finally:
            self._open_entry = None
            after = self._current_settings()
            entry.after = {name: value for name, value in after.items() if value != before[name]}
            entry.before = {name: before[name] for name in entry.after}
            if entry.has_changes:
                self._push(entry)

    def _replay(self, entry: HistoryEntry, redo: bool) -> None:
        """Undo or redo an entry, and drop those of its changes that no longer work."""
        changes = entry.changes if redo else entry.changes[::-1]
        succeeded = []
        self.is_replaying = True
        try:
            for change in changes:
                if change.undo_or_redo(redo):
                    succeeded.append(change)
        finally:
            self.is_replaying = False
        entry.changes = succeeded if redo else succeeded[::-1]
        settings = entry.after if redo else entry.before
        for name, value in settings.items():
            setattr(self._owner, name, set(value) if name == "auto" else value)

    def undo_or_redo(self, redo: bool) -> bool:
        """Undo the last entry, or redo the next. Return False if there was none.

        Entries that no longer have any effect are dropped on the way.
        """
        source = self._undone if redo else self._done
        target = self._done if redo else self._undone
        while source:
            entry = source.pop()
            self._replay(entry, redo)
            if entry.has_changes:
                target.append(entry)
                return True
        return False

    def retract(self, entry: HistoryEntry) -> None:
        """Undo an entry and forget it, provided that it is still the last one."""
        if self._done and self._done[-1] is entry:
            self._replay(self._done.pop(), redo=False)
