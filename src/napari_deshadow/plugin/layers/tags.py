"""The keys under which the plugin stores facts in a layer's ``metadata``.

The plugin never recognises a layer by its name, because the user may change that.
"""

from pathlib import Path

from napari.layers import Layer

STEP_KEY = "deshadow_step"
"""On an output layer: the name of the output, such as "result" or "mask"."""
PART_KEY = "deshadow_is_part"
"""On an output layer: whether it holds only the part of the photo that is in view."""
ROLE_KEY = "deshadow_role"
"""On a Labels layer that the plugin made for marks: "strokes", "retouch" or "given mask"."""
PAIR_KEY = "deshadow_pair"
"""On a photo and on the marks that are opened with it: a unique string that they share."""
TRUTH_KEY = "deshadow_truth_of"
"""On a shadow-free view, which is never chosen as the photo: True, or its photo's `PAIR_KEY`."""
PATH_KEY = "deshadow_path"
"""On a photo that the plugin has read, and has therefore turned upright: its file."""
SPLIT_KEY = "deshadow_split_from"
"""On a channel that Split RGB made: the file of its photo, which napari does not pass on."""
AXIS_KEY = "deshadow_channel_axis"
"""On a photo that the plugin has read: the axis of its file that holds the bands, or None."""
INITIAL_SETTINGS_KEY = "deshadow_arrival"
"""On a photo that has just been opened: its `InitialSettings`. Its workspace removes them."""


def is_plugin_layer(layer: Layer) -> bool:
    """Tell whether the plugin made a layer, as an output or for marks."""
    return STEP_KEY in layer.metadata or ROLE_KEY in layer.metadata


def file_of(layer: Layer) -> Path | None:
    """Return the file that a layer was read from, or None if there is no such file."""
    path = layer.metadata.get(PATH_KEY) or layer.source.path or layer.metadata.get(SPLIT_KEY)
    return Path(path) if path and Path(path).is_file() else None
