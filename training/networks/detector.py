"""The detector's decoder: a U-Net that turns features and strokes into a mask and a matte.

A number in a name is a stride: ``x8`` has one cell for 8 x 8 pixels.

References
----------
O. Ronneberger, P. Fischer and T. Brox, "U-Net: Convolutional Networks for Biomedical Image
Segmentation", 2015.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from napari_deshadow.core.refined.detection.network.dinov2 import Dinov2
from napari_deshadow.core.refined.detection.network.inputs import DECODER_PLANES
from napari_deshadow.core.refined.illumination.network import CONTEXT_PLANES

from .resnet import WIDTHS as ENCODER_WIDTHS

# The input planes that hold the nearness to the lit and to the shadow strokes.
STROKE_PLANES = (9, 11)
# The number of attention heads.
HEADS = 3


def _conv(in_channels: int, out_channels: int, size: int = 3, stride: int = 1) -> nn.Sequential:
    """Return a convolution followed by batch normalisation."""
    return nn.Sequential(
        nn.Conv2d(in_channels, out_channels, size, stride, (size - 1) // 2, bias=False),
        nn.BatchNorm2d(out_channels),
    )


def _upsample_nearest(x: Tensor) -> Tensor:
    return functional.interpolate(x, scale_factor=2.0)


def _upsample_bilinear(x: Tensor) -> Tensor:
    return functional.interpolate(x, scale_factor=2.0, mode="bilinear")


class _Residual(nn.Module):
    """Two convolutions with a skip connection."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = _conv(width, width)
        self.second = _conv(width, width)
        nn.init.constant_(self.second[1].weight, 0.3)

    def forward(self, x: Tensor) -> Tensor:
        return (x + self.second(self.first(x).relu_())).relu_()


class _Attention(nn.Module):
    """Self-attention over all cells, so that a stroke affects similar ground far away."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.project = _conv(width, 3 * width, 1)
        self.merge = _conv(width, width, 1)
        self.head_width = width // HEADS
        nn.init.constant_(self.merge[1].weight, 0.3)

    def forward(self, x: Tensor) -> Tensor:
        parts = self.project(x).flatten(2).unflatten(1, (3 * HEADS, self.head_width))
        query, key, value = parts.transpose(2, 3).contiguous().split(HEADS, dim=1)
        attended = ((query * 0.15) @ key.transpose(2, 3)).softmax(3) @ value
        return x + self.merge(attended.transpose(2, 3).reshape(x.shape))


class _StrokeMeans(nn.Module):
    """Adds to each cell how it differs from the mean features under each kind of stroke."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed = _conv(width, 32, 1)
        self.merge = _conv(64, width, 1)

    def forward(self, x: Tensor, strokes: Tensor) -> Tensor:
        embedded = self.embed(x)
        differences = []
        for marks in strokes.split(1, dim=1):
            total = marks.sum((2, 3), keepdim=True)
            mean = (embedded * marks).sum((2, 3), keepdim=True) / (total + 0.01)
            # The second factor is 0 if there is no stroke of this kind, and about 1 otherwise.
            differences.append((embedded - mean).abs() * (total / (total + 0.01)))
        return (x + self.merge(torch.cat(differences, 1))).relu_()


