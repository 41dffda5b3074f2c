"""Tint the relit area towards amber or towards blue."""

from dataclasses import replace

import numpy as np

from ..model.stages import DenseScale, Relighting

AMBER = np.array([0.16, -0.02, -0.22], np.float32)  # log gains at a warmth of 1; luma stays
NO_WARMTH = "Warmth needs a photo of red, green and blue, so it was left out."


def warm(relighting: Relighting, dense: DenseScale, *, warmth: float) -> Relighting:
    """Tint by the matte, so fully in the umbra and not at all on lit ground."""
    if warmth == 0 or relighting.scale.shape[2] != len(AMBER):
        return relighting
    tint = np.exp(dense.matte[relighting.box][..., None] * (np.float32(-warmth) * AMBER))
    return replace(relighting, scale=relighting.scale * tint)
