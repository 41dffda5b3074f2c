"""Prepare a layer's pixels with the help of the file that they came from.

The built-in reader of napari 0.9 drops a file's no-data value, its mask, and the tag that says
whether the last band is alpha. They are read from the file again here.
"""

from typing import Any

import numpy as np

from ...core.model.photo import Photo, prepare_photo
from ...io.images.file_options import apply_file_metadata
from .geometry import Plane
from .tags import PATH_KEY, file_of


def prepare_frame(plane: Plane, frame: Any, options: dict[str, Any]) -> Photo:
    """Prepare one frame of a layer, with its file's alpha, no-data value and mask.

    Parameters
    ----------
    plane : Plane
        Identifies the layer.
    frame : array_like
        The frame's pixels, with two axes or three. A lazy array is loaded.
    options : dict
        Band options, as `prepare_photo` takes them. Those that are not None override the file's.

    Returns
    -------
    Photo

    Raises
    ------
    DeshadowError
        If the pixels cannot be used as a photo.
    """
    pixels = np.asanyarray(frame)
    file = file_of(plane.layer)
    if file is None or pixels.ndim not in (2, 3):
        return prepare_photo(pixels, **options)

    channel_axis = options.get("channel_axis", -1) if pixels.ndim == 3 else -1
    is_upright = PATH_KEY in plane.layer.metadata
    photo_file = apply_file_metadata(np.moveaxis(pixels, channel_axis, -1), file, is_upright)
    overrides = {name: value for name, value in options.items() if value is not None}
    if plane.channels and not plane.channels.is_complete:
        # A channel has been deleted, so the last band may no longer be the file's last.
        overrides.setdefault("alpha", None)
    pixels = np.moveaxis(photo_file.pixels, -1, channel_axis)
    return prepare_photo(pixels, **(photo_file.options | overrides))
