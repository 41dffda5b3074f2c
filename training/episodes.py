"""One simulated person's work on one scene: first strokes, then corrections of the answers."""

import numpy as np
from scipy.special import expit

from napari_deshadow.core.inputs.photo import BRIGHT_PERCENTILE
from napari_deshadow.core.inputs.strokes import Strokes
from napari_deshadow.core.numerics.morphology import distance_to
from napari_deshadow.core.numerics.resampling import blur
from napari_deshadow.core.refined.finding.network.cues import View, decoder_input
from napari_deshadow.core.types import Array
from napari_deshadow.evaluation.robot import add_correction

from .renderer.chance import Rng, waves
from .renderer.scenes import Scene
from .strokes import random_stroke

CUT, CUT_SHARPNESS = 0.42, 16.0  # where the matte becomes mask
SURELY_LIT, FAINT_SHADOW, SURELY_SHADOW = 0.15, 0.2, 0.65  # of the matte
EDGE_ERROR = 0.7  # against 1 for a wrong pixel of the mask
MIN_ROOM = 25  # pixels
SLACK = 2000  # pixels added to the union, so that a tiny shadow does not outweigh the rest
MAX_MATTE = 1.8
SMALL_SHADOW = 0.012  # of the frame
AUTO_CHANCE = 0.38
GOOD_ENOUGH = 0.1  # one less the intersection over union


class Episode:
    """A scene, the strokes on it so far, and the shadow that those strokes ask for."""

    def __init__(self, scene: Scene, rng: Rng) -> None:
        level = max(float(np.percentile(scene.image[::5, ::5], BRIGHT_PERCENTILE)), 1)
        self.colour = scene.image * np.float32(1 / level)
        self._scene, self._rng, self._view = scene, rng, View.of(self.colour)
        self.restart()

    def _ask_for(self, shape: Array, matte: Array) -> None:
        """The mask holds every shadow, however faint; the matte tells their depths apart."""
        self._shape, self.matte = np.minimum(shape, 1), np.minimum(matte, MAX_MATTE)
        self.mask = expit((self._shape - CUT) * CUT_SHARPNESS)

    def restart(self, auto: bool | None = None) -> None:
        """Start again, with new first strokes or with none.

        The small shadows at objects' feet are part of the scene, so a stroke on another shadow
        leaves them alone. A stroke on one of them, or no stroke, asks for all.
        """
        rng, scene = self._rng, self._scene
        self.auto = rng.random() < AUTO_CHANCE if auto is None else auto
        cast, beside = (
            [room for s in shadows if np.count_nonzero(room := s.shape > SURELY_SHADOW) > MIN_ROOM]
            for shadows in (scene.cast, scene.beside)
        )
        on_object = bool(beside) and (not cast or rng.random() < 0.25)
        self.auto |= not (cast or beside)
        least = 0 if self.auto or on_object else SMALL_SHADOW
        wanted = scene.cast + [s for s in scene.beside if s.shape.mean() >= least]
        shape = np.max([np.zeros_like(scene.direct), *(s.shape for s in wanted)], axis=0)
        self._ask_for(shape, scene.matte(wanted))
        light, dark = shape < SURELY_LIT, shape > SURELY_SHADOW
        lit = shadow = np.zeros_like(light)
        if not self.auto:
            rooms = beside if on_object else cast
            areas = np.array([room.sum() for room in rooms])
            shadow = random_stroke(rng, rooms[rng.choice(len(rooms), p=areas / areas.sum())])
            near = np.exp(-np.minimum(distance_to(shadow) / rng.choice([12, 30, 300]), 30))
            for other in scene.beside:
                light &= other.shape < SURELY_LIT
            lit = random_stroke(rng, light, near)
            for _ in range(rng.choice(3, p=(0.65, 0.25, 0.1))):
                lit = lit | random_stroke(rng, light)
            for _ in range(rng.choice(3, p=(0.7, 0.2, 0.1))):
                shadow = shadow | random_stroke(rng, dark)
        self.strokes = Strokes(lit & ~shadow, shadow & ~lit)

    def cues(self) -> Array:
        """The decoder's input."""
        return decoder_input(self._view, self.strokes, self.auto)

    def miss(self, answer: Array) -> float:
        """One less the intersection over union of an answer, given as chances of shadow."""
        found, wanted = answer > 0.5, self.mask > 0.5
        return np.count_nonzero(found ^ wanted) / (np.count_nonzero(found | wanted) + SLACK)

    def correct(self, answer: Array) -> None:
        """Add a stroke where the answer is worst. Errors on bright ground show most.

        Even a perfect mask is relit imperfectly along its edge and where the shadow is thin, so
        people draw there too.
        """
        rng, seen = self._rng, np.exp(self._view.logs[0] / 2)
        thin = blur(np.maximum(4 * self._shape * (1 - self._shape), 0), 1.5) * EDGE_ERROR
        flaw = thin * np.clip(waves(rng, answer.shape[::-1], 40) + 0.3, -1, 1)
        wrong = (answer - self.mask - flaw) * seen
        errors = [np.maximum(wrong, 0), np.maximum(-wrong, 0)]
        rooms = [self._shape < SURELY_LIT, self._shape > rng.uniform(FAINT_SHADOW, CUT)]
        marks, zoom = (self.strokes.lit, self.strokes.shadow), rng.choice([0.3, 0.5, 0.5, 0.8])
        self.strokes = Strokes(*add_correction(marks, errors, rooms, zoom))

    def advance(self, answer: Array) -> None:
        """Do what a person might do next, having seen the answer."""
        if self._rng.random() < (0.7 if self.miss(answer) > GOOD_ENOUGH else 0.45):
            self.correct(answer)
        else:
            self.restart()
