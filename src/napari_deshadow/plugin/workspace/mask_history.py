"""Undo for the mask, whose layer forgets its strokes whenever detection gives it new data."""

from ..layers.layer_history import BrushStroke
from .display import Display


class MaskChange:
    """A stroke on the mask, or the deletion of its layer. Make it before the change is absorbed.

    Parameters
    ----------
    display : Display
        Holds the mask's layer and its edits.
    painting : Painting, optional
        The stroke. If napari still knows it, the layer shows the undo without waiting for a run.
    """

    def __init__(self, display: Display, painting: BrushStroke | None = None) -> None:
        self._display = display
        self._painting = painting
        self._frame = display.made_by["mask"].plane.frame
        self._other = display.edits[self._frame].values

    def undo_or_redo(self, redo: bool) -> bool:
        """Exchange the frame's edits for those on the other side of the change."""
        display = self._display
        display.read_mask_edits()
        layer = display.outputs.get("mask")
        if self._painting and self._painting.layer is layer:
            self._painting.undo_or_redo(redo)
        data = None if layer is None else layer.data
        self._other = display.edits[self._frame].exchange(self._other, data)
        return True
