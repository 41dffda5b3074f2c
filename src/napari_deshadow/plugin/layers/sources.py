"""A layer's pixels as its file means them. napari's own reader drops the tags that say so."""

from typing import Any

import numpy as np

from ...core.model.photo import Photo, prepare_photo
from ...io.images.file_options import as_the_file_says
from .geometry import Plane
from .tags import PATH_KEY, file_of


def prepare_frame(plane: Plane, frame: Any, options: dict[str, Any]) -> Photo:
    """Prepare one frame with its file's alpha, no-data value and mask. ``options`` overrule."""
    pixels, axis = np.asanyarray(frame), options.get("channel_axis", -1)
    if (file := file_of(plane.layer)) is None or pixels.ndim not in (2, 3):
        return prepare_photo(pixels, **options)
    axis = axis if pixels.ndim == 3 else -1
    said = as_the_file_says(np.moveaxis(pixels, axis, -1), file, PATH_KEY in plane.layer.metadata)
    given = {name: value for name, value in options.items() if value is not None}
    if plane.channels and not plane.channels.is_complete:  # the last band may now be any
        given.setdefault("alpha", None)
    return prepare_photo(np.moveaxis(said.pixels, -1, axis), **said.options | given)
