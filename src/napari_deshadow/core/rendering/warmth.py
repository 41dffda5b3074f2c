"""Tint the relit area towards amber or towards blue."""

from dataclasses import replace

import numpy as np

from ..model.stages import DenseScale, Relighting

AMBER_LOG_GAINS = np.array([0.16, -0.02, -0.22], np.float32)
"""The log gains of red, green and blue at a warmth of 1. They leave the luma nearly unchanged."""
NO_WARMTH_NOTE = "Warmth needs a photo of red, green and blue, so it was left out."


def apply_warmth(relighting: Relighting, dense: DenseScale, *, warmth: float) -> Relighting:
    """Add a tint to a relighting, in full in the umbra and not at all on lit ground.

    Parameters
    ----------
    relighting : Relighting
        The relighting to tint.
    dense : DenseScale
        The scale that it was made from. Its ``matte`` weights the tint.
    warmth : float
        From -1 (blue) to 1 (amber).

    Returns
    -------
    Relighting
        The tinted relighting. It is the input itself if the warmth is 0, or if the photo does not
        have exactly three relit bands.
    """
    if warmth == 0 or relighting.scale.shape[2] != len(AMBER_LOG_GAINS):
        return relighting
    # The scale is the inverse of the gain, so the sign is reversed.
    tint = np.exp(dense.matte[relighting.box][..., None] * (np.float32(-warmth) * AMBER_LOG_GAINS))
    return replace(relighting, scale=relighting.scale * tint)
