"""Both networks as one, from a batch of cases to the loss of the photos that they relight."""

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
from .renderer.chance import Rng, displace, smooth_noise, spread

MASK_CHANCE = 0.12  # This share of the relit cases comes with a mask, and with no context.
COARSER_CHANCE = 0.3  # On a sharp edge, the lighting network gets a finer grid than the decoder.
COARSER_SCALE = 0.72
LOSS_WEIGHTS = {"detection": 1.0, "guess": 0.6, "weighing": 0.5, "draft": 0.25, "relighting": 1.2}


@dataclass(frozen=True)
class Batch:
    """N cases as (N, C, h, w) tensors. Only the first M are relit, which saves time."""

    inputs: Tensor
    features: list[Tensor]
    mask: Tensor
    matte: Tensor
    photo: Tensor
    """The photo free of noise. Here, as in `truth` and `colour`, 1 is its bright level."""
    truth: Tensor
    colour: Tensor
    """(M, 3, h, w): the photo itself."""
    supplied: Tensor
    """(M, 2, h, w): a matte and a mask such as a user or the colour detector gives."""
    choices: Tensor
    """(M, 2, 1, 1): 1 where `supplied` replaces the decoder's answer, and where that is coarsened."""


def _stack(arrays: list[Array]) -> Tensor:
    """Return (h, w, C) or (h, w) arrays as one tensor, with its channels last in memory."""
    stack = np.stack([np.atleast_3d(array) for array in arrays], dtype=np.float32)
    return torch.from_numpy(stack).permute(0, 3, 1, 2)


def _rough_mask(rng: Rng, soft_mask: Array) -> Array:
    """Return an (h, w, 2) matte and mask that are only roughly those of a target's shape."""
    size = soft_mask.shape[::-1]
    wobble = [smooth_noise(rng, size, spread(rng, 6, 40)) * spread(rng, 0.2, 1.5) for _ in range(2)]
    soft = blur(displace(soft_mask, *wobble), spread(rng, 0.4, 2))
    mask = remove_small_regions(soft > rng.uniform(0.35, 0.6), int(spread(rng, 5, 150))).astype(
        np.float32
    )
    # The fitted edge gives a penumbra about its true width, near the mask's outline.
    matte = np.clip((soft - 0.5) * spread(rng, 0.95, 1.5) + 0.5, 0, 1)
    fitted = np.minimum(blur(mask, 8) * 6, 1) * np.minimum(blur(1 - mask, 8) * 6, 1)
    return np.dstack([mask + fitted * rng.uniform(0.6, 1) * (matte - mask), mask])


def make_batch(rng: Rng, cases: list[Case], relit_count: int) -> Batch:
    """Return the cases as tensors. The first ``relit_count`` of them will be relit."""
    episodes = [case.episode for case in cases]
    choices = (
        rng.random((relit_count, 2, 1, 1)) < np.array([MASK_CHANCE, COARSER_CHANCE])[:, None, None]
    )
    supplied = [
        _rough_mask(rng, episode.target.soft_mask) if chosen else np.zeros((*episode.mask.shape, 2))
        for episode, chosen in zip(episodes, choices[:, 0, 0, 0], strict=False)
    ]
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
        """Return the mean of each loss, and how much too bright each (N, h, w) pixel came out."""
        prediction, context = self.decoder(batch.inputs, *batch.features)
        prediction, context = prediction.contiguous(), context.contiguous()
        target_gain, count = true_gain(batch.photo, batch.truth), len(batch.colour)
        losses = {
            "detection": detection_loss(prediction, batch.inputs, batch.mask, batch.matte),
            "guess": guess_loss(context, batch.matte, target_gain),
        }
        is_supplied, is_coarser = batch.choices.split(1, 1)
        predicted, size = prediction[:count], prediction.shape[2:]
        coarser = functional.interpolate(predicted, scale_factor=COARSER_SCALE, mode="bilinear")
        predicted = predicted + is_coarser * (
            functional.interpolate(coarser, size, mode="bilinear") - predicted
        )
        matte = ((predicted[:, 1:] - MATTE_NOISE) / (1 - MATTE_NOISE)).relu()
        predicted = torch.cat([matte, predicted[:, :1].sigmoid()], 1)
        planes = [
            batch.colour,
            predicted + is_supplied * (batch.supplied - predicted),
            torch.ones_like(matte),
        ]
        gains = self.lighting.gains(torch.cat(planes, 1), context[:count] * (1 - is_supplied))

        photo, truth = batch.photo[:count], batch.truth[:count]
        losses["weighing"] = weighing_loss(gains, batch.matte[:count], target_gain[:count])
        losses["draft"] = relighting_loss(gains.draft, photo, truth)
        losses["relighting"] = relighting_loss(gains.gain, photo, truth)
        # For the cases that were not relit, the matte's error stands in for the result's.
        excess = (gains.gain.clamp(max=3).exp() * (photo + FLOOR) - FLOOR - truth).mean(1)
        matte_excess = ((prediction[:, 1] - batch.matte[:, 0]) * batch.truth.mean(1))[count:]
        return {name: loss.mean() for name, loss in losses.items()}, torch.cat(
            [excess, matte_excess]
        ).detach()
