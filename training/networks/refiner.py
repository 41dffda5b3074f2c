"""The refiner: a U-Net that corrects the draft of the log gain.

It works on a Laplacian pyramid. At each level it predicts gates: how much of the relit photo's
detail is left-over shadow, and how much of the draft's detail to keep. The correction is therefore
made mostly of measured detail, and is as sharp as the photo.

References
----------
P. Burt and E. Adelson, "The Laplacian Pyramid as a Compact Image Code", 1983.
"""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from .edge_ratios import HIDDEN

# The input planes. After those named here come the mask, the photo's brightness, the depth
# of the edge ratio, and its two mean tints. DISAGREEMENT is the detector's guess minus the draft.
RELIT = slice(0, 3)
GAIN = slice(3, 6)
DISAGREEMENT = 6
LIT = 7
PLANES = 13
# The numbers of channels at strides 2, 4, 8, 16 and 32.
WIDTHS = (32, 48, 64, 96, 96)
# The pyramid of details holds the relit brightness, two tints, the gain and the disagreement.
DETAIL_PLANES = 5
# The number of attention heads, and the channels in each.
HEADS = 2
HEAD_WIDTH = 32
# In the mean lit colour, the next coarser level counts as much as this share of lit pixels.
COARSE_WEIGHT = 0.15
# These factors scale a head's outputs. An output is added as it is (FREE), multiplies a detail
# (GATE), pulls towards the lit colour (PULL), or multiplies the draft (SHARE).
FREE = 0.05
GATE = 2.0
PULL = 0.3
SHARE = 0.1


def _downsample(x: Tensor) -> Tensor:
    return functional.avg_pool2d(x, 4, 2, 1, count_include_pad=False)


def _upsample(x: Tensor) -> Tensor:
    return functional.interpolate(x, scale_factor=2.0, mode="bilinear")


def _compress(x: Tensor) -> Tensor:
    """Return about twice the signed square root, so that faint detail is not lost."""
    return 2 * x / (x.abs() + 0.02).sqrt()


