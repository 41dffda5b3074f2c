"""Recognise Image layers that are the channels of one photo, and join their data.

``add_image(channel_axis=...)``, Split RGB and some readers make one layer for each channel. napari
0.9 keeps no record of which layers belong together. So `find_channels` infers it from their data,
their blending and their colormaps.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from ...core.model.patches import read_box
from ...core.types import Array
from ...io.images.lazy import LazyArray
from .tags import STEP_KEY, TRUTH_KEY

MIXING_BLENDINGS = ("additive", "multiplicative", "minimum")  # These let lower layers show.
RGB_COLORMAPS = ("red", "green", "blue")


def _levels(layer: Layer) -> list[Any]:
    return list(layer.data) if layer.multiscale else [layer.data]


class _StackedChannels(LazyArray):
    """Arrays of one shape, seen as one lazy array with a new last axis for the channels."""

    def __init__(self, arrays: Sequence[Any]) -> None:
        self._arrays = arrays
        self.shape = (*arrays[0].shape, len(arrays))
        self.dtype = np.dtype(arrays[0].dtype)

    def _index(self, key: tuple[Any, ...]) -> Array:
        index: Any = key[:-1]
        return np.stack([read_box(array, index) for array in self._arrays], axis=-1)[..., key[-1]]


@dataclass(frozen=True, eq=False)
class Channels:
    """The layers of one photo, and their joined data, which has the channels last."""

    layers: tuple[Image, ...]
    """The layers, in the order of the photo's bands."""
    levels: tuple[_StackedChannels, ...]
    """The data at each resolution, finest first. Layers that are not multiscale have one level."""
    is_complete: bool
    """Whether no channel has been deleted, so that the bands are still those of the file."""


class _ChannelGroup:
    """Layers that were found to belong together, whatever their order in the layer list is now.

    Each member refers to its group by the attribute ``deshadow_channel_group``.
    """

    def __init__(self, layer_list: Any, first: Image) -> None:
        self._layer_list = layer_list
        self.members: list[Image] = []
        """The layers in the order in which they joined. Deleted layers stay members."""
        self._cache_key: list[Any] = []
        self._channels: Channels | None = None
        self.add(first)

    def add(self, layer: Image) -> None:
        """Make a layer a member."""
        self.members.append(layer)
        layer.deshadow_channel_group = self

    def channels(self) -> Channels | None:
        """Return the members that are in the viewer, or None if fewer than two are.

        The result is the same object for as long as the layers hold the same arrays. Requests
        compare their data by identity, and rely on this.
        """
        present = [layer for layer in self.members if layer in self._layer_list]
        layers = [layer for layer in present if _same_grid(layer, present[0])]
        cache_key = [*layers, *(layer.data for layer in layers)]
        if list(map(id, cache_key)) != list(map(id, self._cache_key)):
            self._cache_key = cache_key
            self._channels = self._join(layers) if len(layers) > 1 else None
        return self._channels

    def _join(self, layers: list[Image]) -> Channels:
        # If the first three are red, green and blue in any order, they are put in that order.
        first_three = {layer.colormap.name: layer for layer in layers[:3]}
        if first_three.keys() == set(RGB_COLORMAPS):
            layers = [first_three[name] for name in RGB_COLORMAPS] + layers[3:]
        arrays_by_level = zip(*map(_levels, layers), strict=True)
        levels = tuple(_StackedChannels(arrays) for arrays in arrays_by_level)
        return Channels(tuple(layers), levels, is_complete=len(layers) == len(self.members))


def _group_of(layer: Layer) -> _ChannelGroup | None:
    group = getattr(layer, "deshadow_channel_group", None)
    return group if group is not None and layer in group.members else None


def channels_of(layer: Layer) -> Channels | None:
    """Return all channels of the photo of which a layer is one, or None if it stands alone."""
    group = _group_of(layer)
    channels = group.channels() if group else None
    return channels if channels and layer in channels.layers else None


def channel_layers_of(layer: Layer) -> list[Image]:
    """Return the layers of a layer's photo in the order in which they joined, or just the layer."""
    group = _group_of(layer)
    channels = channels_of(layer)
    if group is None or channels is None:
        return [layer]
    return [member for member in group.members if member in channels.layers]


def first_channel_of(layer: Layer) -> Image:
    """Return the first layer of a layer's photo, which represents the whole photo."""
    return channel_layers_of(layer)[0]


