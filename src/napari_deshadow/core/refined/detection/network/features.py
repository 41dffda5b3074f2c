"""The encoders' pass over a photo, which serves every later stroke."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....model.photo import Photo
from ....model.strokes import Strokes, kept_apart, resize_stroke
from ....numerics.resampling import resize
from ....types import Array
from ...illumination.network import grid_shape
from .inference import Network
from .inputs import NetworkInput, decoder_input

TOKEN_STRIDE = 16.0  # DINOv2 has one token for this many pixels of the networks' grid.
MATTE_NOISE = 0.05  # A smaller matte is none.


@dataclass(frozen=True, eq=False)
class Prediction:
    """What the decoder makes of a photo, on its grid."""

    logits: Array
    """(h, w): the log odds of shadow."""
    matte: Array
    """(h, w): the light that is lost, in log units, as a share of what the umbra loses."""
    context: Array
    """(h / 8, w / 8, C): what the lighting network is told about the light."""


def decode(
    network: Network, inputs: NetworkInput, features: list[Array], strokes: Strokes, auto: bool
) -> Prediction:
    """Run the decoder once."""
    (logits, matte), context = network.decode(decoder_input(inputs, strokes, auto), features)
    matte = np.maximum((matte - MATTE_NOISE) / (1 - MATTE_NOISE), 0)
    return Prediction(logits, matte, np.moveaxis(context, 0, 2))


@dataclass(frozen=True, eq=False)
class ImageFeatures:
    """What the network knows of a photo before any stroke."""

    network: Network
    colour: Array
    """(h, w, 3): the photo on the decoder's grid."""
    tokens: Array | None = None
    """DINOv2's tokens, if they are known from another size of the photo."""

    @property
    def nbytes(self) -> int:
        """About how much memory it holds, once it has been used."""
        return 14 * self.colour.nbytes

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of the decoder's grid."""
        return self.colour.shape[:2]

    @property
    def has_shadow_elsewhere(self) -> bool:
        """Whether a stroke outside this photo has shown that its light casts shadows."""
        return False

    @cached_property
    def inputs(self) -> NetworkInput:
        """The photo's own cues."""
        return NetworkInput.of(self.colour)

    @cached_property
    def features(self) -> list[Array]:
        """The encoders' features."""
        if self.tokens is None:
            return self.network.encode(self.colour, TOKEN_STRIDE)
        levels = self.network.encode(self.colour, None)[:-1]
        tokens = resize(np.moveaxis(self.tokens, 0, 2), levels[-1].shape[1:])
        return [*levels, np.moveaxis(tokens, 2, 0).copy()]

    def forget(self) -> None:
        """Free all that can be found again."""
        for name in ("inputs", "features", "unaided"):
            vars(self).pop(name, None)

    def resize_strokes(self, strokes: Strokes) -> Strokes:
        """Bring strokes from the working size to that grid."""
        return kept_apart(*(resize_stroke(m, self.shape) for m in (strokes.lit, strokes.shadow)))

    def decode(self, strokes: Strokes, auto: bool) -> Prediction:
        """Run the decoder, given strokes on the grid. With ``auto`` they are only corrections."""
        return decode(self.network, self.inputs, self.features, strokes, auto)

    @cached_property
    def unaided(self) -> Prediction:
        """The answer with no strokes."""
        nothing = np.zeros(self.shape, bool)
        return self.decode(Strokes(nothing, nothing), auto=True)


def extract_features(ground: Photo, network: Network | None) -> ImageFeatures | None:
    """Run the encoders on a reduced copy of the photo, if there is a network."""
    if network is None:
        return None
    features = ImageFeatures(network, resize(ground.colour, grid_shape(ground.valid.shape)))
    features.features  # noqa: B018 - so that this stage, and not the next, takes the time
    return features
