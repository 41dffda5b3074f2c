"""Build the ONNX graph of DINOv2's small vision transformer, without its weights.

References
----------
M. Oquab et al., "DINOv2: Learning Robust Visual Features without Supervision", 2023.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from napari_deshadow.core.refined.finding.network.dinov2 import PATCH, WIDTH, Dinov2
from napari_deshadow.core.types import Array

HEADS = 6
TAPS = (4, 8, 12)  # The outputs of these blocks are the features.
NORM_EPSILON = 1e-6
RUNTIME = "com.microsoft"  # the domain of ONNX Runtime's own fused operators


class _Nodes:
    """A list of nodes, each with an output named by its place."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []

    def add(self, operator: str, *inputs: str, **attributes: Any) -> str:
        output = f"value{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, inputs, [output], **attributes))
        return output

    def constant(self, values: Array | list[int]) -> str:
        return self.add("Constant", value=numpy_helper.from_array(np.asarray(values)))

    def normalise(self, tokens: str, name: str) -> str:
        weights = f"{name}.weight", f"{name}.bias"
        return self.add("LayerNormalization", tokens, *weights, epsilon=NORM_EPSILON)

    def linear(self, tokens: str, name: str) -> str:
        """Multiply by 8-bit weights. The tokens are rounded to 8 bits as they pass."""
        weights = f"{name}.weight", f"{name}.scale", "", f"{name}.bias"
        return self.add("DynamicQuantizeMatMul", tokens, *weights, domain=RUNTIME)

    def block(self, tokens: str, index: int) -> str:
        normal = self.normalise(tokens, f"{index}.norm1")
        parts = [self.linear(normal, f"{index}.{part}") for part in ("query", "key", "value")]
        attended = self.add("MultiHeadAttention", *parts, num_heads=HEADS, domain=RUNTIME)
        tokens = self.add("Add", tokens, self.linear(attended, f"{index}.dense"))
        hidden = self.linear(self.normalise(tokens, f"{index}.norm2"), f"{index}.fc1")
        hidden = self.add("Gelu", hidden, domain=RUNTIME)
        return self.add("Add", tokens, self.linear(hidden, f"{index}.fc2"))


def dinov2_graph(weights: Mapping[str, Array]) -> onnx.ModelProto:
    """Return the graph that takes weights like those of `quantised_weights`.

    Its inputs are the (1, 3, 14 r, 14 c) ``colour`` and the (1, r c, 384) ``positions``. Its
    output holds the (1, 1 + r c, 1152) tokens, of which the first belongs to no patch.
    """
    graph = _Nodes()
    patches = graph.add("Conv", "colour", "patch.weight", "patch.bias", strides=[PATCH, PATCH])
    patches = graph.add("Reshape", patches, graph.constant([1, WIDTH, -1]))
    patches = graph.add("Add", graph.add("Transpose", patches, perm=[0, 2, 1]), "positions")
    tokens, taps = graph.add("Concat", "first_token", patches, axis=1), []
    for index in range(max(TAPS)):
        tokens = graph.block(tokens, index)
        if index + 1 in TAPS:
            ones = graph.constant(np.ones(WIDTH, np.float32))
            taps.append(graph.add("LayerNormalization", tokens, ones))
    output = graph.add("Concat", *taps, axis=2)

    def described(name: str, *shape: int | str) -> onnx.ValueInfoProto:
        return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape)

    inputs = [described("colour", 1, 3, "rows", "columns"), described("positions", 1, "n", WIDTH)]
    outputs = [described(output, 1, "tokens", Dinov2.FEATURES)]
    initializers = [numpy_helper.from_array(value, name) for name, value in weights.items()]
    return helper.make_model(
        helper.make_graph(graph.nodes, "dinov2", inputs, outputs, initializers),
        opset_imports=[helper.make_opsetid("", 17), helper.make_opsetid(RUNTIME, 1)],
        ir_version=8,
    )
