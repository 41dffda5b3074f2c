"""One photo's strokes, deletions and changes of settings, in the order in which to undo them."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Protocol

MAX_ENTRIES = 100  # steps, as in napari's own history
SETTINGS = ("method", "parameters", "auto")


class Change(Protocol):
    """Something that was done to the marks."""

    def undo_or_redo(self, redo: bool) -> bool:
        """Undo the change, or redo it. Say whether that could still be done."""


@dataclass(frozen=True)
class Swap:
    """A change that is undone and redone by one function, which swaps two states."""

    swap: Callable[[], object]

    def undo_or_redo(self, redo: bool) -> bool:
        """Swap the states."""
        self.swap()
        return True


@dataclass(eq=False)
class HistoryEntry:
    """All that one gesture did. The settings are only those that it changed."""

    changes: list[Change] = field(default_factory=list)
    before: dict[str, Any] = field(default_factory=dict)
    after: dict[str, Any] = field(default_factory=dict)
    gesture: object = None

    @property
    def has_changes(self) -> bool:
        """Whether there is anything to undo."""
        return bool(self.changes or self.after)


class History:
    """napari keeps the pixels of each layer's strokes. This keeps the order, and all the rest.

    Parameters
    ----------
    owner : object
        What has the `SETTINGS` as attributes.
    """

    def __init__(self, owner: object) -> None:
        self._owner = owner
        self._done: deque[HistoryEntry] = deque(maxlen=MAX_ENTRIES)
        self._undone: deque[HistoryEntry] = deque()
        self._open: HistoryEntry | None = None
        self.is_replaying = False
        """Whether a step is being undone or redone, which must not be recorded as a new one."""

    def can_move(self, redo: bool) -> bool:
        """Whether there is a step to undo, or to redo."""
        return bool(self._undone if redo else self._done)

    def _settings(self) -> dict[str, Any]:
        settings = {name: getattr(self._owner, name) for name in SETTINGS}
        return settings | {"auto": set(settings["auto"])}

    def _add(self, step: HistoryEntry) -> None:
        self._undone.clear()
        last = self._done[-1] if self._done else None
        if last and step.gesture is not None and step.gesture is last.gesture:
            last.changes += step.changes
            last.before = step.before | last.before
            last.after = last.after | step.after
        else:
            self._done.append(step)

    def record(self, change: Change, gesture: object = None) -> None:
        """Note a change that has been made. It joins the open step, if there is one."""
        if not self.is_replaying:
            with self.step(gesture) as step:
                step.changes.append(change)

    def exchange(self, swap: Callable[[], object]) -> None:
        """Make a change by a function that also takes it back."""
        swap()
        self.record(Swap(swap))

    @contextmanager
    def step(self, gesture: object = None) -> Iterator[HistoryEntry]:
        """Whatever changes meanwhile is one step. So are changes in a row with one ``gesture``."""
        if self._open is not None:
            yield self._open
            return
        step = self._open = HistoryEntry(gesture=gesture)
        before = self._settings()
        try:
            yield step
        finally:
            self._open = None
            after = self._settings()
            step.after = {name: now for name, now in after.items() if now != before[name]}
            step.before = {name: before[name] for name in step.after}
            if step.has_changes:
                self._add(step)

    def _apply(self, step: HistoryEntry, redo: bool) -> None:
        self.is_replaying = True
        try:
            moved = [it for it in step.changes[:: 1 if redo else -1] if it.undo_or_redo(redo)]
        finally:
            self.is_replaying = False
        step.changes = moved[:: 1 if redo else -1]
        for name, value in (step.after if redo else step.before).items():
            setattr(self._owner, name, set(value) if name == "auto" else value)

    def move(self, redo: bool) -> bool:
        """Undo the last step that still stands, or redo the next. Say whether there was one."""
        source, target = (self._undone, self._done) if redo else (self._done, self._undone)
        while source:
            self._apply(step := source.pop(), redo)
            if step.has_changes:
                target.append(step)
                return True
        return False

    def retract(self, step: HistoryEntry) -> None:
        """Undo a step as if it had never been made, unless others have followed it."""
        if self._done and self._done[-1] is step:
            self._apply(self._done.pop(), redo=False)
