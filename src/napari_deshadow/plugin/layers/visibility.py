"""Tell which layers cover which, and add, hide or remove layers without disturbing the brush."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.layers import Layer

from .canvas import guard_removals
from .napari_versions import batched_update

OPAQUE_BLENDINGS = ("translucent", "translucent_no_depth", "opaque")
OPAQUE_ABOVE = 0.5  # The opacity, 0 to 1, above which a layer counts as hiding what is under it.


def world_bounds(layer: Layer) -> Any:
    """Return a layer's extent in the world, as [[top, left], [bottom, right]]."""
    return layer.extent.world[:, -2:]


def overlap(first: Layer, second: Layer) -> bool:
    """Tell whether two layers share a part of the canvas."""
    first_low, first_high = world_bounds(first)
    second_low, second_high = world_bounds(second)
    return bool(np.all((first_low <= second_high) & (second_low <= first_high)))


def lies_within(inner: Layer, outer: Layer) -> bool:
    """Tell whether one layer's extent is wholly inside another's."""
    inner_low, inner_high = world_bounds(inner)
    outer_low, outer_high = world_bounds(outer)
    return bool(np.all((inner_low >= outer_low) & (inner_high <= outer_high)))


def is_opaque(layer: Layer) -> bool:
    """Tell whether a layer hides what is under it. An additive or a faint layer does not."""
    return bool(layer.blending in OPAQUE_BLENDINGS and layer.opacity > OPAQUE_ABOVE)


def set_visible(layer: Layer, visible: bool) -> None:
    """Show or hide a layer, unless it is in that state already."""
    # napari 0.9 rebuilds its scene and resets the layer's mode, and so drops the brush, even if
    # ``visible`` is set to the value that it has.
    if layer.visible != visible:
        layer.visible = visible


@contextmanager
def keeping_selection(viewer: Any) -> Iterator[None]:
    """Restore the selected layers, and the active layer's mode, at the end of the block.

    napari 0.9 selects each layer that is added. Without this, a new result would take the brush
    away from the user.
    """
    selected = set(viewer.layers.selection)
    active = viewer.layers.selection.active
    mode = getattr(active, "mode", None)
    yield
    if set(viewer.layers.selection) == selected:
        return
    if active is not None and active in viewer.layers:
        viewer.layers.selection.active = active
        active.mode = mode
    elif remaining := {layer for layer in selected if layer in viewer.layers}:
        viewer.layers.selection = remaining


def insert_above(viewer: Any, layer: Layer, below: Iterable[Layer]) -> None:
    """Add a layer just above the topmost of some others."""
    layers = viewer.layers
    index = max(map(layers.index, below)) + 1
    # In napari 0.9, inserting into the middle of the list makes Qt print warnings. Appending and
    # then moving does not.
    layers.append(layer)
    if index < len(layers) - 1:
        layers.move(len(layers) - 1, index)


def remove_layers(viewer: Any, layers: Iterable[Layer]) -> None:
    """Remove those of some layers that are in the viewer, and keep the selection."""
    present = [layer for layer in layers if layer in viewer.layers]
    if not present:
        return
    guard_removals(viewer)
    # Outside a batch, napari 0.9 runs the garbage collector and rebuilds its scene after every
    # removal: https://github.com/napari/napari/issues/8422
    with keeping_selection(viewer), batched_update(viewer):
        for layer in present:
            viewer.layers.remove(layer)


class TransparentLayers:
    """Makes layers transparent for a while, and then gives them their opacity back.

    To hide a layer instead would make napari 0.9 switch it to pan and zoom, and drop the brush.
    """

    def __init__(self) -> None:
        self._saved_opacities: dict[Layer, float] = {}

    def set_layers(self, layers: list[Layer]) -> None:
        """Make these layers transparent, and restore all others."""
        to_restore = [layer for layer in self._saved_opacities if layer not in layers]
        for layer in to_restore:
            opacity = self._saved_opacities.pop(layer)
            # If the user has set another opacity meanwhile, that one stays.
            if layer.opacity == 0:
                layer.opacity = opacity
        for layer in layers:
            if layer not in self._saved_opacities:
                self._saved_opacities[layer] = layer.opacity
                layer.opacity = 0
