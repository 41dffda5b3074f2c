"""What the network is told about the photo and the strokes. Training uses the same code."""

from dataclasses import dataclass

import cv2
import numpy as np

from ....model.strokes import Strokes, evenly
from ....numerics.affinity import density, opponent
from ....numerics.morphology import distance_to, label_regions
from ....numerics.resampling import blur
from ....types import Array

PLANES = 16
LOG_FLOOR = 0.05  # of the bright level
CHROMA = 2.5
SMOOTHING = 0.9  # before colours are compared
IMAGENET_MEAN = np.array([0.485, 0.456, 0.406], np.float32)
IMAGENET_SPREAD = np.array([0.229, 0.224, 0.225], np.float32)
STROKE_EXAMPLES, MAX_EXAMPLES = 20, 160  # of one stroke, and of one class
COLOUR_WIDTH, REACH, FAR = 0.085, 40.0, 0.04
FAINT = 0.003  # a likeness that says little
DISTANCES = (2.5, 22.0)


@dataclass(frozen=True, eq=False)
class NetworkInput:
    """The photo's own cues, which no stroke changes."""

    logs: Array
    """(3, h, w): brightness and two tints, in log units."""
    features: Array
    """(5, h * w): those smoothed, and the place."""

    @classmethod
    def of(cls, colour: Array) -> "NetworkInput":
        """From (h, w, 3) colours in which 1 is the photo's bright level."""
        logs = cv2.transform(np.log(colour + np.float32(LOG_FLOOR)), opponent(CHROMA))
        planes = [*cv2.split(blur(logs, SMOOTHING)), *np.indices(logs.shape[:2], np.float32)]
        return cls(np.stack(cv2.split(logs)), np.stack(planes).reshape(len(planes), -1))


def encoder_input(colour: Array) -> Array:
    """(3, h, w): the colours as the pretrained encoder knows them."""
    planes = np.stack(cv2.split(np.minimum(colour, 1)))
    planes -= IMAGENET_MEAN[:, None, None]
    planes /= IMAGENET_SPREAD[:, None, None]
    return planes


def _likeness(inputs: NetworkInput, marks: Array) -> Array:
    """(h, w): how like the pixels under some strokes each pixel is, near ones first.

    Each stroke adds its own share, so a new one takes nothing from the others' say.
    """
    labels, areas = label_regions(marks)
    index = np.flatnonzero(marks)
    strokes = np.split(index[np.argsort(labels.take(index), kind="stable")], np.cumsum(areas[1:-1]))
    picks = [
        evenly(stroke, min(int(len(stroke) ** 0.5) + 1, STROKE_EXAMPLES)) for stroke in strokes
    ]
    examples, weight = inputs.features[:, evenly(np.concatenate(picks), MAX_EXAMPLES)], 0.1
    found = density(inputs.features, examples, weight, weight * FAR, COLOUR_WIDTH, REACH)
    return found.reshape(marks.shape)


def decoder_input(inputs: NetworkInput, strokes: Strokes, auto: bool) -> Array:
    """(PLANES, h, w) float32. The planes of a class with no strokes are 0."""
    planes = np.zeros((PLANES, *inputs.logs.shape[1:]), np.float32)
    planes[:3] = inputs.logs - inputs.logs[:, ::4, ::4].mean(axis=(1, 2), keepdims=True)
    planes[3], planes[4] = inputs.logs[0] + np.float32(0.7), auto
    likeness = np.zeros_like(planes[:2])
    for side, (marks, offsets) in enumerate(((strokes.lit, 3), (strokes.shadow, 1))):
        if not marks.any():
            continue
        mean = inputs.logs[:offsets, marks].mean(axis=1)[:, None, None]
        planes[5 + 3 * side :][:offsets] = inputs.logs[:offsets] - mean
        away, likeness[side] = distance_to(marks), _likeness(inputs, marks)
        for rung, distance in enumerate(DISTANCES):
            # The cap keeps the result clear of denormal numbers, which are slow.
            np.exp(
                np.minimum(away / np.float32(distance), 20) * -1, out=planes[9 + 2 * side + rung]
            )
    planes[13:15] = np.sqrt(likeness / (likeness + np.float32(0.3)))
    planes[15] = (likeness[1] - likeness[0]) / (likeness[0] + likeness[1] + np.float32(FAINT))
    return planes
