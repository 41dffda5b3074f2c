"""Find the bands that are not reflected light, such as temperatures, heights and quality flags.

A shadow does not multiply such a band, so it must not be relit. The test is a heuristic that
compares each band with the others.
"""

from dataclasses import dataclass

import numpy as np

from ..types import Array
from .encoding import FILL_VALUES, MAX_MAGNITUDE

SAMPLE_VALUES = 200_000  # About this many values are read, from all bands together.
MIN_SAMPLE_PIXELS = 2000  # About this many pixels are read, however many bands there are.
DETAIL_DISTANCE = 2  # Fine detail is the difference between pixels this many columns apart.


@dataclass(frozen=True)
class BandRule:
    """The thresholds that tell bands of reflected light from other bands."""

    min_bands: int = 4
    """With fewer bands, there is no majority to compare one with."""
    min_pixels: int = 200
    """A band with fewer valid samples is not judged."""
    level_range: tuple[float, float] = (1 / 300, 30)
    """The allowed magnitude of a band, as a multiple of the typical band's."""
    min_contrast: float = 0.08
    """The least contrast of a band, as a share of the typical band's."""
    min_detail_correlation: float = 0.12
    """Two bands share fine detail if the signs of their differences correlate more than this."""
    max_flag_values: int = 32
    """A band of flags has at most this many distinct values."""
    edge_share: float = 0.02
    """This share of the differences between samples, the largest, count as the scene's edges."""
    min_edge_response: float = 0.45
    """The least log ratio of a band across those edges, as a share of the other bands'."""


BAND_RULE = BandRule()


def _bands_sharing_detail(detail: Array) -> Array:
    """Return the (B,) mask of the main group of bands whose (N, B) fine detail is correlated.

    The mask is empty if no two bands are correlated.
    """
    # With columns of unit length, signs.T @ signs is the matrix of correlations.
    signs = np.sign(np.nan_to_num(detail)).astype(np.float32)
    signs /= np.maximum(np.linalg.norm(signs, axis=0), 1)
    # Independent bands correlate by chance, with a standard deviation of 1 / sqrt(N).
    threshold = max(BAND_RULE.min_detail_correlation, 4 / np.sqrt(len(signs)))
    is_linked = np.abs(signs.T @ signs) > threshold

    # Grow the connected component of the band that has the most links.
    group = is_linked[is_linked.sum(axis=1).argmax()]
    while True:
        grown = is_linked[group].any(axis=0)
        if (grown == group).all():
            break
        group = grown
    return np.asarray(group if group.sum() > 1 else np.zeros_like(group))


def _edge_response(log_values: Array, shows_scene: Array) -> Array:
    """Return each band's log ratio across the strongest edges, as a share of the typical one.

    A shadow's edge is among the strongest, and a band of light has a response near 1 there.
    """
    log_ratios = np.nan_to_num(np.diff(log_values, axis=1)).reshape(-1, log_values.shape[2])
    typical = np.median(log_ratios[:, shows_scene], axis=1)
    is_edge = np.abs(typical) >= max(np.quantile(np.abs(typical), 1 - BAND_RULE.edge_share), 1e-6)
    if not is_edge.any():
        return np.ones(log_values.shape[2])
    return np.asarray(np.median(log_ratios[is_edge] / typical[is_edge, None], axis=0))


def _has_odd_values(samples: list[Array]) -> Array:
    """Return the (B,) mask of the bands whose magnitude or contrast is unlike the others'."""
    low, high = np.transpose([np.percentile(band, (1, 99)) for band in samples])
    level = np.maximum(np.abs(low), np.abs(high))
    contrast = (high - low) / np.maximum(level, 1e-30)
    # Other bands tend to have large values and little contrast. So the lower median of the level,
    # and the higher one of the contrast, belong to a band of light even if half the bands do not.
    relative_level = level / max(np.quantile(level, 0.5, method="lower"), 1e-30)
    typical_contrast = np.quantile(contrast, 0.5, method="higher")
    min_level, max_level = BAND_RULE.level_range
    is_odd = (relative_level < min_level) | (relative_level > max_level)
    return np.asarray(is_odd | (contrast < BAND_RULE.min_contrast * typical_contrast))


def find_non_light_bands(
    pixels: Array, bands: list[int], nodata: float | None, scale: Array, offset: Array
) -> Array:
    """Find the bands that do not behave as reflected light does.

    A band of light has the magnitude, the contrast and the detail of the other bands. So a band
    is not light if its values have another magnitude, or hardly vary about their mean, as with
    temperatures in kelvin and heights above the sea. Nor is it light if it shares no fine detail
    with the others, and either has few values, as flags do, or lacks their common edges.

    Parameters
    ----------
    pixels : (H, W, C) array
        The stored values.
    bands : list of int
        The indices, from 0, of the B bands to judge.
    nodata : float or None
        The value that marks missing data.
    scale, offset : (B,) arrays
        The physical value is ``stored * scale + offset``.

    Returns
    -------
    (B,) bool array
        True for each band that is not light. All are False if there is too little to compare, or
        if fewer than two bands of light would be left.
    """
    height, width = pixels.shape[:2]
    count = len(bands)
    is_other = np.zeros(count, bool)
    sample_pixels = max(SAMPLE_VALUES / count, MIN_SAMPLE_PIXELS)
    stride = max(int(np.sqrt(height * width / sample_pixels)), 1)

    def physical_values(stored: Array) -> Array:
        values = stored[..., bands].astype(np.float64)
        missing = np.isin(values, [*FILL_VALUES, nodata or 0]) | ~(np.abs(values) < MAX_MAGNITUDE)
        # A zero may be a fill value, but also a flag or a height. Unless it is the declared
        # no-data value, it counts as missing only where every band is missing.
        missing &= (values != 0) | (nodata == 0) | missing.all(axis=2, keepdims=True)
        return np.asarray(np.where(missing, np.nan, values) * scale + offset)

    values = physical_values(pixels[::stride, :-DETAIL_DISTANCE:stride])
    neighbours = physical_values(pixels[::stride, DETAIL_DISTANCE::stride])
    samples = [band[np.isfinite(band)] for band in values.reshape(-1, count).T]
    is_judged = np.array([len(band) >= BAND_RULE.min_pixels for band in samples])
    if is_judged.sum() < BAND_RULE.min_bands:
        return is_other
    samples = [band for band, judged in zip(samples, is_judged, strict=True) if judged]
    values = values[..., is_judged]
    neighbours = neighbours[..., is_judged]

    is_odd = _has_odd_values(samples)
    shows_scene = _bands_sharing_detail((neighbours - values).reshape(-1, len(samples)))
    if shows_scene.any():
        distinct = np.array([len(np.unique(band)) for band in samples])
        is_flags = distinct <= min(BAND_RULE.max_flag_values, np.median(distinct[shows_scene]) / 4)
        log_values = np.log(np.where(values > 0, values, np.nan))
        lacks_edges = _edge_response(log_values, shows_scene) < BAND_RULE.min_edge_response
        is_odd |= ~shows_scene & (is_flags | lacks_edges)
    if (~is_odd).sum() > 1:
        is_other[is_judged] = is_odd
    return is_other
