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

from .examples import MIN_STROKE_REGION, SURELY_SHADOW, Example
from .renderer.chance import Rng
from .strokes import random_stroke

MASK_THRESHOLD = 0.42  # The mask holds the pixels whose shape is above this.
MASK_SHARPNESS = 16.0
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
        self._network_input = NetworkInput.of(self.colour)
        self.restart()

    @property
    def mask(self) -> Array:
        """(h, w): the wanted chance of shadow."""
        return np.asarray(expit((self.target.soft_mask - MASK_THRESHOLD) * MASK_SHARPNESS))

    def restart(self, auto: bool | None = None) -> None:
        """Start again, with new first strokes or with none."""
        rng, variant = self._rng, self.example.variant
        self.target = self.example.target
        self.auto = (
            rng.random() < AUTO_CHANCE * (not self.example.needs_stroke) if auto is None else auto
        )
        region = self.target.soft_mask > SURELY_SHADOW
        if variant and not self.auto and rng.random() < variant.chance:
            self.target, region = variant.target, variant.region
        self.auto |= bool(np.count_nonzero(region) < MIN_STROKE_REGION)
        lit = shadow = np.zeros_like(region)
        if not self.auto:
            light = self.example.target.soft_mask < SURELY_LIT
            light &= self.target.soft_mask < SURELY_LIT
            shadow = random_stroke(rng, region)
            near = np.exp(-np.minimum(distance_to(shadow) / rng.choice([12, 30, 300]), 30))
            lit = random_stroke(rng, light, near)
            for _ in range(rng.choice(3, p=(0.65, 0.25, 0.1))):
                lit = lit | random_stroke(rng, light)
            for _ in range(rng.choice(3, p=(0.7, 0.2, 0.1))):
                shadow = shadow | random_stroke(rng, self.target.soft_mask > SURELY_SHADOW)
        self.strokes = Strokes(lit & ~shadow, shadow & ~lit)

    def inputs(self) -> Array:
        """Return the decoder's input."""
        return decoder_input(self._network_input, self.strokes, self.auto)

    def correct(self, excess: Array) -> None:
        """Add a stroke where a result is worst, given how much too bright each pixel came out."""
        rng, soft_mask = self._rng, self.target.soft_mask
        excess = blur(excess, 1.5)
        errors = [np.maximum(excess, 0), np.maximum(-excess, 0)]
        regions = [soft_mask < SURELY_LIT, soft_mask > rng.uniform(FAINT_SHADOW, MASK_THRESHOLD)]
        marks, zoom = (self.strokes.lit, self.strokes.shadow), rng.choice([0.4, 0.6, 0.6, 0.9])
        self.strokes = Strokes(*add_correction(marks, errors, regions, zoom))

    def advance(self, excess: Array) -> None:
        """Do what a person might do next, having seen a result with that excess of brightness."""
        if self._rng.random() < CORRECTION_CHANCE:
            self.correct(excess)
        else:
            self.restart()
