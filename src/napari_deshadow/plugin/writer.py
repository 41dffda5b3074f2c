"""The writer behind File > Save Selected Layers. For a result, it writes the same file as Export.

napari may hand any image to this writer, so importing it must be quick and need no Qt.
"""

from typing import Any

from ..core.errors import DeshadowError
from .layers.tags import STEP_KEY
from .layers.writers import write_with_other_plugin


def write_result(path: str, layers: list[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """Write a whole result, with its photo's metadata. Pass other layers to napari's own writers.

    Parameters
    ----------
    path : str
        The file to write. If it has no suffix, a result is written as a TIFF.
    layers : list of (data, attributes, type)
        One result, or any of its channels. All its channels are written either way.

    Returns
    -------
    list of str
        The files that were written.

    Raises
    ------
    OSError
        If the whole result cannot be written to such a file.
    """
    _, attributes, _ = layers[0]
    if STEP_KEY not in attributes.get("metadata", {}):
        return write_with_other_plugin(path, layers)
    from .widgets.layer_saving import save_output

    try:
        return save_output(path, layers)
    except DeshadowError as error:
        # A DeshadowError is a ValueError, which napari takes to mean that it has no writer.
        raise OSError(str(error)) from error
