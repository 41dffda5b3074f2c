"""Weaken a relighting to leave part of the shadow, or strengthen it."""

from dataclasses import replace

import numpy as np

from ..model.parameters import Parameters
from ..model.stages import Relighting


def soften(corrected: Relighting, *, strength: float = Parameters.strength) -> Relighting:
    """Scale the removal, in stops. At 0.5, half of the shadow's depth is left."""
    if strength == 1:
        return corrected
    scale = corrected.scale ** np.float32(strength)
    if corrected.offset is None:
        return replace(corrected, scale=scale)
    # The offset shrinks with the light that is added, which near a scale of 1 is by `strength`.
    lost = 1 - corrected.scale
    share = np.divide(1 - scale, lost, np.full_like(lost, strength), where=np.abs(lost) > 1e-3)
    return replace(corrected, scale=scale, offset=corrected.offset * share)
