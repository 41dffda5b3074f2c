"""Let strokes that lie in other tiles of a survey inform this one."""

import cv2
import numpy as np

from ...inputs.photo import Photo
from ...inputs.strokes import evenly
from ...numerics.affinity import density, opponent
from ...numerics.morphology import shrink
from ...numerics.resampling import blur, resize
from ...stages import Examples
from ...types import Array
from .network.cues import CHROMA, COLOUR_WIDTH, LOG_FLOOR

COUNT = 12  # colours that are kept of one tile's strokes
SMOOTHING = 2.0  # pixels
ALIKE = 0.15  # A pixel with this mean likeness to some examples has their colour.
MIN_RADIUS = 3  # A narrower patch of that colour is chance.


def _unit(photo: Photo) -> float:
    """Return a photo's bright level in units that serve for all tiles, and for 8 or 16 bits."""
    span = photo.encoding.white - photo.encoding.black
    return photo.level / (span if span in (255, 65535) else 1)


def colours_under(photo: Photo, strokes: Array) -> Array:
    """Return some (K, 3) colours under (h, w) strokes, in the units of `Examples`."""
    return np.asarray(evenly(blur(photo.colour, SMOOTHING)[strokes], COUNT) * _unit(photo))


def _features(colours: Array) -> Array:
    logs = cv2.transform(np.log(colours + np.float32(LOG_FLOOR)), opponent(CHROMA)).reshape(-1, 3)
    return np.vstack([logs.T, np.zeros((2, len(logs)), np.float32)])


def match_examples(photo: Photo, examples: Examples, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return two masks of some size: where the shadows' colours are, and the lookalikes'."""
    features = _features(resize(blur(photo.colour, SMOOTHING), shape))
    likeness = np.zeros((2, *shape), np.float32)
    for own, colours in zip(likeness, (examples.shadows, examples.lookalikes), strict=True):
        if len(colours):
            known = _features((colours / _unit(photo)).astype(np.float32)[None])
            weight = 1 / min(len(colours), COUNT)
            own[:] = density(features, known, 0, weight, COLOUR_WIDTH, 1).reshape(shape)
    shadows = shrink(likeness[0] > np.maximum(likeness[1], ALIKE), MIN_RADIUS)
    lookalikes = shrink(likeness[1] > np.maximum(likeness[0], ALIKE), MIN_RADIUS)
    return shadows, lookalikes
