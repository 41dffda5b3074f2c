"""Simulate a user who marks one example.

The user begins with a few strokes, or with none as under Find shadows. After each result, the user
either adds a correction where it is worst, or starts again.
"""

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

# The target mask is sigmoid((soft mask - MASK_THRESHOLD) * MASK_SHARPNESS).
MASK_THRESHOLD = 0.42
MASK_SHARPNESS = 16.0
# Lit strokes are drawn where the soft mask is below this.
SURELY_LIT = 0.15
# A correction may mark a shadow whose soft mask is as low as this.
FAINT_SHADOW = 0.2
# The probability of starting without strokes.
AUTO_CHANCE = 0.4
# The probability of correcting a result, and not starting again.
CORRECTION_CHANCE = 0.45


class Episode:
    """An example, the strokes on it so far, and the result that those strokes ask for.

    Parameters
    ----------
    example : Example
        The rendered photo.
    rng : numpy.random.Generator
        The source of all of the user's choices.

    Attributes
    ----------
    level : float
        The photo's bright level, as a share of white.
    colour : (h, w, 3) float32
        The photo, in which 1 is its bright level.
    strokes : Strokes
        The strokes so far.
    target : Target
        The correct result for those strokes.
    auto : bool
        Whether the user started without strokes.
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
        """The (h, w) target probability of shadow."""
        return np.asarray(expit((self.target.soft_mask - MASK_THRESHOLD) * MASK_SHARPNESS))

    def restart(self, auto: bool | None = None) -> None:
        """Discard the strokes, and draw new first ones.

        Parameters
        ----------
        auto : bool, optional
            Whether to start without strokes. By default this is random. An example with too little
            shadow for a stroke always starts without.
        """
        rng = self._rng
        if auto is None:
            auto_chance = 0 if self.example.needs_stroke else AUTO_CHANCE
            auto = rng.random() < auto_chance

        self.target = self.example.target
        region = self.target.soft_mask > SURELY_SHADOW
        variant = self.example.variant
        if variant and not auto and rng.random() < variant.chance:
            self.target = variant.target
            region = variant.region

        self.auto = auto or bool(np.count_nonzero(region) < MIN_STROKE_REGION)
        if self.auto:
            self.strokes = Strokes(np.zeros_like(region), np.zeros_like(region))
        else:
            self.strokes = self._first_strokes(region)

    def inputs(self) -> Array:
        """Return the decoder's (DECODER_PLANES, h, w) input for the current strokes."""
        return decoder_input(self._network_input, self.strokes, self.auto)

    def correct(self, excess: Array) -> None:
        """Add a stroke where a result is worst.

        Parameters
        ----------
        excess : (h, w) float array
            How much too bright each pixel came out. Positive values call for a lit stroke, and
            negative ones for a shadow stroke.
        """
        rng = self._rng
        soft_mask = self.target.soft_mask
        excess = blur(excess, 1.5)
        # In each pair, the first item is for a lit stroke and the second for a shadow stroke.
        errors = [np.maximum(excess, 0), np.maximum(-excess, 0)]
        regions = [soft_mask < SURELY_LIT, soft_mask > rng.uniform(FAINT_SHADOW, MASK_THRESHOLD)]
        marks = (self.strokes.lit, self.strokes.shadow)
        zoom = rng.choice([0.4, 0.6, 0.6, 0.9])
        self.strokes = Strokes(*add_correction(marks, errors, regions, zoom))

    def advance(self, excess: Array) -> None:
        """Respond to a result: pass its ``excess`` to `correct`, or start again."""
        if self._rng.random() < CORRECTION_CHANCE:
            self.correct(excess)
        else:
            self.restart()

    def _first_strokes(self, region: Array) -> Strokes:
        """Draw one to three strokes of each kind. The first shadow stroke lies in ``region``."""
        rng = self._rng
        # A shadow that the variant keeps is still not lit ground.
        lit_region = self.example.target.soft_mask < SURELY_LIT
        lit_region &= self.target.soft_mask < SURELY_LIT
        shadow = random_stroke(rng, region)
        # The first lit stroke tends to lie near the first shadow stroke.
        reach = rng.choice([12, 30, 300])
        nearness = np.exp(-np.minimum(distance_to(shadow) / reach, 30))
        lit = random_stroke(rng, lit_region, nearness)
        for _ in range(rng.choice(3, p=(0.65, 0.25, 0.1))):
            lit = lit | random_stroke(rng, lit_region)
        for _ in range(rng.choice(3, p=(0.7, 0.2, 0.1))):
            shadow = shadow | random_stroke(rng, self.target.soft_mask > SURELY_SHADOW)
        return Strokes(lit & ~shadow, shadow & ~lit)
