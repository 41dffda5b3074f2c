"""One stroke in a Labels layer's own history, which napari keeps private."""

from typing import Any

from napari.layers import Labels


class Painting:
    """New data empties that history, and a script may step through it, so each move is checked."""

    def __init__(self, layer: Labels, item: Any) -> None:
        self.layer, self._item = layer, item

    def move(self, redo: bool) -> bool:
        """Undo the stroke if it is the layer's last, or redo it if next. Say whether it was."""
        layer = self.layer
        done, undone = layer._undo_history, layer._redo_history
        source, target = (undone, done) if redo else (done, undone)
        if not source or source[-1] is not self._item:
            return False
        layer.redo() if redo else layer.undo()
        self._item = target[-1]
        return True
