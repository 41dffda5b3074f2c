"""Measure how close a result is to the shadow-free truth.

The error ratio is that of Gong and Cosker (2016), section 4.C. PSNR, SSIM and the error in CIELAB
are added, because most later papers report them.
"""

from typing import Any, Unpack

import numpy as np

from ..core.errors import DeshadowError
from ..core.types import Array
from .comparison import Comparison, ValueOptions

LUMA = np.array([0.299, 0.587, 0.114])  # The weights of red, green and blue in ITU-R BT.601.
SSIM_WINDOW = 11  # The side, in pixels, of scikit-image's Gaussian window of sigma 1.5.


def grey(picture: Array) -> Array:
    """Return the (H, W) luma of an (H, W, 3) picture, or the mean of any other number of bands."""
    return np.asarray(picture @ LUMA if picture.shape[2] == 3 else picture.mean(axis=2))


def _rmse_ratio(result_error: float, photo_error: float) -> float:
    """Return the ratio of two RMSEs, from two sums of squared errors over the same pixels."""
    if photo_error == 0:
        raise DeshadowError(
            "The photo is nowhere darker than its truth, so it has no shadow to score."
        )
    return float(np.sqrt(result_error / photo_error))


def _squared_errors(picture: Array, truth: Array) -> Array:
    """Return each pixel's squared error, summed over its bands, as an (H, W) array."""
    difference = picture - truth
    return np.asarray(np.einsum("ijk,ijk->ij", difference, difference))


def comparison_error_ratio(comparison: Comparison) -> float:
    """Return the `error_ratio` of a comparison that has a truth, a photo and a result."""
    sums = [
        (_squared_errors(result, truth).sum(), _squared_errors(photo, truth).sum())
        for truth, photo, result in comparison.strips()
    ]
    result_error, photo_error = np.sum(sums, axis=0)
    return _rmse_ratio(result_error, photo_error)


def error_ratio(image: Any, result: Any, truth: Any, **values: Unpack[ValueOptions]) -> float:
    """Return ``RMSE(result, truth) / RMSE(image, truth)``, over all pixels and bands.

    Unlike a plain RMSE, it does not favour photos whose shadows are small or faint.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array
        The photo with the shadow.
    result : (H, W) or (H, W, C) array
        The photo after shadow removal. It may have another dtype, with that dtype's usual range.
    truth : (H, W) or (H, W, C) array
        The same view with no shadow.
    **values
        ``alpha``, ``nodata`` and ``value_range`` of the truth, as for `remove_shadow`. Alpha is not
        scored. A value that is missing in the truth, or is masked or no-data in the photo, counts
        as no error.

    Returns
    -------
    float
        0 is perfect, 1 is no better than the photo, and more is worse.

    Raises
    ------
    DeshadowError
        If the shapes differ, the photo equals its truth, or the photo or the result is NaN or
        infinite where the truth is not.

    References
    ----------
    H. Gong and D. Cosker, "Interactive Removal and Ground Truth for Difficult Shadow Scenes",
    JOSA A, 2016, section 4.C. arXiv:1608.00762.

    Examples
    --------
    >>> truth = np.full((20, 20, 3), 200, np.uint8)
    >>> round(error_ratio(truth - 100, truth - 10, truth), 3)
    0.1
    """
    return comparison_error_ratio(Comparison(truth, image, result, **values))


def pixel_errors(result: Array, truth: Array) -> Array:
    """Return the (H, W) float32 RMSE over the bands of two (H, W, B) pictures in the same units."""
    return np.asarray(np.sqrt(_squared_errors(result, truth) / truth.shape[2]), np.float32)


def error_map(result: Any, truth: Any, **values: Unpack[ValueOptions]) -> Array:
    """Return each pixel's RMSE over its bands, as an (H, W) float32 share of white.

    The arguments are those of `error_ratio`.
    """
    comparison = Comparison(truth, result=result, **values)
    (errors,) = comparison.gather(lambda truth, result: [pixel_errors(result, truth)])
    return errors


def as_rgb(picture: Array) -> Array:
    """Return the first three bands as float32 from 0 to 1. Of fewer, the last is repeated."""
    return picture[..., np.minimum([0, 1, 2], picture.shape[2] - 1)].clip(0, 1).astype(np.float32)


def mask_iou(detected: Array, true: Array) -> float:
    """Return the intersection over union of two boolean masks. It is 1 if both are empty."""
    union = np.count_nonzero(detected | true)
    return float(np.count_nonzero(detected & true) / union) if union else 1.0


