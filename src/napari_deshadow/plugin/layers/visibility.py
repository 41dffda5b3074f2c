"""Which layers cover which, and ways to get them out of sight and back."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.layers import Layer

from .canvas import guard_removals
from .napari_versions import batched_update

OPAQUE_BLENDINGS = ("translucent", "translucent_no_depth", "opaque")
OPAQUE_ABOVE = 0.5


def world_bounds(layer: Layer) -> Any:
    """The first and the last row and column of the world that a layer takes."""
    return layer.extent.world[:, -2:]


def overlap(first: Layer, second: Layer) -> bool:
    """Whether two layers share a part of the canvas."""
    (low, high), (other_low, other_high) = world_bounds(first), world_bounds(second)
    return bool(np.all((low <= other_high) & (other_low <= high)))


def lies_within(inner: Layer, outer: Layer) -> bool:
    """Whether nothing of one layer shows around another."""
    (low, high), (outer_low, outer_high) = world_bounds(inner), world_bounds(outer)
    return bool(np.all((low >= outer_low) & (high <= outer_high)))


def is_opaque(layer: Layer) -> bool:
    """Whether a layer hides what is under it, as an added channel or a faint overlay does not."""
    return bool(layer.blending in OPAQUE_BLENDINGS and layer.opacity > OPAQUE_ABOVE)


def set_visible(layer: Layer, visible: bool) -> None:
    """napari rebuilds its scene, and forgets the brush, even if nothing changes."""
    if layer.visible != visible:
        layer.visible = visible


@contextmanager
def keeping_selection(viewer: Any) -> Iterator[None]:
    """Adding a layer selects it, which would take the brush out of the user's hand."""
    selected, active = set(viewer.layers.selection), viewer.layers.selection.active
    mode = getattr(active, "mode", None)
    yield
    if set(viewer.layers.selection) != selected:
        if active is not None and active in viewer.layers:
            viewer.layers.selection.active = active
            active.mode = mode
        elif kept := {layer for layer in selected if layer in viewer.layers}:
            viewer.layers.selection = kept


def insert_above(viewer: Any, layer: Layer, below: Iterable[Layer]) -> None:
    """Add a layer just above some others. Inserting it there at once upsets napari's list."""
    layers = viewer.layers
    place = max(map(layers.index, below)) + 1
    layers.append(layer)
    if place < len(layers) - 1:
        layers.move(len(layers) - 1, place)


def remove_layers(viewer: Any, layers: Iterable[Layer]) -> None:
    """Remove layers in one go: napari collects all garbage after each removal."""
    if present := [layer for layer in layers if layer in viewer.layers]:
        guard_removals(viewer)
        with keeping_selection(viewer), batched_update(viewer):
            for layer in present:
                viewer.layers.remove(layer)


class Veil:
    """Makes layers transparent for a while. Unlike hiding, that leaves the brush in hand."""

    def __init__(self) -> None:
        self._opacities: dict[Layer, float] = {}

    def cover(self, layers: list[Layer]) -> None:
        """Veil these layers, and no others."""
        for layer in [layer for layer in self._opacities if layer not in layers]:
            opacity = self._opacities.pop(layer)
            if layer.opacity == 0:  # or else the user has set another
                layer.opacity = opacity
        for layer in layers:
            if layer not in self._opacities:
                self._opacities[layer], layer.opacity = layer.opacity, 0
