"""The plugin's keys. Only undo and redo are also napari's, and none replaces one of the user's."""

import sys
from collections.abc import Callable
from typing import Any

from napari.layers import Labels, Layer
from napari.utils.key_bindings import coerce_keybinding

KEYS = {
    "lit": "Shift-D",
    "shadow": "Shift-S",
    "eraser": "Shift-E",
    "edit_mask": "Shift-M",
    "touch_up": "Shift-T",
    "restore": "Shift-O",
    "find": "Shift-F",
    "run": "Shift-R",
    "compare": "Shift-C",
    "split": "Shift-X",
    "hold": "H",
    "previous": "Shift-B",
    "next": "Shift-N",
}
COMMAND = "Meta" if sys.platform == "darwin" else "Control"
UNDO_KEYS = {"undo": f"{COMMAND}-Z", "redo": f"{COMMAND}-Shift-Z"}


class UndoKeys:
    """napari's keys for undo know only the active layer. These take their place on the photo's."""

    def __init__(self, viewer: Any, actions: dict[str, Callable[[Any], Any]]) -> None:
        self._viewer, self._bound_to = viewer, list[Any]()
        self._keys = {coerce_keybinding(UNDO_KEYS[name]): it for name, it in actions.items()}

    def bind_to(self, layers: list[Layer] | None) -> None:
        """Bind them on the viewer and on these layers, and nowhere else. None gives them back."""
        labels = [layer for layer in layers or () if isinstance(layer, Labels)]
        holders = [] if layers is None else [self._viewer, *labels]
        for key, action in self._keys.items():
            for holder in self._bound_to:
                if holder.keymap.get(key) is action:
                    del holder.keymap[key]
            for holder in holders:
                holder.keymap.setdefault(key, action)
        self._bound_to = holders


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
