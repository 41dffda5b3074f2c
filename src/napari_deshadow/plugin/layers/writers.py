"""Make the plugin's writer the default for its results, and leave other layers to other writers.

npe2 0.10 chooses a writer by the layer's type and the file's extension, never by the layer itself.
So the plugin's writer has to accept every image, and hand on those that are not results.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

from npe2 import PluginManager

OUR_WRITER = "napari-deshadow.write_result"  # The writer's command in napari.yaml.


def put_our_writer_first() -> None:
    """Make the plugin's writer the one that File > Save offers first and `LayerList.save` uses."""
    # Among equally suitable writers, npe2 0.10 takes the one whose plugin it discovered first. It
    # has no public way to change that. If its private list is gone, the order stays as it is.
    with suppress(AttributeError):
        writers = PluginManager.instance()._contrib._writers
        writers.sort(key=lambda entry: entry[-1].command != OUR_WRITER)


def write_with_other_plugin(path: str, layers: list[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """Write layers with the writer that npe2 would have chosen without this plugin.

    Parameters
    ----------
    path : str
        The file, or a folder for several layers.
    layers : list of (data, attributes, type)
        The layers, as napari hands them to a writer.

    Returns
    -------
    list of str
        The files that were written. The list is empty if no writer takes these layers.
    """
    layer_types = [layer_type for *_, layer_type in layers]
    compatible = PluginManager.instance().iter_compatible_writers(layer_types)
    writers = [writer for writer in compatible if writer.command != OUR_WRITER]
    name = Path(path).name.lower()

    def match_length(writer: Any) -> int:
        """Return the length of the writer's longest extension that ends the name, or 0."""
        matches = [suffix for suffix in writer.filename_extensions if name.endswith(suffix)]
        return max(map(len, matches), default=0)

    if not any(map(match_length, writers)) and len(layers) > 1:
        # A writer with no extensions writes to a folder.
        writers = [writer for writer in writers if not writer.filename_extensions]
    if not writers:
        return []
    writer = max(writers, key=match_length)

    # npe2 calls a writer of single layers with other arguments than a writer of several.
    max_layers = sum(constraint.max() for constraint in writer.layer_type_constraints())
    if max_layers <= 1:
        data, attributes, _ = layers[0]
        written = writer.exec(args=(path, data, attributes))
    else:
        written = writer.exec(args=(path, layers))
    if isinstance(written, str):
        return [written]
    return written or []
