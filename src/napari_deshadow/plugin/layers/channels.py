"""Image layers that are the channels of one photo, as ``channel_axis`` and Split RGB make them.

napari keeps no record of which layers it split, so they are told by their data and their blending.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from ...core.model.patches import fetch
from ...core.types import Array
from ...io.images.lazy import LazyArray
from .tags import STEP_KEY, TRUTH_KEY

MIXING_BLENDINGS = ("additive", "multiplicative", "minimum")
RGB = ("red", "green", "blue")


def _levels(layer: Layer) -> list[Any]:
    return list(layer.data) if layer.multiscale else [layer.data]


class _StackedChannels(LazyArray):
    """Arrays of one shape as one array, with a last axis for the channels."""

    def __init__(self, arrays: Sequence[Any]) -> None:
        self._arrays = arrays
        self.shape = (*arrays[0].shape, len(arrays))
        self.dtype = np.dtype(arrays[0].dtype)

    def _index(self, key: tuple[Any, ...]) -> Array:
        index: Any = key[:-1]
        return np.stack([fetch(array, index) for array in self._arrays], axis=-1)[..., key[-1]]


@dataclass(frozen=True, eq=False)
class Channels:
    """The layers of one photo, and their data as that of one RGB-like layer."""

    layers: tuple[Image, ...]
    """In the order of the photo's bands."""
    levels: tuple[_StackedChannels, ...]
    """From the finest on. A layer that is not multiscale has one."""
    is_complete: bool
    """Whether none has been deleted, so that the bands are still those of the photo's file."""


class _ChannelGroup:
    """Layers that were found to belong together. Reordering them in the list changes nothing."""

    def __init__(self, layer_list: Any, first: Image) -> None:
        self.layer_list = layer_list
        self.members = [first]
        self._made_from: list[Any] = []
        self._channels: Channels | None = None

    def present(self) -> list[Image]:
        return [layer for layer in self.members if layer in self.layer_list]

    def add(self, layer: Image) -> None:
        self.members.append(layer)
        layer.deshadow_siblings = self

    def channels(self) -> Channels | None:
        """It is the same object for as long as the layers hold the same arrays."""
        layers = self.present()
        layers = [layer for layer in layers if _same_grid(layer, layers[0])]
        made_from = [*layers, *(layer.data for layer in layers)]
        if list(map(id, made_from)) != list(map(id, self._made_from)):
            self._made_from = made_from
            if sorted(layer.colormap.name for layer in layers[:3]) == sorted(RGB):
                layers[:3] = sorted(layers[:3], key=lambda layer: RGB.index(layer.colormap.name))
            levels = tuple(
                _StackedChannels(arrays) for arrays in zip(*map(_levels, layers), strict=True)
            )
            is_complete = len(layers) == len(self.members)
            self._channels = (
                Channels(tuple(layers), levels, is_complete) if len(layers) > 1 else None
            )
        return self._channels


def _group_of(layer: Layer) -> _ChannelGroup | None:
    siblings = getattr(layer, "deshadow_siblings", None)
    return siblings if siblings is not None and layer in siblings.members else None


def channels_of(layer: Layer) -> Channels | None:
    """The photo of which a layer is one channel, if it is."""
    siblings = _group_of(layer)
    channels = siblings.channels() if siblings else None
    return channels if channels and layer in channels.layers else None


def layers_of(layer: Layer) -> list[Image]:
    """All the channels of a layer's photo, in the order in which they came; or the layer alone."""
    siblings, channels = _group_of(layer), channels_of(layer)
    if siblings is None or channels is None:
        return [layer]
    return [member for member in siblings.members if member in channels.layers]


def lead_of(layer: Layer) -> Image:
    """The channel that stands for a layer's whole photo."""
    return layers_of(layer)[0]


def _same_grid(first: Layer, second: Layer) -> bool:
    shapes = [[tuple(level.shape) for level in _levels(layer)] for layer in (first, second)]
    return shapes[0] == shapes[1] and first.dtype == second.dtype


def _parent(data: Any) -> object:
    """What an array was sliced from; None if that cannot be told."""
    if isinstance(data, np.ndarray):
        while isinstance(data.base, np.ndarray):
            data = data.base
        return id(data)
    dependencies = getattr(getattr(data, "dask", None), "dependencies", {})
    return frozenset(dependencies.get(getattr(data, "name", None), ())) or None


def _identity(data: Any) -> object:
    """What two slices of one array share only if they are the same slice."""
    if isinstance(data, np.ndarray):
        return data.__array_interface__["data"]
    return getattr(data, "name", id(data))


def _share_a_parent(first: Layer, second: Layer) -> bool:
    parent = _parent(_levels(first)[0])
    return parent is not None and parent == _parent(_levels(second)[0])


def is_split_from(channel: Layer, photo: Layer) -> bool:
    """Whether Split RGB made a layer from an RGB one."""
    if not (isinstance(channel, Image) and photo.rgb):
        return False
    part, whole = _levels(channel)[0], _levels(photo)[0]
    if tuple(part.shape) != tuple(whole.shape[:-1]):
        return False
    return _share_a_parent(channel, photo) or _parent(part) == {getattr(whole, "name", "")}


def _is_one_hue(layer: Image) -> bool:
    """Whether a layer is shown in one colour, as a channel is and a photo or a heat map is not."""
    colours = layer.colormap.colors[:, :3]
    return len(colours) == 2 and not colours[0].any() and bool(np.ptp(colours[1]))


def _belongs_with(layer: Image, others: list[Image]) -> bool:
    """Slices of one array need be only mixed or differently coloured; other layers, both."""
    is_mixed_in = layer.blending in MIXING_BLENDINGS
    has_own_colour = all(layer.colormap.name != other.colormap.name for other in others)
    if _share_a_parent(layer, others[0]):
        looks_like_one = is_mixed_in or has_own_colour
    else:
        is_split = len(others) > 1 and _share_a_parent(others[1], others[0])
        in_hues = _is_one_hue(layer) and _is_one_hue(others[0])
        looks_like_one = is_mixed_in and has_own_colour and in_hues and not is_split
    if not (looks_like_one and _same_grid(layer, others[0])):
        return False
    if any(_identity(_levels(layer)[0]) == _identity(_levels(other)[0]) for other in others):
        return False
    return bool(np.allclose(layer.extent.world, others[0].extent.world))


def find_channels(layer_list: Any) -> None:
    """Join each single-band layer to the photo below it, if it is another channel of that."""
    below: dict[str | None, Image] = {}
    for layer in layer_list:
        kind = layer.metadata.get(STEP_KEY)
        if not isinstance(layer, Image) or kind not in (None, "result"):
            continue
        if layer.rgb or TRUTH_KEY in layer.metadata:
            below.pop(kind, None)
            continue
        lead = lead_of(layer)
        is_mixed_in = layer.blending in MIXING_BLENDINGS
        if lead is not layer and not (is_mixed_in or _share_a_parent(layer, lead)):
            layer.deshadow_siblings.members.remove(layer)  # the user has set it apart again
        other = below.get(kind)
        if other is not None and not channels_of(layer) and _belongs_with(layer, layers_of(other)):
            if _group_of(other) is None:
                other.deshadow_siblings = _ChannelGroup(layer_list, other)
            if layer not in other.deshadow_siblings.members:
                other.deshadow_siblings.add(layer)
        below[kind] = layer
