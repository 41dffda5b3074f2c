"""Match the contrast of the relit area to that of the lit ground.

A camera's tone curve and compression are not linear, so dividing by the scale can leave the wrong
contrast. This is section 3.D of Gong and Cosker (2016), with Algorithm 2 and equation 7.
"""

import numpy as np
import scipy  # Its subpackages are slow to import. This way, they load on first use.

from ..model.parameters import Parameters
from ..model.photo import Photo
from ..model.stages import DenseScale, Detection, Relighting, SparseScale
from ..numerics.compiling import parallel_map
from ..numerics.morphology import dilate, erode
from ..numerics.resampling import sample_bilinear
from ..types import Array
from .relighting import shadowed_pixels

DETAIL_LEVELS = (1, 2, 3)
"""The values of s in Algorithm 2. The spatial sigma is the longer side over ``2 ** (s + 1)``."""
SIDE_WIDTH = 8
"""The width of the strips on both sides of the penumbra that are compared, in working pixels."""
MAX_CONTRAST_RATIO = 2.0
"""The most that one level may raise or lower the contrast, as a factor."""
MIN_DEVIATION = 1e-4
"""A level is skipped if a side has less detail than this, as a share of the bright level."""
MAX_INTENSITY = 4
"""Relit values are clipped at white, or at this many times the bright level if that is lower."""
GRID_STRIDE = 3
"""The bilateral grid is built from one of this many rows and columns."""
GRID_SIGMA = 1.9
"""The blur of the bilateral grid, in cells. It is under 2 because binning and slicing blur too."""


def bilateral_filter(image: Array, sigma_space: float, sigma_range: float) -> Array:
    """Approximate a bilateral filter on a coarse grid of position and intensity.

    Parameters
    ----------
    image : (h, w) float32 array
        One band.
    sigma_space : float
        The standard deviation in position, in pixels. It should be well above `GRID_STRIDE`.
    sigma_range : float
        The standard deviation in intensity, in the units of the image.

    Returns
    -------
    (h, w) float array
        The filtered band.

    References
    ----------
    S. Paris and F. Durand, "A Fast Approximation of the Bilateral Filter Using a Signal Processing
    Approach", International Journal of Computer Vision 81, 2009.
    """
    # These are the pixels' coordinates in the grid, whose cells are half a sigma wide.
    rows = np.arange(image.shape[0], dtype=np.float32) / (sigma_space / 2)
    columns = np.arange(image.shape[1], dtype=np.float32) / (sigma_space / 2)
    levels = (image - image.min()) / np.float32(sigma_range / 2)
    shape = (int(levels.max()) + 2, int(rows[-1]) + 2, int(columns[-1]) + 2)

    # Add a subset of the pixels to their nearest cells, blur, and divide the sums by the counts.
    subset = np.s_[::GRID_STRIDE, ::GRID_STRIDE]
    coordinates = np.broadcast_arrays(
        levels[subset], rows[::GRID_STRIDE, None], columns[::GRID_STRIDE]
    )
    cells = tuple(np.rint(coordinate).astype(int) for coordinate in coordinates)
    cell_index = np.ravel_multi_index(cells, shape).ravel()

    def blurred_sums(values: Array) -> Array:
        sums = np.bincount(cell_index, values, np.prod(shape)).reshape(shape)
        return np.asarray(scipy.ndimage.gaussian_filter(sums, GRID_SIGMA, mode="constant"))

    total = blurred_sums(image[subset].ravel())
    count = blurred_sums(np.ones(cell_index.size))
    grid = (total / np.maximum(count, 1e-12)).astype(np.float32)

    # Read the grid trilinearly. With its levels stacked as one tall image, that takes two bilinear
    # look-ups: one in the level below each pixel's intensity, and one in the level above.
    stacked = grid.reshape(-1, shape[2])
    lower_level = np.floor(levels)
    y = lower_level * shape[1] + rows[:, None]
    x = np.broadcast_to(columns, image.shape)
    below = sample_bilinear(stacked, y, x)
    above = sample_bilinear(stacked, y + shape[1], x)
    return np.asarray(below + (above - below) * (levels - lower_level))


