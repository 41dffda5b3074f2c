"""What the plugin notes in a layer's metadata. Names are the user's, and mean nothing to it."""

from pathlib import Path

from napari.layers import Layer

STEP_KEY = "deshadow_step"
"""On an output: which one it is."""
PART_KEY = "deshadow_is_part"
"""On an output: whether it holds only the part of the photo that is in view."""
ROLE_KEY = "deshadow_role"
"""On a Labels layer that the plugin made for marks: "strokes", "retouch" or "given mask"."""
PAIR_KEY = "deshadow_pair"
"""A photo and the marks that are opened with it share a value under this key."""
TRUTH_KEY = "deshadow_truth_of"
"""On a shadow-free view, which is never taken for the photo. A sample's has its pair's value."""
PATH_KEY = "deshadow_path"
"""On a photo that the plugin read, and so turned upright: its file."""
SPLIT_KEY = "deshadow_split_from"
"""On a channel that Split RGB made: the file of its photo, which napari forgets."""
AXIS_KEY = "deshadow_channel_axis"
"""The axis of that file that was said to hold the bands."""
INITIAL_SETTINGS_KEY = "deshadow_arrival"
"""The settings that a photo is opened with, until its workspace takes them."""


def is_plugin_layer(layer: Layer) -> bool:
    """Whether the plugin made the layer to go with some photo."""
    return STEP_KEY in layer.metadata or ROLE_KEY in layer.metadata


def file_of(layer: Layer) -> Path | None:
    """The file that a layer came from, if any."""
    path = layer.metadata.get(PATH_KEY) or layer.source.path or layer.metadata.get(SPLIT_KEY)
    return Path(path) if path and Path(path).is_file() else None