class Decoder(nn.Module):
    """A U-Net over the input planes and the encoders' features."""

    def __init__(self) -> None:
        super().__init__()
        # On the way down, each level reduces the one before (down), adds an encoder's features
        # (feed), and convolves their sum (mix).
        self.down2 = _conv(DECODER_PLANES, 32, 3, 2)
        self.down4 = _conv(32, 48, 3, 2)
        self.feed4 = _conv(ENCODER_WIDTHS[0], 48, 1)
        self.mix4 = _conv(48, 48)
        self.down8 = _conv(48, 64, 3, 2)
        self.feed8 = _conv(ENCODER_WIDTHS[1], 64, 1)
        self.mix8 = _Residual(64)
        self.means = _StrokeMeans(64)
        self.down16 = _conv(64, 96, 3, 2)
        self.feed16 = _conv(ENCODER_WIDTHS[2], 96, 1)
        self.mix16 = nn.Sequential(_Residual(96), _Attention(96))
        self.deepest = nn.Sequential(_conv(96, 96, 3, 2), nn.ReLU(True), _Residual(96))
        self.up16 = nn.Sequential(_Attention(96), _Residual(96), _conv(96, 64, 1))
        self.up8 = nn.Sequential(nn.ReLU(True), _Residual(64), _conv(64, 48, 1))
        self.up4 = nn.Sequential(nn.ReLU(True), _Residual(48), _conv(48, 32, 1))
        self.up2 = nn.Sequential(nn.ReLU(True), _conv(32, 16), nn.ReLU(True))
        # The 8 channels at stride 2 are shuffled into 2 planes at full size.
        self.head = nn.Conv2d(16, 8, 3, padding=1)
        self.feed_tokens = nn.Sequential(
            nn.Conv2d(Dinov2.FEATURES, 160, 1), nn.ReLU(True), nn.Conv2d(160, 96 + 64, 1)
        )
        self.describe = nn.Sequential(_conv(96, 48, 1), nn.ReLU(True))
        self.head_context = nn.Conv2d(48 + 48, CONTEXT_PLANES - 1, 1)
        # The tokens have no effect until training finds a use for them.
        nn.init.zeros_(self.feed_tokens[2].weight)
        nn.init.zeros_(self.feed_tokens[2].bias)

    def forward(
        self, inputs: Tensor, fine: Tensor, middle: Tensor, coarse: Tensor, tokens: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Predict the shadows.

        Parameters
        ----------
        inputs : (N, DECODER_PLANES, h, w) Tensor
            The colours and the strokes. Both sides must be multiples of 32.
        fine, middle, coarse : Tensor
            ResNet's features at strides 4, 8 and 16.
        tokens : (N, Dinov2.FEATURES, rows, columns) Tensor
            DINOv2's features on any grid, or zeros if DINOv2 is missing.

        Returns
        -------
        prediction : (N, 2, h, w) Tensor
            The logits of shadow, and a matte that is about 1 in the umbra.
        context : (N, CONTEXT_PLANES, h / 8, w / 8) Tensor
            The input for the lighting network: a guess at the edge ratio in three planes, learned
            features, and a plane of ones that shows that there is a context.
        """
        tokens = functional.interpolate(self.feed_tokens(tokens), coarse.shape[2:], mode="bilinear")
        tokens16, tokens8 = tokens.split([96, 64], 1)
        near = torch.cat([inputs[:, plane : plane + 1] for plane in STROKE_PLANES], 1)
        strokes = functional.avg_pool2d((near - 0.5).relu(), 8)
        # The way down.
        x2 = self.down2(inputs).relu_()
        x4 = self.mix4((self.down4(x2) + self.feed4(fine)).relu_()).relu_()
        x8 = (self.down8(x4) + self.feed8(middle) + _upsample_bilinear(tokens8)).relu_()
        x8 = self.means(self.mix8(x8), strokes)
        x16 = self.mix16((self.down16(x8) + self.feed16(coarse) + tokens16).relu_())
        # The way up. The context needs x16 before the last layer of `up16` narrows it.
        x16 = self.up16[:2](x16 + _upsample_nearest(self.deepest(x16)))
        x8 = self.up8(x8 + _upsample_nearest(self.up16[2](x16)))
        x4 = self.up4(x4 + _upsample_nearest(x8))
        prediction = functional.pixel_shuffle(self.head(self.up2(x2 + _upsample_nearest(x4))), 2)
        context = self.head_context(torch.cat([x8, _upsample_bilinear(self.describe(x16))], 1))
        guess, features = context.split([3, CONTEXT_PLANES - 4], 1)
        return prediction, torch.cat([0.2 * guess, features, torch.ones_like(guess[:, :1])], 1)
