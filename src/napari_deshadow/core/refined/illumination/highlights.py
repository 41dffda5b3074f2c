"""Choose how relit highlights roll off, so that nothing clips that was not clipped before.

The roll-off is the shoulder of a tone curve: values above its start approach white, and never
reach it. This module only chooses the shoulder. Rendering applies it.
"""

import numpy as np

from ...model.photo import MAX_LIGHT, Photo
from ...types import Array
from ..text_removal import original_bands
from .penumbra import FLOOR

# The narrowest and the widest shoulder, as shares of the range from black to white.
SHOULDER_WIDTHS = (0.02, 0.2)


def highlight_shoulder(ground: Photo, scale: Array) -> tuple[float, float] | None:
    """Return the range of values over which relit highlights roll off.

    The shoulder is as wide as the amount by which the highlights would pass white. It is therefore
    narrow unless much would clip, so that white paper still comes out white.

    Parameters
    ----------
    ground : Photo
        The photo after text removal.
    scale : (h, w, B) float32
        The share of the light that is left at each pixel.

    Returns
    -------
    (float, float) or None
        The value at which the shoulder starts, and the value of white, in the units of the working
        copy. None if the scale brightens nothing.
    """
    # A ninth of the pixels is enough for a percentile.
    bands = original_bands(ground)[::3, ::3]
    scale = scale[::3, ::3]
    is_brightened = scale < 1
    if not is_brightened.any():
        return None
    white = min((ground.encoding.white - ground.encoding.black) / ground.level, MAX_LIGHT)
    relit = (bands[is_brightened] + FLOOR) / scale[is_brightened]
    highlights = float(np.percentile(relit, 99)) - FLOOR
    width = float(np.clip(highlights / white - 1, *SHOULDER_WIDTHS))
    return white * (1 - width), white
