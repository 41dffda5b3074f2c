"""Measure the edge ratio along a shadow's edge, and learn how far to trust each measurement.

The edge ratio is the log ratio of lit ground to the umbra. It is held here as a depth, which is the
mean over the three bands, and two tints. All fields have one cell for 8 x 8 pixels.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from napari_deshadow.core.refined.illumination.network import CONTEXT_PLANES

# The number of channels in the hidden layers.
HIDDEN = 32
# The number of dimensions in which the similarity of two cells' ground is measured.
EMBEDDING = 6
# The weights of the small, medium and large windows before training.
WINDOW_WEIGHTS = (1.0, 0.5, 0.1)
# Two edge ratios agree if they differ by less than about tolerance * (depth + DEPTH_BASE).
DEPTH_TOLERANCE = 0.14
TINT_TOLERANCE = 0.05
DEPTH_BASE = 0.3
# A measurement counts an eighth at this distance, in cells.
REACH = 32.0
# The columns are the depth, a tint from blue to red, and a tint from magenta to green.
_TO_BANDS = torch.tensor([[1, 0.4, -0.2], [1, 0, 0.4], [1, -0.4, -0.2]])


def _mix_channels(matrix: Tensor, planes: Tensor) -> Tensor:
    return functional.conv2d(planes, matrix[:, :, None, None])


def to_bands(parts: Tensor) -> Tensor:
    """Return (N, 3, h, w) log colours, from a depth and two tints."""
    return _mix_channels(_TO_BANDS, parts)


_TO_DEPTH_AND_TINTS = _TO_BANDS.inverse()


def to_depth_and_tints(bands: Tensor) -> Tensor:
    """Return a depth and two tints, from (N, 3, h, w) log colours. This undoes `to_bands`."""
    return _mix_channels(_TO_DEPTH_AND_TINTS, bands)


def guessed_edge_ratio(context: Tensor) -> Tensor:
    """Return the detector's guess at the edge ratio, from the context's first three planes."""
    depth = 0.8 * context[:, :1].clamp(-2.5, 1.5).exp()
    return torch.cat([depth, depth * (context[:, 1:2] + 0.3), depth * context[:, 2:3]], 1)


def cell_coordinates(field: Tensor) -> Tensor:
    """Return the (N, 2, h, w) row and column of every cell of a field."""
    ones = torch.ones_like(field[:, :1])
    return torch.cat([ones.cumsum(2), ones.cumsum(3)], 1)


def cauchy_distance(first: Tensor, second: Tensor) -> Tensor:
    """Return (N, I, J): one plus the squared distance between the cells of two fields."""
    first = first.flatten(2).transpose(1, 2)
    second = second.flatten(2)
    # |a - b|^2 = |a|^2 + |b|^2 - 2 a.b, which rounding can make slightly negative.
    lengths = first.square().sum(2, keepdim=True) + second.square().sum(1, keepdim=True)
    return (lengths - 2 * first @ second).relu() + 1


def _box_filter(field: Tensor, side: int) -> Tensor:
    return functional.avg_pool2d(field, side, 1, side // 2)


def _dilate(field: Tensor) -> Tensor:
    return functional.max_pool2d(field, 3, 1, 1)


@dataclass(frozen=True)
class Measurements:
    """The edge ratios that three sizes of window around each cell measure."""

    edge_ratios: list[Tensor]
    """(N, 3, h, w) for each size: the depth and two tints."""
    supports: list[Tensor]
    """(N, 1, h, w) for each size: the evidence, which is 0 without both light and shadow."""
    shadow_colour: Tensor
    """(N, 3, h, w): the colour of the shadow in and about each cell."""


def measure_edge_ratios(light: Tensor, matte: Tensor, valid: Tensor) -> Measurements:
    """Compare the mean log colours on both sides of the edge, leaving out the edge itself.

    With means ``L`` of the log light and ``m`` of the matte on each side, the edge ratio is
    ``(L_lit - L_shadow) / (m_shadow - m_lit)``. This holds within a wide penumbra too.

    Parameters
    ----------
    light : (N, 3, h, w) Tensor
        The photo's colours, which must be positive.
    matte : (N, 1, h, w) Tensor
        0 in the light, and about 1 in the umbra.
    valid : (N, 1, h, w) Tensor
        1 for the pixels to use, and 0 for the others.

    Returns
    -------
    Measurements
        Fields of h / 8 x w / 8 cells.
    """
    light = functional.avg_pool2d(light, 2)
    matte = functional.avg_pool2d(matte, 2)
    valid = functional.avg_pool2d(valid, 2)
    # A closing removes text from a page. It also fills thin shadows, so the small window skips it.
    logs = torch.cat([light, -_dilate(-_dilate(light))], 1).log()
    # Where the matte is steep, a small error in its position would spoil the measurement.
    slope = _dilate(matte) + _dilate(-matte)
    trust = valid * ((slope.square() * -16).exp() + 0.02)
    values = torch.cat([torch.ones_like(matte), matte, logs], 1)
    shadow_side = trust * matte.square()
    lit_side = trust * (1 - matte).relu().square().square()
    # Each side has 8 planes: its weight, and the weighted matte, log colour and closed log colour.
    sums = torch.cat(
        [functional.avg_pool2d(values * side, 4) for side in (shadow_side, lit_side)], 1
    )
    small = (sums + 2 * _box_filter(sums, 3)) / 3
    medium = _box_filter(_box_filter(small, 3), 3)
    large = _box_filter(_box_filter(medium, 7), 5)
    original = slice(1, 4)
    closed = slice(4, 7)
    edge_ratios = []
    supports = []
    for window, bands in (
        (small, original),
        (medium, closed),
        (large, closed),
    ):
        dark_weight, dark, lit_weight, lit = window.split([1, 7, 1, 7], 1)
        difference = lit / (lit_weight + 1e-7) - dark / (dark_weight + 1e-7)
        contrast = (-difference[:, :1]).clamp(0, 1.8)
        edge_ratio = to_depth_and_tints(difference[:, bands]) / contrast.clamp(min=0.1)
        # Twice the harmonic mean of the weights, which is small unless both sides are present.
        support = 4 * dark_weight * lit_weight / (dark_weight + lit_weight + 1e-6)
        edge_ratios.append(edge_ratio.clamp(-4, 4))
        supports.append(support * contrast.square() * (edge_ratio[:, :1] * 20).clamp(0, 1))
    near = sums[:, :5] + 0.05 * medium[:, :5]
    return Measurements(
        edge_ratios, supports, to_depth_and_tints(near[:, 2:] / (near[:, :1] + 1e-7))
    )


def _deviation(edge_ratio: Tensor, reference: Tensor) -> Tensor:
    """Return how an edge ratio differs from a reference in depth and hue, in tolerances."""
    depth = reference[:, :1].clamp(min=0.02)
    hue = edge_ratio[:, 1:] - reference[:, 1:] * (edge_ratio[:, :1] / depth)
    parts = [(edge_ratio[:, :1] - depth) / DEPTH_TOLERANCE, hue / TINT_TOLERANCE]
    return torch.cat(parts, 1) / (depth + DEPTH_BASE)


def _agreement(edge_ratio: Tensor, reference: Tensor, slack: float = 1.0) -> Tensor:
    """Return a robust weight, which is 1 at the reference and falls to 0 far from it."""
    return (
        1 / (1 + _deviation(edge_ratio, reference).square().sum(1, keepdim=True) / slack).square()
    )


def _total(field: Tensor) -> Tensor:
    return field.sum((2, 3), keepdim=True)


def _consensus(measurements: Measurements) -> tuple[Tensor, Tensor]:
    """Return the edge ratio that most measurements agree on, and the share of them that do.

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
    """Limit values smoothly to the range from -2 to 2."""
    return 2 * values / (values.abs() + 2)


