"""Point the user to the places where another stroke would help."""

import numpy as np

from ...model.stages import Hint
from ...numerics.morphology import distance_to, label_regions
from ...types import Array

MAX_HINTS = 3  # The largest number of hints with the same advice.
MIN_HINT_AREA = 200  # A smaller region, in pixels of the detector's grid, gets no hint.
MAYBE_SHADOW = "This may be shadow too. If it is, draw a shadow stroke here."


def place_hints(doubtful: Array, advice: str, pixel_size: tuple[float, float]) -> list[Hint]:
    """Return a hint at the innermost point of each of the largest doubtful regions.

    Parameters
    ----------
    doubtful : (rows, columns) bool
        The regions, on the detector's grid.
    advice : str
        What each hint tells the user.
    pixel_size : (float, float)
        The height and the width of one pixel of that grid, in working pixels.

    Returns
    -------
    list of Hint
        The hints, in working pixels, with the largest region's first.
    """
    if not doubtful.any():
        return []
    labels, areas = label_regions(doubtful)
    largest = 1 + np.argsort(-areas[1:], kind="stable")[:MAX_HINTS]
    largest = largest[areas[largest] >= MIN_HINT_AREA]
    # The padding makes the photo's border count as an outline, so that no hint lies on it.
    distance_inside = distance_to(~np.pad(doubtful, 1))[1:-1, 1:-1]

    hints = []
    for label in largest:
        innermost = int((distance_inside * (labels == label)).argmax())
        row, column = divmod(innermost, doubtful.shape[1])
        hints.append(Hint(pixel_size[0] * row, pixel_size[1] * column, advice))
    return hints
