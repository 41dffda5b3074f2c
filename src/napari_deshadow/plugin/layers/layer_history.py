"""Changes to a layer that can be undone. napari keeps a Labels layer's history private."""

from typing import Any

import numpy as np
from napari.layers import Labels, Shapes

from ...core.types import Array


class BrushStroke:
    """New data empties that history, and a script may step through it, so each move is checked."""

    def __init__(self, layer: Labels, item: Any) -> None:
        self.layer = layer
        self._item = item

    def undo_or_redo(self, redo: bool) -> bool:
        """Undo the stroke if it is the layer's last, or redo it if next. Say whether it was."""
        layer = self.layer
        done, undone = layer._undo_history, layer._redo_history
        source, target = (undone, done) if redo else (done, undone)
        if not source or source[-1] is not self._item:
            return False
        layer.redo() if redo else layer.undo()
        self._item = target[-1]
        return True


class ShapeRemoval:
    """Shapes that are about to be deleted from their layer, which has no history of its own."""

    def __init__(self, layer: Shapes, indices: list[int]) -> None:
        self.layer = layer
        self._outlines = [layer.data[index] for index in indices]
        names = ("shape_type", "edge_width", "edge_color", "face_color")
        self._style = {name: [getattr(layer, name)[index] for index in indices] for name in names}

    def undo_or_redo(self, redo: bool) -> bool:
        """Put the shapes back, or delete them again. Say whether they were there to delete."""
        layer = self.layer
        if not redo:
            layer.add(self._outlines, **self._style)
            return True
        found = {
            index
            for index, outline in enumerate(layer.data)
            if any(np.array_equal(outline, own) for own in self._outlines)
        }
        layer.selected_data = found
        layer.remove_selected()
        return bool(found)


def set_labels(layer: Labels, places: tuple[Array, ...], values: Array | int) -> None:
    """Set some of a layer's pixels as one step of its history. The caller refreshes the layer."""
    # napari does not slice a hidden layer, yet data_setitem writes into the slice.
    if not layer.visible:
        layer.set_view_slice()
    layer.data_setitem(places, values, refresh=False)