def _median_absolute_deviation(values: Array) -> float:
    """Return the median absolute deviation from the median, or 0 if there are no values."""
    return float(np.median(np.abs(values - np.median(values)))) if values.size else 0.0


def correct_colour(
    photo: Photo,
    detection: Detection,
    sparse: SparseScale,
    dense: DenseScale,
    relit: Relighting,
    *,
    colour_range: float = Parameters.colour_range,
) -> Relighting:
    """Correct a relighting, so that the relit area has the contrast of the lit ground.

    A bilateral filter splits each band into a smooth layer and detail, at three sizes from coarse
    to fine. In the shadow, the detail is multiplied so that its median absolute deviation is the
    same on both sides of the penumbra (Algorithm 2). The correction is blended in by the depth of
    the shadow (equation 7).

    Unlike in Algorithm 2, each size takes its detail from the result of the size before. Otherwise
    it would undo that result. Each factor is also held between 0.5 and 2.

    Parameters
    ----------
    photo : Photo
        The photo, from `prepare_photo`.
    detection : Detection
        The shadow's mask, such as from `detect_shadow`.
    sparse : SparseScale
        The result of `estimate_sparse_scale`. Its lines show where the penumbra is.
    dense : DenseScale
        The scale from `densify_scale`.
    relit : Relighting
        The relighting to correct, from `relight`.
    colour_range : float
        The range sigma of the bilateral filter, from 0.02 to 1, as a share of the photo's bright
        level (h6 in the paper). Smaller differences count as detail.

    Returns
    -------
    Relighting
        The corrected relighting, with a new ``scale`` and an ``offset``. Pass it to `render`.

    References
    ----------
    Gong and Cosker (2016), arXiv:1608.00762, section 3.D, Algorithm 2 and equation 7.
    """
    box = relit.box
    shadow = shadowed_pixels(dense.scale)
    umbra = erode(detection.mask & ~sparse.known, 2)
    lit_side = np.flatnonzero(dilate(shadow, SIDE_WIDTH) & ~shadow & photo.valid)
    umbra_side = np.flatnonzero(umbra & ~erode(umbra, SIDE_WIDTH))
    uncorrected = photo.bands.copy()
    uncorrected[box] /= relit.scale
    white = (photo.encoding.white - photo.encoding.black) / photo.level
    ceiling = np.float32(min(white, MAX_INTENSITY))

    def correct_band(band: Array) -> tuple[Array, float]:
        """Run Algorithm 2. Return the result in the box, and the product of the factors."""
        result = np.minimum(band, ceiling)
        contrast_gain = 1.0
        for level in DETAIL_LEVELS:
            sigma = max(result.shape) / 2 ** (level + 1)
            detail = result - bilateral_filter(result, sigma, colour_range)
            lit_deviation = _median_absolute_deviation(detail.take(lit_side))
            umbra_deviation = _median_absolute_deviation(detail.take(umbra_side))
            if min(lit_deviation, umbra_deviation) > MIN_DEVIATION:
                ratio = lit_deviation / umbra_deviation
                ratio = min(max(ratio, 1 / MAX_CONTRAST_RATIO), MAX_CONTRAST_RATIO)
                result = result + (ratio - 1) * detail * shadow
                contrast_gain *= ratio
        return result[box], contrast_gain

    results = parallel_map(correct_band, np.moveaxis(uncorrected, 2, 0))
    corrected = np.dstack([band for band, _ in results])
    contrast_gains = np.array([gain for _, gain in results], np.float32)

    # Equation 7: alpha is one minus the normalised scale. It is 0 in light and 1 at the darkest.
    darkest = relit.scale.min(axis=(0, 1))
    alpha = (1 - relit.scale) / np.maximum(1 - darkest, 1e-6)
    blended = uncorrected[box] + alpha * (corrected - uncorrected[box])

    # Write the result as (bands + offset) / scale. The contrast gain goes into the scale, so that
    # it also acts on full-size detail that the working copy does not show.
    scale = relit.scale / (1 + alpha * (contrast_gains - 1))
    return Relighting(box, scale, blended * scale - photo.bands[box])
