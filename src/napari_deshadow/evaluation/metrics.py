"""How close a result is to the shadow-free truth."""

from typing import Any

import numpy as np

from ..core.errors import DeshadowError
from ..core.inputs.encoding import infer_encoding
from ..core.types import Array

LUMA = np.array([0.299, 0.587, 0.114])
SSIM_WINDOW = 11  # pixels; Gaussian with sigma 1.5, as in Wang et al. (2004)


def comparable(truth: Any, **others: Any) -> list[Array]:
    """The truth, then the other pictures, as (H, W, B) floats from 0 to 1, without alpha.

    Pictures of the truth's dtype share its range. Its missing pixels are 0 in all of them.
    """
    truth = np.atleast_3d(np.asarray(truth))
    reference = infer_encoding(truth)
    bands = truth.shape[2] - reference.alpha
    usable = reference.usable(truth[..., :bands])
    scaled = []
    for name, picture in {"truth": truth, **others}.items():
        picture = np.atleast_3d(np.asarray(picture))
        with_alpha = bands in (1, 3) and picture.shape[2] == bands + 1
        if picture.shape[:2] != truth.shape[:2] or (picture.shape[2] != bands and not with_alpha):
            raise DeshadowError(
                f"The {name} has shape {picture.shape}, and the truth {truth.shape}."
            )
        if not np.isfinite(picture[..., :bands][usable]).all():
            raise DeshadowError(f"The {name} has NaN or infinite pixels where the truth has none.")
        encoding = reference if picture.dtype == truth.dtype else infer_encoding(picture)
        white = encoding.white
        if white > 2**32:  # physical units have no ceiling
            white = float(truth[..., :bands][usable].max())
        unit = (picture[..., :bands].astype(np.float64) - encoding.black) / (white - encoding.black)
        scaled.append(unit if usable.all() else np.where(usable, unit, 0))
    return scaled


def grey(picture: Array) -> Array:
    """The (H, W) luma of an (H, W, B) picture; the plain mean unless it has three bands."""
    return np.asarray(picture @ LUMA if picture.shape[2] == 3 else picture.mean(axis=2))


def _ratio(image: Array, result: Array, truth: Array) -> float:
    before = np.sum((image - truth) ** 2)
    if before == 0:
        raise DeshadowError(
            "The photo is nowhere darker than its truth, so it has no shadow to score."
        )
    return float(np.sqrt(np.sum((result - truth) ** 2) / before))


def error_ratio(image: Any, result: Any, truth: Any) -> float:
    """RMSE(result, truth) / RMSE(image, truth): 0 is perfect, and 1 is no better than the input."""
    truth, image, result = comparable(truth, photo=image, result=result)
    return _ratio(image, result, truth)


def error_map(result: Any, truth: Any) -> Array:
    """(H, W) float32: each pixel's root-mean-square error, as a share of white."""
    truth, result = comparable(truth, result=result)
    return np.asarray(np.sqrt(np.mean((result - truth) ** 2, axis=2)), np.float32)


def mask_iou(found: Array, true: Array) -> float:
    """Intersection over union of two boolean masks."""
    union = np.count_nonzero(found | true)
    return float(np.count_nonzero(found & true) / union) if union else 1.0


def score(image: Any, result: Any, truth: Any) -> dict[str, float]:
    """Every measure of one result.

    Returns
    -------
    dict
        ``error_ratio``; ``shadow_error_ratio``, over pixels whose grey value is below the
        truth's; ``psnr`` in dB; ``ssim``; and ``lab_mae``, the mean of |dL| + |da| + |db|.
    """
    from skimage.color import rgb2lab
    from skimage.metrics import structural_similarity

    truth, image, result = comparable(truth, photo=image, result=result)
    shadow, squared = grey(image) < grey(truth), np.mean((result - truth) ** 2)
    rgb = np.minimum([0, 1, 2], truth.shape[2] - 1)
    labs = [rgb2lab(picture[..., rgb].clip(0, 1).astype(np.float32)) for picture in (result, truth)]
    ssim = np.nan
    if min(truth.shape[:2]) >= SSIM_WINDOW:
        options: dict[str, Any] = {"gaussian_weights": True, "use_sample_covariance": False}
        ssim = structural_similarity(result, truth, data_range=1, channel_axis=2, **options)
    return {
        "error_ratio": _ratio(image, result, truth),
        "shadow_error_ratio": _ratio(image[shadow], result[shadow], truth[shadow]),
        "psnr": float(-10 * np.log10(squared)) if squared else np.inf,
        "ssim": float(ssim),
        "lab_mae": float(np.abs(labs[0] - labs[1]).sum(axis=2).mean(dtype=np.float64)),
    }
