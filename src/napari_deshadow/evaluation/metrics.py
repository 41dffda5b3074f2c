"""How close a result is to the shadow-free truth."""

from typing import Any, Unpack

import numpy as np

from ..core.errors import DeshadowError
from ..core.types import Array
from .comparison import Comparison, ValueOptions

LUMA = np.array([0.299, 0.587, 0.114])
SSIM_WINDOW = 11  # pixels; Gaussian with sigma 1.5, as in Wang et al. (2004)


def grey(picture: Array) -> Array:
    """The (H, W) luma of an (H, W, B) picture; the plain mean unless it has three bands."""
    return np.asarray(picture @ LUMA if picture.shape[2] == 3 else picture.mean(axis=2))


def _ratio(after: float, before: float) -> float:
    if before == 0:
        raise DeshadowError(
            "The photo is nowhere darker than its truth, so it has no shadow to score."
        )
    return float(np.sqrt(after / before))


def _squared(picture: Array, truth: Array) -> Array:
    """(H, W): each pixel's squared error, summed over its bands."""
    difference = picture - truth
    return np.asarray(np.einsum("ijk,ijk->ij", difference, difference))


def comparison_error_ratio(pictures: Comparison) -> float:
    """The error ratio of a comparison's result."""
    sums = [
        (_squared(result, truth).sum(), _squared(image, truth).sum())
        for truth, image, result in pictures.strips()
    ]
    return _ratio(*np.sum(sums, axis=0))


def error_ratio(image: Any, result: Any, truth: Any, **values: Unpack[ValueOptions]) -> float:
    """RMSE(result, truth) / RMSE(image, truth): 0 is perfect, and 1 is no better than the input."""
    return comparison_error_ratio(Comparison(truth, image, result, **values))


def pixel_errors(result: Array, truth: Array) -> Array:
    """(H, W) float32: each pixel's root-mean-square error, from pictures on one scale."""
    return np.asarray(np.sqrt(_squared(result, truth) / truth.shape[2]), np.float32)


def error_map(result: Any, truth: Any, **values: Unpack[ValueOptions]) -> Array:
    """(H, W) float32: each pixel's root-mean-square error, as a share of white."""
    pictures = Comparison(truth, result=result, **values)
    return pictures.gather(lambda truth, result: [pixel_errors(result, truth)])[0]


def as_rgb(picture: Array) -> Array:
    """(H, W, 3) float32 from 0 to 1: the first three bands, with the last repeated if need be."""
    return picture[..., np.minimum([0, 1, 2], picture.shape[2] - 1)].clip(0, 1).astype(np.float32)


def mask_iou(found: Array, true: Array) -> float:
    """Intersection over union of two boolean masks."""
    union = np.count_nonzero(found | true)
    return float(np.count_nonzero(found & true) / union) if union else 1.0


def _ssim(pictures: Comparison) -> float:
    from skimage.metrics import structural_similarity

    if min(pictures.shape) < SSIM_WINDOW:
        return np.nan
    options: dict[str, Any] = {"gaussian_weights": True, "use_sample_covariance": False}
    means, rows = [], []
    for truth, _, result in pictures.strips(SSIM_WINDOW // 2):  # the margin that it leaves out
        means.append(structural_similarity(result, truth, data_range=1, channel_axis=2, **options))
        rows.append(len(truth) - SSIM_WINDOW + 1)
    return float(np.average(means, weights=rows))


def comparison_measures(pictures: Comparison) -> dict[str, float]:
    """Every measure of a comparison's result; see `score`."""
    from skimage.color import rgb2lab

    sums = np.zeros(5)
    for truth, image, result in pictures.strips():
        shadow, errors = (
            grey(image) < grey(truth),
            (_squared(result, truth), _squared(image, truth)),
        )
        lab = np.abs(rgb2lab(as_rgb(result)) - rgb2lab(as_rgb(truth))).sum(dtype=np.float64)
        sums += [*(e.sum() for e in errors), *(e[shadow].sum() for e in errors), lab]
    after, before, after_in_shadow, before_in_shadow, lab = sums
    pixels = pictures.shape[0] * pictures.shape[1]
    return {
        "error_ratio": _ratio(after, before),
        "shadow_error_ratio": _ratio(after_in_shadow, before_in_shadow),
        "psnr": float(-10 * np.log10(after / pixels / pictures.bands)) if after else np.inf,
        "ssim": _ssim(pictures),
        "lab_mae": float(lab / pixels),
    }


def score(image: Any, result: Any, truth: Any, **values: Unpack[ValueOptions]) -> dict[str, float]:
    """Every measure of one result.

    Parameters
    ----------
    alpha, nodata, value_range : optional
        What the truth's values mean, as for `remove_shadow`.

    Returns
    -------
    dict
        ``error_ratio``; ``shadow_error_ratio``, over pixels whose grey value is below the
        truth's; ``psnr`` in dB; ``ssim``; and ``lab_mae``, the mean of |dL| + |da| + |db|.
    """
    return comparison_measures(Comparison(truth, image, result, **values))
