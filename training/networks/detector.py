"""The detector's decoder, in PyTorch."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from napari_deshadow.core.refined.detection.network.dinov2 import Dinov2
from napari_deshadow.core.refined.detection.network.inputs import DECODER_PLANES
from napari_deshadow.core.refined.illumination.network import CONTEXT_PLANES

from .resnet import WIDTHS as ENCODER_WIDTHS

STROKE_PLANES = (9, 11)  # nearness to the lit and to the shadow strokes
HEADS = 3


def _conv(in_channels: int, out_channels: int, size: int = 3, stride: int = 1) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv2d(in_channels, out_channels, size, stride, (size - 1) // 2, bias=False),
        nn.BatchNorm2d(out_channels),
    )


def _upsample_nearest(x: Tensor) -> Tensor:
    return functional.interpolate(x, scale_factor=2.0)


def _upsample_bilinear(x: Tensor) -> Tensor:
    return functional.interpolate(x, scale_factor=2.0, mode="bilinear")


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = _conv(width, width), _conv(width, width)
        nn.init.constant_(self.second[1].weight, 0.3)

    def forward(self, x: Tensor) -> Tensor:
        return (x + self.second(self.first(x).relu_())).relu_()


class _Attention(nn.Module):
    """Lets every place consult all others, so that a stroke reaches what is like it far away."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.project, self.merge = _conv(width, 3 * width, 1), _conv(width, width, 1)
        self.head_width = width // HEADS
        nn.init.constant_(self.merge[1].weight, 0.3)

    def forward(self, x: Tensor) -> Tensor:
        parts = self.project(x).flatten(2).unflatten(1, (3 * HEADS, self.head_width))
        query, key, value = parts.transpose(2, 3).contiguous().split(HEADS, dim=1)
        attended = ((query * 0.15) @ key.transpose(2, 3)).softmax(3) @ value
        return x + self.merge(attended.transpose(2, 3).reshape(x.shape))


class _StrokeMeans(nn.Module):
    """Tells every place the mean features under each class of strokes, and its own likeness."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed, self.merge = _conv(width, 32, 1), _conv(64, width, 1)

    def forward(self, x: Tensor, strokes: Tensor) -> Tensor:
        embedded, differences = self.embed(x), []
        for marks in strokes.split(1, dim=1):
            total = marks.sum((2, 3), keepdim=True)
            mean = (embedded * marks).sum((2, 3), keepdim=True) / (total + 0.01)
            differences.append((embedded - mean).abs() * (total / (total + 0.01)))
        return (x + self.merge(torch.cat(differences, 1))).relu_()


class Decoder(nn.Module):
    """A U-Net over the cues and the encoder's features. Sides must be multiples of 32.

    Its answer has two planes: the log odds of shadow, and a matte that is about 1 in the umbra.
    Its context, at an eighth of the size, is for the lighting network: a guess at the step, learned
    features, and a plane of ones. DINOv2's tokens may have any grid, and are 0 if it is missing.
    """

    def __init__(self) -> None:
        super().__init__()
        self.down2 = _conv(DECODER_PLANES, 32, 3, 2)
        self.down4, self.feed4 = _conv(32, 48, 3, 2), _conv(ENCODER_WIDTHS[0], 48, 1)
        self.mix4 = _conv(48, 48)
        self.down8, self.feed8 = _conv(48, 64, 3, 2), _conv(ENCODER_WIDTHS[1], 64, 1)
        self.mix8, self.means = _Residual(64), _StrokeMeans(64)
        self.down16, self.feed16 = _conv(64, 96, 3, 2), _conv(ENCODER_WIDTHS[2], 96, 1)
        self.mix16 = nn.Sequential(_Residual(96), _Attention(96))
        self.deepest = nn.Sequential(_conv(96, 96, 3, 2), nn.ReLU(True), _Residual(96))
        self.up16 = nn.Sequential(_Attention(96), _Residual(96), _conv(96, 64, 1))
        self.up8 = nn.Sequential(nn.ReLU(True), _Residual(64), _conv(64, 48, 1))
        self.up4 = nn.Sequential(nn.ReLU(True), _Residual(48), _conv(48, 32, 1))
        self.up2 = nn.Sequential(nn.ReLU(True), _conv(32, 16), nn.ReLU(True))
        self.head = nn.Conv2d(16, 8, 3, padding=1)
        self.feed_tokens = nn.Sequential(
            nn.Conv2d(Dinov2.FEATURES, 160, 1), nn.ReLU(True), nn.Conv2d(160, 96 + 64, 1)
        )
        self.describe = nn.Sequential(_conv(96, 48, 1), nn.ReLU(True))
        self.head_context = nn.Conv2d(48 + 48, CONTEXT_PLANES - 1, 1)
        nn.init.zeros_(self.feed_tokens[2].weight)
        nn.init.zeros_(self.feed_tokens[2].bias)

    def forward(
        self, inputs: Tensor, fine: Tensor, middle: Tensor, coarse: Tensor, tokens: Tensor
    ) -> tuple[Tensor, Tensor]:
        tokens = functional.interpolate(self.feed_tokens(tokens), coarse.shape[2:], mode="bilinear")
        tokens16, tokens8 = tokens.split([96, 64], 1)
        near = torch.cat([inputs[:, plane : plane + 1] for plane in STROKE_PLANES], 1)
        strokes = functional.avg_pool2d((near - 0.5).relu(), 8)
        x2 = self.down2(inputs).relu_()
        x4 = self.mix4((self.down4(x2) + self.feed4(fine)).relu_()).relu_()
        x8 = (self.down8(x4) + self.feed8(middle) + _upsample_bilinear(tokens8)).relu_()
        x8 = self.means(self.mix8(x8), strokes)
        x16 = self.mix16((self.down16(x8) + self.feed16(coarse) + tokens16).relu_())
        x16 = self.up16[:2](x16 + _upsample_nearest(self.deepest(x16)))
        x8 = self.up8(x8 + _upsample_nearest(self.up16[2](x16)))
        x4 = self.up4(x4 + _upsample_nearest(x8))
        prediction = functional.pixel_shuffle(self.head(self.up2(x2 + _upsample_nearest(x4))), 2)
        context = self.head_context(torch.cat([x8, _upsample_bilinear(self.describe(x16))], 1))
        guess, features = context.split([3, CONTEXT_PLANES - 4], 1)
        return prediction, torch.cat([0.2 * guess, features, torch.ones_like(guess[:, :1])], 1)
