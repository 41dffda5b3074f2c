"""What the networks are trained to lower. Each function returns one value for each example."""

import torch
from torch import Tensor
from torch.nn import functional

from napari_deshadow.core.refined.illumination.penumbra import FLOOR

from .networks.detector import STROKE_PLANES
from .networks.edge_ratios import guessed_edge_ratio, to_bands
from .networks.lighting import Gains

UNION_PADDING = (
    1200  # This many pixels are added to a union, so that a tiny shadow does not dominate.
)
MIN_GRAIN = 0.004  # of the bright level
MIN_PHOTO_ERROR = 0.025  # A shadow is taken to change the photo by at least this root mean square.
MAX_EXCESS = 0.4  # A log gain that is too high by more than this starts to erase an object.
LOSS_OFFSET = (
    0.12  # Beyond this loss only its logarithm counts, so that hopeless scenes do not dominate.
)


def _mean(field: Tensor) -> Tensor:
    return field.mean((1, 2, 3))


def detection_loss(prediction: Tensor, inputs: Tensor, mask: Tensor, matte: Tensor) -> Tensor:
    """Return the cross-entropy, weighted beside strokes, plus soft IoU and the matte's error."""
    logits, predicted_matte = prediction.split(1, 1)
    weight = 1 + 2 * sum(inputs[:, plane : plane + 1] for plane in STROKE_PLANES)
    entropy = functional.binary_cross_entropy_with_logits(logits, mask, weight, reduction="none")
    probability = logits.sigmoid()
    union = torch.maximum(probability, mask).sum((1, 2, 3)) + UNION_PADDING
    iou_loss = (probability - mask).abs().sum((1, 2, 3)) / union
    error = functional.smooth_l1_loss(predicted_matte, matte, reduction="none", beta=0.05)
    detail = sum(
        ((predicted_matte - matte) - (predicted_matte - matte).roll(2, axis)).abs()
        for axis in (2, 3)
    )
    return _mean(2 * entropy + 3 * error + 2 * detail) + iou_loss


def true_gain(photo: Tensor, truth: Tensor) -> Tensor:
    """Return the log gain that turns a photo into its truth."""
    return ((truth + FLOOR) / (photo + FLOOR)).log()


def _edge_ratio_error(edge_ratio: Tensor, matte: Tensor, gain: Tensor) -> Tensor:
    """Return how far a step times the cells' matte is from their gain. Tints count threefold."""
    error = to_bands(edge_ratio) * matte - gain
    grey = error.mean(1, keepdim=True)
    return grey.abs() + 3 * (error - grey).abs().mean(1, keepdim=True)


def guess_loss(context: Tensor, matte: Tensor, gain: Tensor) -> Tensor:
    """Return the mean error of the detector's guess at the step, within the true shadow."""
    matte, gain = functional.avg_pool2d(matte, 8), functional.avg_pool2d(gain, 8)
    return _mean(_edge_ratio_error(guessed_edge_ratio(context), matte, gain)) / (
        _mean(matte) + 0.02
    )


def weighing_loss(gains: Gains, matte: Tensor, gain: Tensor) -> Tensor:
    """Return the error of the measured steps, averaged with the weights that they were given."""
    matte, gain = (
        functional.avg_pool2d(functional.avg_pool2d(field, 8), 3, 1, 1) for field in (matte, gain)
    )
    true_ratio = gain / (matte + 1e-3)
    errors = [
        _edge_ratio_error(edge_ratio, torch.ones_like(matte), true_ratio)
        for edge_ratio in gains.measurements.edge_ratios
    ]
    weights = torch.cat(gains.weights, 1)
    error = _mean(weights * torch.cat(errors, 1).clamp(max=1)) / (_mean(weights) + 1e-10)
    # The mean does not depend on the weights' scale, so that is tied to the amount of evidence.
    evidence = _mean(torch.cat(gains.measurements.supports, 1))
    return error + 0.01 * ((_mean(weights) + 1e-9) / (0.3 * evidence + 1e-9)).log().square()


def _grain(picture: Tensor) -> Tensor:
    return picture - functional.interpolate(functional.avg_pool2d(picture, 4), scale_factor=4.0)


def relighting_loss(gain: Tensor, photo: Tensor, truth: Tensor) -> Tensor:
    """Return the error ratio of the relit photo, plus the errors that show more than it says.

    Those are the plain error, which keeps lit ground still; the errors in tint and in detail; the
    error in log colour, which counts dark ground too; gain that erases dark objects; and the part
    that follows the ground's own grain. Without the last, the safest answer is to blur.
    """
    photo_error = (_mean((truth - photo).square()) + MIN_PHOTO_ERROR**2).sqrt()[:, None, None, None]
    error = ((photo + FLOOR) * gain.clamp(max=3).exp() - FLOOR - truth) / photo_error
    grey, grain = error.mean(1, keepdim=True), _grain(truth.mean(1, keepdim=True))
    detail = sum(
        _mean(level.diff(dim=axis).abs())
        for level in (grey, functional.avg_pool2d(grey, 4))
        for axis in (2, 3)
    )
    covariance, variance = (functional.avg_pool2d(grain * other, 16) for other in (grey, grain))
    faded = _mean((covariance / (variance + MIN_GRAIN**2).sqrt()).abs())
    plain = _mean(error.abs()) + 2 * _mean((error - grey).abs())
    ratio = (_mean(error.square()) + 1e-5).sqrt()

    target_gain = true_gain(photo, truth)
    broad = functional.avg_pool2d(gain - target_gain, 4)
    tints = broad - broad.mean(1, keepdim=True)
    gap = (_mean(broad.abs()) + 1.5 * _mean(tints.abs())) / (_mean(target_gain.abs()) + 0.02)
    # A black tyre that is made as bright as the road has few pixels, but its loss is plain to see.
    too_bright = ((gain - target_gain).mean(1, keepdim=True) - MAX_EXCESS).relu()
    erased = _mean(too_bright) / (_mean(target_gain.abs()) + 0.02)
    visible = 0.7 * plain + 0.6 * detail + 3.5 * faded + 0.5 * gap + 1.5 * erased
    return (ratio + visible + LOSS_OFFSET).log()
