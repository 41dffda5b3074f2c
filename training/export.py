"""Write the ONNX graphs that the package runs, and read trained weights back from them."""

import io
import warnings
from pathlib import Path

import numpy as np
import onnx
import safetensors.numpy
import torch
from onnx import helper, numpy_helper
from torch import Tensor, nn

from napari_deshadow import prepare_photo, read_photo
from napari_deshadow.core.numerics.resampling import resize
from napari_deshadow.core.refined.detection.network.dinov2 import Dinov2, quantised_weights
from napari_deshadow.core.refined.detection.network.inference import FEATURE_NAMES
from napari_deshadow.core.refined.detection.network.inputs import DECODER_PLANES, encoder_input
from napari_deshadow.core.refined.illumination.network import CONTEXT_PLANES
from napari_deshadow.io.atomic import make_folder, write_bytes
from napari_deshadow.io.datasets.samples import sample_folder
from napari_deshadow.io.models.encoder import DINOV2, read_encoder

from .networks.detector import Decoder
from .networks.dinov2 import dinov2_graph
from .networks.lighting import INPUT_PLANES, Lighting
from .networks.resnet import WIDTHS, resnet_graph

# The version of ONNX's operator set.
OPSET = 17
# A convolution with at least this many weights is stored in 8 bits.
MIN_8_BIT_SIZE = 80_000


def _zeros(planes: int, stride: int = 1) -> Tensor:
    """Return a dummy input for tracing. The exported graphs accept other sizes too."""
    return torch.zeros(1, planes, 128 // stride, 192 // stride)


def _trace(
    module: nn.Module, inputs: dict[str, Tensor], outputs: tuple[str, ...]
) -> onnx.ModelProto:
    """Convert a module to an ONNX graph whose height and width are free.

    Batch normalisation is not folded into the convolutions, so that training can start from the
    graph.
    """
    file = io.BytesIO()
    dynamic_axes = {name: {2: f"{name}_rows", 3: f"{name}_columns"} for name in (*inputs, *outputs)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("ignore", torch.jit.TracerWarning)
        torch.onnx.export(
            module.eval(),
            tuple(inputs.values()),
            file,
            input_names=list(inputs),
            output_names=list(outputs),
            dynamic_axes=dynamic_axes,
            opset_version=OPSET,
            do_constant_folding=False,
            dynamo=False,
        )
    return onnx.load_from_string(file.getvalue())


def _compress_weights(model: onnx.ModelProto) -> onnx.ModelProto:
    """Store the convolutions' weights in 16 bits, and the largest in 8. They all run in 32."""
    graph = model.graph
    for weight in [w for w in graph.initializer if len(w.dims) == 4]:
        name = weight.name
        values = numpy_helper.to_array(weight)
        if values.size < MIN_8_BIT_SIZE:
            weight.CopyFrom(numpy_helper.from_array(values.astype(np.float16), f"{name}.half"))
            unpacked = name
        else:
            # weight = code * quantum, with one quantum for each output channel.
            quantum = np.abs(values).max(axis=(1, 2, 3), keepdims=True) / 127 + 1e-12
            codes = np.rint(values / quantum).astype(np.int8)
            weight.CopyFrom(numpy_helper.from_array(codes, f"{name}.codes"))
            graph.initializer.append(numpy_helper.from_array(quantum, f"{name}.unit"))
            unpacked = f"{name}.whole"
            graph.node.insert(0, helper.make_node("Mul", [unpacked, f"{name}.unit"], [name]))
        # These nodes come first in the graph, and restore the weight under its original name.
        cast = helper.make_node("Cast", [weight.name], [unpacked], to=onnx.TensorProto.FLOAT)
        graph.node.insert(0, cast)
    return model


def _strip_weights(model: onnx.ModelProto) -> onnx.ModelProto:
    """Remove the pretrained weights, which the package downloads and supplies as it loads."""
    for weight in model.graph.initializer:
        weight.ClearField("raw_data")
        weight.data_location = onnx.TensorProto.EXTERNAL
        weight.external_data.add(key="location", value="supplied-when-loaded")
    return model


def _write(graphs: dict[str, onnx.ModelProto], folder: Path) -> None:
    for name, graph in graphs.items():
        write_bytes(make_folder(folder) / f"{name}.onnx", graph.SerializeToString(), overwrite=True)


def _calibration_images() -> Tensor:
    """Return the rendered samples as encoder inputs. They set ResNet's 8-bit ranges."""
    paths = sorted((sample_folder() / "image").iterdir())
    colours = [resize(prepare_photo(read_photo(path).pixels).colour, (160, 256)) for path in paths]
    return torch.from_numpy(np.stack([encoder_input(colour) for colour in colours]))


def export_encoders(folder: Path) -> None:
    """Write the encoders' graphs, without their weights.

    Parameters
    ----------
    folder : Path
        Receives ``encoder.onnx`` (ResNet) and ``dinov2.onnx``. Existing files are replaced.
    """
    weights = quantised_weights(safetensors.numpy.load(read_encoder(model=DINOV2)))
    graphs = {
        "encoder": resnet_graph(safetensors.numpy.load(read_encoder()), _calibration_images()),
        "dinov2": dinov2_graph(weights),
    }
    _write({name: _strip_weights(graph) for name, graph in graphs.items()}, folder)


def export(decoder: Decoder, lighting: Lighting, folder: Path) -> None:
    """Write the trained networks as ONNX graphs, with compressed weights.

    Parameters
    ----------
    decoder : Decoder
        The detector's decoder. It is left in evaluation mode.
    lighting : Lighting
        The lighting network. It is left in evaluation mode.
    folder : Path
        Receives ``decoder.onnx`` and ``lighting.onnx``. Existing files are replaced.
    """
    levels = [_zeros(width, 4 << level) for level, width in enumerate(WIDTHS)]
    features = dict(zip(FEATURE_NAMES, [*levels, _zeros(Dinov2.FEATURES, 32)], strict=True))
    # The package looks up the inputs and outputs by these names.
    decoder_inputs = {"cues": _zeros(DECODER_PLANES), **features}
    lighting_inputs = {"planes": _zeros(sum(INPUT_PLANES)), "context": _zeros(CONTEXT_PLANES, 8)}
    graphs = {
        "decoder": _trace(decoder, decoder_inputs, ("answer", "context")),
        "lighting": _trace(lighting, lighting_inputs, ("gain",)),
    }
    _write({name: _compress_weights(graph) for name, graph in graphs.items()}, folder)


def exported_weights(path: Path) -> dict[str, Tensor]:
    """Read the weights back from an exported graph.

    Parameters
    ----------
    path : Path
        A file that `export` wrote.

    Returns
    -------
    dict of str to Tensor
        The weights in 32 bits, under their names in the module's ``state_dict``.
    """
    graph = onnx.load(path).graph
    weights = {w.name: torch.tensor(numpy_helper.to_array(w)) for w in graph.initializer}
    # Cast and Mul undo `_compress_weights`. Identity marks equal weights that are stored once.
    for node in graph.node:
        if node.op_type == "Cast" and node.input[0] in weights:
            weights[node.output[0]] = weights.pop(node.input[0]).float()
        elif node.op_type == "Mul" and node.input[1].endswith(".unit"):
            weights[node.output[0]] = weights.pop(node.input[0]) * weights.pop(node.input[1])
        elif node.op_type == "Identity" and node.input[0] in weights:
            weights[node.output[0]] = weights[node.input[0]]
    return weights
