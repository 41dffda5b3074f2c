"""Point at the places where another stroke would help."""

import numpy as np

from ...model.stages import Hint
from ...numerics.morphology import distance_to, label_regions
from ...types import Array

MAX_HINTS = 3
MIN_HINT_AREA = 200  # half-size pixels
MAYBE_SHADOW = "This may be shadow too. If it is, draw a shadow stroke here."


def place_hints(where: Array, advice: str, zoom: tuple[float, float]) -> list[Hint]:
    """A hint at the heart of each of the largest regions of a mask with pixels ``zoom`` large."""
    if not where.any():
        return []
    (labels, areas), depth = label_regions(where), distance_to(~np.pad(where, 1))[1:-1, 1:-1]
    largest = 1 + np.argsort(-areas[1:], kind="stable")[:MAX_HINTS]
    largest = largest[areas[largest] >= MIN_HINT_AREA]
    hearts = [
        divmod(int((depth * (labels == label)).argmax()), where.shape[1]) for label in largest
    ]
    return [Hint(zoom[0] * row, zoom[1] * column, advice) for row, column in hearts]