def _same_grid(first: Layer, second: Layer) -> bool:
    """Tell whether two layers have the same dtype, and the same shape at every level."""
    first_shapes = [tuple(level.shape) for level in _levels(first)]
    second_shapes = [tuple(level.shape) for level in _levels(second)]
    return first_shapes == second_shapes and first.dtype == second.dtype


def _parent_key(layer: Layer) -> object:
    """Return a key for the array that a layer's data was sliced from, or None if it is unknown."""
    data = _levels(layer)[0]
    if isinstance(data, np.ndarray):
        while isinstance(data.base, np.ndarray):
            data = data.base
        return id(data)
    # The graph of a Dask array lists the names of the arrays that it is computed from.
    dependencies = getattr(getattr(data, "dask", None), "dependencies", {})
    return frozenset(dependencies.get(getattr(data, "name", None), ())) or None


def _slice_key(layer: Layer) -> object:
    """Return a key that is equal for two slices of one array only if they are the same slice."""
    data = _levels(layer)[0]
    if isinstance(data, np.ndarray):
        return data.__array_interface__["data"]
    return getattr(data, "name", id(data))


def _share_a_parent(first: Layer, second: Layer) -> bool:
    parent = _parent_key(first)
    return parent is not None and parent == _parent_key(second)


def is_split_from(channel: Layer, photo: Layer) -> bool:
    """Tell whether a layer is one of those that Split RGB made from an RGB layer."""
    if not (isinstance(channel, Image) and photo.rgb):
        return False
    photo_data = _levels(photo)[0]
    if tuple(_levels(channel)[0].shape) != tuple(photo_data.shape[:-1]):
        return False
    is_dask_slice = _parent_key(channel) == {getattr(photo_data, "name", "")}
    return _share_a_parent(channel, photo) or is_dask_slice


def _has_single_hue(layer: Image) -> bool:
    """Tell whether a layer's colormap runs from black to one colour that is not grey."""
    colours = layer.colormap.colors[:, :3]
    return len(colours) == 2 and not colours[0].any() and bool(np.ptp(colours[1]))


def _is_another_channel(layer: Image, channels: list[Image]) -> bool:
    """Tell whether a layer is a further channel of the photo that some layers make up."""
    first = channels[0]
    is_mixed_in = layer.blending in MIXING_BLENDINGS
    has_new_colormap = all(layer.colormap.name != other.colormap.name for other in channels)
    if _share_a_parent(layer, first):
        # For slices of one array, either sign is enough.
        looks_like_channel = is_mixed_in or has_new_colormap
    else:
        # A separate array must show every sign, and cannot join the slices of another array.
        others_are_slices = len(channels) > 1 and _share_a_parent(channels[1], first)
        have_hues = _has_single_hue(layer) and _has_single_hue(first)
        looks_like_channel = (
            is_mixed_in and has_new_colormap and have_hues and not others_are_slices
        )
    if not (looks_like_channel and _same_grid(layer, first)):
        return False
    is_duplicate = any(_slice_key(layer) == _slice_key(other) for other in channels)
    return not is_duplicate and bool(np.allclose(layer.extent.world, first.extent.world))


def find_channels(layer_list: Any) -> None:
    """Group the layers that are the channels of one photo, for `channels_of` to return.

    Each single-band layer is compared with the nearest one below it. Results are grouped too,
    because a result can be chosen as a photo, but only with other results.

    Parameters
    ----------
    layer_list : napari.components.LayerList
        The viewer's layers. Call this again whenever they have changed.
    """
    # The last single-band layer so far: of the user's under None, and of results under "result".
    last_layer: dict[str | None, Image] = {}
    for layer in layer_list:
        output_name = layer.metadata.get(STEP_KEY)
        if not isinstance(layer, Image) or output_name not in (None, "result"):
            continue
        if layer.rgb or TRUTH_KEY in layer.metadata:
            last_layer.pop(output_name, None)
            continue

        first = first_channel_of(layer)
        is_mixed_in = layer.blending in MIXING_BLENDINGS
        if first is not layer and not (is_mixed_in or _share_a_parent(layer, first)):
            # The user has changed its blending, so it is a photo of its own again.
            layer.deshadow_channel_group.members.remove(layer)

        below = last_layer.get(output_name)
        last_layer[output_name] = layer
        if below is None or channels_of(layer):
            continue
        if _is_another_channel(layer, channel_layers_of(below)):
            group = _group_of(below) or _ChannelGroup(layer_list, below)
            if layer not in group.members:
                group.add(layer)
