"""The lighting network, which estimates the log gain from a photo and its matte.

It measures the edge ratio and weighs the measurements (`edge_ratios`). The matte times that ratio
is a draft of the gain, which a U-Net then corrects (`refiner`).
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from napari_deshadow.core.refined.illumination.penumbra import FLOOR

from .edge_ratios import (
    EdgeRatioEstimator,
    Measurements,
    cauchy_distance,
    cell_coordinates,
    guessed_edge_ratio,
    measure_edge_ratios,
    to_bands,
    to_depth_and_tints,
)
from .refiner import Refiner

INPUT_PLANES = (3, 1, 1, 1)
"""The colour, the matte, the mask and the valid pixels."""
# Ground counts as lit in full where the matte is 0, and not at all where it is above this.
FAINT_MATTE = 0.1
# The distance at which lit ground counts an eighth in `_lit_nearby`, in cells of 32 pixels.
LIT_REACH = 2.0


@dataclass(frozen=True)
class Gains:
    """The network's result, with the intermediate values that the losses need."""

    gain: Tensor
    """(N, 3, h, w): the log gain."""
    draft: Tensor
    """The same before the refiner: the matte times the edge ratio."""
    measurements: Measurements
    """The measured edge ratios."""
    weights: list[Tensor]
    """(N, 1, h / 8, w / 8) for each size of window: the weights of those measurements."""


def _upsample(field: Tensor, factor: float) -> Tensor:
    return functional.interpolate(field, scale_factor=factor, mode="bilinear")


def _lit_nearby(relit: Tensor, lit: Tensor) -> Tensor:
    """Return a smooth mean of the nearby lit colours at every pixel, in the shadow too."""
    cells = functional.avg_pool2d(torch.cat([relit * lit, lit], 1), 32)
    coordinates = cell_coordinates(cells) / LIT_REACH
    # A normalised convolution, with the kernel (1 + distance^2)^-3.
    kernel = cauchy_distance(coordinates, coordinates).pow(-3)
    sums = (cells.flatten(2) @ kernel).reshape(cells.shape)
    return _upsample(sums[:, :3] / (sums[:, 3:] + 1e-9), 32.0)


def _refiner_region(matte: Tensor) -> Tensor:
    """Return where the refiner may act: on the shadow, and up to about 20 pixels beyond it."""
    shaded = (functional.max_pool2d(matte, 4) * 8).clamp(max=1)
    near = functional.avg_pool2d(
        functional.max_pool2d(shaded, 7, 1, 3), 3, 1, 1, count_include_pad=False
    )
    return _upsample(near, 4.0)


class Lighting(nn.Module):
    """Estimates the edge ratio, drafts a gain with it, and refines the draft."""

    def __init__(self) -> None:
        super().__init__()
        # Checkpoints and exported graphs store the estimator's weights under the name "steps".
        self.steps = EdgeRatioEstimator()
        self.refiner = Refiner()

    def gains(self, planes: Tensor, context: Tensor) -> Gains:
        """Return the log gain, its draft and the measurements behind them.

        Parameters
        ----------
        planes : (N, 6, h, w) Tensor
            The `INPUT_PLANES`. Both sides must be multiples of 32.
        context : (N, CONTEXT_PLANES, h / 8, w / 8) Tensor
            The decoder's context, or zeros if the mask did not come from the decoder.

        Returns
        -------
        Gains
        """
        colour, matte, mask, valid = planes.split(INPUT_PLANES, 1)
        # Gradients reach the decoder's matte through the draft, but not through the measurements.
        light = colour.detach() + FLOOR
        fixed_matte = matte.detach()
        measurements = measure_edge_ratios(light, fixed_matte, valid.detach())
        cell_ratio, features, weights = self.steps(measurements, context)
        edge_ratio = _upsample(cell_ratio, 8.0)
        draft = matte * edge_ratio

        # The refiner sees a brightness along the shadow's mean colour, and two tints. What is left
        # of a shadow then shows in the first plane alone, whatever the colour of the light.
        cell_matte = functional.avg_pool2d(fixed_matte, 8)
        mean = (cell_ratio * cell_matte).sum((2, 3), keepdim=True).detach()
        hue = (mean[:, 1:] / mean[:, :1].clamp(min=1e-3)).clamp(-2, 2)
        shear = torch.cat([torch.zeros_like(hue[:, :1]), hue], 1)
        logs = to_depth_and_tints(light.log())
        gain = draft - shear * draft[:, :1]
        relit = logs - shear * logs[:, :1] + gain
        lit = (1 - fixed_matte / FAINT_MATTE).relu() * valid.detach()
        guess = guessed_edge_ratio(context)
        disagreement = matte * _upsample(guess[:, :1] - cell_ratio[:, :1], 8.0)
        # `refiner` relies on this order. The context's last plane is 0 if there is no guess.
        inputs = [
            relit - _lit_nearby(relit.detach(), lit),
            gain,
            0.3 * disagreement.detach() * context[:, -1:, :1, :1],
            lit,
            mask.detach(),
            logs[:, :1] + 1,
            edge_ratio[:, :1],
            hue * torch.ones_like(lit),
        ]
        change = self.refiner(torch.cat(inputs, 1), features)
        # Undo the shear, and confine the correction to the shadow and its surroundings.
        change = (change + shear * change[:, :1]) * _refiner_region(fixed_matte)
        return Gains(to_bands(draft + change), to_bands(draft), measurements, weights)

    def forward(self, planes: Tensor, context: Tensor) -> Tensor:
        """Return the (N, 3, h, w) log gain."""
        return self.gains(planes, context).gain
