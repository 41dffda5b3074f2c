"""Encode a photo once, and decode it for each set of strokes.

The encoders take most of the detector's time, and do not depend on the strokes. `ImageFeatures`
keeps their output, so that a further stroke costs only a pass of the decoder.
"""

import inspect
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....model.photo import Photo
from ....model.strokes import Strokes, resize_stroke, without_overlap
from ....numerics.resampling import resize
from ....types import Array
from ...illumination.network import grid_shape
from .inference import Network
from .inputs import NetworkInput, decoder_input

TOKEN_STRIDE = 16.0  # The distance between DINOv2's tokens, in pixels of the decoder's grid.
MATTE_NOISE = 0.05  # A smaller value in the decoder's matte is noise, and is set to 0.


@dataclass(frozen=True, eq=False)
class Prediction:
    """The output of the decoder, on its (h, w) grid."""

    logits: Array
    """(h, w): the log odds of shadow."""
    matte: Array
    """(h, w): the light that is lost, in log units, as a share of what the umbra loses."""
    context: Array
    """(h / 8, w / 8, C): features of the light, for the lighting network."""


def run_decoder(
    network: Network, inputs: NetworkInput, features: list[Array], strokes: Strokes, auto: bool
) -> Prediction:
    """Run the decoder once, on a photo's inputs and encoder features and on strokes on its grid."""
    output, context = network.decode(decoder_input(inputs, strokes, auto), features)
    logits, matte = output
    matte = np.maximum((matte - MATTE_NOISE) / (1 - MATTE_NOISE), 0)
    return Prediction(logits, matte, np.moveaxis(context, 0, 2))


@dataclass(frozen=True, eq=False)
class ImageFeatures:
    """Everything that the network computes from a photo alone. Each part is cached on first use."""

    network: Network
    """The encoders and the decoder."""
    colour: Array
    """(h, w, 3): the photo on the decoder's grid."""
    tokens: Array | None = None
    """DINOv2's tokens from another size of the photo. If they are given, it does not run again."""

    @property
    def nbytes(self) -> int:
        """The approximate memory, in bytes, that it holds once all its parts are cached."""
        return 14 * self.colour.nbytes

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of the decoder's grid."""
        return self.colour.shape[:2]

    @property
    def has_shadow_elsewhere(self) -> bool:
        """Whether a shadow is marked in another tile of the same picture."""
        return False

    @cached_property
    def inputs(self) -> NetworkInput:
        """The part of the decoder's input that does not depend on the strokes."""
        return NetworkInput.of(self.colour)

    @cached_property
    def encoded(self) -> list[Array]:
        """The output of the encoders: ResNet's three levels, and then DINOv2's tokens."""
        if self.tokens is None:
            return self.network.encode(self.colour, TOKEN_STRIDE)
        levels = self.network.encode(self.colour, None)[:-1]
        tokens = resize(np.moveaxis(self.tokens, 0, 2), levels[-1].shape[1:])
        return [*levels, np.moveaxis(tokens, 2, 0).copy()]

    @cached_property
    def without_strokes(self) -> Prediction:
        """The prediction without strokes."""
        empty = np.zeros(self.shape, bool)
        return self.decode(Strokes(empty, empty), auto=True)

    def clear_cache(self) -> None:
        """Free the cached parts. They are computed again if they are needed."""
        # A cached property keeps its value in the instance's dictionary.
        for name, member in inspect.getmembers(type(self)):
            if isinstance(member, cached_property):
                self.__dict__.pop(name, None)

    def resize_strokes(self, strokes: Strokes) -> Strokes:
        """Return strokes of any size on the decoder's grid."""
        lit = resize_stroke(strokes.lit, self.shape)
        shadow = resize_stroke(strokes.shadow, self.shape)
        return without_overlap(lit, shadow)

    def decode(self, strokes: Strokes, auto: bool) -> Prediction:
        """Run the decoder on strokes on its grid. With ``auto``, they are only corrections."""
        return run_decoder(self.network, self.inputs, self.encoded, strokes, auto)


def extract_features(ground: Photo, network: Network | None) -> ImageFeatures | None:
    """Run the encoders on a photo.

    Parameters
    ----------
    ground : Photo
        The photo after text removal. It is reduced to the decoder's grid.
    network : Network or None
        The detector. It is None if detection is by colour, or if a mask is given.

    Returns
    -------
    ImageFeatures or None
        The features, or None if there is no network.
    """
    if network is None:
        return None
    features = ImageFeatures(network, resize(ground.colour, grid_shape(ground.valid.shape)))
    # Fill the cache now, so that the time is spent in this stage and not in the next.
    features.encoded  # noqa: B018
    return features
