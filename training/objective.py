"""Run both networks on a batch of cases, and compute the training losses.

The decoder's matte feeds the lighting network, so the error of the relit photo trains them both.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from napari_deshadow.core.numerics.morphology import remove_small_regions
from napari_deshadow.core.numerics.resampling import blur
from napari_deshadow.core.refined.detection.network.features import MATTE_NOISE
from napari_deshadow.core.refined.illumination.penumbra import FLOOR
from napari_deshadow.core.types import Array

from .cases import Case
from .losses import detection_loss, guess_loss, relighting_loss, true_gain, weighing_loss
from .networks.detector import Decoder
from .networks.lighting import Lighting
from .renderer.chance import Rng, displace, log_uniform, smooth_noise

# In this share of the relit cases, a rough mask replaces the decoder's prediction and context.
MASK_CHANCE = 0.12
# On a sharp edge, the package runs the lighting network on a finer grid than the decoder. To
# imitate that, this share of the predictions is reduced by `COARSER_SCALE` and enlarged again.
COARSER_CHANCE = 0.3
COARSER_SCALE = 0.72
# The total loss is the sum of the named losses, with these weights.
LOSS_WEIGHTS = {"detection": 1.0, "guess": 0.6, "weighing": 0.5, "draft": 0.25, "relighting": 1.2}


@dataclass(frozen=True)
class Batch:
    """N cases as tensors. Only the first M are relit, which saves time."""

    inputs: Tensor
    """(N, DECODER_PLANES, h, w): the decoder's input planes."""
    features: list[Tensor]
    """The three levels of ResNet's features, and DINOv2's tokens."""
    mask: Tensor
    """(N, 1, h, w): the target probability of shadow."""
    matte: Tensor
    """(N, 1, h, w): the target matte."""
    photo: Tensor
    """(N, 3, h, w): the photo free of noise. As in `truth` and `colour`, 1 is its bright level."""
    truth: Tensor
    """(N, 3, h, w): the same without the shadows that should be removed."""
    colour: Tensor
    """(M, 3, h, w): the photo as the camera recorded it."""
    supplied: Tensor
    """(M, 2, h, w): a matte and a mask such as a user or the colour detector supplies."""
    choices: Tensor
    """(M, 2, 1, 1) of 0 or 1: whether to use `supplied`, and whether to coarsen the prediction."""


def _stack(arrays: list[Array]) -> Tensor:
    """Return (h, w, C) or (h, w) arrays as one tensor, with its channels last in memory."""
    stack = np.stack([np.atleast_3d(array) for array in arrays], dtype=np.float32)
    return torch.from_numpy(stack).permute(0, 3, 1, 2)


def _rough_mask(rng: Rng, soft_mask: Array) -> Array:
    """Return an (h, w, 2) matte and mask that follow a target's soft mask only roughly."""
    size = soft_mask.shape[::-1]
    wobble = [
        smooth_noise(rng, size, log_uniform(rng, 6, 40)) * log_uniform(rng, 0.2, 1.5)
        for _ in range(2)
    ]
    soft = blur(displace(soft_mask, *wobble), log_uniform(rng, 0.4, 2))
    threshold = rng.uniform(0.35, 0.6)
    min_area = int(log_uniform(rng, 5, 150))
    mask = remove_small_regions(soft > threshold, min_area).astype(np.float32)
    # Imitate the package's fit of the edge: near the outline, the penumbra is about right.
    matte = np.clip((soft - 0.5) * log_uniform(rng, 0.95, 1.5) + 0.5, 0, 1)
    fitted = np.minimum(blur(mask, 8) * 6, 1) * np.minimum(blur(1 - mask, 8) * 6, 1)
    return np.dstack([mask + fitted * rng.uniform(0.6, 1) * (matte - mask), mask])


