"""The refiner, in PyTorch.

It works on a Laplacian pyramid. At each level it says how much of the relit photo's detail is
left-over shadow, and how much of the draft's detail to keep. So its answer is mostly made of
what was measured, and is as sharp as that is.
"""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from .edge_ratios import HIDDEN

# The input planes. After those named here come the mask, the photo's brightness, the step's depth
# and the shadow's two mean tints. The doubt is how far the detector's guess is from the draft.
RELIT, GAIN = slice(0, 3), slice(3, 6)
DISAGREEMENT, LIT = 6, 7
PLANES = 13
WIDTHS = (32, 48, 64, 96, 96)  # at strides 2 to 32
DETAIL_PLANES = 5  # the relit brightness and tints, the gain, and the doubt
HEADS, HEAD_WIDTH = 2, 32
COARSE_WEIGHT = (
    0.15  # the share of lit pixels at which a level counts as much as the next coarser one
)
# What a unit of a head's output is worth, by its use.
FREE, GATE, PULL, SHARE = 0.05, 2.0, 0.3, 0.1


def _downsample(x: Tensor) -> Tensor:
    return functional.avg_pool2d(x, 4, 2, 1, count_include_pad=False)


def _upsample(x: Tensor) -> Tensor:
    return functional.interpolate(x, scale_factor=2.0, mode="bilinear")


def _compress(x: Tensor) -> Tensor:
    """Faint detail matters as much as bold detail does."""
    return 2 * x / (x.abs() + 0.02).sqrt()


