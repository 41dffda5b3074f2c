"""Match the relit area's contrast to the lit ground's (section 3.D, Algorithm 2)."""

import numpy as np
import scipy  # its parts are slow to import, and load on first use

from ..model.parameters import Parameters
from ..model.photo import Photo
from ..model.stages import DenseScale, Detection, Relighting, SparseScale
from ..numerics.compiling import parallel_map
from ..numerics.morphology import dilate, erode
from ..numerics.resampling import sample_bilinear
from ..types import Array
from .relighting import shadowed_pixels

DETAIL_LEVELS = (1, 2, 3)
SIDE_WIDTH = 8  # pixels beside the penumbra from which the statistics come
MAX_CONTRAST_RATIO = 2.0
MIN_DEVIATION = 1e-4
GRID_STRIDE = 3  # the grid is built from every third row and column


def bilateral_filter(image: Array, sigma_space: float, sigma_range: float) -> Array:
    """Filter one (h, w) channel on a bilateral grid (Paris and Durand 2009)."""
    cell_space, cell_range = sigma_space / 2, sigma_range / 2
    rows, columns = (np.arange(side, dtype=np.float32) / cell_space for side in image.shape)
    levels = (image - image.min()) / np.float32(cell_range)
    shape = (int(levels.max()) + 2, int(rows[-1]) + 2, int(columns[-1]) + 2)
    some = np.s_[::GRID_STRIDE, ::GRID_STRIDE]
    cells = np.broadcast_arrays(levels[some], rows[::GRID_STRIDE, None], columns[::GRID_STRIDE])
    index = np.ravel_multi_index(tuple(np.rint(cell).astype(int) for cell in cells), shape).ravel()
    total, count = (
        scipy.ndimage.gaussian_filter(
            np.bincount(index, weights, np.prod(shape)).reshape(shape), 1.9, mode="constant"
        )
        for weights in (image[some].ravel(), np.ones(index.size))
    )
    # With the levels stacked as one tall picture, two linear look-ups slice the grid.
    grid = (total / np.maximum(count, 1e-12)).astype(np.float32).reshape(-1, shape[2])
    floor = np.floor(levels)
    y, x = floor * shape[1] + rows[:, None], np.broadcast_to(columns, image.shape)
    below, above = sample_bilinear(grid, y, x), sample_bilinear(grid, y + shape[1], x)
    return np.asarray(below + (above - below) * (levels - floor))


def _median_absolute_deviation(values: Array) -> float:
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
    """Equalise the detail's median absolute deviation across the edge, at three scales.

    The correction is blended in by the normalised shadow scale (equation 7).
    """
    box, shadow = relit.box, shadowed_pixels(dense.scale)
    umbra = erode(detection.mask & ~sparse.known, 2)
    lit_side = np.flatnonzero(dilate(shadow, SIDE_WIDTH) & ~shadow & photo.valid)
    umbra_side = np.flatnonzero(umbra & ~erode(umbra, SIDE_WIDTH))
    plain = photo.bands.copy()
    plain[box] /= relit.scale
    ceiling = np.float32(min((photo.encoding.white - photo.encoding.black) / photo.level, 4))

    def correct(band: Array) -> tuple[Array, float]:
        running, gain = np.minimum(band, ceiling), 1.0
        for level in DETAIL_LEVELS:
            sigma = max(running.shape) / 2 ** (level + 1)
            detail = running - bilateral_filter(running, sigma, colour_range)
            lit, dark = (
                _median_absolute_deviation(detail.take(lit_side)),
                _median_absolute_deviation(detail.take(umbra_side)),
            )
            if min(lit, dark) > MIN_DEVIATION:
                ratio = min(max(lit / dark, 1 / MAX_CONTRAST_RATIO), MAX_CONTRAST_RATIO)
                running, gain = running + (ratio - 1) * detail * shadow, gain * ratio
        return running[box], gain

    corrected, gains = zip(*parallel_map(correct, np.moveaxis(plain, 2, 0)), strict=True)
    darkest = relit.scale.min(axis=(0, 1))
    share = (1 - relit.scale) / np.maximum(1 - darkest, 1e-6)
    blended = plain[box] + share * (np.dstack(corrected) - plain[box])
    # As a recipe: the contrast gain goes into the scale, and the rest into the offset.
    scale = relit.scale / (1 + share * (np.array(gains, np.float32) - 1))
    return Relighting(box, scale, blended * scale - photo.bands[box])