def _conv(
    in_channels: int, out_channels: int, size: int = 3, stride: int = 1, gain: float = 1
) -> nn.Conv2d:
    """Return a convolution whose initial weights scale its input's spread by ``gain``."""
    conv = nn.Conv2d(in_channels, out_channels, size, stride, (size - 1) // 2)
    nn.init.normal_(conv.weight, std=gain * (in_channels * size * size) ** -0.5)
    nn.init.zeros_(conv.bias)
    return conv


def _conv_norm(
    in_channels: int, out_channels: int, size: int = 3, stride: int = 1, gain: float = 1
) -> nn.Module:
    """Return a convolution with batch normalisation.

    The coarse levels need it. Without it their features grow until the ReLUs stay at 0.
    """
    norm = nn.BatchNorm2d(out_channels, momentum=0.03)
    nn.init.constant_(norm.weight, gain)
    return nn.Sequential(_conv(in_channels, out_channels, size, stride), norm)


class _Residual(nn.Module):
    """Two convolutions with a skip connection."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = _conv_norm(width, width)
        self.second = _conv_norm(width, width, gain=0.3)

    def forward(self, x: Tensor) -> Tensor:
        x = x.relu()
        return (x + self.second(self.first(x).relu_())).relu_()


def _fine_block(width: int) -> nn.Module:
    """Return a single convolution, for the fine levels, where each one is costly."""
    return nn.Sequential(nn.ReLU(True), _conv(width, width, gain=1.4), nn.ReLU(True))


class _Attention(nn.Module):
    """Self-attention, which compares shadowed ground with similar lit ground far away."""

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
    """Return three pyramids, each from its finest level.

    Returns
    -------
    levels : list of Tensor
        The input planes, at strides 1 to 32.
    details : list of Tensor
        The Laplacian pyramid of the `DETAIL_PLANES`, at strides 1 to 32.
    departures : list of Tensor
        The relit colour minus the mean of the lit colours nearby, at strides 2 to 32.
    """
    levels = [torch.cat([planes, planes[:, RELIT] * planes[:, LIT : LIT + 1]], 1)]
    for _ in range(len(WIDTHS)):
        levels.append(_downsample(levels[-1]))
    selected = [
        torch.cat([x[:, : GAIN.start + 1], x[:, DISAGREEMENT : DISAGREEMENT + 1]], 1)
        for x in levels
    ]
    details = [fine - _upsample(coarse) for fine, coarse in pairwise(selected)]
    # From coarse to fine, fill in the lit colour. Where a level has few lit pixels, the coarser
    # level's estimate stays.
    departures: list[Tensor] = []
    lit = torch.zeros_like(levels[-1][:, RELIT])
    for x in levels[:1:-1]:
        lit = (x[:, PLANES:] + COARSE_WEIGHT * lit) / (x[:, LIT : LIT + 1] + COARSE_WEIGHT)
        departures.insert(0, x[:, RELIT] - lit)
        lit = _upsample(lit)
    departures.insert(0, levels[1][:, RELIT] - lit)
    return [x[:, :PLANES] for x in levels], [*details, selected[-1]], departures


def _overshoots(details: list[Tensor]) -> list[Tensor]:
    """Return how much of the gain's detail shows in the relit photo, at strides 8 to 32.

    This is the local least-squares slope of the relit detail against the gain's detail. It is
    positive where the gain is too strong.
    """
    overshoots: list[Tensor] = []
    sums = details[0].new_zeros(())
    for detail in details[2:-1]:
        sums = _downsample(sums + detail[:, :4] * detail[:, 3:4])
        overshoots.append(3 * sums[:, :3] / (sums[:, 3:] + 3e-4))
    return overshoots


def _level_correction(gates: Tensor, detail: Tensor, departure: Tensor) -> Tensor:
    """Return one level's (N, 6, h, w) part of the correction.

    The first three planes are added to the gain. The last three are multiplied by the draft first.
    """
    free, relit_gate, draft_gate, pull, share = gates.split([3, 2, 2, 2, 3], 1)
    from_draft = (draft_gate * detail[:, 3:]).sum(1, keepdim=True)
    brightness = relit_gate[:, :1] * detail[:, :1] + from_draft
    brightness = brightness + PULL * pull[:, :1] * departure[:, :1]
    tints = relit_gate[:, 1:] * detail[:, 1:3] + PULL * pull[:, 1:] * departure[:, 1:]
    return torch.cat([FREE * free + GATE * torch.cat([brightness, tints], 1), SHARE * share], 1)


class Refiner(nn.Module):
    """A U-Net from the planes to a correction of the log gain. Sides must be multiples of 32."""

    def __init__(self) -> None:
        super().__init__()
        channels = PLANES + DETAIL_PLANES + 3
        pairs = list(pairwise(WIDTHS))
        self.feeds = nn.ModuleList(
            [
                _conv(channels + 4 * DETAIL_PLANES, WIDTHS[0], 1),
                _conv(channels, WIDTHS[1], 1),
                *(_conv_norm(channels + 3, width, 1, gain=0.7) for width in WIDTHS[2:]),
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
        # The heads start at 0, so an untrained refiner leaves the draft as it is.
        self.heads = nn.ModuleList(_conv(width, 12, 1, gain=0) for width in WIDTHS)
        self.head = _conv(WIDTHS[0], 4 * 6, 1, gain=0)
        self.feed_context = _conv(HIDDEN, WIDTHS[2], 1, gain=0)

    def forward(self, planes: Tensor, context: Tensor) -> Tensor:
        """Predict the correction to the draft.

        Parameters
        ----------
        planes : (N, PLANES, h, w) Tensor
            The relit photo, the draft and the other planes that `Lighting.gains` assembles.
        context : (N, HIDDEN, h / 8, w / 8) Tensor
            The features of the `EdgeRatioEstimator`.

        Returns
        -------
        (N, 3, h, w) Tensor
            The change of the log gain, as a brightness and two tints.
        """
        levels, details, departures = _pyramids(planes)
        overshoots = _overshoots(details)

        # The way down: each level gets its part of the pyramids, and the finer level's features.
        skips: list[Tensor] = []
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
            if level > 0:
                x = x + self.downs[level - 1](skips[-1])
            skips.append(mix(x))

        # The way up: each level adds its part to the correction.
        x = self.joins[-1](skips[-1])
        change = planes.new_zeros(())
        for level in reversed(range(len(WIDTHS))):
            if level < len(self.ups):
                coarse = functional.interpolate(self.ups[level](x), scale_factor=2.0)
                x = self.joins[level](skips[level] + coarse)
            gates = self.heads[level](x).contiguous()
            part = _level_correction(gates, details[level + 1], departures[level])
            change = _upsample(change + part)

        # The gates for the full size are predicted at stride 2.
        gates = functional.pixel_shuffle(self.head(x).contiguous(), 2)
        free, relit_gate, tint_gate, edge_gate, guess_gate, draft_gate = gates.split(1, 1)
        relit, tints, edges, disagreement = details[0].split([1, 2, 1, 1], 1)
        brightness = (
            FREE * free + relit_gate * relit + edge_gate * edges + guess_gate * disagreement
        )
        draft = planes[:, GAIN.start : GAIN.start + 1]
        brightness = brightness + PULL * draft_gate * draft
        coarse_change = change[:, :3] + change[:, 3:] * draft
        return coarse_change + GATE * torch.cat([brightness, tint_gate * tints], 1)
