"""Make the fusion image: one channel with a strong shadow edge and little texture.

This is the second half of section 3.A of Gong and Cosker (2016), with equations 2 and 3.
"""

import cv2
import numpy as np

from ..model.parameters import Parameters
from ..model.photo import Photo
from ..model.stages import Fusion
from ..model.strokes import Strokes, subsample_evenly
from ..types import Array

CHANNELS = np.array(
    [
        [0.299, 0.587, 0.114, 0.0],
        [0.168736, 0.331264, -0.5, 0.5],
        [0.5, -0.418688, -0.081312, 0.5],
    ]
)
"""The rows give Y, 1 - Cb and Cr of ITU-R BT.601, from red, green, blue and a constant 1."""
WEIGHT_DIVISIONS = 50
"""The weights that are tried are the multiples of one over this number."""
MAX_SAMPLES = 4000
"""The most pixels that are read under each kind of stroke."""


def fusion_energy(weights: Array, lit: Array, shadow: Array) -> Array:
    """Return the energy of equation 3 for each of K sets of weights. Lower is better.

    Parameters
    ----------
    weights : (K, 3) array
        The weights of the three channels.
    lit : (N, 3) array
        The channels under the lit strokes.
    shadow : (M, 3) array
        The channels under the shadow strokes.

    Returns
    -------
    (K,) array
    """

    def fused_std(samples: Array) -> Array:
        # The variance of a weighted sum of channels is w' C w, where C is their covariance.
        variance = np.einsum("ki,ij,kj->k", weights, np.cov(samples.T, bias=True), weights)
        return np.asarray(np.sqrt(np.maximum(variance, 0)) + 1e-6)

    # E = mean(shadow) / mean(lit) + (std(shadow) + std(lit)) / std(both)
    mean_ratio = (weights @ shadow.mean(axis=0)) / np.maximum(weights @ lit.mean(axis=0), 1e-6)
    std_ratio = (fused_std(shadow) + fused_std(lit)) / fused_std(np.vstack([lit, shadow]))
    return np.asarray(mean_ratio + std_ratio)


def _channels_under(photo: Photo, stroke: Array) -> Array:
    """Return the (N, 3) values of `CHANNELS` at a sample of a stroke's pixels."""
    colours = photo.colour.reshape(-1, 3)[subsample_evenly(np.flatnonzero(stroke), MAX_SAMPLES)]
    return np.asarray(colours @ CHANNELS[:, :3].T + CHANNELS[:, 3])


def fuse_channels(
    photo: Photo, strokes: Strokes, *, median_size: int = Parameters.median_size
) -> Fusion:
    """Mix the YCbCr channels into the one image that best separates shadow from light.

    The weights are not negative, and add up to 1 (equation 2). They are chosen so that the two
    strokes differ much, and each varies little (equation 3). A median filter then removes texture.

    The paper mixes Cb itself. Here it is 1 - Cb, because shadows are bluer than lit ground and a
    weight cannot be negative.

    Parameters
    ----------
    photo : Photo
        The photo, from `prepare_photo`.
    strokes : Strokes
        The lit and the shadow strokes, from `prepare_strokes`.
    median_size : int
        The side of the median filter in working pixels, from 1 to 31 (h2 in the paper). An even
        size is raised by one.

    Returns
    -------
    Fusion
        Its ``image`` is (h, w) float32, stretched to the range from 0 to 1. Its three ``weights``
        are those of Y, 1 - Cb and Cr.

    References
    ----------
    Gong and Cosker (2016), arXiv:1608.00762, section 3.A, equations 2 and 3.

    Examples
    --------
    >>> import napari_deshadow as nd
    >>> sample = nd.load_sample("blue_on_concrete")
    >>> photo = nd.prepare_photo(sample.image)
    >>> strokes = nd.prepare_strokes(photo, sample.lit, sample.shadow)
    >>> fused = nd.fuse_channels(photo, strokes).image
    >>> bool(fused[strokes.shadow].mean() < fused[strokes.lit].mean())
    True
    """
    lit = _channels_under(photo, strokes.lit)
    shadow = _channels_under(photo, strokes.shadow)

    # The energy needs only means and covariances, so every set of weights on a grid can be tried.
    # Two cuts, first <= second, split the range from 0 to WEIGHT_DIVISIONS into three parts.
    first_cut, second_cut = np.triu_indices(WEIGHT_DIVISIONS + 1)
    parts = np.column_stack([first_cut, second_cut - first_cut, WEIGHT_DIVISIONS - second_cut])
    candidates = parts / WEIGHT_DIVISIONS
    weights = candidates[np.argmin(fusion_energy(candidates, lit, shadow))]
    fused = cv2.transform(photo.colour, (weights @ CHANNELS)[None])

    # OpenCV's large median filters take only 8 bits. Stretch the contrast first, to lose little.
    low, high = np.percentile(fused[::5, ::5], [0.1, 99.9])
    stretched = np.clip((fused - low) * (255 / max(high - low, 1e-6)) + 0.5, 0, 255)
    median = cv2.medianBlur(stretched.astype(np.uint8), median_size | 1)
    return Fusion(median * np.float32(1 / 255), weights)
