"""Run the encoder and the decoder on ONNX Runtime."""

from collections.abc import Mapping

import numpy as np

from ....numerics.runtime import start_session
from ....types import Array
from .encoder import folded_weights

FEATURES = ("fine", "middle", "coarse")


class Network:
    """The two halves of the detector. Any number of threads may share one.

    ``encoder`` is a graph without weights; ``published`` holds them, as ResNet-18's file does.
    """

    encoders: tuple[str, ...] = ("timm/resnet18.a1_in1k",)
    """The hub's names of the pretrained encoders that are loaded."""

    def __init__(self, encoder: bytes, published: Mapping[str, Array], decoder: bytes) -> None:
        self._encoder = start_session(encoder, folded_weights(published))
        self._decoder = start_session(decoder)

    def encode(self, colour: Array) -> list[Array]:
        """The features of a (3, h, w) input, whose sides are multiples of 32."""
        return list(self._encoder.run(None, {"colour": colour[None]}))

    def decode(self, cues: Array, features: list[Array]) -> Array:
        """(2, h, w): the log odds of shadow, and the matte."""
        inputs = {"cues": cues[None], **dict(zip(FEATURES, features, strict=True))}
        return np.asarray(self._decoder.run(None, inputs)[0][0])
