"""The encoder's pass over a photo, which serves every later stroke."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....inputs.photo import Photo
from ....inputs.strokes import Strokes, kept_apart, resize_stroke
from ....numerics.morphology import grow, shrink
from ....numerics.resampling import resize
from ....types import Array
from .cues import View, decoder_input, encoder_input
from .graphs import Network

REDUCTION, BLOCK = 2, 32  # the decoder halves the grid five times
SURE_SHADOW, SURE_LIT = 3.0, 3.0  # log odds
DOUBT = 1.5  # log odds either side of even
DOUBT_WIDTH = 3  # narrower doubt is only the penumbra
MAX_DOUBT = 0.01  # of the shadow's area
LINE_GAP, LIT_REACH = 20, 25


@dataclass(frozen=True, eq=False)
class Answer:
    """What the decoder makes of a photo, on its grid."""

    odds: Array
    """The log odds of shadow."""
    matte: Array
    """The light that is lost, in log units, as a share of the umbra's."""

    def doubtful(self, fineness: int = 1) -> Array:
        """Where the odds are near even, on a grid of that many pixels to a half-size one."""
        width = DOUBT_WIDTH * fineness
        return grow(shrink(np.abs(self.odds) < DOUBT, width), width)

    @cached_property
    def unsure(self) -> bool:
        """Whether enough is in doubt to be worth another pass."""
        doubt = np.count_nonzero(self.doubtful())
        return bool(doubt > MAX_DOUBT * np.count_nonzero(self.odds > 0))

    def resized(self, shape: tuple[int, ...]) -> "Answer":
        """The same on another grid."""
        return Answer(resize(self.odds, shape), resize(self.matte, shape))


@dataclass(frozen=True, eq=False)
class Reading:
    """What the network knows of a photo before any stroke."""

    network: Network
    colour: Array
    """The working copy, in three bands."""
    view: View
    features: list[Array]

    @classmethod
    def of(cls, colour: Array, network: Network, reduction: int) -> "Reading":
        """Run the encoder on a reduced copy."""
        shape = tuple(max(round(side / reduction / BLOCK), 1) * BLOCK for side in colour.shape[:2])
        small = resize(colour, shape)
        return cls(network, colour, View.of(small), network.encode(encoder_input(small)))

    @cached_property
    def closer(self) -> "Reading":
        """The same at the working size, which costs four times as much."""
        return Reading.of(self.colour, self.network, 1)

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of the network's grid."""
        return self.view.logs.shape[1:]

    def on_grid(self, strokes: Strokes) -> Strokes:
        """Working-size strokes on that grid."""
        return kept_apart(*(resize_stroke(m, self.shape) for m in (strokes.lit, strokes.shadow)))

    def decode(self, strokes: Strokes, auto: bool) -> Answer:
        """Run the decoder once, given strokes on the grid."""
        return Answer(*self.network.decode(decoder_input(self.view, strokes, auto), self.features))

    def answer(self, strokes: Strokes, auto: bool) -> Answer:
        """Run the decoder, given strokes on the grid.

        If it had none, or is unsure, it runs again with more strokes, drawn where it was surest.
        They show it this photo's shadow colours, which finds thin parts and far ends.
        """
        first = self.decode(strokes, auto)
        if not first.unsure and (strokes.lit.any() or strokes.shadow.any()):
            return first
        lines = np.zeros(self.shape, bool)
        lines[LINE_GAP // 2 :: LINE_GAP] = lines[LINE_GAP // 2 + 1 :: LINE_GAP] = True
        shadow = shrink(first.odds > SURE_SHADOW, 2) & ~grow(strokes.lit, LINE_GAP)
        lit = shrink(first.odds < -SURE_LIT, 4) & grow(shadow, LIT_REACH) & ~strokes.shadow
        own = Strokes(strokes.lit | (lit & lines), strokes.shadow | (shadow & lines))
        return self.decode(own, False) if (lit & lines).any() and own.shadow.any() else first

    @cached_property
    def unaided(self) -> Answer:
        """The answer with no strokes."""
        nothing = np.zeros(self.shape, bool)
        return self.answer(Strokes(nothing, nothing), auto=True)


def read_ground(ground: Photo, network: Network | None) -> Reading | None:
    """Run the encoder, if there is a network."""
    return None if network is None else Reading.of(ground.colour, network, REDUCTION)
