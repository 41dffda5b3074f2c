"""Run the detector's encoders and its decoder on ONNX Runtime."""

from collections.abc import Mapping

import numpy as np

from ....numerics.resampling import resize
from ....numerics.runtime import start_session
from ....types import Array
from .dinov2 import PATCH, Dinov2
from .inputs import encoder_input
from .resnet import quantised_weights

FEATURES = ("fine", "middle", "coarse", "tokens")


class Encoders:
    """The pretrained encoders, which read a photo once. Any number of threads may share them.

    Parameters
    ----------
    graph : bytes
        ResNet-18's ONNX graph, without weights.
    published : mapping of str to array
        The content of its published file.
    dinov2 : Dinov2, optional
        Without it, the detector finds fewer shadows in real scenes.
    """

    def __init__(
        self, graph: bytes, published: Mapping[str, Array], dinov2: Dinov2 | None = None
    ) -> None:
        self._resnet = start_session(graph, quantised_weights(published))
        self.dinov2 = dinov2

    def encode(self, colour: Array, token_stride: float | None) -> list[Array]:
        """Return the (C, rows, columns) features of a photo, one array for each of `FEATURES`.

        Parameters
        ----------
        colour : (h, w, 3) float32
            The photo, in which 1 is its bright level. Its sides are multiples of 32.
        token_stride : float or None
            The number of pixels along one of DINOv2's tokens. With None, the tokens are 0.
        """
        levels = self._resnet.run(None, {"colour": encoder_input(colour)[None]})
        if self.dinov2 is None or token_stride is None:
            tokens = np.zeros((Dinov2.FEATURES, 1, 1), np.float32)
        else:
            shape = tuple(round(side / token_stride) * PATCH for side in colour.shape[:2])
            tokens = self.dinov2.tokens(encoder_input(resize(colour, shape)))
        return [*(level[0] for level in levels), tokens]


class Network:
    """The detector: the encoders, and our decoder. Any number of threads may share one."""

    def __init__(self, decoder: bytes, encoders: Encoders) -> None:
        self._encoders = encoders
        self.encoders: tuple[str, ...] = ("timm/resnet18.a1_in1k",)
        """The hub's names of the pretrained encoders that are loaded."""
        if encoders.dinov2:
            self.encoders += ("facebook/dinov2-small",)
        self._decoder = start_session(decoder)

    def encode(self, colour: Array, token_stride: float | None) -> list[Array]:
        """Return the features of a photo, as `Encoders.encode` does."""
        return self._encoders.encode(colour, token_stride)

    def decode(self, cues: Array, features: list[Array]) -> tuple[Array, Array]:
        """Return the (2, h, w) logits and matte, and the (C, h / 8, w / 8) lighting context."""
        inputs = zip(("cues", *FEATURES), (cues, *features), strict=True)
        prediction, context = self._decoder.run(None, {name: value[None] for name, value in inputs})
        return prediction[0], context[0]