def _ssim(comparison: Comparison) -> float:
    """Return the mean SSIM of a comparison's result, or NaN if the window does not fit."""
    from skimage.metrics import structural_similarity

    if min(comparison.shape) < SSIM_WINDOW:
        return np.nan
    # These options give the SSIM of Wang et al. (2004).
    options: dict[str, Any] = {"gaussian_weights": True, "use_sample_covariance": False}
    means = []
    row_counts = []
    # scikit-image leaves out a border of half the window, so the strips overlap to make up for it.
    for truth, _, result in comparison.strips(margin=SSIM_WINDOW // 2):
        means.append(structural_similarity(result, truth, data_range=1, channel_axis=2, **options))
        row_counts.append(len(truth) - SSIM_WINDOW + 1)
    return float(np.average(means, weights=row_counts))


def comparison_measures(comparison: Comparison) -> dict[str, float]:
    """Return the measures of `score` for a comparison that has a truth, a photo and a result."""
    from skimage.color import rgb2lab

    # Sums of squared errors, over all pixels and over the shadow, and a sum of absolute errors.
    result_error = photo_error = result_shadow_error = photo_shadow_error = lab_error = 0.0
    for truth, photo, result in comparison.strips():
        shadow = grey(photo) < grey(truth)
        result_errors = _squared_errors(result, truth)
        photo_errors = _squared_errors(photo, truth)
        result_error += result_errors.sum()
        photo_error += photo_errors.sum()
        result_shadow_error += result_errors[shadow].sum()
        photo_shadow_error += photo_errors[shadow].sum()
        lab_error += np.abs(rgb2lab(as_rgb(result)) - rgb2lab(as_rgb(truth))).sum(dtype=np.float64)

    pixel_count = comparison.shape[0] * comparison.shape[1]
    # White is 1, so PSNR = -10 log10(mean squared error).
    mean_squared_error = result_error / pixel_count / comparison.bands
    return {
        "error_ratio": _rmse_ratio(result_error, photo_error),
        "shadow_error_ratio": _rmse_ratio(result_shadow_error, photo_shadow_error),
        "psnr": float(-10 * np.log10(mean_squared_error)) if result_error else np.inf,
        "ssim": _ssim(comparison),
        "lab_mae": float(lab_error / pixel_count),
    }


def score(image: Any, result: Any, truth: Any, **values: Unpack[ValueOptions]) -> dict[str, float]:
    """Measure one result against its truth, in five ways.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array
        The photo with the shadow.
    result : (H, W) or (H, W, C) array
        The photo after shadow removal. It may have another dtype, with that dtype's usual range.
    truth : (H, W) or (H, W, C) array
        The same view with no shadow.
    **values
        ``alpha``, ``nodata`` and ``value_range`` of the truth, as for `remove_shadow`. Alpha is not
        scored. A value that is missing in the truth, or is masked or no-data in the photo, counts
        as no error. PSNR, SSIM and CIELAB take the value range for black to white.

    Returns
    -------
    dict
        The measures, by name:

        - ``error_ratio``: ``RMSE(result, truth) / RMSE(image, truth)``. 0 is perfect, and 1 is no
          better than the photo.
        - ``shadow_error_ratio``: the same over the shadow's pixels. The paper does not define
          them; here they are those where the photo's grey value is below the truth's.
        - ``psnr``: the peak signal-to-noise ratio of the whole photo, in dB. It is infinite for a
          perfect result.
        - ``ssim``: the mean structural similarity of the whole photo, with a Gaussian window of
          sigma 1.5. It is NaN if a side has under 11 pixels.
        - ``lab_mae``: the mean of ``|dL| + |da| + |db|`` in CIELAB, which many papers call RMSE.
          The first three bands are taken as sRGB.

    Raises
    ------
    DeshadowError
        If the shapes differ, the photo is nowhere darker than its truth, or the photo or the result
        is NaN or infinite where the truth is not.

    References
    ----------
    H. Gong and D. Cosker, "Interactive Removal and Ground Truth for Difficult Shadow Scenes",
    JOSA A, 2016, section 4.C. arXiv:1608.00762.

    Z. Wang, A. C. Bovik, H. R. Sheikh and E. P. Simoncelli, "Image quality assessment: from error
    visibility to structural similarity", IEEE Transactions on Image Processing 13(4), 2004.

    Examples
    --------
    A quarter of the photo is 100 too dark, and the whole result is 10 too dark:

    >>> truth = np.full((20, 20, 3), 200, np.uint8)
    >>> image = truth.copy()
    >>> image[:5] = 100
    >>> measures = score(image, truth - 10, truth)
    >>> round(measures["error_ratio"], 3), round(measures["shadow_error_ratio"], 3)
    (0.2, 0.1)
    """
    return comparison_measures(Comparison(truth, image, result, **values))
