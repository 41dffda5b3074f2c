"""Put an ONNX graph together node by node."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from napari_deshadow.core.types import Array

RUNTIME_DOMAIN = "com.microsoft"  # the domain of ONNX Runtime's own fused operators

# The shape of each named tensor. A string stands for a length that is free.
Shapes = Mapping[str, Sequence[int | str]]


def _value_infos(shapes: Shapes) -> list[onnx.ValueInfoProto]:
    """Declare float32 tensors of these names and shapes."""
    return [
        helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape)
        for name, shape in shapes.items()
    ]


class GraphBuilder:
    """Collects the nodes of a graph. Each output is named after its node's position."""

    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []

    def add(self, operator: str, *inputs: str, **attributes: Any) -> str:
        """Append a node, and return the name of its output."""
        output = f"value{len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, inputs, [output], **attributes))
        return output

    def constant(self, values: Any) -> str:
        """Append a constant, and return its name."""
        return self.add("Constant", value=numpy_helper.from_array(np.asarray(values)))

    def model(
        self, name: str, inputs: Shapes, outputs: Shapes, weights: Mapping[str, Array]
    ) -> onnx.ModelProto:
        """Return the finished model. Its inputs and outputs are float32."""
        input_infos = _value_infos(inputs)
        output_infos = _value_infos(outputs)
        initializers = [numpy_helper.from_array(value, key) for key, value in weights.items()]
        return helper.make_model(
            helper.make_graph(self._nodes, name, input_infos, output_infos, initializers),
            opset_imports=[helper.make_opsetid("", 17), helper.make_opsetid(RUNTIME_DOMAIN, 1)],
            ir_version=8,
        )
