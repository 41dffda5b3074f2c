"""The plugin's keyboard shortcuts.

Only those for undo and redo override napari's own. None replaces a key that the user has bound.
"""

import sys
from collections.abc import Callable
from typing import Any

from napari.layers import Labels, Layer
from napari.utils.key_bindings import coerce_keybinding

# Each shortcut, by the name of its action.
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
# napari calls the Command key of a Mac "Meta".
COMMAND = "Meta" if sys.platform == "darwin" else "Control"
UNDO_KEYS = {"undo": f"{COMMAND}-Z", "redo": f"{COMMAND}-Shift-Z"}


class UndoKeys:
    """Binds undo and redo to the photo's history. napari's own undo knows only the active layer.

    Parameters
    ----------
    viewer : napari.Viewer
        The viewer in which to bind the keys.
    actions : dict of str to callable
        The functions for "undo" and "redo". napari passes them the viewer or the layer.
    """

    def __init__(self, viewer: Any, actions: dict[str, Callable[[Any], Any]]) -> None:
        self._viewer = viewer
        self._bound_to: list[Any] = []
        self._actions_by_key = {
            coerce_keybinding(UNDO_KEYS[name]): action for name, action in actions.items()
        }

    def bind_to(self, layers: list[Layer] | None) -> None:
        """Bind the keys on the viewer and these layers only. With None, unbind them everywhere."""
        targets = []
        if layers is not None:
            # An active Labels layer handles these keys before the viewer sees them.
            targets = [self._viewer, *(layer for layer in layers if isinstance(layer, Labels))]
        for key, action in self._actions_by_key.items():
            for target in self._bound_to:
                if target.keymap.get(key) is action:
                    del target.keymap[key]
            for target in targets:
                target.keymap.setdefault(key, action)
        self._bound_to = targets


class Keys:
    """One widget's shortcuts, which are bound on the viewer only while the widget is open."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.actions: dict[str, Callable[[Any], Any]] = {}
        """Each shortcut's function, by its name in `KEYS`. napari passes it the viewer."""

    def bind(self) -> None:
        """Bind each key, unless napari or the user has bound it already."""
        viewer = self._viewer
        for name, action in self.actions.items():
            key = coerce_keybinding(KEYS[name])
            if key not in viewer.keymap and key not in viewer.class_keymap:
                viewer.bind_key(key, action)

    def unbind(self) -> None:
        """Unbind each key, unless the user has bound it to something else since."""
        for name, action in self.actions.items():
            if self._viewer.keymap.get(coerce_keybinding(KEYS[name])) is action:
                self._viewer.bind_key(KEYS[name], None)
