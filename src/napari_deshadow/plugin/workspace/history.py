"""One photo's strokes and changes of settings, in the order in which to undo them."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ..layers.label_history import Painting

LENGTH = 100  # steps, as in napari's own history
SETTINGS = ("method", "parameters", "auto")


@dataclass(eq=False)
class _Step:
    """All that one gesture did. The settings are only those that it changed."""

    paintings: list[Painting] = field(default_factory=list)
    before: dict[str, Any] = field(default_factory=dict)
    after: dict[str, Any] = field(default_factory=dict)
    gesture: object = None
    swap: Callable[[], None] | None = None
    """Exchanges whatever else the step changed with what was there before, and back."""

    @property
    def stands(self) -> bool:
        return bool(self.paintings or self.after or self.swap)


class History:
    """napari keeps the pixels of each layer's strokes. This keeps the order, and the settings."""

    def __init__(self, owner: object, layers: Any) -> None:
        self._owner = owner
        self._layers = layers
        self._done: deque[_Step] = deque(maxlen=LENGTH)
        self._undone: deque[_Step] = deque()
        self._open: _Step | None = None

    def _settings(self) -> dict[str, Any]:
        settings = {name: getattr(self._owner, name) for name in SETTINGS}
        return settings | {"auto": set(settings["auto"])}

    def _add(self, step: _Step) -> None:
        self._undone.clear()
        last = self._done[-1] if self._done else None
        if last and step.gesture is not None and step.gesture is last.gesture:
            last.before, last.after = step.before | last.before, last.after | step.after
        else:
            self._done.append(step)

    def painted(self, painting: Painting) -> None:
        """A stroke has ended."""
        if self._open:
            self._open.paintings.append(painting)
        else:
            self._add(_Step([painting]))

    def swapped(self, swap: Callable[[], None]) -> None:
        """Within a step: make a change by a function that also takes it back."""
        assert self._open is not None
        swap()
        self._open.swap = swap

    @contextmanager
    def step(self, gesture: object = None) -> Iterator[None]:
        """Whatever changes meanwhile is one step. So are changes in a row with one ``gesture``."""
        step = self._open = _Step(gesture=gesture)
        before = self._settings()
        try:
            yield
        finally:
            self._open = None
            step.after = {
                name: now for name, now in self._settings().items() if now != before[name]
            }
            step.before = {name: before[name] for name in step.after}
            if step.stands:
                self._add(step)

    def move(self, redo: bool) -> bool:
        """Undo the last step that still stands, or redo the next. Say whether there was one."""
        source, target = (self._undone, self._done) if redo else (self._done, self._undone)
        while source:
            step, layers = source.pop(), self._layers
            step.paintings = [it for it in step.paintings if it.layer in layers and it.move(redo)]
            for name, value in (step.after if redo else step.before).items():
                setattr(self._owner, name, set(value) if name == "auto" else value)
            if step.swap:
                step.swap()
            if step.stands:
                target.append(step)
                return True
        return False
