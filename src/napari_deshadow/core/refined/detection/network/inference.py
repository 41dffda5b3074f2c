"""Run the detector's encoders and its decoder on ONNX Runtime."""

from collections.abc import Mapping

import numpy as np

from ....numerics.resampling import resize
from ....numerics.runtime import start_session
from ....types import Array
from .dinov2 import PATCH_SIZE, Dinov2
from .inputs import encoder_input
from .resnet import quantised_weights

# The names that the decoder's graph gives to ResNet's three levels, and to DINOv2's tokens.
FEATURE_NAMES = ("fine", "middle", "coarse", "tokens")


class Encoders:
    """The two pretrained encoders. Any number of threads may share them.

    Parameters
    ----------
    graph : bytes
        ResNet-18's ONNX graph, without weights.
    published : mapping of str to array
        The weights in ResNet-18's published file.
    dinov2 : Dinov2, optional
        The second encoder. Without it, the detector finds fewer shadows in real scenes.
    """

    def __init__(
        self, graph: bytes, published: Mapping[str, Array], dinov2: Dinov2 | None = None
    ) -> None:
        self._resnet = start_session(graph, quantised_weights(published))
        self.dinov2 = dinov2

    def encode(self, colour: Array, token_stride: float | None) -> list[Array]:
        """Run the encoders on a photo.

        Parameters
        ----------
        colour : (h, w, 3) float32
            The photo, in which 1 is its bright level. Its sides are multiples of 32.
        token_stride : float or None
            The distance between DINOv2's tokens, in pixels. With None, DINOv2 does not run.

        Returns
        -------
        list of (C, rows, columns) float32
            One array for each name in `FEATURE_NAMES`. Without DINOv2, there is one token of 0.
        """
        levels = self._resnet.run(None, {"colour": encoder_input(colour)[None]})
        if self.dinov2 is None or token_stride is None:
            tokens = np.zeros((Dinov2.FEATURES, 1, 1), np.float32)
        else:
            # DINOv2's patches have a fixed size, so the photo is resized to give one per stride.
            shape = tuple(round(side / token_stride) * PATCH_SIZE for side in colour.shape[:2])
            tokens = self.dinov2.tokens(encoder_input(resize(colour, shape)))
        return [*(level[0] for level in levels), tokens]


class Network:
    """The shadow detector: the pretrained encoders and our decoder.

    Any number of threads may share one.

    Parameters
    ----------
    decoder : bytes
        The content of the decoder's ONNX file, with the weights.
    encoders : Encoders
        The pretrained encoders.

    Attributes
    ----------
    encoders : tuple of str
        The names of the loaded encoders on the Hugging Face Hub.
    """

    def __init__(self, decoder: bytes, encoders: Encoders) -> None:
        self._encoders = encoders
        self.encoders: tuple[str, ...] = ("timm/resnet18.a1_in1k",)
        if encoders.dinov2:
            self.encoders += ("facebook/dinov2-small",)
        self._decoder = start_session(decoder)

    def encode(self, colour: Array, token_stride: float | None) -> list[Array]:
        """Return the features of a photo, as `Encoders.encode` does."""
        return self._encoders.encode(colour, token_stride)

    def decode(self, cues: Array, features: list[Array]) -> tuple[Array, Array]:
        """Run the decoder.

        Parameters
        ----------
        cues : (DECODER_PLANES, h, w) float32
            The input planes, from `decoder_input`. The argument has the name of the graph's input.
        features : list of float32 arrays
            The features of the same photo, from `encode`.

        Returns
        -------
        output : (2, h, w) float32
            The logits of shadow, and the matte.
        context : (C, h / 8, w / 8) float32
            Features of the light, for the lighting network.
        """
        # The graph takes and returns batches, here of one photo.
        inputs = {"cues": cues[None]}
        for name, level in zip(FEATURE_NAMES, features, strict=True):
            inputs[name] = level[None]
        output, context = self._decoder.run(None, inputs)
        return output[0], context[0]
