"""Undo and redo edits of the mask.

napari's own history is not enough here, because it is emptied whenever a run gives the mask's layer
new data.
"""

from ..layers.layer_history import BrushStroke
from .display import Display


class MaskChange:
    """A stroke on the mask, or the deletion of its layer.

    It remembers the edits as they were, so create it before the next `Display.read_mask_edits`.

    Parameters
    ----------
    display : Display
        Holds the mask's layer and its edits.
    stroke : BrushStroke, optional
        If napari still has this stroke, the layer shows an undo without waiting for a run.
    """

    def __init__(self, display: Display, stroke: BrushStroke | None = None) -> None:
        self._display = display
        self._stroke = stroke
        self._frame = display.made_by["mask"].plane.frame
        self._other_edits = display.edits[self._frame].values
        """The edits from before the change; or, while it is undone, those from after it."""

    def undo_or_redo(self, redo: bool) -> bool:
        """Swap the frame's edits for the remembered ones, which always succeeds."""
        display = self._display
        display.read_mask_edits()
        layer = display.outputs.get("mask")
        if self._stroke and self._stroke.layer is layer:
            self._stroke.undo_or_redo(redo)
        data = None if layer is None else layer.data
        self._other_edits = display.edits[self._frame].swap(self._other_edits, data)
        return True