def _conv(
    in_channels: int, out_channels: int, size: int = 3, stride: int = 1, gain: float = 1
) -> nn.Conv2d:
    conv = nn.Conv2d(in_channels, out_channels, size, stride, (size - 1) // 2)
    nn.init.normal_(conv.weight, std=gain * (in_channels * size * size) ** -0.5)
    nn.init.zeros_(conv.bias)
    return conv


def _conv_norm(
    in_channels: int, out_channels: int, size: int = 3, stride: int = 1, gain: float = 1
) -> nn.Module:
    """The coarse levels need batch norm: without it, their features grow until they die."""
    norm = nn.BatchNorm2d(out_channels, momentum=0.03)
    nn.init.constant_(norm.weight, gain)
    return nn.Sequential(_conv(in_channels, out_channels, size, stride), norm)


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = _conv_norm(width, width), _conv_norm(width, width, gain=0.3)

    def forward(self, x: Tensor) -> Tensor:
        x = x.relu()
        return (x + self.second(self.first(x).relu_())).relu_()


def _fine_block(width: int) -> nn.Module:
    return nn.Sequential(nn.ReLU(True), _conv(width, width, gain=1.4), nn.ReLU(True))


class _Attention(nn.Module):
    """Lets ground in the shadow consult like ground in the light, however far away."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.project = _conv_norm(width, 3 * HEADS * HEAD_WIDTH, 1)
        self.merge = _conv_norm(HEADS * HEAD_WIDTH, width, 1, gain=0.3)

    def forward(self, x: Tensor) -> Tensor:
        parts = self.project(x).flatten(2).unflatten(1, (3 * HEADS, HEAD_WIDTH))
        query, key, value = parts.transpose(2, 3).contiguous().split(HEADS, dim=1)
        attended = ((query * 0.2) @ key.transpose(2, 3)).softmax(3) @ value
        return x + self.merge(attended.transpose(2, 3).reshape_as(x[:, : HEADS * HEAD_WIDTH]))


def _pyramids(planes: Tensor) -> tuple[list[Tensor], list[Tensor], list[Tensor]]:
    """From the finest level: the planes, their detail, and how the relit differs from the lit."""
    levels = [torch.cat([planes, planes[:, RELIT] * planes[:, LIT : LIT + 1]], 1)]
    for _ in range(len(WIDTHS)):
        levels.append(_downsample(levels[-1]))
    own = [
        torch.cat([x[:, : GAIN.start + 1], x[:, DISAGREEMENT : DISAGREEMENT + 1]], 1)
        for x in levels
    ]
    details = [fine - _upsample(coarse) for fine, coarse in pairwise(own)]
    departures: list[Tensor] = []
    lit = torch.zeros_like(levels[-1][:, RELIT])
    for x in levels[:1:-1]:
        lit = (x[:, PLANES:] + COARSE_WEIGHT * lit) / (x[:, LIT : LIT + 1] + COARSE_WEIGHT)
        departures.insert(0, x[:, RELIT] - lit)
        lit = _upsample(lit)
    departures.insert(0, levels[1][:, RELIT] - lit)
    return [x[:, :PLANES] for x in levels], [*details, own[-1]], departures


def _overshoots(details: list[Tensor]) -> list[Tensor]:
    """From stride 8: how much of the gain's detail shows in the relit photo's, by least squares."""
    overshoots: list[Tensor] = []
    sums = details[0].new_zeros(())
    for detail in details[2:-1]:
        sums = _downsample(sums + detail[:, :4] * detail[:, 3:4])
        overshoots.append(3 * sums[:, :3] / (sums[:, 3:] + 3e-4))
    return overshoots


def _level_correction(gates: Tensor, detail: Tensor, departure: Tensor) -> Tensor:
    """One level's (6, h, w) part of the correction: as it is, and as a share of the gain."""
    free, own, shape, pull, share = gates.split([3, 2, 2, 2, 3], 1)
    brightness = own[:, :1] * detail[:, :1] + (shape * detail[:, 3:]).sum(1, keepdim=True)
    brightness = brightness + PULL * pull[:, :1] * departure[:, :1]
    tints = own[:, 1:] * detail[:, 1:3] + PULL * pull[:, 1:] * departure[:, 1:]
    return torch.cat([FREE * free + GATE * torch.cat([brightness, tints], 1), SHARE * share], 1)


class Refiner(nn.Module):
    """A U-Net from the planes to a correction of the log gain. Sides must be multiples of 32."""

    def __init__(self) -> None:
        super().__init__()
        inputs = PLANES + DETAIL_PLANES + 3
        pairs = list(pairwise(WIDTHS))
        self.feeds = nn.ModuleList(
            [
                _conv(inputs + 4 * DETAIL_PLANES, WIDTHS[0], 1),
                _conv(inputs, WIDTHS[1], 1),
                *(_conv_norm(inputs + 3, width, 1, gain=0.7) for width in WIDTHS[2:]),
            ]
        )
        self.downs = nn.ModuleList(
            [_conv(*pairs[0], 3, 2), *(_conv_norm(*pair, 3, 2, gain=0.7) for pair in pairs[1:])]
        )
        self.mixes = nn.ModuleList(
            [
                *(_fine_block(width) for width in WIDTHS[:2]),
                _Residual(WIDTHS[2]),
                *(nn.Sequential(_Residual(width), _Attention(width)) for width in WIDTHS[3:]),
            ]
        )
        self.ups = nn.ModuleList(_conv_norm(coarse, fine, 1, gain=0.5) for fine, coarse in pairs)
        self.joins = nn.ModuleList([_fine_block(WIDTHS[0]), *(_Residual(w) for w in WIDTHS[1:])])
        self.heads = nn.ModuleList(_conv(width, 12, 1, gain=0) for width in WIDTHS)
        self.head = _conv(WIDTHS[0], 4 * 6, 1, gain=0)
        self.feed_context = _conv(HIDDEN, WIDTHS[2], 1, gain=0)

    def forward(self, planes: Tensor, context: Tensor) -> Tensor:
        """Return the correction, given the step estimator's features."""
        levels, details, departures = _pyramids(planes)
        overshoots, skips = _overshoots(details), list[Tensor]()
        for level, (feed, mix) in enumerate(zip(self.feeds, self.mixes, strict=True)):
            inputs = [levels[level + 1], _compress(details[level + 1])]
            inputs.append(_compress(departures[level]))
            if level == 0:
                inputs.append(functional.pixel_unshuffle(_compress(details[0]), 2))
            elif level >= 2:
                inputs.append(overshoots[level - 2])
            x = feed(torch.cat(inputs, 1).contiguous(memory_format=torch.channels_last))
            if level == 2:
                x = x + self.feed_context(context)
            skips.append(mix(x + self.downs[level - 1](skips[-1]) if level else x))

        x, change = self.joins[-1](skips[-1]), planes.new_zeros(())
        for level in reversed(range(len(WIDTHS))):
            if level < len(self.ups):
                coarse = functional.interpolate(self.ups[level](x), scale_factor=2.0)
                x = self.joins[level](skips[level] + coarse)
            gates = self.heads[level](x).contiguous()
            part = _level_correction(gates, details[level + 1], departures[level])
            change = _upsample(change + part)

        gates = functional.pixel_shuffle(self.head(x).contiguous(), 2)
        free, own, tint, edge, disagreement, gain = gates.split(1, 1)
        relit, tints, edges, disagreements = details[0].split([1, 2, 1, 1], 1)
        brightness = FREE * free + own * relit + edge * edges + disagreement * disagreements
        draft = planes[:, GAIN.start : GAIN.start + 1]
        brightness = brightness + PULL * gain * draft
        return (
            change[:, :3] + change[:, 3:] * draft + GATE * torch.cat([brightness, tint * tints], 1)
        )
