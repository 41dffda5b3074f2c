"""Notice when the user changes a layer."""

from collections.abc import Callable, Iterator
from typing import Any

from napari.layers import Image, Layer, Shapes

from .geometry import TRANSFORMS
from .layer_history import BrushStroke, ShapeRemoval

# A finished stroke fires paint, undo and redo only set_data, and a finished shape data.
EVENTS = ("paint", "set_data", "data", "edge_width", *TRANSFORMS)


class LayerWatcher:
    """Reports changes to some layers. Of a drag it reports the moves, and one change at its end."""

    def __init__(
        self,
        began: Callable[[], None],
        moved: Callable[[], None],
        edited: Callable[[BrushStroke | ShapeRemoval], None],
        changed: Callable[[], None],
    ) -> None:
        self._began = began
        self._moved = moved
        self._edited = edited
        self._changed = changed
        self._layers: list[Layer] = []
        self.dragging = False

    def watch(self, layers: list[Layer]) -> None:
        """Watch these layers, and no others."""
        for layer in {*self._layers} ^ {*layers}:
            wanted = layer in layers
            for name in EVENTS:
                if event := getattr(layer.events, name, None):
                    event.connect(self._on_event) if wanted else event.disconnect(self._on_event)
            if not isinstance(layer, Image):
                callbacks = layer.mouse_drag_callbacks
                callbacks.append(self._on_drag) if wanted else callbacks.remove(self._on_drag)
                self.dragging &= wanted
        self._layers = layers

    def _on_event(self, event: Any) -> None:
        if event.type == "set_data" and event.source.multiscale:  # the camera has moved
            return
        if event.type == "paint":
            self.dragging = False  # in case the release went to another layer
            self._edited(BrushStroke(event.source, event.value))
        is_shapes = event.type == "data" and isinstance(event.source, Shapes)
        if is_shapes and event.action == "removing" and len(event.data_indices):
            self._edited(ShapeRemoval(event.source, list(event.data_indices)))
        if not self.dragging:
            self._changed()

    def _on_drag(self, layer: Layer, event: Any) -> Iterator[None]:
        if layer.mode == "pan_zoom":
            return
        self.dragging = True
        self._began()
        try:
            yield
            while event.type == "mouse_move":
                self._moved()
                yield
        finally:
            self.dragging = False
        self._changed()
