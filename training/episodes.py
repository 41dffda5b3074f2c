"""One simulated person's work on one example: first strokes, then corrections of the results."""

import numpy as np
from scipy.special import expit

from napari_deshadow.core.model.photo import BRIGHT_PERCENTILE
from napari_deshadow.core.model.strokes import Strokes
from napari_deshadow.core.numerics.morphology import distance_to
from napari_deshadow.core.numerics.resampling import blur
from napari_deshadow.core.refined.detection.network.inputs import NetworkInput, decoder_input
from napari_deshadow.core.types import Array
from napari_deshadow.evaluation.simulated_user import add_correction

from .examples import MIN_ROOM, SURELY_SHADOW, Example
from .renderer.chance import Rng
from .strokes import random_stroke

CUT = 0.42  # The mask holds the pixels whose shape is above this.
CUT_SHARPNESS = 16.0
SURELY_LIT = 0.15  # of a target's shape
FAINT_SHADOW = 0.2
AUTO_CHANCE = 0.4
CORRECTION_CHANCE = 0.45


class Episode:
    """An example, the strokes on it so far, and the result that those strokes ask for.

    Attributes
    ----------
    level : float
        The photo's bright level, as a share of white.
    colour : (h, w, 3) float32
        The photo, in which 1 is its bright level.
    """

    def __init__(self, example: Example, rng: Rng) -> None:
        level = max(float(np.percentile(example.image[::5, ::5], BRIGHT_PERCENTILE)), 1)
        self.example = example
        self.level = level / 255
        self.colour = example.image * np.float32(1 / level)
        self._rng = rng
        self._view = NetworkInput.of(self.colour)
        self.restart()

    @property
    def mask(self) -> Array:
        """(h, w): the wanted chance of shadow."""
        return np.asarray(expit((self.target.shape - CUT) * CUT_SHARPNESS))

    def restart(self, auto: bool | None = None) -> None:
        """Start again, with new first strokes or with none."""
        rng, variant = self._rng, self.example.variant
        self.target = self.example.target
        self.auto = (
            rng.random() < AUTO_CHANCE * (not self.example.needs_stroke) if auto is None else auto
        )
        room = self.target.shape > SURELY_SHADOW
        if variant and not self.auto and rng.random() < variant.chance:
            self.target, room = variant.target, variant.room
        self.auto |= bool(np.count_nonzero(room) < MIN_ROOM)
        lit = shadow = np.zeros_like(room)
        if not self.auto:
            light = self.example.target.shape < SURELY_LIT
            light &= self.target.shape < SURELY_LIT
            shadow = random_stroke(rng, room)
            near = np.exp(-np.minimum(distance_to(shadow) / rng.choice([12, 30, 300]), 30))
            lit = random_stroke(rng, light, near)
            for _ in range(rng.choice(3, p=(0.65, 0.25, 0.1))):
                lit = lit | random_stroke(rng, light)
            for _ in range(rng.choice(3, p=(0.7, 0.2, 0.1))):
                shadow = shadow | random_stroke(rng, self.target.shape > SURELY_SHADOW)
        self.strokes = Strokes(lit & ~shadow, shadow & ~lit)

    def inputs(self) -> Array:
        """Return the decoder's input."""
        return decoder_input(self._view, self.strokes, self.auto)

    def correct(self, excess: Array) -> None:
        """Add a stroke where a result is worst, given how much too bright each pixel came out."""
        rng, shape = self._rng, self.target.shape
        excess = blur(excess, 1.5)
        errors = [np.maximum(excess, 0), np.maximum(-excess, 0)]
        rooms = [shape < SURELY_LIT, shape > rng.uniform(FAINT_SHADOW, CUT)]
        marks, zoom = (self.strokes.lit, self.strokes.shadow), rng.choice([0.4, 0.6, 0.6, 0.9])
        self.strokes = Strokes(*add_correction(marks, errors, rooms, zoom))

    def advance(self, excess: Array) -> None:
        """Do what a person might do next, having seen a result with that excess of brightness."""
        if self._rng.random() < CORRECTION_CHANCE:
            self.correct(excess)
        else:
            self.restart()
