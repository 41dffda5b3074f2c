"""The training losses. Each takes (N, C, h, w) tensors, and returns one value for each case.

Colours are shares of the photo's bright level. Gains are natural logarithms.
"""

import torch
from torch import Tensor
from torch.nn import functional

from napari_deshadow.core.refined.illumination.penumbra import FLOOR

from .networks.detector import STROKE_PLANES
from .networks.edge_ratios import guessed_edge_ratio, to_bands
from .networks.lighting import Gains

# This many pixels are added to the union in the IoU, so that a tiny shadow does not dominate.
UNION_PADDING = 1200
# Grain that is fainter than this share of the bright level counts as smooth ground.
MIN_GRAIN = 0.004
# A shadow is taken to change the photo by at least this root mean square.
MIN_PHOTO_ERROR = 0.025
# The relighting loss is log(error + LOSS_OFFSET). It is about linear in smaller errors and
# logarithmic in larger ones, so that hopeless scenes do not dominate.
LOSS_OFFSET = 0.12


def _mean(field: Tensor) -> Tensor:
    """Return the (N,) mean of each case."""
    return field.mean((1, 2, 3))


def detection_loss(prediction: Tensor, inputs: Tensor, mask: Tensor, matte: Tensor) -> Tensor:
    """Return the error of the decoder's mask and matte.

    The mask is scored by cross-entropy and by a soft intersection over union (IoU). The matte is
    scored by its error, and by the gradient of that error.

    Parameters
    ----------
    prediction : (N, 2, h, w) Tensor
        The logits of shadow, and the matte.
    inputs : (N, DECODER_PLANES, h, w) Tensor
        The decoder's input, which says where the strokes are.
    mask : (N, 1, h, w) Tensor
        The target probability of shadow.
    matte : (N, 1, h, w) Tensor
        The target matte.

    Returns
    -------
    (N,) Tensor
    """
    logits, predicted_matte = prediction.split(1, 1)
    # Pixels near a stroke count more, so that the network learns to obey strokes.
    weight = 1 + 2 * sum(inputs[:, plane : plane + 1] for plane in STROKE_PLANES)
    entropy = functional.binary_cross_entropy_with_logits(logits, mask, weight, reduction="none")
    probability = logits.sigmoid()
    # 1 - IoU = sum |p - m| / sum max(p, m), for the probability p and the mask m.
    union = torch.maximum(probability, mask).sum((1, 2, 3)) + UNION_PADDING
    iou_loss = (probability - mask).abs().sum((1, 2, 3)) / union
    error = functional.smooth_l1_loss(predicted_matte, matte, reduction="none", beta=0.05)
    detail = sum(
        ((predicted_matte - matte) - (predicted_matte - matte).roll(2, axis)).abs()
        for axis in (2, 3)
    )
    # The detail term compares the errors of pixels that are two apart, which keeps edges sharp.
    return _mean(2 * entropy + 3 * error + 2 * detail) + iou_loss


def true_gain(photo: Tensor, truth: Tensor) -> Tensor:
    """Return the log gain that turns a photo into its truth."""
    return ((truth + FLOOR) / (photo + FLOOR)).log()


def _edge_ratio_error(edge_ratio: Tensor, matte: Tensor, gain: Tensor) -> Tensor:
    """Return the (N, 1, h, w) error of the gain ``edge_ratio * matte``. Tints count threefold."""
    error = to_bands(edge_ratio) * matte - gain
    grey = error.mean(1, keepdim=True)
    return grey.abs() + 3 * (error - grey).abs().mean(1, keepdim=True)


def guess_loss(context: Tensor, matte: Tensor, gain: Tensor) -> Tensor:
    """Return the mean error of the detector's guess at the edge ratio, within the true shadow.

    Parameters
    ----------
    context : (N, CONTEXT_PLANES, h / 8, w / 8) Tensor
        The decoder's context, which holds the guess.
    matte : (N, 1, h, w) Tensor
        The target matte.
    gain : (N, 3, h, w) Tensor
        The true log gain.

    Returns
    -------
    (N,) Tensor
    """
    matte = functional.avg_pool2d(matte, 8)
    gain = functional.avg_pool2d(gain, 8)
    error = _edge_ratio_error(guessed_edge_ratio(context), matte, gain)
    return _mean(error) / (_mean(matte) + 0.02)


