"""The fusion image: one channel in which the shadow's edge stands out (section 3.A)."""

import cv2
import numpy as np

from ..model.parameters import Parameters
from ..model.photo import Photo
from ..model.stages import Fusion
from ..model.strokes import Strokes, evenly
from ..types import Array

# Y, 1 - Cb and Cr of ITU-R BT.601, with the constant last. Cb is turned over because shadows
# are bluer and the weights may not be negative.
CHANNELS = np.array(
    [[0.299, 0.587, 0.114, 0.0], [0.168736, 0.331264, -0.5, 0.5], [0.5, -0.418688, -0.081312, 0.5]]
)
WEIGHT_DIVISIONS = 50
MAX_SAMPLES = 4000  # pixels of each stroke


def fusion_energy(weights: Array, lit: Array, shadow: Array) -> Array:
    """Equation 3 for (K, 3) weights, from the (N, 3) channel values under the two strokes."""

    def spread(samples: Array) -> Array:
        variance = np.einsum("ki,ij,kj->k", weights, np.cov(samples.T, bias=True), weights)
        return np.asarray(np.sqrt(np.maximum(variance, 0)) + 1e-6)

    contrast = (weights @ shadow.mean(axis=0)) / np.maximum(weights @ lit.mean(axis=0), 1e-6)
    return np.asarray(contrast + (spread(shadow) + spread(lit)) / spread(np.vstack([lit, shadow])))


def fuse_channels(
    photo: Photo, strokes: Strokes, *, median_size: int = Parameters.median_size
) -> Fusion:
    """Mix the YCbCr channels to part the two strokes best, then median-filter the mix."""
    colours = photo.colour.reshape(-1, 3)
    lit, shadow = (
        colours[evenly(np.flatnonzero(marks), MAX_SAMPLES)] @ CHANNELS[:, :3].T + CHANNELS[:, 3]
        for marks in (strokes.lit, strokes.shadow)
    )
    # The energy needs only means and covariances, so the whole simplex can be searched.
    first, last = np.triu_indices(WEIGHT_DIVISIONS + 1)
    candidates = np.column_stack([first, last - first, WEIGHT_DIVISIONS - last]) / WEIGHT_DIVISIONS
    weights = candidates[np.argmin(fusion_energy(candidates, lit, shadow))]

    fused = cv2.transform(photo.colour, (weights @ CHANNELS)[None])
    # OpenCV's constant-time median takes bytes: stretch first, to lose little.
    low, high = np.percentile(fused[::5, ::5], [0.1, 99.9])
    stretched = np.clip((fused - low) * (255 / max(high - low, 1e-6)) + 0.5, 0, 255)
    median = cv2.medianBlur(stretched.astype(np.uint8), median_size | 1)
    return Fusion(median * np.float32(1 / 255), weights)
