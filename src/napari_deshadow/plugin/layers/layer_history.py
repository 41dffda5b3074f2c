"""Undo and redo changes to a layer, on behalf of the plugin's own `History`.

In napari 0.9 each Labels layer has a private history of its strokes, and a Shapes layer has none.
"""

from typing import Any

import numpy as np
from napari.layers import Labels, Shapes

from ...core.types import Array


class BrushStroke:
    """One stroke on a Labels layer. napari keeps the pixels that it changed.

    Parameters
    ----------
    layer : Labels
    item : object
        The stroke's item in the layer's history, which is the value of its ``paint`` event.
    """

    def __init__(self, layer: Labels, item: Any) -> None:
        self.layer = layer
        self._item = item

    def undo_or_redo(self, redo: bool) -> bool:
        """Undo or redo the stroke. Return False if it is not next in the layer's history."""
        layer = self.layer
        source = layer._redo_history if redo else layer._undo_history
        target = layer._undo_history if redo else layer._redo_history
        # New data empties the layer's history, and a script may have called its undo or redo.
        if not source or source[-1] is not self._item:
            return False
        if redo:
            layer.redo()
        else:
            layer.undo()
        self._item = target[-1]
        return True


class ShapeRemoval:
    """The deletion of some shapes from a Shapes layer. Create it while they are still there."""

    def __init__(self, layer: Shapes, indices: list[int]) -> None:
        self.layer = layer
        self._outlines = [layer.data[index] for index in indices]
        self._style = {}
        for name in ("shape_type", "edge_width", "edge_color", "face_color"):
            self._style[name] = [getattr(layer, name)[index] for index in indices]

    def undo_or_redo(self, redo: bool) -> bool:
        """Put the shapes back, or delete them again. Return False if none was there to delete."""
        layer = self.layer
        if not redo:
            layer.add(self._outlines, **self._style)
            return True
        # The shapes' indices may have changed, so they are recognised by their vertices.
        indices = {
            index
            for index, outline in enumerate(layer.data)
            if any(np.array_equal(outline, deleted) for deleted in self._outlines)
        }
        layer.selected_data = indices
        layer.remove_selected()
        return bool(indices)


def set_labels(layer: Labels, indices: tuple[Array, ...], values: Array | int) -> None:
    """Set some pixels of a layer as if by one stroke. The caller must refresh the layer.

    Parameters
    ----------
    layer : Labels
    indices : tuple of (N,) int arrays
        One array for each axis, as `numpy.nonzero` returns them.
    values : (N,) array or int
        The new labels.
    """
    # napari 0.9 does not update the slice of a hidden layer, but data_setitem writes into it.
    if not layer.visible:
        layer.set_view_slice()
    layer.data_setitem(indices, values, refresh=False)
