"""Choose how relit highlights roll off, so that nothing clips that was not clipped before."""

import numpy as np

from ...model.photo import MAX_LIGHT, Photo
from ...types import Array
from ..text_removal import original_bands
from .penumbra import FLOOR

# The shoulder takes up between these shares of the range, by how far the highlights pass white.
SHOULDER_WIDTHS = (0.02, 0.2)


def highlight_shoulder(ground: Photo, scale: Array) -> tuple[float, float] | None:
    """Return the light above which relit values roll off, and the light that they approach.

    The shoulder is narrow unless much would clip, so that white paper still comes out white.
    There is none if the (h, w, B) ``scale`` lifts nothing.
    """
    bands, scale = original_bands(ground)[::3, ::3], scale[::3, ::3]
    if not (lifted := scale < 1).any():
        return None
    ceiling = min((ground.encoding.white - ground.encoding.black) / ground.level, MAX_LIGHT)
    highlights = float(np.percentile((bands[lifted] + FLOOR) / scale[lifted], 99)) - FLOOR
    return ceiling * (1 - float(np.clip(highlights / ceiling - 1, *SHOULDER_WIDTHS))), ceiling
