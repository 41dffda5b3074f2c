"""Write the graphs that the package runs, and read the decoder's weights back from them."""

import io
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor, nn

from napari_deshadow.core.refined.finding.network.cues import PLANES
from napari_deshadow.core.refined.finding.network.graphs import FEATURES
from napari_deshadow.core.refined.lighting.planes import PLANES as REFINER_PLANES
from napari_deshadow.io.atomic import make_folder, write_bytes

from .model import Decoder, Encoder
from .refiner.model import Refiner

OPSET = 17
EXAMPLE_SHAPE = (64, 96)


def _graph(
    module: nn.Module, inputs: dict[str, Tensor], outputs: tuple[str, ...]
) -> onnx.ModelProto:
    """Batch norm stays unfolded, so that training can go on from the exported weights."""
    file = io.BytesIO()
    sides = {name: {2: f"{name}_rows", 3: f"{name}_columns"} for name in (*inputs, *outputs)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        torch.onnx.export(
            module,
            tuple(inputs.values()),
            file,
            input_names=list(inputs),
            output_names=list(outputs),
            dynamic_axes=sides,
            opset_version=OPSET,
            do_constant_folding=False,
            dynamo=False,
        )
    return onnx.load_from_string(file.getvalue())


def compacted(model: onnx.ModelProto) -> onnx.ModelProto:
    """Store the convolutions' weights in 16 bits, which halves the file. They run in 32."""
    for weight in (w for w in model.graph.initializer if len(w.dims) == 4):
        name, half = weight.name, numpy_helper.to_array(weight).astype(np.float16)
        weight.CopyFrom(numpy_helper.from_array(half, f"{name}.half"))
        cast = helper.make_node("Cast", [weight.name], [name], to=onnx.TensorProto.FLOAT)
        model.graph.node.insert(0, cast)
    return model


def export(encoder: Encoder, decoder: Decoder, folder: Path) -> None:
    """Write ``encoder.onnx``, which holds no weights, and ``decoder.onnx``."""
    colour = torch.zeros(1, 3, *EXAMPLE_SHAPE)
    inputs = {"cues": torch.zeros(1, PLANES, *EXAMPLE_SHAPE)}
    inputs |= dict(zip(FEATURES, encoder(colour), strict=True))
    skeleton = _graph(encoder, {"colour": colour}, FEATURES)
    for weight in skeleton.graph.initializer:
        weight.ClearField("raw_data")
        weight.data_location = onnx.TensorProto.EXTERNAL
        weight.external_data.add(key="location", value="supplied-when-loaded")
    graphs = {
        "encoder": skeleton,
        "decoder": compacted(_graph(decoder.eval(), inputs, ("answer",))),
    }
    for name, graph in graphs.items():
        write_bytes(make_folder(folder) / f"{name}.onnx", graph.SerializeToString(), overwrite=True)


def export_refiner(refiner: Refiner, folder: Path) -> None:
    """Write ``refiner.onnx``."""
    graph = _graph(refiner, {"planes": torch.zeros(1, REFINER_PLANES, *EXAMPLE_SHAPE)}, ("change",))
    write_bytes(
        make_folder(folder) / "refiner.onnx", compacted(graph).SerializeToString(), overwrite=True
    )


def exported_weights(path: Path) -> dict[str, Tensor]:
    """The state of the model in an exported file."""
    graph = onnx.load(path).graph
    weights = {w.name: torch.tensor(numpy_helper.to_array(w)) for w in graph.initializer}
    for node in graph.node:  # some weights are stored in 16 bits, and equal ones only once
        if node.op_type == "Cast" and node.input[0] in weights:
            weights[node.output[0]] = weights.pop(node.input[0]).float()
        elif node.op_type == "Identity" and node.input[0] in weights:
            weights[node.output[0]] = weights[node.input[0]]
    return weights
