"""The plugin's keys. None is one of napari's, and none replaces one of the user's."""

from collections.abc import Callable
from typing import Any

from napari.utils.key_bindings import coerce_keybinding

KEYS = {
    "lit": "Shift-D",
    "shadow": "Shift-S",
    "eraser": "Shift-E",
    "edit_mask": "Shift-M",
    "find": "Shift-F",
    "run": "Shift-R",
    "compare": "Shift-C",
    "split": "Shift-X",
    "hold": "H",
    "previous": "Shift-B",
    "next": "Shift-N",
}


class Keys:
    """Bound only while a widget is open."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.actions: dict[str, Callable[[Any], Any]] = {}
        """By their names in `KEYS`."""

    def bind(self) -> None:
        """Take the keys that are free."""
        viewer = self._viewer
        for name, action in self.actions.items():
            key = coerce_keybinding(KEYS[name])
            if key not in viewer.keymap and key not in viewer.class_keymap:
                viewer.bind_key(key, action)

    def unbind(self) -> None:
        """Give back those that are still ours."""
        for name, action in self.actions.items():
            if self._viewer.keymap.get(coerce_keybinding(KEYS[name])) is action:
                self._viewer.bind_key(KEYS[name], None)
