"""Notice when the user changes a photo's layer or a layer of marks."""

from collections.abc import Callable, Iterator
from typing import Any

from napari.layers import Image, Layer, Shapes

from .geometry import TRANSFORMS
from .layer_history import BrushStroke, ShapeRemoval

# napari 0.9 has no single event for a change. A finished stroke emits ``paint``, undo and redo emit
# only ``set_data``, and a finished shape emits ``data``. An edit of the array in place emits none.
EVENTS = ("paint", "set_data", "data", "edge_width", *TRANSFORMS)


class LayerWatcher:
    """Calls back when some layers change. A whole drag of the mouse counts as one change.

    Parameters
    ----------
    on_press : callable
        Called when a drag begins, with any tool but pan and zoom.
    on_move : callable
        Called for each move of the mouse during such a drag.
    on_edit : callable
        Called with each change that can be undone: a `BrushStroke` or a `ShapeRemoval`.
    on_change : callable
        Called after any change, except during a drag, and at the end of a drag.
    """

    def __init__(
        self,
        on_press: Callable[[], None],
        on_move: Callable[[], None],
        on_edit: Callable[[BrushStroke | ShapeRemoval], None],
        on_change: Callable[[], None],
    ) -> None:
        self._on_press = on_press
        self._on_move = on_move
        self._on_edit = on_edit
        self._on_change = on_change
        self._layers: list[Layer] = []
        self.dragging = False
        """Whether the mouse button is down on a watched layer."""

    def watch(self, layers: list[Layer]) -> None:
        """Watch these layers, and no others."""
        for layer in set(self._layers) - set(layers):
            self._disconnect(layer)
        for layer in set(layers) - set(self._layers):
            self._connect(layer)
        self._layers = layers

    def _emitters(self, layer: Layer) -> list[Any]:
        return [getattr(layer.events, name) for name in EVENTS if hasattr(layer.events, name)]

    def _connect(self, layer: Layer) -> None:
        for emitter in self._emitters(layer):
            emitter.connect(self._on_event)
        if not isinstance(layer, Image):
            layer.mouse_drag_callbacks.append(self._on_drag)

    def _disconnect(self, layer: Layer) -> None:
        for emitter in self._emitters(layer):
            emitter.disconnect(self._on_event)
        if not isinstance(layer, Image):
            layer.mouse_drag_callbacks.remove(self._on_drag)
            self.dragging = False

    def _on_event(self, event: Any) -> None:
        layer = event.source
        # A multiscale layer emits ``set_data`` whenever the camera moves.
        if event.type == "set_data" and layer.multiscale:
            return
        if event.type == "paint":
            # The stroke has ended, even if the mouse release went to another layer.
            self.dragging = False
            self._on_edit(BrushStroke(layer, event.value))
        is_shapes_data = event.type == "data" and isinstance(layer, Shapes)
        if is_shapes_data and event.action == "removing" and len(event.data_indices):
            self._on_edit(ShapeRemoval(layer, list(event.data_indices)))
        if not self.dragging:
            self._on_change()

    def _on_drag(self, layer: Layer, event: Any) -> Iterator[None]:
        """Follow one drag. napari resumes this generator at each move, and at the release."""
        if layer.mode == "pan_zoom":
            return
        self.dragging = True
        self._on_press()
        try:
            yield
            while event.type == "mouse_move":
                self._on_move()
                yield
        finally:
            self.dragging = False
        self._on_change()
