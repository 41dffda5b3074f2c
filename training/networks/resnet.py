"""Build the ONNX graph of ResNet-18 up to its third layer, in 8 bits and without its weights.

References
----------
K. He, X. Zhang, S. Ren and J. Sun, "Deep Residual Learning for Image Recognition", 2016.
"""

from collections.abc import Mapping

import numpy as np
import onnx
import torch
from torch import Tensor
from torch.nn import functional

from napari_deshadow.core.refined.detection.network.resnet import folded_weights, quantised_weights
from napari_deshadow.core.types import Array

from .nodes import RUNTIME_DOMAIN, GraphBuilder

WIDTHS = (64, 128, 256)  # at strides 4, 8 and 16
BLOCKS = [f"layer{layer}.{block}" for layer in (1, 2, 3) for block in (0, 1)]
RANGE_QUANTILE = 0.9999  # This share of a layer's values lies within its 8-bit range.


def activations(published: Mapping[str, Array], colour: Tensor) -> dict[str, Tensor]:
    """Run the network in floats on (N, 3, h, w) colours, and return every layer's output."""
    weights = {name: torch.tensor(value) for name, value in folded_weights(published).items()}

    def convolve(x: Tensor, name: str, stride: int = 1) -> Tensor:
        weight = weights[f"{name}.weight"]
        return functional.conv2d(x, weight, weights[f"{name}.bias"], stride, weight.shape[2] // 2)

    x = functional.max_pool2d(convolve(colour, "conv1", 2).relu(), 3, 2, 1)
    outputs = {"conv1": x}
    for block in BLOCKS:
        stride = 2 if f"{block}.downsample.weight" in weights else 1
        inner = outputs[f"{block}.conv1"] = convolve(x, f"{block}.conv1", stride).relu()
        branch = outputs[f"{block}.conv2"] = convolve(inner, f"{block}.conv2")
        if stride == 2:
            x = outputs[f"{block}.downsample"] = convolve(x, f"{block}.downsample", 2)
        x = outputs[block] = (x + branch).relu()
    return outputs


class _Graph(GraphBuilder):
    """Builds a quantised network.

    An 8-bit tensor is a tuple of three names: its codes, its quantum and its zero point. Its value
    is ``(code - zero point) * quantum``.
    """

    def __init__(self, outputs: Mapping[str, Tensor]) -> None:
        super().__init__()
        self._outputs = outputs

    def quantisation(self, layer: str) -> tuple[str, str]:
        """Return a layer's quantum and zero point. If that is 0, clipping also does the ReLU."""
        low, high = np.quantile(self._outputs[layer].numpy(), (1 - RANGE_QUANTILE, RANGE_QUANTILE))
        quantum = (high - min(low, 0)) / 255
        zero_point = round(-min(low, 0) / quantum)
        return self.constant(np.float32(quantum)), self.constant(np.uint8(zero_point))

    def convolve(self, x: tuple[str, ...], name: str, side: int, stride: int) -> tuple[str, ...]:
        """Append an 8-bit convolution with a kernel of ``side`` x ``side``."""
        # QLinearConv takes its bias as integers, in units of input quantum * weight quantum.
        bias = self.add("Div", f"{name}.bias", self.add("Mul", x[1], f"{name}.scale"))
        bias = self.add("Cast", self.add("Round", bias), to=onnx.TensorProto.INT32)
        weight = f"{name}.weight", f"{name}.scale", self.constant(np.int8(0))
        quantisation = self.quantisation(name)
        shape = {"strides": [stride] * 2, "pads": [side // 2] * 4}
        return self.add("QLinearConv", *x, *weight, *quantisation, bias, **shape), *quantisation


def resnet_graph(published: Mapping[str, Array], examples: Tensor) -> onnx.ModelProto:
    """Return the graph that takes the `quantised_weights` of a published file.

    The (N, 3, h, w) ``examples`` set the range of each layer's 8-bit values. The graph's input is
    the (1, 3, h, w) ``colour``, and it has an output for each of `WIDTHS`.
    """
    weights = quantised_weights(published)
    graph = _Graph(activations(published, examples))
    stem = graph.add("Conv", "colour", "conv1.weight", "conv1.bias", strides=[2, 2], pads=[3] * 4)
    pooling = {"kernel_shape": [3, 3], "strides": [2, 2], "pads": [1] * 4}
    stem = graph.add("MaxPool", graph.add("Relu", stem), **pooling)
    quantisation = graph.quantisation("conv1")
    x: tuple[str, ...] = (graph.add("QuantizeLinear", stem, *quantisation), *quantisation)
    levels = []
    for block in BLOCKS:
        stride = 2 if f"{block}.downsample.weight" in weights else 1
        inner = graph.convolve(x, f"{block}.conv1", 3, stride)
        branch = graph.convolve(inner, f"{block}.conv2", 3, 1)
        if stride == 2:
            x = graph.convolve(x, f"{block}.downsample", 1, 2)
        quantisation = graph.quantisation(block)
        x = (
            graph.add("QLinearAdd", *x, *branch, *quantisation, domain=RUNTIME_DOMAIN),
            *quantisation,
        )
        if block.endswith(".1"):
            levels.append(graph.add("DequantizeLinear", *x))
    outputs = {
        level: (1, width, f"{level}_rows", f"{level}_columns")
        for level, width in zip(levels, WIDTHS, strict=True)
    }
    return graph.model("resnet18", {"colour": (1, 3, "rows", "columns")}, outputs, weights)