def weighing_loss(gains: Gains, matte: Tensor, gain: Tensor) -> Tensor:
    """Return the error of the measured edge ratios, averaged with the network's weights.

    The measurements themselves are not learned. The network can lower this loss only by giving more
    weight to the accurate ones.

    Parameters
    ----------
    gains : Gains
        The lighting network's result, with its measurements and their weights.
    matte : (N, 1, h, w) Tensor
        The target matte.
    gain : (N, 3, h, w) Tensor
        The true log gain.

    Returns
    -------
    (N,) Tensor
    """
    # Reduce to cells of 8 x 8 pixels, and average each cell with its neighbours.
    matte = functional.avg_pool2d(functional.avg_pool2d(matte, 8), 3, 1, 1)
    gain = functional.avg_pool2d(functional.avg_pool2d(gain, 8), 3, 1, 1)
    true_ratio = gain / (matte + 1e-3)
    errors = [
        _edge_ratio_error(edge_ratio, torch.ones_like(matte), true_ratio)
        for edge_ratio in gains.measurements.edge_ratios
    ]
    weights = torch.cat(gains.weights, 1)
    error = _mean(weights * torch.cat(errors, 1).clamp(max=1)) / (_mean(weights) + 1e-10)
    # The mean does not depend on the weights' scale, so that is tied to the amount of evidence.
    evidence = _mean(torch.cat(gains.measurements.supports, 1))
    log_scale = ((_mean(weights) + 1e-9) / (0.3 * evidence + 1e-9)).log()
    return error + 0.01 * log_scale.square()


def _grain(picture: Tensor) -> Tensor:
    """Return a picture minus the means of its blocks of 4 x 4 pixels."""
    return picture - functional.interpolate(functional.avg_pool2d(picture, 4), scale_factor=4.0)


def relighting_loss(gain: Tensor, photo: Tensor, truth: Tensor) -> Tensor:
    """Return the logarithm of the relit photo's error.

    The error is the error ratio, plus terms for defects that are more visible than their root mean
    square suggests.

    Parameters
    ----------
    gain : (N, 3, h, w) Tensor
        The predicted log gain. Both sides must be multiples of 16.
    photo : (N, 3, h, w) Tensor
        The photo with its shadows, free of noise.
    truth : (N, 3, h, w) Tensor
        The same without the shadows.

    Returns
    -------
    (N,) Tensor
    """
    # error = (relit - truth) / rms(photo - truth), so its root mean square is the error ratio.
    photo_error = (_mean((truth - photo).square()) + MIN_PHOTO_ERROR**2).sqrt()[:, None, None, None]
    relit = (photo + FLOOR) * gain.clamp(max=3).exp() - FLOOR
    error = (relit - truth) / photo_error
    grey = error.mean(1, keepdim=True)
    grain = _grain(truth.mean(1, keepdim=True))

    # The error's gradient, at two scales, shows what is left of the shadow's outline.
    detail = sum(
        _mean(level.diff(dim=axis).abs())
        for level in (grey, functional.avg_pool2d(grey, 4))
        for axis in (2, 3)
    )

    # An error that correlates with the ground's grain means that the grain has been changed.
    # Without this term, the safest prediction would be to blur.
    covariance = functional.avg_pool2d(grain * grey, 16)
    variance = functional.avg_pool2d(grain * grain, 16)
    lost_grain = _mean((covariance / (variance + MIN_GRAIN**2).sqrt()).abs())

    # The absolute error in brightness and tint keeps lit ground unchanged.
    absolute = _mean(error.abs()) + 2 * _mean((error - grey).abs())
    error_ratio = (_mean(error.square()) + 1e-5).sqrt()

    # In log colour, an error on dark ground counts as much as one on pale ground.
    target_gain = true_gain(photo, truth)
    broad = functional.avg_pool2d(gain - target_gain, 4)
    tints = broad - broad.mean(1, keepdim=True)
    log_error = (_mean(broad.abs()) + 1.5 * _mean(tints.abs())) / (_mean(target_gain.abs()) + 0.02)

    visible = 0.7 * absolute + 0.6 * detail + 3.5 * lost_grain + 0.5 * log_error
    return (error_ratio + visible + LOSS_OFFSET).log()
