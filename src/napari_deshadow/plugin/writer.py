"""File > Save Selected Layers, for results: it writes what Export does.

napari may hand any image to this writer, so importing it must be quick and need no Qt.
"""

from typing import Any

from ..core.errors import DeshadowError
from .layers.tags import STEP_KEY
from .layers.writers import pass_on


def write_result(path: str, layers: list[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """Write a result whole, with its photo's metadata. Other layers go to napari's own writers.

    Parameters
    ----------
    path : str
        The file. With no ending, it becomes a TIFF.
    layers : list of (data, attributes, type)
        One result, or any of its channels. All its channels are written either way.

    Returns
    -------
    list of str
        The files that were written.

    Raises
    ------
    OSError
        If the result cannot be written whole to such a file.
    """
    if STEP_KEY not in layers[0][1].get("metadata", {}):
        return pass_on(path, layers)
    from .widgets.layer_saving import save_output

    try:
        return save_output(path, layers)
    except DeshadowError as error:  # napari takes a ValueError to mean that it has no writer
        raise OSError(str(error)) from error
