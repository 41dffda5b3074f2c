"""Build the ONNX graph of DINOv2's small vision transformer, without its weights.

References
----------
M. Oquab et al., "DINOv2: Learning Robust Visual Features without Supervision", 2023.
"""

from collections.abc import Mapping

import numpy as np
import onnx

from napari_deshadow.core.refined.detection.network.dinov2 import PATCH_SIZE, TOKEN_WIDTH, Dinov2
from napari_deshadow.core.types import Array

from .nodes import RUNTIME_DOMAIN, GraphBuilder, Shapes

# The number of attention heads in the published model.
HEADS = 6
TAPS = (4, 8, 12)  # The outputs of these blocks are the features.
NORM_EPSILON = 1e-6


class _Graph(GraphBuilder):
    """Builds a transformer. Each method takes and returns the name of a tensor of tokens."""

    def normalise(self, tokens: str, name: str) -> str:
        weights = f"{name}.weight", f"{name}.bias"
        return self.add("LayerNormalization", tokens, *weights, epsilon=NORM_EPSILON)

    def linear(self, tokens: str, name: str) -> str:
        """Multiply by 8-bit weights. The tokens are rounded to 8 bits as they pass."""
        weights = f"{name}.weight", f"{name}.scale", "", f"{name}.bias"
        return self.add("DynamicQuantizeMatMul", tokens, *weights, domain=RUNTIME_DOMAIN)

    def block(self, tokens: str, index: int) -> str:
        """Append one transformer block: self-attention, then a two-layer perceptron."""
        normal = self.normalise(tokens, f"{index}.norm1")
        parts = [self.linear(normal, f"{index}.{part}") for part in ("query", "key", "value")]
        attended = self.add("MultiHeadAttention", *parts, num_heads=HEADS, domain=RUNTIME_DOMAIN)
        tokens = self.add("Add", tokens, self.linear(attended, f"{index}.dense"))
        hidden = self.linear(self.normalise(tokens, f"{index}.norm2"), f"{index}.fc1")
        hidden = self.add("Gelu", hidden, domain=RUNTIME_DOMAIN)
        return self.add("Add", tokens, self.linear(hidden, f"{index}.fc2"))


def dinov2_graph(weights: Mapping[str, Array]) -> onnx.ModelProto:
    """Return the graph that takes weights like those of `quantised_weights`.

    Its inputs are the (1, 3, 14 r, 14 c) ``colour`` and the (1, r c, 384) ``positions``. Its
    output holds the (1, 1 + r c, 1152) tokens, of which the first belongs to no patch.
    """
    graph = _Graph()
    patches = graph.add(
        "Conv", "colour", "patch.weight", "patch.bias", strides=[PATCH_SIZE, PATCH_SIZE]
    )
    patches = graph.add("Reshape", patches, graph.constant([1, TOKEN_WIDTH, -1]))
    patches = graph.add("Add", graph.add("Transpose", patches, perm=[0, 2, 1]), "positions")
    tokens = graph.add("Concat", "first_token", patches, axis=1)
    taps = []
    for index in range(max(TAPS)):
        tokens = graph.block(tokens, index)
        if index + 1 in TAPS:
            ones = graph.constant(np.ones(TOKEN_WIDTH, np.float32))
            taps.append(graph.add("LayerNormalization", tokens, ones))
    output = graph.add("Concat", *taps, axis=2)
    inputs: Shapes = {"colour": (1, 3, "rows", "columns"), "positions": (1, "n", TOKEN_WIDTH)}
    return graph.model("dinov2", inputs, {output: (1, "tokens", Dinov2.FEATURES)}, weights)
