"""Measure the step across a shadow's edge, and learn how far to trust each measurement.

The *step* is the log ratio of lit to shadow in the umbra. It is held here as a depth, which is
the mean over the three bands, and two tints. All fields have one cell for 8 x 8 pixels.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from napari_deshadow.core.refined.illumination.network import CONTEXT_PLANES

HIDDEN = 32
EMBEDDING = 6
WINDOW_WEIGHTS = (1.0, 0.5, 0.1)  # what the three sizes of window count for before training
DEPTH_TOLERANCE, TINT_TOLERANCE, DEPTH_BASE = 0.14, 0.05, 0.3
REACH = 32.0  # A measurement counts an eighth at this distance, in cells.
_TO_BANDS = torch.tensor([[1, 0.4, -0.2], [1, 0, 0.4], [1, -0.4, -0.2]])


def _mix_channels(matrix: Tensor, planes: Tensor) -> Tensor:
    return functional.conv2d(planes, matrix[:, :, None, None])


def to_bands(parts: Tensor) -> Tensor:
    """Return (N, 3, h, w) log colours, from a depth and two tints."""
    return _mix_channels(_TO_BANDS, parts)


_TO_DEPTH_AND_TINTS = _TO_BANDS.inverse()


def to_depth_and_tints(bands: Tensor) -> Tensor:
    """Undo `to_bands`."""
    return _mix_channels(_TO_DEPTH_AND_TINTS, bands)


def guessed_edge_ratio(context: Tensor) -> Tensor:
    """Return the step that the detector expects, which the first three planes encode."""
    depth = 0.8 * context[:, :1].clamp(-2.5, 1.5).exp()
    return torch.cat([depth, depth * (context[:, 1:2] + 0.3), depth * context[:, 2:3]], 1)


def cell_coordinates(field: Tensor) -> Tensor:
    """Return the (N, 2, h, w) row and column of every cell of a field."""
    ones = torch.ones_like(field[:, :1])
    return torch.cat([ones.cumsum(2), ones.cumsum(3)], 1)


def cauchy_distance(first: Tensor, second: Tensor) -> Tensor:
    """Return (N, I, J): one plus the squared distance between the cells of two fields."""
    first, second = first.flatten(2).transpose(1, 2), second.flatten(2)
    lengths = first.square().sum(2, keepdim=True) + second.square().sum(1, keepdim=True)
    return (lengths - 2 * first @ second).relu() + 1


def _box_filter(field: Tensor, side: int) -> Tensor:
    return functional.avg_pool2d(field, side, 1, side // 2)


def _dilate(field: Tensor) -> Tensor:
    return functional.max_pool2d(field, 3, 1, 1)


@dataclass(frozen=True)
class Measurements:
    """What three sizes of window about each cell say of the step."""

    edge_ratios: list[Tensor]
    """Each is (N, 3, h, w)."""
    supports: list[Tensor]
    """Each is (N, 1, h, w). It is 0 unless the window holds both light and shadow."""
    shadow_colour: Tensor
    """(N, 3, h, w): the colour of the shadow in and about each cell."""


def measure_edge_ratios(light: Tensor, matte: Tensor, valid: Tensor) -> Measurements:
    """Compare the mean log colours on both sides of the edge, leaving out the edge itself.

    With means ``L`` of the log light and ``m`` of the matte on each side, the step is
    ``(L_lit - L_shadow) / (m_shadow - m_lit)``. This holds within a wide penumbra too.
    """
    light, matte, valid = (functional.avg_pool2d(field, 2) for field in (light, matte, valid))
    # A closing lifts print off a page. It also fills thin shadows, so the smallest window skips it.
    logs = torch.cat([light, -_dilate(-_dilate(light))], 1).log()
    slope = _dilate(matte) + _dilate(-matte)
    trust = valid * ((slope.square() * -16).exp() + 0.02)
    values = torch.cat([torch.ones_like(matte), matte, logs], 1)
    sides = trust * matte.square(), trust * (1 - matte).relu().square().square()
    sums = torch.cat([functional.avg_pool2d(values * side, 4) for side in sides], 1)
    small = (sums + 2 * _box_filter(sums, 3)) / 3
    medium = _box_filter(_box_filter(small, 3), 3)
    edge_ratios, supports = [], []
    for window, bands in (
        (small, slice(1, 4)),
        (medium, slice(4, 7)),
        (_box_filter(_box_filter(medium, 7), 5), slice(4, 7)),
    ):
        dark_weight, dark, lit_weight, lit = window.split([1, 7, 1, 7], 1)
        difference = lit / (lit_weight + 1e-7) - dark / (dark_weight + 1e-7)
        contrast = (-difference[:, :1]).clamp(0, 1.8)
        edge_ratio = to_depth_and_tints(difference[:, bands]) / contrast.clamp(min=0.1)
        support = 4 * dark_weight * lit_weight / (dark_weight + lit_weight + 1e-6)
        edge_ratios.append(edge_ratio.clamp(-4, 4))
        supports.append(support * contrast.square() * (edge_ratio[:, :1] * 20).clamp(0, 1))
    near = sums[:, :5] + 0.05 * medium[:, :5]
    return Measurements(
        edge_ratios, supports, to_depth_and_tints(near[:, 2:] / (near[:, :1] + 1e-7))
    )


def _deviation(edge_ratio: Tensor, reference: Tensor) -> Tensor:
    """Return how a step differs from the usual one in depth and in hue, in tolerances."""
    depth = reference[:, :1].clamp(min=0.02)
    hue = edge_ratio[:, 1:] - reference[:, 1:] * (edge_ratio[:, :1] / depth)
    parts = [(edge_ratio[:, :1] - depth) / DEPTH_TOLERANCE, hue / TINT_TOLERANCE]
    return torch.cat(parts, 1) / (depth + DEPTH_BASE)


def _agreement(edge_ratio: Tensor, reference: Tensor, slack: float = 1.0) -> Tensor:
    return (
        1 / (1 + _deviation(edge_ratio, reference).square().sum(1, keepdim=True) / slack).square()
    )


def _total(field: Tensor) -> Tensor:
    return field.sum((2, 3), keepdim=True)


def _consensus(measurements: Measurements) -> tuple[Tensor, Tensor]:
    """Return the step that most measurements agree on, and the share of them that do.

    This is iteratively reweighted least squares, with a tolerance that narrows.
    """
    edge_ratios = torch.cat(measurements.edge_ratios, 2)
    weights = torch.cat(
        [a * b for a, b in zip(measurements.supports, WINDOW_WEIGHTS, strict=True)], 2
    )
    kept = weights
    for slack in (16.0, 4.0, 1.0):
        reference = _total(edge_ratios * kept) / (_total(kept) + 1e-6)
        kept = weights * _agreement(edge_ratios, reference, slack)
    return _total(edge_ratios * kept) / (_total(kept) + 1e-6), _total(kept) / (
        _total(weights) + 1e-6
    )


def _squash(values: Tensor) -> Tensor:
    return 2 * values / (values.abs() + 2)


def _network(inputs: int) -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(inputs, HIDDEN, 1),
        nn.ReLU(True),
        nn.Conv2d(HIDDEN, HIDDEN, 3, padding=1),
        nn.ReLU(True),
    )


def _head(outputs: int) -> nn.Module:
    head = nn.Conv2d(HIDDEN, outputs, 1)
    nn.init.zeros_(head.weight)
    nn.init.zeros_(head.bias)
    return head


class EdgeRatioEstimator(nn.Module):
    """Spread the measured steps over like ground, and weigh them against the detector's guess."""

    def __init__(self) -> None:
        super().__init__()
        self.judge = _network(CONTEXT_PLANES + 3 * 7 + 5)
        self.head_weights = _head(3 + EMBEDDING)
        self.weigh = _network(HIDDEN + CONTEXT_PLANES + 13)
        self.head_trust = _head(3 + 3)

    def forward(
        self, measurements: Measurements, context: Tensor
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        """Return the step, the features behind it, and the weights of the three measurements."""
        guess, ones = guessed_edge_ratio(context), torch.ones_like(context[:, :1])
        reference, unanimity = _consensus(measurements)
        inputs = [
            context,
            measurements.shadow_colour / 2,
            reference[:, :1] * ones,
            unanimity * ones,
        ]
        for edge_ratio, support in zip(
            measurements.edge_ratios, measurements.supports, strict=True
        ):
            present = support / (support + 0.02)
            deviations = torch.cat(
                [_deviation(edge_ratio, reference), _deviation(edge_ratio, guess.detach())], 1
            )
            inputs += [present, present * _squash(deviations)]
        hidden = self.judge(torch.cat(inputs, 1))
        logits, embedding = self.head_weights(hidden).split([3, EMBEDDING], 1)

        weights = [
            support
            * prior
            * _agreement(edge_ratio, reference, 2.0)
            * (8 * logit).clamp(-8, 6).exp()
            for edge_ratio, support, prior, logit in zip(
                measurements.edge_ratios,
                measurements.supports,
                WINDOW_WEIGHTS,
                logits.split(1, 1),
                strict=True,
            )
        ]
        # Each cell sums the weight, the weighted step and its weighted squared depth.
        moments = sum(
            weight * torch.cat([ones, edge_ratio, edge_ratio[:, :1].square()], 1)
            for weight, edge_ratio in zip(weights, measurements.edge_ratios, strict=True)
        )
        colour = measurements.shadow_colour * context.new_tensor([3.0, 8.0, 8.0])[:, None, None]
        embedding = 3 * embedding + torch.cat([colour, torch.zeros_like(colour)], 1)
        local, evidence = self._spread(moments, embedding)
        overall = _total(moments) / (_total(moments)[:, :1] + 1e-5)

        scatter = ((local[:, 4:] - local[:, 1:2].square()).relu() + 1e-4).sqrt()
        measured, overall = local[:, 1:4], overall[:, 1:4]
        inputs = [hidden, context, 4 * scatter, (evidence + 1e-4).log() / 4, unanimity * ones]
        inputs += [_squash(_deviation(edge_ratio, guess)) for edge_ratio in (measured, overall)]
        inputs += [_squash(_deviation(measured, overall)), measured[:, :1]]
        hidden = self.weigh(torch.cat(inputs, 1))
        gates, free = self.head_trust(hidden).split(3, 1)
        widen, deepen, recolour = (6 * gates - 2).sigmoid().split(1, 1)
        measured = measured + widen * (overall - measured)
        # With nothing to measure, only the guess is left.
        unmeasured = 0.02 / (_total(moments)[:, :1] + 0.02)
        shares = torch.cat([deepen, recolour, recolour], 1)
        edge_ratio = measured + (shares + (1 - shares) * unmeasured) * (guess - measured)
        return edge_ratio + 0.3 * free * edge_ratio[:, :1].detach(), hidden, weights

    @staticmethod
    def _spread(moments: Tensor, embedding: Tensor) -> tuple[Tensor, Tensor]:
        """Return each cell's mean of the moments near it on like ground, and their weight."""
        coordinates = cell_coordinates(moments) / REACH
        pooled = functional.avg_pool2d(moments, 4)
        keys = functional.avg_pool2d(embedding * moments[:, :1], 4) / (pooled[:, :1] + 1e-7)
        distance = cauchy_distance(coordinates, functional.avg_pool2d(coordinates, 4))
        similarity = 1 / ((cauchy_distance(embedding, keys) * distance).square() * distance) + 2e-4
        sums = (pooled.flatten(2) @ similarity.transpose(1, 2)).reshape(moments.shape)
        return sums / (sums[:, :1] + 1e-9), sums[:, :1]
