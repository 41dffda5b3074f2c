"""Build the input arrays of the encoders and of the decoder.

Training uses the same code. A change to any value here therefore needs new weights.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ....model.strokes import Strokes, subsample_evenly
from ....numerics.affinity import kernel_density, opponent_matrix
from ....numerics.morphology import distance_to, label_regions
from ....numerics.resampling import blur
from ....types import Array

DECODER_PLANES = 16  # The number of planes in the decoder's input. `decoder_input` lists them.
LOG_FLOOR = 0.05  # This share of the bright level is added before a logarithm, to damp dark noise.
TINT_WEIGHT = 2.5  # The weight of the two tints against the brightness.
DECAY_LENGTHS = (2.5, 22.0)  # The nearness to a stroke falls to 1 / e at these distances in pixels.

# The encoders were trained on RGB values that are standardised with these statistics.
IMAGENET_MEAN = np.array([0.485, 0.456, 0.406], np.float32)
IMAGENET_STD = np.array([0.229, 0.224, 0.225], np.float32)


@dataclass(frozen=True)
class SimilarityKernel:
    """The kernel density estimate that says how similar each pixel is to those under strokes."""

    blur_sigma: float = 0.9
    """The colours are blurred by this many pixels before they are compared."""
    samples_per_stroke: int = 20
    """The largest number of pixels that are sampled from one stroke."""
    samples_per_class: int = 160
    """The largest number from all the strokes of one kind."""
    colour_width: float = 0.085
    """The kernel's width in colour, in log units."""
    reach: float = 40.0
    """The kernel's width in position, in pixels."""
    far_weight: float = 0.04
    """The weight that a sample keeps at any distance, as a share of its weight nearby."""
    background: float = 0.003
    """Similarities that are smaller than this favour neither kind of stroke."""


SIMILARITY = SimilarityKernel()


@dataclass(frozen=True, eq=False)
class NetworkInput:
    """The part of the decoder's input that depends only on the photo, and not on the strokes."""

    log_colour: Array
    """(3, h, w): brightness and two tints, in log units."""
    vectors: Array
    """(5, h * w): those three values after a slight blur, then the row and the column."""

    @classmethod
    def of(cls, colour: Array) -> "NetworkInput":
        """Return the input for (h, w, 3) float32 colours, in which 1 is the bright level."""
        log_colour = cv2.transform(
            np.log(colour + np.float32(LOG_FLOOR)), opponent_matrix(TINT_WEIGHT)
        )
        smooth = blur(log_colour, SIMILARITY.blur_sigma)
        planes = [*cv2.split(smooth), *np.indices(smooth.shape[:2], np.float32)]
        vectors = np.stack(planes).reshape(len(planes), -1)
        return cls(np.stack(cv2.split(log_colour)), vectors)


def encoder_input(colour: Array) -> Array:
    """Return (h, w, 3) colours as the standardised (3, h, w) planes that the encoders expect."""
    planes = np.stack(cv2.split(np.minimum(colour, 1)))
    planes -= IMAGENET_MEAN[:, None, None]
    planes /= IMAGENET_STD[:, None, None]
    return planes


def _similarity(inputs: NetworkInput, painted: Array) -> Array:
    """Return the (h, w) similarity of each pixel to those under one kind of stroke."""
    labels, areas = label_regions(painted)
    pixels = np.flatnonzero(painted)
    pixels_by_stroke = pixels[np.argsort(labels.take(pixels), kind="stable")]
    sampled = []
    for stroke in np.split(pixels_by_stroke, np.cumsum(areas[1:-1])):
        count = min(int(len(stroke) ** 0.5) + 1, SIMILARITY.samples_per_stroke)
        sampled.append(subsample_evenly(stroke, count))
    samples = inputs.vectors[
        :, subsample_evenly(np.concatenate(sampled), SIMILARITY.samples_per_class)
    ]

    # Each sample has a fixed weight, so that a new stroke does not weaken the earlier ones.
    near_weight = 0.1
    far_weight = near_weight * SIMILARITY.far_weight
    similarity = kernel_density(
        inputs.vectors, samples, near_weight, far_weight, SIMILARITY.colour_width, SIMILARITY.reach
    )
    return similarity.reshape(painted.shape)


def _relative_to_strokes(planes: Array, painted: Array) -> Array:
    """Return (C, h, w) planes minus their means under some strokes."""
    return np.asarray(planes - planes[:, painted].mean(axis=1)[:, None, None])


def _write_nearness(painted: Array, out: Array) -> None:
    """Fill two (h, w) planes with the nearness to some strokes, one for each decay length."""
    distance = distance_to(painted)
    for plane, length in zip(out, DECAY_LENGTHS, strict=True):
        # The cap keeps the result clear of denormal numbers, which are slow.
        np.exp(-np.minimum(distance / np.float32(length), 20), out=plane)


def decoder_input(inputs: NetworkInput, strokes: Strokes, auto: bool) -> Array:
    """Return the planes that describe a photo and its strokes to the decoder.

    Parameters
    ----------
    inputs : NetworkInput
        The photo's colours, on the decoder's grid.
    strokes : Strokes
        The strokes on that grid. The planes of a kind that has no strokes are 0.
    auto : bool
        Whether shadows are to be found without strokes, so that the strokes only correct them.

    Returns
    -------
    (DECODER_PLANES, h, w) float32
        The planes are, in order:

        - 0 to 2: the log colour, relative to the photo's mean;
        - 3: the log brightness, which is about 0 at half the bright level;
        - 4: ``auto``, as 0 or 1;
        - 5 to 7: the log colour, relative to that under the lit strokes;
        - 8: the log brightness, relative to that under the shadow strokes;
        - 9 and 10: the nearness to the lit strokes;
        - 11 and 12: the nearness to the shadow strokes;
        - 13 and 14: the similarity to the lit and to the shadow strokes, from 0 to 1;
        - 15: which of the two is greater, from -1 for lit to 1 for shadow.
    """
    log_colour = inputs.log_colour
    planes = np.zeros((DECODER_PLANES, *log_colour.shape[1:]), np.float32)
    planes[:3] = log_colour - log_colour[:, ::4, ::4].mean(axis=(1, 2), keepdims=True)
    planes[3] = log_colour[0] + np.float32(0.7)
    planes[4] = auto

    similarity = np.zeros_like(planes[:2])
    if strokes.lit.any():
        planes[5:8] = _relative_to_strokes(log_colour, strokes.lit)
        _write_nearness(strokes.lit, planes[9:11])
        similarity[0] = _similarity(inputs, strokes.lit)
    if strokes.shadow.any():
        planes[8:9] = _relative_to_strokes(log_colour[:1], strokes.shadow)
        _write_nearness(strokes.shadow, planes[11:13])
        similarity[1] = _similarity(inputs, strokes.shadow)

    planes[13:15] = np.sqrt(similarity / (similarity + np.float32(0.3)))
    lit, shadow = similarity
    planes[15] = (shadow - lit) / (lit + shadow + np.float32(SIMILARITY.background))
    return planes
