"""Run the encoder and the decoder on ONNX Runtime."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ....types import Array
from .encoder import folded_weights

MAX_THREADS = 4
FEATURES = ("fine", "middle", "coarse")


def _session(graph: bytes, weights: Mapping[str, Array]) -> Any:
    import onnxruntime  # only runs that use the network pay for the import

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = min(os.cpu_count() or 1, MAX_THREADS)
    # Idle threads would spin on the cores that the next stage needs.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.enable_mem_pattern = False  # it would keep a plan for every size of photo
    values = [onnxruntime.OrtValue.ortvalue_from_numpy(value) for value in weights.values()]
    if values:
        options.add_external_initializers(list(weights), values)
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])


class Network:
    """The two halves of the detector. Any number of threads may share one.

    ``encoder`` is a graph without weights; ``published`` holds them, as ResNet-18's file does.
    """

    def __init__(self, encoder: bytes, published: Mapping[str, Array], decoder: bytes) -> None:
        self._encoder = _session(encoder, folded_weights(published))
        self._decoder = _session(decoder, {})

    def encode(self, colour: Array) -> list[Array]:
        """The features of a (3, h, w) input, whose sides are multiples of 32."""
        return list(self._encoder.run(None, {"colour": colour[None]}))

    def decode(self, cues: Array, features: list[Array]) -> Array:
        """(2, h, w): the log odds of shadow, and the matte."""
        inputs = {"cues": cues[None], **dict(zip(FEATURES, features, strict=True))}
        return np.asarray(self._decoder.run(None, inputs)[0][0])
