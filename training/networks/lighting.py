"""The lighting network: from a photo and its matte to the gain that relights it."""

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
FAINT_MATTE = 0.1  # Ground with a smaller matte starts to count as lit.
LIT_REACH = 2.0  # in cells of 32 pixels


@dataclass(frozen=True)
class Gains:
    """The network's result, with what training needs of the way to it."""

    gain: Tensor
    """(N, 3, h, w): the log gain."""
    draft: Tensor
    """The same before the refiner: the matte times the step."""
    measurements: Measurements
    weights: list[Tensor]


def _upsample(field: Tensor, factor: float) -> Tensor:
    return functional.interpolate(field, scale_factor=factor, mode="bilinear")


def _lit_nearby(relit: Tensor, lit: Tensor) -> Tensor:
    """Return the broad colour of the lit ground, carried across the shadow from its edge."""
    cells = functional.avg_pool2d(torch.cat([relit * lit, lit], 1), 32)
    coordinates = cell_coordinates(cells) / LIT_REACH
    sums = (cells.flatten(2) @ cauchy_distance(coordinates, coordinates).pow(-3)).reshape(
        cells.shape
    )
    return _upsample(sums[:, :3] / (sums[:, 3:] + 1e-9), 32.0)


def _refiner_region(matte: Tensor) -> Tensor:
    """Return where the refiner may act: on the shadow, and up to about 20 pixels beyond it."""
    shaded = (functional.max_pool2d(matte, 4) * 8).clamp(max=1)
    near = functional.avg_pool2d(
        functional.max_pool2d(shaded, 7, 1, 3), 3, 1, 1, count_include_pad=False
    )
    return _upsample(near, 4.0)


class Lighting(nn.Module):
    """Weigh the step, draft a gain with it, and refine that. Sides must be multiples of 32."""

    def __init__(self) -> None:
        super().__init__()
        self.steps = EdgeRatioEstimator()
        self.refiner = Refiner()

    def gains(self, planes: Tensor, context: Tensor) -> Gains:
        """Run on (N, 6, h, w) `INPUT_PLANES` and the detector's context, which may be all 0."""
        colour, matte, mask, valid = planes.split(INPUT_PLANES, 1)
        light, fixed_matte = colour.detach() + FLOOR, matte.detach()
        measurements = measure_edge_ratios(light, fixed_matte, valid.detach())
        cell_ratio, features, weights = self.steps(measurements, context)
        edge_ratio = _upsample(cell_ratio, 8.0)
        draft = matte * edge_ratio

        # The refiner sees a brightness along the shadow's mean colour, and two tints. What is left
        # of a shadow then shows in the first plane alone, whatever the colour of the light.
        mean = (
            (cell_ratio * functional.avg_pool2d(fixed_matte, 8)).sum((2, 3), keepdim=True).detach()
        )
        hue = (mean[:, 1:] / mean[:, :1].clamp(min=1e-3)).clamp(-2, 2)
        shear = torch.cat([torch.zeros_like(hue[:, :1]), hue], 1)
        logs = to_depth_and_tints(light.log())
        gain = draft - shear * draft[:, :1]
        relit = logs - shear * logs[:, :1] + gain
        lit = (1 - fixed_matte / FAINT_MATTE).relu() * valid.detach()
        disagreement = matte * _upsample(
            guessed_edge_ratio(context)[:, :1] - cell_ratio[:, :1], 8.0
        )
        inputs = [
            relit - _lit_nearby(relit.detach(), lit),
            gain,
            0.3 * disagreement.detach() * context[:, -1:, :1, :1],
        ]
        inputs += [
            lit,
            mask.detach(),
            logs[:, :1] + 1,
            edge_ratio[:, :1],
            hue * torch.ones_like(lit),
        ]
        change = self.refiner(torch.cat(inputs, 1), features)
        change = (change + shear * change[:, :1]) * _refiner_region(fixed_matte)
        return Gains(to_bands(draft + change), to_bands(draft), measurements, weights)

    def forward(self, planes: Tensor, context: Tensor) -> Tensor:
        """Return the (N, 3, h, w) log gain."""
        return self.gains(planes, context).gain