def make_batch(rng: Rng, cases: list[Case], relit_count: int) -> Batch:
    """Stack cases into tensors, and choose which of them get a rough mask.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of the random choices.
    cases : list of Case
        N cases of one size.
    relit_count : int
        How many of the first cases the lighting network will relight, from 1 to N.

    Returns
    -------
    Batch
    """
    episodes = [case.episode for case in cases]
    chances = np.array([MASK_CHANCE, COARSER_CHANCE])[:, None, None]
    choices = rng.random((relit_count, 2, 1, 1)) < chances
    supplied = []
    for episode, has_mask in zip(episodes[:relit_count], choices[:, 0, 0, 0], strict=True):
        if has_mask:
            supplied.append(_rough_mask(rng, episode.target.soft_mask))
        else:
            supplied.append(np.zeros((*episode.mask.shape, 2)))
    levels = zip(*(case.features for case in cases), strict=True)
    return Batch(
        inputs=_stack([episode.inputs().transpose(1, 2, 0) for episode in episodes]),
        features=[_stack([part.transpose(1, 2, 0) for part in level]) for level in levels],
        mask=_stack([episode.mask for episode in episodes]),
        matte=_stack([episode.target.matte for episode in episodes]),
        photo=_stack([episode.example.ideal / episode.level for episode in episodes]).contiguous(),
        truth=_stack([episode.target.truth / episode.level for episode in episodes]).contiguous(),
        colour=_stack([episode.colour for episode in episodes[:relit_count]]).contiguous(),
        supplied=_stack(supplied).contiguous(),
        choices=torch.from_numpy(choices).float(),
    )


class Networks(nn.Module):
    """The decoder and the lighting network, which are trained together."""

    def __init__(self) -> None:
        super().__init__()
        self.decoder = Decoder()
        self.lighting = Lighting()

    def forward(self, batch: Batch) -> tuple[dict[str, Tensor], Tensor]:
        """Run both networks, and compare their results with the targets.

        Parameters
        ----------
        batch : Batch
            N cases.

        Returns
        -------
        losses : dict of str to Tensor
            The mean over the batch of each loss in `LOSS_WEIGHTS`.
        excess : (N, h, w) Tensor
            How much too bright each pixel came out, as a share of the bright level. It is negative
            where shadow is left. The simulated user places corrections by it.
        """
        prediction, context = self.decoder(batch.inputs, *batch.features)
        prediction = prediction.contiguous()
        context = context.contiguous()
        target_gain = true_gain(batch.photo, batch.truth)
        count = len(batch.colour)
        losses = {
            "detection": detection_loss(prediction, batch.inputs, batch.mask, batch.matte),
            "guess": guess_loss(context, batch.matte, target_gain),
        }
        # Each choice is 0 or 1 for a case, so a + choice * (b - a) selects a or b.
        is_supplied, is_coarser = batch.choices.split(1, 1)
        predicted = prediction[:count]
        coarser = functional.interpolate(predicted, scale_factor=COARSER_SCALE, mode="bilinear")
        coarser = functional.interpolate(coarser, prediction.shape[2:], mode="bilinear")
        predicted = predicted + is_coarser * (coarser - predicted)
        # As in the package, a matte below the noise level counts as 0.
        matte = ((predicted[:, 1:] - MATTE_NOISE) / (1 - MATTE_NOISE)).relu()
        matte_and_mask = torch.cat([matte, predicted[:, :1].sigmoid()], 1)
        matte_and_mask = matte_and_mask + is_supplied * (batch.supplied - matte_and_mask)
        valid = torch.ones_like(matte)
        planes = torch.cat([batch.colour, matte_and_mask, valid], 1)
        gains = self.lighting.gains(planes, context[:count] * (1 - is_supplied))

        photo = batch.photo[:count]
        truth = batch.truth[:count]
        losses["weighing"] = weighing_loss(gains, batch.matte[:count], target_gain[:count])
        losses["draft"] = relighting_loss(gains.draft, photo, truth)
        losses["relighting"] = relighting_loss(gains.gain, photo, truth)
        # For the cases that were not relit, the matte's error stands in for the result's.
        matte_excess = ((prediction[:, 1] - batch.matte[:, 0]) * batch.truth.mean(1))[count:]
        relit = gains.gain.clamp(max=3).exp() * (photo + FLOOR) - FLOOR
        excess = torch.cat([(relit - truth).mean(1), matte_excess])
        return {name: loss.mean() for name, loss in losses.items()}, excess.detach()