def _network(inputs: int) -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(inputs, HIDDEN, 1),
        nn.ReLU(True),
        nn.Conv2d(HIDDEN, HIDDEN, 3, padding=1),
        nn.ReLU(True),
    )


def _head(outputs: int) -> nn.Module:
    """Return an output layer whose initial output is 0."""
    head = nn.Conv2d(HIDDEN, outputs, 1)
    nn.init.zeros_(head.weight)
    nn.init.zeros_(head.bias)
    return head


class EdgeRatioEstimator(nn.Module):
    """Spreads the measurements over similar ground, and weighs them against the guess."""

    def __init__(self) -> None:
        super().__init__()
        self.judge = _network(CONTEXT_PLANES + 3 * 7 + 5)
        self.head_weights = _head(3 + EMBEDDING)
        self.weigh = _network(HIDDEN + CONTEXT_PLANES + 13)
        self.head_trust = _head(3 + 3)

    def forward(
        self, measurements: Measurements, context: Tensor
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        """Estimate the edge ratio in every cell.

        Parameters
        ----------
        measurements : Measurements
            The result of `measure_edge_ratios`.
        context : (N, CONTEXT_PLANES, h, w) Tensor
            The decoder's context, on the same grid of cells.

        Returns
        -------
        edge_ratio : (N, 3, h, w) Tensor
            The depth and two tints.
        features : (N, HIDDEN, h, w) Tensor
            The last hidden layer, for the refiner.
        weights : list of (N, 1, h, w) Tensor
            The weights of the measurements, for each size of window.
        """
        # 1. Judge each measurement by how it differs from the consensus and from the guess.
        guess = guessed_edge_ratio(context)
        ones = torch.ones_like(context[:, :1])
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

        weights = []
        for edge_ratio, support, prior, logit in zip(
            measurements.edge_ratios,
            measurements.supports,
            WINDOW_WEIGHTS,
            logits.split(1, 1),
            strict=True,
        ):
            untrained_weight = support * prior * _agreement(edge_ratio, reference, 2.0)
            weights.append(untrained_weight * (8 * logit).clamp(-8, 6).exp())

        # 2. Average the measurements, both over similar ground nearby and over the whole photo.
        # Each cell sums the weight, the weighted edge ratio and its weighted squared depth.
        moments = sum(
            weight * torch.cat([ones, edge_ratio, edge_ratio[:, :1].square()], 1)
            for weight, edge_ratio in zip(weights, measurements.edge_ratios, strict=True)
        )
        colour = measurements.shadow_colour * context.new_tensor([3.0, 8.0, 8.0])[:, None, None]
        embedding = 3 * embedding + torch.cat([colour, torch.zeros_like(colour)], 1)
        local, evidence = self._spread(moments, embedding)
        overall = _total(moments) / (_total(moments)[:, :1] + 1e-5)

        # 3. Blend the local mean with the overall mean, and then with the detector's guess.
        scatter = ((local[:, 4:] - local[:, 1:2].square()).relu() + 1e-4).sqrt()
        measured = local[:, 1:4]
        overall = overall[:, 1:4]
        inputs = [hidden, context, 4 * scatter, (evidence + 1e-4).log() / 4, unanimity * ones]
        inputs += [_squash(_deviation(edge_ratio, guess)) for edge_ratio in (measured, overall)]
        inputs += [_squash(_deviation(measured, overall)), measured[:, :1]]
        hidden = self.weigh(torch.cat(inputs, 1))
        gates, free = self.head_trust(hidden).split(3, 1)
        overall_share, depth_share, tint_share = (6 * gates - 2).sigmoid().split(1, 1)
        measured = measured + overall_share * (overall - measured)
        # With nothing to measure, only the guess is left.
        unmeasured = 0.02 / (_total(moments)[:, :1] + 0.02)
        shares = torch.cat([depth_share, tint_share, tint_share], 1)
        edge_ratio = measured + (shares + (1 - shares) * unmeasured) * (guess - measured)
        return edge_ratio + 0.3 * free * edge_ratio[:, :1].detach(), hidden, weights

    @staticmethod
    def _spread(moments: Tensor, embedding: Tensor) -> tuple[Tensor, Tensor]:
        """Return each cell's mean of the moments on similar ground nearby, and its weight."""
        coordinates = cell_coordinates(moments) / REACH
        # Every cell is compared with blocks of 4 x 4 cells, which costs a sixteenth as much.
        pooled = functional.avg_pool2d(moments, 4)
        keys = functional.avg_pool2d(embedding * moments[:, :1], 4) / (pooled[:, :1] + 1e-7)
        distance = cauchy_distance(coordinates, functional.avg_pool2d(coordinates, 4))
        similarity = 1 / ((cauchy_distance(embedding, keys) * distance).square() * distance) + 2e-4
        sums = (pooled.flatten(2) @ similarity.transpose(1, 2)).reshape(moments.shape)
        return sums / (sums[:, :1] + 1e-9), sums[:, :1]
